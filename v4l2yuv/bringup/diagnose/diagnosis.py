"""`diagnose`: the likely format, stride and stored rows of bytes that hold an ordinary picture.

First each way to read the first plane is tried on the same bytes, and the ones that predict them
best go on. Then each of those is tried with every place for its chroma.
"""

import contextlib
import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.bringup.diagnose import likeness, strides
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.files.leftover import COMMON_SIZES
from v4l2yuv.formats.layout import Layout, checked_size, stated_rows
from v4l2yuv.formats.model import PixelFormat, anatomy, round_up
from v4l2yuv.formats.rules import stride_step
from v4l2yuv.formats.table import FORMATS
from v4l2yuv.log import log

_STRIDE_STEPS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_ROW_STEPS = (1, 2, 8, 16, 32, 64, 128)
_SURVIVORS, _MOST_READINGS = 14, 8
_NARROWEST = 32
_FAR_BETTER = 0.8

Size = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Reading:
    """`score` is its share of the likelihood among the readings, from 0 to 1.

    `alike` are the formats that read the same bytes as the same picture, or with Cb and Cr exchanged.
    """

    layout: Layout
    score: float
    alike: tuple[PixelFormat, ...] = ()


class _FirstPlane(NamedTuple):
    """One way to read the first plane, which all of `formats` share."""

    cost: float
    formats: list[PixelFormat]
    stride: int
    width: int


def _shape(format: PixelFormat, planes: slice = slice(None)) -> tuple[Any, ...]:
    """A format without the order of Cb and Cr, the meaning of alpha and the count of buffers."""
    plain = {"Cb": "C", "Cr": "C", "A": "X"}
    return anatomy(format).packing, *(
        (tuple(plain.get(name, name) for name in p.components), p.pixels, p.down, p.tile)
        for p in anatomy(format).planes[planes]
    )


def exchanges_chroma(a: PixelFormat, b: PixelFormat) -> bool:
    first = [
        next(name for plane in anatomy(f).planes for name in plane.components if name[0] == "C")
        for f in (a, b)
    ]
    return first[0] != first[1]


def _groups(planes: slice, formats: Sequence[PixelFormat] = FORMATS) -> list[list[PixelFormat]]:
    found = defaultdict(list)
    for format in formats:
        found[_shape(format, planes)].append(format)
    return list(found.values())


def _usual_strides(format: PixelFormat, width: int, measured: list[int]) -> set[int]:
    tight = Layout(format, width, 1).bytesperline[0]
    step = stride_step(format) if anatomy(format).tile else 1
    padded = {round_up(tight, math.lcm(step, align)) for align in _STRIDE_STEPS}
    padded |= {round_up(round_up(tight, align), step) for align in _STRIDE_STEPS}
    padded |= {
        Layout(format, min(round_up(width, align), 65536), 1).bytesperline[0] for align in (16, 32, 64, 128)
    }
    return padded | {stride for stride in measured if tight <= stride < 2 * tight and stride % step == 0}


def _spare_bits(format: PixelFormat, width: int, stride: int, data: Array) -> float:
    """What it takes to code the bits below a sample in its word: nothing if they are zero."""
    packing = anatomy(format).packing
    if packing.size != 2 or len(packing.slots) > 1 or packing.low_bits or not packing.slots[0].shift:
        return 0
    plane = data[: len(data) // stride * stride].reshape(-1, stride) if len(data) >= stride else data[None]
    rows = plane[:: len(plane) // 16 + 1, : anatomy(format).row_bytes(0, width) : 2]
    return float(packing.slots[0].shift * 1.5 * np.mean(rows & (1 << packing.slots[0].shift) - 1 > 0))


def _first_plane_cost(format: PixelFormat, width: int, stride: int, data: Array, reach: int) -> float:
    """Bits a byte that it takes to code the first `reach` bytes, read as this format's first plane."""
    if not (parts := strides.first_plane(format, width, stride, data, reach)):
        return math.inf
    bits = sum(likeness.bits_a_sample(values) * values.shape[1] for values in parts.values())
    spare = _spare_bits(format, width, stride, data[:reach]) * anatomy(format).planes[0].samples(width)
    return float(bits + spare) / anatomy(format).row_bytes(0, width)


def _layouts(format: PixelFormat, size: Size, stride: int, length: int) -> Iterator[Layout]:
    """Every usual place for the other planes, given luma's stride."""
    tight = [plane.stride for plane in Layout(format, *size).planes]
    choices: list[Any] = [stride]
    choices += [
        [round_up(least, n) for least in tight] for n in _STRIDE_STEPS if round_up(tight[0], n) == stride
    ]
    rows = [round_up(size[1], step) for step in _ROW_STEPS]
    # Any count of rows that the length of the file implies.
    rows.append(length * size[1] // sum(Layout(format, *size, bytesperline=stride).sizeimage))
    rows = [count for count in rows if size[1] <= count < size[1] + 128]
    found = dict.fromkeys(Layout(format, *size, bytesperline=s, rows=n) for s in choices for n in rows)
    return (layout for layout in found if sum(layout.sizeimage) <= length)


def _merit(layout: Layout, data: Array) -> float:
    """All that speaks for a reading but its first plane. The weights were set on sample photographs."""
    colour = likeness.colour_of(Frame(layout, data[: sum(layout.sizeimage)]))
    frames, rest = divmod(len(data), sum(layout.sizeimage))
    size_fits = (2.0 if frames == 1 else 1.5) if not rest else 1.0 if rest < 4096 * frames else 0.0
    return (
        size_fits
        + 3 * colour.agreement
        - 0.4 * colour.roughness
        - colour.saturation / 50
        - 5 * colour.impossible
        - 5 * colour.holes
        - 4 * max(colour.detail - 0.4, 0)
        # Of equals, the plainest.
        - 0.02 * (stated_rows(layout) != layout.height)
    )


def _guessed_sizes(format: PixelFormat, filled: int, stride: int, data: Array) -> list[Size]:
    """The common sizes that a row allows, and the one that makes the file one frame."""
    is_padded = stride > Layout(format, filled, 1).bytesperline[0] + 1
    # Padding that is not zero looks like picture.
    least = filled - (0 if is_padded else min(128, filled // 4))
    rows = len(data) * 256 // sum(Layout(format, filled, 256, bytesperline=stride).sizeimage)
    height = (
        strides.filled_rows(format, filled, stride, data, rows) if rows <= filled * 2 else filled * 9 // 16
    )
    # A codec fills a few rows below the picture. Many more are picture too, unless they are the next frame.
    common = [
        (w, h) for w, h in COMMON_SIZES if least <= w <= filled and not round_up(h, 32) < height < 1.9 * h
    ]
    return common if (filled, height) in common or not height else [*common, (filled, height)]


def as_bytes(data: Any) -> Array:
    if isinstance(data, str | os.PathLike):
        return np.asarray(np.memmap(data, np.uint8, "r") if os.path.getsize(data) else (), np.uint8)
    try:
        view = memoryview(data)
    except TypeError:
        raise UsageError(f"diagnose takes bytes or a path, not {type(data).__name__}.") from None
    return np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)


def _given_size(data: Array, measured: list[int], size: Size) -> Iterator[_FirstPlane]:
    for formats in _groups(slice(1)):
        for stride in sorted(_usual_strides(formats[0], size[0], measured)):
            with contextlib.suppress(LayoutError):
                if min(sum(Layout(f, *size, bytesperline=stride).sizeimage) for f in formats) <= len(data):
                    # However it is read, the first plane has at least a byte for each pixel.
                    cost = _first_plane_cost(formats[0], size[0], stride, data, size[0] * size[1])
                    yield _FirstPlane(cost, formats, stride, size[0])


def _any_size(
    data: Array, measured: list[int], reach: int, among: Sequence[PixelFormat] = FORMATS
) -> Iterator[_FirstPlane]:
    for formats in _groups(slice(1), among):
        format = formats[0]
        for stride in strides.tiled(format, data) if anatomy(format).tile else measured:
            with contextlib.suppress(LayoutError):
                if (width := strides.filled_width(format, stride, data)) >= _NARROWEST:
                    cost = _first_plane_cost(format, width, stride, data, reach)
                    yield _FirstPlane(cost, formats, stride, width)


def _whole_layouts(
    way: _FirstPlane, size: Size | None, data: Array
) -> Iterator[tuple[Layout, tuple[PixelFormat, ...]]]:
    """Each with the other formats that read alike."""
    for format, *alike in _groups(slice(None), way.formats):
        with contextlib.suppress(LayoutError):
            for sides in [size] if size else _guessed_sizes(format, way.width, way.stride, data):
                yield from (
                    (layout, tuple(alike)) for layout in _layouts(format, sides, way.stride, len(data))
                )


def _doubt_the_size(data: Array, measured: list[int], size: Size, best: _FirstPlane) -> None:
    """Some reading is always the best, even at a wrong size."""
    # Whole bands of tiles may cover much less of the picture, and so only its easy part.
    linear = [format for format in FORMATS if not anatomy(format).tile]
    rival = min(_any_size(data, measured, size[0] * size[1], linear), key=lambda way: way.cost, default=best)
    if rival.cost < _FAR_BETTER * best.cost and rival.stride != best.stride:
        log.warning(
            "%dx%d is probably not the size: rows that lie %d bytes apart fit far better. Try without it.",
            *(*size, rival.stride),
        )


def diagnose(data: Any, size: Size | None = None) -> list[Reading]:
    """Likely readings of a dump's first frame, best first. `data` is its bytes or its path.

    Without a `size`, sizes are guessed too. The list is empty if the bytes are noise, blank, or too few.
    """
    data = as_bytes(data)
    size = None if size is None else checked_size(size)
    measured = strides.linear(data)
    tried = (
        _given_size(data, measured, size) if size else _any_size(data, measured, min(len(data) // 3, 1 << 20))
    )
    survivors = sorted((way for way in tried if way.cost < math.inf), key=lambda way: way.cost)
    ranked = []
    for way in survivors[: _SURVIVORS if size else _SURVIVORS // 2]:
        lead = 8 * math.log((survivors[0].cost + 0.3) / (way.cost + 0.3))
        for layout, alike in _whole_layouts(way, size, data):
            # A size that leaves part of the row out needs the picture to speak for it.
            usual = -1 if layout.width < way.width else (layout.width, layout.height) in COMMON_SIZES
            ranked.append((lead + 0.3 * usual + _merit(layout, data), layout, alike, way))
    ranked.sort(key=lambda entry: -entry[0])
    ranked = ranked[:_MOST_READINGS]
    if not ranked or not likeness.is_a_picture(Frame(ranked[0][1], data)):
        return []
    if size:
        _doubt_the_size(data, measured, size, ranked[0][3])
    weights = [math.exp(3 * (merit - ranked[0][0])) for merit, *_ in ranked]
    return [
        Reading(layout, weight / sum(weights), alike)
        for weight, (_, layout, alike, _) in zip(weights, ranked, strict=True)
    ]
