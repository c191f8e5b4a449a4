"""The arithmetic that places a format's planes in memory."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.model import PixelFormat, descriptor_of, divide_up, round_up


@dataclass(frozen=True)
class Plane:
    """Where one colour plane lies: `rows` rows of `stride` bytes, `offset` into memory plane `buffer`.

    If it is cut into columns, those start `column_bytes` apart.
    """

    name: str
    buffer: int
    offset: int
    stride: int
    rows: int
    column_bytes: int = field(default=0, repr=False)

    @property
    def size(self) -> int:
        return self.stride * self.rows


def tight_stride(format: PixelFormat, plane: int, width: int) -> int:
    """The least legal stride of a plane."""
    tile = descriptor_of(format).planes[plane].tile
    return round_up(descriptor_of(format).row_bytes(plane, width), tile.stride_step if tile else 1)


def tied_stride(format: PixelFormat, plane: int, luma_stride: int) -> int:
    """A chroma plane's stride when it has as many pixels of padding as luma."""
    chroma = descriptor_of(format).planes[plane]
    return divide_up(luma_stride * len(chroma.components), chroma.pixels)


def strides(format: PixelFormat, width: int, given: Sequence[int] | None) -> list[int]:
    """Every plane's stride. `given` has none, luma's, or all of them."""
    given = given or ()
    found: list[int] = []
    for index in range(len(descriptor_of(format).planes)):
        tight = tight_stride(format, index, width)
        if index < len(given):
            found.append(_checked_stride(format, index, width, given[index]))
        elif index and given:
            found.append(max(tight, tied_stride(format, index, found[0])))
        else:
            found.append(tight)
    return found


def _checked_stride(format: PixelFormat, index: int, width: int, stride: int) -> int:
    plane = descriptor_of(format).planes[index]
    tight = tight_stride(format, index, width)
    what = f"{plane.name} bytesperline" if index else "bytesperline"
    if plane.tile and stride == 0:  # s5p-mfc leaves it unset.
        return tight
    # MediaTek reports bytes or pixels, depending on the call. Only one reading fits its tiles.
    packing = descriptor_of(format).packing
    if packing.low_bits and stride % 16 == 0 and stride >= width and (stride < tight or stride % 20):
        return packing.bytes_for(stride)
    if stride < descriptor_of(format).row_bytes(index, width):
        raise LayoutError(f"{what} {stride} is too short for a row; the least legal stride is {tight}.")
    if plane.tile and stride % (step := plane.tile.stride_step):
        raise LayoutError(
            f"{what} {stride} is not a multiple of {step}; the next legal stride is {round_up(stride, step)}."
        )
    return stride


def stored_rows(format: PixelFormat, height: int, given: Sequence[int] | None) -> list[int]:
    """Every plane's count of rows. `given` has none, luma's, or all of them."""
    given = given or (height,)
    found = []
    for index, plane in enumerate(descriptor_of(format).planes):
        rows = given[index] if index < len(given) else divide_up(given[0], plane.down)
        least = divide_up(height, plane.down)
        if rows < least:
            what = f"{plane.name} rows" if index else "rows"
            raise LayoutError(f"{what} {rows} cannot hold the picture; the least legal count is {least}.")
        found.append(round_up(rows, plane.tile.rows if plane.tile else 1))
    return found


def place(
    format: PixelFormat, strides: Sequence[int], rows: Sequence[int], offsets: Sequence[int] | None
) -> tuple[Plane, ...]:
    """The planes at their offsets. One that has none follows the plane before it in the same buffer."""
    offsets = offsets or ()
    planes: list[Plane] = []
    for index, colour in enumerate(descriptor_of(format).planes):
        buffer = index if descriptor_of(format).separate else 0
        follows = planes[-1].offset + planes[-1].size if index and not buffer else 0
        offset = offsets[index] if index < len(offsets) else follows
        column = colour.tile.width * rows[index] if colour.tile and colour.tile.columns else 0
        planes.append(Plane(colour.name, buffer, offset, strides[index], rows[index], column))
    in_order = sorted(planes, key=lambda plane: (plane.buffer, plane.offset))
    for first, second in itertools.pairwise(in_order):
        end = first.offset + first.size
        if first.buffer == second.buffer and second.offset < end:
            raise LayoutError(
                f"the {second.name} plane at offset {second.offset} overlaps the {first.name} plane; "
                f"the least legal offset is {end}."
            )
    return tuple(planes)


def place_in_columns(
    format: PixelFormat,
    width: int,
    column_rows: int | None,
    rows: Sequence[int],
    offsets: Sequence[int] | None,
) -> tuple[Plane, ...]:
    """The planes of a format whose columns hold luma and then chroma, in `column_rows` or else the fewest."""
    (luma, chroma), offsets = descriptor_of(format).planes, offsets or (0,)
    assert luma.tile
    each, stride = luma.tile.width, tight_stride(format, 0, width)
    start = offsets[1] if len(offsets) > 1 else offsets[0] + each * rows[0]
    if start < (end := offsets[0] + each * rows[0]):
        raise LayoutError(f"chroma at offset {start} overlaps luma; the least legal offset is {end}.")
    least = divide_up(start - offsets[0], each) + rows[1]
    if 0 < (column_rows or 0) < least:
        raise LayoutError(
            f"bytesperline counts the rows of a column here, and {column_rows} cannot hold luma and chroma; "
            f"the least legal count is {least}."
        )
    column = each * (column_rows or least)
    return (
        Plane(luma.name, 0, offsets[0], stride, rows[0], column),
        Plane(chroma.name, 0, start, stride, rows[1], column),
    )


def stated_strides(format: PixelFormat, planes: Sequence[Plane]) -> list[int]:
    """Each plane's `bytesperline` as V4L2 states it, which for shared columns is their count of rows."""
    descriptor = descriptor_of(format)
    return [
        p.column_bytes // descriptor.tile.width if descriptor.tile and descriptor.shares_columns else p.stride
        for p in planes
    ]


def buffer_sizes(format: PixelFormat, planes: Sequence[Plane]) -> tuple[int, ...]:
    """The `sizeimage` of each memory plane."""
    if descriptor_of(format).shares_columns:
        return (planes[0].offset + planes[0].stride * stated_strides(format, planes)[0],)
    return tuple(max(p.offset + p.size for p in planes if p.buffer == i) for i in range(format.memory_planes))
