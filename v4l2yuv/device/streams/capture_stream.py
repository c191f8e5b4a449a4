"""Keeps a capture queue running: starts it, and starts it again after a change of source or unplugging."""

import contextlib
import dataclasses
import errno
import select

from v4l2yuv.device.controls.mapping import restore
from v4l2yuv.device.discovery.identity import Identity
from v4l2yuv.device.quirks import advice, reported
from v4l2yuv.device.streams import format_selection, media_setup, negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.session import Session
from v4l2yuv.device.streams.signal import SignalMonitor
from v4l2yuv.device.uapi import queue, source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, streaming_port
from v4l2yuv.errors import DeviceError, NegotiationError, NoSignalError, SourceChangedError
from v4l2yuv.log import log

RETRY_SECONDS = 0.2
# A lost frame spoils a coded stream until its next keyframe, so it gets more room.
_CODED_BUFFERS = 16


class CaptureStream:
    """The caller holds the session's lock. Each start makes a new `receiver`."""

    def __init__(
        self,
        session: Session,
        request: negotiation.FormatRequest,
        watch: SignalMonitor,
        sensor: str | None,
        reconnect: bool,
        keep_damaged: bool,
    ) -> None:
        self._session, self._request, self.watch = session, request, watch
        self.reconnects, self._keep_damaged = reconnect, keep_damaged
        self.port = streaming_port(self._node, output=False)
        self._identity = Identity(self._node) if reconnect else None
        self.starts = 0
        self.pipeline = media_setup.open_pipeline(self._node, sensor)
        if pipeline := self.pipeline:
            session.companions = pipeline
        self._start(request)

    @property
    def _node(self) -> Node:
        return self._session.node

    @property
    def receiving(self) -> Node:
        """What has the signal's timings or standard."""
        return (self.pipeline and self.pipeline.source) or self._node

    def _stop(self) -> None:
        # First, so that the next call finishes a stop that Ctrl-C cut short.
        self.running = False
        self._session.release()

    def _start(self, request: negotiation.FormatRequest, *, replugged: bool = False) -> None:
        session = self._session
        self._stop()
        if self.pipeline:
            self.pipeline.save_source_state()
        signal = self.watch.tune(self.receiving)
        try:
            with media_setup.agreed(self.port, self.pipeline, request) as negotiated:
                try:
                    self._stream(negotiated, replugged)
                except BaseException:
                    session.release()
                    raise
            self.watch.started()
            self.running, self.starts = True, self.starts + 1
        except BaseException as error:
            self._stop()
            unexplained = type(error) is DeviceError or (signal.digital and type(error) is NegotiationError)
            if signal.fault and unexplained:
                raise self._no_signal(signal.fault) from error
            raise

    def _stream(self, negotiated: negotiation.NegotiatedFormat, replugged: bool) -> None:
        session, node = self._session, self._node
        if replugged and session.controls is not None:
            restore(session.controls, node)
        self.is_coded = format_selection.is_coded(self.port, negotiated.layout.format)
        count = max(session.buffers, _CODED_BUFFERS * self.is_coded)
        buffers = queue.BufferQueue(self.port, count, session.memory, negotiated.reported.sizeimage)
        reported.require_buffers_fit(node, negotiated.layout, session.hold(buffers).lengths)
        self.receiver = CaptureQueue(buffers, negotiated, session.stats, keep_damaged=self._keep_damaged)
        self.receiver.bottom_first = standards.has_525_lines(self.receiving)
        buffers.refill()
        buffers.start()

    def prepare(self) -> bool:
        """Catch up with what has become of the source and the device, and say whether it streams."""
        if not (self.running or self.resume()):
            return False
        self.receiver.queue.settle()
        if (change := self.watch.change(self.port, self.receiver.negotiated.reported)) is None:
            return True
        self._stop()
        message = f"The source of {self._node} has changed to {change}."
        if change and not self.reconnects:
            raise SourceChangedError(f"{message} The next read follows it.", errno.EPIPE)
        if change:
            log.warning("%s", message)
        return self.resume()

    def dequeue(self) -> Buffer | None:
        self.receiver.queue.refill()
        try:
            buffer = self.receiver.queue.dequeue()
        except DeviceError as error:
            if self.watch.explains(error):
                return None
            raise
        if buffer:
            self.receiver.count_gap(buffer)
        return buffer

    def pause(self, seconds: float) -> None:
        """Until there may be something to do."""
        if not self.running:
            self._node.sleep(min(seconds, RETRY_SECONDS))
            return
        # Frames that the driver withholds still count as ready, and would spin us.
        frames = 0 if self.watch.withholds else select.POLLIN
        self._session.wait(frames | (select.POLLPRI if self.watch.announces else 0), seconds)

    def let_go(self) -> None:
        """Some devices return only once the last descriptor is closed."""
        self._stop()
        if self._identity:
            self._identity.lost(self._node)
        self._node.hang_up()

    def resume(self) -> bool:
        """Stream again after a change of source, or after unplugging if the device is back."""
        if not self._node.closed:
            self._start(self._request)
            return True
        if not (self._identity and (path := self._identity.path())):
            return False
        gone = self._node
        try:
            self._session.node = Node(path)
            self.port = streaming_port(self._node, output=False)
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
        before = self.receiver.negotiated
        request = dataclasses.replace(self._request, format=before.layout.format)
        self.watch.tune(self._node, replugged=True)
        if not source.timings(self._node):
            request = dataclasses.replace(
                request, size=request.size or before.layout.visible.size, fps=request.fps or before.fps
            )
        try:
            self._start(request, replugged=True)
        except NegotiationError:
            self._start(self._request, replugged=True)

    def _no_signal(self, fault: str) -> NoSignalError:
        return advice.no_signal_error(self._node, self._node.quirks, fault, self.watch.input)

    def missing_signal(self) -> NoSignalError | None:
        with contextlib.suppress(DeviceError):
            if fault := self.watch.fault or source.SignalStatus(self.receiving).fault:
                return self._no_signal(fault)
        return None
