"""Develops a Bayer frame for display: black level, white balance, edge-directed demosaic and gamma."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from v4l2yuv.decode.arrays import Array, DType, checked_dtype, empty, reflected, strips
from v4l2yuv.decode.conversion import samples
from v4l2yuv.decode.picture import Picture
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.layout import widened
from v4l2yuv.formats.model import traits

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

# How far a pixel's colour depends on its neighbours. It is even, so that a margin keeps the pattern.
_BORDER = 12
# Sensors put black at a sixteenth of their scale or below. A picture with nothing darker is bright.
_HIGHEST_BLACK = 1 / 16
_MOST_GAIN = 8
_CELLS_SAMPLED = 50_000


def _sample_cells(codes: Array, pattern: str) -> Array:
    """The red, green and blue of evenly spread 2x2 cells, as one row for each."""
    height, width = (max(side - side % 2, 2) for side in codes.shape)
    step = 2 * max(math.isqrt(height * width // (4 * _CELLS_SAMPLED)), 1)
    rows, columns = np.arange(0, height, step), np.arange(0, width, step)
    colours = []
    for at in map(pattern.index, "RGB"):
        places = np.ix_(reflected(rows + at // 2, len(codes)), reflected(columns + at % 2, codes.shape[1]))
        colours.append(codes[places].ravel())
    return np.stack(colours, 1).astype(np.float32)


def _estimated_black(cells: Array, max_code: int) -> float:
    return min(float(np.percentile(cells, 0.1)), (max_code + 1) * _HIGHEST_BLACK)


def _estimated_gains(cells: Array, black: float, max_code: int) -> tuple[float, ...]:
    """The grey-world gains of the unclipped cells. The least is 1, so that white stays white."""
    usable = cells[cells.max(1) < 0.98 * max_code]
    means = (usable - black).clip(0).mean(0, np.float64) if len(usable) else np.zeros(3)
    if not means.min() > 0:
        return 1, 1, 1
    return tuple(np.minimum(means.max() / means, _MOST_GAIN).tolist())


def _checked_number(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not low <= float(value) <= high:
        raise UsageError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _checked_gains(gains: Sequence[float]) -> tuple[float, ...]:
    if isinstance(gains, str) or np.ndim(gains) != 1 or len(gains) not in (2, 3):
        raise UsageError(f"gains are (red, green, blue), or (red, blue), not {gains!r}.")
    values = [_checked_number("A gain", gain, 0, 65536) for gain in gains]
    return values[0], values[1] if len(values) == 3 else 1, values[-1]


def _convolved(values: Array, axis: int, *gains: float) -> Array:
    """A symmetric filter along an axis, with gains from its centre out. The borders come out wrong."""
    flat, step = values.ravel(), 1 if axis else values.shape[1]
    result = flat * np.float32(gains[0])
    for distance, gain in enumerate(gains[1:], 1):
        far = distance * step
        result[far:-far] += (flat[: -2 * far] + flat[2 * far :]) * np.float32(gain)
    return result.reshape(values.shape)


def _green_minus_colour(bayer: Array, signs: Array) -> Array:
    """The colour difference at red and blue samples, from both directions, weighted by smoothness."""
    weighted, total = np.zeros_like(bayer), np.zeros_like(bayer)
    for axis in (0, 1):
        difference = _convolved(bayer, axis, 0.5, -0.5, 0.25) * signs
        change = np.abs(np.roll(difference, 1, axis) - np.roll(difference, -1, axis))
        change = _convolved(_convolved(change, 0, 1, 1, 1), 1, 1, 1, 1)
        weight = 1 / (change * change + np.float32(1e-8))
        weighted += weight * _convolved(difference, axis, 0.5, 0.25)
        total += weight
    return weighted / total


def _bilinear(samples: Array, cell: tuple[slice, slice], shape: tuple[int, ...]) -> Array:
    """One colour's samples, interpolated to every pixel."""
    sparse = np.zeros(shape, np.float32)
    sparse[cell] = samples
    return _convolved(_convolved(sparse, 0, 1, 0.5), 1, 1, 0.5)


def _detail_gain(colour: Array, green: Array) -> Array:
    """The local ratio of a colour's detail to green's: 1 in greys, but not in strong colours."""
    own, greens = (_convolved(plane, 0, 2, -1) + _convolved(plane, 1, 2, -1) for plane in (colour, green))
    both, alone = (_convolved(_convolved(greens * each, 0, 1, 1, 1), 1, 1, 1, 1) for each in (own, greens))
    share: Array = ((both + np.float32(0.01)) / (alone + np.float32(0.01))).clip(0, 2)
    return share


def _demosaiced(bayer: Array, pattern: str) -> list[Array]:
    """Red, green and blue planes. Green is interpolated first, and gives the other two their detail."""
    signs = np.ones_like(bayer)
    cells = {name: np.s_[at // 2 :: 2, at % 2 :: 2] for name in "RB" for at in [pattern.index(name)]}
    for cell in cells.values():
        signs[cell] = -1
    difference, green, others = _green_minus_colour(bayer, signs), bayer.copy(), []
    for cell in cells.values():
        green[cell] += difference[cell]
    for cell in cells.values():
        colour, beside = bayer[cell].copy(), green[cell].copy()
        gain = _detail_gain(colour, beside)
        plain, blurred, share = (_bilinear(each, cell, bayer.shape) for each in (colour, beside, gain))
        others.append(plain + share * (green - blurred))
    return [others[0], green, others[1]]


def _gamma_encoded(light: Array, gamma: float | None, dtype: DType) -> Array:
    light = light.clip(0, 1)
    if gamma is None:
        light = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** np.float32(1 / 2.4) - 0.055)
    elif gamma != 1:
        light = light ** np.float32(1 / gamma)
    return light if dtype.kind == "f" else light * np.iinfo(dtype).max + 0.5


def levels(
    picture: Picture, black: float | None = None, gains: Sequence[float] | None = None
) -> tuple[float, tuple[float, ...]]:
    """The black level and the three gains: as given, or estimated from the visible area."""
    max_code = 2**picture.layout.format.bits - 1
    black = None if black is None else _checked_number("black", black, 0, max_code - 1)
    if black is not None and gains is not None:
        return black, _checked_gains(gains)
    cells = _sample_cells(samples.to_codes(picture), visible_pattern(picture.layout))
    black = _estimated_black(cells, max_code) if black is None else black
    return black, _estimated_gains(cells, black, max_code) if gains is None else _checked_gains(gains)


def develop(
    picture: Picture,
    black: float | None,
    gains: Sequence[float] | None,
    gamma: float | None,
    dtype: "DTypeLike",
) -> Array:
    """The work of `Frame.develop`, which documents the arguments."""
    layout, dtype = picture.layout, checked_dtype(dtype)
    if not traits(layout.format).is_bayer:
        raise LayoutError(f"{layout.format} is no Bayer format, so there is nothing to develop. Use rgb().")
    gamma = None if gamma is None else _checked_number("gamma", gamma, 0.01, 100)
    black, gains = levels(picture, black, gains)
    wide, (left, top, width, height) = widened(layout, _BORDER), layout.visible
    codes, pattern = samples.to_codes(picture._replace(layout=wide)), visible_pattern(layout)
    columns = reflected(np.arange(-_BORDER, width + _BORDER) + left - wide.visible.left, codes.shape[1])
    image = empty((height, width, 3), dtype)
    span = 2**layout.format.bits - 1 - black
    for first, last in strips(0, height):
        rows = reflected(np.arange(first - _BORDER, last + _BORDER) + top - wide.visible.top, len(codes))
        bayer = codes[rows].take(columns, 1).astype(np.float32) - np.float32(black)
        for at, name in enumerate(pattern):
            bayer[at // 2 :: 2, at % 2 :: 2] *= gains["RGB".index(name)] / span
        for channel, light in enumerate(_demosaiced(bayer.clip(0, 1), pattern)):
            inner = light[_BORDER:-_BORDER, _BORDER:-_BORDER]
            image[first:last, :, channel] = _gamma_encoded(inner, gamma, dtype)
    return image
