"""The alignment rules that a layout can break and still be read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .geometry import tied_stride
from .model import PixelFormat, round_up

if TYPE_CHECKING:
    from .layout import Layout


@dataclass(frozen=True)
class Violation:
    """A broken rule: its id, the value found, the nearest legal one, and all that as a sentence."""

    rule: str
    value: int
    nearest: int
    message: str

    def __str__(self) -> str:
        return self.message


def stride_step(format: PixelFormat) -> int:
    """What the luma stride must be a multiple of."""
    if tile := format._planes[0].tile:
        return tile.stride_step
    # Contiguous chroma planes take a whole fraction of the luma stride.
    return format.subsampling.across if format.family == "planar" and not format._separate else 1


def height_step(format: PixelFormat) -> int:
    tile = format._planes[0].tile
    return tile.rows if tile else format.subsampling.down


def _multiple(rule: str, what: str, value: int, step: int, reason: str) -> Iterator[Violation]:
    if value % step:
        nearest = round_up(value, step)
        message = f"{what} {value} is not a multiple of {step} ({reason}); the next legal one is {nearest}."
        yield Violation(rule, value, nearest, message)


def violations(layout: Layout, align: int | None) -> Iterator[Violation]:
    format = layout.format
    if not format._planes:
        return
    subsampled = f"{format.subsampling} subsampling"
    yield from _multiple("width-alignment", "width", layout.width, format.subsampling.across, subsampled)
    what = "height" if layout._stated_rows == layout.height else "rows"
    reason = "whole tiles" if format._planes[0].tile else subsampled
    yield from _multiple("height-alignment", what, layout._stated_rows, height_step(format), reason)
    step = stride_step(format)
    luma = layout.planes[0].stride
    yield from _multiple("stride-alignment", "bytesperline", luma, step, "chroma rows are a fraction of it")
    if not format._separate and luma % step == 0:
        yield from _chroma_strides(layout)
    if align:
        yield from _hardware(layout, align)


def _chroma_strides(layout: Layout) -> Iterator[Violation]:
    format, luma = layout.format, layout.planes[0].stride
    for index, plane in enumerate(layout.planes[1:], 1):
        tied = tied_stride(format, index, luma)
        # At an odd width no tied stride may hold a chroma row. The width rule has said so already.
        if plane.stride != tied and tied >= format._row_bytes(index, layout.width):
            yield Violation(
                "chroma-stride",
                plane.stride,
                tied,
                f"{plane.name} stride {plane.stride} does not follow the luma stride {luma}, as it must "
                f"in a contiguous format; the legal one is {tied}.",
            )


def _hardware(layout: Layout, align: int) -> Iterator[Violation]:
    step = math.lcm(align, stride_step(layout.format))
    for index, stride in enumerate(layout.bytesperline):
        if stride % align:
            what = f"{layout.planes[index].name} bytesperline" if index else "bytesperline"
            nearest = round_up(stride, step)
            yield Violation(
                "hardware-alignment",
                stride,
                nearest,
                f"{what} {stride} is not a multiple of {align} (the hardware's alignment); "
                f"the next legal one is {nearest}.",
            )
