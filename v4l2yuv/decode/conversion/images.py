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
from v4l2yuv.decode.pipeline.description import (
    ImageDescription,
    describe_image,
    describe_layout,
    describe_tensor,
)
from v4l2yuv.decode.pipeline.geometry import Geometry, checked_geometry
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, Size, checked_size, per_layout, uncropped

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

_TENSOR_TYPES = (F32, np.dtype(np.float16), U8)


class Normalisation(NamedTuple):
    """A tensor's `pad`, `mean` and `std`, each with a value for every channel."""

    pad: tuple[float, ...]
    mean: tuple[float, ...]
    std: tuple[float, ...]


def _per_channel(name: str, value: ArrayLike) -> tuple[float, ...]:
    try:
        values = tuple(map(float, np.ravel(value) if hasattr(value, "__len__") else [value]))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        values = ()
    if isinstance(value, str | bytes) or len(values) not in (1, 3) or not all(map(math.isfinite, values)):
        raise UsageError(f"{name} must be a number, or one for each of three channels, not {value!r}.")
    return values * (3 // len(values))


def checked_normalisation(pad: ArrayLike, mean: ArrayLike, std: ArrayLike) -> Normalisation:
    """A caller's three arguments, each a number or three."""
    return Normalisation(_per_channel("pad", pad), _per_channel("mean", mean), _per_channel("std", std))


class _ArrayConversion(NamedTuple):
    """A conversion whose arguments are checked. A JPEG has no `program` until it is decoded."""

    shape: tuple[int, ...]
    dtype: DType
    target: ImageDescription
    geometry: Geometry
    program: Runnable | None


def _prepare(
    layout: Layout, colorimetry: Colorimetry, field: int | None, target: ImageDescription, geometry: Geometry
) -> _ArrayConversion:
    width, height = target.size
    channels, dtype = len(target.codings), next(iter(target.codings.values())).dtype
    shape = (
        (height, width)
        if channels == 1
        else (3, height, width)
        if len(target.arrays) > 1
        else (height, width, channels)
    )
    size = math.prod(shape) * dtype.itemsize
    if size > MAX_BYTES and target.size != geometry.turned(layout.visible.size):
        raise LayoutError(f"A {dtype} result with shape {shape} has {size} bytes, past the limit of 2 GiB.")
    handler(layout).require_readable(layout)
    if not layout.planes:
        return _ArrayConversion(shape, dtype, target, geometry, None)
    program = program_for(describe_layout(layout, checked(colorimetry), field), target, geometry)
    return _ArrayConversion(shape, dtype, target, geometry, raw_codes.watching_spare_bits(layout, program))


@per_layout
def _image_conversion(
    layout: Layout, colorimetry: Colorimetry, field: int | None, order: str | None, dtype: DTypeLike,
    size: Size | None, geometry: Geometry,
) -> _ArrayConversion:  # fmt: skip
    geometry = checked_geometry(*geometry)
    order = "y" if order is None else checked_order(order)
    size = size or geometry.turned(layout.visible.size)
    target = describe_image(size, order, checked_dtype(dtype), checked(colorimetry).matrix)
    return _prepare(layout, colorimetry, field, target, geometry)


@per_layout
def _tensor_target(
    layout: Layout, size: Size, order: str, dtype: DTypeLike, numbers: Normalisation
) -> ImageDescription:
    if not isinstance(order, str) or order not in ("rgb", "bgr"):
        raise UsageError(f"Unknown order {order!r} for a tensor; choose rgb or bgr.")
    dtype = checked_dtype(dtype, _TENSOR_TYPES)
    pad, mean, std = numbers
    if not all(0 <= value <= 255 for value in pad):
        raise UsageError(f"pad runs from 0 to 255, and {pad} does not.")
    if min(map(abs, std)) < 1e-30:
        raise UsageError(f"std cannot be 0, as in {std}.")
    if dtype.kind != "f" and (set(mean), set(std)) != ({0}, {1}):
        raise UsageError(
            "A uint8 tensor has values from 0 to 255, and takes no mean or std. Use a float dtype."
        )
    background = tuple(pad[order.index(name)] / 255 for name in "rgb")
    return describe_tensor(size, order, dtype, mean, std)._replace(background=background)


@per_layout
def _tensor_conversion(
    layout: Layout, colorimetry: Colorimetry, field: int | None, order: str, dtype: DTypeLike,
    size: Size, geometry: Geometry, numbers: Normalisation,
) -> _ArrayConversion:  # fmt: skip
    # All crops of a frame share the description of their tensor.
    target = _tensor_target(uncropped(layout) or layout, size, order, dtype, numbers)
    return _prepare(layout, colorimetry, field, target, checked_geometry(*geometry))


def _can_fill(out: Array, conversion: _ArrayConversion, picture: Picture) -> bool:
    """Whether the kernels can write straight to a caller's `out`. A wrong one raises `UsageError`."""
    shape, dtype = conversion.shape, conversion.dtype
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        raise UsageError(f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.")
    flags = out.flags
    if not flags.writeable:
        raise UsageError("out is read-only.")
    if any(np.may_share_memory(out, buffer) for buffer in picture.buffers):
        return False
    return bool(
        flags.c_contiguous or (out[0, 0] if len(conversion.target.arrays) > 1 else out[0]).flags.c_contiguous
    )


def _run(picture: Picture, conversion: _ArrayConversion, out: Array | None, threads: int) -> Array:
    shape, dtype, target, geometry, program = conversion
    result = out if out is not None and _can_fill(out, conversion, picture) else empty(shape, dtype)
    arrays = tuple(result) if len(target.arrays) > 1 else (result,)
    if threads != 1 and not (isinstance(threads, int | np.integer) and threads > 1):
        raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
    if program is None and not handler(picture.layout).decode_into(picture, target, geometry, result):
        picture = handler(picture.layout).decoded(picture, target, geometry)
        program = program_for(
            describe_layout(picture.layout, checked(picture.colorimetry), picture.field), target, geometry
        )
    if program:
        program(tuple(picture.buffers), arrays, min(int(threads), len(arrays[0])))
    if out is None or out is result:
        return result
    out[...] = result
    return out


def to_image(
    picture: Picture, order: str | None, dtype: DTypeLike, size: tuple[int, int] | None, geometry: Geometry,
    out: Array | None, threads: int,
) -> Array:  # fmt: skip
    """The picture with interleaved channels in `order`, or with None its luma. It checks all arguments."""
    size = None if size is None else checked_size(size)
    conversion = _image_conversion(
        picture.layout, picture.colorimetry, picture.field, order, dtype, size, geometry
    )
    return _run(picture, conversion, out, threads)


def to_tensor(
    picture: Picture, order: str, dtype: DTypeLike, size: tuple[int, int], geometry: Geometry,
    numbers: Normalisation, out: Array | None,
) -> Array:  # fmt: skip
    """The picture as three normalised planes. All arguments are checked here."""
    layout, _, colorimetry, field, _ = picture
    return _run(
        picture,
        _tensor_conversion(layout, colorimetry, field, order, dtype, checked_size(size), geometry, numbers),
        out,
        1,
    )
