"""Takes a capture device from OPEN through CONFIGURED to STREAMING."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

from v4l2yuv.device.streams import format_selection, media_setup, negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.handle import DeviceHandle, State
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.settings import SavedSettings
from v4l2yuv.device.streams.signal import SignalMonitor
from v4l2yuv.device.streams.stream import Stats, StreamOptions
from v4l2yuv.device.uapi import source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import streaming_port
from v4l2yuv.errors import DeviceError, Error, NegotiationError

# A lost frame spoils a coded stream until its next keyframe, so it gets more room.
_CODED_BUFFERS = 16


class CaptureStream:
    """Negotiates a capture device's format and starts its queue. The caller holds the stream's lock.

    `request`, `negotiated` and `is_coded` are those of the last `configure` that worked, and `queue` is that
    of the last `start`. `make_queue` takes `CaptureQueue`'s arguments. `commit_pipeline` makes the set-up of
    a media graph final once the stream runs; until then a failure puts the graph back.
    """

    request: FormatRequest
    negotiated: NegotiatedFormat
    queue: CaptureQueue
    commit_pipeline: Callable[[], None] | None

    def __init__(self, handle: DeviceHandle, options: StreamOptions, *, keep_damaged: bool) -> None:
        self.handle, self.options, self._keep_damaged = handle, options, keep_damaged
        self.port = streaming_port(handle.node, output=False)
        self.signal = SignalMonitor()
        self.stats = Stats()
        self.make_queue: Callable[..., CaptureQueue] = CaptureQueue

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

    def configure(self, request: FormatRequest) -> None:
        """Stop, select the input, set up the media graph and negotiate: any state becomes CONFIGURED."""
        pipeline = self.handle.pipeline
        self.handle.reset()
        if pipeline:
            pipeline.save_source_state()
        self.signal.tune(self.source_node, request.input, request.standard)
        with self._resetting_on_failure():
            negotiated, self.commit_pipeline = media_setup.negotiate(self.port, pipeline, request)
            self.is_coded = format_selection.is_coded(self.port, negotiated.layout.format)
        self.request, self.negotiated = dataclasses.replace(request, input=self.signal.input), negotiated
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

    def configure_as_before(self) -> None:
        """Negotiate the last format, size and rate again, for a device that may have lost them."""
        request, before = self.request, self.negotiated
        self.handle.reset()
        self.signal.restore_input(self.source_node)
        pinned = dataclasses.replace(request, format=before.layout.format)
        # A receiver's source may have changed meanwhile, and it decides the size and the rate.
        if not source.timings(self.source_node):
            size = request.size or before.layout.visible.size
            pinned = dataclasses.replace(pinned, size=size, fps=request.fps or before.fps)
        try:
            self.configure(pinned)
        except NegotiationError:
            self.configure(request)
        self.request = request

    def resume(self) -> None:
        """Start a stopped stream, first setting again whatever another program has changed meanwhile."""
        is_intact = (
            self.handle.state is State.CONFIGURED
            and (self.commit_pipeline or not self.handle.pipeline)
            and source.current_input(self.source_node) == self.signal.input
            and self.port.get_format() == self.negotiated.reported
            and self.port.rate() in (None, self.negotiated.fps)
        )
        if not is_intact:
            self.configure_as_before()
        self.start()

    def reconfigure(self, request: FormatRequest, *, start: bool) -> None:
        """Change to another request, and stream if `start`.

        If that fails, go back to the old one and raise.
        """
        old, saved = self.request, SavedSettings(self.port)
        if request.format not in (None, old.format) and request.input == old.input:
            # This much is known without interrupting the stream.
            negotiation.listed_format(self.port, request.format)
        try:
            self.configure(request)
            if start:
                self.start()
        except BaseException:
            self.request = old
            # If the old format fails too, the next read or start tries it again and reports why.
            with contextlib.suppress(DeviceError):
                self.handle.reset()
                saved.restore()
            with contextlib.suppress(Error):
                self.configure(old)
                if start:
                    self.start()
            raise
