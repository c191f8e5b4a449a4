"""`Encoder`: frames to packets, on a stateful hardware codec."""

import dataclasses
import errno
from collections.abc import Iterable, Iterator

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs.codec import STOP, CodecSession, cropped
from v4l2yuv.device.codecs.header import colorimetry_of
from v4l2yuv.device.codecs.m2m import least_buffers
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.streams.output_queue import OutputQueue, request_for
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.streams.validation import PictureLike, checked_fit, size_of
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.errors import DeviceError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import MAX_BYTES, Layout, PerPlane
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

# A driver that adds less than this to a side is padding it.
_MOST_PADDING = 128
_LEAST_CODED_BYTES = 1 << 19


def _coded_bytes(fourcc: str, width: int, height: int) -> int:
    """Room for a packet as large as its raw picture. MediaTek and MFC allocate just what is asked, even 0."""
    pixels = round_up(width, 64) * round_up(height, 64)
    return max(pixels * 3 if fourcc in ("JPEG", "MJPG") else pixels * 3 // 2, _LEAST_CODED_BYTES)


class Packet(bytes):
    """A piece of a coded stream, usually one frame. `timestamp` is that of the frame that it came from."""

    timestamp: float = 0.0
    keyframe: bool = False


class Encoder(Stream):
    """`codec` is a name such as "h264", or a fourcc. `format` and `size` are those of the raw side.

    Without a `size`, the stream follows its frames, and starts afresh wherever their size changes.
    Set the bit rate and the like through `controls`.
    """

    _sender: OutputQueue | None = None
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
        self._request = negotiation.FormatRequest(format, size, fps, bytesperline, None, colorimetry)
        self._session = CodecSession(device, codec, False, buffers, memory, timeout)
        self._input = self._session.input
        super().__init__(self._session)
        with self._session.closing_on_failure():
            self._agree(self._request)

    @property
    def codec(self) -> str:
        """The coded format's fourcc."""
        return self._session.entry.format.fourcc

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes."""
        return self._negotiated.layout

    @property
    def colorimetry(self) -> Colorimetry:
        return self._negotiated.colorimetry

    def _agree(self, request: negotiation.FormatRequest) -> None:
        session = self._session
        session.release()
        current = self._input.get_format()
        size = request.size or (current.width, current.height)
        room = min(_coded_bytes(self.codec, *size), MAX_BYTES)
        session.results.set_format(DriverFormat(session.entry.format.code, *size, sizeimage=(room,)))
        agreed = negotiation.negotiate(self._input, request)
        if not (request.insists and request.colorimetry):
            usual = colorimetry_of(self.codec, agreed.layout.visible.size, agreed.reported)
            agreed = dataclasses.replace(agreed, colorimetry=usual)
        self._negotiated = agreed
        layout = agreed.layout
        if request.size and layout.planes and not self._input.selection(raw.SelectionTarget.CROP):
            padding = (layout.width - request.size[0], layout.height - request.size[1])
            if any(padding) and all(0 <= extra < _MOST_PADDING for extra in padding):
                log.warning("%s cannot crop, so its stream will include the padding.", session.node)
                self._negotiated = cropped(agreed, request.size)

    def _start(self, first: PictureLike) -> OutputQueue:
        with self._session.using():
            self._session.release()
            if better := request_for(first, self._request, self._negotiated):
                self._agree(dataclasses.replace(better, size=better.size or self.layout.visible.size))
            count = max(self._session.buffers, least_buffers(self._input))
            self._sender = OutputQueue(self._session, self._input, self._negotiated, count)
            self._packets = self._session.hold(BufferQueue(self._session.results, self._session.buffers))
            self._packets.refill()
            self._sender.start()
            self._packets.start()
            self._session.last = False
            return self._sender

    def _step(self) -> Packet | None:
        assert self._sender
        assert self._packets
        self._session.progressed = self._sender.reclaim()
        if not (buffer := self._session.take(self._packets)):
            return None
        packet = Packet(self._packets.payload(buffer)[0])
        self._packets.recycle(buffer)
        if buffer.flags & raw.BufferFlag.ERROR:
            raise DeviceError(
                f"{self._session.node} failed on a frame; its packet may not have fitted "
                f"{self._packets.lengths[0]} bytes. Try a lower bit rate or quality.",
                errno.EIO,
            )
        packet.timestamp, packet.keyframe = buffer.timestamp, bool(buffer.flags & raw.BufferFlag.KEYFRAME)
        return packet or None

    def encode(
        self, frames: Iterable[PictureLike], *, order: str = "rgb", fit: str | None = None
    ) -> Iterator[Packet]:
        """The packets of one whole stream. `frames`, `order` and `fit` are as for `Output.write`.

        With `fit`, the stream keeps one size: `size`, or else the first frame's.
        """
        if isinstance(frames, Frame):
            raise UsageError("encode takes an iterable of frames; put a single one in a list.")
        fit = checked_fit(fit)
        return self._encode(self._session.begin(), frames, order, fit)

    def _encode(
        self, run: int, frames: Iterable[PictureLike], order: str, fit: str | None
    ) -> Iterator[Packet]:
        sender, follows = None, self._request.size is None and fit is None
        for index, picture in enumerate(frames):
            if sender and follows and size_of(picture) not in (None, self.layout.visible.size):
                yield from self._drain(run)
                sender = None
            sender = sender or self._start(picture)
            yield from self._session.pump(self._step, run, sender.queue.free.__len__)
            timestamp = getattr(picture, "timestamp", None)
            with self._session.using():
                when = index / (self._request.fps or 30) if timestamp is None else timestamp
                sender.send(picture, sender.prepare(picture, order, fit), when)
            # Keeping it would hold a camera's buffer while the next frame is awaited.
            del picture
            yield from self._session.pump(self._step, run, lambda: True)
        if sender:
            yield from self._drain(run)

    def _drain(self, run: int) -> Iterator[Packet]:
        session = self._session
        with session.using():
            stopping = session.node.supports("ENCODER_CMD", raw.v4l2_encoder_cmd(STOP))
        if stopping:
            yield from session.pump(self._step, run, lambda: session.last)
        else:
            # JPEG encoders have no such command, and hold no frame back.
            yield from session.pump(self._step, run, lambda: self._sender and not self._sender.queue.queued)
