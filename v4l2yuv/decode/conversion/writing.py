"""Fills a picture from arrays: the work of `Frame.from_rgb`, `from_yuv` and `from_raw`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from v4l2yuv.decode.arrays import F32, U16, YUV, Array, DType, checked_order, dtype_for_bits
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.padding import clearing_padding
from v4l2yuv.decode.conversion.programs import Runnable, program_for
from v4l2yuv.decode.picture import Picture, blank, checked_layout, checked_samples
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.description import describe_layout, describe_samples
from v4l2yuv.decode.pipeline.geometry import Geometry, checked_geometry
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import traits

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@per_layout
def _checked_for_writing(layout: Layout, colorimetry: Colorimetry | None) -> Colorimetry:
    handler(layout).require_writable(layout)
    return checked(colorimetry, layout.format)


def allocate(layout: Layout, colorimetry: Colorimetry | None) -> Picture:
    """An uninitialised picture of a caller's layout and colorimetry, which are checked."""
    return blank(layout, _checked_for_writing(checked_layout(layout), colorimetry))


def _with_contiguous_rows(array: Array, dtype: DType) -> Array:
    is_usable = array.dtype == dtype and array[0].flags.c_contiguous
    return array if is_usable else np.ascontiguousarray(array, dtype)


@per_layout
def _image_program(
    layout: Layout, colorimetry: Colorimetry, size: tuple[int, int], order: str, dtype: DType, fit: str | None
) -> Runnable:
    handler(layout).require_writable(layout)
    target = describe_layout(layout, colorimetry, None)
    geometry = Geometry() if fit is None else checked_geometry(fit, "area")
    if order == "y" and dtype.kind == "f" and "Y" not in target.codings:
        # The step from luma to RGB takes only integer codes, so the array is given as all three colours.
        source = description.describe_tensor(size, "rgb", dtype, (0, 0, 0), (1, 1, 1))
        program = program_for(source, target, geometry)
        return clearing_padding(layout, lambda grey, buffers, threads=1: program(grey * 3, buffers, threads))
    source = description.describe_image(size, order, dtype, colorimetry.matrix)
    return clearing_padding(layout, program_for(source, target, geometry))


def write_image(target: Picture, image: Array, order: str = "rgb", fit: str | None = None) -> Picture:
    """Fill the target from an image that `checked_image` gave. Without `fit` the sizes must agree."""
    order = checked_order(order)[:3]
    height, width, channels = image.shape
    if channels == 1:
        order = "y"
    elif channels == 4:
        order += "a"
    elif image.strides[2] < 0:
        image, order = image[..., ::-1], order[::-1]
    if image.itemsize > 1:
        image = _with_contiguous_rows(image, F32 if image.dtype.kind == "f" else U16)
    elif not image.flags.c_contiguous:
        image = _with_contiguous_rows(image, image.dtype)
    program = _image_program(target.layout, target.colorimetry, (width, height), order, image.dtype, fit)
    program((image,), tuple(target.buffers))
    return target


@per_layout
def _samples_program(layout: Layout) -> Runnable:
    source = describe_samples(layout, False)
    target = describe_layout(layout, source.colorimetry, None)._replace(pattern="")
    return clearing_padding(layout, program_for(source, target, Geometry()))


def _write_components(target: Picture, components: dict[str, Array]) -> Picture:
    dtype = dtype_for_bits(target.layout.format.bits)
    names = describe_samples(target.layout, False).codings
    arrays = (_with_contiguous_rows(components[name], dtype) for name in names)
    _samples_program(target.layout)(tuple(arrays), tuple(target.buffers))
    return target


def write_yuv(target: Picture, planes: Sequence[ArrayLike]) -> Picture:
    """Fill the target from a caller's Y, Cb and Cr samples."""
    layout = target.layout
    if not traits(layout.format).has_luma:
        raise LayoutError(f"{layout} holds no YUV samples. Use from_rgb, or convert a YUV frame.")
    given = {name: checked_samples(layout, name, plane) for name, plane in zip(YUV, planes, strict=True)}
    return _write_components(target, given | {"Y2": given["Y"]})


def write_codes(target: Picture, codes: ArrayLike) -> Picture:
    """Fill the target from a caller's Bayer, grey or depth codes."""
    layout, array = target.layout, np.asarray(codes)
    raw_codes.require_codes(layout)
    if not traits(layout.format).stereo:
        return _write_components(target, {"Y": checked_samples(layout, "the array", array)})
    if array.shape != (shape := (layout.visible.height, layout.visible.width, 2)):
        raise LayoutError(f"{layout}: the array has shape {array.shape}; it must be {shape}, left and right.")
    left, right = (checked_samples(layout, "the array", array[..., index]) for index in (0, 1))
    return _write_components(target, {"Y": left, "Y2": right})
