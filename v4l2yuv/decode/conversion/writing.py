"""Fills a picture from an image, from samples or from another picture. Its padding becomes zero."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array, Buffers, DType, checked_order, covering, sample_type
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.jobs import Filler, clearing_padding, job_for
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.picture import Picture, blank, checked_layout, checked_samples
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.geometry import Geometry, Size, checked_geometry
from v4l2yuv.decode.reference import samples
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import Colorimetry, checked, converted_colorimetry, effective_colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS, SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.formats.table import FormatLike

_PLAIN = Geometry()


@per_layout
def _writable_in(layout: Layout, colorimetry: Colorimetry | None) -> Colorimetry:
    handler(layout).require_writable(layout)
    return checked(colorimetry, layout.format)


def allocate(layout: Layout, colorimetry: Colorimetry | None) -> Picture:
    return blank(layout, _writable_in(checked_layout(layout), colorimetry))


def _in_rows(array: Array, dtype: Any) -> Array:
    """Each row must be one run of bytes."""
    return (
        array if array.dtype == dtype and array[0].flags.c_contiguous else np.ascontiguousarray(array, dtype)
    )


@per_layout
def _image_writer(
    layout: Layout, colorimetry: Colorimetry, size: Size, order: str, dtype: DType, fit: str | None
) -> Filler:
    handler(layout).require_writable(layout)
    source = description.of_image(size, order, dtype, colorimetry.matrix)
    end, geometry = (
        description.of_layout(layout, colorimetry, None),
        _PLAIN if fit is None else checked_geometry(fit, "area"),
    )
    if order == "y" and dtype.kind == "f" and "Y" not in end.codings:
        # The step from luma to RGB takes whole codes alone.
        job = job_for(description.of_tensor(size, "rgb", dtype, (0, 0, 0), (1, 1, 1)), end, geometry)
        return clearing_padding(layout, lambda arrays, buffers: job(arrays * 3, buffers))
    return clearing_padding(layout, job_for(source, end, geometry))


def write_image(target: Picture, array: Array, order: str = "rgb", fit: str | None = None) -> Picture:
    """Encode what `checked_image` gave. Without `fit` it must have the visible area's size."""
    order, (height, width, channels) = checked_order(order)[:3], array.shape
    if channels == 1:
        order = "y"
    elif channels == 4:
        order += "a"
    elif array.strides[2] < 0:
        array, order = array[..., ::-1], order[::-1]
    if array.itemsize > 1:
        array = _in_rows(array, np.float32 if array.dtype.kind == "f" else np.uint16)
    elif not array.flags.c_contiguous:
        array = _in_rows(array, np.uint8)
    write = _image_writer(target.layout, target.colorimetry, (width, height), order, array.dtype, fit)
    write((array,), tuple(target.buffers))
    return target


def write_samples(target: Picture, planes: Sequence[Any]) -> Picture:
    layout = target.layout
    if not traits(layout.format).has_luma:
        raise LayoutError(f"{layout} holds no YUV samples. Use from_rgb, or convert a YUV frame.")
    given = {name: checked_samples(layout, name, plane) for name, plane in zip(YUV, planes, strict=True)}
    return _write_components(target, given | {"Y2": given["Y"]})


def write_codes(target: Picture, values: Any) -> Picture:
    layout, array = target.layout, np.asarray(values)
    raw_codes.require_codes(layout)
    if not traits(layout.format).stereo:
        return _write_components(target, {"Y": checked_samples(layout, "the array", array)})
    if array.shape != (shape := (layout.visible.height, layout.visible.width, 2)):
        raise LayoutError(f"{layout}: the array has shape {array.shape}; it must be {shape}, left and right.")
    left, right = (checked_samples(layout, "the array", array[..., index]) for index in (0, 1))
    return _write_components(target, {"Y": left, "Y2": right})


def _write_components(target: Picture, given: dict[str, Array]) -> Picture:
    layout, source = target.layout, description.of_samples(target.layout, False)
    arrays = [_in_rows(given[name], sample_type(layout.format)) for name in source.codings]
    job = job_for(
        source, description.as_codes(description.of_layout(layout, source.colorimetry, None)), _PLAIN
    )
    clearing_padding(layout, job)(tuple(arrays), tuple(target.buffers))
    return target


def _differs_in_places_alone(layout: Layout, old: Layout) -> bool:
    form, other = descriptor_of(layout.format), descriptor_of(old.format)
    unit = max(len(form.packing.slots), *(plane.pixels for plane in form.planes))
    is_whole = not any((*layout.visible[:2], *old.visible[:2], layout.visible.width % unit))
    return (form.planes, form.packing) == (other.planes, other.packing) and is_whole and not form.tile


def _copy_rows(old: Layout, new: Layout, source: Buffers, target: Buffers) -> None:
    """So bits with no meaning are kept too."""
    form, area = descriptor_of(new.format), new.visible
    for index, plane in enumerate(form.planes):
        part = covering(0, area.height, plane.down), slice(form.row_bytes(index, area.width))
        samples.plane_bytes(new, target, index)[part] = samples.plane_bytes(old, source, index)[part]


def _fitted(new: Layout, old: Layout, fit: str | None, geometry: Geometry) -> Geometry:
    handler(old).require_readable(old)
    handler(new).require_writable(new)
    if fit is not None:
        return geometry._replace(fit=checked_geometry(fit, "area").fit)
    if new.visible.size != (size := geometry.turned(old.visible.size)):
        raise LayoutError(
            f"A {size[0]}x{size[1]} picture does not fit {new.format.name} with {new.visible.width}x"
            f"{new.visible.height} visible; v4l2yuv does not scale unless fit is stretch, contain or cover."
        )
    return geometry


class Way(NamedTuple):
    """What pictures of one layout, colorimetry and field become. With no `fill` they are unpacked first."""

    layout: Layout
    colorimetry: Colorimetry
    field: int | None
    geometry: Geometry
    fill: Filler | None

    def write(self, source: Picture, buffers: tuple[memoryview, ...]) -> None:
        if self.fill:
            self.fill(tuple(source.buffers), buffers)
            return
        end = description.of_layout(self.layout, self.colorimetry, self.field)
        plain = handler(source.layout).unpacked(source, end, self.geometry)
        fill = _filler(plain.layout, plain.colorimetry, plain.field, self._replace(fill=None))
        fill(tuple(plain.buffers), buffers)


def _with_longer_rows(old: Layout, new: Layout) -> tuple[Layout, Layout]:
    """The same bytes as a picture with a quarter of the rows, if no row needs another. Each has a cost."""
    (width, height), down = old.visible.size, old.format.subsampling.down
    if down != new.format.subsampling.down or width % 8 or height % (4 * down) or width > 4096:
        return old, new
    for one in (old, new):
        form = descriptor_of(one.format)
        is_ragged = form.packing.whole and width % len(form.packing.slots)
        if form.tile or is_ragged or one != Layout(one.format, width, height):
            return old, new
    first, second = (Layout(one.format, 4 * width, height // 4) for one in (old, new))
    is_same = (first.sizeimage, second.sizeimage) == (old.sizeimage, new.sizeimage)
    return (first, second) if is_same else (old, new)


@per_layout
def _filler(old: Layout, colorimetry: Colorimetry, field: int | None, way: Way) -> Filler:
    new, geometry = way.layout, way.geometry
    is_still = new.visible.size == old.visible.size and not (geometry.rotate or geometry.mirror)
    # Otherwise a mosaic's pixels depend on the rows around them, and on where they lie.
    is_local = visible_pattern(old, geometry.rotate, geometry.mirror) == visible_pattern(new)
    is_local &= not traits(old.format).is_bayer or new.visible.size == geometry.turned(old.visible.size)
    is_copy = is_still and is_local and way.colorimetry == colorimetry and field not in SEQUENTIAL_FIELDS
    if is_copy and _differs_in_places_alone(new, old):
        return clearing_padding(new, functools.partial(_copy_rows, old, new))
    first, second = _with_longer_rows(old, new) if is_copy and field not in BOTH_FIELDS else (old, new)
    both = (
        description.of_layout(first, colorimetry, field),
        description.of_layout(second, way.colorimetry, way.field),
    )
    source, end = map(description.as_codes, both) if is_local else both
    job = raw_codes.watched(old, job_for(source, end, geometry), closely=traits(new.format).raw)
    return clearing_padding(second, job)


@per_layout
def way(
    old: Layout,
    old_colorimetry: Colorimetry,
    old_field: int | None,
    new: Layout | FormatLike,
    colorimetry: Colorimetry | None,
    fit: str | None,
    *how: Any,
) -> Way:
    """A format stands for its tightest layout. `how` is for `checked_geometry`, from its filter on."""
    geometry = checked_geometry("stretch", *how)
    if not isinstance(new, Layout):
        new = Layout(new, *geometry.turned(old.visible.size))
    geometry = _fitted(new, old, fit, geometry)
    old_colorimetry = effective_colorimetry(old.format, checked(old_colorimetry))
    if colorimetry is None:
        colorimetry = converted_colorimetry(old.format, old_colorimetry, new.format)
    if new.visible.size == old.visible.size and not geometry.rotate:
        field = interleaved_field(old_field, new.visible.top - old.visible.top)
    else:
        field = Field.NONE if old_field in BOTH_FIELDS else old_field
    found = Way(
        new, effective_colorimetry(new.format, checked(colorimetry, new.format)), field, geometry, None
    )
    raw_codes.mention_change(old, old_colorimetry, new, found.colorimetry, geometry)
    return found._replace(fill=_filler(old, old_colorimetry, old_field, found)) if old.planes else found


def write_picture(target: Picture, source: Picture, fit: str | None = None) -> Picture:
    """Lay a picture out anew. YUV does not go through RGB. The result has the field that it comes to."""
    found = way(
        source.layout, source.colorimetry, source.field, target.layout, target.colorimetry, fit, "area"
    )
    found.write(source, tuple(target.buffers))
    return target._replace(field=found.field)
