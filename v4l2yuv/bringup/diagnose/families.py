"""The formats that are tried, in groups that the bytes can hardly tell apart."""

import functools
from collections import defaultdict
from typing import Any

from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.others import PATTERNS
from v4l2yuv.formats.table import FORMATS, pixel_format

Family = tuple[PixelFormat, ...]

_RGB = "RGB24 BGR24 RGBA32 ABGR32 XBGR32 RGBX32 ARGB32 BGRA32 XRGB32 BGRX32 RGB565 RGB565X"
_RGB += " RGB555 RGB48 BGR48 RGB_PLANAR"
_OTHERS = f"GREY Y10 Y12 Y14 Y16 Z16 Y16_BE Y10P Y12P {_RGB} P016 P210".split()
_OTHERS += [f"YUV{sampling}P{bits}" for sampling in (420, 422, 444) for bits in (10, 12, 16)]
_OTHERS += [f"S{cell}{depth}" for depth in (8, 10, 12, 14, 16, "10P", "12P") for cell in reversed(PATTERNS)]
# How often people's dumps are in each, very roughly. Any other has 1.
_SHARES = {
    "YUV420": 200,
    "NV12": 200,
    "YUYV": 80,
    "NV21": 60,
    "UYVY": 40,
    "YVU420": 25,
    "RGB24": 50,
    "BGR24": 25,
}
_SHARES |= {
    "GREY": 50,
    "RGBA32": 25,
    "ABGR32": 15,
    "RGB565": 20,
    "YUV422P": 20,
    "YUV444M": 20,
    "YUV420P10": 25,
}
_SHARES |= {
    "P010": 20,
    "Y16": 20,
    "NV16": 10,
    "SRGGB8": 8,
    "SBGGR8": 8,
    "SRGGB10": 8,
    "SBGGR10": 8,
    "SRGGB12": 5,
}
_SHARES |= dict.fromkeys(
    ("Y10", "Y12", "SGRBG8", "SGBRG8", "SGRBG10", "SGBRG10", "SRGGB16", "RGB565X", "NV24"), 4
)


def share(format: PixelFormat) -> int:
    return _SHARES.get(format.name, 1)


def shape(format: PixelFormat, planes: slice = slice(None)) -> tuple[Any, ...]:
    """A format without the order of its two outer colours, the meaning of alpha and the count of buffers."""
    plain = {"Cb": "C", "Cr": "C", "A": "X", "R": "C", "B": "C"}
    return (
        descriptor_of(format).packing,
        traits(format).pattern.replace("B", "R"),
        *(
            (tuple(plain.get(n, n) for n in p.components), p.pixels, p.down, p.tile)
            for p in descriptor_of(format).planes[planes]
        ),
    )


def _colour_order(format: PixelFormat) -> str:
    names = traits(format).pattern or [
        name for plane in descriptor_of(format).planes for name in plane.components
    ]
    return next((name for name in names if name in ("Cb", "Cr", "R", "B")), "")


def exchanges_colours(a: PixelFormat, b: PixelFormat) -> bool:
    return _colour_order(a) != _colour_order(b)


@functools.cache
def tried() -> tuple[PixelFormat, ...]:
    return (*FORMATS, *map(pixel_format, _OTHERS))


@functools.cache
def by_first_plane() -> list[list[Family]]:
    """The commonest of a family comes first, and of equals one whose alpha can be read."""
    found: dict[Any, dict[Any, list[PixelFormat]]] = defaultdict(lambda: defaultdict(list))
    for format in sorted(tried(), key=lambda f: (-share(f), descriptor_of(f).plane_of("X") is not None)):
        found[shape(format, slice(1))][shape(format)].append(format)
    return [list(map(tuple, families.values())) for families in found.values()]
