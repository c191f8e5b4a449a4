"""`Output`: frames to a display, a transmitter or a virtual camera."""

import contextlib
import errno
import math
import select
import time
from collections.abc import Callable
from dataclasses import dataclass

from v4l2yuv.device.discovery.lookup import DeviceLike, open_node
from v4l2yuv.device.quirks.advice import role_hint
from v4l2yuv.device.streams.guard import ClosedError, StreamGuard
from v4l2yuv.device.streams.handle import DeviceHandle, State
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.output_queue import PreparedBuffer
from v4l2yuv.device.streams.output_stream import OutputStream
from v4l2yuv.device.streams.stream import Stream, StreamOptions, Timeout
from v4l2yuv.device.streams.validation import InputPicture, checked_fit
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.port import role
from v4l2yuv.errors import DeviceError, FrameTimeoutError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

# How long to wait for a buffer that a display may be keeping until it gets the next.
_GRACE_SECONDS = 0.25
# After a stall, frames go out back to back to make up at most this much.
_CATCH_UP_SECONDS = 0.25


@dataclass(eq=False)
class _PendingWrite:
    """One call of `write`. `prepared` is its buffer, unless another thread has since filled that anew."""

    given: InputPicture
    deadline: Deadline
    prepared: PreparedBuffer | None = None


class Output(Stream):
    """A stream of frames to a device. Closing it lets the queued ones finish.

    `device`, `format`, `size`, `bytesperline`, `rows`, `buffers` and `timeout` are as for `Capture`. Whatever
    is left out stays as the device has it, except that the first picture may set the size. `colorimetry` is
    what pictures are converted to. With `fps`, `write` keeps to that rate where the driver does not. With
    `memory="dmabuf"`, a captured frame that has the right layout goes to the driver without a copy.

    Raises `NegotiationError` if the device does not offer what was asked for, or another `DeviceError`.
    """

    def __init__(
        self,
        device: DeviceLike,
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
        request = FormatRequest(format, size, fps, bytesperline, rows, colorimetry)
        self._options = StreamOptions(buffers, memory, timeout)
        self._next_due = -math.inf
        self._writes: set[_PendingWrite] = set()
        self._is_closing = False
        self._node = node = open_node(device, "output")
        self._handle = DeviceHandle(node)
        self._guard = StreamGuard(self._handle, "Hand the pictures to that process and write there")
        with self._guard.closing_on_failure():
            if hint := role_hint(node.path, node.driver, role(node.caps)):
                log.warning("%s", hint)
            self._stream = OutputStream(self._handle, self._options, request)
        super().__init__(self._guard, self._stream.stats)

    def _format(self) -> NegotiatedFormat:
        return self._stream.negotiated or self._guard.call(self._stream.expected_format)

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes. With no `size`, the first picture may change it."""
        return self._format().layout

    @property
    def colorimetry(self) -> Colorimetry:
        """The matrix and range that pictures are converted to."""
        return self._format().colorimetry

    @property
    def fps(self) -> float | None:
        """The rate that was asked for, or else the driver's, or None if it does not say."""
        return self._stream.request.fps or self._format().fps

    def write(
        self, picture: object, *, order: str = "rgb", timeout: Timeout = ..., fit: str | None = None
    ) -> None:
        """Send one picture. A frame in the stream's own format arrives bit-exact.

        Args:
            picture: A `Frame` of any layout, an RGB or grey array, a PIL image, or bytes in `layout`.
            order: The order of an array's channels, such as "rgb" or "bgr".
            timeout: How many seconds to wait for a free buffer. By default it is the stream's.
            fit: "stretch", "contain" or "cover", to scale a picture of another size.

        Raises:
            LayoutError: The picture does not suit the stream, which stays as it was.
            FrameTimeoutError: The driver freed no buffer in time.
        """
        given = InputPicture(picture, order, checked_fit(fit))
        pending = _PendingWrite(given, self._options.deadline(timeout))
        try:
            self._writes.add(pending)
            while (seconds := self._guard.call(lambda: self._attempt(pending))) is not None:
                self._handle.poller.wait(seconds)
            # Hand a camera its buffers back before it has to start copying.
            if self._stream.queue.imported:
                self._reclaim_until(self._starves_no_camera, Deadline(_GRACE_SECONDS))
        finally:
            self._writes.discard(pending)

    def _attempt(self, pending: _PendingWrite) -> float | None:
        """Send the picture if a buffer is free and its time has come. Otherwise return how long to wait."""
        if self._is_closing:
            raise ClosedError(f"{self._node} is closed.", errno.EBADF)
        left = pending.deadline.left
        if not pending.prepared or pending.prepared is not self._stream.queue.prepared:
            pending.prepared = self._stream.prepare(pending.given)
        if pending.prepared and (early := self._seconds_until_due()) > 0:
            self._handle.poller.watch({})
            return early
        if pending.prepared:
            self._stream.queue.send(pending.prepared, time.monotonic())
            self._next_due += 1 / (self._stream.request.fps or math.inf)
        elif left <= 0:
            message = f"{self._node} took no frame within {pending.deadline.timeout:g} s."
            raise FrameTimeoutError(f"{message} Is anything connected to it?")
        # Another write may be waiting for a buffer, and the node tells it nothing of those that we took back.
        has_spare = len(self._writes) > 1 and self._stream.queue.free
        self._handle.poller.watch({self._node: select.POLLOUT}, due=0 if has_spare else math.inf)
        return None if pending.prepared else left

    def _seconds_until_due(self) -> float:
        """Return how early the next frame is for the rate that was asked for."""
        queue, now = self._stream.queue, time.monotonic()
        if not (fps := self._stream.request.fps):
            return 0
        if self._next_due < now - _CATCH_UP_SECONDS:
            # A driver that keeps this rate itself needs its queue full, so we may run ahead by that much.
            promised = None if self._node.quirks.unclocked else queue.negotiated.fps
            is_paced = promised and math.isclose(promised, fps, rel_tol=0.002)
            self._next_due = now - (queue.count / fps if is_paced else 0)
        return self._next_due - now

    def _starves_no_camera(self) -> bool:
        imported = self._stream.queue.imported.values()
        return len(imported) < 2 or not any(buffer.starves_queue for buffer in imported)

    def _reclaim_until(self, condition: Callable[[], bool], deadline: Deadline) -> bool:
        """Take finished buffers back until `condition` holds, and say whether it did in time."""

        def attempt() -> bool:
            self._stream.queue.reclaim()
            self._handle.poller.watch({self._node: select.POLLOUT})
            return condition()

        while True:
            # The clock is read first, so that a buffer that came back while we were held up is in time.
            is_late = deadline.left <= 0
            is_met = self._guard.call(attempt)
            if is_met or is_late:
                return is_met
            self._handle.poller.wait(deadline.left)

    def _drain(self) -> None:
        """Wait for the queued frames.

        A display keeps the last one until it gets another, so that gets less time.
        """
        queue = self._stream.queue
        last = _GRACE_SECONDS + 2 / (queue.negotiated.fps or 30)
        while count := len(queue.queued):
            deadline = Deadline(last) if count == 1 else self._options.deadline()
            if not self._reclaim_until(lambda: len(queue.queued) < count, deadline):
                if count > 1:
                    log.warning("%s did not take its last %d frames.", self._node, count)
                return

    def close(self) -> None:
        """Let the queued frames finish, and free the device.

        From another thread or a signal handler it ends a `write` or a `close` that is waiting, and does not
        wait.
        """
        is_in_use = self._is_closing or bool(self._writes)
        self._is_closing = True
        try:
            if self._handle.state is State.STREAMING and not is_in_use:
                with contextlib.suppress(DeviceError):
                    self._drain()
        finally:
            self._guard.close()

    def __exit__(self, error: object = None, *details: object) -> None:
        self._is_closing |= error is not None
        self.close()
