"""`Capture`: frames from a camera or capture card."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import select
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.controls.panel import restore
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.discovery.identity import Identity
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.quirks import advice, reported
from v4l2yuv.device.streams import choice, negotiate
from v4l2yuv.device.streams.receiver import Receiver
from v4l2yuv.device.streams.session import ClosedError, Session, Timeout
from v4l2yuv.device.streams.signal import SignalWatch
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.uapi import events, queue, source, standards
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, streaming_port
from v4l2yuv.errors import (
    DeviceError,
    DeviceGoneError,
    FrameTimeoutError,
    NegotiationError,
    NoSignalError,
    SourceChangedError,
)
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

if TYPE_CHECKING:
    from typing_extensions import Self

# With no timeout, this many damaged frames in a row end the wait.
_DAMAGE_LIMIT = 300
_RETRY_SECONDS = 0.2
# A lost frame spoils a coded stream until its next keyframe, so it gets more room.
_CODED_BUFFERS = 16
# A cancelled `async for` leaves a thread waiting for at most this long.
_ASYNC_SLICE = 0.05


class DamagedStreamError(FrameTimeoutError, DeviceError):
    """Frames come, but none is whole."""


class StillGoneError(FrameTimeoutError, DeviceGoneError):
    """The device has not come back yet."""


@dataclasses.dataclass
class _Wait:
    """One wait for a frame."""

    deadline: Deadline
    damaged: int = 0
    wanted: Callable[[Buffer], bool] = bool


class Capture(Stream):
    """A stream of frames. It starts at once; close it, or use it in a `with` block.

    `device` is a path, a number, part of a name, "sim", a v4l2py.Device, or None for the first camera.
    Whatever is left out stays as the device has it; but if that format cannot deliver the `size` and
    `fps`, another is chosen. `colorimetry` and `rows` overrule what the driver says. `input` is a
    number or part of a name, and `crop` is (left, top, width, height) of the source. `standard` is that of
    an analogue source, as "PAL" or "NTSC", or "auto".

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
        crop: tuple[int, int, int, int] | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
        reconnect: bool = False,
        keep_damaged: bool = False,
    ) -> None:
        self._wish = negotiate.Wish(format, size, fps, bytesperline, rows, colorimetry, crop)
        self._reconnect, self._keep_damaged = reconnect, keep_damaged
        self._watch = SignalWatch(input, standard)
        self._session = Session(lambda: lookup.open_node(device, "capture"), buffers, memory, timeout)
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._port = streaming_port(self._node, output=False)
            self._identity = Identity(self._node) if reconnect else None
            self._start(self._wish)
            if self._wish.format is None:
                choice.mention_better(
                    self._port, self.layout, by_size_alone=bool(self._wish.size and not fps)
                )

    def _start(self, wish: negotiate.Wish, *, replugged: bool = False) -> None:
        session, node = self._session, self._node
        signal = self._watch.tune(node)
        try:
            agreement = negotiate.agree(self._port, wish)
            if replugged and session.controls is not None:
                restore(session.controls, node)
            self._is_coded = choice.is_coded(self._port, agreement.layout.format)
            count = max(session.buffers, _CODED_BUFFERS * self._is_coded)
            buffers = queue.BufferQueue(self._port, count, session.memory, agreement.reported.sizeimage)
            reported.require_room(node, agreement.layout, session.hold(buffers).lengths)
            self._receiver = Receiver(buffers, agreement, self.stats, keep_damaged=self._keep_damaged)
            self._receiver.bottom_first = standards.has_525_lines(node)
            buffers.refill()
            buffers.start()
            self._watch.started()
        except BaseException as error:
            session.release()
            unexplained = type(error) is DeviceError or (signal.digital and type(error) is NegotiationError)
            if signal.fault and unexplained:
                raise self._no_signal(signal.fault) from error
            raise

    @property
    def _node(self) -> Node:
        return self._session.node

    @property
    def _queue(self) -> queue.BufferQueue | None:
        """None between a change of source, or unplugging, and the next start."""
        return self._receiver.queue if self._session.held else None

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

    @property
    def inputs(self) -> list[source.Input]:
        return source.inputs(self._node)

    @property
    def timings(self) -> source.Timings | None:
        """The size and rate that a digital receiver is set to."""
        return source.timings(self._node)

    @property
    def standard(self) -> str | None:
        """The standard that an analogue input is set to, as "PAL"."""
        return standards.name_of(standards.current(self._node))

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
            for _ in range(0 if self._is_coded else receiver.queue.count - 1):
                try:
                    newer = self._dequeue()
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
            if self._is_coded or seen > self._receiver.queue.count + 2:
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
            if self._queue:
                self._session.wait(select.POLLIN | (select.POLLPRI if self._watch.announces else 0), seconds)
            else:
                self._node.sleep(min(seconds, _RETRY_SECONDS))

    def _attempt(self, wait: _Wait) -> Buffer | None:
        """A good frame's buffer if one is ready. Without waiting, but it raises once the time is up."""
        self._session.require_open()
        try:
            buffer = self._ready(wait) if self._queue or self._resume() else None
        except DeviceGoneError:
            if not self._reconnect:
                raise
            log.warning("%s is gone; waiting for it to return.", self._node)
            # Some devices return only once the last descriptor is closed.
            self._session.release()
            self._node.hang_up()
            buffer = None
        if not buffer and (wait.deadline.left <= 0 or wait.damaged >= _DAMAGE_LIMIT):
            raise self._no_frame(wait)
        return buffer

    def _ready(self, wait: _Wait) -> Buffer | None:
        receiver = self._receiver
        receiver.queue.settle()
        if (change := self._watch.change(self._port, receiver.agreement.reported)) is not None:
            self._session.release()
            message = f"The source of {self._node} has changed to {change}."
            if change and not self._reconnect:
                raise SourceChangedError(f"{message} The next read follows it.", errno.EPIPE)
            if change:
                log.warning("%s", message)
            self._resume()
            receiver = self._receiver
        # Good frames that are ready behind bad ones still count as in time.
        for _ in range(receiver.queue.count):
            if not (buffer := self._dequeue()):
                break
            if not receiver.accept(buffer):
                wait.damaged += 1
            elif self._watch.fault or not wait.wanted(buffer):
                receiver.skip(buffer)
            else:
                return buffer
        return None

    def _dequeue(self) -> Buffer | None:
        self._receiver.queue.refill()
        try:
            buffer = self._receiver.queue.dequeue()
        except queue.EndOfStream:
            raise DeviceError(f"{self._node} has ended its stream.", errno.EPIPE) from None
        except DeviceError as error:
            if error.errno in (errno.EINVAL, errno.EIO) and self._watch.is_to_blame():
                return None
            raise
        if buffer:
            self._receiver.count_gap(buffer)
            if self._identity:
                self._identity.seen()
        return buffer

    def _resume(self) -> bool:
        """Stream again after a change of source, or after unplugging if the device is back."""
        if not self._node.closed:
            self._start(self._wish)
            return True
        if not (self._identity and (path := self._identity.path())):
            return False
        gone = self._node
        try:
            self._session.node = Node(path)
            self._port = streaming_port(self._node, output=False)
            self._start_as_before()
        except DeviceError as error:
            # It may not have its permissions yet, or be in the hands of whatever probes new devices.
            log.info("%s", error)
            if self._node is not gone:
                self._node.close()
            self._session.node = gone
            return False
        gone.close()
        self._identity.found_at(self._node)
        log.warning("%s is back.", self._node)
        return True

    def _start_as_before(self) -> None:
        """A device that lost its power has its defaults again. But a receiver's source may have changed."""
        wish, before = dataclasses.replace(self._wish, format=self.layout.format), self._receiver.agreement
        self._watch.tune(self._node)
        if not source.timings(self._node):
            wish = dataclasses.replace(
                wish, size=wish.size or self.layout.visible[2:], fps=wish.fps or before.fps
            )
        try:
            self._start(wish, replugged=True)
        except NegotiationError:
            self._start(self._wish, replugged=True)

    def _no_signal(self, fault: str) -> NoSignalError:
        return advice.no_signal(self._node, self._node.quirks, fault, self._watch.input)

    def _no_frame(self, wait: _Wait) -> FrameTimeoutError:
        if self._node.closed:
            return StillGoneError(
                f"{self._node} is gone, and did not return within {wait.deadline.timeout:g} s.", errno.ENODEV
            )
        with contextlib.suppress(DeviceError):
            if fault := self._watch.fault or source.Signal(self._node).fault:
                return self._no_signal(fault)
        if wait.damaged:
            return DamagedStreamError(
                f"{self._node} sent only damaged frames, {wait.damaged} in a row; in the last, "
                f"{self._receiver.last_damage}. Check the cable, and try a smaller size or a lower rate."
            )
        return FrameTimeoutError(f"{self._node} sent no frame within {wait.deadline.timeout:g} s.")

    def _outlasts(self, error: FrameTimeoutError) -> bool:
        """With `reconnect`, a loop waits for the device or its signal however long that takes."""
        return self._reconnect and isinstance(error, StillGoneError | NoSignalError)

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
                self._node.sleep(_RETRY_SECONDS)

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
                await asyncio.sleep(_RETRY_SECONDS)
                wait = _Wait(self._session.deadline())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


def is_coded(camera: Capture) -> bool:
    """Whether its frames depend on earlier ones."""
    return camera._is_coded
