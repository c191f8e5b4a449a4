"""Proposes the layouts that a dump could have, in two stages.

First, each way to store a first plane is tried at each likely stride, and scored by how well the bytes then
compress. Second, the best of these hypotheses are completed to layouts: the file's length, breaks between
rows and the common sizes say where the plane may end.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.bringup.diagnose import families, image_scores, strides
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.families import Family
from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.colorimetry import is_yuv_video
from v4l2yuv.formats.geometry import tight_stride
from v4l2yuv.formats.layout import MAX_SIDE, Layout, PerPlane, Size
from v4l2yuv.formats.model import PixelFormat, descriptor_of, round_up, traits
from v4l2yuv.formats.rules import stride_step

_STRIDE_ALIGNMENTS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_ROW_ALIGNMENTS = (1, 2, 8, 16, 32, 64, 128)
# How many hypotheses go on by their cost alone, and how many more by their prior.
_KEPT_BY_COST, _KEPT_BY_PRIOR = 5, 11
_MIN_SIDE, _MAX_ASPECT = 16, 10
# The share of a raw frame's words that may have stray bits, as a line of embedded data does.
_STRAY_WORDS = 0.0002


class PlaneHypothesis(NamedTuple):
    """One way to read the first plane, which all of `families` store alike.

    `cost` is the bits per byte that it would take to code the plane, padding included. Lower is likelier.
    """

    cost: float
    families: list[Family]
    stride: int
    width: int

    @property
    def format(self) -> PixelFormat:
        """The commonest format with this first plane."""
        return self.families[0][0]

    def frame_size(self, format: PixelFormat, rows: int) -> int:
        """Return the bytes of a frame with this width and stride, or a huge number if there can be none."""
        with contextlib.suppress(LayoutError):
            return sum(Layout(format, self.width, rows, bytesperline=self.stride).sizeimage)
        return 1 << 62


def _matches_bit_depth(format: PixelFormat, words: Array) -> bool:
    """Return whether 16-bit words leave a format's unused bits zero, and need more bits than a shallower one.

    Formats that are not stored in plain little-endian words always match.
    """
    packing = descriptor_of(format).packing
    if (packing.size, len(packing.slots)) != (2, 1) or packing.low_bits or packing.big_endian:
        return True
    _, shift, bits = packing.slots[0]
    unused_bits = 0xFFFF - (((1 << bits) - 1) << shift)
    stray = np.count_nonzero(words & unused_bits) / max(len(words), 1)
    if shift or (bits == 16 and descriptor_of(format).planes[0].pixels > 1):
        # Aligned to the top: 12 bits have two more low bits than 10, and 16 four more than 12.
        needs_depth = np.count_nonzero(words & (0xF if bits == 16 else 0x30)) > len(words) * 0.02
        return bool(stray < 0.02 and (bits == 10 or needs_depth or not traits(format).colour))
    needs_depth = np.count_nonzero(words >> (bits - 2)) > len(words) * _STRAY_WORDS
    return bool(stray <= _STRAY_WORDS and (bits == 10 or needs_depth or not traits(format).raw))


def main_plane(planes: image_scores.Planes) -> Array:
    """Return the component that carries most of the detail."""
    return planes[next(name for name in "YGR" if name in planes)]


def unpadded_rows(plane: Array, format: PixelFormat) -> int:
    """Count a plane's rows without the padding at its end. For columns, pass the transposed plane.

    Padding is constant, and begins abruptly. A border that the plane also starts with is letterboxing.
    """
    columns, total = plane[:, :: plane.shape[1] // 64 + 1], len(plane)
    fill = columns[-1, 0]
    used = np.flatnonzero((columns != fill).any(1))
    count = int(used.max(initial=-1)) + 1
    if count == total or count < max(total // 8, _MIN_SIDE) or 2 * used[0] >= total - count:
        return total
    # Black in YUV is not zero, so zeros are more surely padding there.
    is_abrupt = (columns[count - 1] != fill).mean() > (0.4 if is_yuv_video(format) and fill == 0 else 0.7)
    is_usual = any(count in size for size in COMMON_SIZES) and total % 16 == 0
    return count if is_abrupt and (is_usual or fill == 0) else total


def _widths(plane: Array, format: PixelFormat) -> set[int]:
    """Return a plane's likely widths. The top rows are judged apart, as the lower ones may be chroma."""
    whole, top = (unpadded_rows(part.T, format) for part in (plane, plane[:_MIN_SIDE]))
    if top < whole and plane[: 2 * _MIN_SIDE, top:].any():
        return {whole}
    return {top} if top < whole < plane.shape[1] else {whole, min(top, whole)}


def _at_stride(dump: Dump, group: list[Family], stride: int, width: int, count: int) -> list[PlaneHypothesis]:
    """Score the first `count` bytes at one stride, for a `width` or, if that is 0, for each likely one.

    Whole rows are scored with their padding, so that all hypotheses are judged on the same bytes.
    """
    format = group[0][0]
    descriptor, room = descriptor_of(format), strides.max_width(format, stride)
    try:
        planes = strides.first_plane(format, max(room, width), stride, dump.head, count)
    except LayoutError:
        return []
    if not image_scores.is_measurable(planes, format) or room < _MIN_SIDE:
        return []
    cost = image_scores.bits_per_byte(planes, format, len(main_plane(planes)) * stride)
    if width:
        return [PlaneHypothesis(cost, group, stride, width)]
    widths = _widths(main_plane(planes), format)
    # Nobody pads a row by a fraction of a pixel group.
    if descriptor.row_bytes(0, room) < stride - descriptor.packing.size:
        widths.discard(room)
    possible = (each for each in sorted(widths) if each // _MAX_ASPECT * stride <= dump.length)
    return [PlaneHypothesis(cost, group, stride, each) for each in possible]


def _strides_to_try(dump: Dump, format: PixelFormat, size: Size | None) -> set[int]:
    """Return the measured strides or, for a known width, the aligned ones that agree with the measurement."""
    tile = descriptor_of(format).tile
    if not size:
        return set(strides.tiled_strides(format, tile, dump.head) if tile else dump.strides)
    tight, step = Layout(format, size.width, 1).bytesperline[0], stride_step(format) if tile else 1
    aligned = {round_up(tight, math.lcm(step, alignment)) for alignment in _STRIDE_ALIGNMENTS}
    aligned |= {round_up(round_up(tight, alignment), step) for alignment in _STRIDE_ALIGNMENTS}
    widths = (min(round_up(size.width, alignment), MAX_SIDE) for alignment in (16, 32, 64, 128))
    aligned |= {Layout(format, width, 1).bytesperline[0] for width in widths}
    if dump.strides and not tile:
        aligned = {s for s in aligned if any(abs(s * n - peak) <= 8 for peak in dump.strides for n in (1, 2))}
        aligned.add(tight)
    return aligned | {stride for stride in dump.strides if tight <= stride < 3 * tight and stride % step == 0}


def _strides_to_keep(dump: Dump, ranked: list[PlaneHypothesis], size: Size | None) -> set[int]:
    """Return the two cheapest strides, and those that are plausible whatever they cost.

    In a grainy picture all strides cost about the same, and a multiple of the true one may win.
    """
    best, kept = ranked[0], {each.stride for each in ranked[:2]}
    kept |= {best.stride // factor for factor in (2, 3, 4) if best.stride % factor == 0}
    if not size:
        halved = [stride // 2 for stride in dump.strides[:1] if traits(best.format).is_bayer]
        return kept | {*dump.strides[:1], *halved, min(dump.strides[:3], default=0)}
    shapes = [(family[0], round_up(size.height, n)) for family in best.families for n in _ROW_ALIGNMENTS]
    kept |= {each.stride for each in ranked if any(each.frame_size(f, n) == dump.length for f, n in shapes)}
    return kept | {min(each.stride for each in ranked)}


def hypotheses(dump: Dump, size: Size | None) -> list[PlaneHypothesis]:
    """Return the plausible ways to read the first plane, cheapest first."""
    # These bytes lie within the first plane in any format: it has at least one for each pixel.
    length = size.width * size.height if size else dump.length // (3 if dump.length > 1 << 14 else 2)
    length = min(length, 1 << 20, len(dump.head))
    words = dump.head[: length // 2 * 2].view("<u2")[:: length // 40000 | 1]
    found: list[PlaneHypothesis] = []
    for group in families.by_first_plane():
        with contextlib.suppress(LayoutError):
            tried = _strides_to_try(dump, group[0][0], size) if _matches_bit_depth(group[0][0], words) else ()
            scored = (_at_stride(dump, group, s, size.width if size else 0, length) for s in sorted(tried))
            if by_stride := sorted(filter(None, scored), key=lambda widths: widths[0].cost):
                kept = _strides_to_keep(dump, [widths[0] for widths in by_stride], size)
                found += [each for widths in by_stride for each in widths if each.stride in kept]
    return sorted(found, key=lambda each: each.cost)


def shortlist(dump: Dump, ranked: list[PlaneHypothesis]) -> list[PlaneHypothesis]:
    """Pick the hypotheses that are worth completing: the cheapest, and some that cost a little more.

    Among the latter, common formats and the best measured stride are favoured. So are Bayer mosaics, which
    cost more because their neighbours of one colour lie further apart.
    """

    def discounted_cost(each: PlaneHypothesis) -> float:
        is_bayer = traits(each.format).is_bayer
        is_measured = each.stride in dump.strides[:1] or (is_bayer and 2 * each.stride in dump.strides[:1])
        discount = 0.03 * math.log(families.prior(each.format)) + 0.06 * is_bayer + 0.1 * is_measured
        return (each.cost + 0.1) * (1 - discount)

    runners_up = [each for each in ranked[_KEPT_BY_COST:] if each.cost < 1.6 * ranked[0].cost + 0.3]
    chosen = ranked[:_KEPT_BY_COST] + sorted(runners_up, key=discounted_cost)[:_KEPT_BY_PRIOR]
    # A dithered or interlaced row is more like the next but one, so twice the true stride wins.
    halves = [(each.families, each.stride / 2) for each in ranked[:2]]
    return chosen + [each for each in ranked if (each.families, each.stride) in halves and each not in chosen]


def _row_breaks(dump: Dump, plane: PlaneHypothesis) -> list[int]:
    """Return the two rows at which the content changes most abruptly, as it does where a plane ends."""
    stride, count = plane.stride, min(len(dump.head) // plane.stride, 6 * plane.width)
    if count < 2 * _MIN_SIDE:
        return []
    rows = dump.head[: count * stride].reshape(count, stride)[:, :: stride // 96 | 1].astype(np.int16)
    steps = np.sqrt(np.abs(rows[2:] - rows[:-2])).mean(1)
    ratios = np.minimum(steps[1:-2], steps[2:-1]) / (np.minimum(steps[:-3], steps[3:]) + 0.3)
    return [int(at) + 3 for at in np.argsort(-ratios)[:2] if ratios[at] > 1.3]


def _row_counts(dump: Dump, format: PixelFormat, plane: PlaneHypothesis, breaks: list[int]) -> set[int]:
    """Return the likely counts of stored rows in the first plane, when the size is not known."""
    bytes_per_row, tile = plane.frame_size(format, 256) / 256, descriptor_of(format).tile
    least, most, step = max(plane.width // _MAX_ASPECT, _MIN_SIDE), 5 * plane.width, tile.rows if tile else 1
    # The counts whose frames fill the file exactly: a score for each, and how well its frames repeat.
    scores, periodicity = {}, {}
    for size in (each for each in dump.divisors if least * bytes_per_row <= each <= most * bytes_per_row):
        # Each tiled plane rounds up by itself.
        near = int(size / bytes_per_row) // step * step
        if rows := next((n for n in (near, near + 1, near - 1) if plane.frame_size(format, n) == size), 0):
            plane_break = dump.discontinuity(rows * plane.stride, plane.stride)
            any_break = max(plane_break, dump.frame_discontinuity(size, plane.stride))
            is_one_frame = size == dump.length
            scores[rows] = 3 * dump.correlation(size) + 2 * any_break + 9 * is_one_frame - rows / most
            periodicity[rows] = dump.periodicity(size, plane.stride)
    exact = sorted(scores, key=lambda rows: -scores[rows])[:3]
    # The one that is nearest to 4:3, any common size, and the shortest that repeats: multiples repeat too.
    exact += sorted(scores, key=lambda rows: abs(math.log(plane.width / rows) - 0.3))[:1]
    exact += [rows for rows in scores if (plane.width, rows) in COMMON_SIZES]
    exact += [rows for rows in scores if periodicity[rows] > max(0.7 * max(periodicity.values()), 0.1)][:1]
    # A file may also end in a surplus, or within a frame. A break is then the end of a plane or of a frame.
    inexact = [*breaks, *(height for width, height in COMMON_SIZES if width == plane.width and not scores)]
    if not scores or dump.length % plane.stride:
        inexact += [round(row * plane.stride / bytes_per_row) for row in breaks]
    if max(scores.values(), default=0) < 5:
        inexact.append(int(dump.length / bytes_per_row) // 2 * 2)
    return {*exact, *(rows for rows in inexact if least <= rows <= most)}


def _stride_variants(format: PixelFormat, size: Size, stride: int, rows: Sequence[int]) -> list[Layout]:
    """Return layouts whose chroma strides follow from luma's, and those with each plane aligned by itself."""
    tight = [tight_stride(format, index, size.width) for index in range(len(descriptor_of(format).planes))]
    aligned = (tuple(round_up(each, alignment) for each in tight) for alignment in _STRIDE_ALIGNMENTS)
    choices: list[PerPlane] = [stride, *dict.fromkeys(each for each in aligned if each[0] == stride)]
    variants = (Layout(format, *size, bytesperline=each, rows=n) for each in choices for n in set(rows))
    return list(dict.fromkeys(variants))


def layouts(dump: Dump, plane: PlaneHypothesis, size: Size | None) -> Iterator[tuple[Layout, Family]]:
    """Complete a hypothesis to layouts of each of its families. With no size, all stored rows are picture."""
    breaks = [] if size or descriptor_of(plane.format).tile else _row_breaks(dump, plane)
    for family in plane.families:
        format, found = family[0], []
        with contextlib.suppress(LayoutError):
            if size:
                rows = [round_up(size.height, alignment) for alignment in _ROW_ALIGNMENTS]
                rows.append(dump.length * size.height // plane.frame_size(format, size.height))
                rows = [count for count in rows if size.height <= count < size.height + 128]
                found = _stride_variants(format, size, plane.stride, rows)
            else:
                for count in sorted(_row_counts(dump, format, plane, breaks)):
                    found += _stride_variants(format, Size(plane.width, count), plane.stride, [count])
        fitting = [layout for layout in found if sum(layout.sizeimage) <= len(dump.head)]
        exact = [layout for layout in fitting if dump.length % sum(layout.sizeimage) == 0]
        # Padded rows or chroma strides need evidence: that they fill the file, or that nothing does.
        plain = [x for x in fitting if x == Layout(format, x.width, x.height, bytesperline=plane.stride)]
        for layout in dict.fromkeys([*exact, *plain, *(fitting[:8] if size and not exact else ())]):
            yield layout, family
