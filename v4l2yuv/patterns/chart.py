"""The bring-up chart, and the frame number that it carries.

A wrong stride shears the frame and the circle. Swapped chroma puts the letters R and B on the wrong
colours. A wrong range merges the darkest and the lightest steps, or greys them. Wrong tiling chops
the diagonals up.
"""

import functools
import zlib
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.pillow import image_array
from v4l2yuv.errors import UsageError

NUMBER_BITS = 20
# The number and its check, in black and white cells. It stands at the top and again at the bottom.
_CELL_ROWS, _CELL_COLUMNS = 2, 16
_BAND = 1 / 8
_COUNTER, _TRACK = (0.36, 0.42, 0.64, 0.58), (0.77, 0.85)

# Three by five pixels each: an octal digit is a row.
_OCTAL = "75557 26227 71747 71717 55711 74717 74757 71111 75757 75717 65655 74557 65656"
_GLYPHS = dict(zip("0123456789RGB", _OCTAL.split(), strict=True))
_PATCHES = [((200, 30, 30), "R"), ((30, 190, 30), "G"), ((30, 30, 210), "B")]
_PATCHES += [((30, 190, 190), ""), ((190, 30, 190), ""), ((200, 200, 30), "")]
_STEPS = [0, 6, 12, 18, 64, 128, 191, 237, 243, 249, 255]


def _area(image: Array, left: float, top: float, right: float, bottom: float) -> Array:
    """A part of an image, by fractions of its sides."""
    height, width = image.shape[:2]
    return image[round(top * height) : round(bottom * height), round(left * width) : round(right * width)]


def _stretched(cells: Array, height: int, width: int) -> Array:
    rows, columns = cells.shape[:2]
    stretched: Array = cells[:, np.arange(width) * columns // width][np.arange(height) * rows // height]
    return stretched


def _write(area: Array, text: str) -> None:
    """White letters in the middle of an area, as large as fit."""
    rows = [
        [int(_GLYPHS[letter][row]) >> bit & 1 for letter in text for bit in (2, 1, 0, 3)] for row in range(5)
    ]
    ink = np.array(rows, bool)[:, :-1]
    scale = min(len(area) // 7, area.shape[1] // (ink.shape[1] + 2))
    ink = ink.repeat(scale, 0).repeat(scale, 1)
    top, left = (len(area) - len(ink)) // 2, (area.shape[1] - ink.shape[1]) // 2
    area[top : top + len(ink), left : left + ink.shape[1]][ink] = 255


@functools.lru_cache(1)
def _background(width: int, height: int) -> Array:
    image = np.empty((height, width, 3), np.uint8)
    y, x = (np.arange(side, dtype=np.int32) for side in (height, width))
    # A tint that changes both ways shows where each part of a chroma plane has gone.
    image[..., 0], image[..., 1], image[..., 2] = 60 + x * 80 // width, 90, (60 + y * 80 // height)[:, None]
    line, spacing = max(1, min(width, height) // 240), max(8, min(width, height) // 6)
    image[((x + y[:, None]) % spacing < line) | ((x - y[:, None]) % spacing < line)] = 170
    for index, (colour, letter) in enumerate(_PATCHES):
        patch = _area(image, (index + 1) / 8, 0.18, (index + 2) / 8, 0.38)
        patch[:] = colour
        if letter:
            _write(patch, letter)
    steps = _area(image, 1 / 8, 0.62, 7 / 8, 0.74)
    if steps.size:
        steps[:] = _stretched(np.array([_STEPS], np.uint8), *steps.shape[:2])[..., None]
    radius = np.hypot(x - np.float32(width - 1) / 2, y[:, None] - np.float32(height - 1) / 2)
    image[abs(radius - min(width, 0.75 * height) * 0.48) < line] = 255
    image[:, :line] = image[:, -line:] = 255
    return image


def _cells(number: int) -> Array:
    number %= 1 << NUMBER_BITS
    check = zlib.crc32(number.to_bytes(3, "big")) % (1 << 32 - NUMBER_BITS)
    # The mask keeps black and white mixed while the number is small.
    word = (number << 32 - NUMBER_BITS | check) ^ 0xA6599A65
    return np.unpackbits(np.array([word], ">u4").view(np.uint8)).reshape(_CELL_ROWS, _CELL_COLUMNS)


def _bands(image: Array) -> tuple[Array, Array]:
    return _area(image, 0, 0, 1, _BAND), _area(image, 0, 1 - _BAND, 1, 1)


def draw(width: int, height: int, index: int) -> Array:
    image = _background(width, height).copy()
    for band in _bands(image):
        if band.size:
            band[:] = _stretched(_cells(index) * np.uint8(255), *band.shape[:2])[..., None]
    counter = _area(image, *_COUNTER)
    counter[:] = 0
    _write(counter, f"{index % (1 << NUMBER_BITS):04d}")
    left = index % 60 / 60 * 15 / 16
    _area(image, left, _TRACK[0], left + 1 / 16, _TRACK[1])[:] = (255, 160, 0)
    return image


def static_mask(width: int, height: int) -> Array:
    """Where every frame of the chart is the same."""
    mask = np.ones((height, width), bool)
    for area in (*_bands(mask), _area(mask, *_COUNTER), _area(mask, 0, _TRACK[0], 1, _TRACK[1])):
        area[:] = False
    return mask


def _read(band: Array) -> int | None:
    if len(band) < _CELL_ROWS or band.shape[1] < _CELL_COLUMNS:
        return None
    # Only each cell's middle counts: codecs and scalers blur its edges.
    rows, columns = (
        ((np.arange(count)[:, None] + [0.35, 0.5, 0.65]) * side / count).astype(int).ravel()
        for count, side in zip((_CELL_ROWS, _CELL_COLUMNS), band.shape, strict=False)
    )
    levels = band[rows][:, columns].reshape(_CELL_ROWS, 3, _CELL_COLUMNS, -1).mean((1, 3))
    bits = levels > (levels.min() + levels.max()) / 2
    if not bits.any() or levels[bits].min() - levels[~bits].max() < np.ptp(levels) / 2:
        return None
    number = (int.from_bytes(np.packbits(bits).tobytes(), "big") ^ 0xA6599A65) >> 32 - NUMBER_BITS
    return number if (_cells(number) == bits).all() else None


def read_numbers(picture: Any) -> tuple[int | None, int | None]:
    """The number at the top and the one at the bottom. They differ in a torn frame."""
    image = picture.gray() if isinstance(picture, Frame) else image_array(picture)
    if image.ndim not in (2, 3) or image.dtype.kind not in "uif":
        raise UsageError(
            f"A picture is a Frame or an image array, not {type(picture).__name__} {image.shape}."
        )
    top, bottom = _bands(image)
    return _read(top), _read(bottom)


def top_or_bottom(top: int | None, bottom: int | None) -> int | None:
    """The number of a picture that may be torn, or have text over one of its two."""
    return bottom if top is None else top


def frame_number(picture: Any) -> int | None:
    """The `index` that a frame or image of the "chart" pattern carries, modulo 2**20.

    None if there is none, or if the top and the bottom of the picture disagree.
    """
    top, bottom = read_numbers(picture)
    return top if top == bottom else None
