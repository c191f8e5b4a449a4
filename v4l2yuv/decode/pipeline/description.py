"""The two ends of the road: a layout's buffers, or arrays."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from v4l2yuv.decode.arrays import YUV, DType, sample_type
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline import fields
from v4l2yuv.decode.pipeline.grid import Axis, Channel
from v4l2yuv.decode.pipeline.steps import Node, Stored, type_for
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import Colorimetry, checked, code_scale, effective_colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import bits_of, descriptor_of, divide_up

CHROMA = ("Cb", "Cr")
# Ends and plans are kept for this many kinds of job.
KEPT = 256


class Coding(NamedTuple):
    """A component's signal is (code - zero) / span. Floats of a `bounded` one stay within 0 to 1."""

    bits: int
    type: DType
    zero: float
    span: float
    bounded: bool = True


def coding(name: str, bits: int, colorimetry: Colorimetry) -> Coding:
    if bits > 16:
        return Coding(bits, type_for(bits), 0.0, 1.0)
    if name in ("A", "X"):
        return Coding(bits, type_for(bits), 0.0, 2.0**bits - 1)
    return Coding(bits, type_for(bits), *code_scale(colorimetry, bits, chroma=name in CHROMA))


@dataclass(frozen=True, eq=False)
class End:
    """It has a `layout`, or else `arrays`: the components that are interleaved in each.

    The axes are chroma's. An `image` is what `rgb()` and its kin give. A mosaic has the `pattern` of
    its visible area.
    """

    codings: Mapping[str, Coding]
    colorimetry: Colorimetry
    across: Axis
    down: Axis
    layout: Layout | None = None
    arrays: tuple[tuple[str, ...], ...] = ()
    field: int | None = None
    image: bool = False
    pattern: str = ""

    @property
    def size(self) -> tuple[int, int]:
        return self.across.count, self.down.count

    def axes(self, name: str) -> tuple[Axis, Axis]:
        if name in CHROMA:
            return self.across, self.down
        left, top = self.layout.visible[:2] if self.layout else (0, 0)
        return Axis(self.across.count, 1, left), Axis(self.down.count, 1, top)

    def channel(self, name: str) -> Channel:
        (across, down), (bits, type, zero, span, _) = self.axes(name), self.codings[name]
        node = Node(Stored(), (), down.covered.stop, len(across.covered), bits, type, name)
        if self.layout:
            index = descriptor_of(self.layout.format).plane_of(name) or 0
            node = Node(Stored(), (), self.layout.planes[index].rows, node.width, bits, type, name)
            if fields.are_sequential(self.layout, self.field):
                node = node.rows(fields.stored_rows(self.layout, index, self.field))
        return Channel(node, zero, span, across.relative(), down)


@functools.lru_cache(KEPT)
def _of_layout(layout: Layout, form: object, colorimetry: Colorimetry, field: int | None) -> End:
    """`form` tells apart the variants of a format, which equal it."""
    format, (left, top, width, height) = layout.format, layout.visible
    names = [name for plane in descriptor_of(format).planes for name in plane.components]
    across, down = format.subsampling
    by_fields = down == 2 and field in BOTH_FIELDS and layout.height > 2
    return End(
        {name: coding(name, bits_of(format, name), colorimetry) for name in names},
        colorimetry,
        Axis(width, across, left),
        Axis(height, down, top, divide_up(layout.height, 2) * by_fields),
        layout,
        field=field,
        pattern=visible_pattern(layout),
    )


@per_layout
def of_layout(layout: Layout, colorimetry: Colorimetry, field: int | None) -> End:
    colorimetry = effective_colorimetry(layout.format, colorimetry)
    return _of_layout(
        layout, descriptor_of(layout.format), colorimetry, field if field in BOTH_FIELDS else None
    )


@functools.lru_cache(KEPT)
def as_codes(end: End) -> End:
    """A mosaic whose samples are only moved, as a grey picture's are."""
    return replace(end, pattern="") if end.pattern else end


@functools.lru_cache(KEPT)
def of_image(size: tuple[int, int], order: str, dtype: DType, matrix: str = "bt601") -> End:
    """`order` has a letter for each channel; "y" is grey."""
    names, colorimetry = tuple(order.upper()), Colorimetry(matrix, "full")
    codings = {name: coding(name, 8 * dtype.itemsize, colorimetry) for name in names}
    return End(codings, colorimetry, Axis(size[0]), Axis(size[1]), arrays=(names,), image=True)


@functools.lru_cache(KEPT)
def of_tensor(
    size: tuple[int, int], order: str, dtype: DType, mean: tuple[float, ...], std: tuple[float, ...]
) -> End:
    colorimetry, names = Colorimetry(range="full"), order.upper()
    codings = {
        name: Coding(8 * dtype.itemsize, dtype, -centre / spread, 1 / spread, bounded=False)
        if dtype.kind == "f"
        else coding(name, 8, colorimetry)
        for name, centre, spread in zip(names, mean, std, strict=True)
    }
    return End(
        codings,
        colorimetry,
        Axis(size[0]),
        Axis(size[1]),
        arrays=tuple((name,) for name in names),
        image=True,
    )


@per_layout
def of_samples(layout: Layout, with_all: bool) -> End:
    """An array for each YUV or raw component, or for all, with the samples that cover the visible area."""
    whole = of_layout(layout, Colorimetry(), None)
    codings = {
        name: whole.codings[name]._replace(type=sample_type(layout.format))
        for name in whole.codings
        if name in (*YUV, "Y2") or (with_all and name != "X")
    }
    arrays = tuple((name,) for name in codings)
    return End(codings, whole.colorimetry, whole.across.relative(), whole.down.relative(), arrays=arrays)


def of_picture(picture: Picture) -> End:
    return of_layout(picture.layout, checked(picture.colorimetry), picture.field)
