"""`Output`: frames to a display, a transmitter or a virtual camera."""

import contextlib
import dataclasses
import math
import select
import time
from collections.abc import Callable, Iterator
from typing import Any

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike, open_node
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.quirks.advice import role_hint
from v4l2yuv.device.streams import negotiation, size_advice
from v4l2yuv.device.streams.output_queue import InputValidator, OutputQueue, request_for
from v4l2yuv.device.streams.session import Session, Timeout
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.streams.validation import PictureLike, checked_fit, size_of
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.port import TrialPort, role, streaming_port
from v4l2yuv.errors import DeviceError, Error, FrameTimeoutError, LayoutError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, PerPlane, fits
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

    _sender: OutputQueue | None = None
    # Of the last stream that ran.
    _negotiated: negotiation.NegotiatedFormat | None = None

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
        self._request = negotiation.FormatRequest(format, size, fps, bytesperline, rows, colorimetry)
        self._due: float | None = None
        self._session = Session(lambda: open_node(device, "output"), buffers, memory, timeout)
        self._node = self._session.node
        self._session.across_forks = "Hand the pictures to that process and write there"
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._port = streaming_port(self._node, output=True)
            if hint := role_hint(self._node.path, self._node.driver, role(self._node.caps)):
                log.warning("%s", hint)
            # A format that is fixed from the start of the stream waits for a size.
            if size or not self._node.quirks.writer_sets_format:
                self._start(self._request)

    def _start(self, request: negotiation.FormatRequest) -> None:
        with self._starting(request):
            pass

    @contextlib.contextmanager
    def _starting(
        self,
        request: negotiation.FormatRequest,
        first: PictureLike = None,
        order: str = "rgb",
        fit: str | None = None,
    ) -> Iterator[OutputQueue]:
        """The stream starts when the block ends well, as that may fix its format for good."""
        session, port = self._session, self._port
        self._sender = None
        session.release()
        if self._node.quirks.writer_sets_format:
            negotiated, why = self._agree_as_writer(request, first, order, fit)
        else:
            negotiated = negotiation.negotiate(port, request)
            why = self._why(request.size, negotiated.layout)
        try:
            sender = OutputQueue(session, port, negotiated, session.buffers, why)
            yield sender
            sender.start()
        except BaseException:
            session.release()
            with contextlib.suppress(DeviceError):
                port.give_up_buffers()
            raise
        self._sender, self._negotiated = sender, negotiated

    def _why(self, asked: enumeration.Size | None, layout: Layout) -> str:
        if asked and asked != layout.visible.size:
            return size_advice.obstacle(self._port, asked, layout)
        if self._request.size:
            return "It was opened with that size: resize the picture, or open it with the picture's."
        return "The first picture fixed the size: resize this one, or open the device again."

    def _agree_as_writer(
        self, request: negotiation.FormatRequest, first: PictureLike, order: str, fit: str | None
    ) -> tuple[negotiation.NegotiatedFormat, str]:
        """Even a format that is only set keeps others out, so the first picture is judged by a trial."""
        request = self._writer_wish(request, first)
        trial = self._trial(request)
        why, size = self._why(request.size, trial.layout), trial.layout.visible.size
        if first is not None:
            InputValidator(self._port, trial, why).checked(first, order, fit)
        if request.size and request.size != size:
            log.warning("%s gives %dx%d instead of %dx%d. %s", self._node, *size, *request.size, why)
        try:
            # Readers must not be told of a column that has no room in the buffer.
            agreed = negotiation.negotiate(self._port, dataclasses.replace(request, size=size))
        except NegotiationError as error:
            raise NegotiationError(
                f"{self._node} cannot change to {trial.layout} while another program has it open.",
                error.errno,
            ) from None
        # The writer alone may be given a length in whole pages, but its layout must be the readers'.
        stated = self._port.get_format()
        layout = reported.layout_of(stated, None, request.rows)
        return dataclasses.replace(agreed, reported=stated, layout=layout), why

    def _writer_wish(
        self, request: negotiation.FormatRequest, first: PictureLike
    ) -> negotiation.FormatRequest:
        """An unused node has no format worth keeping. One in use offers only the one that it has."""
        size = request.size or (None if first is None else size_of(first))
        if size_advice.is_pinned(self._port):
            return dataclasses.replace(request, size=size)
        offered = [entry.format for entry in enumeration.formats(self._port)]
        own = isinstance(first, Frame) and first.layout.format in offered and request.format is None
        return dataclasses.replace(
            request,
            format=first.layout.format if own else request.format or "YUYV",
            size=size or (640, 480),
            colorimetry=request.colorimetry or getattr(first, "colorimetry", None),
        )

    def _trial(self, request: negotiation.FormatRequest) -> negotiation.NegotiatedFormat:
        port = TrialPort(self._node, output=True)
        result = negotiation.set_format(port, request, port.get_format(), always=True)
        size = result.width, result.height
        even = size_advice.evened(result.format, size)
        if even != size and not _has_room(result) and not size_advice.is_pinned(port):
            if not all(even):
                raise LayoutError(
                    "{} cannot take {}x{}. ".format(self._node, *size)
                    + str(size_advice.oddness(result.format, size))
                )
            result = negotiation.set_format(
                port, dataclasses.replace(request, size=even), result, always=True
            )
        layout = reported.layout_of(result, None, request.rows)
        return negotiation.NegotiatedFormat(
            result, layout, request.colorimetry or result.colorimetry, port.rate()
        )

    def _agreed(self) -> negotiation.NegotiatedFormat:
        """Until a picture has set the size, what bytes would have to follow."""
        with self._session.lock:
            return self._negotiated or self._trial(self._writer_wish(self._request, None))

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes. With no `size`, the first picture may change it."""
        return self._agreed().layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._agreed().colorimetry

    @property
    def fps(self) -> float | None:
        """The rate asked for, or else the driver's, if it says."""
        return self._request.fps or self._agreed().fps

    def write(
        self, picture: PictureLike, *, order: str = "rgb", timeout: Timeout = ..., fit: str | None = None
    ) -> None:
        """Send a `Frame` of any layout, an RGB or grey array, a PIL image, or bytes that are in `layout`.

        A frame in the stream's own format arrives bit-exact. What is refused leaves the stream as it was.
        With `fit`, which is "stretch", "contain" or "cover", a picture of another size is scaled.
        Raises `FrameTimeoutError` if the driver frees no buffer in time.
        """
        with self._session.using():
            sender, prepared = self._prepare(
                picture, order, checked_fit(fit), self._session.deadline(timeout)
            )
            self._pace(sender)
            sender.send(picture, prepared, time.monotonic())
            # Hand a camera its buffers back before it has to start copying.
            self._await(sender, lambda: not _starves_a_camera(sender), Deadline(_GRACE))

    def _prepare(
        self, picture: PictureLike, order: str, fit: str | None, deadline: Deadline
    ) -> tuple[OutputQueue, list[Any]]:
        sender, before, better = self._sender, self._negotiated, None
        if before and not (self.stats.delivered or self._node.quirks.writer_sets_format):
            better = request_for(picture, self._request, before)
        if sender and not better:
            if not self._await(sender, lambda: bool(sender.queue.free), deadline):
                raise FrameTimeoutError(
                    f"{self._node} took no frame within {deadline.timeout:g} s. Is anything connected to it?"
                )
            return sender, sender.prepare(picture, order, fit)
        # What is no picture at all is refused before the device hears of it.
        size_of(picture)
        try:
            with self._starting(better or self._as_before(), picture, order, fit) as fresh:
                return fresh, fresh.prepare(picture, order, fit)
        except Error:
            if before:
                with contextlib.suppress(Error):
                    self._start(self._as_before())
            raise

    def _as_before(self) -> negotiation.FormatRequest:
        """The wish that undoes whatever a refused picture made of the device."""
        if not (before := self._negotiated):
            return self._request
        request = dataclasses.replace(self._request, size=self._request.size or before.layout.visible.size)
        if request.colorimetry:
            return request
        return dataclasses.replace(request, colorimetry=before.colorimetry, insists=False)

    def _await(self, sender: OutputQueue, ready: Callable[[], bool], deadline: Deadline) -> bool:
        while True:
            sender.reclaim()
            if ready() or deadline.left <= 0:
                return ready()
            self._session.wait(select.POLLOUT, deadline.left)

    def _pace(self, sender: OutputQueue) -> None:
        fps, promised = self._request.fps, sender.negotiated.fps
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

    def _drain(self, sender: OutputQueue) -> None:
        queued = sender.queue.queued
        last = _GRACE + 2 / (sender.negotiated.fps or 30)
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


def _has_room(stated: DriverFormat) -> bool:
    """At an odd size a driver may count no bytes for the last chroma, and tell its readers so."""
    with contextlib.suppress(LayoutError):
        return fits(reported.layout_of(stated), stated.sizeimage)
    return False


def _starves_a_camera(sender: OutputQueue) -> bool:
    return len(sender.borrowed) > 1 and any(loan.starves_lender for loan in sender.borrowed.values())
