"""The formats that diagnose tries, grouped into families that the bytes can hardly tell apart.

A family's formats differ only in the order of Cb and Cr or of R and B, in whether a fourth component is alpha
or padding, and in their count of memory planes. NV12, NV21 and NV12M are one family. That is much finer than
the families of the format table.
"""

import functools
from collections.abc import Hashable

from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.others import PATTERNS
from v4l2yuv.formats.table import FORMATS, pixel_format

Family = tuple[PixelFormat, ...]

_RGB = "RGB24 BGR24 RGBA32 ABGR32 XBGR32 RGBX32 ARGB32 BGRA32 XRGB32 BGRX32 RGB565 RGB565X"
_OTHERS = f"GREY Y10 Y12 Y14 Y16 Z16 Y16_BE Y10P Y12P {_RGB} RGB555 RGB48 BGR48 RGB_PLANAR P016 P210".split()
_OTHERS += [f"YUV{sampling}P{bits}" for sampling in (420, 422, 444) for bits in (10, 12, 16)]
_OTHERS += [f"S{cell}{depth}" for depth in (8, 10, 12, 14, 16, "10P", "12P") for cell in reversed(PATTERNS)]
TRIED = (*FORMATS, *map(pixel_format, _OTHERS))

# Rough guesses at how often people's dumps are in each format, relative to the 1 of any other.
_FORMATS_BY_PRIOR = {
    200: "YUV420 NV12",
    80: "YUYV",
    60: "NV21",
    50: "RGB24 GREY",
    40: "UYVY",
    25: "YVU420 BGR24 RGBA32 YUV420P10",
    20: "RGB565 YUV422P YUV444M P010 Y16",
    15: "ABGR32",
    10: "NV16",
    8: "SRGGB8 SBGGR8 SRGGB10 SBGGR10",
    5: "SRGGB12",
    4: "Y10 Y12 SGRBG8 SGBRG8 SGRBG10 SGBRG10 SRGGB16 RGB565X NV24",
}
_PRIORS = {name: prior for prior, names in _FORMATS_BY_PRIOR.items() for name in names.split()}
_INTERCHANGEABLE = {"Cb": "C", "Cr": "C", "R": "C", "B": "C", "A": "X"}


def prior(*formats: PixelFormat) -> int:
    """Return the relative odds that a dump is in one of these formats, before its bytes are seen."""
    return sum(_PRIORS.get(format.name, 1) for format in formats)


def family_key(format: PixelFormat, plane_count: int | None = None) -> Hashable:
    """Return a value that is equal for the formats of one family, judged by all planes or the first few."""
    planes = descriptor_of(format).planes[:plane_count]
    kinds = [(*(_INTERCHANGEABLE.get(n, n) for n in p.components), p.pixels, p.down, p.tile) for p in planes]
    return descriptor_of(format).packing, traits(format).pattern.replace("B", "R"), *kinds


def _first_colour(format: PixelFormat) -> str:
    components = [name for plane in descriptor_of(format).planes for name in plane.components]
    return next((name for name in traits(format).pattern or components if name in ("Cb", "Cr", "R", "B")), "")


def swaps_colours(a: PixelFormat, b: PixelFormat) -> bool:
    """Return whether two formats of a family store Cb and Cr, or R and B, in opposite orders."""
    return _first_colour(a) != _first_colour(b)


def _is_raw_in_words(format: PixelFormat) -> bool:
    packing = descriptor_of(format).packing
    return traits(format).raw and packing.size == 2 and not packing.big_endian


def deeper(format: PixelFormat) -> list[PixelFormat]:
    """Return the raw formats with more bits in the same 16-bit words. A dark picture could be any of them."""
    others = filter(_is_raw_in_words, TRIED) if _is_raw_in_words(format) else ()
    return [f for f in others if f.bits > format.bits and traits(f).pattern == traits(format).pattern]


@functools.cache
def by_first_plane() -> list[list[Family]]:
    """Return all families, in groups that store their first plane alike.

    A family's commonest format comes first, and among equals one with alpha, as that can be scored.
    """
    groups: dict[Hashable, dict[Hashable, list[PixelFormat]]] = {}
    for format in sorted(TRIED, key=lambda f: (-prior(f), descriptor_of(f).plane_of("X") is not None)):
        groups.setdefault(family_key(format, 1), {}).setdefault(family_key(format), []).append(format)
    return [list(map(tuple, group.values())) for group in groups.values()]
