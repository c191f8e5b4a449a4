"""`Output`: frames to a display, a transmitter or a virtual camera."""

import contextlib
import dataclasses
import math
import select
import time
from collections.abc import Callable

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike, open_node
from v4l2yuv.device.quirks.advice import role_hint
from v4l2yuv.device.streams import negotiate
from v4l2yuv.device.streams.sender import Sendable, Sender, size_of, wish_for
from v4l2yuv.device.streams.session import Session, Timeout
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.uapi import offers
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.port import role, streaming_port
from v4l2yuv.errors import DeviceError, FrameTimeoutError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

# How long to wait for a buffer that a display may be keeping until it gets the next.
_GRACE = 0.25
# After a stall, frames go out back to back to make up at most this many seconds.
_CATCH_UP = 0.25


class Output(Stream):
    """A stream of frames to a device. Closing it lets the queued ones finish.

    Whatever is left out stays as the device has it, except that the first picture may set the size.
    With `fps`, `write` keeps to that rate where the driver does not. With `memory="dmabuf"`, a captured
    frame that has the right layout goes to the driver without a copy.
    """

    _sender: Sender | None = None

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
        self._wish = negotiate.Wish(format, size, fps, bytesperline, rows, colorimetry)
        self._due: float | None = None
        self._session = Session(lambda: open_node(device, "output"), buffers, memory, timeout)
        self._node = self._session.node
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._port = streaming_port(self._node, output=True)
            if hint := role_hint(self._node.path, self._node.driver, role(self._node.caps)):
                log.warning("%s", hint)
            # A format that is fixed from the start of the stream waits for a size.
            if size or not self._node.quirks.writer_sets_format:
                self._start(self._wish)

    def _start(self, wish: negotiate.Wish, first: Sendable = None) -> Sender:
        self._session.release()
        if self._node.quirks.writer_sets_format:
            wish = self._writer_wish(wish, first)
        self._sender = Sender(
            self._session, self._port, negotiate.agree(self._port, wish), self._session.buffers
        )
        self._sender.start()
        return self._sender

    def _writer_wish(self, wish: negotiate.Wish, first: Sendable) -> negotiate.Wish:
        """An unused node has no format worth keeping. One in use offers only the one that it has."""
        offered = [offer.format for offer in offers.formats(self._port)]
        if len(offered) == 1:
            return wish
        own = isinstance(first, Frame) and first.layout.format in offered and wish.format is None
        return dataclasses.replace(
            wish,
            format=first.layout.format if own else wish.format or "YUYV",
            size=wish.size or size_of(first) or (640, 480),
            colorimetry=wish.colorimetry or getattr(first, "colorimetry", None),
        )

    def _started(self) -> Sender:
        with self._session.lock:
            return self._sender or self._start(self._wish)

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes."""
        return self._started().agreement.layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._started().agreement.colorimetry

    @property
    def fps(self) -> float | None:
        """The rate asked for, or else the driver's, if it says."""
        return self._wish.fps or self._started().agreement.fps

    def write(self, picture: Sendable, *, order: str = "rgb", timeout: Timeout = ...) -> None:
        """Send a `Frame` of any layout, or an image as `Frame.from_rgb` takes it.

        A frame in the stream's own format arrives bit-exact. Raises `FrameTimeoutError` if the driver
        frees no buffer in time.
        """
        with self._session.using():
            sender, deadline = self._sender_for(picture), self._session.deadline(timeout)
            if not self._await(sender, lambda: bool(sender.queue.free), deadline):
                raise FrameTimeoutError(
                    f"{self._node} took no frame within {deadline.timeout:g} s. Is anything connected to it?"
                )
            prepared = sender.prepare(picture, order)
            self._pace(sender)
            sender.send(picture, prepared, time.monotonic())
            # Hand a camera its buffers back before it has to start copying.
            self._await(sender, lambda: not _starves_a_camera(sender), Deadline(_GRACE))

    def _sender_for(self, picture: Sendable) -> Sender:
        if self._sender is None:
            return self._start(self._wish, picture)
        if self.stats.delivered or self._node.quirks.writer_sets_format:
            return self._sender
        better = wish_for(picture, self._wish, self._sender.agreement)
        return self._start(better) if better else self._sender

    def _await(self, sender: Sender, ready: Callable[[], bool], deadline: Deadline) -> bool:
        while True:
            sender.reclaim()
            if ready() or deadline.left <= 0:
                return ready()
            self._session.wait(select.POLLOUT, deadline.left)

    def _pace(self, sender: Sender) -> None:
        fps, promised = self._wish.fps, sender.agreement.fps
        if not fps:
            return
        # A driver that keeps this rate itself needs its queue full, so we may run ahead by that much.
        trusted = promised and math.isclose(promised, fps, rel_tol=0.002) and not self._node.quirks.unclocked
        now = time.monotonic()
        if self._due is None or self._due < now - _CATCH_UP:
            self._due = now - (sender.queue.count / fps if trusted else 0)
        while (early := self._due - time.monotonic()) > 0:
            self._node.sleep(early)
            self._session.require_open()
        self._due += 1 / fps

    def _drain(self, sender: Sender) -> None:
        queued = sender.queue.queued
        last = _GRACE + 2 / (sender.agreement.fps or 30)
        while count := len(queued):
            deadline = Deadline(last) if count == 1 else self._session.deadline()
            if not self._await(sender, lambda: len(queued) < count, deadline):
                if count > 1:
                    log.warning("%s did not take its last %d frames.", self._node, count)
                return

    def close(self) -> None:
        """Let the queued frames finish, and free the device. From another thread it interrupts `write`."""
        session = self._session
        try:
            may_drain = not (session.closed or session.is_interrupted or session.is_inherited)
            if may_drain and session.lock.acquire(blocking=False):
                with contextlib.ExitStack() as stack, contextlib.suppress(DeviceError):
                    stack.callback(session.lock.release)
                    if self._sender:
                        self._drain(self._sender)
        finally:
            self._session.close()

    def __exit__(self, error: object = None, *details: object) -> None:
        if error is None:
            self.close()
        self._session.close()


def _starves_a_camera(sender: Sender) -> bool:
    return len(sender.borrowed) > 1 and any(loan.starves_lender for loan in sender.borrowed.values())
