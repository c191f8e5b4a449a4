"""`Converter`: frames to frames, on a memory-to-memory scaler or format converter."""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterable, Iterator, Mapping

from v4l2yuv.decode.arrays import checked_order
from v4l2yuv.decode.frame import Frame, metadata_of, set_metadata
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.device.codecs import crop_compose
from v4l2yuv.device.codecs.converter_stream import ConverterStream, InputDescription
from v4l2yuv.device.codecs.m2m import M2mDevice
from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.streams.negotiation import FormatRequest, listed_format
from v4l2yuv.device.streams.stream import Stream, StreamOptions
from v4l2yuv.device.streams.validation import InputPicture, bytes_of, size_of
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceBusyError, LayoutError, NegotiationError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log


class _ConverterControls(Controls):
    """Controls that stop the stream if they must: some drivers refuse a rotation while they have buffers."""

    def __init__(self, m2m: M2mDevice, turn: contextlib.AbstractContextManager[object]) -> None:
        super().__init__(m2m.node)
        self._guard, self._turn = m2m.guard, turn

    def update(self, values: Mapping[str, object] | None = None, **more: object) -> None:
        try:
            super().update(values, **more)
        except DeviceBusyError:
            with self._turn:
                self._guard.call(self._guard.handle.stop)
                super().update(values, **more)


class Converter(Stream):
    """A memory-to-memory scaler or format converter. Flip and rotate through `controls`.

    `device` is as for `Capture`, and with None the first that has the format. `format`, `size` and
    `colorimetry` are those of the results; without one, they follow the pictures. `buffers` is how many
    results may be kept before new ones are copied. `timeout` is how many seconds a call waits while the
    device gives no result. Threads that share it take turns, picture by picture.

    Raises `NegotiationError` if the device lacks the format or the size, or another `DeviceError`.
    """

    _stream: ConverterStream | None = None
    _layout: Layout | None = None
    _controls: Controls | None = None

    def __init__(
        self,
        device: DeviceLike = None,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        colorimetry: Colorimetry | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
    ) -> None:
        self._request = FormatRequest(format, size, colorimetry=colorimetry)
        size = self._request.size

        def suits(node: Node) -> object:
            return format is None or listed_format(Port(node), format)

        self._m2m = m2m = M2mDevice(device, "converter", suits, StreamOptions(buffers, memory, timeout))
        super().__init__(m2m.guard, m2m.stats)
        self._turn = threading.RLock()
        self._warned: set[PixelFormat] = set()
        with m2m.guard.closing_on_failure():
            self._request.format = wanted = None if format is None else listed_format(m2m.capture, format)
            if size:
                crop_compose.require_size(m2m.capture, wanted or m2m.capture.get_format().format, size)
            if wanted and size:
                # Only the pictures can show that it will not work.
                with contextlib.suppress(NegotiationError):
                    stream = ConverterStream(m2m, InputDescription(wanted, size), self._request)
                    self._layout = stream.results.layout

    @property
    def layout(self) -> Layout | None:
        """The geometry of the results now coming. Without `format` and `size`, None until the first."""
        return self._layout

    @property
    def controls(self) -> Controls:
        """The device's controls, as a mapping from their names. A change holds from the next picture on."""
        self._controls = self._controls or _ConverterControls(self._m2m, self._turn)
        return self._controls

    def convert(self, frames: Iterable[object], *, order: str = "rgb") -> Iterator[Frame]:
        """Yield a result for each frame, array or PIL image, in order.

        `order` is that of an array's channels.

        Each picture is taken only when the result of the one before has been. Raises `NegotiationError` for
        one that the device cannot convert, `FrameTimeoutError` if it does nothing, and `DeviceError` if it
        fails.
        """
        is_one = isinstance(frames, Frame | str | bytes) or getattr(frames, "ndim", 4) < 4
        if is_one or not isinstance(frames, Iterable):
            raise UsageError("convert takes an iterable of frames; put a single one in a list.")
        checked_order(order)
        self._m2m.guard.require_open()
        return self._convert(frames, order)

    def _convert(self, frames: Iterable[object], order: str) -> Iterator[Frame]:
        indices = itertools.count()
        # Neither a picture nor a result is kept here, as it would hold a driver's buffer.
        for picture in frames:
            results = self._convert_one(InputPicture(picture, order), next(indices))
            del picture
            while results:
                yield results.pop(0)

    def _describe(self, picture: object) -> InputDescription:
        """Describe a picture, with the device's present orientation."""
        orientation, size = crop_compose.orientation_of(self._m2m.node), size_of(picture)
        if not size or bytes_of(picture) is not None:
            raise LayoutError("Bytes do not say what picture they hold. Convert Frame(Layout(...), data).")
        if isinstance(picture, Frame):
            layout = picture.layout
            colorimetry = picture.colorimetry if traits(layout.format).has_luma else None
            strides = layout.bytesperline if self._m2m.options.memory == "dmabuf" or not layout.planes else ()
            return InputDescription(layout.format, size, orientation, colorimetry, picture.field, strides)
        name = "RGB48" if getattr(picture, "itemsize", 1) > 1 else "RGB24"
        if getattr(picture, "shape", ())[2:] == (4,) or getattr(picture, "has_transparency_data", False):
            name = "RGBA32"
        return InputDescription(pixel_format(name), size, orientation)

    def _stream_for(self, picture: object) -> ConverterStream:
        """Return the running stream if it suits the picture, or else start another."""
        source, node = self._describe(picture), self._m2m.node
        # It is forgotten until the results are in: after any error, or Ctrl-C, one may still be on its way.
        stream, self._stream = self._stream, None
        if stream and stream.source == source and self._m2m.handle.state is State.STREAMING:
            return stream
        stream = ConverterStream(self._m2m, source, self._request)
        stream.start()
        self._layout, sent = stream.results.layout, stream.input.layout.format
        if sent != source.format and source.format not in self._warned:
            self._warned.add(source.format)
            log.info("%s is sent %s, made of %s in software.", node, sent, source.format)
            if sent.bits < source.format.bits:
                message = "%s is sent %s, which keeps only %d of these pictures' %d bits."
                log.warning(message, node, sent, sent.bits, source.format.bits)
        return stream

    def _take_turn(self) -> float:
        """Acquire `_turn`, and return the seconds of that wait if the device gave no result during it."""
        timeout = min(self._m2m.options.deadline().timeout, threading.TIMEOUT_MAX)
        while True:
            delivered, began = self.stats.delivered, time.monotonic()
            if self._turn.acquire(timeout=timeout):
                return time.monotonic() - began if self.stats.delivered == delivered else 0
            if self.stats.delivered == delivered:
                raise self._m2m.timeout_error()

    def _convert_one(self, given: InputPicture, index: int) -> list[Frame]:
        """Convert one picture, and give its results the picture's metadata."""
        self._m2m.guard.require_open()
        try:
            idle = self._take_turn()
            stream = self._m2m.guard.call(lambda: self._stream_for(given.picture))
            results = stream.convert(given, idle)
            self._stream = stream
        finally:
            # The lock is not ours if its wait timed out, or if Ctrl-C ended that.
            with contextlib.suppress(RuntimeError):
                self._turn.release()
        old = metadata_of(given.picture) if isinstance(given.picture, Frame) else FrameMetadata()
        sequence = index if old.sequence is None else old.sequence
        metadata = FrameMetadata(sequence, old.timestamp, old.wall_time, int(stream.field), old.damage)
        for frame in results:
            set_metadata(frame, metadata)
        return results


def results_per_picture(converter: Converter) -> int:
    """Return how many results each of the current pictures gives: two from a deinterlacer."""
    return converter._stream.result_count if converter._stream else 1
