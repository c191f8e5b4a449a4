"""`Decoder`: coded bytes to frames, on a stateful hardware codec."""

import contextlib
import dataclasses
import errno
from collections.abc import Callable, Iterator
from typing import Any

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs import bitstream
from v4l2yuv.device.codecs.codec import START, STOP, CodecSession, cropped
from v4l2yuv.device.codecs.header import Header, colorimetry_of, with_headers
from v4l2yuv.device.codecs.m2m import least_buffers
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.stream import Stream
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
_PATIENCE = 1.0
# A driver may count up to this much padding as picture.
_MOST_PADDING = 64


class Decoder(Stream):
    """`codec` is a name such as "h264", or a fourcc. `format` is that of the frames.

    The stream sets their size, and may change it. `size` is needed only where neither the driver nor
    PyAV can read it from the stream. `buffers` is how many frames may be kept before new ones are copied.
    """

    _coded: BufferQueue | None = None
    _receiver: CaptureQueue | None = None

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
        self._size = negotiation.FormatRequest(size=size).size
        self._request = negotiation.FormatRequest(format, colorimetry=colorimetry)
        self._layout: Layout | None = None
        self._changed = self._stopping = False
        # `_early`: the frames' buffers were made before the driver had read the header.
        # `_confirmed`: it has since announced a format that they suit, and has yet to fill one.
        self._early = self._confirmed = False
        # The size that the driver was told, and the frames' size by its account before any data.
        self._told = self._size
        self._placeholder: tuple[int, int] | None = None
        self._headers: dict[tuple[int, int], Header] = {}
        self._session = CodecSession(device, codec, True, buffers, memory, timeout)
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._announces = events.subscribe(self._session.node, "source_change")
            self._reads_size = self._announces and bool(
                self._session.entry.flags & raw.ImageFormatFlag.DYN_RESOLUTION
            )
            self._set_coded_format()
            # The header may narrow the list of formats, or widen it. But a misspelling shows now.
            if format is not None:
                negotiation.offered_format(self._session.results, format)

    @property
    def codec(self) -> str:
        """The coded format's fourcc."""
        return self._session.entry.format.fourcc

    @property
    def layout(self) -> Layout | None:
        """The geometry of the frames now coming. None until the stream's header has been read."""
        return self._layout

    def _set_coded_format(self) -> DriverFormat:
        return self._session.input.set_format(
            DriverFormat(self._session.entry.format.code, *self._told or (0, 0), (0,), (_CODED_BYTES,))
        )

    def _frame_size(self) -> tuple[int, int] | None:
        """None from a driver that has no format until it has read a header."""
        try:
            found = self._session.results.get_format()
        except DeviceGoneError:
            raise
        except DeviceError:
            return None
        return found.width, found.height

    def _start(self, size: tuple[int, int] | None) -> BufferQueue:
        session = self._session
        with session.using():
            session.release()
            events.pending(session.node)
            self._told, self._receiver = size, None
            coded = self._set_coded_format()
            if self._request.format is not None:
                # MFC takes a format only before it streams. Others may refuse it until they have the header.
                wanted = negotiation.offered_format(session.results, self._request.format)
                unset = (0,) * wanted.memory_planes
                with contextlib.suppress(DeviceError):
                    session.results.set_format(
                        DriverFormat(wanted.code, coded.width, coded.height, unset, unset)
                    )
            self._placeholder = self._frame_size()
            self._coded = session.hold(BufferQueue(session.input, 4))
            self._changed = self._early = self._confirmed = session.last = self._stopping = False
            if size and not self._reads_size and self._placeholder:
                # meson's MPEG decoder takes the buffers that are queued when it starts.
                self._allocate_frames(early=True)
            self._coded.start()
            return self._coded

    def _agree(self) -> negotiation.NegotiatedFormat:
        session = self._session
        request = self._request
        if request.format is None and not descriptor_of(session.results.get_format().format).planes:
            readable = [
                entry.format
                for entry in enumeration.formats(session.results)
                if descriptor_of(entry.format).planes
            ]
            request = dataclasses.replace(request, format=readable[0] if readable else None)
        negotiated = negotiation.negotiate(session.results, request)
        size, told = negotiated.layout.visible.size, self._told
        # A driver that reads no size may have raised ours to one that it can do.
        raised = not self._reads_size and size == self._placeholder != told and negotiated.layout.planes
        if raised and told and told[0] <= size[0] and told[1] <= size[1]:
            negotiated, size = cropped(negotiated, told), Size(*told)
        near = [
            header
            for (across, down), header in self._headers.items()
            if 0 <= size[0] - across < _MOST_PADDING and 0 <= size[1] - down < _MOST_PADDING
        ]
        header = self._headers.get(size) or (near[-1] if near else None)
        colorimetry = request.colorimetry or colorimetry_of(self.codec, size, negotiated.reported, header)
        return dataclasses.replace(negotiated, colorimetry=colorimetry)

    def _allocate_frames(self, *, early: bool = False) -> None:
        session = self._session
        if self._receiver:
            # MediaTek tells the new format only after this.
            session.release(self._receiver.queue)
            self._receiver = None
        elif self._lacks_size and self._frame_size() == self._placeholder:
            # coda announces even a header that it has rejected.
            raise self._size_error()
        negotiated, least = self._agree(), least_buffers(session.results)
        queue = BufferQueue(
            session.results, max(least, 2) + session.buffers, session.memory, negotiated.reported.sizeimage
        )
        session.hold(queue)
        self._receiver, self._layout = CaptureQueue(queue, negotiated, self.stats, least), negotiated.layout
        reported.require_buffers_fit(session.node, negotiated.layout, queue.lengths)
        queue.refill()
        queue.start()
        # Stopping the queue has also ended any drain.
        self._changed = self._confirmed = session.last = self._stopping = False
        self._early = early

    @property
    def _lacks_size(self) -> bool:
        return not (self._reads_size or self._told or self._receiver)

    def _size_error(self) -> NegotiationError:
        why = (
            f"no {self.codec} header gave it. Is it a bare stream of that codec, from its start? If so, pass"
        )
        if not bitstream.pyav():
            why = "reading it from the stream needs PyAV. Install that, or pass"
        return NegotiationError(
            f"{self._session.node} must be told the picture's size, and {why} `size` (--size).", errno.EINVAL
        )

    def _note_change(self) -> None:
        """coda announces the header that it was set up for, and goes on. Only the visible part is news."""
        receiver, results = self._receiver, self._session.results
        self._confirmed = False
        if receiver and self._early:
            now, then = results.get_format(), receiver.negotiated.reported
            same = (now.code, now.width, now.height) == (then.code, then.width, then.height)
            if same and now.sizeimage == then.sizeimage and least_buffers(results) <= receiver.queue.reserve:
                receiver.negotiated = self._agree()
                self._layout, self._confirmed = receiver.negotiated.layout, True
        self._changed, self._early = not self._confirmed, False

    def _nudge(self) -> bool:
        """Go on without the event or the last buffer that a quiet driver should have sent."""
        assert self._coded
        if self._receiver:
            # MediaTek and meson halt at a change, having returned every frame before it.
            halted = self._changed or (self._confirmed and bool(self._coded.queued))
            if halted:
                self._allocate_frames()
            return halted
        if not (size := self._frame_size()):
            return False
        # MFC announces no first header. MediaTek reads none of a second stream until it has buffers.
        if size != self._placeholder or (self._coded.queued and (self._told or self._layout)):
            self._allocate_frames()
        return self._receiver is not None

    def _pump(self, run: int, done: Callable[[], object], patience: float | None = None) -> Iterator[Frame]:
        try:
            yield from self._session.pump(self._step, run, done, patience, self._nudge)
        except FrameTimeoutError:
            if self._lacks_size:
                raise self._size_error() from None
            raise

    def _step(self) -> Frame | None:
        session = self._session
        assert self._coded
        session.progressed = bool(self._coded.reclaim())
        if any(event.kind == "source_change" for event in events.pending(session.node)):
            self._note_change()
        self._changed |= self._confirmed and session.last and not self._stopping
        # Frames up to the last buffer still have the old layout.
        if self._changed and (session.last or not self._receiver):
            self._allocate_frames()
            session.progressed = True
        elif session.last and not self._stopping:
            # An end marker within the stream.
            session.node.ioctl("DECODER_CMD", raw.v4l2_decoder_cmd(START))
            session.last = False
        buffer = self._receiver and session.take(self._receiver.queue)
        if not (self._receiver and buffer and self._receiver.accept(buffer)):
            return None
        self._confirmed &= session.last
        frame = self._receiver.frame(buffer)
        frame.sequence, frame.wall_time = self.stats.delivered - 1, None
        return frame

    def decode(self, packets: Any) -> Iterator[Frame]:
        """The frames of one whole stream: bytes, a binary file, or an iterable of chunks of any size.

        Codecs that have no byte stream (VP8, VP9, AV1) need one frame in each chunk.
        """
        return self._decode(self._session.begin(), bitstream.chunks_of(packets))

    def _decode(self, run: int, chunks: Iterator[Any]) -> Iterator[Frame]:
        takes_any = bool(self._session.entry.flags & raw.ImageFormatFlag.CONTINUOUS_BYTESTREAM)
        pieces = bitstream.pieces_of(chunks, self.codec, takes_any)
        coded, fed, needed = None, 0, not (self._reads_size or self._size)
        self._headers = {}
        for (data, timestamp), header in with_headers(pieces, self.codec, needed):
            size = self._size or (header.size if header else None)
            if coded and needed and self._told and size != self._told:
                # This driver would not notice the change.
                yield from self._drain(run, coded, fed)
                coded = None
            if header:
                self._headers[header.size] = header
            coded = coded or self._start(size)
            room = coded.lengths[0]
            if len(data) > room and not takes_any:
                if self._lacks_size:
                    raise self._size_error()
                raise LayoutError(
                    f"A coded frame of {len(data)} bytes does not fit the {room} of {self._session.node}."
                )
            for start in range(0, len(data), room):
                yield from self._feed(run, coded, data[start : start + room], timestamp)
            fed += len(data)
        if coded:
            yield from self._drain(run, coded, fed)

    def _feed(self, run: int, coded: BufferQueue, data: bytes, timestamp: float) -> Iterator[Frame]:
        yield from self._pump(run, coded.free.__len__)
        with self._session.using():
            coded.next_free()[0][: len(data)] = data
            coded.enqueue([len(data)], field=Field.NONE, timestamp=timestamp)
        yield from self._pump(run, lambda: True)

    def _await_header(self, run: int, coded: BufferQueue, fed: int) -> Iterator[Frame]:
        yield from self._pump(run, lambda: self._receiver or not coded.queued)
        with self._session.using():
            if self._receiver or self._nudge():
                return
        if self._lacks_size:
            raise self._size_error()
        raise DeviceError(
            f"{self._session.node} found no {self.codec} header in {fed} bytes. "
            "Is it a bare stream of that codec, from its start?",
            errno.EINVAL,
        )

    def _drain(self, run: int, coded: BufferQueue, fed: int) -> Iterator[Frame]:
        while not (self._stopping and self._session.last):
            # A driver may never end a drain whose last buffer holds no whole frame, so that goes first.
            # Others keep their last buffers until they are told to stop.
            yield from self._pump(run, lambda: self._receiver and not coded.queued, _PATIENCE)
            if not self._receiver:
                yield from self._await_header(run, coded, fed)
                continue
            if self._changed:
                yield from self._pump(run, lambda: not self._changed)
                continue
            with self._session.using():
                self._stopping = self._session.node.supports("DECODER_CMD", raw.v4l2_decoder_cmd(STOP))
            if not self._stopping:
                # JPEG decoders have no such command, and hold no frame back.
                yield from self._pump(run, lambda: not coded.queued)
                return
            yield from self._pump(run, lambda: self._session.last or not self._stopping)
