"""A port's buffers, and who has each: we, the driver, or a frame."""

from __future__ import annotations

import collections
import contextlib
import errno
import weakref
from collections.abc import Sequence

from linuxpy.video import raw

from .._errors import DeviceError, UsageError
from .node import Mapping
from .port import Buffer, BufferPlane, Port

MEMORIES = {"mmap": raw.Memory.MMAP}
# Asks for cached memory, which the CPU reads many times faster. A driver that has none ignores it.
_NON_COHERENT = 1


class EndOfStream(Exception):
    """The driver has handed out its last buffer."""


def check_arguments(count: int, memory: str) -> None:
    if not isinstance(count, int) or not 1 <= count <= 1024:
        raise UsageError(f"buffers must be a whole number from 1 to 1024, not {count!r}.")
    if memory not in MEMORIES:
        raise UsageError(f"Unknown memory {memory!r}; choose one of {', '.join(MEMORIES)}.")


class Lease:
    """Lives as long as anything views a lent buffer."""

    def __init__(self, slot: int, returned: collections.deque[int]) -> None:
        self._slot, self._returned = slot, returned

    def __del__(self) -> None:
        # This may run in any thread, or in a forked child, so it only leaves a note.
        self._returned.append(self._slot)


class BufferQueue:
    """Serves capture, output and both sides of a codec. The caller does the locking."""

    def __init__(self, port: Port, count: int, memory: str = "mmap") -> None:
        self.port = port
        self._memory = MEMORIES[memory]
        self._mappings: list[list[Mapping]] = []
        self._leases: weakref.WeakValueDictionary[int, Lease] = weakref.WeakValueDictionary()
        self.free: collections.deque[int] = collections.deque()
        self.queued: set[int] = set()
        self.streaming = False
        self.count = port.request_buffers(count, self._memory, 0 if port.output else _NON_COHERENT)
        try:
            if not self.count:
                raise DeviceError(f"{port.node} granted no buffers. Try a smaller size.", errno.ENOMEM)
            for slot in range(self.count):
                planes = port.exchange("QUERYBUF", self._memory, Buffer(slot)).planes
                self._mappings.append([port.node.map(plane.place, plane.length) for plane in planes])
        except BaseException:
            self.release()
            raise
        self.free.extend(range(self.count))

    @property
    def lengths(self) -> list[int]:
        return [mapping.length for mapping in self._mappings[0]]

    def start(self) -> None:
        self.port.stream(True)
        self.streaming = True

    def enqueue(self, used: Sequence[int] = (), *, field: int = 0, timestamp: float = 0.0) -> None:
        """Hand the first free buffer to the driver."""
        slot = self.free[0]
        mappings = self._mappings[slot]
        planes = [
            BufferPlane(m.length, 0, size)
            for m, size in zip(mappings, used or [0] * len(mappings), strict=True)
        ]
        self.port.exchange("QBUF", self._memory, Buffer(slot, planes, field=field, timestamp=timestamp))
        self.queued.add(self.free.popleft())

    def refill(self) -> None:
        """Hand every free buffer to the driver."""
        while self.free:
            self.enqueue()

    def dequeue(self) -> Buffer | None:
        """A finished buffer, or None. The caller must `lend` or `recycle` it."""
        try:
            buffer = self.port.exchange("DQBUF", self._memory, Buffer(0))
        except DeviceError as error:
            if error.errno == errno.EPIPE:
                raise EndOfStream from None
            if error.errno == errno.EAGAIN:
                return None
            raise
        if buffer.slot >= self.count:
            raise DeviceError(f"{self.port.node} returned buffer {buffer.slot}, of {self.count}.", errno.EIO)
        self.queued.discard(buffer.slot)
        return buffer

    def recycle(self, buffer: Buffer) -> None:
        if buffer.slot not in self.free:
            self.free.append(buffer.slot)

    def payload(self, buffer: Buffer, lease: Lease | None = None) -> list[memoryview]:
        """Each plane's data. Slicing keeps it inside the mapping, whatever the driver claims."""
        planes = zip(self._mappings[buffer.slot], buffer.planes, strict=False)
        return [mapping.view(lease)[plane.data_offset : plane.bytesused] for mapping, plane in planes]

    def lend(self, buffer: Buffer) -> list[memoryview]:
        """The payload. Its buffer becomes free when the last view of it is gone."""
        lease = self._leases[buffer.slot] = Lease(buffer.slot, self.free)
        return self.payload(buffer, lease)

    def release(self) -> None:
        """Stop, and give the memory back. Lent buffers live on as private copies."""
        with contextlib.suppress(DeviceError):
            self.port.stream(False)
        self.streaming = False
        for slot in list(self._leases):
            for mapping in self._mappings[slot]:
                mapping.detach()
        self._leases.clear()
        self._mappings.clear()
        self.queued.clear()
        self.free = collections.deque()
        with contextlib.suppress(DeviceError):
            self.port.request_buffers(0, self._memory)
