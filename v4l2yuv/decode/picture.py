"""`Picture`: the part of a frame that conversions work on, and the checks of what callers make one from."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array, Buffers, covering, empty_buffers, split, subsampling_of
from v4l2yuv.decode.pillow import image_array
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, checked_size
from v4l2yuv.formats.model import bits_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Picture(NamedTuple):
    """Pixels in memory with all that is needed to read them, and none of a frame's other metadata.

    A JPEG that `is_examined` was already checked for damage, so decoding need not refuse it. Its decoded
    pixels are kept while the `frame` that it is of lives.
    """

    layout: Layout
    buffers: Buffers
    colorimetry: Colorimetry
    field: int | None = None
    is_examined: bool = False
    frame: object = None


def blank(layout: Layout, colorimetry: Colorimetry) -> Picture:
    """A picture in new, uninitialised memory."""
    return Picture(layout, empty_buffers(layout.sizeimage), colorimetry)


def checked_layout(layout: Layout) -> Layout:
    """A caller's `layout`. Anything but a `Layout` raises `LayoutError`."""
    if not isinstance(layout, Layout):
        raise LayoutError(f"A frame needs a layout such as Layout('NV12', 640, 480), not {layout!r}.")
    return layout


def _bytes_of(buffer: object) -> memoryview:
    try:
        view = memoryview(buffer)  # type: ignore[arg-type]
    except TypeError:
        raise LayoutError(f"A buffer must be bytes-like, not {type(buffer).__name__}.") from None
    if not view.c_contiguous or not view.nbytes:
        return memoryview(view.tobytes())
    return view.cast("B").toreadonly()


def memory_planes(layout: Layout, buffers: object) -> tuple[memoryview, ...]:
    """A caller's buffer or buffers, as a read-only view of each memory plane. Too few bytes raise."""
    views = tuple(map(_bytes_of, buffers if isinstance(buffers, list | tuple) else [buffers]))
    sizes = layout.sizeimage
    if tuple(map(len, views)) == sizes:
        return views
    if len(views) not in (1, len(sizes)):
        counts = "one buffer" if len(sizes) == 1 else f"{len(sizes)} buffers, or one with all its planes"
        raise LayoutError(f"{layout} takes {counts}, not {len(views)}.")
    # Only the driver knows how much of its buffer a format that we cannot decode needs.
    if not layout.planes and len(views) == len(sizes):
        return views
    for index, (view, size) in enumerate(zip(views, sizes if len(views) > 1 else [sum(sizes)], strict=True)):
        if len(view) < size:
            which = f"buffer {index}" if len(views) > 1 else "the buffer"
            raise LayoutError(
                f"{layout}: {which} has {len(view)} bytes, {size - len(view)} short of the {size} that "
                f"bytesperline {layout.bytesperline[index]} needs. Check the size, stride and rows."
            )
    if len(views) == 1:
        return split(views[0], sizes)
    return tuple(view[:size] for view, size in zip(views, sizes, strict=True))


def checked_image(layout: Layout, image: object, *, any_size: bool = False, or_grey: bool = False) -> Array:
    """A caller's image as an array of the layout's visible size, with 3 or 4 channels, `or_grey` with 1."""
    array = image_array(image)
    expected = (layout.visible.height, layout.visible.width)
    if any_size and array.ndim == 3:
        expected = checked_size(array.shape[1::-1])[::-1]
    if array.shape not in ((*expected, 3), (*expected, 4), (*expected, 1 if or_grey else 3)):
        raise LayoutError(
            f"{layout}: the image has shape {array.shape}; it must be {(*expected, 3)} or {(*expected, 4)}."
        )
    if array.dtype.kind == "f":
        # Filters overshoot a little, and that is clipped. More than that is a wrong scale.
        if not (low := array.min()) >= -1 or not (high := array.max()) <= 2:
            high = array.max()
            raise UsageError(f"A float image runs from 0 to 1, but this one runs from {low:g} to {high:g}.")
    elif array.dtype.kind != "u" or array.itemsize > 2:
        raise UsageError(f"An image must be uint8, uint16 or float, not {array.dtype}.")
    return array


def checked_samples(layout: Layout, name: str, plane: "ArrayLike") -> Array:
    """A caller's samples of one component, checked against the layout's shape and depth."""
    values, area = np.asarray(plane), layout.visible
    across, down = subsampling_of(layout.format, name)
    rows, columns = covering(area.top, area.height, down), covering(area.left, area.width, across)
    shape = (rows.stop - rows.start, columns.stop - columns.start)
    if values.shape != shape:
        raise LayoutError(f"{layout}: {name} has shape {values.shape}; it must be {shape}.")
    if values.dtype.kind not in "ui":
        raise LayoutError(f"{layout}: {name} must hold whole codes, not {values.dtype}.")
    top = (1 << bits_of(layout.format, name)) - 1
    limits = np.iinfo(values.dtype)
    if (limits.min < 0 and values.min() < 0) or (limits.max > top and values.max() > top):
        raise LayoutError(
            f"{layout}: {name} runs from {values.min()} to {values.max()}; "
            f"its codes are right-aligned, 0 to {top}."
        )
    return values
