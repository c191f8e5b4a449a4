"""`Capture`: frames from a camera or capture card."""

from __future__ import annotations

import dataclasses
import errno
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.quirks import advice
from v4l2yuv.device.streams import format_selection, media_setup, negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.capture_stream import RETRY_SECONDS, CaptureStream
from v4l2yuv.device.streams.session import ClosedError, Session, Timeout
from v4l2yuv.device.streams.signal import SignalMonitor
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.uapi import events, source, standards
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer
from v4l2yuv.errors import (
    DeviceError,
    DeviceGoneError,
    FrameTimeoutError,
    NoSignalError,
)
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

if TYPE_CHECKING:
    from typing_extensions import Self

# With no timeout, this many damaged frames in a row end the wait.
_DAMAGE_LIMIT = 300
# A cancelled `async for` leaves a thread waiting for at most this long.
_ASYNC_SLICE = 0.05


class DamagedStreamError(FrameTimeoutError, DeviceError):
    """Frames come, but none is whole."""


class StillGoneError(FrameTimeoutError, DeviceGoneError):
    """The device has not come back yet."""


class JustBackError(FrameTimeoutError):
    """The device or its signal came back too late for a frame to follow in time."""


@dataclasses.dataclass
class _Wait:
    """One wait for a frame."""

    deadline: Deadline
    damaged: int = 0
    restarted: bool = False
    wanted: Callable[[Buffer], bool] = bool


class Capture(Stream):
    """A stream of frames. It starts at once; close it, or use it in a `with` block.

    `device` is a path, a number, part of a name, "sim", a v4l2py.Device, or None for the first camera.
    Whatever is left out stays as the device has it; but if that format cannot deliver the `size` and
    `fps`, another is chosen. `colorimetry` and `rows` overrule what the driver says. `input` is a
    number or part of a name, and `crop` is (left, top, width, height) of the source. `standard` is that of
    an analogue source, as "PAL" or "NTSC", or "auto". A node in a media graph has its pipeline set up, from
    the `sensor` with that in its name or else the nearest.

    `timeout` is in seconds; None waits for good. With `reconnect`, the stream outlasts unplugging and
    a change of source. With `keep_damaged`, flagged and short frames are delivered too.
    """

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
        input: int | str | None = None,
        standard: str | None = None,
        sensor: str | None = None,
        crop: tuple[int, int, int, int] | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
        reconnect: bool = False,
        keep_damaged: bool = False,
    ) -> None:
        request = negotiation.FormatRequest(format, size, fps, bytesperline, rows, colorimetry, crop)
        self._watch = SignalMonitor(input, standard)
        self._session = Session(
            lambda: media_setup.open_camera(device, sensor, request.format), buffers, memory, timeout
        )
        self._session.across_forks = "Read there and hand the frames over"
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._feed = CaptureStream(self._session, request, self._watch, sensor, reconnect, keep_damaged)
            if request.format is None and not self._feed.pipeline:
                format_selection.mention_better(
                    self._feed.port, self.layout, by_size_alone=bool(request.size and not fps)
                )

    @property
    def _node(self) -> Node:
        return self._session.node

    @property
    def _receiver(self) -> CaptureQueue:
        return self._feed.receiver

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really gives."""
        return self._receiver.negotiated.layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._receiver.negotiated.colorimetry

    @property
    def fps(self) -> float | None:
        """The rate that the driver promises, if it says."""
        return self._receiver.negotiated.fps

    @property
    def inputs(self) -> list[source.Input]:
        return source.inputs(self._node)

    @property
    def timings(self) -> source.Timings | None:
        """The size and rate that a digital receiver is set to."""
        return source.timings(self._feed.receiving)

    @property
    def standard(self) -> str | None:
        """The standard that an analogue input is set to, as "PAL"."""
        return standards.name_of(standards.current(self._feed.receiving))

    def events(self) -> list[events.Event]:
        """What the driver has announced since the last call: so far, changes of source."""
        with self._session.using():
            self._watch.read_events()
            return [self._watch.events.popleft() for _ in range(len(self._watch.events))]

    def read(self, timeout: Timeout = ...) -> Frame:
        """The next frame in order. Raises `FrameTimeoutError` if none comes in time."""
        with self._session.lock:
            buffer = self._next(_Wait(self._session.deadline(timeout)))
            return self._receiver.frame(buffer)

    def latest(self, timeout: Timeout = ...) -> Frame:
        """The newest frame that is ready, or else the next. After a long pause it is old: see `fresh`."""
        with self._session.lock:
            buffer = self._next(_Wait(self._session.deadline(timeout)))
            receiver = self._receiver
            for _ in range(0 if self._feed.is_coded else receiver.queue.count - 1):
                try:
                    newer = self._feed.dequeue()
                except DeviceError:
                    # The frame in hand is good, and the next call meets this fault again.
                    break
                if not newer:
                    break
                if receiver.accept(newer):
                    receiver.skip(buffer)
                    buffer = newer
            return receiver.frame(buffer)

    def fresh(self, timeout: Timeout = ...) -> Frame:
        """A frame begun after this call. Like `latest`, it skips nothing of a stream such as H.264."""
        called, seen = time.monotonic(), 0

        def begun_since(buffer: Buffer) -> bool:
            nonlocal seen
            seen += 1
            # By now every buffer that was waiting has gone by, and the two being exposed and sent.
            if self._feed.is_coded or seen > self._receiver.queue.count + 2:
                return True
            clocked = buffer.flags & raw.BufferFlag.TIMESTAMP_MASK == raw.BufferFlag.TIMESTAMP_MONOTONIC
            # The flag for "start of exposure" is not believed: uvcvideo sets it on the time of arrival.
            return bool(
                clocked and self.fps and called <= buffer.timestamp - 1 / self.fps <= time.monotonic()
            )

        with self._session.lock:
            buffer = self._next(_Wait(self._session.deadline(timeout), wanted=begun_since))
            return self._receiver.frame(buffer)

    def _next(self, wait: _Wait) -> Buffer:
        while not (buffer := self._attempt(wait)):
            self._pause(wait.deadline.left)
        return buffer

    def _pause(self, seconds: float) -> None:
        with self._session.lock:
            self._feed.pause(seconds)

    def _attempt(self, wait: _Wait) -> Buffer | None:
        """A good frame's buffer if one is ready. Without waiting, but it raises once the time is up."""
        self._session.require_open()
        starts = self._feed.starts
        try:
            buffer = self._ready(wait) if self._feed.prepare() else None
        except DeviceGoneError:
            if not self._feed.reconnects:
                raise
            log.warning("%s is gone; waiting for it to return.", self._node)
            self._feed.let_go()
            buffer = None
        wait.restarted |= self._feed.starts != starts
        if not buffer and (wait.deadline.left <= 0 or wait.damaged >= _DAMAGE_LIMIT):
            raise self._no_frame(wait)
        return buffer

    def _ready(self, wait: _Wait) -> Buffer | None:
        receiver = self._receiver
        # Good frames that are ready behind bad ones still count as in time.
        for _ in range(receiver.queue.count):
            if not (buffer := self._feed.dequeue()):
                break
            if not receiver.accept(buffer):
                wait.damaged += 1
            elif self._watch.fault or not wait.wanted(buffer):
                receiver.skip(buffer)
            else:
                return buffer
        return None

    def _no_frame(self, wait: _Wait) -> FrameTimeoutError:
        if self._node.closed:
            return StillGoneError(
                f"{self._node} is gone, and did not return within {wait.deadline.timeout:g} s.", errno.ENODEV
            )
        if missing := self._feed.missing_signal():
            return missing
        if wait.damaged:
            return DamagedStreamError(
                f"{self._node} sent only damaged frames, {wait.damaged} in a row; in the last, "
                f"{self._receiver.last_damage}. Check the cable, and try a smaller size or a lower rate."
            )
        kind = JustBackError if wait.restarted else FrameTimeoutError
        return kind(advice.no_frame_message(self._node, self._node.quirks, wait.deadline.timeout))

    def _outlasts(self, error: FrameTimeoutError) -> bool:
        """With `reconnect`, a loop waits for the device or its signal however long that takes."""
        return self._feed.reconnects and isinstance(error, StillGoneError | NoSignalError | JustBackError)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        while True:
            try:
                return self.read()
            except ClosedError:
                raise StopIteration from None
            except FrameTimeoutError as error:
                if not self._outlasts(error):
                    raise
                self._node.sleep(RETRY_SECONDS)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        import asyncio

        wait = _Wait(self._session.deadline())
        # Other tasks get a turn even if frames are always ready.
        await asyncio.sleep(0)
        while True:
            try:
                # A thread only waits. The frame is taken here, so that cancelling loses none.
                with self._session.lock:
                    if buffer := self._attempt(wait):
                        return self._receiver.frame(buffer)
                await asyncio.to_thread(self._pause, min(wait.deadline.left, _ASYNC_SLICE))
            except ClosedError:
                raise StopAsyncIteration from None
            except FrameTimeoutError as error:
                if not self._outlasts(error):
                    raise
                await asyncio.sleep(RETRY_SECONDS)
                wait = _Wait(self._session.deadline())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


def is_coded(camera: Capture) -> bool:
    """Whether its frames depend on earlier ones."""
    return camera._feed.is_coded


def stream_of(camera: Capture) -> CaptureStream:
    return camera._feed
