"""Negotiates an output's format, from the caller's request and the first picture, and starts its queue."""

import contextlib
from dataclasses import replace

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import negotiation, size_advice
from v4l2yuv.device.streams.handle import DeviceHandle, State
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.output_queue import OutputQueue, PreparedBuffer, request_for
from v4l2yuv.device.streams.stream import Stats, StreamOptions
from v4l2yuv.device.streams.validation import InputPicture, InputValidator, size_of
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import TryPort, streaming_port
from v4l2yuv.errors import DeviceError, Error, LayoutError, NegotiationError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, fits


def _has_room(stated: DriverFormat) -> bool:
    """Say whether sizeimage holds the picture.

    At an odd size a driver may count no bytes for the last chroma.
    """
    with contextlib.suppress(LayoutError):
        return fits(reported.layout_of(stated), stated.sizeimage)
    return False


class OutputStream:
    """Takes an output from OPEN to STREAMING. The caller holds the stream's lock.

    `queue` and `negotiated` are those of the last start that worked. On a node whose writer sets the format,
    even S_FMT keeps other programs out, so nothing is set until a picture has passed with TRY_FMT.
    """

    queue: OutputQueue
    negotiated: NegotiatedFormat | None = None

    def __init__(self, handle: DeviceHandle, options: StreamOptions, request: FormatRequest) -> None:
        self._handle, self._options, self.request = handle, options, request
        self._port = streaming_port(handle.node, output=True)
        self._writer_sets_format = handle.node.quirks.writer_sets_format
        self.stats = Stats()
        # A format that is fixed from the start of the stream waits for a size.
        if request.size or not self._writer_sets_format:
            self._start(request)

    def expected_format(self) -> NegotiatedFormat:
        """Return the negotiated format or, until a picture has set the size, the one that bytes must have."""
        return self.negotiated or self._try_format(self._writer_request(self.request, None))

    def prepare(self, given: InputPicture) -> PreparedBuffer | None:
        """Fill the next free buffer with a picture, or return None if there is none.

        A first one may restart.
        """
        better = None
        if self.negotiated and not (self.stats.delivered or self._writer_sets_format):
            better = request_for(given.picture, self.request, self.negotiated)
        if self._handle.state is State.STREAMING and not better:
            self.queue.reclaim()
            return self.queue.prepare(given) if self.queue.free else None
        # What is no picture at all is refused before the device hears of it.
        size_of(given.picture)
        try:
            self._start(better or self._request_as_before(), given)
        except Error:
            if self.negotiated:
                with contextlib.suppress(Error):
                    self._start(self._request_as_before())
            raise
        return self.queue.prepared

    def _start(self, request: FormatRequest, first: InputPicture | None = None) -> None:
        """Negotiate and start.

        The `first` picture is prepared before STREAMON, which may fix the format for good.
        """
        handle, options = self._handle, self._options
        handle.reset()
        if self._writer_sets_format:
            negotiated, reason = self._negotiate_as_writer(request, first)
        else:
            negotiated = negotiation.negotiate(self._port, request)
            reason = self._size_reason(request.size, negotiated.layout)
        handle.enter(State.CONFIGURED)
        try:
            queue = OutputQueue(self._port, options.buffers, options.memory, negotiated, self.stats, reason)
            handle.add(queue)
            if first:
                queue.prepare(first)
            handle.start(queue)
            self.queue, self.negotiated = queue, negotiated
        except BaseException:
            handle.reset()
            with contextlib.suppress(DeviceError):
                self._port.free_buffers()
            raise

    def _request_as_before(self) -> FormatRequest:
        """Return the request that undoes whatever a refused picture made of the device."""
        if not (before := self.negotiated):
            return self.request
        request = replace(self.request, size=self.request.size or before.layout.visible.size)
        if request.colorimetry:
            return request
        return replace(request, colorimetry=before.colorimetry, is_colorimetry_hint=True)

    def _size_reason(self, asked: tuple[int, int] | None, layout: Layout) -> str:
        """Say what decided the stream's size, for the error that a picture of another size will get."""
        if asked and asked != layout.visible.size:
            return size_advice.why_adjusted(self._port, asked, layout)
        if self.request.size:
            return "It was opened with that size: resize the picture, or open it with the picture's."
        return "The first picture fixed the size: resize this one, or open the device again."

    def _negotiate_as_writer(
        self, request: FormatRequest, first: InputPicture | None
    ) -> tuple[NegotiatedFormat, str]:
        """Set the format of a node that takes any, once `first` has passed.

        Return it with its `_size_reason`.
        """
        request = self._writer_request(request, first.picture if first else None)
        tried = self._try_format(request)
        size = tried.layout.visible.size
        reason = self._size_reason(request.size, tried.layout)
        if first:
            InputValidator(self._port, tried, reason).checked(first)
        negotiation.warn_of_size(self._port, request.size, size, reason)
        try:
            # Readers must not be told of a column that has no room in the buffer.
            negotiated = negotiation.negotiate(self._port, replace(request, size=size))
        except NegotiationError as error:
            message = f"{self._port.node} cannot change to {tried.layout} while another program has it open."
            raise NegotiationError(message, error.errno) from None
        # The writer alone may be given a length in whole pages, but its layout must be the readers'.
        stated = self._port.get_format()
        layout = reported.layout_of(stated, None, request.rows)
        return replace(negotiated, reported=stated, layout=layout), reason

    def _writer_request(self, request: FormatRequest, first: object) -> FormatRequest:
        """Complete a request.

        An unused node has no format worth keeping, and one in use offers only its own.
        """
        size = request.size or (None if first is None else size_of(first))
        if size_advice.is_pinned(self._port):
            return replace(request, size=size)
        format, colorimetry = request.format, request.colorimetry
        if isinstance(first, Frame):
            colorimetry = colorimetry or first.colorimetry
            if format is None and first.layout.format in enumeration.pixel_formats(self._port):
                format = first.layout.format
        return replace(request, format=format or "YUYV", size=size or (640, 480), colorimetry=colorimetry)

    def _try_format(self, request: FormatRequest) -> NegotiatedFormat:
        """Learn with TRY_FMT what a request would give. An odd size that has no room is rounded down."""
        port = TryPort(self._port.node, output=True)
        result = negotiation.set_format(port, request, port.get_format())
        size = result.width, result.height
        rounded = size_advice.round_to_subsampling(result.format, size)
        if rounded != size and not _has_room(result) and not size_advice.is_pinned(port):
            if not all(rounded):
                rule = size_advice.subsampling_rule(result.format, size)
                raise LayoutError(f"{port.node} cannot take {result.width}x{result.height}. {rule}")
            result = negotiation.set_format(port, replace(request, size=rounded), result)
        layout = reported.layout_of(result, None, request.rows)
        return NegotiatedFormat(result, layout, request.colorimetry or result.colorimetry, port.rate())
