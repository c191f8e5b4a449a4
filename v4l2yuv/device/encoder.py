"""`Encoder`: frames to packets, on a stateful hardware codec."""

from __future__ import annotations

import dataclasses
import errno
from collections.abc import Iterable, Iterator

from linuxpy.video import raw

from .._errors import DeviceError, UsageError
from .._log import log
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout, PerPlane
from ..formats.table import FormatLike
from . import negotiate
from .codec import STOP, Codec, least_buffers
from .discovery import DeviceLike
from .port import DriverFormat
from .queue import BufferQueue
from .sender import Picture, Sender, size_of, wish_for

# A driver that adds less than this to a side is padding it.
_MOST_PADDING = 128


class Packet(bytes):
    """A piece of a coded stream, usually one frame. `timestamp` is that of the frame that it came from."""

    timestamp: float = 0.0
    keyframe: bool = False


class Encoder(Codec[Packet]):
    """`codec` is a name such as "h264", or a fourcc. `format` and `size` are those of the raw side.

    Without a `size`, the stream follows its frames, and starts afresh wherever their size changes.
    Set the bit rate and the like through `controls`.
    """

    _sender: Sender | None = None
    _packets: BufferQueue | None = None

    def __init__(
        self,
        device: DeviceLike,
        codec: str,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        fps: float | None = None,
        bytesperline: PerPlane | None = None,
        colorimetry: Colorimetry | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
    ) -> None:
        self._wish = negotiate.Wish(format, size, fps, bytesperline, None, colorimetry)
        super().__init__(device, codec, False, buffers, memory, timeout)
        with self._closing_on_failure():
            self._agree(self._wish)

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes."""
        return self._agreement.layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._agreement.colorimetry

    def _agree(self, wish: negotiate.Wish) -> None:
        self._release()
        current = self._input.get_format()
        self._results.set_format(
            DriverFormat(self._offer.format.code, *wish.size or (current.width, current.height))
        )
        self._agreement = agreed = negotiate.agree(self._input, wish)
        layout = agreed.layout
        if wish.size and layout.planes and not self._input.selection(raw.SelectionTarget.CROP):
            padding = (layout.width - wish.size[0], layout.height - wish.size[1])
            if any(padding) and all(0 <= extra < _MOST_PADDING for extra in padding):
                log.warning("%s cannot crop, so its stream will include the padding.", self._node)
                arguments = layout._arguments() | {"visible": (0, 0, *wish.size)}
                layout = Layout(layout.format, layout.width, layout.height, **arguments)
                self._agreement = dataclasses.replace(agreed, layout=layout)

    def _start(self, first: Picture) -> Sender:
        with self._lock:
            self._require_open()
            self._release()
            if better := wish_for(first, self._wish, self._agreement):
                self._agree(dataclasses.replace(better, size=better.size or self.layout.visible[2:]))
            count = max(self._buffers, least_buffers(self._input))
            self._sender = Sender(self._input, self._agreement, self.stats, count, self._memory)
            self._packets = BufferQueue(self._results, self._buffers)
            self._packets.refill()
            self._sender.start()
            self._packets.start()
            self._last = False
            return self._sender

    def _release(self) -> None:
        for side in (self._sender, self._packets):
            if side:
                side.release()
        self._sender = self._packets = None

    def _step(self) -> Packet | None:
        assert self._sender
        assert self._packets
        self._progressed = self._sender.reclaim()
        if not (buffer := self._take(self._packets)):
            return None
        packet = Packet(self._packets.payload(buffer)[0])
        self._packets.recycle(buffer)
        if buffer.flags & raw.BufferFlag.ERROR:
            raise DeviceError(
                f"{self._node} failed on a frame; its packet may not have fitted {self._packets.lengths[0]} "
                "bytes. Try a lower bit rate or quality.",
                errno.EIO,
            )
        packet.timestamp, packet.keyframe = buffer.timestamp, bool(buffer.flags & raw.BufferFlag.KEYFRAME)
        return packet or None

    def encode(self, frames: Iterable[Picture], *, order: str = "rgb") -> Iterator[Packet]:
        """The packets of one whole stream. `frames` are what `Output.write` takes."""
        if isinstance(frames, Frame):
            raise UsageError("encode takes an iterable of frames; put a single one in a list.")
        return self._encode(self._begin(), frames, order)

    def _encode(self, run: int, frames: Iterable[Picture], order: str) -> Iterator[Packet]:
        sender = None
        for index, picture in enumerate(frames):
            if sender and self._wish.size is None and size_of(picture) not in (None, self.layout.visible[2:]):
                yield from self._drain(run)
                sender = None
            sender = sender or self._start(picture)
            yield from self._pump(run, sender.queue.free.__len__)
            timestamp = getattr(picture, "timestamp", None)
            with self._lock:
                self._require_open()
                when = index / (self._wish.fps or 30) if timestamp is None else timestamp
                sender.send(picture, sender.prepare(picture, order), when)
            # Keeping it would hold a camera's buffer while the next frame is awaited.
            del picture
            yield from self._pump(run, lambda: True)
        if sender:
            yield from self._drain(run)

    def _drain(self, run: int) -> Iterator[Packet]:
        with self._lock:
            self._require_open()
            stopping = self._node.supports("ENCODER_CMD", raw.v4l2_encoder_cmd(STOP))
        if stopping:
            yield from self._pump(run, lambda: self._last)
        else:
            # JPEG encoders have no such command, and hold no frame back.
            yield from self._pump(run, lambda: self._sender and not self._sender.queue.queued)
