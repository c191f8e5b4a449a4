"""`Decoder`: coded bytes to frames, on a stateful hardware codec."""

import dataclasses
import errno
from collections.abc import Iterator
from typing import Any

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs import bitstream
from v4l2yuv.device.codecs.codec import START, STOP, CodecSession, least_buffers
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import negotiate
from v4l2yuv.device.streams.receiver import Receiver
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.uapi import events, offers
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.errors import DeviceError, LayoutError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import anatomy
from v4l2yuv.formats.stated import DriverFormat
from v4l2yuv.formats.table import FormatLike

# Room for one coded frame. The stream's size is not known yet, so this allows for 4K.
_CODED_BYTES = 4 << 20
# How long the driver gets to do something by itself, where doing nothing is no fault.
_PATIENCE = 1.0


class Decoder(Stream):
    """`codec` is a name such as "h264", or a fourcc. `format` is that of the frames.

    The stream sets their size, and may change it. `size` is needed only by a driver that cannot read it
    from the stream. `buffers` is how many frames may be kept before new ones are copied.
    """

    _coded: BufferQueue | None = None
    _receiver: Receiver | None = None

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
        self._size = negotiate.Wish(size=size).size
        self._wish = negotiate.Wish(format, colorimetry=colorimetry)
        self._layout: Layout | None = None
        self._changed = self._stopping = False
        self._session = CodecSession(device, codec, True, buffers, memory, timeout)
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._announces = events.subscribe(self._session.node, "source_change")
            self._set_coded_format()
            # The header may narrow the list of formats, or widen it. But a misspelling shows now.
            if format is not None:
                negotiate.offered_format(self._session.results, format)

    @property
    def codec(self) -> str:
        """The coded format's fourcc."""
        return self._session.offer.format.fourcc

    @property
    def layout(self) -> Layout | None:
        """The geometry of the frames now coming. None until the stream's header has been read."""
        return self._layout

    def _set_coded_format(self) -> None:
        self._session.input.set_format(
            DriverFormat(self._session.offer.format.code, *self._size or (0, 0), (0,), (_CODED_BYTES,))
        )

    def _start(self) -> BufferQueue:
        with self._session.using():
            self._session.release()
            events.pending(self._session.node)
            self._set_coded_format()
            self._coded, self._receiver = self._session.hold(BufferQueue(self._session.input, 4)), None
            self._coded.start()
            self._session.last = self._stopping = False
            reads_size = self._announces and self._session.offer.flags & raw.ImageFormatFlag.DYN_RESOLUTION
            self._changed = not self._announces or bool(self._size and not reads_size)
            return self._coded

    def _allocate_frames(self) -> None:
        session = self._session
        if self._receiver:
            session.release(self._receiver.queue)
            self._receiver = None
        wish = self._wish
        if wish.format is None and not anatomy(session.results.get_format().format).planes:
            readable = [
                offer.format for offer in offers.formats(session.results) if anatomy(offer.format).planes
            ]
            wish = dataclasses.replace(wish, format=readable[0] if readable else None)
        agreement, least = negotiate.agree(session.results, wish), least_buffers(session.results)
        queue = BufferQueue(
            session.results, max(least, 2) + session.buffers, session.memory, agreement.reported.sizeimage
        )
        session.hold(queue)
        self._receiver, self._layout = Receiver(queue, agreement, self.stats, least), agreement.layout
        reported.require_room(session.node, agreement.layout, queue.lengths)
        queue.refill()
        queue.start()
        # Stopping the queue has also ended any drain.
        self._changed = session.last = self._stopping = False

    def _step(self) -> Frame | None:
        session = self._session
        assert self._coded
        session.progressed = bool(self._coded.reclaim())
        self._changed |= any(event.kind == "source_change" for event in events.pending(session.node))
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
        frame = self._receiver.frame(buffer)
        frame.sequence, frame.wall_time = self.stats.delivered - 1, None
        return frame

    def decode(self, packets: Any) -> Iterator[Frame]:
        """The frames of one whole stream: bytes, a binary file, or an iterable of chunks of any size.

        Codecs that have no byte stream (VP8, VP9, AV1) need one frame in each chunk.
        """
        return self._decode(self._session.begin(), bitstream.chunks_of(packets))

    def _decode(self, run: int, chunks: Iterator[Any]) -> Iterator[Frame]:
        session = self._session
        coded, fourcc, fed = self._start(), self.codec, 0
        room = coded.lengths[0]
        parses = session.offer.flags & raw.ImageFormatFlag.CONTINUOUS_BYTESTREAM
        for data, timestamp in (
            bitstream.as_stream(chunks, room) if parses else bitstream.as_frames(chunks, fourcc)
        ):
            if len(data) > room:
                raise LayoutError(
                    f"A coded frame of {len(data)} bytes does not fit the {room} of {session.node}."
                )
            yield from session.pump(self._step, run, coded.free.__len__)
            with session.using():
                coded.next_free()[0][: len(data)] = data
                coded.enqueue([len(data)], field=raw.Field.NONE, timestamp=timestamp)
            fed += len(data)
            yield from session.pump(self._step, run, lambda: True)
        if fed:
            yield from self._drain(run, coded, fed)

    def _drain(self, run: int, coded: BufferQueue, fed: int) -> Iterator[Frame]:
        while not (self._stopping and self._session.last):
            # A driver may never end a drain whose last buffer holds no whole frame, so that goes first.
            # Others keep their last buffers until they are told to stop.
            yield from self._session.pump(
                self._step, run, lambda: self._receiver and not coded.queued, _PATIENCE
            )
            if not self._receiver and coded.queued:
                yield from self._session.pump(self._step, run, lambda: self._receiver or not coded.queued)
            if not self._receiver:
                raise DeviceError(
                    f"{self._session.node} found no {self.codec} header in {fed} bytes. "
                    "Is it a bare stream of that codec, from its start?",
                    errno.EINVAL,
                )
            with self._session.using():
                self._stopping = self._session.node.supports("DECODER_CMD", raw.v4l2_decoder_cmd(STOP))
            if not self._stopping:
                # JPEG decoders have no such command, and hold no frame back.
                yield from self._session.pump(self._step, run, lambda: not coded.queued)
                return
            yield from self._session.pump(self._step, run, lambda: self._session.last or not self._stopping)
