"""`Capture`: frames from a camera or capture card."""

from __future__ import annotations

import collections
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
from v4l2yuv.device.discovery import inventory, lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import negotiate
from v4l2yuv.device.streams.receiver import Receiver
from v4l2yuv.device.streams.session import ClosedError, Session, Timeout
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.uapi import events, queue, source
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, streaming_port
from v4l2yuv.errors import DeviceError, DeviceGoneError, FrameTimeoutError, NoSignalError, SourceChangedError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

if TYPE_CHECKING:
    from typing_extensions import Self

# With no timeout, this many damaged frames in a row end the wait.
_DAMAGE_LIMIT = 300
_RETRY_SECONDS = 0.2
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
    number or part of a name, and `crop` is (left, top, width, height) of the source.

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
        crop: tuple[int, int, int, int] | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
        reconnect: bool = False,
        keep_damaged: bool = False,
    ) -> None:
        self._wish = negotiate.Wish(format, size, fps, bytesperline, rows, colorimetry, crop)
        self._input, self._reconnect, self._keep_damaged = input, reconnect, keep_damaged
        self._events: collections.deque[events.Event] = collections.deque(maxlen=256)
        self._fault: str | None = None
        self._next_look = 0.0
        self._session = Session(lambda: lookup.open_node(device, "capture"), buffers, memory, timeout)
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._start(self._wish)
            self._identity = inventory.info(self._node.path, self._node) if reconnect else None

    def _start(self, wish: negotiate.Wish) -> None:
        session, node = self._session, self._node
        port = streaming_port(node, output=False)
        if self._input is not None:
            source.select_input(node, self._input)
        self._input = source.current_input(node)
        self._has_events = any([events.subscribe(node, "source_change", id) for id in {0, self._input}])  # noqa: C419
        signal = source.Signal(node)
        signal.follow()
        # An analogue input's word is not good enough to throw its frames away.
        self._fault = signal.fault if signal.digital else None
        agreement = negotiate.agree(port, wish)
        try:
            buffers = queue.BufferQueue(port, session.buffers, session.memory, agreement.reported.sizeimage)
            reported.require_room(node, agreement.layout, session.hold(buffers).lengths)
            self._receiver = Receiver(buffers, agreement, self.stats, keep_damaged=self._keep_damaged)
            buffers.refill()
            buffers.start()
        except DeviceError as error:
            self._session.release()
            if signal.fault and not isinstance(error, DeviceGoneError) and error.errno != errno.EBUSY:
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

    def events(self) -> list[events.Event]:
        """What the driver has announced since the last call: so far, changes of source."""
        with self._session.using():
            self._read_events()
            return [self._events.popleft() for _ in range(len(self._events))]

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
            try:
                for _ in range(receiver.queue.count - 1):
                    if not (newer := self._dequeue()):
                        break
                    if receiver.accept(newer):
                        receiver.skip(buffer)
                        buffer = newer
            except BaseException:
                receiver.skip(buffer)
                raise
            return receiver.frame(buffer)

    def fresh(self, timeout: Timeout = ...) -> Frame:
        """A frame that was begun after this call."""
        called, seen = time.monotonic(), 0

        def begun_since(buffer: Buffer) -> bool:
            nonlocal seen
            seen += 1
            flags, fps = buffer.flags, self.fps
            # By now every buffer that was waiting has gone by, and the one being filled.
            if seen > self._receiver.queue.count + 1:
                return True
            if flags & raw.BufferFlag.TIMESTAMP_MASK != raw.BufferFlag.TIMESTAMP_MONOTONIC:
                return False
            at_start = flags & raw.BufferFlag.TSTAMP_SRC_SOE
            return (
                bool(at_start or fps)
                and called <= buffer.timestamp - (0 if at_start else 1 / (fps or 1)) <= time.monotonic()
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
                self._session.wait(select.POLLIN | (select.POLLPRI if self._has_events else 0), seconds)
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
        self._check_signal()
        receiver = self._receiver
        # Good frames that are ready behind bad ones still count as in time.
        for _ in range(receiver.queue.count if self._queue else 0):
            if not (buffer := self._dequeue()):
                break
            if not receiver.accept(buffer):
                wait.damaged += 1
            elif self._fault or not wait.wanted(buffer):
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
        if buffer:
            self._receiver.count_gap(buffer)
        return buffer

    def _read_events(self) -> None:
        if self._has_events and not self._node.closed and (announced := events.pending(self._node)):
            self._events += announced
            self._fault, self._next_look = self._fault or "has a signal that is changing", 0.0

    def _check_signal(self) -> None:
        self._read_events()
        if not self._fault or time.monotonic() < self._next_look:
            return
        signal = source.Signal(self._node)
        self._fault, self._next_look = signal.fault, time.monotonic() + _RETRY_SECONDS
        if signal.changed:
            self._session.release()
            message = f"The source of {self._node} has changed to {signal.changed}."
            if not self._reconnect:
                raise SourceChangedError(f"{message} The next read follows it.", errno.EPIPE)
            log.warning("%s", message)

    def _resume(self) -> bool:
        """Stream again after a change of source, or after unplugging if the device is back."""
        wish = dataclasses.replace(self._wish, format=self.layout.format)
        if not self._node.closed:
            self._start(wish)
            return True
        for found in inventory.devices():
            if self._identity and not found.error and inventory.same_device(self._identity, found):
                gone, before = self._node, self._receiver.agreement
                try:
                    self._session.node = Node(found.path)
                    if not source.timings(self._node):
                        size = before.layout.visible[2:]
                        wish = dataclasses.replace(wish, size=wish.size or size, fps=wish.fps or before.fps)
                    self._start(wish)
                except DeviceError as error:
                    # It may not have its permissions yet, or be in the hands of whatever probes new devices.
                    log.info("%s", error)
                    if self._node is not gone:
                        self._node.close()
                    self._session.node = gone
                    return False
                gone.close()
                if self._session.controls is not None:
                    restore(self._session.controls, self._node)
                log.warning("%s is back.", self._node)
                return True
        return False

    def _no_signal(self, fault: str) -> NoSignalError:
        return NoSignalError(
            f"{self._node} {fault} on input {self._input}. Check the cable and the source.", errno.ENOLINK
        )

    def _no_frame(self, wait: _Wait) -> FrameTimeoutError:
        if self._node.closed:
            return StillGoneError(
                f"{self._node} is gone, and did not return within {wait.deadline.timeout:g} s.", errno.ENODEV
            )
        with contextlib.suppress(DeviceError):
            if fault := self._fault or source.Signal(self._node).fault:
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
