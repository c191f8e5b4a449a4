"""`Frame`: one picture, as a layout, its bytes, its colorimetry and its metadata."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from v4l2yuv.decode.arrays import Array, Buffers, empty_buffers
from v4l2yuv.decode.conversion import samples, writing
from v4l2yuv.decode.conversion.images import to_array
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.reformatting import croppable, reformatting
from v4l2yuv.decode.conversion.requests import ImageRequest, TensorRequest, normalisation
from v4l2yuv.decode.metadata import DriverBuffer, FrameMetadata
from v4l2yuv.decode.picture import Picture, checked_image, checked_layout, memory_planes
from v4l2yuv.decode.pipeline.geometry import checked_geometry
from v4l2yuv.errors import Error, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import (
    Layout,
    Rectangle,
    cache_key,
    checked_size,
    cropped,
    raw_layout,
    was_undecodable,
)
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.formats.table import FormatLike, format_of_code

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

_LARGEST_IN_A_NOTEBOOK = 1280


class SharedPlane(NamedTuple):
    """One memory plane of `Frame.export`: a DMA-BUF descriptor, and where the data lies in it."""

    fd: int
    offset: int
    size: int


_Value = TypeVar("_Value")
_NO_METADATA = FrameMetadata()
_PUBLIC_METADATA = tuple(name for name in FrameMetadata._fields if name != "chroma_siting")


class _MetadataField(Generic[_Value]):
    """An attribute of `Frame` that reads and replaces the field of that name in its `FrameMetadata`."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, frame: Frame | None, owner: type) -> _Value | None:
        if frame is None:
            return self  # type: ignore[return-value]
        value = getattr(frame._metadata, self._name)
        # Users get the kernel's plain number, whose text and pickle name nothing of ours.
        return cast(_Value, int(value) if isinstance(value, Field) else value)

    def __set__(self, frame: Frame, value: _Value | None) -> None:
        frame._metadata = frame._metadata._replace(**{self._name: value})  # type: ignore[arg-type]


class Frame:
    """One picture in any pixel format, with methods that convert it to arrays or to other formats.

    Cameras and recordings give frames, and `Frame(layout, buffers)` makes one of your own bytes. Nothing is
    copied: the frame reads the buffers that it is given.

    Args:
        layout: The format, size and strides.
        buffers: One bytes-like object for each memory plane, or a single one with all of them back to back.
            Surplus bytes are ignored, and too few raise `LayoutError`.
        colorimetry: The matrix and range of the codes. By default it is BT.601, in limited range for YUV.

    Those three are attributes too. `sequence`, `timestamp`, `wall_time`, `field`, `damage` and `pixel_aspect`
    are None unless a device or a file gave them.
    """

    # `__dict__` holds the attributes that a user adds, and nothing else.
    __slots__ = (
        "__dict__", "__weakref__", "_driver_buffer", "_metadata", "_payload", "buffers", "colorimetry",
        "layout",
    )  # fmt: skip

    layout: Layout
    buffers: tuple[memoryview, ...]
    colorimetry: Colorimetry
    _metadata: FrameMetadata
    # Each memory plane as a device or file gave it, surplus included. Such a frame was examined for damage.
    _payload: tuple[memoryview, ...]
    _driver_buffer: DriverBuffer | None

    sequence = _MetadataField[int]("The driver's frame counter, or the frame's number in its file.")
    timestamp = _MetadataField[float]("When the frame was taken, in seconds on the driver's clock.")
    wall_time = _MetadataField[float]("`timestamp` on the clock of `time.time()`.")
    field = _MetadataField[int]("The field order, as a number of the kernel's enum v4l2_field.")
    damage = _MetadataField[str]("What is wrong with a frame from a file or from `keep_damaged`, or None.")
    pixel_aspect = _MetadataField[tuple[int, int]]("A pixel's (width, height), where a file gives it.")

    def __init__(self, layout: Layout, buffers: object, colorimetry: Colorimetry | None = None) -> None:
        self.layout = checked_layout(layout)
        self.buffers = memory_planes(layout, buffers)
        self.colorimetry = checked(colorimetry, layout.format)
        self._metadata = _NO_METADATA
        self._payload = ()
        self._driver_buffer = None

    @classmethod
    def _of(cls, picture: Picture) -> Frame:
        return cls(picture.layout, picture.buffers, picture.colorimetry)

    @classmethod
    def from_yuv(
        cls,
        layout: Layout,
        y: ArrayLike,
        cb: ArrayLike,
        cr: ArrayLike,
        colorimetry: Colorimetry | None = None,
    ) -> Frame:
        """Make a frame of Y, Cb and Cr samples, which have the shapes and depth that `yuv()` returns.

        Padding is zero. A wrong shape, or a code beyond the depth, raises `LayoutError`.
        """
        return cls._of(writing.write_yuv(writing.allocate(layout, colorimetry), (y, cb, cr)))

    @classmethod
    def from_rgb(
        cls, layout: Layout, image: ArrayLike, colorimetry: Colorimetry | None = None, *, order: str = "rgb"
    ) -> Frame:
        """Make a frame by converting an RGB image to the layout's format.

        The image has shape (height, width, 3 or 4), and is uint8, uint16, or float from 0 to 1. `order` is as
        for `rgb()`. Each chroma sample is the mean of its pixels, and padding is zero.
        """
        target = writing.allocate(layout, colorimetry)
        return cls._of(writing.write_image(target, checked_image(layout, image), order))

    @classmethod
    def from_raw(cls, layout: Layout, codes: ArrayLike, colorimetry: Colorimetry | None = None) -> Frame:
        """Make a Bayer, grey or depth frame of codes in the form that `raw()` returns. Padding is zero."""
        return cls._of(writing.write_codes(writing.allocate(layout, colorimetry), codes))

    @classmethod
    def from_v4l2py(cls, frame: Any, colorimetry: Colorimetry | None = None) -> Frame:
        """Wrap a v4l2py or linuxpy frame without a copy. Those lack a colorimetry, so give the driver's."""
        return _from_v4l2py(frame, colorimetry)

    def yuv(self) -> tuple[Array, Array, Array]:
        """Return the (y, cb, cr) samples of the visible area, as read-only arrays at their own resolutions.

        Codes are as stored, and right-aligned: uint8 for up to 8 bits, and else uint16. The arrays are views
        of the buffers wherever the layout allows. RGB, Bayer and JPEG frames are converted to 4:4:4 first.
        """
        return samples.to_yuv(picture_of(self))

    def raw(self) -> Array:
        """Return the codes of a Bayer, grey or depth frame, as a read-only (height, width) array.

        They are as stored, and right-aligned: uint8 for up to 8 bits, and else uint16. The array is a view of
        the buffer wherever the layout allows. A stereo frame gives (height, width, 2), left and right. Any
        other format raises `LayoutError`.
        """
        return samples.to_codes(picture_of(self))

    def rgb(
        self,
        order: str = "rgb",
        *,
        dtype: DTypeLike = np.uint8,
        chroma: str = "nearest",
        out: Array | None = None,
        threads: int = 1,
        size: tuple[int, int] | None = None,
        fit: str = "stretch",
        filter: str = "area",
        rotate: int = 0,
        mirror: bool = False,
    ) -> Array:
        """Convert the visible area to an RGB image of shape (height, width, channels).

        It uses the frame's colorimetry. A Bayer frame is only interpolated; `develop()` makes it look right.

        Args:
            order: "rgb", "bgr", "rgba" or "bgra".
            dtype: uint8, uint16 (0 to 65535) or float32 (0 to 1).
            chroma: "nearest" repeats each chroma sample, and "linear" interpolates between their centres.
            out: An array of the result's shape and dtype, which is filled and returned.
            threads: How many threads share the rows.
            size: The result's (width, height). By default it is that of the turned picture.
            fit: "stretch" fills the result. "contain" centres the picture on black, and "cover" centres it
                and cuts off the rest.
            filter: "area" averages, and is best for shrinking. The others are "linear" and "nearest".
            rotate: 0, 90, 180 or 270 degrees clockwise.
            mirror: Whether to flip left and right, after turning.

        Raises:
            UsageError: An argument is wrong.
            LayoutError: The size is wrong, the format cannot be decoded, or a JPEG is corrupt.
        """
        size = None if size is None else checked_size(size)
        request = ImageRequest(size, order, dtype, fit, filter, rotate, mirror, chroma)
        return to_array(picture_of(self), request, out, threads)

    def develop(
        self,
        *,
        black: float | None = None,
        gains: Sequence[float] | None = None,
        gamma: float | None = None,
        dtype: DTypeLike = np.uint8,
    ) -> Array:
        """Turn a Bayer frame into an RGB image to look at, of shape (height, width, 3).

        Args:
            black: The black level, as a code. None estimates it from the picture.
            gains: The white balance as (red, green, blue) or (red, blue). None estimates it.
            gamma: Linear light is raised to 1 / gamma. None applies sRGB's curve.
            dtype: As for `rgb()`.
        """
        from v4l2yuv.decode.conversion.developing import develop

        return develop(picture_of(self), black, gains, gamma, dtype)

    def gray(
        self,
        *,
        dtype: DTypeLike = np.uint8,
        out: Array | None = None,
        threads: int = 1,
        size: tuple[int, int] | None = None,
        fit: str = "stretch",
        filter: str = "area",
        rotate: int = 0,
        mirror: bool = False,
    ) -> Array:
        """Convert the visible area to a grey image of shape (height, width).

        It is luma in full range, so black is 0 whatever the frame's range. The arguments are as for `rgb()`.
        """
        size = None if size is None else checked_size(size)
        request = ImageRequest(size, "", dtype, fit, filter, rotate, mirror, is_grey=True)
        return to_array(picture_of(self), request, out, threads)

    def tensor(
        self,
        size: tuple[int, int],
        *,
        order: str = "rgb",
        fit: str = "contain",
        pad: ArrayLike = 114,
        mean: ArrayLike = 0,
        std: ArrayLike = 1,
        filter: str = "linear",
        dtype: DTypeLike = np.float32,
        out: Array | None = None,
        rotate: int = 0,
        mirror: bool = False,
        axes: str = "chw",
        align: str = "center",
        threads: int = 1,
    ) -> Array:
        """Convert the visible area to a model's input: a contiguous array of shape (3, height, width).

        Scaling, colour conversion and normalisation happen in one pass. Each element is (value - mean) / std,
        where values run from 0 to 1. Those of an 8-bit frame are 8-bit RGB codes over 255, as if it had gone
        through `rgb()`. `map_boxes()` takes a model's detections back to the frame.

        Args:
            size: The tensor's (width, height).
            order: "rgb", "bgr", or "gray" for one channel with the values of `gray()`.
            fit: "contain" puts the picture between margins (a letterbox). "cover" cuts off what does not
                fit, and "stretch" fills the tensor.
            pad: The value of the margins, from 0 to 255. It is normalised like the picture.
            mean, std: These and `pad` are each a number, or three in the tensor's `order`.
            filter: "linear", "area" or "nearest".
            dtype: float32 or float16. int8 rounds and clips each element, for a quantised model. uint8
                gives plain values from 0 to 255, and takes no mean or std.
            out: An array to fill and return, such as one place in a batch.
            rotate, mirror, threads: As for `rgb()`.
            axes: "chw", or "hwc" for the shape (height, width, 3).
            align: "center", or "top-left" to pad or cut only at the right and below.

        It raises the errors of `rgb()`.
        """
        numbers = normalisation(pad, mean, std)
        request = TensorRequest(
            checked_size(size), order, dtype, fit, filter, rotate, mirror, align, axes, numbers
        )
        return to_array(picture_of(self), request, out, threads)

    def tensors(
        self,
        boxes: ArrayLike,
        size: tuple[int, int],
        *,
        box_format: str = "xywh",
        order: str = "rgb",
        fit: str = "contain",
        pad: ArrayLike = 114,
        mean: ArrayLike = 0,
        std: ArrayLike = 1,
        filter: str = "linear",
        dtype: DTypeLike = np.float32,
        out: Array | None = None,
        rotate: int = 0,
        mirror: bool = False,
        axes: str = "chw",
        align: str = "center",
        threads: int = 1,
    ) -> Array:
        """Convert boxes of the visible area to a batch for a model, of shape (n, 3, height, width).

        A box inside the picture gives exactly `crop(*box).tensor(size)`, and whatever lies outside the
        picture is `pad`. No boxes give an empty batch.

        Args:
            boxes: n rows of four numbers in the frame's pixels. Floats are rounded.
            size: Each tensor's (width, height).
            box_format: "xywh" for (left, top, width, height), "xyxy" for (left, top, right, bottom), or
                "cxcywh" for the centre and the size.

        The other arguments are as for `tensor()`. A box that is empty, not finite or larger than any frame
        raises `LayoutError`, as do too many of them.
        """
        from v4l2yuv.decode.conversion.batches import to_batch

        numbers = normalisation(pad, mean, std)
        request = TensorRequest(
            checked_size(size), order, dtype, fit, filter, rotate, mirror, align, axes, numbers
        )
        return to_batch(picture_of(self), boxes, box_format, request, out, threads)

    def placement(
        self,
        size: tuple[int, int],
        fit: str = "contain",
        *,
        rotate: int = 0,
        mirror: bool = False,
        align: str = "center",
    ) -> Rectangle:
        """Return the (left, top, width, height) that the whole picture gets in a tensor with these options.

        With "cover" it reaches outside the tensor.
        """
        geometry = checked_geometry(fit, "area", rotate, mirror, align=align)
        return geometry.placement(self.layout.visible.size, checked_size(size))

    def map_boxes(
        self,
        boxes: ArrayLike,
        size: tuple[int, int],
        fit: str = "contain",
        *,
        rotate: int = 0,
        mirror: bool = False,
        align: str = "center",
        box_format: str = "xywh",
    ) -> Array:
        """Return boxes that are in the pixels of a tensor with these options, as boxes of this frame.

        `boxes` and `box_format` are as for `tensors()`. The result is n rows of floats in the same format.
        They are neither rounded nor clipped, so a box in the margins lies outside the picture. One that is
        not finite, or has a negative size, raises `LayoutError`.
        """
        from v4l2yuv.decode.conversion.boxes import checked_rows, mapped_to_source

        geometry = checked_geometry(fit, "area", rotate, mirror, align=align)
        rows = checked_rows(boxes, box_format)
        return mapped_to_source(rows, box_format, geometry, self.layout.visible.size, checked_size(size))

    def crop(self, left: int, top: int, width: int, height: int) -> Frame:
        """Return a frame that shows this part of the visible area, with no copy.

        The box may differ with every call, at little cost. One that is empty or reaches outside raises
        `LayoutError`. A JPEG frame is decoded first, so its crops share an RGB24 picture of the whole frame.
        """
        if self.layout.planes:
            return self._derived(cropped(self.layout, left, top, width, height), self.colorimetry)
        layout, buffers, colorimetry, field, _, _ = croppable(picture_of(self))
        part = self._derived(cropped(layout, left, top, width, height), colorimetry, buffers)
        part._metadata = self._metadata._replace(field=field, chroma_siting="")
        return part

    def jpeg(self) -> bytes:
        """Return an MJPEG frame as a JPEG file: its own bytes, with standard Huffman tables if needed."""
        return handler(self.layout).as_jpeg(picture_of(self))

    def copy(self) -> Frame:
        """Return the same frame in memory of its own, which holds no buffer of a driver."""
        buffers = [memoryview(bytes(part)) for part in self.buffers]
        return self._derived(self.layout, self.colorimetry, buffers)

    def convert(
        self,
        layout: Layout | FormatLike,
        colorimetry: Colorimetry | None = None,
        *,
        fit: str | None = None,
        filter: str = "area",
        rotate: int = 0,
        mirror: bool = False,
    ) -> Frame:
        """Return the same picture as a frame of another format or layout.

        YUV does not go through RGB. Samples are kept exactly where subsampling, depth and colorimetry allow.

        Args:
            layout: A `Layout`, or a format, which stands for its tightest layout.
            colorimetry: That of the result. By default YUV keeps its own, unless the format's name states a
                range, as yuvj420p does.
            fit: It is needed for a layout of another size. It and the rest are as for `rgb()`.
        """
        old, metadata = self.layout, self._metadata
        key, field = cache_key(layout), metadata.field
        result = reformatting(
            old, self.colorimetry, field, layout, key, colorimetry, fit, filter, rotate, mirror
        )
        layout = layout if isinstance(layout, Layout) else result.layout
        buffers = empty_buffers(layout.sizeimage)
        if result.program:
            result.program(tuple(self.buffers), buffers)
        else:
            result.run(picture_of(self), buffers)
        frame = self._derived(layout, result.colorimetry, buffers)
        if result.field != field or metadata.chroma_siting:
            frame._metadata = metadata._replace(field=result.field, chroma_siting="")
        if aspect := metadata.pixel_aspect:
            frame.pixel_aspect = result.geometry.pixel_aspect(aspect, old.visible.size, layout.visible.size)
        return frame

    def _derived(self, layout: Layout, colorimetry: Colorimetry, buffers: Buffers | None = None) -> Frame:
        """A frame with this one's metadata, in new `buffers` that fit the layout, or else in the same."""
        frame = object.__new__(Frame)
        frame.layout = layout
        frame.colorimetry = colorimetry
        frame._metadata = self._metadata
        if buffers is None:
            frame.buffers = self.buffers
            frame._payload = self._payload
            frame._driver_buffer = self._driver_buffer
        else:
            frame.buffers = tuple(map(memoryview.toreadonly, buffers))
            frame._payload = ()
            frame._driver_buffer = None
        if users_attributes := vars(self):
            vars(frame).update(users_attributes)
        return frame

    def export(self) -> tuple[SharedPlane, ...]:
        """Return each memory plane as a DMA-BUF, with its `fd` and the `offset` and `size` of the data in it.

        The descriptors belong to this frame. They stay open, and their pixels unchanged, while it lives. A
        frame that is not in a driver's buffer raises `UsageError`.
        """
        if self._driver_buffer is None:
            raise UsageError(
                "This frame is not in a driver's buffer, so it has no DMA-BUF. A device's frames are "
                "copied while too many are kept: keep fewer, or ask for more buffers."
            )
        return tuple(map(SharedPlane._make, self._driver_buffer.export()))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise UsageError("A frame becomes an RGB array only by conversion, never without a copy.")
        return np.asarray(self.rgb(), dtype)

    def _repr_png_(self) -> bytes | None:
        """What a notebook shows. A large picture is shrunk, and a frame with none shows as text."""
        from PIL import Image

        width, height = self.layout.visible.size
        shrink = max(math.ceil(max(width, height) / _LARGEST_IN_A_NOTEBOOK), 1)
        try:
            image = self.rgb(size=(max(width // shrink, 1), max(height // shrink, 1)))
        except Error:
            return None
        Image.fromarray(image).save(file := io.BytesIO(), "png", compress_level=3)
        return file.getvalue()

    def __getstate__(self) -> dict[str, object]:
        """The pickled form, which every release reads: a flat dictionary of the public attributes."""
        state = vars(self) | {name: getattr(self, name) for name in _PUBLIC_METADATA}
        buffers = [bytes(buffer) for buffer in self.buffers]
        return state | {"layout": self.layout, "buffers": buffers, "colorimetry": self.colorimetry}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        layout, buffers, colorimetry = map(attributes.pop, ("layout", "buffers", "colorimetry"))
        if was_undecodable(layout):
            # The release that stored it did not know the format: it took any length, and gave YUV's range.
            sizes = [len(buffer) for buffer in buffers]
            if traits(layout.format).range == "full":
                colorimetry = Colorimetry(colorimetry.matrix, "full")
            layout = raw_layout(layout.format, layout.width, layout.height, layout.bytesperline, sizes)
        Frame.__init__(self, layout, buffers, colorimetry)
        for name, value in attributes.items():
            setattr(self, name, value)

    def __repr__(self) -> str:
        number = "" if self.sequence is None else f" #{self.sequence}"
        size = self.layout.visible.size
        part = "" if size == (self.layout.width, self.layout.height) else "{}x{} of ".format(*size)
        return f"<Frame{number} {part}{self.layout}, {self.colorimetry}>"


def picture_of(frame: Frame) -> Picture:
    """The part of a frame that a conversion reads."""
    metadata = frame._metadata
    is_examined = bool(frame._payload or metadata.damage)
    # Every conversion comes here, and this takes half the time of calling the class.
    return tuple.__new__(
        Picture, (frame.layout, frame.buffers, frame.colorimetry, metadata.field, is_examined, frame)
    )


def frame_from_payload(
    layout: Layout,
    payload: Sequence[bytes | memoryview],
    colorimetry: Colorimetry,
    metadata: FrameMetadata = _NO_METADATA,
    driver_buffer: DriverBuffer | None = None,
) -> Frame:
    """A frame of the bytes that a device or a file gave, which the caller has examined for damage."""
    frame = Frame(layout, payload, colorimetry)
    frame._metadata = metadata
    frame._payload = tuple(map(memoryview, payload))
    frame._driver_buffer = driver_buffer
    return frame


def payload_of(frame: Frame) -> tuple[memoryview, ...]:
    """Each memory plane as a device or file gave it, with any surplus after the picture."""
    return frame._payload if len(frame._payload) == len(frame.buffers) else frame.buffers


def driver_buffer_of(frame: Frame) -> DriverBuffer | None:
    """The dequeued buffer that the frame reads in place, or None if it has memory of its own."""
    return frame._driver_buffer


def metadata_of(frame: Frame) -> FrameMetadata:
    """The frame's metadata as one record."""
    return frame._metadata


def set_metadata(frame: Frame, metadata: FrameMetadata) -> None:
    """Replace all of the frame's metadata."""
    frame._metadata = metadata


def with_colorimetry(frame: Frame, colorimetry: Colorimetry) -> Frame:
    """A frame of the same bytes and metadata, which are said to have another colorimetry."""
    return frame._derived(frame.layout, colorimetry)


def _from_v4l2py(source: Any, colorimetry: Colorimetry | None) -> Frame:
    try:
        stated, buffer, data = source.format, source.buff, source.data
    except AttributeError:
        raise UsageError(f"from_v4l2py takes a v4l2py.Frame, not {type(source).__name__}.") from None
    format, stride = format_of_code(int(stated.pixel_format)), getattr(stated, "bytes_per_line", 0)
    if descriptor_of(format).planes:
        layout = Layout(format, stated.width, stated.height, bytesperline=stride or None)
    else:
        layout = raw_layout(format, stated.width, stated.height, [stride], [len(data)])
    frame = Frame(layout, data, colorimetry)
    frame.sequence, frame.timestamp, frame.field = buffer.sequence, source.timestamp, int(buffer.field)
    return frame
