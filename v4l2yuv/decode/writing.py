"""Fills a picture from an image, from samples or from another picture. Its padding becomes zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v4l2yuv.decode import fields
from v4l2yuv.decode.arrays import YUV, Array, checked_order, covering, sample_type
from v4l2yuv.decode.jobs import clear_padding, job_for
from v4l2yuv.decode.kinds import handler
from v4l2yuv.decode.picture import Picture, blank, checked_layout, checked_samples
from v4l2yuv.decode.reference import samples
from v4l2yuv.decode.road import ends
from v4l2yuv.decode.road.geometry import Geometry, checked_geometry
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import PixelFormat, anatomy, traits

_PLAIN = Geometry()


def allocate(layout: Layout, colorimetry: Colorimetry | None) -> Picture:
    handler(checked_layout(layout)).require_writable(layout)
    return blank(layout, checked(colorimetry, layout.format))


def _write(
    target: Picture, end: ends.End, source: ends.End, memory: Sequence[Any], geometry: Geometry
) -> Picture:
    job = job_for(source, end, geometry)
    clear_padding(target.layout, target.buffers)
    job(tuple(memory), tuple(target.buffers))
    return target


def _in_rows(array: Array, dtype: Any) -> Array:
    """Each row must be one run of bytes."""
    return (
        array if array.dtype == dtype and array[0].flags.c_contiguous else np.ascontiguousarray(array, dtype)
    )


def write_image(target: Picture, array: Array, order: str = "rgb", fit: str | None = None) -> Picture:
    """Encode what `checked_image` gave. Without `fit` it must have the visible area's size."""
    handler(target.layout).require_writable(target.layout)
    order = checked_order(order)[:3]
    if array.shape[2] == 1:
        order = "y"
    elif array.shape[2] == 4:
        order += "a"
    elif array.strides[2] < 0:
        array, order = array[..., ::-1], order[::-1]
    array = _in_rows(array, np.float32 if array.dtype.kind == "f" else array.dtype.newbyteorder("="))
    source = ends.of_image((array.shape[1], array.shape[0]), order, array.dtype, target.colorimetry.matrix)
    geometry = _PLAIN if fit is None else checked_geometry(fit, "area")
    end, arrays = ends.of_picture(target), [array]
    if order == "y" and array.dtype.kind == "f" and "Y" not in end.codings:
        # The step from luma to RGB takes whole codes alone.
        source, arrays = ends.of_tensor(source.size, "rgb", array.dtype, (0, 0, 0), (1, 1, 1)), arrays * 3
    return _write(target, end, source, arrays, geometry)


def write_samples(target: Picture, planes: Sequence[Any]) -> Picture:
    layout = target.layout
    if not traits(layout.format).has_luma:
        raise LayoutError(f"{layout} holds no YUV samples. Use from_rgb, or convert a YUV frame.")
    given = {name: checked_samples(layout, name, plane) for name, plane in zip(YUV, planes, strict=True)}
    source = ends.of_samples(layout)
    arrays = [_in_rows(given[name], sample_type(layout.format)) for name in source.codings]
    return _write(target, ends.of_layout(layout, source.colorimetry, None), source, arrays, _PLAIN)


@per_layout
def _differs_in_places_alone(layout: Layout, old: Layout) -> bool:
    form, other = anatomy(layout.format), anatomy(old.format)
    unit = max(len(form.packing.slots), *(plane.pixels for plane in form.planes))
    is_whole = not any((*layout.visible[:2], *old.visible[:2], layout.visible.width % unit))
    return (form.planes, form.packing) == (other.planes, other.packing) and is_whole and not form.tile


def _copy_rows(target: Picture, source: Picture) -> None:
    """So bits with no meaning are kept too."""
    (layout, buffers, *_), form, area = target, anatomy(target.layout.format), target.layout.visible
    clear_padding(layout, buffers)
    for index, plane in enumerate(form.planes):
        part = covering(0, area.height, plane.down), slice(form.row_bytes(index, area.width))
        samples.plane_bytes(layout, buffers, index)[part] = samples.plane_bytes(
            source.layout, source.buffers, index
        )[part]


def write_picture(
    target: Picture, source: Picture, fit: str | None = None, geometry: Geometry = _PLAIN
) -> Picture:
    """Lay a picture out anew. YUV does not go through RGB. The result has the field that it comes to."""
    return _laid_out(target, source, _fitted(target.layout, source.layout, fit, geometry))


def _fitted(new: Layout, old: Layout, fit: str | None, geometry: Geometry) -> Geometry:
    handler(old).require_readable(old)
    handler(new).require_writable(new)
    if fit is not None:
        return geometry._replace(fit=checked_geometry(fit, "area").fit)
    if new.visible[2:] != (size := geometry.turned(old.visible[2:])):
        raise LayoutError(
            f"A {size[0]}x{size[1]} picture does not fit {new.format.name} with {new.visible.width}x"
            f"{new.visible.height} visible; v4l2yuv does not scale unless fit is stretch, contain or cover."
        )
    return geometry


def _laid_out(target: Picture, source: Picture, geometry: Geometry) -> Picture:
    new, old = target.layout, source.layout
    is_plain = new.visible[2:] == old.visible[2:] and not geometry.rotate
    if is_plain:
        target = target._replace(field=fields.woven(source.field, new.visible.top - old.visible.top))
    else:
        target = target._replace(
            field=fields.PROGRESSIVE if source.field in fields.INTERLACED else source.field
        )
    end = ends.of_picture(target)
    source = handler(old).unpacked(source, end, geometry)
    is_copy = is_plain and not geometry.mirror and target.colorimetry == source.colorimetry
    if is_copy and source.field not in fields.WOVEN and old.planes and _differs_in_places_alone(new, old):
        _copy_rows(target, source)
        return target
    return _write(target, end, ends.of_picture(source), source.buffers, geometry)


@per_layout
def tightest(like: Layout, format: PixelFormat, size: tuple[int, int]) -> Layout:
    """Kept with `like`, as the job for it is with both."""
    return Layout(format, *size)


def converted(
    source: Picture, layout: Layout, colorimetry: Colorimetry | None, fit: str | None, geometry: Geometry
) -> Picture:
    # RGB's range says nothing about the range that YUV made of it should have, nor the other way.
    if colorimetry is None and traits(layout.format).has_luma == traits(source.layout.format).has_luma:
        colorimetry = source.colorimetry
    geometry = _fitted(layout, source.layout, fit, geometry)
    return _laid_out(allocate(layout, colorimetry), source, geometry)
