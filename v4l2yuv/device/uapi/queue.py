"""A port's buffers, and who has each: we, the driver, or a frame."""

from __future__ import annotations

import collections
import contextlib
import errno
import functools
import mmap
import os
import threading
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import DmaBuf, Mapping
from v4l2yuv.device.uapi.port import Buffer, BufferPlane, Port
from v4l2yuv.errors import DeviceError, NegotiationError, UsageError
from v4l2yuv.formats.model import round_up

MEMORIES = {"mmap": raw.Memory.MMAP, "userptr": raw.Memory.USERPTR, "dmabuf": raw.Memory.DMABUF}
# Asks for cached memory, which the CPU reads many times faster. A driver that has none ignores it.
_NON_COHERENT = 1
_WITH_DRIVER = raw.BufferFlag.QUEUED | raw.BufferFlag.DONE
# The queues whose memory a forked child would share with its parent, and the copies made for it.
# That goes for userptr too: older kernels share pages that a device writes to.
_SHARED: set[weakref.ref[BufferQueue]] = set()
_forking = threading.local()
# Held across a fork, so that no other thread lends a buffer that has no copy.
_lending = threading.RLock()


class EndOfStream(DeviceError):
    """The driver has handed out its last buffer."""


def check_arguments(count: int, memory: str) -> None:
    if not isinstance(count, int) or not 1 <= count <= 1024:
        raise UsageError(f"buffers must be a whole number from 1 to 1024, not {count!r}.")
    if memory not in MEMORIES:
        raise UsageError(f"Unknown memory {memory!r}; choose one of {', '.join(MEMORIES)}.")


@dataclass
class _Plane:
    mapping: Mapping
    shared: DmaBuf | None = None


class DequeuedBuffer:
    """Lives as long as anything views a lent buffer."""

    def __init__(self, queue: BufferQueue, buffer: Buffer) -> None:
        self._queue, self._free = weakref.ref(queue), queue.free
        self._buffer, self._planes = buffer, queue._planes[buffer.slot]

    def _live_queue(self) -> BufferQueue | None:
        queue = self._queue()
        return queue if queue and queue.free is self._free else None

    def shared_planes(self) -> list[BufferPlane] | None:
        """The buffer as another queue imports it. None if it cannot be had as DMA-BUFs."""
        queue, found = self._live_queue(), []
        for index, (plane, used) in enumerate(zip(self._planes, self._buffer.planes, strict=False)):
            if queue and queue.memory == "mmap" and not plane.shared:
                plane.shared = queue.port.export(self._buffer.slot, index)
            if not plane.shared:
                return None
            found.append(used._replace(length=plane.mapping.length, place=plane.shared.fd))
        return found

    def export(self) -> list[tuple[int, int, int]]:
        if planes := self.shared_planes():
            return [(p.place, p.data_offset, p.bytesused - p.data_offset) for p in planes]
        queue = self._live_queue()
        why = f"{queue.port.node} does not export {queue.memory} buffers" if queue else "its stream has ended"
        raise DeviceError(f"This frame has no DMA-BUF: {why}.", errno.EINVAL)

    @property
    def starves_lender(self) -> bool:
        """Whether the next frame of its stream would have to be copied."""
        queue = self._live_queue()
        return queue is not None and queue.spare < 1


class BufferQueue:
    """Serves capture, output and both sides of a codec. The caller does the locking.

    `sizes` are the planes' lengths, for the kinds of memory that we allocate.
    """

    def __init__(self, port: Port, count: int, memory: str = "mmap", sizes: Sequence[int] = ()) -> None:
        self.port, self.memory = port, memory
        self._planes: list[list[_Plane]] = []
        self._loans: dict[int, weakref.ref[DequeuedBuffer]] = {}
        self._open_to_cpu: set[int] = set()
        self.free: collections.deque[int] = collections.deque()
        self.queued: set[int] = set()
        # How many buffers must never be lent.
        self.reserve = 0
        # Buffers on their way from one holder to the next. Between calls, any means that one was interrupted.
        self._moving = 0
        self.count = self._request(count)
        try:
            if not self.count:
                raise DeviceError(f"{port.node} granted no buffers. Try a smaller size.", errno.ENOMEM)
            self._planes = [self._allocate(slot, sizes) for slot in range(self.count)]
        except BaseException:
            self.release()
            raise
        self.free.extend(range(self.count))
        _SHARED.add(weakref.ref(self, _SHARED.discard))

    def _request(self, count: int) -> int:
        cached = self.memory == "mmap" and not self.port.output
        try:
            return self.port.request_buffers(count, MEMORIES[self.memory], _NON_COHERENT if cached else 0)
        except DeviceError as error:
            if error.errno == errno.EINVAL and self.memory != "mmap":
                message = f"{self.port.node} does not take {self.memory} buffers. Use memory 'mmap'."
                raise NegotiationError(message, errno.EINVAL) from None
            raise

    def _allocate(self, slot: int, sizes: Sequence[int]) -> list[_Plane]:
        node = self.port.node
        if self.memory == "mmap":
            planes = self.port.exchange("QUERYBUF", raw.Memory.MMAP, Buffer(slot)).planes
            return [_Plane(node.map(plane.place, plane.length)) for plane in planes]
        lengths = [round_up(max(size, 1), mmap.PAGESIZE) for size in sizes]
        if self.memory == "userptr":
            return [_Plane(Mapping(length)) for length in lengths]
        return [_Plane(*node.allocate(length)) for length in lengths]

    @property
    def lengths(self) -> list[int]:
        return [plane.mapping.length for plane in self._planes[0]]

    @property
    def spare(self) -> int:
        """How many buffers the driver has, or can have at once, beyond its reserve."""
        return len(self.queued) + len(self.free) - self.reserve

    def start(self) -> None:
        self.port.stream(True)

    def _cpu_access(self, slot: int, *, end: bool) -> None:
        """videobuf2 keeps the caches right for its own memory; for a DMA-BUF that is our job."""
        if self.memory == "dmabuf" and end == (slot in self._open_to_cpu):
            self._open_to_cpu ^= {slot}
            for plane in self._planes[slot]:
                if plane.shared:
                    plane.shared.sync(end=end, write=self.port.output)

    def next_free(self) -> list[memoryview]:
        """The memory of the buffer that `enqueue` takes next, to be filled."""
        self._cpu_access(self.free[0], end=False)
        return [plane.mapping.view() for plane in self._planes[self.free[0]]]

    def enqueue(
        self,
        used: Sequence[int] = (),
        *,
        imported: Sequence[BufferPlane] = (),
        field: int = 0,
        timestamp: float = 0.0,
    ) -> int:
        """Hand the first free buffer to the driver, or in its place another's DMA-BUFs. Gives its slot."""
        slot = self.free[0]
        self._cpu_access(slot, end=True)
        planes = imported or [
            BufferPlane(plane.mapping.length, self._place(plane), size)
            for plane, size in zip(self._planes[slot], used or [0] * len(self._planes[slot]), strict=True)
        ]
        self._moving += 1
        self.port.exchange("QBUF", MEMORIES[self.memory], Buffer(slot, planes, 0, field, 0, timestamp))
        self.queued.add(self.free.popleft())
        self._moving -= 1
        return slot

    def _place(self, plane: _Plane) -> int:
        if self.memory == "userptr":
            return plane.mapping.address
        return plane.shared.fd if plane.shared and self.memory == "dmabuf" else 0

    def refill(self) -> None:
        """Hand every free buffer to the driver."""
        while self.free:
            self.enqueue()

    def dequeue(self) -> Buffer | None:
        """A finished buffer, or None. The caller must `lend` or `recycle` it."""
        self._moving += 1
        try:
            buffer = self.port.exchange("DQBUF", MEMORIES[self.memory], Buffer(0))
        except DeviceError as error:
            self._moving -= 1
            if error.errno == errno.EPIPE:
                raise EndOfStream(f"{self.port.node} has ended its stream.", errno.EPIPE) from None
            if error.errno == errno.EAGAIN:
                return None
            raise
        if buffer.slot >= self.count:
            raise DeviceError(f"{self.port.node} returned buffer {buffer.slot}, of {self.count}.", errno.EIO)
        self.queued.discard(buffer.slot)
        if not self.port.output:
            self._cpu_access(buffer.slot, end=False)
        return buffer

    def recycle(self, buffer: Buffer) -> None:
        if buffer.slot not in self.free:
            self.free.append(buffer.slot)
        self._moving -= 1

    def _lent(self) -> dict[int, DequeuedBuffer]:
        return {slot: loan for slot, reference in list(self._loans.items()) if (loan := reference())}

    def settle(self) -> None:
        """After a Ctrl-C in mid-move, ask the driver which buffers it has. The caller must hold none."""
        if not self._moving:
            return
        # Holding the loans keeps them from ending meanwhile.
        lent, memory = self._lent(), MEMORIES[self.memory]
        ours = [slot for slot in range(self.count) if slot not in lent]
        asked = [] if self.port.node.quirks.shares_buffers else ours
        queued = {s for s in asked if self.port.exchange("QUERYBUF", memory, Buffer(s)).flags & _WITH_DRIVER}
        self.queued.clear()
        self.queued |= queued
        self.free.clear()
        self.free.extend(slot for slot in ours if slot not in queued)
        self._moving = 0

    def reclaim(self) -> list[Buffer]:
        """Free the buffers that an output has finished with, and give them."""
        done: list[Buffer] = []
        self.settle()
        # Some drivers return a buffer whenever they are asked, queued or not.
        while self.queued and len(done) < self.count and (buffer := self.dequeue()):
            self.recycle(buffer)
            done.append(buffer)
        return done

    def payload(self, buffer: Buffer, loan: DequeuedBuffer | None = None) -> list[memoryview]:
        """Each plane's data. Slicing keeps it inside the mapping, whatever the driver claims."""
        planes = zip(self._planes[buffer.slot], buffer.planes, strict=False)
        return [plane.mapping.view(loan)[used.data_offset : used.bytesused] for plane, used in planes]

    def lend(self, buffer: Buffer) -> DequeuedBuffer:
        """The buffer becomes free when the loan, and every view made with it, is gone."""
        loan = DequeuedBuffer(self, buffer)
        # The end may come in any thread, or in a forked child, so it only leaves a note. It runs no
        # Python code, as a Ctrl-C that landed there would be swallowed.
        note = functools.partial(next, map(self.free.append, [buffer.slot]))
        with _lending:
            self._loans[buffer.slot] = weakref.ref(loan, note)
        self._moving -= 1
        return loan

    def _mappings(self, slots: Iterable[int]) -> list[Mapping]:
        planes = self._planes
        return [plane.mapping for slot in slots if slot < len(planes) for plane in planes[slot]]

    def release(self) -> None:
        """Stop, and give the memory back. Of the driver's own memory, lent buffers live on as copies."""
        with contextlib.suppress(DeviceError):
            self.port.stream(False)
        if self.memory == "mmap":
            for mapping in self._mappings(self._lent()):
                mapping.replace(mapping.copy())
        self._loans.clear()
        self._planes = []
        self.queued.clear()
        self.free = collections.deque()
        # Where buffers are shared, this would reset those of every other program too.
        self.port.keeps_buffers = self.port.node.quirks.shares_buffers
        if not self.port.keeps_buffers:
            with contextlib.suppress(DeviceError):
                self.port.request_buffers(0, MEMORIES[self.memory])


def _shared_queues() -> list[BufferQueue]:
    return [queue for reference in list(_SHARED) if (queue := reference())]


def _before_fork() -> None:
    """The parent copies, as it may have given a buffer back to the driver before the child first runs."""
    _forking.copies = {}
    for queue in _shared_queues():
        lent = queue._lent()
        _forking.copies |= {mapping: mapping.copy() for mapping in queue._mappings(lent)}


def _after_fork() -> None:
    _forking.copies = {}


def _in_child() -> None:
    """Its frames keep their pixels, and it keeps none of the device's memory."""
    for queue in _shared_queues():
        lent = queue._mappings(queue._lent())
        for mapping in queue._mappings(range(queue.count)):
            copy = _forking.copies.get(mapping)
            mapping.replace(copy or (mapping.copy() if mapping in lent else Mapping(mapping.length)))
        for planes in queue._planes:
            for plane in planes:
                plane.shared = None
        queue.free = collections.deque()
    _SHARED.clear()
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
# The last to be registered runs first.
os.register_at_fork(
    before=_lending.acquire, after_in_parent=_lending.release, after_in_child=_lending.release
)
