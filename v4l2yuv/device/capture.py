"""`Capture`: frames from a camera or capture card."""

from __future__ import annotations

import errno
import select

from .._errors import DeviceError, FrameTimeoutError
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout, PerPlane
from ..formats.table import FormatLike
from . import discovery, negotiate, queue, reported
from .discovery import DeviceLike
from .port import Buffer, streaming_port
from .receiver import Receiver
from .stream import ClosedError, Deadline, Stream, Timeout

# With no timeout, this many damaged frames in a row end the wait.
_DAMAGE_LIMIT = 300


class DamagedStreamError(FrameTimeoutError, DeviceError):
    """Frames come, but none is whole."""


class Capture(Stream):
    """A stream of frames. It starts at once; close it, or use it in a `with` block.

    `device` is a path, a number, part of a name, "sim", or None for the first camera. Whatever is
    left out stays as the device has it. `colorimetry` and `rows` overrule what the driver says.
    `timeout` is in seconds; None waits for good.
    """

    _queue: queue.BufferQueue | None = None

    def __init__(
        self,
        device: DeviceLike = None,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        fps: float | None = None,
        bytesperline: PerPlane | None = None,
        rows: PerPlane | None = None,
        colorimetry: Colorimetry | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
    ) -> None:
        self._wish = negotiate.Wish(format, size, fps, bytesperline, rows, colorimetry)
        super().__init__(lambda: discovery.open_node(device, "capture"), buffers, memory, timeout)
        with self._closing_on_failure():
            self._start()

    def _start(self) -> None:
        port = streaming_port(self._node, output=False)
        agreement = negotiate.agree(port, self._wish)
        self._queue = queue.BufferQueue(port, self._buffers, self._memory, agreement.reported.sizeimage)
        reported.require_room(port.node, agreement.layout, self._queue.lengths)
        self._receiver = Receiver(self._queue, agreement, self.stats)
        self._queue.refill()
        self._queue.start()

    def _release(self) -> None:
        if self._queue:
            self._queue.release()
            self._queue = None

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really gives."""
        return self._receiver.agreement.layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._receiver.agreement.colorimetry

    @property
    def fps(self) -> float | None:
        """The rate that the driver promises, if it says."""
        return self._receiver.agreement.fps

    def read(self, timeout: Timeout = ...) -> Frame:
        """The next frame in order. Raises `FrameTimeoutError` if none comes in time."""
        with self._lock:
            buffer = self._next(self._deadline(timeout))
            return self._receiver.frame(buffer)

    def _dequeue(self) -> Buffer | None:
        self._require_open()
        self._receiver.queue.refill()
        try:
            return self._receiver.queue.dequeue()
        except queue.EndOfStream:
            raise DeviceError(f"{self._node} has ended its stream.", errno.EPIPE) from None

    def _next(self, deadline: Deadline) -> Buffer:
        damaged = 0
        while True:
            if buffer := self._dequeue():
                self._receiver.count_gap(buffer)
                if self._receiver.accept(buffer):
                    return buffer
                damaged += 1
            # Good frames that are ready behind a damaged one still count as in time.
            late = deadline.left <= 0 and (not buffer or damaged >= self._receiver.queue.count)
            if late or damaged >= _DAMAGE_LIMIT:
                raise self._no_frame(deadline, damaged)
            if not buffer:
                self._wait(select.POLLIN, deadline.left)

    def _no_frame(self, deadline: Deadline, damaged: int) -> FrameTimeoutError:
        if damaged:
            return DamagedStreamError(
                f"{self._node} sent only damaged frames, {damaged} in a row; in the last, "
                f"{self._receiver.last_damage}. Check the cable, and try a smaller size or a lower rate."
            )
        return FrameTimeoutError(f"{self._node} sent no frame within {deadline.timeout:g} s.")

    def __iter__(self) -> Capture:
        return self

    def __next__(self) -> Frame:
        try:
            return self.read()
        except ClosedError:
            raise StopIteration from None
