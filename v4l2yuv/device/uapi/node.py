"""The one module that touches a file descriptor: open, ioctl, mmap and poll."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import fcntl
import itertools
import math
import mmap
import os
import select
import stat
import struct
import time
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from linuxpy.video import raw

from v4l2yuv.device.quirks import advice
from v4l2yuv.device.quirks.drivers import DriverQuirks, quirks_of
from v4l2yuv.errors import DeviceError, DeviceGoneError

if TYPE_CHECKING:
    from typing_extensions import Self

# What a driver answers when it lacks an ioctl, or the thing asked about.
UNSUPPORTED = (errno.ENOTTY, errno.EINVAL, errno.ENODATA, errno.EOPNOTSUPP, errno.ENOSYS)
_LONGEST_POLL = 3600.0
_MREMAP_TO_ADDRESS, _MEMFD_CLOEXEC = 3, 1
# Contiguous memory first: every device can use it, and some nothing else.
_HEAPS = ("default_cma_region", "linux,cma", "reserved", "system")
_HEAP_ALLOC, _HEAP_REQUEST = 0xC0184800, struct.Struct("QIIQ")
_SYNC, _SYNC_READ, _SYNC_WRITE, _SYNC_END = 0x40086200, 1, 2, 4

_libc = ctypes.CDLL(None, use_errno=True)
_mmap = getattr(_libc, "mmap64", _libc.mmap)
_mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
_libc.mremap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int, ctypes.c_void_p]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_mmap.restype = _libc.mremap.restype = ctypes.c_void_p


def text(field: bytes) -> str:
    """A string from a driver, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else "\ufffd" for c in field.decode(errors="replace")).strip()


def _address(result: int) -> int:
    if result == ctypes.c_void_p(-1).value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _ioctl(fd: int, request: int, argument: Any) -> None:
    while True:
        with contextlib.suppress(InterruptedError):
            fcntl.ioctl(fd, request, argument)
            return


class Mapping:
    """Mapped memory, anonymous without a descriptor. It is unmapped when the last view of it is gone.

    Python's own mmap would keep a copy of the descriptor, and with it the device, open.
    """

    def __init__(self, length: int, fd: int = -1, offset: int = 0) -> None:
        flags = mmap.MAP_SHARED if fd >= 0 else mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
        self.length = length
        self.address = _address(_mmap(None, length, mmap.PROT_READ | mmap.PROT_WRITE, flags, fd, offset))
        self._array = ctypes.c_ubyte * length
        self._unmap = weakref.finalize(self, _libc.munmap, self.address, length)
        self._unmap.atexit = False

    def view(self, loan: object = None) -> memoryview:
        """The bytes. This mapping and `loan` live as long as anything views them."""
        window: Any = self._array.from_address(self.address)
        window.mapping, window.loan = self, loan
        return memoryview(window).cast("B")

    def copy(self) -> Mapping:
        copy = Mapping(self.length)
        ctypes.memmove(copy.address, self.address, self.length)
        return copy

    def replace(self, other: Mapping) -> None:
        """Swap these pages for another's, at the same address and in one step. That uses the other up."""
        _address(_libc.mremap(other.address, self.length, self.length, _MREMAP_TO_ADDRESS, self.address))
        other._unmap.detach()


class _Descriptor:
    """Closed when the last reference to it is gone, and so never under another thread that is using it."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        weakref.finalize(self, os.close, fd).atexit = False


class DmaBuf(_Descriptor):
    def sync(self, *, end: bool, write: bool) -> None:
        """Begin or end the CPU's access."""
        flags = (_SYNC_WRITE if write else _SYNC_READ) | (_SYNC_END if end else 0)
        # Only memory that is no DMA-BUF refuses: the simulated node's.
        with contextlib.suppress(OSError):
            _ioctl(self.fd, _SYNC, struct.pack("Q", flags))


def memory_file(name: str, length: int) -> DmaBuf:
    """Plain memory behind a descriptor. A Python built for an old C library has no os.memfd_create."""
    fd = _libc.memfd_create(name.encode(), _MEMFD_CLOEXEC) if hasattr(_libc, "memfd_create") else -1
    if fd < 0:
        import tempfile

        fd, path = tempfile.mkstemp(prefix=name)
        os.unlink(path)
    file = DmaBuf(fd)
    os.ftruncate(fd, length)
    return file


class Node:
    """An open video node. The simulated one replaces the methods that begin with sys_."""

    _fd = -1
    # The numbers of ioctls that linuxpy lacks.
    requests: ClassVar[dict[str, int]] = {}

    def __init__(self, path: str) -> None:
        self.path = path
        self.card = self.driver = self.bus = ""
        self.caps = 0
        self.closed = True
        self._waker: _Descriptor | None = None
        self._open()

    def _open(self) -> None:
        try:
            self.sys_open()
        except OSError as error:
            raise advice.open_error(self.path, error) from None
        self.closed = self._reopens = False
        try:
            self._waker = _Descriptor(os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK))
            self._identify()
        except BaseException:
            self.close()
            raise

    def sys_open(self) -> None:
        # Opening some other kind of file can block, or have effects of its own.
        if not stat.S_ISCHR(os.stat(self.path).st_mode):
            raise OSError(errno.ENOTTY, "not a device")
        self._fd = os.open(self.path, os.O_RDWR | os.O_NONBLOCK | os.O_CLOEXEC | os.O_NOCTTY)

    def sys_ioctl(self, name: str, argument: Any) -> None:
        _ioctl(self._fd, self.requests.get(name) or raw.IOC[name], argument)

    def sys_map(self, offset: int, length: int) -> Mapping:
        return Mapping(length, self._fd, offset)

    def sys_allocate(self, length: int) -> DmaBuf:
        for name in _HEAPS:
            request = bytearray(_HEAP_REQUEST.pack(length, 0, os.O_RDWR | os.O_CLOEXEC, 0))
            try:
                with open(f"/dev/dma_heap/{name}", "rb", buffering=0) as heap:
                    _ioctl(heap.fileno(), _HEAP_ALLOC, request)
                break
            except OSError:
                if name == _HEAPS[-1]:
                    raise
        return DmaBuf(_HEAP_REQUEST.unpack(request)[1])

    def sys_poll(self, events: int, timeout: float) -> int:
        return self._wait(timeout, {self._fd: events}).get(self._fd, 0)

    def sys_close(self) -> None:
        os.close(self._fd)

    def _wait(self, timeout: float, watched: dict[int, int]) -> dict[int, int]:
        poller, waker = select.poll(), self._waker
        try:
            for fd, events in (watched | {waker.fd: select.POLLIN}).items() if waker else ():
                poller.register(fd, events)
            return dict(poller.poll(math.ceil(timeout * 1000))) if waker else {}
        finally:
            # A traceback would keep it open.
            del waker

    def _identify(self) -> None:
        found = raw.v4l2_capability()
        if not self.supports("QUERYCAP", found):
            raise advice.open_error(self.path, OSError(errno.ENOTTY, "no QUERYCAP"))
        self.card, self.driver, self.bus = text(found.card), text(found.driver), text(found.bus_info)
        # `capabilities` describes the whole device, of which this node may be the metadata part.
        self.caps = (
            found.device_caps if found.capabilities & raw.Capability.DEVICE_CAPS else found.capabilities
        )

    def __str__(self) -> str:
        return f"{self.path} ({self.card})" if self.card else self.path

    @property
    def identity(self) -> dict[str, Any]:
        return {"path": self.path, "name": self.card, "driver": self.driver, "bus": self.bus}

    @property
    def quirks(self) -> DriverQuirks:
        return quirks_of(self.driver)

    def require_open(self) -> None:
        if self._reopens:
            self._open()
        # Hung up and not closed, as a stream leaves a device that it waits for.
        if self.closed and self._waker:
            raise DeviceGoneError(f"{self} is gone, and no read has found it again yet.", errno.ENODEV)
        if self.closed:
            raise DeviceError(f"{self} is closed.", errno.EBADF)

    def ioctl(self, name: str, argument: Any) -> Any:
        """Do VIDIOC_`name` and return its argument, or raise an error that says what to do."""
        self.require_open()
        try:
            self.sys_ioctl(name, argument)
        except OSError as error:
            raise advice.ioctl_error(self, self.quirks, self.caps, name, error) from None
        return argument

    def supports(self, name: str, argument: Any, refusals: tuple[int, ...] = UNSUPPORTED) -> bool:
        """Do an ioctl that drivers may lack, and say whether it worked."""
        try:
            self.ioctl(name, argument)
        except DeviceError as error:
            if error.errno in refusals:
                return False
            raise
        return True

    def listing(self, name: str, entry_type: Any, **fields: int) -> Iterator[Any]:
        """The entries of an ENUM ioctl. A driver that ignores the index does not hang us."""
        entries = (entry_type(index=index, **fields) for index in range(1024))
        return itertools.takewhile(lambda entry: self.supports(name, entry), entries)

    def map(self, offset: int, length: int) -> Mapping:
        try:
            return self.sys_map(offset, length)
        except OSError as error:
            raise advice.ioctl_error(self, self.quirks, self.caps, "mmap", error) from None

    def allocate(self, length: int) -> tuple[Mapping, DmaBuf]:
        """A new DMA-BUF, and its memory."""
        try:
            shared = self.sys_allocate(length)
            return Mapping(length, shared.fd), shared
        except OSError as error:
            raise advice.dma_heap_error(error) from None

    def poll(self, events: int, timeout: float) -> int:
        """The events that are ready. 0 after `timeout` seconds at the latest, or after `wake()`."""
        self.require_open()
        return self.sys_poll(events, min(max(timeout, 0), _LONGEST_POLL))

    def sleep(self, seconds: float) -> None:
        """Like time.sleep, but `wake()` ends it."""
        self._wait(min(max(seconds, 0), _LONGEST_POLL), {})

    def wake(self) -> None:
        """End every wait, now and from now on. Safe from any thread."""
        if waker := self._waker:
            os.eventfd_write(waker.fd, 1)

    def removal_time(self) -> float:
        """When the kernel took this node out of /dev, as `time.time()` has it. Failing that, now."""
        with contextlib.suppress(OSError):
            if not self.closed and not (status := os.fstat(self._fd)).st_nlink:
                return status.st_ctime
        return time.time()

    def hang_up(self) -> None:
        """Let go of the device. `sleep` and `wake` go on working until `close`."""
        if not self.closed:
            self.closed = True
            self.sys_close()

    def close(self) -> None:
        self._waker, self._reopens = None, False
        self.hang_up()

    def leave_to_parent(self) -> None:
        """In a forked child: drop the shared descriptor, and open one of our own if it is ever needed."""
        was_open = not self.closed
        self.close()
        self._reopens = was_open

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
