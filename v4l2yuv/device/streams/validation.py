"""Validates what callers give to an output, encoder or converter: frames, arrays, PIL images and bytes."""

import mmap
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array, checked_order, split
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_image
from v4l2yuv.decode.pillow import is_pillow_image, pillow_pixels
from v4l2yuv.decode.pipeline.geometry import checked_geometry
from v4l2yuv.device.streams import format_selection, size_advice
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import round_up, traits

_IMAGE_KINDS = {3: "RGB", 4: "RGBA", 1: "grey"}


class InputPicture(NamedTuple):
    """A picture as the caller gave it, with the order of an array's channels and the way to scale it."""

    picture: object
    order: str = "rgb"
    fit: str | None = None


def checked_fit(fit: str | None) -> str | None:
    """Validate the argument `fit`."""
    return None if fit is None else checked_geometry(fit, "area").fit


def bytes_of(picture: object) -> memoryview | None:
    """Return a view of a bytes-like.

    None for anything else, and for an array with rows, which is an image.
    """
    if isinstance(picture, np.ndarray):
        # OpenCV gives a JPEG as one column.
        is_jpeg_column = picture.shape[1:] == (1,) and picture[:2].tobytes() == jpeg.START
        if picture.dtype.kind not in "ui" or not (picture.ndim == 1 or is_jpeg_column):
            return None
    try:
        view = memoryview(picture)  # type: ignore[arg-type]
    except TypeError:
        return None
    return view if view.ndim else None


def _flat(view: memoryview) -> memoryview:
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _jpeg_size(data: memoryview) -> tuple[int, int] | None:
    return jpeg.size_of(bytes(data)) if data[:2] == jpeg.START else None


def size_of(picture: object) -> tuple[int, int] | None:
    """Return a picture's (width, height), or None for bytes that do not say.

    What is no picture is an error.
    """
    if isinstance(picture, Frame):
        return picture.layout.visible.size
    if is_pillow_image(picture):
        return picture.width, picture.height
    if (view := bytes_of(picture)) is not None:
        return _jpeg_size(_flat(view))
    height, width, _ = _array_of(picture).shape
    return width, height


def _array_of(picture: object) -> Array:
    """Return an image as an array of (height, width, 1 to 4)."""
    try:
        array = np.asarray(picture)
    except (TypeError, ValueError) as error:
        raise LayoutError(f"This {type(picture).__name__} does not make an array: {error}") from None
    if array.dtype.kind not in "buif" or not array.ndim:
        found = f"an array of {array.dtype}" if array is picture else type(picture).__name__
        raise LayoutError(f"A picture is a Frame, an array, a PIL image or bytes, not {found}.")
    if array.ndim not in (2, 3) or not array.size or array.shape[2:] > (4,):
        has_channels_first = array.ndim == 3 and array.shape[0] in _IMAGE_KINDS
        hint = " Move its channels last: transpose(1, 2, 0)." if has_channels_first else ""
        rule = "an image has (height, width) or (height, width, 1, 3 or 4)"
        raise LayoutError(f"This {array.dtype} array has shape {array.shape}; {rule}.{hint}")
    return array if array.ndim == 3 else array[..., None]


class InputValidator:
    """Judges pictures against a negotiated format.

    `why_size` explains its size to a picture of another.
    """

    def __init__(self, port: Port, negotiated: NegotiatedFormat, why_size: str = "") -> None:
        self._port, self._negotiated, self._why_size = port, negotiated, why_size
        self._layout = layout = negotiated.layout
        self._takes = f"{port.node} takes {layout}"
        self._is_coded = not layout.bytesperline[0] or format_selection.is_coded(port, layout.format)

    def checked(self, given: InputPicture) -> Frame | Array:
        """Return the picture as a frame or as a grey, RGB or RGBA image, or raise why it does not suit."""
        picture, layout = given.picture, self._layout
        view = bytes_of(picture)
        size = size_of(picture) if view is None else None
        if size and size != layout.visible.size and not (given.fit and layout.planes):
            error = size_advice.size_error(self._port, layout, size, self._why_size)
            if getattr(picture, "ndim", 0) == 2 and np.asarray(picture).nbytes == sum(layout.sizeimage):
                hint = f"If the array holds {layout.format.name} bytes, write its ravel()."
                raise LayoutError(f"{error} {hint}")
            raise error
        checked_order(given.order)
        if isinstance(picture, Frame):
            if traits(picture.layout.format).compressed and traits(layout.format).compressed:
                self._require_jpeg(picture.buffers[0])
            elif picture.layout.format != layout.format:
                self._require_planes(f"a frame of {picture.layout.format.name}")
            return picture
        if view is not None and not self._is_image(view):
            return self._frame_of_bytes(view)
        array = _array_of(pillow_pixels(picture) if is_pillow_image(picture) else picture)
        if array.shape[2] == 2:
            return self._frame_of_two_channels(array)
        self._require_planes("an image")
        if array.dtype.kind == "b":
            array = array.astype(np.uint8) * np.uint8(255)
        if not array.dtype.isnative:
            array = array.astype(array.dtype.newbyteorder("="))
        return checked_image(layout, array, any_size=True, or_grey=True)

    def _require_planes(self, what: str) -> None:
        if not self._layout.planes:
            takes = f"{self._port.node} takes {self._layout.format.name}"
            way_out = "Write bytes that are in that format, or open the device with another."
            raise LayoutError(f"{takes}, and v4l2yuv makes no frames of it from {what}. {way_out}")

    def _frame_of_two_channels(self, array: Array) -> Frame:
        """Take an array of two bytes a pixel, which is how OpenCV holds YUYV."""
        layout, (height, width, _) = self._layout, array.shape
        is_whole = (width, height) == layout.visible.size and array.nbytes == layout.sizeimage[0]
        if array.dtype != np.uint8 or len(layout.planes) != 1 or not is_whole:
            rule = f"Two channels are no image, nor the bytes of the {layout} that {self._port.node} takes."
            raise LayoutError(f"This {array.dtype} array has shape {array.shape}. {rule}")
        return self._frame_of_bytes(array.data)

    def _has_our_rows(self, view: memoryview) -> bool:
        """Say whether a buffer's shape, if it has one, agrees with the layout's stride."""
        shape = [side for side in view.shape or () if side > 1]
        strides = np.cumprod([view.itemsize, *shape[::-1]])
        return len(shape) < 2 or not self._layout.planes or self._layout.bytesperline[0] in strides

    def _is_image(self, view: memoryview) -> bool:
        """Say whether a buffer has the shape of the stream's image, and is not in the stream's layout too."""
        layout = self._layout
        has_shape = (view.shape or ())[:2] == (layout.visible.height, layout.visible.width)
        is_in_layout = view.nbytes == sum(layout.sizeimage) and self._has_our_rows(view)
        return has_shape and bool(layout.planes) and not is_in_layout

    def _frame_of_bytes(self, view: memoryview) -> Frame:
        """Take bytes as a frame in the stream's layout, if they can be one."""
        layout, takes, data = self._layout, self._takes, _flat(view)
        if view.format[-1] in "efd" or view.itemsize > 4:
            dtype = np.asarray(view).dtype
            raise LayoutError(f"{takes}, but this buffer holds {dtype} numbers, not its bytes.")
        if not data:
            raise LayoutError(f"{takes}, but this buffer is empty.")
        if traits(layout.format).compressed:
            self._require_jpeg(data)
            if damage := handler(layout).damage(data):
                raise LayoutError(f"{takes}, but this frame is damaged: {damage}.")
        elif layout.planes or not self._is_coded:
            if _jpeg_size(data):
                way_out = "Write Image.open(io.BytesIO(data)), or open the device with format MJPEG."
                raise LayoutError(f"{takes}, but these bytes are a JPEG. {way_out}")
            self._require_length(len(data))
            if not self._has_our_rows(view):
                rows = f"in rows of {layout.bytesperline[0]} bytes"
                raise LayoutError(f"{takes} {rows}, but this buffer has shape {view.shape}.")
        # At the driver's length, each plane is followed by its own surplus.
        sizeimage = self._negotiated.reported.sizeimage
        has_driver_sizes = len(sizeimage) == len(layout.sizeimage) > 1 and len(data) == sum(sizeimage)
        buffers = split(data, sizeimage) if has_driver_sizes else data
        return Frame(layout, buffers, self._negotiated.colorimetry)

    def _require_jpeg(self, data: memoryview) -> None:
        if (size := _jpeg_size(data)) != self._layout.visible.size:
            found = "a JPEG of {}x{}".format(*size) if size else "no JPEG"
            raise LayoutError(f"{self._takes}, but these {len(data)} bytes are {found}.")

    def _require_length(self, length: int) -> None:
        """Refuse bytes whose length is not the layout's, the driver's, or the layout's with padding."""
        layout, sizeimage = self._layout, sum(self._negotiated.reported.sizeimage)
        needed, stride = sum(layout.sizeimage), layout.bytesperline[0]
        # Of a format that we do not know, the rows at least must be there.
        least = needed if layout.planes else min(stride * layout.height, needed)
        if least <= length <= needed or length == sizeimage > needed:
            return
        cause, surplus = _likely_mistake(length, layout), length - needed
        # Whole rows or columns more would be a larger picture.
        is_larger = stride and (surplus % stride == 0 or surplus * stride % needed == 0)
        if (0 < surplus < stride or length == round_up(needed, mmap.PAGESIZE)) and not (cause or is_larger):
            return
        cause = cause or "They have another size, stride or format: say which with Frame(Layout(...), data)."
        raise LayoutError(f"{self._takes} as {needed} bytes, but these are {length}. {cause}")


def _likely_mistake(length: int, layout: Layout) -> str | None:
    """Say what bytes of this length probably are, if it is the length of something usual."""
    width, height = layout.visible.size
    if layout.planes and length == sum((tight := Layout(layout.format, width, height)).sizeimage):
        return f"They lack the driver's padding: write Frame({tight!r}, data)."
    channels, rest = divmod(length, width * height)
    if not rest and (kind := _IMAGE_KINDS.get(channels)):
        return f"That is the length of {kind} pixels: write the image itself, not its bytes."
    return None
