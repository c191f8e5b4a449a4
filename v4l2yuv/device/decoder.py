"""`Decoder`: coded bytes to frames, on a stateful hardware codec."""

from __future__ import annotations

import dataclasses
import errno
from collections.abc import Iterator
from typing import Any

from linuxpy.video import raw

from .._errors import DeviceError, LayoutError
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout
from ..formats.table import FormatLike
from . import bitstream, events, negotiate, offers, reported
from .codec import START, STOP, Codec, least_buffers
from .discovery import DeviceLike
from .port import DriverFormat
from .queue import BufferQueue
from .receiver import Receiver

# Room for one coded frame. The stream's size is not known yet, so this allows for 4K.
_CODED_BYTES = 4 << 20
# How long the driver gets to do something by itself, where doing nothing is no fault.
_PATIENCE = 1.0


class Decoder(Codec[Frame]):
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
        super().__init__(device, codec, True, buffers, memory, timeout)
        with self._closing_on_failure():
            self._announces = events.subscribe(self._node, "source_change")
            self._set_coded_format()
            # The header may narrow the list of formats, or widen it. But a misspelling shows now.
            if format is not None:
                negotiate.offered_format(self._results, format)

    @property
    def layout(self) -> Layout | None:
        """The geometry of the frames now coming. None until the stream's header has been read."""
        return self._layout

    def _set_coded_format(self) -> None:
        self._input.set_format(
            DriverFormat(self._offer.format.code, *self._size or (0, 0), (0,), (_CODED_BYTES,))
        )

    def _start(self) -> BufferQueue:
        with self._lock:
            self._require_open()
            self._release()
            events.pending(self._node)
            self._set_coded_format()
            self._coded = BufferQueue(self._input, 4)
            self._coded.start()
            self._last = self._stopping = False
            reads_size = self._announces and self._offer.flags & raw.ImageFormatFlag.DYN_RESOLUTION
            self._changed = not self._announces or bool(self._size and not reads_size)
            return self._coded

    def _release(self) -> None:
        for queue in (self._coded, self._receiver and self._receiver.queue):
            if queue:
                queue.release()
        self._coded = self._receiver = None

    def _allocate_frames(self) -> None:
        if self._receiver:
            self._receiver.queue.release()
            self._receiver = None
        wish = self._wish
        if wish.format is None and not self._results.get_format().format._planes:
            readable = [offer.format for offer in offers.formats(self._results) if offer.format._planes]
            wish = dataclasses.replace(wish, format=readable[0] if readable else None)
        agreement, least = negotiate.agree(self._results, wish), least_buffers(self._results)
        queue = BufferQueue(
            self._results, max(least, 2) + self._buffers, self._memory, agreement.reported.sizeimage
        )
        self._receiver, self._layout = Receiver(queue, agreement, self.stats, least), agreement.layout
        reported.require_room(self._node, agreement.layout, queue.lengths)
        queue.refill()
        queue.start()
        # Stopping the queue has also ended any drain.
        self._changed = self._last = self._stopping = False

    def _step(self) -> Frame | None:
        assert self._coded
        self._progressed = bool(self._coded.reclaim())
        self._changed |= any(event.kind == "source_change" for event in events.pending(self._node))
        # Frames up to the last buffer still have the old layout.
        if self._changed and (self._last or not self._receiver):
            self._allocate_frames()
            self._progressed = True
        elif self._last and not self._stopping:
            # An end marker within the stream.
            self._node.ioctl("DECODER_CMD", raw.v4l2_decoder_cmd(START))
            self._last = False
        buffer = self._receiver and self._take(self._receiver.queue)
        if not (self._receiver and buffer and self._receiver.accept(buffer)):
            return None
        frame = self._receiver.frame(buffer)
        frame.sequence, frame.wall_time = self.stats.delivered - 1, None
        return frame

    def decode(self, packets: Any) -> Iterator[Frame]:
        """The frames of one whole stream: bytes, a binary file, or an iterable of chunks of any size.

        Codecs that have no byte stream (VP8, VP9, AV1) need one frame in each chunk.
        """
        return self._decode(self._begin(), bitstream.chunks_of(packets))

    def _decode(self, run: int, chunks: Iterator[Any]) -> Iterator[Frame]:
        coded, fourcc, fed = self._start(), self.codec, 0
        room = coded.lengths[0]
        parses = self._offer.flags & raw.ImageFormatFlag.CONTINUOUS_BYTESTREAM
        for data, timestamp in (
            bitstream.as_stream(chunks, room) if parses else bitstream.as_frames(chunks, fourcc)
        ):
            if len(data) > room:
                raise LayoutError(
                    f"A coded frame of {len(data)} bytes does not fit the {room} of {self._node}."
                )
            yield from self._pump(run, coded.free.__len__)
            with self._lock:
                self._require_open()
                coded.next_free()[0][: len(data)] = data
                coded.enqueue([len(data)], field=raw.Field.NONE, timestamp=timestamp)
            fed += len(data)
            yield from self._pump(run, lambda: True)
        if fed:
            yield from self._drain(run, coded, fed)

    def _drain(self, run: int, coded: BufferQueue, fed: int) -> Iterator[Frame]:
        while not (self._stopping and self._last):
            # A driver may never end a drain whose last buffer holds no whole frame, so that goes first.
            # Others keep their last buffers until they are told to stop.
            yield from self._pump(run, lambda: self._receiver and not coded.queued, _PATIENCE)
            if not self._receiver and coded.queued:
                yield from self._pump(run, lambda: self._receiver or not coded.queued)
            if not self._receiver:
                raise DeviceError(
                    f"{self._node} found no {self.codec} header in {fed} bytes. "
                    "Is it a bare stream of that codec, from its start?",
                    errno.EINVAL,
                )
            with self._lock:
                self._require_open()
                self._stopping = self._node.supports("DECODER_CMD", raw.v4l2_decoder_cmd(STOP))
            if not self._stopping:
                # JPEG decoders have no such command, and hold no frame back.
                yield from self._pump(run, lambda: not coded.queued)
                return
            yield from self._pump(run, lambda: self._last or not self._stopping)
