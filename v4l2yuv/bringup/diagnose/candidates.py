"""The layouts that a dump could have.

Each way to read the first plane is tried on the same bytes, and those that predict them best go on.
The file's length, breaks between rows and the common sizes then say where that plane may end.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.bringup.diagnose import families, image_scores, strides
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.families import Family
from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.geometry import tight_stride
from v4l2yuv.formats.layout import Layout, strides_of
from v4l2yuv.formats.model import PixelFormat, descriptor_of, round_up, traits
from v4l2yuv.formats.rules import stride_step

Size = tuple[int, int]
_STRIDE_STEPS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_ROW_STEPS = (1, 2, 8, 16, 32, 64, 128)
_CHEAPEST, _LIKELIEST, _HEIGHTS = 5, 11, 3
_SMALLEST = 16
_STRAY_WORDS = 0.0002
# How many times as wide as high a picture may be.
_WIDEST = 10


class Way(NamedTuple):
    """One way to read the first plane, which all of `families` share."""

    cost: float
    families: list[Family]
    stride: int
    width: int


def _fits_its_words(format: PixelFormat, words: Array) -> bool:
    """Its spare bits are zero, and those of the next shallower format are not."""
    packing = descriptor_of(format).packing
    if (packing.size, len(packing.slots)) != (2, 1) or packing.low_bits or packing.big_endian:
        return True
    _, shift, bits = packing.slots[0]
    spare = np.count_nonzero(words & 0xFFFF - ((1 << bits) - 1 << shift)) / max(len(words), 1)
    # A deeper format of the same kind has two more bits, or four for the last step.
    if shift or (bits == 16 and descriptor_of(format).planes[0].pixels > 1):
        is_deep = np.count_nonzero(words & (0xF if bits == 16 else 0x30)) > len(words) * 0.02
        return bool(spare < 0.02 and (bits == 10 or is_deep or not traits(format).colour))
    is_deep = np.count_nonzero(words >> bits - 2) > len(words) * _STRAY_WORDS
    return bool(spare <= _STRAY_WORDS and (bits == 10 or not traits(format).raw or is_deep))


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


def _widths(plane: Array, format: PixelFormat) -> set[int]:
    """Further on may lie chroma, whose rows end elsewhere. So the top has a say of its own."""
    whole, top = (filled(part.T, is_video(format)) for part in (plane, plane[:_SMALLEST]))
    if top < whole and plane[: 2 * _SMALLEST, top:].any():
        return {whole}
    return {top} if top < whole < plane.shape[1] else {whole, min(top, whole)}


def _ways(dump: Dump, group: list[Family], stride: int, width: int | None, reach: int) -> list[Way]:
    """The cost is that of whole rows with their padding, so that all ways are judged on the same bytes."""
    format, room = group[0][0], strides.pixels_in(group[0][0], stride)
    try:
        planes = strides.first_plane(format, max(room, width or 0), stride, dump.head, reach)
    except LayoutError:
        return []
    if not image_scores.is_measurable(planes, format) or room < _SMALLEST:
        return []
    cost = image_scores.bits_a_byte(planes, format, len(main_plane(planes)) * stride)
    is_ragged = descriptor_of(format).row_bytes(0, room) < stride - descriptor_of(format).packing.size
    widths = [width] if width else sorted(_widths(main_plane(planes), format) - {room * is_ragged})
    return [
        Way(cost, group, stride, each) for each in widths if width or each // _WIDEST * stride <= dump.length
    ]


def _usual_strides(format: PixelFormat, width: int, measured: list[int]) -> set[int]:
    """Where bytes have shown their stride, the others need no look."""
    tight, tile = Layout(format, width, 1).bytesperline[0], descriptor_of(format).tile
    step = stride_step(format) if tile else 1
    padded = {round_up(tight, math.lcm(step, align)) for align in _STRIDE_STEPS}
    padded |= {round_up(round_up(tight, align), step) for align in _STRIDE_STEPS}
    padded |= {Layout(format, min(round_up(width, n), 65536), 1).bytesperline[0] for n in (16, 32, 64, 128)}
    if not tile and measured:
        padded = {tight} | {
            s for s in padded if any(abs(s * n - found) <= 8 for found in measured for n in (1, 2))
        }
    return padded | {stride for stride in measured if tight <= stride < 3 * tight and stride % step == 0}


def _bets(
    dump: Dump, group: list[Family], best: list[Way], measured: list[int], size: Size | None
) -> set[int]:
    """Strides that are worth a look whatever they cost: in a grainy picture all cost about the same."""
    found = {best[0].stride // part for part in (2, 3, 4) if best[0].stride % part == 0}
    if not size:
        halved = [stride // 2 for stride in measured[:1] if traits(group[0][0]).is_bayer]
        return found | {*measured[:1], *halved, min(measured[:3], default=0)}
    rows = {round_up(size[1], step) for step in _ROW_STEPS}
    filling = [w for w in best if any(dump.length == _frame_bytes(f[0], w, n) for f in group for n in rows)]
    return found | {way.stride for way in filling} | {min(way.stride for way in best)}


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
        format, tile = group[0][0], descriptor_of(group[0][0]).tile
        if not _fits_its_words(format, words) or (tile and not tiles):
            continue
        with contextlib.suppress(LayoutError):
            tried = (
                _usual_strides(format, size[0], measured)
                if size
                else strides.tiled_strides(format, dump.head)
                if tile
                else measured
            )
            each = (_ways(dump, group, stride, size and size[0], reach) for stride in sorted(tried))
            if not (best := sorted(filter(None, each), key=lambda alike: alike[0].cost)):
                continue
            bets = _bets(dump, group, [alike[0] for alike in best], measured, size)
            found += [way for n, alike in enumerate(best) for way in alike if n < 2 or way.stride in bets]
    return sorted(found, key=lambda way: way.cost)


def survivors(found: list[Way], measured: list[int]) -> list[Way]:
    """Common formats and clear strides get a second look, even from some way behind. So do mosaics, whose
    neighbours of one colour lie further apart.
    """

    def rank(way: Way) -> float:
        format = way.families[0][0]
        is_clear = measured and measured[0] in (way.stride, way.stride * (1 + traits(format).is_bayer))
        odds = 0.03 * math.log(families.share(format)) + 0.06 * traits(format).is_bayer + 0.1 * bool(is_clear)
        return (way.cost + 0.1) * (1 - odds)

    near = [way for way in found[_CHEAPEST:] if way.cost < 1.6 * found[0].cost + 0.3]
    chosen = found[:_CHEAPEST] + sorted(near, key=rank)[:_LIKELIEST]
    # Dithered or interlaced rows are more like the next but one.
    halves = [(way.families, way.stride / 2) for way in found[:2]]
    return chosen + [way for way in found if (way.families, way.stride) in halves and way not in chosen]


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
    each, tile = _frame_bytes(format, way, 256) / 256, descriptor_of(format).tile
    least, most = max(way.width // _WIDEST, _SMALLEST), 5 * way.width
    exact, repeats = {}, {}
    for period in dump.divisors[(dump.divisors >= least * each) & (dump.divisors <= most * each)].tolist():
        # Each tiled plane rounds up by itself.
        near = int(period / each) // (tile.rows if tile else 1) * (tile.rows if tile else 1)
        if rows := next((n for n in (near, near + 1, near - 1) if _frame_bytes(format, way, n) == period), 0):
            step = max(dump.step_at(rows * way.stride, way.stride), dump.steps_every(period, way.stride))
            repeats[rows] = dump.repeat(period) - dump.repeat(period + 4 * way.stride)
            exact[rows] = 3 * dump.repeat(period) + 2 * step + 9 * (period == dump.length) - rows / most
    found = set(sorted(exact, key=lambda rows: -exact[rows])[:_HEIGHTS])
    found |= set(sorted(exact, key=lambda rows: abs(math.log(way.width / rows) - 0.3))[:1])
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
    tight = [tight_stride(format, index, size[0]) for index in range(len(descriptor_of(format).planes))]
    choices: list[Any] = [stride]
    choices += [
        tuple(round_up(least, n) for least in tight) for n in _STRIDE_STEPS if round_up(tight[0], n) == stride
    ]
    yield from dict.fromkeys(
        Layout(format, *size, bytesperline=s, rows=n) for s in dict.fromkeys(choices) for n in set(rows)
    )


def has_plain_strides(layout: Layout) -> bool:
    plain = Layout(layout.format, layout.width, layout.height, bytesperline=layout.bytesperline[0])
    return strides_of(plain) == strides_of(layout)


def layouts(dump: Dump, way: Way, size: Size | None) -> Iterator[tuple[Layout, Family]]:
    """Without a size, each is as high as its stored rows."""
    is_tiled = descriptor_of(way.families[0][0]).tile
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
