"""A Bayer frame as a picture to look at: black level, white balance, a demosaic along edges, and gamma."""

import math
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array, DType, checked_dtype, empty, reflected, strips
from v4l2yuv.decode.conversion import samples
from v4l2yuv.decode.picture import Picture
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.layout import widened
from v4l2yuv.formats.model import traits

# How far a pixel's colour depends on its neighbours. It is even, so that a margin keeps the pattern.
_REACH = 12
# Sensors put black at a sixteenth of their scale or below. A picture with nothing darker is bright.
_HIGHEST_BLACK = 1 / 16
_MOST_GAIN = 8
_CELLS_LOOKED_AT = 50_000


def _cells(codes: Array, pattern: str) -> Array:
    """Red, green and blue of evenly spread 2x2 cells."""
    height, width = (max(side - side % 2, 2) for side in codes.shape)
    step = 2 * max(math.isqrt(height * width // (4 * _CELLS_LOOKED_AT)), 1)
    rows, columns = np.arange(0, height, step), np.arange(0, width, step)
    places = [
        codes[
            np.ix_(reflected(rows + at // 2, len(codes)), reflected(columns + at % 2, codes.shape[1]))
        ].ravel()
        for at in map(pattern.index, "RGB")
    ]
    return np.stack(places, 1).astype(np.float32)


def _estimated_black(cells: Array, top: int) -> float:
    return min(float(np.percentile(cells, 0.1)), (top + 1) * _HIGHEST_BLACK)


def _estimated_gains(cells: Array, black: float, top: int) -> tuple[float, ...]:
    """Those that make the mean of the unclipped cells grey. The least is 1, so that white stays white."""
    usable = cells[cells.max(1) < 0.98 * top]
    means = (usable - black).clip(0).mean(0, np.float64) if len(usable) else np.zeros(3)
    if not means.min() > 0:
        return 1, 1, 1
    return tuple(np.minimum(means.max() / means, _MOST_GAIN).tolist())


def _number(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not low <= float(value) <= high:
        raise UsageError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _checked_gains(gains: Any) -> tuple[float, ...]:
    if isinstance(gains, str) or np.ndim(gains) != 1 or len(gains) not in (2, 3):
        raise UsageError(f"gains are (red, green, blue), or (red, blue), not {gains!r}.")
    values = [_number("A gain", gain, 0, 65536) for gain in gains]
    return values[0], values[1] if len(values) == 3 else 1, values[-1]


def _along(values: Array, axis: int, *gains: float) -> Array:
    """A symmetric filter, with gains from its centre out. Near the edges the result means nothing."""
    flat, step = values.ravel(), 1 if axis else values.shape[1]
    result = flat * np.float32(gains[0])
    for distance, gain in enumerate(gains[1:], 1):
        far = distance * step
        result[far:-far] += (flat[: -2 * far] + flat[2 * far :]) * np.float32(gain)
    return result.reshape(values.shape)


def _green_less_colour(mosaic: Array, signs: Array) -> Array:
    """At red and blue samples. It is estimated across and down, and believed where it changes least."""
    weighted, total = np.zeros_like(mosaic), np.zeros_like(mosaic)
    for axis in (0, 1):
        difference = _along(mosaic, axis, 0.5, -0.5, 0.25) * signs
        change = np.abs(np.roll(difference, 1, axis) - np.roll(difference, -1, axis))
        change = _along(_along(change, 0, 1, 1, 1), 1, 1, 1, 1)
        weight = 1 / (change * change + np.float32(1e-8))
        weighted += weight * _along(difference, axis, 0.5, 0.25)
        total += weight
    return weighted / total


def _filled_in(samples: Array, cell: Any, shape: tuple[int, ...]) -> Array:
    sparse = np.zeros(shape, np.float32)
    sparse[cell] = samples
    return _along(_along(sparse, 0, 1, 0.5), 1, 1, 0.5)


def _share_of_detail(colour: Array, green: Array) -> Array:
    """How much of green's detail a colour has nearby: all of it in greys, but not in strong colours."""
    own, greens = (_along(plane, 0, 2, -1) + _along(plane, 1, 2, -1) for plane in (colour, green))
    both, alone = (_along(_along(greens * each, 0, 1, 1, 1), 1, 1, 1, 1) for each in (own, greens))
    share: Array = ((both + np.float32(0.01)) / (alone + np.float32(0.01))).clip(0, 2)
    return share


def _demosaiced(mosaic: Array, pattern: str) -> list[Array]:
    """Red and blue follow green, which has the detail."""
    signs = np.ones_like(mosaic)
    cells = {name: np.s_[at // 2 :: 2, at % 2 :: 2] for name in "RB" for at in [pattern.index(name)]}
    for cell in cells.values():
        signs[cell] = -1
    difference, green, others = _green_less_colour(mosaic, signs), mosaic.copy(), []
    for cell in cells.values():
        green[cell] += difference[cell]
    for cell in cells.values():
        colour, beside = mosaic[cell].copy(), green[cell].copy()
        plain, blurred, share = (
            _filled_in(each, cell, mosaic.shape)
            for each in (colour, beside, _share_of_detail(colour, beside))
        )
        others.append(plain + share * (green - blurred))
    return [others[0], green, others[1]]


def _encoded(light: Array, gamma: float | None, dtype: DType) -> Array:
    light = light.clip(0, 1)
    if gamma is None:
        light = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** np.float32(1 / 2.4) - 0.055)
    elif gamma != 1:
        light = light ** np.float32(1 / gamma)
    return light if dtype.kind == "f" else light * np.iinfo(dtype).max + 0.5


def levels(picture: Picture, black: Any = None, gains: Any = None) -> tuple[float, tuple[float, ...]]:
    """The black level and the three gains: as given, or estimated from the visible area."""
    top = 2**picture.layout.format.bits - 1
    black = None if black is None else _number("black", black, 0, top - 1)
    if black is not None and gains is not None:
        return black, _checked_gains(gains)
    cells = _cells(samples.to_codes(picture), visible_pattern(picture.layout))
    black = _estimated_black(cells, top) if black is None else black
    return black, _estimated_gains(cells, black, top) if gains is None else _checked_gains(gains)


def develop(picture: Picture, black: Any, gains: Any, gamma: Any, dtype: Any) -> Array:
    layout, dtype = picture.layout, checked_dtype(dtype)
    if not traits(layout.format).is_bayer:
        raise LayoutError(f"{layout.format} is no Bayer format, so there is nothing to develop. Use rgb().")
    gamma = None if gamma is None else _number("gamma", gamma, 0.01, 100)
    black, gains = levels(picture, black, gains)
    wide, (left, top, width, height) = widened(layout, _REACH), layout.visible
    codes, pattern = samples.to_codes(picture._replace(layout=wide)), visible_pattern(layout)
    columns = reflected(np.arange(-_REACH, width + _REACH) + left - wide.visible.left, codes.shape[1])
    image = empty((height, width, 3), dtype)
    for first, last in strips(0, height):
        rows = reflected(np.arange(first - _REACH, last + _REACH) + top - wide.visible.top, len(codes))
        mosaic = codes[rows].take(columns, 1).astype(np.float32) - np.float32(black)
        for at, name in enumerate(pattern):
            mosaic[at // 2 :: 2, at % 2 :: 2] *= gains["RGB".index(name)] / (
                2**layout.format.bits - 1 - black
            )
        for channel, light in enumerate(_demosaiced(mosaic.clip(0, 1), pattern)):
            image[first:last, :, channel] = _encoded(light[_REACH:-_REACH, _REACH:-_REACH], gamma, dtype)
    return image
