"""Test pictures."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array, checked_dtype
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import MAX_BYTES, checked_size
from v4l2yuv.patterns import chart

# White, yellow, cyan, green, magenta, red, blue, black.
BARS = np.array(
    [[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]], float
)
_COLOURS = dict(
    zip(["white", "yellow", "cyan", "green", "magenta", "red", "blue", "black"], BARS, strict=True)
)
_COLOURS |= dict.fromkeys(["grey", "gray", ""], np.full(3, 128 / 255))


def _columns(colours: Any, width: int) -> Array:
    """One row of equally wide bars."""
    row: Array = np.asarray(colours, np.float32)[np.arange(width) * len(colours) // width]
    return row


def _stacked(rows: list[Array], ends: list[float], height: int) -> tuple[Array, Array]:
    """Each row down to its fraction of the height."""
    return np.array(rows), np.searchsorted(np.array(ends) * height, np.arange(height), "right")


def _smpte(width: int, height: int) -> tuple[Array, Array]:
    """The classic arrangement. RGB has nothing below black, so the first step of the PLUGE is black."""
    top = BARS[:7] * 0.75
    middle = [top[6], BARS[7], top[4], BARS[7], top[2], BARS[7], top[0]]
    # -I, white, +Q and black are each 5/4 of a bar wide, and the PLUGE's steps a third.
    minus_i, plus_q, black = (0, 0.13, 0.30), (0.20, 0, 0.42), (0, 0, 0)
    bottom = (
        [minus_i] * 15 + [(1, 1, 1)] * 15 + [plus_q] * 15 + [black] * 23 + [(0.04,) * 3] * 4 + [black] * 12
    )
    return _stacked([_columns(row, width) for row in (top, middle, bottom)], [2 / 3, 3 / 4, 1], height)


def _ramp(width: int, height: int) -> tuple[Array, Array]:
    """Grey, then red, green and blue. The grey rows fill in the steps between one column and the next."""
    fine = max(1, min(64, height // 4))
    level = np.linspace(0, 1, width * fine, dtype=np.float32).reshape(width, fine).T[..., None]
    level[0, -1] = 1
    rows = [*(level * np.ones(3, np.float32)), *(level[0] * colour for colour in np.eye(3, dtype=np.float32))]
    _, band = _stacked([], [1 / 2, 2 / 3, 5 / 6, 1], height)
    return np.array(rows), np.where(band == 0, np.arange(height) % fine, fine + band - 1)


def _checkerboard(width: int, height: int, side: int) -> tuple[Array, Array]:
    row = (np.arange(width) // side % 2 == 0).astype(np.float32)
    return np.stack([row, 1 - row])[..., None].repeat(3, 2), np.arange(height) // side % 2


def _zone_plate(width: int, height: int, index: int) -> tuple[Array, Array]:
    """Rings that reach the Nyquist frequency at the middle of the farthest edges."""
    x, y = np.arange(width) - (width - 1) / 2, np.arange((height + 1) // 2) - (height - 1) / 2
    phase = np.pi * (x**2 + y[:, None] ** 2) / max(width, height) + index * np.pi / 8
    half = (0.5 + 0.5 * np.cos(phase)).astype(np.float32)[..., None].repeat(3, 2)
    return half, np.minimum(np.arange(height), np.arange(height)[::-1])


def _colour(text: str) -> Array:
    if text in _COLOURS:
        return np.array(_COLOURS[text])
    try:
        red, green, blue = bytes.fromhex(text.removeprefix("#"))
    except ValueError:
        raise UsageError(
            f"{text!r} is no colour. Give RRGGBB, or one of {', '.join(list(_COLOURS)[:9])}."
        ) from None
    return np.array([red / 255, green / 255, blue / 255])


def _number(text: str, default: int, least: int) -> int:
    if text and not (text.isdecimal() and len(text) < 19 and int(text) >= least):
        raise UsageError(f"{text!r} after the pattern's name is not a whole number from {least} up.")
    return int(text or default)


def _one_row(colours: Any, width: int, height: int) -> tuple[Array, Array]:
    return _columns(colours, width)[None], np.zeros(height, int)


# Each gives its distinct rows, from 0 to 1, and which of them each row of the picture is.
_FROM_ROWS: dict[str, Callable[[int, int, int, str], tuple[Array, Array]]] = {
    "bars": lambda w, h, index, option: _one_row(BARS, w, h),
    "bars75": lambda w, h, index, option: _one_row(BARS * 0.75, w, h),
    "smpte": lambda w, h, index, option: _smpte(w, h),
    "ramp": lambda w, h, index, option: _ramp(w, h),
    "checkerboard": lambda w, h, index, option: _checkerboard(w, h, _number(option, 16, 1)),
    "zoneplate": lambda w, h, index, option: _zone_plate(w, h, index),
    "solid": lambda w, h, index, option: _one_row([_colour(option)], w, h),
}
NAMES = (*_FROM_ROWS, "noise", "chart")
MOVING = ("zoneplate", "noise", "chart")
_WITH_OPTION = ("checkerboard", "solid", "noise")


def parse(name: str) -> tuple[str, str]:
    """A pattern's plain name, and its option."""
    plain, _, option = str(name).strip().lower().partition(":")
    plain = "".join(filter(str.isalnum, plain)).replace("bars100", "bars")
    if plain not in NAMES:
        raise UsageError(f"Unknown pattern {name!r}; choose one of {', '.join(NAMES)}.")
    if option and plain not in _WITH_OPTION:
        raise UsageError(f"The pattern {plain} takes nothing after its name.")
    return plain, option


def _scaled(values: Array, white: float, dtype: np.dtype[Any]) -> Array:
    if values.dtype == dtype and dtype.kind == "u":
        return values
    if dtype.kind == "f":
        return (values / white).astype(dtype)
    scaled: Array = (values * np.float32(np.iinfo(dtype).max / white) + np.float32(0.5)).astype(dtype)
    return scaled


def pattern(name: str, size: tuple[int, int], index: int = 0, *, dtype: Any = None) -> Array:
    """A test picture as an RGB array. `index` is the frame's number, for the patterns that move.

    The names are "bars" (100%), "bars75", "smpte", "ramp", "checkerboard[:SIDE]", "zoneplate",
    "solid[:COLOUR]", "noise[:SEED]" and "chart". `dtype` is uint8, uint16 or float32. By default it is
    uint8, except that "ramp" is uint16, so that a deep format gets all its codes.
    """
    name, option = parse(name)
    width, height = checked_size(size)
    kind = checked_dtype((np.uint16 if name == "ramp" else np.uint8) if dtype is None else dtype)
    if not hasattr(index, "__index__") or operator.index(index) < 0:
        raise UsageError(f"index must be a whole number from 0 up, not {index!r}.")
    if width * height * 3 * kind.itemsize > MAX_BYTES:
        raise LayoutError(f"A {width}x{height} picture is past the limit of 2 GiB.")
    if name == "chart":
        return _scaled(chart.draw(width, height, int(index)), 255, kind)
    if name == "noise":
        depth = np.dtype(np.uint8 if kind == np.uint8 else np.uint16)
        white, generator = 256**depth.itemsize - 1, np.random.default_rng([_number(option, 0, 0), index])
        return _scaled(generator.integers(0, white + 1, (height, width, 3), depth), white, kind)
    rows, which = _FROM_ROWS[name](width, height, int(index), option)
    image: Array = _scaled(rows, 1, kind)[which]
    return image
