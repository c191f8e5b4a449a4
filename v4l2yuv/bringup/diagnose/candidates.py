"""The layouts that a dump could have.

Each way to read the first plane is tried on the same bytes, and those that predict them best go on.
The file's length, breaks between rows and the common sizes then say where that plane may end.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.bringup.diagnose import families, likeness, strides
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.families import Family
from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.leftover import COMMON_SIZES
from v4l2yuv.formats.geometry import tight_stride
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, anatomy, divide_up, round_up, traits
from v4l2yuv.formats.rules import stride_step

Size = tuple[int, int]
_STRIDE_STEPS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_ROW_STEPS = (1, 2, 8, 16, 32, 64, 128)
_SURVIVORS, _HEIGHTS = 6, 3
_SMALLEST = 16


class Way(NamedTuple):
    """One way to read the first plane, which all of `families` share."""

    cost: float
    families: list[Family]
    stride: int
    width: int


def _fits_its_words(format: PixelFormat, words: Array) -> bool:
    """Its spare bits are zero, and those of the next shallower format are not."""
    packing = anatomy(format).packing
    if (packing.size, len(packing.slots)) != (2, 1) or packing.low_bits or packing.big_endian:
        return True
    _, shift, bits = packing.slots[0]
    spare = np.count_nonzero(words & 0xFFFF - ((1 << bits) - 1 << shift)) / max(len(words), 1)
    if shift:
        return bool(spare < 0.02)
    is_deep = np.count_nonzero(words >> bits - 2) > len(words) * 0.002
    return bool(spare < 0.002 and (bits == 10 or not traits(format).raw or is_deep))


def filled(plane: Array, is_video: bool) -> int:
    """Its rows without padding: a blank end that the picture does not fade into, and its start lacks."""
    lines = plane[:, :: plane.shape[1] // 64 + 1]
    value = lines[-1, 0]
    used = np.flatnonzero((lines != value).any(1))
    count = int(used.max(initial=-1)) + 1
    if (
        count == len(plane)
        or count < max(len(plane) // 8, _SMALLEST)
        or 2 * used[0] >= len(plane) - count > 0
    ):
        return len(plane)
    is_abrupt = (lines[count - 1] != value).mean() > (0.4 if is_video and not value else 0.7)
    is_usual = any(count in size for size in COMMON_SIZES) and len(plane) % 16 == 0
    return count if is_abrupt and (is_usual or not value) else len(plane)


def main_plane(planes: dict[str, Array]) -> Array:
    return planes[next(name for name in "YGR" if name in planes)]


def is_video(format: PixelFormat) -> bool:
    """Black is not zero there."""
    return traits(format).has_luma and traits(format).colour


def _way(dump: Dump, group: list[Family], stride: int, width: int | None, reach: int) -> Iterator[Way]:
    format = group[0][0]
    with contextlib.suppress(LayoutError):
        room = width or strides.pixels_in(format, stride)
        planes = strides.first_plane(format, room, stride, dump.head, reach)
        if not likeness.is_measurable(planes, format) or room < _SMALLEST:
            return
        # Further on may lie chroma, whose rows are shorter.
        parts = main_plane(planes), main_plane(planes)[:32]
        whole, top = (width or filled(part.T, is_video(format)) for part in parts)
        used = top if top < whole < room and parts[0][:, top:].any(1).mean() < 0.5 else whole
        if (
            not width
            and used == room
            and anatomy(format).row_bytes(0, room) < stride - anatomy(format).packing.size
        ):
            return
        planes = {name: plane[:, : divide_up(used * plane.shape[1], room)] for name, plane in planes.items()}
        length = len(main_plane(planes)) * anatomy(format).row_bytes(0, used)
        if likeness.is_measurable(planes, format):
            yield Way(likeness.bits_a_byte(planes, format, length), group, stride, used)


def _usual_strides(format: PixelFormat, width: int, measured: list[int]) -> set[int]:
    """Where bytes have shown their stride, the others need no look."""
    tight, tile = Layout(format, width, 1).bytesperline[0], anatomy(format).tile
    step = stride_step(format) if tile else 1
    padded = {round_up(tight, math.lcm(step, align)) for align in _STRIDE_STEPS}
    padded |= {round_up(round_up(tight, align), step) for align in _STRIDE_STEPS}
    padded |= {Layout(format, min(round_up(width, n), 65536), 1).bytesperline[0] for n in (16, 32, 64, 128)}
    if not tile and measured:
        padded = {tight} | {
            s for s in padded if any(abs(s * n - found) <= 8 for found in measured for n in (1, 2))
        }
    return padded | {stride for stride in measured if tight <= stride < 3 * tight and stride % step == 0}


def ways(
    dump: Dump, measured: list[int], size: Size | None, *, tiles: bool = True, reach: int = 0
) -> list[Way]:
    """The best first."""
    # However it is read, the first plane has at least a byte for each pixel.
    reach = reach or (size[0] * size[1] if size else dump.length // (3 if dump.length > 1 << 14 else 2))
    reach = min(reach, 1 << 20, len(dump.head))
    words = dump.head[: reach // 2 * 2].view("<u2")[:: reach // 40000 | 1]
    found: list[Way] = []
    for group in families.by_first_plane():
        format, tile = group[0][0], anatomy(group[0][0]).tile
        if not _fits_its_words(format, words) or (tile and not tiles):
            continue
        with contextlib.suppress(LayoutError):
            tried = (
                _usual_strides(format, size[0], measured)
                if size
                else strides.tiled(format, dump.head)
                if tile
                else measured
            )
            each = [
                way for stride in sorted(tried) for way in _way(dump, group, stride, size and size[0], reach)
            ]
            # In a grainy picture all strides cost about the same, and the clearest is the best bet.
            clearest = [min(tried, default=0)] if size else [*measured[:1], min(measured[:3], default=0)]
            best = sorted(each, key=lambda way: way.cost)
            found += best[:2] + [way for way in best[2:] if way.stride in clearest]
    return sorted(found, key=lambda way: way.cost)


def survivors(found: list[Way]) -> list[Way]:
    """Each of the common formats gets a second look, even from some way behind."""
    near = [way for way in found if way.cost < 1.6 * found[0].cost + 0.3]
    common = [way for way in near[_SURVIVORS:] if families.share(way.families[0][0]) >= 8]
    common.sort(key=lambda way: way.cost * (1 - 0.02 * math.log(families.share(way.families[0][0]))))
    return near[:_SURVIVORS] + common[:6]


def _frame_bytes(format: PixelFormat, way: Way, rows: int) -> int:
    with contextlib.suppress(LayoutError):
        return sum(Layout(format, way.width, rows, bytesperline=way.stride).sizeimage)
    return 1 << 62


def _breaks(dump: Dump, stride: int, most: int) -> list[int]:
    """The rows that differ most from the one above, for where they are."""
    count = min(len(dump.head) // stride, most)
    rows = dump.head[: count * stride].reshape(count, stride)[:, :: stride // 96 | 1].astype(np.int16)
    if count < 2 * _SMALLEST:
        return []
    steps = np.sqrt(np.abs(rows[2:] - rows[:-2])).mean(1)
    ratios = np.minimum(steps[1:-2], steps[2:-1]) / (np.minimum(steps[:-3], steps[3:]) + 0.3)
    return [int(at) + 3 for at in np.argsort(-ratios)[:3] if ratios[at] > 1.3]


def _heights(dump: Dump, format: PixelFormat, way: Way, breaks: list[int]) -> set[int]:
    """Counts of stored rows."""
    each, tile = _frame_bytes(format, way, 256) / 256, anatomy(format).tile
    least, most = max(way.width // 10, _SMALLEST), 5 * way.width
    exact, repeats = {}, {}
    for period in dump.divisors[(dump.divisors >= least * each) & (dump.divisors <= most * each)].tolist():
        # Each tiled plane rounds up by itself.
        near = int(period / each) // (tile.rows if tile else 1) * (tile.rows if tile else 1)
        if rows := next((n for n in (near, near + 1, near - 1) if _frame_bytes(format, way, n) == period), 0):
            step = dump.step_at(rows * way.stride, way.stride)
            repeats[rows] = dump.repeat(period) - dump.repeat(period + 4 * way.stride)
            exact[rows] = 3 * dump.repeat(period) + step + 9 * (period == dump.length) - rows / most
    found = set(sorted(exact, key=lambda rows: -exact[rows])[:_HEIGHTS])
    # Several frames together repeat as well as one does.
    found |= set([rows for rows in repeats if repeats[rows] > max(0.7 * max(repeats.values()), 0.1)][:1])
    found |= {rows for rows in exact if (way.width, rows) in COMMON_SIZES}
    # A file may end in a surplus, or within a frame.
    loose = [*breaks[:2], *(h for w, h in COMMON_SIZES if w == way.width and not exact)]
    loose += [round(at * way.stride / each) for at in breaks[:2] if not exact or dump.length % way.stride]
    loose += [int(dump.length / each) // 2 * 2] * (max(exact.values(), default=0) < 5)
    return found | {rows for rows in loose if least <= rows <= most}


def _layouts(format: PixelFormat, size: Size, stride: int, rows: Sequence[int]) -> Iterator[Layout]:
    """With every usual stride for the other planes."""
    tight = [tight_stride(format, index, size[0]) for index in range(len(anatomy(format).planes))]
    choices: list[Any] = [stride]
    choices += [
        tuple(round_up(least, n) for least in tight) for n in _STRIDE_STEPS if round_up(tight[0], n) == stride
    ]
    yield from dict.fromkeys(
        Layout(format, *size, bytesperline=s, rows=n) for s in dict.fromkeys(choices) for n in set(rows)
    )


def layouts(dump: Dump, way: Way, size: Size | None) -> Iterator[tuple[Layout, Family]]:
    """Without a size, each is as high as its stored rows."""
    is_tiled = anatomy(way.families[0][0]).tile
    breaks = [] if size or is_tiled else _breaks(dump, way.stride, 6 * way.width)
    for family in way.families:
        format = family[0]
        found: list[Layout] = []
        with contextlib.suppress(LayoutError):
            if size:
                rows = [round_up(size[1], step) for step in _ROW_STEPS]
                rows.append(dump.length * size[1] // _frame_bytes(format, way, size[1]))
                found += _layouts(format, size, way.stride, [n for n in rows if size[1] <= n < size[1] + 128])
            for count in () if size else sorted(_heights(dump, format, way, breaks)):
                found += _layouts(format, (way.width, count), way.stride, [count])
        fitting = [layout for layout in found if sum(layout.sizeimage) <= len(dump.head)]
        exact = [layout for layout in fitting if dump.length % sum(layout.sizeimage) == 0]
        # A plane's stride or rows are only padded for a reason.
        is_plain = [
            layout
            for layout in fitting
            if layout == Layout(format, layout.width, layout.height, bytesperline=way.stride)
        ]
        yield from (
            (layout, family)
            for layout in dict.fromkeys([*exact, *is_plain, *fitting[: 8 * bool(size and not exact)]])
        )
