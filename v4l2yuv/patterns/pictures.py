"""`pattern`, which draws the test patterns."""

import operator

import numpy as np
from numpy.typing import DTypeLike

from v4l2yuv.decode.arrays import Array, DType, checked_dtype
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import MAX_BYTES, checked_size
from v4l2yuv.patterns import chart

NAMES = ("bars", "bars75", "smpte", "ramp", "checkerboard", "zoneplate", "solid", "noise", "chart")
MOVING = ("zoneplate", "noise", "chart")
_WITH_OPTION = ("checkerboard", "solid", "noise")

_BAR_NAMES = ("white", "yellow", "cyan", "green", "magenta", "red", "blue", "black")
_BARS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]])

# A pattern's distinct rows, as RGB from 0 to 1, and for each row of the picture the index of one of them.
_Rows = tuple[Array, Array]


def _stripes(bands: list[Array], ends: list[float], width: int, height: int) -> _Rows:
    """Stack bands of equally wide bars. Each band has its bars' colours, and ends at a part of the height."""
    rows = [colours[np.arange(width) * len(colours) // width] for colours in bands]
    return np.array(rows, np.float32), _band_of_row(ends, height)


def _band_of_row(ends: list[float], height: int) -> Array:
    return np.searchsorted(np.array(ends) * height, np.arange(height), "right")


def _smpte(width: int, height: int) -> _Rows:
    """Draw SMPTE bars. RGB has nothing below black, so the first step of the PLUGE is black."""
    top = _BARS * 0.75
    # -I, white, +Q and black are each 5/4 of a bar wide, and the PLUGE's steps a third.
    minus_i, white, plus_q, black, grey = (0, 0.13, 0.3), (1, 1, 1), (0.2, 0, 0.42), (0, 0, 0), (0.04,) * 3
    bottom = np.repeat([minus_i, white, plus_q, black, grey, black], [15, 15, 15, 23, 4, 12], axis=0)
    return _stripes([top[:7], top[[6, 7, 4, 7, 2, 7, 0]], bottom], [2 / 3, 3 / 4, 1], width, height)


def _ramp(width: int, height: int) -> _Rows:
    """Draw ramps of grey, red, green and blue. The grey rows fill in the steps between two columns."""
    greys = max(1, min(64, height // 4))
    levels = np.linspace(0, 1, width * greys, dtype=np.float32).reshape(width, greys).T[..., None]
    levels[0, -1] = 1
    rows = np.concatenate([levels.repeat(3, 2), levels[0] * np.eye(3, dtype=np.float32)[:, None]])
    band = _band_of_row([1 / 2, 2 / 3, 5 / 6, 1], height)
    return rows, np.where(band == 0, np.arange(height) % greys, greys + band - 1)


def _checkerboard(width: int, height: int, side: int) -> _Rows:
    row = (np.arange(width) // side % 2 == 0).astype(np.float32)
    return np.stack([row, 1 - row])[..., None].repeat(3, 2), np.arange(height) // side % 2


def _zone_plate(width: int, height: int, index: int) -> _Rows:
    """Draw rings that reach the Nyquist frequency at the middle of the farthest edges."""
    x, y = np.arange(width) - (width - 1) / 2, np.arange((height + 1) // 2) - (height - 1) / 2
    phase = np.pi * (x**2 + y[:, None] ** 2) / max(width, height) + index * np.pi / 8
    top_half = (0.5 + 0.5 * np.cos(phase)).astype(np.float32)[..., None].repeat(3, 2)
    return top_half, np.minimum(np.arange(height), np.arange(height)[::-1])


def _colour(text: str) -> Array:
    """Parse the option of "solid", as one row of RGB."""
    if text in _BAR_NAMES:
        return _BARS[[_BAR_NAMES.index(text)]]
    try:
        red, green, blue = bytes.fromhex("808080" if text in ("", "grey", "gray") else text.removeprefix("#"))
    except ValueError:
        raise UsageError(f"{text!r} is no colour. Give RRGGBB, {', '.join(_BAR_NAMES)} or grey.") from None
    return np.array([[red / 255, green / 255, blue / 255]])


def _number(text: str, default: int, least: int) -> int:
    if text and not (text.isdecimal() and len(text) < 19 and int(text) >= least):
        raise UsageError(f"{text!r} after the pattern's name is not a whole number from {least} up.")
    return int(text or default)


def _distinct_rows(name: str, option: str, width: int, height: int, index: int) -> _Rows:
    if name == "smpte":
        return _smpte(width, height)
    if name == "ramp":
        return _ramp(width, height)
    if name == "checkerboard":
        return _checkerboard(width, height, _number(option, 16, 1))
    if name == "zoneplate":
        return _zone_plate(width, height, index)
    colours = _colour(option) if name == "solid" else _BARS * (0.75 if name == "bars75" else 1)
    return _stripes([colours], [1], width, height)


def parse(name: str) -> tuple[str, str]:
    """Split a pattern's name into one of NAMES and the option after its colon."""
    plain, _, option = str(name).strip().lower().partition(":")
    plain = "".join(filter(str.isalnum, plain)).replace("bars100", "bars")
    if plain not in NAMES:
        raise UsageError(f"Unknown pattern {name!r}; choose one of {', '.join(NAMES)}.")
    if option and plain not in _WITH_OPTION:
        raise UsageError(f"The pattern {plain} takes nothing after its name.")
    return plain, option


def _scaled(values: Array, white: float, dtype: DType) -> Array:
    """Convert values from 0 to `white` to the full range of a sample type."""
    if values.dtype == dtype and dtype.kind == "u":
        return values
    if dtype.kind == "f":
        return (values / white).astype(dtype)
    scaled: Array = (values * np.float32(np.iinfo(dtype).max / white) + np.float32(0.5)).astype(dtype)
    return scaled


def pattern(name: str, size: tuple[int, int], index: int = 0, *, dtype: DTypeLike | None = None) -> Array:
    """Draw a test pattern of `size`, (width, height), and return it as a (height, width, 3) RGB array.

    The names are "bars" (100%), "bars75", "smpte", "ramp", "checkerboard[:SIDE]", "zoneplate",
    "solid[:COLOUR]", "noise[:SEED]" and "chart". `dtype` is uint8, uint16 or float32. By default it is
    uint8, except that "ramp" is uint16, so that a deep format gets all its codes. `index` is the frame's
    number, for "zoneplate", "noise" and "chart", which move. An invalid argument raises a `ValueError`.
    """
    name, option = parse(name)
    width, height = checked_size(size)
    sample_type = checked_dtype((np.uint16 if name == "ramp" else np.uint8) if dtype is None else dtype)
    if not hasattr(index, "__index__") or operator.index(index) < 0:
        raise UsageError(f"index must be a whole number from 0 up, not {index!r}.")
    if width * height * 3 * sample_type.itemsize > MAX_BYTES:
        raise LayoutError(f"A {width}x{height} picture is past the limit of 2 GiB.")
    if name == "chart":
        return _scaled(chart.draw(width, height, int(index)), 255, sample_type)
    if name == "noise":
        depth = np.dtype(np.uint8 if sample_type == np.uint8 else np.uint16)
        white = 256**depth.itemsize - 1
        generator = np.random.default_rng([_number(option, 0, 0), index])
        return _scaled(generator.integers(0, white + 1, (height, width, 3), depth), white, sample_type)
    rows, which = _distinct_rows(name, option, width, height, int(index))
    image: Array = _scaled(rows, 1, sample_type)[which]
    return image
