"""`diagnose`: the likely format, stride and stored rows of bytes that hold an ordinary picture.

First each way to read the first plane is tried on the same bytes, and the ones that predict them
best go on. Then each of those is tried with every place for its chroma.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import LayoutError, UsageError
from ..decode import samples
from ..decode.arrays import Array
from ..decode.frame import Frame
from ..files.leftover import COMMON_SIZES
from ..formats.layout import Layout, checked_size
from ..formats.model import PixelFormat, round_up
from ..formats.rules import stride_step
from ..formats.table import FORMATS
from . import likeness

_STRIDE_STEPS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_ROW_STEPS = (1, 2, 8, 16, 32, 64, 128)
_SURVIVORS, _MOST_READINGS = 14, 8
MOST_PIPED = 256 << 20

Size = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Reading:
    """`score` is its share of the likelihood, from 0 to 1.

    `alike` are the formats that read the same bytes as the same picture, or with Cb and Cr exchanged.
    """

    layout: Layout
    score: float
    alike: tuple[PixelFormat, ...] = ()


def _shape(format: PixelFormat, planes: slice = slice(None)) -> tuple[Any, ...]:
    """A format without the order of Cb and Cr, the meaning of alpha and the count of buffers."""
    plain = {"Cb": "C", "Cr": "C", "A": "X"}
    return format._packing, *(
        (tuple(plain.get(name, name) for name in p.components), p.pixels, p.down, p.tile)
        for p in format._planes[planes]
    )


def exchanges_chroma(a: PixelFormat, b: PixelFormat) -> bool:
    first = [next(name for plane in f._planes for name in plane.components if name[0] == "C") for f in (a, b)]
    return first[0] != first[1]


def _groups(planes: slice, formats: Any = FORMATS) -> list[list[PixelFormat]]:
    found = defaultdict(list)
    for format in formats:
        found[_shape(format, planes)].append(format)
    return list(found.values())


def _strides(format: PixelFormat, width: int, measured: list[int]) -> set[int]:
    tight, step = (
        Layout(format, width, 1).bytesperline[0],
        stride_step(format) if format._planes[0].tile else 1,
    )
    padded = {round_up(tight, math.lcm(step, align)) for align in _STRIDE_STEPS}
    padded |= {round_up(round_up(tight, align), step) for align in _STRIDE_STEPS}
    padded |= {
        Layout(format, min(round_up(width, align), 65536), 1).bytesperline[0] for align in (16, 32, 64, 128)
    }
    return padded | {stride for stride in measured if tight <= stride < 2 * tight and stride % step == 0}


def _spare_bits(layout: Layout, data: Array) -> float:
    """What it takes to code the bits below a sample in its word: nothing if they are zero."""
    packing = layout.format._packing
    if packing.size != 2 or len(packing.slots) > 1 or packing.low_bits or not packing.slots[0].shift:
        return 0
    plane = samples.plane_bytes(layout, [data.data], 0)
    rows = plane[:: len(plane) // 16 + 1, : layout.format._row_bytes(0, layout.width) : 2]
    return float(packing.slots[0].shift * 1.5 * np.mean(rows & (1 << packing.slots[0].shift) - 1 > 0))


def _first_plane_cost(format: PixelFormat, width: int, stride: int, data: Array, reach: int) -> float:
    """Bits a byte that it takes to code the first `reach` bytes, read as this format's first plane."""
    plane = format._planes[0]
    band = plane.tile.rows * (1 + plane.tile.zigzag) if plane.tile else 1
    rows = min(max(reach // stride // band * band, plane.tile.rows if plane.tile else 2), 65536)
    layout = Layout(
        dataclasses.replace(format, _planes=(plane,), _separate=False), width, rows, bytesperline=stride
    )
    if layout.sizeimage[0] > len(data):
        return math.inf
    parts = samples.read(layout, [data.data], 0, rows).values()
    bits = sum(likeness.bits_a_sample(values) * values.shape[1] for values in parts)
    return float(bits + _spare_bits(layout, data) * plane.samples(width)) / format._row_bytes(0, width)


def _layouts(format: PixelFormat, size: Size, stride: int, length: int) -> Iterator[Layout]:
    """Every usual place for the other planes, given luma's stride."""
    tight = [plane.stride for plane in Layout(format, *size).planes]
    strides: list[Any] = [stride]
    strides += [
        [round_up(least, n) for least in tight] for n in _STRIDE_STEPS if round_up(tight[0], n) == stride
    ]
    rows = {round_up(size[1], step) for step in _ROW_STEPS}
    # Any count of rows that the length of the file implies.
    rows.add(length * size[1] // sum(Layout(format, *size, bytesperline=stride).sizeimage))
    found = {
        Layout(format, *size, bytesperline=each, rows=count): None
        for each in strides
        for count in sorted(rows)
        if size[1] <= count < size[1] + 256
    }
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
        - 4 * max(colour.detail - 0.4, 0)
        # Of equals, the plainest.
        - 0.02 * (layout._stated_rows != layout.height)
    )


def _guessed_sizes(data: Array, strides: list[int]) -> list[Size]:
    """The common sizes that the strides or the length allow, and those that make the file one frame."""
    found: dict[Size, None] = {}
    shapes = [group[0] for group in _groups(slice(None))]
    for size in COMMON_SIZES:
        layouts = [Layout(format, *size, rows=round_up(size[1], n)) for format in shapes for n in (1, 16)]
        fits = [layout for layout in layouts if sum(layout.sizeimage) <= len(data)]
        if any(
            len(data) % sum(layout.sizeimage) == 0
            if layout.format._planes[0].tile or not strides
            else 0 <= strides[0] - layout.bytesperline[0] < 256
            for layout in fits
        ):
            found[size] = None
    for stride in strides[:1]:
        rows = data[: stride * min(len(data) // stride // 3, 64)].reshape(-1, stride)
        used = int(np.flatnonzero((rows != rows[:1, -1:]).any(0)).max(initial=stride - 1)) + 1
        for format in (format for format in shapes if not format._planes[0].tile):
            width = used * 8 // format._row_bytes(0, 8)
            with contextlib.suppress(LayoutError):
                height, rest = divmod(
                    len(data) * 4, sum(Layout(format, width, 4, bytesperline=stride).sizeimage)
                )
                if not rest and width / 4 <= height <= min(width * 2, 65536):
                    found[width, height] = None
    return list(found)


def as_bytes(data: Any) -> Array:
    if isinstance(data, str | os.PathLike):
        return (
            np.memmap(data, np.uint8, "r").view(np.ndarray)
            if os.path.getsize(data)
            else np.empty(0, np.uint8)
        )
    try:
        view = memoryview(data)
    except TypeError:
        raise UsageError(f"diagnose takes bytes or a path, not {type(data).__name__}.") from None
    return np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)


def _first_planes(
    data: Array, sizes: list[Size], measured: list[int], sized: bool
) -> list[tuple[float, list[PixelFormat], Size, int]]:
    """The best ways to read the first plane, each with its cost."""
    # However it is read, the first plane is at least this long.
    reach = min(width * height for width, height in sizes) if sized else min(len(data) // 3, 1 << 21)
    costs: dict[tuple[PixelFormat, int, int], float] = {}
    found = []
    for formats in _groups(slice(1)):
        for size in sizes:
            strides = _strides(formats[0], size[0], measured)
            if not sized:
                strides = {min(strides)} | (strides & set(measured))
            for stride in sorted(strides):
                with contextlib.suppress(LayoutError):
                    if min(sum(Layout(f, *size, bytesperline=stride).sizeimage) for f in formats) <= len(
                        data
                    ):
                        if (key := (formats[0], size[0], stride)) not in costs:
                            costs[key] = _first_plane_cost(*key, data, reach)
                        found.append((costs[key], formats, size, stride))
    found.sort(key=lambda entry: entry[0])
    return [entry for entry in found[: _SURVIVORS * (1 if sized else 2)] if entry[0] < math.inf]


def diagnose(data: Any, size: Size | None = None) -> list[Reading]:
    """Likely readings of a dump's first frame, best first. `data` is its bytes or its path.

    Without a `size`, sizes are guessed too. The list is empty if the bytes are noise, blank, or too few.
    """
    data = as_bytes(data)
    measured = likeness.likely_strides(data)
    sizes = _guessed_sizes(data, measured) if size is None else [checked_size(size)]
    survivors = _first_planes(data, sizes, measured, size is not None) if sizes else []
    ranked = []
    for cost, formats, sides, stride in survivors:
        lead = 8 * math.log((survivors[0][0] + 0.3) / (cost + 0.3)) + 0.3 * (sides in COMMON_SIZES)
        for alike in _groups(slice(None), formats):
            for layout in _layouts(alike[0], sides, stride, len(data)):
                ranked.append((lead + _merit(layout, data), layout, tuple(alike[1:])))
    ranked.sort(key=lambda entry: -entry[0])
    ranked = ranked[:_MOST_READINGS]
    if not ranked or not likeness.is_a_picture(Frame(ranked[0][1], data).yuv()[0]):
        return []
    weights = [math.exp(3 * (merit - ranked[0][0])) for merit, _, _ in ranked]
    return [
        Reading(layout, weight / sum(weights), alike)
        for weight, (_, layout, alike) in zip(weights, ranked, strict=True)
    ]
