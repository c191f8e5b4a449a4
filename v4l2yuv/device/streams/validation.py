"""What an Output or an Encoder may be handed, and whether it is a picture for that stream."""

import mmap
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array, checked_order, split
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_image
from v4l2yuv.decode.pillow import is_pillow_image, pillow_pixels
from v4l2yuv.decode.pipeline.geometry import checked_geometry
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import round_up, traits

# A Frame, an array, a PIL image, or bytes in the stream's own layout.
PictureLike = Any

_IMAGE_BYTES = {3: "RGB", 4: "RGBA", 1: "grey"}
_KINDS = "a Frame, an array, a PIL image or bytes"


class Destination(NamedTuple):
    """`coded` says that the driver calls the format compressed."""

    node: object
    negotiated: NegotiatedFormat
    coded: bool = False


def _buffer_of(picture: PictureLike) -> memoryview | None:
    """None for what is no buffer, and for an array with rows and columns, which is an image."""
    if isinstance(picture, np.ndarray):
        # OpenCV gives a JPEG as one column.
        column = picture.shape[1:] == (1,) and picture[:2].tobytes() == jpeg.START
        if picture.dtype.kind not in "ui" or not (picture.ndim == 1 or column):
            return None
    try:
        view = memoryview(picture)
    except TypeError:
        return None
    return view if view.ndim else None


def checked_fit(fit: str | None) -> str | None:
    return None if fit is None else checked_geometry(fit, "area").fit


def is_bytes(picture: PictureLike) -> bool:
    return _buffer_of(picture) is not None


def _flat(view: memoryview) -> memoryview:
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _jpeg_size(data: memoryview) -> tuple[int, int] | None:
    return jpeg.size_of(bytes(data)) if data[:2] == jpeg.START else None


def size_of(picture: PictureLike) -> tuple[int, int] | None:
    """None if it does not say."""
    if isinstance(picture, Frame):
        return picture.layout.visible.size
    if is_pillow_image(picture):
        return picture.width, picture.height
    if (view := _buffer_of(picture)) is not None:
        return _jpeg_size(_flat(view))
    height, width, *_ = _array_of(picture).shape
    return width, height


def _array_of(picture: PictureLike) -> Array:
    """(height, width, 1 to 4)."""
    try:
        array = np.asarray(picture)
    except (TypeError, ValueError) as error:
        raise LayoutError(f"This {type(picture).__name__} does not make an array: {error}") from None
    if array.dtype.kind not in "buif" or not array.ndim:
        found = f"an array of {array.dtype}" if array is picture else type(picture).__name__
        raise LayoutError(f"A picture is {_KINDS}, not {found}.")
    if array.ndim not in (2, 3) or not array.size or array.shape[2:] > (4,):
        first = array.ndim == 3 and array.shape[0] in _IMAGE_BYTES
        raise LayoutError(
            f"This {array.dtype} array has shape {array.shape}; an image has (height, width) or "
            "(height, width, 1, 3 or 4)." + " Move its channels last: transpose(1, 2, 0)." * first
        )
    return array if array.ndim == 3 else array[..., None]


def checked(picture: PictureLike, order: str, target: Destination) -> Frame | Array:
    """A frame, or a grey, RGB or RGBA image. The caller has compared `size_of` with the stream's."""
    layout = target.negotiated.layout
    checked_order(order)
    if isinstance(picture, Frame):
        if traits(picture.layout.format).compressed and traits(layout.format).compressed:
            _require_jpeg(picture.buffers[0], target)
        elif picture.layout.format != layout.format:
            _require_planes(target, f"a frame of {picture.layout.format.name}")
        return picture
    view = _buffer_of(picture)
    if view is not None and not _is_image(view, layout):
        return _frame_of(view, target)
    array = _array_of(pillow_pixels(picture) if is_pillow_image(picture) else picture)
    if array.shape[2] == 2:
        return _pairs(array, target)
    _require_planes(target, "an image")
    if array.dtype.kind == "b":
        array = array.astype(np.uint8) * np.uint8(255)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return checked_image(layout, array, any_size=True, or_grey=True)


def _require_planes(target: Destination, what: str) -> None:
    if not (layout := target.negotiated.layout).planes:
        raise LayoutError(
            f"{target.node} takes {layout.format.name}, and v4l2yuv makes no frames of it from {what}. "
            "Write bytes that are in that format, or open the device with another."
        )


def _pairs(array: Array, target: Destination) -> Frame:
    """Two bytes a pixel, which is how OpenCV holds YUYV."""
    layout = target.negotiated.layout
    is_whole = array.shape[1::-1] == layout.visible.size and array.nbytes == layout.sizeimage[0]
    if array.dtype != np.uint8 or len(layout.planes) != 1 or not is_whole:
        raise LayoutError(
            f"This {array.dtype} array has shape {array.shape}. Two channels are no image, "
            f"nor the bytes of the {layout} that {target.node} takes."
        )
    return _frame_of(array.data, target)


def _has_rows(view: memoryview, layout: Layout) -> bool:
    """Whether a buffer's shape, if it has one, agrees with the layout's rows."""
    shape = [side for side in view.shape or () if side > 1]
    spans = np.cumprod([view.itemsize, *shape[::-1]])
    return len(shape) < 2 or not layout.planes or layout.bytesperline[0] in spans


def _is_image(view: memoryview, layout: Layout) -> bool:
    """A buffer in the shape of the stream's image is one, unless it is in the stream's layout too."""
    fits = view.nbytes == sum(layout.sizeimage) and _has_rows(view, layout)
    return (view.shape or ())[:2] == layout.visible[:1:-1] and bool(layout.planes) and not fits


def _frame_of(view: memoryview, target: Destination) -> Frame:
    layout, stated = target.negotiated.layout, target.negotiated.reported.sizeimage
    takes, data = f"{target.node} takes {layout}", _flat(view)
    if view.format[-1] in "efd" or view.itemsize > 4:
        raise LayoutError(f"{takes}, but this buffer holds {np.asarray(view).dtype} numbers, not its bytes.")
    if not data:
        raise LayoutError(f"{takes}, but this buffer is empty.")
    if traits(layout.format).compressed:
        _require_jpeg(data, target)
        if damage := handler(layout).damage(data):
            raise LayoutError(f"{takes}, but this frame is damaged: {damage}.")
    elif layout.planes or not target.coded:
        if _jpeg_size(data):
            raise LayoutError(
                f"{takes}, but these bytes are a JPEG. Write Image.open(io.BytesIO(data)), "
                "or open the device with format MJPEG."
            )
        _require_length(len(data), target)
        if not _has_rows(view, layout):
            raise LayoutError(
                f"{takes} in rows of {layout.bytesperline[0]} bytes, but this buffer has shape {view.shape}."
            )
    # At the driver's length, each plane is followed by its own surplus.
    apart = len(stated) == len(layout.sizeimage) > 1 and len(data) == sum(stated)
    return Frame(layout, split(data, stated) if apart else data, target.negotiated.colorimetry)


def _require_jpeg(data: memoryview, target: Destination) -> None:
    layout, size = target.negotiated.layout, _jpeg_size(data)
    if size != layout.visible.size:
        found = "a JPEG of {}x{}".format(*size) if size else "no JPEG"
        raise LayoutError(f"{target.node} takes {layout}, but these {len(data)} bytes are {found}.")


def _require_length(length: int, target: Destination) -> None:
    layout, stated = target.negotiated.layout, sum(target.negotiated.reported.sizeimage)
    needed, stride = sum(layout.sizeimage), layout.bytesperline[0]
    # Of a format that we do not know, the rows at least must be there.
    least = needed if layout.planes else min(stride * layout.height, needed)
    if least <= length <= needed or length == stated > needed:
        return
    cause, surplus = _mistaken_for(length, layout), length - needed
    # Whole rows or columns more would be a larger picture.
    larger = stride and (surplus % stride == 0 or surplus * stride % needed == 0)
    if (0 < surplus < stride or length == round_up(needed, mmap.PAGESIZE)) and not (cause or larger):
        return
    raise LayoutError(
        f"{target.node} takes {layout} as {needed} bytes, but these are {length}. "
        + (cause or "They have another size, stride or format: say which with Frame(Layout(...), data).")
    )


def _mistaken_for(length: int, layout: Layout) -> str | None:
    width, height = layout.visible.size
    if layout.planes and length == sum((tight := Layout(layout.format, width, height)).sizeimage):
        return f"They lack the driver's padding: write Frame({tight!r}, data)."
    depth, rest = divmod(length, width * height)
    if depth in _IMAGE_BYTES and not rest:
        return f"That is the length of {_IMAGE_BYTES[depth]} pixels: write the image itself, not its bytes."
    return None
