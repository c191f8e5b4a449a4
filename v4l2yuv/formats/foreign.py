"""Formats that files have and V4L2 has not, under FFmpeg's names or else GStreamer's."""

import dataclasses
import zlib
from collections.abc import Iterator

from v4l2yuv.formats.aliases import own_name
from v4l2yuv.formats.model import ColourPlane, Packing, PixelFormat, Subsampling
from v4l2yuv.formats.others import PATTERNS
from v4l2yuv.formats.packings import BYTES, PACKED_10BE, THREE_IN_32, lsb_aligned, msb_aligned, packed_integer

_SUBSAMPLINGS = {
    420: Subsampling(2, 2),
    422: Subsampling(2, 1),
    444: Subsampling(1, 1),
    440: Subsampling(1, 2),
}
_SUBSAMPLINGS |= {411: Subsampling(4, 1)}
_CHROMA = {"U": "Cb", "V": "Cr"}
_DEPTHS = (9, 10, 12, 14, 16)


def _format(name: str, planes: str, packing: Packing = BYTES, sampling: int = 444) -> PixelFormat:
    """A format with such `planes` as "Y UV". Its number is a hash of its name, and is no fourcc."""
    sub, found = _SUBSAMPLINGS[sampling], []
    for word in planes.split():
        covers = sub if set(word) <= set(_CHROMA) else (word.count("Y") or 1, 1)
        found.append(ColourPlane(tuple(_CHROMA.get(letter, letter) for letter in word), *covers))
    family = ("packed", "semi-planar", "planar", "planar")[len(found) - 1]
    family = "rgb" if "G" in planes else "grey" if planes == "Y" else family
    return PixelFormat(name, f"{zlib.crc32(name.encode()) & ~0xFF:#010x}", family, sub, tuple(found), packing)


def _both_endians(name: str, planes: str, packing: Packing, sampling: int = 444) -> Iterator[PixelFormat]:
    yield _format(name, planes, packing, sampling)
    yield _format(f"{name}BE", planes, packing._replace(big_endian=True), sampling)


def _packed_integers(name: str, fields: str, size: int) -> Iterator[PixelFormat]:
    for end, is_big in (("", False), ("BE", True)):
        components, packing = packed_integer(fields, size, big_endian=is_big)
        yield _format(name + end, "".join(components), packing)


def _formats() -> Iterator[PixelFormat]:
    for sampling, digit in ((420, 0), (422, 2), (444, 4)):
        yield _format(f"YUVA{sampling}P", "Y U V A", BYTES, sampling)
        for bits in _DEPTHS:
            yield from _both_endians(f"YUV{sampling}P{bits}", "Y U V", lsb_aligned(bits), sampling)
            yield from _both_endians(f"YUVA{sampling}P{bits}", "Y U V A", lsb_aligned(bits), sampling)
        for bits in (10, 12, 16):
            yield from _both_endians(f"P{digit}{bits}", "Y UV", msb_aligned(bits), sampling)
    for bits in _DEPTHS:
        yield from _both_endians(f"GBRP{bits}", "G B R", lsb_aligned(bits))
        yield from _both_endians(f"GBRAP{bits}", "G B R A", lsb_aligned(bits))
        yield from _both_endians(f"GRAY{bits}", "Y", lsb_aligned(bits))
    for bits in (10, 12):
        yield from _both_endians(f"YUV440P{bits}", "Y U V", lsb_aligned(bits), 440)
    for bits in (10, 12, 16):
        yield from _both_endians(f"Y2{bits}", "YUYV", msb_aligned(bits), 422)
    for order in ("RGBA", "BGRA", "ARGB", "ABGR", "AYUV", "RGB", "BGR"):
        yield from _both_endians(f"{order}{16 * len(order)}", order, msb_aligned(16))
    for pattern in PATTERNS:
        *_, big = _both_endians(f"BAYER_{pattern}16", "Y", msb_aligned(16))
        yield dataclasses.replace(big, family="bayer", _pattern=pattern)
    for name, planes in {
        "GBRP": "G B R",
        "GBRAP": "G B R A",
        "RGB_PLANAR": "R G B",
        "BGR_PLANAR": "B G R",
    }.items():
        yield _format(name, planes)
    yield from (_format("YUV440P", "Y U V", BYTES, 440), _format("UYYVYY411", "UYYVYY", BYTES, 411))
    yield from (
        _format("UYVA", "UYVA"),
        _format("VYU444", "VYU"),
        _format("IYU2", "UYV"),
        _format("AV12", "Y UV A", BYTES, 420),
    )
    yield from (_format("UYVP", "UYVY", PACKED_10BE, 422), _format("V216", "UYVY", msb_aligned(16), 422))
    yield from (
        _format(f"NV{n}_10LE32", "Y UV", THREE_IN_32, sampling) for n, sampling in ((12, 420), (16, 422))
    )
    yield _format("GRAY10_LE32", "Y", THREE_IN_32)
    yield from _both_endians("NV20_WORDS", "Y UV", lsb_aligned(10), 422)
    yield from _both_endians("XV36", "UYVX", msb_aligned(12))
    yield from _both_endians("XV48", "UYVX", msb_aligned(16))
    yield from _both_endians("Y412", "UYVA", msb_aligned(12))
    fields = {"BGR565": "B5 G6 R5", "BGR555": "X1 B5 G5 R5", "BGR444": "X4 B4 G4 R4", "RGB444": "X4 R4 G4 B4"}
    for name, each in fields.items():
        yield from _packed_integers(name, each, 2)
    fields = {"X2RGB10": "X2 R10 G10 B10", "X2BGR10": "X2 B10 G10 R10", "A2BGR10": "A2 B10 G10 R10"}
    fields |= {"XV30": "X2 V10 Y10 U10", "Y410": "A2 V10 Y10 U10", "V30X": "V10 Y10 U10 X2"}
    for name, each in fields.items():
        yield from _packed_integers(name, each, 4)
    yield _format("BGR8", "BGR", packed_integer("B2 G3 R3", 1)[1])


def foreign_formats(known: tuple[PixelFormat, ...]) -> tuple[PixelFormat, ...]:
    """All of them but those that are `known`, under the same name or another."""
    names = {format.name for format in known}
    return tuple(row for row in _formats() if row.name not in names and not own_name(row.name))
