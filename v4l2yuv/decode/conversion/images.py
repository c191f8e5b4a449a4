"""Converts a picture to an image or a tensor: the work of `Frame.rgb`, `Frame.gray` and `Frame.tensor`."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import Array, DType, Memories, empty
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.long_rows import image_program
from v4l2yuv.decode.conversion.programs import Runnable
from v4l2yuv.decode.conversion.requests import ArrayTarget, ImageRequest, TensorRequest
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import FULL_RANGE, describe_layout
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, per_layout, uncropped, whole_frame

Request = ImageRequest | TensorRequest
# Fills a contiguous array with a result for each struct box, on so many threads. False means that it cannot.
BoxRunnable = Callable[[Memories, bytes, Array, int], bool]

_pack_box = struct.Struct("4i").pack


class Conversion(NamedTuple):
    """A request's target, and the program to it. A JPEG has none until it is decoded."""

    target: ArrayTarget
    program: Runnable | None


class BoxConversion(NamedTuple):
    """A request's target, and the program from any box to it, if the kernels can fit boxes themselves."""

    target: ArrayTarget
    program: BoxRunnable | None


def _target(layout: Layout, colorimetry: Colorimetry, request: Request) -> ArrayTarget:
    target = request.checked(layout.visible.size, checked(colorimetry).matrix)
    handler(layout).require_readable(layout)
    return target


def program_to(layout: Layout, colorimetry: Colorimetry, field: int | None, target: ArrayTarget) -> Runnable:
    """The program from pictures of a layout that has planes."""
    source = describe_layout(layout, checked(colorimetry), field)
    return raw_codes.watching_spare_bits(layout, image_program(source, target.description, target.geometry))


@per_layout
def _program_from_jpeg(decoded: Layout, colorimetry: Colorimetry, target: ArrayTarget) -> Runnable:
    geometry = target.geometry.for_jpeg("Y" not in target.description.codings)
    return program_to(decoded, colorimetry, None, target._replace(geometry=geometry))


@per_layout
def _conversion(layout: Layout, colorimetry: Colorimetry, field: int | None, request: Request) -> Conversion:
    target = _target(layout, colorimetry, request)
    return Conversion(target, program_to(layout, colorimetry, field, target) if layout.planes else None)


@per_layout
def box_conversion(
    layout: Layout, colorimetry: Colorimetry, field: int | None, request: Request, as_rgb: bool
) -> BoxConversion:
    """The conversion of boxes of a layout's visible area, or `as_rgb` of the RGB24 picture that it gives."""
    target = _target(layout, FULL_RANGE if as_rgb else colorimetry, request)
    geometry = target.geometry
    if (
        not (layout.planes and engine.has_kernels())
        or geometry.filter == "nearest"
        or geometry.chroma == "linear"
    ):
        return BoxConversion(target, None)
    whole = describe_layout(layout if as_rgb else whole_frame(layout), colorimetry, field)
    if whole.chroma_grid.vertical.field_samples:
        return BoxConversion(target, None)
    from v4l2yuv.decode.conversion.box_programs import BoxProgram

    program = BoxProgram(layout, whole._replace(is_read_as_rgb=as_rgb), target.description, geometry)
    return BoxConversion(target, raw_codes.watching_spare_bits(layout, program))


def checked_threads(threads: int) -> int:
    """A caller's `threads`, as far as there can be a use for them."""
    if threads != 1 and not (isinstance(threads, int | np.integer) and threads > 1):
        raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
    return min(int(threads), 64)


def is_apart(out: Array, shape: tuple[int, ...], dtype: DType, picture: Picture) -> bool:
    """Whether a caller's `out` shares no memory with the picture. A wrong one raises `UsageError`."""
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        hint = " The result's type is chosen by dtype=, and not by out." if out.shape == shape else ""
        raise UsageError(
            f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.{hint}"
        )
    if not out.flags.writeable:
        raise UsageError("out is read-only.")
    for buffer in picture.buffers:  # noqa: SIM110  A generator would double the time of this function.
        if np.may_share_memory(out, buffer):
            return False
    return True


def _has_whole_rows(out: Array, has_planes: bool) -> bool:
    """Whether each row is one run of bytes. The kernels take any distance between rows."""
    return bool(out.flags.c_contiguous or out[(0, 0) if has_planes else 0].flags.c_contiguous)


def _crop_to_array(
    picture: Picture, whole: Layout, request: Request, out: Array | None, threads: int
) -> Array | None:
    """A crop that is scaled to a given size, as one box of its frame. None if that cannot be done."""
    target, program = box_conversion(whole, picture.colorimetry, picture.field, request, False)
    shape, dtype = target.shape, target.dtype
    if not program:
        return None
    if out is None:
        out = empty(shape, dtype)
    elif not (is_apart(out, shape, dtype, picture) and out.flags.c_contiguous):
        return None
    return out if program(tuple(picture.buffers), _pack_box(*picture.layout.visible), out, threads) else None


def to_array(picture: Picture, request: Request, out: Array | None, threads: int = 1) -> Array:
    """The picture as the array that is asked for, in `out` if that is given."""
    layout, buffers, colorimetry, field, _, _ = picture
    if type(threads) is not int or threads != 1:
        threads = checked_threads(threads)
    whole = uncropped(layout) if request.size else None
    if whole and (result := _crop_to_array(picture, whole, request, out, threads)) is not None:
        return result
    target, program = _conversion(layout, colorimetry, field, request)
    shape, dtype, description, _, has_planes = target
    can_fill = out is not None and is_apart(out, shape, dtype, picture) and _has_whole_rows(out, has_planes)
    result = out if out is not None and can_fill else empty(shape, dtype)
    if program is None:
        layout, buffers, *_ = handler(layout).decoded(picture, description, threads)
        program = _program_from_jpeg(layout, colorimetry, target)
    rows = shape[1] if has_planes else shape[0]
    program(tuple(buffers), target.arrays_of(result), min(threads, rows))
    if out is None or can_fill:
        return result
    out[...] = result
    return out
