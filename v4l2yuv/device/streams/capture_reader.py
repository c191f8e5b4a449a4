"""Gets the next frame of a capture stream without waiting, or says why there is none."""

import contextlib
import errno
import math
import select
import time
from dataclasses import dataclass

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import advice
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.streams.negotiation import FormatOptions
from v4l2yuv.device.streams.reconnect import Reconnector
from v4l2yuv.device.streams.signal import RETRY_SECONDS
from v4l2yuv.device.uapi import events, source
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.port import Buffer
from v4l2yuv.errors import DeviceError, DeviceGoneError, FrameTimeoutError, NoSignalError, SourceChangedError
from v4l2yuv.log import log

# With no timeout, this many damaged frames in a row end the wait.
_DAMAGE_LIMIT = 300


class StoppedError(DeviceError):
    """The stream has been stopped, or was never started."""


class DamagedStreamError(FrameTimeoutError, DeviceError):
    """Frames come, but none is whole."""


class StillGoneError(FrameTimeoutError, DeviceGoneError):
    """The device has not come back yet."""


@dataclass
class PendingRead:
    """One call that wants a frame, and what its attempts have met so far.

    `newest` asks for the last of the frames that are ready, and `begun_after` for one whose exposure began
    after that time. With `is_loop`, a stream that reconnects waits for its device or signal past the
    deadline. `damaged` and `skipped` count the buffers that were passed over. `was_away` says that the
    device or its signal was missing at some attempt, whichever read then restarted the stream.
    """

    deadline: Deadline
    newest: bool = False
    begun_after: float | None = None
    is_loop: bool = False
    damaged: int = 0
    skipped: int = 0
    was_away: bool = False


class FrameReader:
    """Takes frames from a stream, and restarts it after a change of source or, with `reconnect`, unplugging.

    No method waits, and the caller holds the stream's lock. Each leaves the poller set to become readable
    when another `attempt` is worth making. `_is_started` is what the user wants, whatever state the device is
    in.
    """

    def __init__(self, stream: CaptureStream, *, reconnect: bool = False) -> None:
        self._stream, self._handle = stream, stream.handle
        self._reconnector = Reconnector(stream) if reconnect else None
        self._is_started = stream.handle.state is State.STREAMING
        self._last_attempt = 0.0
        self._arm()

    def _arm(self) -> None:
        """Tell the poller what the next attempt is waiting for."""
        poller, node, signal = self._handle.poller, self._handle.node, self._stream.signal
        if not self._is_started:
            poller.watch({}, due=0)
        elif self._handle.state is not State.STREAMING or signal.is_stalled:
            # A queue whose DQBUF fails is always ready, and would spin us.
            poller.watch({}, due=self._last_attempt + RETRY_SECONDS)
        else:
            # In a media graph, the events come from a sub-device.
            watched = {self._stream.source_node: select.POLLPRI} if signal.is_subscribed else {}
            watched[node] = watched.get(node, 0) | select.POLLIN
            due = signal.next_query if signal.fault else math.inf
            # If the driver refused the last buffer, no frame will come: the next attempt reports that.
            poller.watch(watched, due if self._stream.queue.queued else 0)

    def start(self) -> None:
        """Start a stopped stream. With `reconnect`, an unplugged device is left for the reads to find."""
        if not (self._is_started or self._handle.node.closed):
            try:
                self._stream.resume()
            except DeviceGoneError:
                if not self._reconnector:
                    raise
                self._reconnector.disconnect()
        self._is_started = True
        self._arm()

    def stop(self) -> None:
        """Stop the stream, and keep it stopped until `start`."""
        self._is_started = False
        self._handle.stop()
        self._arm()

    def configure(self, options: FormatOptions) -> None:
        """Change the format, and leave the stream started or stopped as it is."""
        try:
            self._stream.reconfigure(self._stream.request.updated(options), start=self._is_started)
        finally:
            self._arm()

    def take_events(self) -> list[events.Event]:
        """Return the driver's events since the last call."""
        signal = self._stream.signal
        signal.dequeue_events()
        self._arm()
        return [signal.events.popleft() for _ in range(len(signal.events))]

    def require_started(self) -> None:
        """Raise `StoppedError` if the user has stopped a stream that is still open."""
        if not self._is_started and self._handle.state is not State.CLOSED:
            raise StoppedError(f"{self._handle.node} is stopped. Call start() first.", errno.EINVAL)

    def attempt(self, read: PendingRead) -> Frame | None:
        """Return a frame if one is ready, or else None. Once the time is up, raise a `FrameTimeoutError`."""
        self.require_started()
        # The clock is read first, so that a frame that came while we were held up is in time.
        is_late = read.deadline.left <= 0
        try:
            if self._keep_streaming(read) and (buffer := self._choose_buffer(read)):
                return self._deliver(buffer)
        except DeviceGoneError:
            if not self._reconnector:
                raise
            self._reconnector.disconnect()
        finally:
            self._last_attempt = time.monotonic()
            self._arm()
        if is_late or read.damaged >= _DAMAGE_LIMIT:
            self._time_out(read)
        return None

    def _keep_streaming(self, read: PendingRead) -> bool:
        """Restart the stream if the source or the device needs that, and say whether it is streaming."""
        stream, handle = self._stream, self._handle
        if handle.state is State.STREAMING:
            stream.queue.resync()
            if (change := stream.signal.change(stream.port, stream.negotiated.reported)) is None:
                read.was_away |= bool(stream.signal.fault)
                return True
            handle.reset()
            message = f"The source of {handle.node} has changed to {change}."
            if change and not self._reconnector:
                raise SourceChangedError(f"{message} The next read follows it.", errno.EPIPE)
            if change:
                log.warning("%s", message)
        if self._reconnector and handle.node.closed:
            self._reconnector.reconnect()
        else:
            stream.configure(stream.request)
            stream.start()
        read.was_away = True
        return not handle.node.closed

    def _choose_buffer(self, read: PendingRead) -> Buffer | None:
        """Dequeue the first buffer that suits the read, or for `newest` the last. The others are recycled."""
        stream, queue = self._stream, self._stream.queue
        chosen = None
        queue.refill()
        # Good frames that are ready behind bad ones still count as in time.
        for _ in range(queue.count):
            try:
                buffer = queue.next_buffer()
            except DeviceError as error:
                # A frame in hand is good, and the next call meets this fault again.
                if chosen or stream.signal.explains(error):
                    break
                raise
            if not buffer:
                break
            if not queue.accept(buffer):
                read.damaged += 1
            elif stream.signal.fault or self._is_too_old(buffer, read):
                read.skipped += not stream.signal.fault
                queue.skip(buffer)
            else:
                if chosen:
                    queue.skip(chosen)
                chosen = buffer
                if stream.is_coded or not read.newest:
                    break
            if not chosen:
                queue.refill()
        return chosen

    def _is_too_old(self, buffer: Buffer, read: PendingRead) -> bool:
        """Say whether a frame may have been begun before `read.begun_after`."""
        # After this many, every buffer that was waiting has gone by, and the two being exposed and sent.
        if read.begun_after is None or self._stream.is_coded or read.skipped >= self._stream.queue.count + 2:
            return False
        if not buffer.is_monotonic or not (fps := self._stream.negotiated.fps):
            return True
        # The flag for "start of exposure" is not believed: uvcvideo sets it on the time of arrival.
        return not read.begun_after <= buffer.timestamp - 1 / fps <= time.monotonic()

    def _deliver(self, buffer: Buffer) -> Frame:
        """Make a frame of a buffer, and give the driver any that are free."""
        frame = self._stream.queue.frame(buffer)
        # A caller who waits on the descriptor makes no other call until the driver has filled a buffer.
        with contextlib.suppress(DeviceError):
            self._stream.queue.refill()
        return frame

    def _time_out(self, read: PendingRead) -> None:
        """Raise the reason why no frame came, unless this is a loop that waits on."""
        try:
            raise self._timeout_error(read)
        except FrameTimeoutError as error:
            is_just_back = read.was_away and not read.damaged
            is_away = is_just_back or isinstance(error, StillGoneError | NoSignalError)
            if not (self._reconnector and read.is_loop and is_away):
                raise
        read.deadline = Deadline(max(read.deadline.timeout, RETRY_SECONDS))
        read.damaged, read.was_away = 0, False

    def _timeout_error(self, read: PendingRead) -> FrameTimeoutError:
        """Return the likeliest reason why a read got no frame."""
        stream, node, timeout = self._stream, self._handle.node, read.deadline.timeout
        if node.closed:
            return StillGoneError(f"{node} is gone, and did not return within {timeout:g} s.", errno.ENODEV)
        with contextlib.suppress(DeviceError):
            if fault := stream.signal.fault or source.SignalStatus(stream.source_node).fault:
                return stream.signal.error(node, fault)
        if read.damaged:
            sent = f"only damaged frames, {read.damaged} in a row; in the last, {stream.queue.last_damage}"
            way_out = "Check the cable, and try a smaller size or a lower rate"
            return DamagedStreamError(f"{node} sent {sent}. {way_out}.")
        return FrameTimeoutError(advice.no_frame_message(node, node.quirks, timeout))
