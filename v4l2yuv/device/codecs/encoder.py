"""`Encoder`: frames to packets, on a stateful hardware codec."""

import errno
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs.codec import CMD_STOP, CodecDevice, cropped, is_padded
from v4l2yuv.device.codecs.header import colorimetry_of
from v4l2yuv.device.codecs.m2m import min_buffers
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.streams.negotiation import FormatRequest, negotiate
from v4l2yuv.device.streams.output_queue import OutputQueue, request_for
from v4l2yuv.device.streams.stream import Stream, StreamOptions
from v4l2yuv.device.streams.validation import InputPicture, checked_fit, size_of
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.errors import DeviceError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import MAX_BYTES, Layout, PerPlane
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log

# A driver that adds less than this to a side is padding it.
_MOST_PADDING = 128
_LEAST_CODED_BYTES = 1 << 19


def _coded_bytes(fourcc: str, width: int, height: int) -> int:
    """Return room for a packet as large as its raw picture.

    MediaTek and MFC allocate just what is asked, even 0.
    """
    pixels = round_up(width, 64) * round_up(height, 64)
    raw_bytes = pixels * 3 if fourcc in ("JPEG", "MJPG") else pixels * 3 // 2
    return min(max(raw_bytes, _LEAST_CODED_BYTES), MAX_BYTES)


class Packet(bytes):
    """A piece of a coded stream, usually one frame.

    `timestamp` is that of the frame that it came from, and `keyframe` says whether the driver flagged it as
    one.
    """

    timestamp: float = 0.0
    keyframe: bool = False


class Encoder(Stream):
    """A stateful hardware encoder. Set the bit rate and the like through `controls`.

    `device` is as for `Capture`, and with None the first that has the codec. `codec` is a name such as
    "h264", or a fourcc. `format`, `size`, `bytesperline` and `colorimetry` are those of the raw side, and the
    other arguments are as for `Output`. Without a `size`, the stream follows its frames, and starts afresh
    wherever their size changes.

    Raises `NegotiationError` if the device lacks the codec or the format, or another `DeviceError`.
    """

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
        self._request = FormatRequest(format, size, fps, bytesperline, None, colorimetry)
        self._m2m = CodecDevice(device, codec, StreamOptions(buffers, memory, timeout), decoding=False)
        super().__init__(self._m2m.guard, self._m2m.stats)
        with self._m2m.guard.closing_on_failure():
            self._configure(self._request)

    @property
    def codec(self) -> str:
        """The coded format's fourcc."""
        return self._m2m.coded.format.fourcc

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really takes."""
        return self._negotiated.layout

    @property
    def colorimetry(self) -> Colorimetry:
        """The matrix and range that pictures are converted to."""
        return self._negotiated.colorimetry

    def _configure(self, request: FormatRequest) -> None:
        """Set the coded format, and then negotiate the raw one."""
        m2m = self._m2m
        current = m2m.output.get_format()
        size = request.size or (current.width, current.height)
        m2m.set_coded_format(size, _coded_bytes(self.codec, *size))
        negotiated = negotiate(m2m.output, request)
        layout = negotiated.layout
        if request.is_colorimetry_hint or not request.colorimetry:
            usual = colorimetry_of(self.codec, layout.visible.size, negotiated.reported)
            negotiated = replace(negotiated, colorimetry=usual)
        if request.size and layout.planes and not m2m.output.selection(raw.SelectionTarget.CROP):
            stored = layout.width, layout.height
            if stored != size and is_padded(size, stored, _MOST_PADDING):
                log.warning("%s cannot crop, so its stream will include the padding.", m2m.node)
                negotiated = cropped(negotiated, size)
        self._negotiated = negotiated
        m2m.handle.enter(State.CONFIGURED)

    def _start(self, first: object) -> None:
        """Start both queues afresh, in the format that suits the first picture."""
        m2m, options = self._m2m, self._m2m.options
        m2m.handle.stop()
        if better := request_for(first, self._request, self._negotiated):
            self._configure(replace(better, size=better.size or self.layout.visible.size))
        count = max(options.buffers, min_buffers(m2m.output))
        pictures = OutputQueue(m2m.output, count, options.memory, self._negotiated, self.stats)
        self._pictures = m2m.handle.add(pictures)
        self._packets = m2m.handle.add(BufferQueue(m2m.capture, options.buffers, "mmap"))
        m2m.handle.start(self._pictures, self._packets)
        m2m.saw_last = False

    def _send(self, given: InputPicture, index: int) -> None:
        timestamp = getattr(given.picture, "timestamp", None)
        when = index / (self._request.fps or 30) if timestamp is None else timestamp
        self._pictures.send(self._pictures.prepare(given), when)

    def _step(self) -> Packet | None:
        """Take back the pictures that are encoded, and return a packet if one is ready."""
        self._m2m.progressed = bool(self._pictures.reclaim())
        if not (buffer := self._m2m.dequeue(self._packets)):
            return None
        packet = Packet(self._packets.payload(buffer)[0])
        self._packets.recycle(buffer)
        if buffer.has_error:
            why = f"its packet may not have fitted {self._packets.lengths[0]} bytes"
            message = f"{self._m2m.node} failed on a frame; {why}. Try a lower bit rate or quality."
            raise DeviceError(message, errno.EIO)
        packet.timestamp, packet.keyframe = buffer.timestamp, bool(buffer.flags & raw.BufferFlag.KEYFRAME)
        return packet or None

    def encode(
        self, frames: Iterable[object], *, order: str = "rgb", fit: str | None = None
    ) -> Iterator[Packet]:
        """Encode one whole stream, and yield its packets as they come. It ends with a drain that loses none.

        `frames` yields what `Output.write` takes, and `order` and `fit` are as there. With `fit`, the stream
        keeps one size: `size`, or else the first frame's. Raises `LayoutError` for a picture that does not
        suit, `FrameTimeoutError` if the driver does nothing, and `DeviceError` if it fails.
        """
        if isinstance(frames, Frame):
            raise UsageError("encode takes an iterable of frames; put a single one in a list.")
        fit = checked_fit(fit)
        return self._encode(self._m2m.begin_stream(), frames, order, fit)

    def _encode(self, number: int, frames: Iterable[object], order: str, fit: str | None) -> Iterator[Packet]:
        """Send the pictures, restarting wherever their size changes, and drain the stream."""
        follows_size = self._request.size is None and fit is None
        index = -1
        for index, picture in enumerate(frames):
            is_resized = index and follows_size and size_of(picture) not in (None, self.layout.visible.size)
            if is_resized:
                yield from self._drain(number)
            if is_resized or index == 0:
                self._m2m.call(number, partial(self._start, picture))
            yield from self._pump(number, lambda: self._pictures.free)
            self._m2m.call(number, partial(self._send, InputPicture(picture, order, fit), index))
            # Keeping it would hold a camera's buffer while the next frame is awaited.
            del picture
            yield from self._pump(number, lambda: True)
        if index >= 0:
            yield from self._drain(number)

    def _pump(self, number: int, is_done: Callable[[], object]) -> Iterator[Packet]:
        return self._m2m.pump(number, self._step, is_done)

    def _drain(self, number: int) -> Iterator[Packet]:
        """Tell the driver to stop, and return the packets that it still has."""
        m2m = self._m2m
        if m2m.call(number, lambda: m2m.node.supports("ENCODER_CMD", raw.v4l2_encoder_cmd(CMD_STOP))):
            return self._pump(number, lambda: m2m.saw_last)
        # JPEG encoders have no such command, and hold no frame back.
        return self._pump(number, lambda: not self._pictures.queued)
