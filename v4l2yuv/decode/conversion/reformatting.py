"""Converts a picture to another layout: the work of `Frame.convert`. YUV does not go through RGB."""

import functools
from typing import NamedTuple, cast

from v4l2yuv.decode.arrays import Buffers, Memories, covering
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.long_rows import with_long_rows
from v4l2yuv.decode.conversion.padding import clearing_padding
from v4l2yuv.decode.conversion.programs import Runnable, program_for
from v4l2yuv.decode.jpeg.cache import remembered
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.decode.pipeline.description import describe_layout
from v4l2yuv.decode.pipeline.geometry import Geometry, checked_geometry
from v4l2yuv.decode.reference import samples
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import Colorimetry, checked, converted_colorimetry, effective_colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS, SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import Layout, cache_key, per_layout
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.formats.table import FormatLike


class Reformatting(NamedTuple):
    """What pictures of one layout, colorimetry and field order become. A JPEG has no `program` yet."""

    layout: Layout
    colorimetry: Colorimetry
    field: int | None
    geometry: Geometry
    program: Runnable | None = None

    def run(self, source: Picture, buffers: Buffers) -> None:
        """Fill buffers of this layout from a picture."""
        if (program := self.program) is None:
            target = describe_layout(self.layout, self.colorimetry, self.field)
            source = handler(source.layout).decoded(source, target)
            result = self._replace(geometry=self.geometry.for_jpeg("Y" not in target.codings))
            program = _program(source.layout, source.colorimetry, source.field, result, target.layout_key)
        program(tuple(source.buffers), tuple(buffers))


def _can_copy_rows(old: Layout, new: Layout) -> bool:
    """Whether the layouts differ only in where their rows lie."""
    before, after = descriptor_of(old.format), descriptor_of(new.format)
    group = max(len(after.packing.slots), *(plane.pixels for plane in after.planes))
    is_offset = any(layout.visible.left or layout.visible.top for layout in (old, new))
    is_alike = (before.planes, before.packing) == (after.planes, after.packing)
    return is_alike and not (is_offset or new.visible.width % group or after.tile)


def _copy_rows(old: Layout, new: Layout, sources: Memories, targets: Memories, threads: int = 1) -> None:
    """A plain copy, which keeps the bits with no meaning too."""
    descriptor, visible = descriptor_of(new.format), new.visible
    for index, plane in enumerate(descriptor.planes):
        part = covering(0, visible.height, plane.down), slice(descriptor.row_bytes(index, visible.width))
        rows = samples.plane_bytes(old, cast(Buffers, sources), index)
        samples.plane_bytes(new, cast(Buffers, targets), index)[part] = rows[part]


def _with_long_rows(old: Layout, new: Layout) -> tuple[Layout, Layout]:
    """Both layouts with long rows, if both can have them and no row needs another."""
    long_old = with_long_rows(old) if old.format.subsampling.down == new.format.subsampling.down else None
    long_new = long_old and with_long_rows(new)
    return (long_old, long_new) if long_old and long_new else (old, new)


@per_layout
def _program(
    old: Layout, colorimetry: Colorimetry, field: int | None, result: Reformatting, key: object
) -> Runnable:
    """The program to `result`, whose layout has this `cache_key`."""
    new, geometry = result.layout, result.geometry
    # Bayer samples are only moved if each keeps its colour. Otherwise they are demosaiced and sampled again.
    keeps_samples = visible_pattern(old, geometry.rotate, geometry.mirror) == visible_pattern(new)
    keeps_samples &= not traits(old.format).is_bayer or new.visible.size == geometry.turned(old.visible.size)
    keeps_places = new.visible.size == old.visible.size and not (geometry.rotate or geometry.mirror)
    keeps_codes = keeps_samples and result.colorimetry == colorimetry
    only_repacks = keeps_codes and keeps_places and field not in SEQUENTIAL_FIELDS
    if only_repacks and _can_copy_rows(old, new):
        return clearing_padding(new, functools.partial(_copy_rows, old, new))
    # Interpolated chroma would reach from the end of one row into the start of the next.
    are_rows_apart = field not in BOTH_FIELDS and geometry.chroma != "linear"
    read, written = _with_long_rows(old, new) if only_repacks and are_rows_apart else (old, new)
    source = describe_layout(read, colorimetry, field)
    target = describe_layout(written, result.colorimetry, result.field)
    if keeps_samples:
        source, target = source._replace(pattern=""), target._replace(pattern="")
    program = program_for(source, target, geometry)
    program = raw_codes.watching_spare_bits(old, program, every_row=traits(new.format).raw)
    return clearing_padding(written, program)


@per_layout
def reformatting(
    old: Layout, old_colorimetry: Colorimetry, old_field: int | None, new: Layout | FormatLike, key: object,
    colorimetry: Colorimetry | None, fit: str | None, filter: str = "area", rotate: int = 0,
    mirror: bool = False,
) -> Reformatting:  # fmt: skip
    """The conversion to a layout, or a format's tightest one, with this `cache_key`. It checks the rest."""
    geometry = checked_geometry("stretch" if fit is None else fit, filter, rotate, mirror)
    size = geometry.turned(old.visible.size)
    if not isinstance(new, Layout):
        new = Layout(new, *size)
    handler(old).require_readable(old)
    handler(new).require_writable(new)
    if new.visible.size != size and fit is None:
        raise LayoutError(
            f"A {size.width}x{size.height} picture does not fit {new.format.name} with {new.visible.width}x"
            f"{new.visible.height} visible; v4l2yuv does not scale unless fit is stretch, contain or cover."
        )
    old_colorimetry = effective_colorimetry(old.format, checked(old_colorimetry))
    if colorimetry is None:
        colorimetry = converted_colorimetry(old.format, old_colorimetry, new.format)
    colorimetry = effective_colorimetry(new.format, checked(colorimetry, new.format))
    if new.visible.size == old.visible.size and not geometry.rotate:
        field = interleaved_field(old_field, new.visible.top - old.visible.top)
    else:
        field = Field.NONE if old_field in BOTH_FIELDS else old_field
    raw_codes.warn_of_change(old, old_colorimetry, new, colorimetry, geometry)
    result = Reformatting(new, colorimetry, field, geometry)
    program = _program(old, old_colorimetry, old_field, result, key) if old.planes else None
    return result._replace(program=program)


def write_picture(target: Picture, source: Picture, fit: str | None = None) -> Picture:
    """Fill the target from another picture, and return it with the field order that it then has."""
    old, new = source.layout, target.layout
    conversion = reformatting(
        old, source.colorimetry, source.field, new, cache_key(new), target.colorimetry, fit
    )
    conversion.run(source, target.buffers)
    return target._replace(field=conversion.field)


def croppable(picture: Picture) -> Picture:
    """The picture in a format whose parts a layout can show: this one, or for a JPEG its RGB24."""
    if picture.layout.planes:
        return picture
    conversion = reformatting(picture.layout, picture.colorimetry, picture.field, "RGB24", None, None, None)

    def convert() -> Picture:
        result = blank(conversion.layout, conversion.colorimetry)
        conversion.run(picture, result.buffers)
        return result

    return remembered(picture, ("RGB24", picture.colorimetry), convert)._replace(field=conversion.field)
