"""Takes a capture device from OPEN through CONFIGURED to STREAMING."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

from v4l2yuv.device.streams import format_selection, negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.handle import DeviceHandle, State
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.settings import read_settings
from v4l2yuv.device.streams.signal import SignalMonitor
from v4l2yuv.device.streams.stream import Stats, StreamOptions
from v4l2yuv.device.uapi import standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import streaming_port
from v4l2yuv.errors import DeviceBusyError, DeviceError, Error, NegotiationError

# A lost frame spoils a coded stream until its next keyframe, so it gets more room.
_CODED_BUFFERS = 16


class CaptureStream:
    """Negotiates a capture device's format and starts its queue. The caller holds the stream's lock.

    `request`, `negotiated` and `is_coded` are those of the last `configure` that worked, and `queue` is that
    of the last `start`. `make_queue` takes `CaptureQueue`'s arguments. `commit_pipeline` makes the set-up of
    a media graph final once the stream runs; until then a failure puts the graph back.
    """

    def __init__(self, handle: DeviceHandle, options: StreamOptions, *, keep_damaged: bool) -> None:
        self.handle, self.options, self._keep_damaged = handle, options, keep_damaged
        self.port = streaming_port(handle.node, output=False)
        self.signal = SignalMonitor()
        self.stats = Stats()
        self.make_queue: Callable[..., CaptureQueue] = CaptureQueue
        self.commit_pipeline: Callable[[], None] | None = None

    @property
    def source_node(self) -> Node:
        """The node that has the signal's timings or standard: the media graph's source, or the video node."""
        return (self.handle.pipeline and self.handle.pipeline.source) or self.handle.node

    @contextlib.contextmanager
    def _resetting_on_failure(self) -> Iterator[None]:
        """Go back to OPEN if the block raises, and blame the signal or the media graph if it is the cause."""
        try:
            yield
        except BaseException as error:
            pipeline, status = self.handle.pipeline, self.signal.status
            is_unexplained = type(error) is DeviceError
            blames_graph = is_unexplained and self.handle.state is State.CONFIGURED
            self.handle.reset()
            try:
                problems = pipeline.problems() if pipeline and blames_graph else []
            finally:
                if pipeline:
                    pipeline.undo()
            if status.fault and (is_unexplained or (status.digital and type(error) is NegotiationError)):
                raise self.signal.error(self.handle.node, status.fault) from error
            if problems and isinstance(error, DeviceError):
                raise DeviceError(f"{error} {' '.join(problems)}", error.errno) from None
            raise

    def _negotiate(self, request: FormatRequest) -> NegotiatedFormat:
        """Set up the media graph, if there is one, and then the node."""
        port = self.port
        if not (pipeline := self.handle.pipeline):
            return negotiation.negotiate(port, request)
        format = None if request.format is None else negotiation.resolve_format(port, request.format)
        result = pipeline.set_up(format, request.size)
        negotiation.warn_of_size(port, request.size, result.bus_format.size)
        negotiated = negotiation.negotiate(port, replace(request, format=result.format, size=None, fps=None))
        fps = pipeline.rate(request.fps) or negotiated.fps
        negotiation.warn_of_rate(port, request.fps, fps)
        self.commit_pipeline = functools.partial(pipeline.commit, result)
        return replace(negotiated, fps=fps)

    def configure(self, request: FormatRequest) -> None:
        """Stop, select the input, set up the media graph and negotiate: any state becomes CONFIGURED."""
        self.handle.reset()
        if pipeline := self.handle.pipeline:
            pipeline.save_source_state()
        self.signal.tune(self.source_node, request.input, request.standard)
        with self._resetting_on_failure():
            negotiated = self._negotiate(request)
            self.is_coded = format_selection.is_coded(self.port, negotiated.layout.format)
            self._settings = read_settings(self.port)
        self.request, self.negotiated = replace(request, input=self.signal.input), negotiated
        self.handle.enter(State.CONFIGURED)

    def start(self) -> None:
        """Allocate buffers and start them: CONFIGURED becomes STREAMING."""
        count = max(self.options.buffers, _CODED_BUFFERS if self.is_coded else 0)
        with self._resetting_on_failure():
            queue = self.make_queue(self.port, count, self.options.memory, self.negotiated, self.stats)
            self.queue = self.handle.add(queue)
            queue.keep_damaged = self._keep_damaged
            queue.bottom_first = standards.has_525_lines(self.source_node)
            self.handle.start(queue)
            self.signal.stream_started()
        commit, self.commit_pipeline = self.commit_pipeline, None
        if commit:
            commit()

    def restore(self) -> None:
        """Do the last `configure` that worked again, for a device that may have lost its settings."""
        request, layout = self.request, self.negotiated.layout
        self.handle.reset()
        try:
            self._settings.apply(self.port)
        except DeviceError as error:
            # A receiver refuses a format that its source no longer sends. The negotiation then follows that.
            if isinstance(error, DeviceBusyError):
                raise
        if self.handle.pipeline:
            request = replace(request, format=layout.format, size=request.size or layout.visible.size)
        self.configure(request)

    def resume(self) -> None:
        """Start a stopped stream, first setting again whatever another program may have changed meanwhile."""
        is_graph_stale = self.handle.pipeline and not self.commit_pipeline
        if self.handle.state is State.OPEN or is_graph_stale or read_settings(self.port) != self._settings:
            self.restore()
        self.start()

    def reconfigure(self, request: FormatRequest, *, start: bool) -> None:
        """Change to another request, and stream if `start`.

        If that fails, go back to the old one and raise.
        """
        if request.format not in (None, self.request.format) and request.input == self.request.input:
            # This much is known without interrupting the stream.
            negotiation.listed_format(self.port, request.format)
        before = self.request, self.negotiated, self._settings
        try:
            self.configure(request)
            if start:
                self.start()
        except BaseException:
            self.request, self.negotiated, self._settings = before
            # If the old format fails too, the next read or start tries it again and reports why.
            with contextlib.suppress(Error):
                self.restore()
                if start:
                    self.start()
            raise
