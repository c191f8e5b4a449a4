"""The alignment rules that a layout can break and still be read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from v4l2yuv.formats.geometry import Plane, tied_stride
from v4l2yuv.formats.model import PixelFormat, descriptor_of, round_up


@dataclass(frozen=True)
class Violation:
    """An alignment rule that is broken: its id, the value found, the nearest legal one, and a message."""

    rule: str
    value: int
    nearest: int
    message: str

    def __str__(self) -> str:
        return self.message


def stride_step(format: PixelFormat) -> int:
    """What the luma stride must be a multiple of."""
    descriptor = descriptor_of(format)
    if descriptor.tile:
        return descriptor.tile.stride_step
    # Contiguous chroma planes take a whole fraction of the luma stride.
    return format.subsampling.across if len(descriptor.planes) == 3 and not descriptor.separate else 1


def height_step(format: PixelFormat) -> int:
    """What the count of stored rows must be a multiple of."""
    tile = descriptor_of(format).tile
    return tile.rows if tile else format.subsampling.down


def _multiple(rule: str, what: str, value: int, step: int, reason: str, grid: int = 0) -> Iterator[Violation]:
    if value % step:
        nearest = round_up(value, grid or step)
        message = f"{what} {value} is not a multiple of {step} ({reason}); the next legal one is {nearest}."
        yield Violation(rule, value, nearest, message)


def violations(
    format: PixelFormat, width: int, height: int, rows: int, planes: Sequence[Plane], align: int | None
) -> Iterator[Violation]:
    """The rules that a layout breaks. `rows` are luma's as they were stated, before tiles round them up."""
    if not planes:
        return
    subsampled = f"{format.subsampling} subsampling"
    yield from _multiple("width-alignment", "width", width, format.subsampling.across, subsampled)
    what = "height" if rows == height else "rows"
    reason = "whole tiles" if descriptor_of(format).tile else subsampled
    yield from _multiple("height-alignment", what, rows, height_step(format), reason)
    step = stride_step(format)
    luma = planes[0].stride
    yield from _multiple("stride-alignment", "bytesperline", luma, step, "chroma rows are a fraction of it")
    if not descriptor_of(format).separate and luma % step == 0:
        yield from _chroma_strides(format, width, planes)
    if align:
        yield from _hardware(format, planes, align)


def _chroma_strides(format: PixelFormat, width: int, planes: Sequence[Plane]) -> Iterator[Violation]:
    luma = planes[0].stride
    for index, plane in enumerate(planes[1:], 1):
        tied = tied_stride(format, index, luma)
        # At an odd width no tied stride may hold a chroma row. The width rule has said so already.
        if plane.stride != tied and tied >= descriptor_of(format).row_bytes(index, width):
            yield Violation(
                "chroma-stride",
                plane.stride,
                tied,
                f"{plane.name} stride {plane.stride} does not follow the luma stride {luma}, as it must "
                f"in a contiguous format; the legal one is {tied}.",
            )


def _hardware(format: PixelFormat, planes: Sequence[Plane], align: int) -> Iterator[Violation]:
    step = math.lcm(align, stride_step(format))
    for index, plane in enumerate(planes[: format.memory_planes]):
        what = f"{plane.name} bytesperline" if index else "bytesperline"
        reason = "the hardware's alignment"
        yield from _multiple("hardware-alignment", what, plane.stride, align, reason, step)
