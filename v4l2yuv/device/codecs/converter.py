"""`Converter`: frames to frames, on a memory-to-memory scaler or format converter."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from v4l2yuv.decode.arrays import checked_order
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.codecs import converter_stream, crop_compose
from v4l2yuv.device.codecs.converter_stream import ConverterStream, InputDescription, ResultRequest
from v4l2yuv.device.codecs.crop_compose import Orientation
from v4l2yuv.device.codecs.m2m import M2mSession
from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.streams.stream import Stream
from v4l2yuv.device.streams.validation import PictureLike, is_bytes, size_of
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceBusyError, LayoutError, NegotiationError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log


class _Session(M2mSession):
    why_idle = (
        "It may be unable to scale by this ratio, or be set to wait for several frames. dmesg may say why."
    )
    job: ConverterStream | None = None

    def end_job(self) -> None:
        with self.lock:
            self.job = None
            self.release()


class _Controls(Controls):
    """A rotation changes the results' format, which some drivers refuse while they have buffers."""

    def __init__(self, node: Node, make_idle: Callable[[], None]) -> None:
        super().__init__(node)
        self._make_idle = make_idle

    def update(self, values: Mapping[str, Any] | None = None, **more: Any) -> None:
        try:
            super().update(values, **more)
        except DeviceBusyError:
            self._make_idle()
            super().update(values, **more)


def _given_format(port: Port, wanted: FormatLike) -> PixelFormat:
    format = negotiation.offered_format(port, wanted)
    if format not in [entry.format for entry in enumeration.formats(port)]:
        raise negotiation.refusal(port, format.name)
    return format


def _image_source(image: PictureLike, turn: Orientation) -> InputDescription:
    if is_bytes(image) or not (size := size_of(image)):
        raise LayoutError("Bytes do not say what picture they hold. Convert Frame(Layout(...), data).")
    has_alpha = getattr(image, "shape", ())[2:] == (4,) or getattr(image, "has_transparency_data", False)
    is_deep = getattr(image, "itemsize", 1) > 1
    return InputDescription(
        pixel_format("RGBA32" if has_alpha else "RGB48" if is_deep else "RGB24"), size, turn
    )


def _field(source: InputDescription, running: ConverterStream) -> int:
    """Only rows that stay where they are still belong to their fields."""
    is_still = running.given.layout.visible.size == source.size and source.turn[::2] == (0, 0)
    if source.field in BOTH_FIELDS and (running.deinterlaces or not is_still):
        return Field.NONE
    return interleaved_field(source.field) or Field.NONE


class Converter(Stream):
    """`format`, `size` and `colorimetry` are those of the results. Without one, they follow the pictures.

    Flip and rotate through `controls`. `buffers` is how many results may be kept before new ones are copied.
    """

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
        def suits(node: Node) -> bool:
            return format is None or bool(_given_format(Port(node), format))

        size = negotiation.FormatRequest(size=size, colorimetry=colorimetry).size
        self._session = session = _Session(device, "converter", suits, buffers, memory, timeout)
        super().__init__(session)
        self._layout: Layout | None = None
        self._controls: Controls | None = None
        self._warned: set[PixelFormat] = set()
        with session.closing_on_failure():
            given = None if format is None else _given_format(session.results, format)
            self._asked = ResultRequest(given, size, colorimetry)
            if size:
                crop_compose.require_size(session.results, given or session.results.get_format().format, size)
            if given and size:
                # Only the pictures can show that it will not work.
                with contextlib.suppress(NegotiationError):
                    self._layout = converter_stream.agree(
                        session, InputDescription(given, size), self._asked
                    )[1].layout

    @property
    def layout(self) -> Layout | None:
        """The geometry of the results now coming. Without `format` and `size`, None until the first."""
        return self._layout

    @property
    def controls(self) -> Controls:
        """The device's controls, as a mapping from their names. A change holds from the next picture on."""
        if self._controls is None:
            self._controls = _Controls(self._session.node, self._session.end_job)
        return self._controls

    def convert(self, frames: Iterable[PictureLike], *, order: str = "rgb") -> Iterator[Frame]:
        """A result for each frame, array or PIL image, in order. `order` is that of an array's channels.

        Each picture is taken only when the result of the one before has been.
        """
        is_one = isinstance(frames, Frame | str | bytes) or getattr(frames, "ndim", 4) < 4
        if is_one or not isinstance(frames, Iterable):
            raise UsageError("convert takes an iterable of frames; put a single one in a list.")
        checked_order(order)
        self._session.require_open()
        return self._convert(frames, order)

    def _convert(self, frames: Iterable[PictureLike], order: str) -> Iterator[Frame]:
        numbers = itertools.count()
        # Neither a picture nor a result is kept here, as it would hold a driver's buffer.
        for picture in frames:
            results = self._results(picture, order, next(numbers))
            del picture
            while results:
                yield results.pop(0)

    def _source(self, picture: PictureLike) -> InputDescription:
        turn = crop_compose.turn_of(self._session.node)
        if not isinstance(picture, Frame):
            return _image_source(picture, turn)
        layout = picture.layout
        own = picture.colorimetry if traits(layout.format).has_luma else None
        as_it_is = self._session.memory == "dmabuf" or not layout.planes
        strides = layout.bytesperline if as_it_is else ()
        return InputDescription(layout.format, layout.visible.size, turn, own, picture.field, strides)

    def _start(self, source: InputDescription) -> ConverterStream:
        session = self._session
        session.end_job()
        session.job = running = ConverterStream(session, source, self._asked)
        self._layout, taken = running.given.layout, running.taken.layout.format
        if taken != source.format and source.format not in self._warned:
            self._warned.add(source.format)
            log.info("%s is sent %s, made of %s in software.", session.node, taken, source.format)
            if taken.bits < source.format.bits:
                message = "%s is sent %s, which keeps only %d of these pictures' %d bits."
                log.warning(message, session.node, taken, taken.bits, source.format.bits)
        return running

    def _results(self, picture: PictureLike, order: str, count: int) -> list[Frame]:
        session = self._session
        with session.using():
            source = self._source(picture)
            # Out of the session's hands meanwhile: after any error, or Ctrl-C, a result may be on its way.
            running = session.job if session.job and session.job.source == source else self._start(source)
            session.job = None
            results = running.run(picture, order)
            session.job = running
        for frame in results:
            frame.field, frame.sequence = _field(source, running), count
            frame.timestamp = frame.wall_time = None
            if isinstance(picture, Frame):
                frame.timestamp, frame.wall_time, frame.damage = (
                    picture.timestamp,
                    picture.wall_time,
                    picture.damage,
                )
                frame.sequence = count if picture.sequence is None else picture.sequence
        return results


def results_per_picture(converter: Converter) -> int:
    """Of the pictures now coming."""
    running = converter._session.job
    return 2 if running and running.deinterlaces else 1
