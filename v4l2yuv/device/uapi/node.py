"""The system calls on a device's descriptor: open, ioctl, mmap and close. No other module makes them."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import fcntl
import itertools
import math
import mmap
import os
import stat
import struct
import time
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, TypeVar

from linuxpy.video import raw

from v4l2yuv.device.quirks import advice
from v4l2yuv.device.quirks.drivers import DriverQuirks, quirks_of
from v4l2yuv.errors import DeviceError, DeviceGoneError

if TYPE_CHECKING:
    from typing_extensions import Self

# What a driver answers when it lacks an ioctl, or the thing asked about.
UNSUPPORTED = (errno.ENOTTY, errno.EINVAL, errno.ENODATA, errno.EOPNOTSUPP, errno.ENOSYS)
_READ_WRITE, _MREMAP_FIXED, _MFD_CLOEXEC = mmap.PROT_READ | mmap.PROT_WRITE, 3, 1
# Contiguous memory first: every device can use it, and some nothing else.
_HEAPS = ("default_cma_region", "linux,cma", "reserved", "system")
_DMA_HEAP_IOCTL_ALLOC, _HEAP_ALLOCATION = 0xC0184800, struct.Struct("QIIQ")
_DMA_BUF_IOCTL_SYNC, _SYNC_READ, _SYNC_WRITE, _SYNC_END = 0x40086200, 1, 2, 4

IoctlArgument = ctypes.Structure | ctypes.c_int | ctypes.c_uint64 | bytearray
Argument = TypeVar("Argument", bound=IoctlArgument)

libc = ctypes.CDLL(None, use_errno=True)
_mmap = getattr(libc, "mmap64", libc.mmap)
_mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
libc.mremap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int, ctypes.c_void_p]
libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_mmap.restype = libc.mremap.restype = ctypes.c_void_p


def text(field: bytes) -> str:
    """Decode a driver's C string, replacing any character that a terminal would obey."""
    decoded = field.partition(b"\0")[0].decode(errors="replace")
    return "".join(c if c.isprintable() else "\ufffd" for c in decoded).strip()


def checked_result(result: int) -> int:
    """Return what a call of the C library gave, or raise its errno if that was -1 or MAP_FAILED."""
    if result in (-1, ctypes.c_void_p(-1).value):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _ioctl(fd: int, request: int, argument: IoctlArgument | bytes) -> None:
    while True:
        with contextlib.suppress(InterruptedError):
            fcntl.ioctl(fd, request, argument)
            return


class Mapping:
    """Mapped memory, which is anonymous without a descriptor. It is unmapped when its last view is gone.

    Python's own mmap would keep a copy of the descriptor, and with it the device, open.
    """

    def __init__(self, length: int, fd: int = -1, offset: int = 0) -> None:
        flags = mmap.MAP_SHARED if fd >= 0 else mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
        self.length = length
        self.address = checked_result(_mmap(None, length, _READ_WRITE, flags, fd, offset))
        self._array_type = ctypes.c_ubyte * length
        self._unmap = weakref.finalize(self, libc.munmap, self.address, length)
        self._unmap.atexit = False

    def view(self, owner: object = None) -> memoryview:
        """Return the bytes. This mapping and `owner` live for as long as anything views them."""
        array = self._array_type.from_address(self.address)
        vars(array).update(mapping=self, owner=owner)
        return memoryview(array).cast("B")

    def copy(self) -> Mapping:
        """Return anonymous memory with the same bytes."""
        copy = Mapping(self.length)
        ctypes.memmove(copy.address, self.address, self.length)
        return copy

    def replace(self, other: Mapping) -> None:
        """Swap these pages for another's, at the same address and in one step. That uses the other up."""
        checked_result(libc.mremap(other.address, self.length, self.length, _MREMAP_FIXED, self.address))
        other._unmap.detach()


class Descriptor:
    """A file descriptor that is closed with its last reference, and so never under a thread that uses it."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        weakref.finalize(self, os.close, fd).atexit = False


class DmaBuf(Descriptor):
    """The descriptor of a DMA-BUF."""

    def sync(self, *, end: bool, write: bool) -> None:
        """Begin or end the CPU's access."""
        flags = (_SYNC_WRITE if write else _SYNC_READ) | (_SYNC_END if end else 0)
        # Only memory that is no DMA-BUF refuses: the simulated node's.
        with contextlib.suppress(OSError):
            _ioctl(self.fd, _DMA_BUF_IOCTL_SYNC, struct.pack("Q", flags))


def memory_file(name: str, length: int) -> DmaBuf:
    """Return plain memory behind a descriptor. A Python built for an old C library has no os.memfd_create."""
    fd = libc.memfd_create(name.encode(), _MFD_CLOEXEC) if hasattr(libc, "memfd_create") else -1
    if fd < 0:
        import tempfile

        fd, path = tempfile.mkstemp(prefix=name)
        os.unlink(path)
    file = DmaBuf(fd)
    os.ftruncate(fd, length)
    return file


class Node:
    """An open device node, with the `card`, `driver`, `bus` and `caps` that VIDIOC_QUERYCAP gave.

    The methods that begin with sys_ are the system calls, which the simulated node replaces. `requests` has
    the numbers of the ioctls that linuxpy lacks.
    """

    fd = -1
    requests: ClassVar[dict[str, int]] = {}

    def __init__(self, path: str) -> None:
        self.path = path
        self.card = self.driver = self.bus = ""
        self.caps = 0
        self._open()

    def _open(self) -> None:
        try:
            self.sys_open()
        except OSError as error:
            raise advice.open_error(self.path, error) from None
        self.closed = self._is_unplugged = self._reopens = False
        try:
            self._identify()
        except BaseException:
            self.close()
            raise

    def sys_open(self) -> None:
        # Opening some other kind of file can block, or have effects of its own.
        if not stat.S_ISCHR(os.stat(self.path).st_mode):
            raise OSError(errno.ENOTTY, "not a device")
        self.fd = os.open(self.path, os.O_RDWR | os.O_NONBLOCK | os.O_CLOEXEC | os.O_NOCTTY)

    def sys_ioctl(self, name: str, argument: IoctlArgument) -> None:
        _ioctl(self.fd, self.requests.get(name) or raw.IOC[name], argument)

    def sys_map(self, offset: int, length: int) -> Mapping:
        return Mapping(length, self.fd, offset)

    def sys_allocate(self, length: int) -> DmaBuf:
        """Allocate from the first DMA heap that can give this much."""
        for name in _HEAPS:
            request = bytearray(_HEAP_ALLOCATION.pack(length, 0, os.O_RDWR | os.O_CLOEXEC, 0))
            try:
                with open(f"/dev/dma_heap/{name}", "rb", buffering=0) as heap:
                    _ioctl(heap.fileno(), _DMA_HEAP_IOCTL_ALLOC, request)
                break
            except OSError:
                if name == _HEAPS[-1]:
                    raise
        return DmaBuf(_HEAP_ALLOCATION.unpack(request)[1])

    def sys_ready_at(self, events: int) -> float:
        """Return when a node without a descriptor will have these poll events, on the monotonic clock."""
        return math.inf

    def sys_close(self) -> None:
        fd, self.fd = self.fd, -1
        os.close(fd)

    def _identify(self) -> None:
        """Ask the node what it is. Other kinds of node override this."""
        found = raw.v4l2_capability()
        if not self.supports("QUERYCAP", found):
            raise advice.open_error(self.path, OSError(errno.ENOTTY, "no QUERYCAP"))
        self.card, self.driver, self.bus = text(found.card), text(found.driver), text(found.bus_info)
        # `capabilities` describes the whole device, of which this node may be the metadata part.
        has_device_caps = found.capabilities & raw.Capability.DEVICE_CAPS
        self.caps = found.device_caps if has_device_caps else found.capabilities

    def __str__(self) -> str:
        return f"{self.path} ({self.card})" if self.card else self.path

    @property
    def identity(self) -> dict[str, str]:
        """The node's path, name, driver and bus, as reports print them."""
        return {"path": self.path, "name": self.card, "driver": self.driver, "bus": self.bus}

    @property
    def quirks(self) -> DriverQuirks:
        """How its driver departs from the usual behaviour."""
        return quirks_of(self.driver)

    def ioctl(self, name: str, argument: Argument) -> Argument:
        """Do VIDIOC_`name` and return its argument, or raise an error that says what to do."""
        if self._reopens:
            self._open()
        if self._is_unplugged:
            raise DeviceGoneError(f"{self} is gone, and no read has found it again yet.", errno.ENODEV)
        if self.closed:
            raise DeviceError(f"{self} is closed.", errno.EBADF)
        try:
            self.sys_ioctl(name, argument)
        except OSError as error:
            raise advice.ioctl_error(self, self.quirks, self.caps, name, error) from None
        return argument

    def supports(self, name: str, argument: IoctlArgument, refusals: tuple[int, ...] = UNSUPPORTED) -> bool:
        """Do an ioctl that drivers may lack, and say whether it worked.

        Other errnos than `refusals` raise.
        """
        try:
            self.ioctl(name, argument)
        except DeviceError as error:
            if error.errno in refusals:
                return False
            raise
        return True

    def listing(self, name: str, entry_type: Callable[..., Argument], **fields: int) -> Iterator[Argument]:
        """Yield the entries of an ENUM ioctl. A driver that ignores the index does not hang us."""
        entries = (entry_type(index=index, **fields) for index in range(1024))
        return itertools.takewhile(lambda entry: self.supports(name, entry), entries)

    def map(self, offset: int, length: int) -> Mapping:
        """Map a plane of one of the driver's buffers."""
        try:
            return self.sys_map(offset, length)
        except OSError as error:
            raise advice.ioctl_error(self, self.quirks, self.caps, "mmap", error) from None

    def allocate(self, length: int) -> tuple[Mapping, DmaBuf]:
        """Allocate a DMA-BUF, and map it."""
        try:
            dmabuf = self.sys_allocate(length)
            return Mapping(length, dmabuf.fd), dmabuf
        except OSError as error:
            raise advice.dma_heap_error(error) from None

    def removal_time(self) -> float:
        """Return when the kernel took this node out of /dev, as `time.time()` has it. Failing that, now."""
        with contextlib.suppress(OSError):
            if not (status := os.fstat(self.fd)).st_nlink:
                return status.st_ctime
        return time.time()

    def close(self, *, unplugged: bool = False) -> None:
        """Close the descriptor. With `unplugged`, later ioctls say that the device is gone."""
        self._is_unplugged, self._reopens = unplugged, False
        if not self.closed:
            self.closed = True
            self.sys_close()

    def leave_to_parent(self) -> None:
        """In a forked child, drop the shared descriptor. The next ioctl opens one of the child's own."""
        was_open = not self.closed
        self.close()
        self._reopens = was_open

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
