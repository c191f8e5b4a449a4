"""`Decoder`: coded bytes to frames, on a stateful hardware codec."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs import bitstream
from v4l2yuv.device.codecs.codec import CMD_START, CMD_STOP, CodecDevice, cropped, is_padded
from v4l2yuv.device.codecs.header import StreamHeader, colorimetry_of, with_headers
from v4l2yuv.device.codecs.m2m import min_buffers
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.streams.stream import Stream, StreamOptions
from v4l2yuv.device.uapi import enumeration, events
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.errors import DeviceError, DeviceGoneError, FrameTimeoutError, LayoutError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout, Size
from v4l2yuv.formats.model import descriptor_of
from v4l2yuv.formats.table import FormatLike

# Room for one coded frame. The stream's size is not known yet, so this allows for 4K.
_CODED_BYTES = 4 << 20
# How long the driver gets to do something by itself, where doing nothing is no fault.
_GRACE_SECONDS = 1.0
# A driver may count up to this much padding as picture.
_MOST_PADDING = 64


class Decoder(Stream):
    """A stateful hardware decoder. The stream sets the frames' size, and may change it.

    `device` is as for `Capture`, and with None the first that has the codec. `codec` is a name such as
    "h264", or a fourcc. `format` is that of the frames, and `colorimetry` overrules what the stream says.
    `size` is needed only where neither the driver nor PyAV can read it from the stream. `buffers` is how many
    frames may be kept before new ones are copied. `timeout` is how many seconds the driver may do nothing.

    Raises `NegotiationError` if the device lacks the codec or is stateless, or another `DeviceError`.
    """

    _frames: CaptureQueue | None = None
    _layout: Layout | None = None
    # The frames' size by the driver's account before it had any data.
    _placeholder_size: tuple[int, int] | None = None

    def __init__(
        self,
        device: DeviceLike,
        codec: str,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        colorimetry: Colorimetry | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
    ) -> None:
        self._given_size = self._size_set = negotiation.FormatRequest(size=size).size
        self._request = negotiation.FormatRequest(format, colorimetry=colorimetry)
        self._headers: dict[Size, StreamHeader] = {}
        self._m2m = CodecDevice(device, codec, StreamOptions(buffers, memory, timeout), decoding=True)
        super().__init__(self._m2m.guard, self._m2m.stats)
        with self._m2m.guard.closing_on_failure():
            has_events = events.subscribe_source_change(self._m2m.node)
            self._reads_size = has_events and bool(self._m2m.coded.flags & raw.ImageFormatFlag.DYN_RESOLUTION)
            self._m2m.set_coded_format(self._given_size or (0, 0), _CODED_BYTES)
            # The header may narrow the list of formats, or widen it. But a misspelling shows now.
            if format is not None:
                negotiation.resolve_format(self._m2m.capture, format)

    @property
    def codec(self) -> str:
        """The coded format's fourcc."""
        return self._m2m.coded.format.fourcc

    @property
    def layout(self) -> Layout | None:
        """The geometry of the frames now coming. None until the stream's header has been read."""
        return self._layout

    def _frame_size(self) -> tuple[int, int] | None:
        """Return the capture port's size, or None from a driver that has none until it has read a header."""
        try:
            found = self._m2m.capture.get_format()
        except DeviceGoneError:
            raise
        except DeviceError:
            return None
        return found.width, found.height

    def _clear_flags(self, *, allocated_early: bool = False) -> None:
        """Forget the events and the drain of the last capture queue.

        `_change_pending`: the driver has announced a format that needs other buffers.
        `_allocated_early`: the frames' buffers were made before the driver had read the header.
        `_buffers_confirmed`: it has since announced a format that they suit, and has yet to fill one.
        """
        self._change_pending = self._buffers_confirmed = self._is_draining = self._m2m.saw_last = False
        self._allocated_early = allocated_early

    def _start(self, size: tuple[int, int] | None) -> None:
        """Start the coded queue afresh, for a stream of this size if that is known."""
        m2m = self._m2m
        m2m.handle.stop()
        events.pending(m2m.node)
        self._size_set, self._frames = size, None
        coded = m2m.set_coded_format(size or (0, 0), _CODED_BYTES)
        m2m.handle.enter(State.CONFIGURED)
        if self._request.format is not None:
            # MFC takes a format only before it streams. Others may refuse it until they have the header.
            wanted = negotiation.resolve_format(m2m.capture, self._request.format)
            unset = (0,) * wanted.memory_planes
            with contextlib.suppress(DeviceError):
                m2m.capture.set_format(DriverFormat(wanted.code, coded.width, coded.height, unset, unset))
        self._placeholder_size = self._frame_size()
        self._coded = m2m.handle.add(BufferQueue(m2m.output, 4, "mmap"))
        self._clear_flags()
        if size and not self._reads_size and self._placeholder_size:
            # meson's MPEG decoder takes the buffers that are queued when it starts.
            self._allocate_frames(early=True)
        m2m.handle.start(self._coded)

    def _negotiate_frames(self) -> negotiation.NegotiatedFormat:
        """Negotiate the frames' format, and correct its size and colorimetry from the stream's header."""
        port, request = self._m2m.capture, self._request
        if request.format is None and not descriptor_of(port.get_format().format).planes:
            decodable = (format for format in enumeration.pixel_formats(port) if descriptor_of(format).planes)
            request = replace(request, format=next(decodable, None))
        negotiated = negotiation.negotiate(port, request)
        size, size_set = negotiated.layout.visible.size, self._size_set
        # A driver that reads no size may have raised ours to one that it can do.
        is_raised = not self._reads_size and size == self._placeholder_size and negotiated.layout.planes
        if is_raised and size_set and is_padded(size_set, size):
            negotiated, size = cropped(negotiated, size_set), Size(*size_set)
        near = [header for header in self._headers.values() if is_padded(header.size, size, _MOST_PADDING)]
        header = self._headers.get(size) or (near[-1] if near else None)
        self._layout = negotiated.layout
        colorimetry = request.colorimetry or colorimetry_of(self.codec, size, negotiated.reported, header)
        return replace(negotiated, colorimetry=colorimetry)

    def _allocate_frames(self, *, early: bool = False) -> None:
        """Start the capture queue, in place of any old one."""
        m2m, options = self._m2m, self._m2m.options
        if self._frames:
            # MediaTek tells the new format only after this.
            m2m.handle.remove(self._frames)
            self._frames = None
        elif self._frame_size() == self._placeholder_size:
            # coda announces even a header that it has rejected.
            self._require_size()
        negotiated, least = self._negotiate_frames(), min_buffers(m2m.capture)
        count = max(least, 2) + options.buffers
        self._frames = CaptureQueue(m2m.capture, count, options.memory, negotiated, self.stats, least)
        m2m.handle.add(self._frames).start()
        # Stopping the old queue has also ended any drain.
        self._clear_flags(allocated_early=early)

    def _require_size(self) -> None:
        """After a failure, raise its likeliest cause if the driver cannot read the size and was told none."""
        if self._reads_size or self._size_set or self._frames:
            return
        why = "reading it from the stream needs PyAV. Install that, or"
        if bitstream.has_pyav():
            why = f"no {self.codec} header gave it. Is it a bare stream of that codec, from its start? If so,"
        message = f"{self._m2m.node} must be told the picture's size, and {why} pass `size` (--size)."
        raise NegotiationError(message, errno.EINVAL) from None

    def _on_source_change(self) -> None:
        """Decide whether new buffers are needed. coda announces even the header that it was set up for."""
        frames, port = self._frames, self._m2m.capture
        self._buffers_confirmed = False
        if frames and self._allocated_early:
            now, then = port.get_format(), frames.negotiated.reported
            is_same = (now.code, now.width, now.height) == (then.code, then.width, then.height)
            if is_same and now.sizeimage == then.sizeimage and min_buffers(port) <= frames.reserve:
                # Only the visible part is news.
                frames.negotiated = self._negotiate_frames()
                self._buffers_confirmed = True
        self._change_pending = not self._buffers_confirmed
        self._allocated_early = False

    def _unstall(self) -> bool:
        """Go on without the event or the last buffer that a quiet driver should have sent.

        Say whether it did.
        """
        has_input = bool(self._coded.queued)
        if self._frames:
            # MediaTek and meson halt at a change, having returned every frame before it.
            is_waiting = self._change_pending or (self._buffers_confirmed and has_input)
        else:
            # MFC announces no first header. MediaTek reads none of a second stream until it has buffers.
            size, knows_size = self._frame_size(), bool(self._size_set or self._layout)
            is_waiting = bool(size) and (size != self._placeholder_size or (has_input and knows_size))
        if is_waiting:
            self._allocate_frames()
        return is_waiting

    def _pump(self, number: int, until: Callable[[], object], grace: float | None = None) -> Iterator[Frame]:
        try:
            yield from self._m2m.pump(number, self._step, until, grace, self._unstall)
        except FrameTimeoutError:
            self._require_size()
            raise

    def _step(self) -> Frame | None:
        """Take back the coded buffers that are read, follow any event, and return a frame if one is ready."""
        m2m = self._m2m
        m2m.progressed = bool(self._coded.reclaim())
        if any(event.kind == events.SOURCE_CHANGE for event in events.pending(m2m.node)):
            self._on_source_change()
        self._change_pending |= self._buffers_confirmed and m2m.saw_last and not self._is_draining
        # Frames up to the last buffer still have the old layout.
        if self._change_pending and (m2m.saw_last or not self._frames):
            self._allocate_frames()
            m2m.progressed = True
        elif m2m.saw_last and not self._is_draining:
            # An end marker within the stream.
            m2m.node.ioctl("DECODER_CMD", raw.v4l2_decoder_cmd(CMD_START))
            m2m.saw_last = False
        if not (self._frames and (buffer := m2m.dequeue(self._frames)) and self._frames.accept(buffer)):
            return None
        self._buffers_confirmed &= m2m.saw_last
        frame = self._frames.frame(buffer)
        frame.sequence, frame.wall_time = self.stats.delivered - 1, None
        return frame

    def decode(self, packets: bitstream.CodedSource) -> Iterator[Frame]:
        """Decode one whole stream, and yield its frames as they come. It ends with a drain that loses none.

        `packets` is bytes, a binary file, or an iterable of chunks of any size. Codecs that have no byte
        stream (VP8, VP9, AV1) need one frame in each chunk. Raises `FrameTimeoutError` if the driver does
        nothing, and `DeviceError` if it finds no header or fails.
        """
        return self._decode(self._m2m.begin_stream(), bitstream.chunks_of(packets))

    def _decode(self, number: int, chunks: Iterator[object]) -> Iterator[Frame]:
        """Send a stream's buffers, restarting wherever the driver must be told a new size, and drain it."""
        is_bytestream = bool(self._m2m.coded.flags & raw.ImageFormatFlag.CONTINUOUS_BYTESTREAM)
        needs_header = not (self._reads_size or self._given_size)
        coded_buffers = bitstream.split_stream(chunks, self.codec, is_bytestream)
        bytes_sent, self._headers = 0, {}
        for (data, timestamp), header in with_headers(coded_buffers, self.codec, needs_header):
            size = self._given_size or (header.size if header else None)
            # A driver that reads no size would not notice the change.
            is_resized = bytes_sent and needs_header and self._size_set and size != self._size_set
            if is_resized:
                yield from self._drain(number, bytes_sent)
            if header:
                self._headers[header.size] = header
            if is_resized or not bytes_sent:
                self._m2m.call(number, partial(self._start, size))
            room = self._coded.lengths[0]
            if len(data) > room and not is_bytestream:
                self._require_size()
                message = f"A coded frame of {len(data)} bytes does not fit the {room} of {self._m2m.node}."
                raise LayoutError(message)
            for start in range(0, len(data), room):
                yield from self._pump(number, lambda: self._coded.free)
                self._m2m.call(number, partial(self._enqueue, data[start : start + room], timestamp))
                yield from self._pump(number, lambda: True)
            bytes_sent += len(data)
        if bytes_sent:
            yield from self._drain(number, bytes_sent)

    def _enqueue(self, data: bytes, timestamp: float) -> None:
        self._coded.next_free()[0][: len(data)] = data
        self._coded.enqueue(self._coded.own_planes([len(data)]), Field.NONE, timestamp)

    def _await_header(self, number: int, bytes_sent: int) -> Iterator[Frame]:
        """Wait until the driver has found a header, or has read all the bytes without finding one."""
        yield from self._pump(number, lambda: self._frames or not self._coded.queued)
        if not (self._frames or self._m2m.call(number, self._unstall)):
            self._require_size()
            message = f"{self._m2m.node} found no {self.codec} header in {bytes_sent} bytes."
            raise DeviceError(f"{message} Is it a bare stream of that codec, from its start?", errno.EINVAL)

    def _drain(self, number: int, bytes_sent: int) -> Iterator[Frame]:
        """Yield the frames that the driver still has. A change of source restarts the drain."""
        m2m = self._m2m
        while not (self._is_draining and m2m.saw_last):
            # A driver may never end a drain whose last buffer holds no whole frame, so that goes first.
            # Others keep their last buffers until they are told to stop.
            yield from self._pump(number, lambda: self._frames and not self._coded.queued, _GRACE_SECONDS)
            if not self._frames:
                yield from self._await_header(number, bytes_sent)
            elif self._change_pending:
                yield from self._pump(number, lambda: not self._change_pending)
            elif m2m.call(number, lambda: m2m.node.supports("DECODER_CMD", raw.v4l2_decoder_cmd(CMD_STOP))):
                self._is_draining = True
                yield from self._pump(number, lambda: m2m.saw_last or not self._is_draining)
            else:
                # JPEG decoders have no such command, and hold no frame back.
                yield from self._pump(number, lambda: not self._coded.queued)
                return
