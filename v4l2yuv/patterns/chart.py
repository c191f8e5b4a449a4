"""Draws the "chart" test pattern, and reads the frame number that it carries.

A wrong stride shears the frame and the circle. Swapped chroma puts the letters R and B on the wrong
colours. A wrong range merges the darkest and the lightest steps, or greys them. Wrong tiling chops
the diagonals up.
"""

import functools
import zlib

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.pillow import image_array
from v4l2yuv.errors import UsageError

NUMBER_BITS = 20
_CRC_BITS = 12
# The number and its CRC form a barcode of black and white cells, in a band at the top and one at the bottom.
_CELL_ROWS, _CELL_COLUMNS, _BAND_HEIGHT = 2, 16, 1 / 8
# XORed with the barcode, so that black and white are mixed while the number is small.
_WHITENING = 0xA6599A65
# The number in digits and a moving block, as left, top, right and bottom in fractions of the picture.
_COUNTER, _TRACK = (0.36, 0.42, 0.64, 0.58), (0, 0.77, 1, 0.85)

# A font of three by five pixels. Each octal digit is one row of a glyph.
_OCTAL = "75557 26227 71747 71717 55711 74717 74757 71111 75757 75717 65655 74557 65656"
_GLYPHS = dict(zip("0123456789RGB", _OCTAL.split(), strict=True))
_PATCHES = [((200, 30, 30), "R"), ((30, 190, 30), "G"), ((30, 30, 210), "B")]
_PATCHES += [((30, 190, 190), ""), ((190, 30, 190), ""), ((200, 200, 30), "")]
_GREY_STEPS = [0, 6, 12, 18, 64, 128, 191, 237, 243, 249, 255]


def _area(image: Array, left: float, top: float, right: float, bottom: float) -> Array:
    """Return a view of a part of an image, given in fractions of its sides."""
    height, width = image.shape[:2]
    return image[round(top * height) : round(bottom * height), round(left * width) : round(right * width)]


def _fill(area: Array, cells: Array) -> None:
    """Fill an area with a grid of grey levels, stretched to its size."""
    height, width = area.shape[:2]
    rows = np.arange(height) * cells.shape[0] // max(height, 1)
    columns = np.arange(width) * cells.shape[1] // max(width, 1)
    area[:] = cells[:, columns, None].repeat(3, axis=2)[rows]


def _draw_text(area: Array, text: str) -> None:
    """Draw white letters in the middle of an area, as large as fit."""
    # Bit 3 is the blank column between two letters.
    bits = [[int(row) >> bit & 1 for row in _GLYPHS[letter]] for letter in text for bit in (2, 1, 0, 3)]
    ink = np.array(bits[:-1], bool).T
    scale = min(len(area) // 7, area.shape[1] // (ink.shape[1] + 2))
    ink = ink.repeat(scale, 0).repeat(scale, 1)
    top, left = (len(area) - len(ink)) // 2, (area.shape[1] - ink.shape[1]) // 2
    area[top : top + len(ink), left : left + ink.shape[1]][ink] = 255


@functools.lru_cache(1)
def _background(width: int, height: int) -> Array:
    """Draw what all frames share: a tint, diagonals, colour patches, grey steps, a circle and a border."""
    image = np.full((height, width, 3), 90, np.uint8)
    y, x = (np.arange(side, dtype=np.int32) for side in (height, width))
    # A tint that changes both ways shows where each part of a chroma plane has gone.
    image[..., 0] = 60 + x * 80 // width
    image[..., 2] = 60 + y[:, None] * 80 // height
    line, spacing = max(1, min(width, height) // 240), max(8, min(width, height) // 6)
    image[((x + y[:, None]) % spacing < line) | ((x - y[:, None]) % spacing < line)] = 170
    for index, (colour, letter) in enumerate(_PATCHES):
        patch = _area(image, (index + 1) / 8, 0.18, (index + 2) / 8, 0.38)
        patch[:] = colour
        if letter:
            _draw_text(patch, letter)
    _fill(_area(image, 1 / 8, 0.62, 7 / 8, 0.74), np.array([_GREY_STEPS], np.uint8))
    radius = np.hypot(x - np.float32(width - 1) / 2, y[:, None] - np.float32(height - 1) / 2)
    image[abs(radius - min(width, 0.75 * height) * 0.48) < line] = 255
    image[:, :line] = image[:, -line:] = 255
    return image


def _barcode(number: int) -> Array:
    """Return the cells for a frame number, as 0 and 1."""
    crc = zlib.crc32(number.to_bytes(3, "big")) % (1 << _CRC_BITS)
    word = (number << _CRC_BITS | crc) ^ _WHITENING
    return np.unpackbits(np.array([word], ">u4").view(np.uint8)).reshape(_CELL_ROWS, _CELL_COLUMNS)


def _bands(image: Array) -> tuple[Array, Array]:
    return _area(image, 0, 0, 1, _BAND_HEIGHT), _area(image, 0, 1 - _BAND_HEIGHT, 1, 1)


def draw(width: int, height: int, index: int) -> Array:
    """Return frame `index` of the chart, as 8-bit RGB."""
    image = _background(width, height).copy()
    number = index % (1 << NUMBER_BITS)
    for band in _bands(image):
        _fill(band, _barcode(number) * np.uint8(255))
    counter = _area(image, *_COUNTER)
    counter[:] = 0
    _draw_text(counter, f"{number:04d}")
    left = index % 60 / 60 * 15 / 16
    _area(_area(image, *_TRACK), left, 0, left + 1 / 16, 1)[:] = (255, 160, 0)
    return image


def static_mask(width: int, height: int) -> Array:
    """Return a mask of the pixels that are the same in every frame of the chart."""
    mask = np.ones((height, width), bool)
    for area in (*_bands(mask), _area(mask, *_COUNTER), _area(mask, *_TRACK)):
        area[:] = False
    return mask


def _cell_centres(cells: int, pixels: int) -> Array:
    """Return three positions near the middle of each cell, because codecs and scalers blur its edges."""
    positions: Array = (np.arange(cells)[:, None] + [0.35, 0.5, 0.65]) * pixels / cells
    return positions.astype(int).ravel()


def _read_barcode(band: Array) -> int | None:
    height, width = band.shape[:2]
    if height < _CELL_ROWS or width < _CELL_COLUMNS:
        return None
    samples = band[_cell_centres(_CELL_ROWS, height)][:, _cell_centres(_CELL_COLUMNS, width)]
    levels = samples.reshape(_CELL_ROWS, 3, _CELL_COLUMNS, -1).mean((1, 3))
    bits = levels > (levels.min() + levels.max()) / 2
    if not bits.any() or levels[bits].min() - levels[~bits].max() < np.ptp(levels) / 2:
        return None
    number = (int.from_bytes(np.packbits(bits).tobytes(), "big") ^ _WHITENING) >> _CRC_BITS
    return number if (_barcode(number) == bits).all() else None


def read_numbers(picture: object) -> tuple[int | None, int | None]:
    """Return the number at the top of a chart and the one at its bottom. They differ in a torn frame."""
    image = picture.gray() if isinstance(picture, Frame) else image_array(picture)
    if image.ndim not in (2, 3) or image.dtype.kind not in "uif":
        raise UsageError(f"A picture is a Frame or an image, not {type(picture).__name__} {image.shape}.")
    top, bottom = _bands(image)
    return _read_barcode(top), _read_barcode(bottom)


def top_or_bottom(top: int | None, bottom: int | None) -> int | None:
    """Choose the number of a chart that may be torn, or have text over one of its barcodes."""
    return bottom if top is None else top


def frame_number(picture: object) -> int | None:
    """Return the `index` with which a picture of the "chart" pattern was drawn, modulo 2**20.

    `picture` is a `Frame`, an image array or a Pillow image, and may have been scaled or compressed.
    The result is None if it carries no number, or if its top and its bottom disagree, as in a torn frame.
    """
    top, bottom = read_numbers(picture)
    return top if top == bottom else None
