"""A V4L2 buffer queue: its memory, and whether each buffer is free, queued, or held by a frame."""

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

from v4l2yuv.device.quirks import reported
from v4l2yuv.device.uapi.node import DmaBuf, Mapping
from v4l2yuv.device.uapi.port import Buffer, BufferPlane, Port
from v4l2yuv.errors import DeviceError, NegotiationError, UsageError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import round_up

MEMORIES = {"mmap": raw.Memory.MMAP, "userptr": raw.Memory.USERPTR, "dmabuf": raw.Memory.DMABUF}
# Asks for cached memory, which the CPU reads many times faster. A driver that has none ignores it.
_MEMORY_FLAG_NON_COHERENT = 1
_WITH_DRIVER = raw.BufferFlag.QUEUED | raw.BufferFlag.DONE
# A forked child would share the memory of all queues: old kernels share even a userptr's pages.
_QUEUES: set[weakref.ref[BufferQueue]] = set()
_copies_for_child: dict[Mapping, Mapping] = {}
# Held across a fork, so that no other thread gives a frame a buffer that has no copy.
_fork_lock = threading.RLock()


class EndOfStream(DeviceError):
    """The driver has handed out its last buffer."""


def check_arguments(count: int, memory: str) -> None:
    """Raise `UsageError` for a count of buffers or a kind of memory that no queue takes."""
    if not isinstance(count, int) or not 1 <= count <= 1024:
        raise UsageError(f"buffers must be a whole number from 1 to 1024, not {count!r}.")
    if memory not in MEMORIES:
        raise UsageError(f"Unknown memory {memory!r}; choose one of {', '.join(MEMORIES)}.")


@dataclass
class _PlaneMemory:
    """The memory of one plane of a buffer, and its DMA-BUF if it is one or has been exported."""

    mapping: Mapping
    dmabuf: DmaBuf | None = None


class DequeuedBuffer:
    """A buffer that frames read in place. It becomes free when this object and every view of it are gone."""

    def __init__(self, queue: BufferQueue, buffer: Buffer) -> None:
        self._queue = weakref.ref(queue)
        self._buffer = buffer
        self._planes = queue._planes[buffer.slot]

    def _live_queue(self) -> BufferQueue | None:
        queue = self._queue()
        return queue if queue and queue._planes else None

    def dmabuf_planes(self) -> list[BufferPlane] | None:
        """Return the planes as another queue imports them, or None if they cannot be had as DMA-BUFs."""
        queue, found = self._live_queue(), []
        for index, (plane, used) in enumerate(zip(self._planes, self._buffer.planes, strict=False)):
            if queue and queue.memory == "mmap" and not plane.dmabuf:
                plane.dmabuf = queue.port.export(self._buffer.slot, index)
            if not plane.dmabuf:
                return None
            found.append(used._replace(length=plane.mapping.length, location=plane.dmabuf.fd))
        return found

    def export(self) -> list[tuple[int, int, int]]:
        """Return each plane's DMA-BUF descriptor, and the offset and size of its data."""
        if planes := self.dmabuf_planes():
            return [(p.location, p.data_offset, p.bytesused - p.data_offset) for p in planes]
        queue = self._live_queue()
        why = f"{queue.port.node} does not export {queue.memory} buffers" if queue else "its stream has ended"
        raise DeviceError(f"This frame has no DMA-BUF: {why}.", errno.EINVAL)

    @property
    def starves_queue(self) -> bool:
        """Whether its queue is so short of buffers that the next frame would have to be copied."""
        queue = self._live_queue()
        return queue is not None and queue.spare < 1


class BufferQueue:
    """The buffers of one port, for capture, output or either side of a codec. The caller does the locking.

    `sizes` are the planes' lengths, for the kinds of memory that we allocate. Buffers that are too short for
    `layout` are refused. `free` and `queued` have the slots that are ours and the driver's, and `reserve` is
    how many buffers frames must never hold. `_in_transit` counts the buffers on their way from one holder
    to the next: between calls, any means that Ctrl-C or an error cut a call short.
    """

    def __init__(
        self, port: Port, count: int, memory: str, sizes: Sequence[int] = (), layout: Layout | None = None
    ) -> None:
        self.port, self.memory = port, memory
        self._planes: list[list[_PlaneMemory]] = []
        self._held: dict[int, weakref.ref[DequeuedBuffer]] = {}
        self._open_to_cpu: set[int] = set()
        self.queued: set[int] = set()
        self.reserve = self._in_transit = 0
        self.count = self._request(count)
        self.free = collections.deque(range(self.count))
        try:
            if not self.count:
                raise DeviceError(f"{port.node} granted no buffers. Try a smaller size.", errno.ENOMEM)
            self._planes = [self._allocate(slot, sizes) for slot in range(self.count)]
            self.lengths = [plane.mapping.length for plane in self._planes[0]]
            if layout:
                reported.require_buffers_fit(port.node, layout, self.lengths)
        except BaseException:
            self.release()
            raise
        _QUEUES.add(weakref.ref(self, _QUEUES.discard))

    def _request(self, count: int) -> int:
        """Do REQBUFS, and return the count that was granted."""
        flags = _MEMORY_FLAG_NON_COHERENT if self.memory == "mmap" and not self.port.output else 0
        try:
            return self.port.request_buffers(count, MEMORIES[self.memory], flags)
        except DeviceError as error:
            if error.errno == errno.EINVAL and self.memory != "mmap":
                message = f"{self.port.node} does not take {self.memory} buffers. Use memory 'mmap'."
                raise NegotiationError(message, errno.EINVAL) from None
            raise

    def _buffer_ioctl(self, name: str, buffer: Buffer) -> Buffer:
        return self.port.buffer_ioctl(name, MEMORIES[self.memory], buffer)

    def _allocate(self, slot: int, sizes: Sequence[int]) -> list[_PlaneMemory]:
        """Map a slot's planes, or allocate them if the memory is ours to give."""
        node = self.port.node
        if self.memory == "mmap":
            planes = self._buffer_ioctl("QUERYBUF", Buffer(slot)).planes
            return [_PlaneMemory(node.map(plane.location, plane.length)) for plane in planes]
        lengths = [round_up(max(size, 1), mmap.PAGESIZE) for size in sizes]
        if self.memory == "userptr":
            return [_PlaneMemory(Mapping(length)) for length in lengths]
        return [_PlaneMemory(*node.allocate(length)) for length in lengths]

    @property
    def spare(self) -> int:
        """How many buffers the driver has, or can have at once, beyond its reserve."""
        return len(self.queued) + len(self.free) - self.reserve

    def start(self) -> None:
        """Start streaming. A capture queue first gives the driver its buffers."""
        if not self.port.output:
            self.refill()
        self.port.set_streaming(True)

    def _cpu_access(self, slot: int, *, end: bool) -> None:
        """Begin or end the CPU's access to a DMA-BUF. videobuf2 keeps the caches right for other memory."""
        if self.memory == "dmabuf" and end == (slot in self._open_to_cpu):
            self._open_to_cpu ^= {slot}
            for plane in self._planes[slot]:
                if plane.dmabuf:
                    plane.dmabuf.sync(end=end, write=self.port.output)

    def next_free(self) -> list[memoryview]:
        """Return the memory of the buffer that `enqueue` takes next, to be filled."""
        self._cpu_access(self.free[0], end=False)
        return [plane.mapping.view() for plane in self._planes[self.free[0]]]

    def own_planes(self, bytesused: Iterable[int]) -> list[BufferPlane]:
        """Describe the next free buffer for `enqueue`, with this many bytes in each plane."""
        planes = zip(self._planes[self.free[0]], bytesused, strict=False)
        return [BufferPlane(plane.mapping.length, self._location(plane), size) for plane, size in planes]

    def _location(self, plane: _PlaneMemory) -> int:
        if self.memory == "userptr":
            return plane.mapping.address
        return plane.dmabuf.fd if plane.dmabuf and self.memory == "dmabuf" else 0

    def enqueue(self, planes: Sequence[BufferPlane] = (), field: int = 0, timestamp: float = 0.0) -> int:
        """Queue the first free slot, and return it.

        `planes` are its `own_planes` or another queue's DMA-BUFs. Without any, it is queued empty.
        """
        slot = self.free[0]
        self._cpu_access(slot, end=True)
        planes = planes or self.own_planes([0] * len(self.lengths))
        self._in_transit += 1
        self._buffer_ioctl("QBUF", Buffer(slot, planes, field=field, timestamp=timestamp))
        self.queued.add(self.free.popleft())
        self._in_transit -= 1
        return slot

    def refill(self) -> None:
        """Queue every free buffer."""
        while self.free:
            self.enqueue()

    def dequeue(self) -> Buffer | None:
        """Return a finished buffer, or None. The caller must `hold` or `recycle` it."""
        self._in_transit += 1
        try:
            buffer = self._buffer_ioctl("DQBUF", Buffer(0))
        except DeviceError as error:
            self._in_transit -= 1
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
        """Make a dequeued buffer free."""
        if buffer.slot not in self.free:
            self.free.append(buffer.slot)
        self._in_transit -= 1

    def hold(self, buffer: Buffer) -> DequeuedBuffer:
        """Keep a dequeued buffer from the driver for as long as the result lives."""
        held = DequeuedBuffer(self, buffer)
        # It may die in any thread, or in a forked child, so the callback only appends to `free`. It runs no
        # Python code, as a Ctrl-C that landed there would be swallowed.
        append_slot = functools.partial(next, map(self.free.append, [buffer.slot]))
        with _fork_lock:
            self._held[buffer.slot] = weakref.ref(held, append_slot)
        self._in_transit -= 1
        return held

    def _held_buffers(self) -> dict[int, DequeuedBuffer]:
        return {slot: held for slot, reference in list(self._held.items()) if (held := reference())}

    def resync(self) -> None:
        """After a call was cut short, ask the driver which buffers it has. The caller must have none."""
        if not self._in_transit:
            return
        # These references keep the held buffers from becoming free meanwhile.
        held = self._held_buffers()
        others = [slot for slot in range(self.count) if slot not in held]
        asked = [] if self.port.node.quirks.shares_buffers else others
        self.queued = {s for s in asked if self._buffer_ioctl("QUERYBUF", Buffer(s)).flags & _WITH_DRIVER}
        self.free.clear()
        self.free.extend(slot for slot in others if slot not in self.queued)
        self._in_transit = 0

    def reclaim(self) -> list[Buffer]:
        """Free the buffers that an output has finished with, and return them."""
        done: list[Buffer] = []
        self.resync()
        # Some drivers return a buffer whenever they are asked, queued or not.
        while self.queued and len(done) < self.count and (buffer := self.dequeue()):
            self.recycle(buffer)
            done.append(buffer)
        return done

    def payload(self, buffer: Buffer, owner: DequeuedBuffer | None = None) -> list[memoryview]:
        """Return each plane's data. Slicing keeps it inside the mapping, whatever the driver claims."""
        planes = zip(self._planes[buffer.slot], buffer.planes, strict=False)
        return [plane.mapping.view(owner)[used.data_offset : used.bytesused] for plane, used in planes]

    def _mappings(self, slots: Iterable[int]) -> list[Mapping]:
        planes = self._planes
        return [plane.mapping for slot in slots if slot < len(planes) for plane in planes[slot]]

    def release(self) -> None:
        """Stop streaming and free the buffers. Held ones that are the driver's memory live on as copies."""
        with contextlib.suppress(DeviceError):
            self.port.set_streaming(False)
        if self.memory == "mmap":
            for mapping in self._mappings(self._held_buffers()):
                mapping.replace(mapping.copy())
        self._held.clear()
        self._planes = []
        self.queued.clear()
        self.free.clear()
        # Where buffers are shared, this would reset those of every other program too.
        self.port.keeps_buffers = self.port.node.quirks.shares_buffers
        if not self.port.keeps_buffers:
            with contextlib.suppress(DeviceError):
                self.port.request_buffers(0, MEMORIES[self.memory])


def _live_queues() -> list[BufferQueue]:
    return [queue for reference in list(_QUEUES) if (queue := reference())]


def _before_fork() -> None:
    """Copy the held buffers. The parent does so, as it may requeue one before the child first runs."""
    _fork_lock.acquire()
    for queue in _live_queues():
        held = queue._held_buffers()
        _copies_for_child.update({mapping: mapping.copy() for mapping in queue._mappings(held)})


def _after_fork() -> None:
    _copies_for_child.clear()
    _fork_lock.release()


def _in_child() -> None:
    """Replace all device memory, so that the child's frames keep their pixels and it pins no buffer."""
    for queue in _live_queues():
        held = queue._mappings(queue._held_buffers())
        for mapping in queue._mappings(range(queue.count)):
            copy = _copies_for_child.get(mapping)
            mapping.replace(copy or (mapping.copy() if mapping in held else Mapping(mapping.length)))
        for planes in queue._planes:
            for plane in planes:
                plane.dmabuf = None
        queue._planes = []
    _QUEUES.clear()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
os.register_at_fork(after_in_child=_after_fork)
