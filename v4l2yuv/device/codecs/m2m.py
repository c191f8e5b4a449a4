"""What the memory-to-memory streams share: opening the device, and serving its two queues at once."""

import errno
import select
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from linuxpy.video import raw

from v4l2yuv.device.discovery import inventory, lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.guard import StreamGuard
from v4l2yuv.device.streams.handle import DeviceHandle
from v4l2yuv.device.streams.stream import Stats, StreamOptions
from v4l2yuv.device.uapi.controls import get_integer
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, Port
from v4l2yuv.device.uapi.queue import BufferQueue, EndOfStream
from v4l2yuv.errors import DeviceError, FrameTimeoutError

# A driver that does nothing for this share of the timeout, within these seconds, is waiting for us.
_STALL_SHARE, _LEAST_STALL, _MOST_STALL = 0.08, 0.4, 5.0
_USES = {
    "converter": " It scales or converts pictures: use Converter (`v4l2yuv convert -d`).",
    "codec": " It is a codec: use Decoder or Encoder (`v4l2yuv decode` or `encode`).",
    "capture": " It is a capture node: use Capture (`v4l2yuv capture`).",
    "output": " It is an output node: use Output (`v4l2yuv output`).",
}

_Result = TypeVar("_Result")


def min_buffers(port: Port) -> int:
    """Return how many buffers the driver needs on a port, or 0 if it does not say."""
    id = raw.ControlID.MIN_BUFFERS_FOR_OUTPUT if port.output else raw.ControlID.MIN_BUFFERS_FOR_CAPTURE
    return min(get_integer(port.node, id), 64)


class M2mDevice:
    """An open codec or converter.

    As in V4L2, its `output` port takes the work and `capture` gives the results.

    With no device named, the first of this `role` that `suits` is opened. `saw_last` is set by the buffer
    that ends the results, for good or until their format has changed. `progressed` is for `pump`, and
    `timeout_advice`, which is a converter's here, ends the `timeout_error`.
    """

    saw_last = progressed = False
    timeout_advice = "It may be unable to scale by this ratio, or wait for several frames. dmesg may say why."
    _stream_number = 0

    def __init__(
        self, device: DeviceLike, role: str, suits: Callable[[Node], object], options: StreamOptions
    ) -> None:
        self.options, self.stats = options, Stats()
        self.node = node = lookup.open_node(device, role, suits)
        self.handle = DeviceHandle(node)
        self.guard = StreamGuard(self.handle, "Use it in that process and hand the frames over")
        self.output, self.capture = Port(node, output=True), Port(node, output=False)
        with self.guard.closing_on_failure():
            if (found := inventory.role_of(node)) != role:
                advice = f"{_USES.get(found, '')} `v4l2yuv list` shows what each node does."
                raise DeviceError(f"{node} is no {role}.{advice}", errno.EINVAL)

    def begin_stream(self) -> int:
        """Return a new stream's number, by which an abandoned one is kept from going on amid the next."""
        self.guard.require_open()
        self._stream_number += 1
        return self._stream_number

    def call(self, number: int, action: Callable[[], _Result]) -> _Result:
        """Run `action` under the lock, if the stream of this number is still the current one."""

        def if_current() -> _Result:
            if number != self._stream_number:
                raise DeviceError(f"{self.node} has since been given another stream.", errno.EBUSY)
            return action()

        return self.guard.call(if_current)

    def dequeue(self, queue: BufferQueue) -> Buffer | None:
        """Return the next buffer of results, or None.

        The empty one that only carries the LAST flag is none.
        """
        if self.saw_last:
            return None
        queue.resync()
        queue.refill()
        try:
            buffer = queue.dequeue()
        except EndOfStream:
            self.saw_last = self.progressed = True
            return None
        if buffer:
            self.progressed = True
            self.saw_last = bool(buffer.flags & raw.BufferFlag.LAST)
            if self.saw_last and not any(queue.payload(buffer)):
                queue.recycle(buffer)
                return None
        return buffer

    def pump(
        self,
        number: int,
        step: Callable[[], _Result | None],
        is_done: Callable[[], object],
        give_up_after: float | None = None,
        unstall: Callable[[], bool] | None = None,
        idle: float = 0.0,
    ) -> Iterator[_Result]:
        """Yield the results of `step` until none is ready and `is_done()`.

        `step` does what can be done without waiting, and sets `progressed`. If nothing happens for
        `give_up_after` seconds this just ends; without that, the timeout is an error. Before either,
        `unstall` is called once when the driver has gone quiet, and says whether it acted. `idle` is for how
        long it has already done nothing.
        """
        timeout = self.options.deadline().timeout
        stall = min(max((self.options.timeout or 0) * _STALL_SHARE, _LEAST_STALL), _MOST_STALL, timeout)
        limit = timeout if give_up_after is None else give_up_after
        idle_since, may_unstall = time.monotonic() - idle, unstall

        def attempt() -> tuple[_Result | None, bool, bool]:
            result = step()
            is_finished = not self.progressed and bool(is_done())
            if not (self.progressed or is_finished):
                # After the last buffer, poll says "readable" for ever.
                readable = 0 if self.saw_last else select.POLLIN
                self.handle.poller.watch({self.node: select.POLLOUT | select.POLLPRI | readable})
            return result, self.progressed, is_finished

        while True:
            idle = time.monotonic() - idle_since
            result, progressed, is_finished = self.call(number, attempt)
            if is_finished:
                return
            if result is not None:
                yield result
                del result
            if not progressed and may_unstall and idle >= stall:
                progressed, may_unstall = self.call(number, may_unstall), None
            if progressed:
                idle_since, may_unstall = time.monotonic(), unstall
            elif idle < limit:
                self.handle.poller.wait((min(stall, limit) if may_unstall else limit) - idle)
            elif give_up_after is not None:
                return
            else:
                raise self.timeout_error()

    def timeout_error(self) -> FrameTimeoutError:
        """Return the error for a device that has done nothing for the whole timeout."""
        did = f"did nothing for {self.options.timeout:g} s, after {self.stats.delivered} frames"
        return FrameTimeoutError(f"{self.node} {did}. {self.timeout_advice}")
