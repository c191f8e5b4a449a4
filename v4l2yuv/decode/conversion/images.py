"""Converts a picture to an image or a tensor: the work of `Frame.rgb`, `Frame.gray` and `Frame.tensor`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import F32, U8, Array, DType, checked_dtype, checked_order, empty
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.programs import Runnable, program_for
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.description import ImageDescription, describe_layout
from v4l2yuv.decode.pipeline.geometry import Geometry, checked_geometry
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, Size, per_layout, uncropped

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike


class ArrayRequest(NamedTuple):
    """The array that a caller asks for. Only `size` and `normalisation` are checked so far.

    A tensor has a `normalisation`: its pad, mean and std.
    """

    order: str
    dtype: DTypeLike
    size: Size | None
    geometry: Geometry
    normalisation: tuple[tuple[float, ...], ...] = ()
    is_grey: bool = False


def per_channel(name: str, value: ArrayLike) -> tuple[float, ...]:
    """A caller's argument that is one number or three, as three."""
    try:
        values = tuple(map(float, np.ravel(value) if hasattr(value, "__len__") else [value]))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        values = ()
    if isinstance(value, str | bytes) or len(values) not in (1, 3) or not all(map(math.isfinite, values)):
        raise UsageError(f"{name} must be a number, or one for each of three channels, not {value!r}.")
    return values * (3 // len(values))


@per_layout
def _tensor_target(layout: Layout, size: Size, request: ArrayRequest) -> ImageDescription:
    order, (pad, mean, std) = request.order, request.normalisation
    if not isinstance(order, str) or order not in ("rgb", "bgr"):
        raise UsageError(f"Unknown order {order!r} for a tensor; choose rgb or bgr.")
    dtype = checked_dtype(request.dtype, (F32, np.dtype(np.float16), U8))
    if not all(0 <= value <= 255 for value in pad):
        raise UsageError(f"pad runs from 0 to 255, and {pad} does not.")
    if min(map(abs, std)) < 1e-30:
        raise UsageError(f"std cannot be 0, as in {std}.")
    if dtype == U8 and (set(mean), set(std)) != ({0}, {1}):
        raise UsageError(
            "A uint8 tensor has values from 0 to 255, and takes no mean or std. Use a float dtype."
        )
    background = tuple(pad[order.index(name)] / 255 for name in "rgb")
    return description.describe_tensor(size, order, dtype, mean, std)._replace(background=background)


class _Conversion(NamedTuple):
    """A request that is checked and ready to run. A JPEG has no `program` until it is decoded."""

    shape: tuple[int, ...]
    dtype: DType
    target: ImageDescription
    geometry: Geometry
    program: Runnable | None = None


@per_layout
def _conversion(
    layout: Layout, colorimetry: Colorimetry, field: int | None, request: ArrayRequest
) -> _Conversion:
    geometry, colorimetry = checked_geometry(*request.geometry), checked(colorimetry)
    width, height = size = request.size or geometry.turned(layout.visible.size)
    shape: tuple[int, ...]
    if request.normalisation:
        # All crops of a frame share the description of their tensor.
        target, shape = _tensor_target(uncropped(layout) or layout, size, request), (3, height, width)
    else:
        order = "y" if request.is_grey else checked_order(request.order)
        target = description.describe_image(size, order, checked_dtype(request.dtype), colorimetry.matrix)
        shape = (height, width) if order == "y" else (height, width, len(order))
    dtype = target.coding.dtype
    total = math.prod(shape) * dtype.itemsize
    if total > MAX_BYTES and size != geometry.turned(layout.visible.size):
        raise LayoutError(f"A {dtype} result with shape {shape} has {total} bytes, past the limit of 2 GiB.")
    handler(layout).require_readable(layout)
    if not layout.planes:
        return _Conversion(shape, dtype, target, geometry)
    program = program_for(describe_layout(layout, colorimetry, field), target, geometry)
    return _Conversion(shape, dtype, target, geometry, raw_codes.watching_spare_bits(layout, program))


def _can_fill(out: Array, conversion: _Conversion, picture: Picture) -> bool:
    """Whether the kernels can write straight to a caller's `out`. A wrong one raises `UsageError`."""
    shape, dtype, target, _, _ = conversion
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        raise UsageError(f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.")
    flags = out.flags
    if not flags.writeable:
        raise UsageError("out is read-only.")
    if any(np.may_share_memory(out, buffer) for buffer in picture.buffers):
        return False
    return bool(flags.c_contiguous or out[(0, 0) if len(target.arrays) > 1 else 0].flags.c_contiguous)


def to_array(picture: Picture, request: ArrayRequest, out: Array | None, threads: int = 1) -> Array:
    """The picture as the array that is asked for, in `out` if that is given."""
    conversion = _conversion(picture.layout, picture.colorimetry, picture.field, request)
    shape, dtype, target, geometry, program = conversion
    result = out if out is not None and _can_fill(out, conversion, picture) else empty(shape, dtype)
    arrays = tuple(result) if len(target.arrays) > 1 else (result,)
    if threads != 1 and not (isinstance(threads, int | np.integer) and threads > 1):
        raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
    if program is None and not handler(picture.layout).decode_into(picture, target, geometry, result):
        picture = handler(picture.layout).decoded(picture, target, geometry)
        source = describe_layout(picture.layout, checked(picture.colorimetry), picture.field)
        program = program_for(source, target, geometry)
    if program:
        program(tuple(picture.buffers), arrays, min(int(threads), len(arrays[0])))
    if out is None or out is result:
        return result
    out[...] = result
    return out
