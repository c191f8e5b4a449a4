"""Formats that files have and V4L2 has not, under FFmpeg's names or else GStreamer's."""

import dataclasses
import zlib
from collections.abc import Iterator

from v4l2yuv.formats.aliases import own_name
from v4l2yuv.formats.model import ColourPlane, Packing, PixelFormat, Subsampling
from v4l2yuv.formats.others import PATTERNS
from v4l2yuv.formats.packings import BYTES, PACKED_10BE, THREE_IN_32, low_words, number, words

_SUBSAMPLINGS = {
    420: Subsampling(2, 2),
    422: Subsampling(2, 1),
    444: Subsampling(1, 1),
    440: Subsampling(1, 2),
}
_SUBSAMPLINGS |= {411: Subsampling(4, 1)}
_CHROMA = {"U": "Cb", "V": "Cr"}
_DEPTHS = (9, 10, 12, 14, 16)


def _row(name: str, planes: str, packing: Packing = BYTES, sampling: int = 444) -> PixelFormat:
    """`planes` has a word for each, as "Y UV". Its number is made of its name, and is no fourcc."""
    sub, found = _SUBSAMPLINGS[sampling], []
    for word in planes.split():
        covers = sub if set(word) <= set(_CHROMA) else (word.count("Y") or 1, 1)
        found.append(ColourPlane(tuple(_CHROMA.get(letter, letter) for letter in word), *covers))
    family = ("packed", "semi-planar", "planar", "planar")[len(found) - 1]
    family = "rgb" if "G" in planes else "grey" if planes == "Y" else family
    return PixelFormat(name, f"{zlib.crc32(name.encode()) & ~0xFF:#010x}", family, sub, tuple(found), packing)


def _both_ends(name: str, planes: str, packing: Packing, sampling: int = 444) -> Iterator[PixelFormat]:
    yield _row(name, planes, packing, sampling)
    yield _row(f"{name}BE", planes, dataclasses.replace(packing, big_endian=True), sampling)


def _numbers(name: str, fields: str, size: int) -> Iterator[PixelFormat]:
    for end, is_big in (("", False), ("BE", True)):
        components, packing = number(fields, size, big_endian=is_big)
        yield _row(name + end, "".join(components), packing)


def _rows() -> Iterator[PixelFormat]:
    for sampling, digit in ((420, 0), (422, 2), (444, 4)):
        yield _row(f"YUVA{sampling}P", "Y U V A", BYTES, sampling)
        for bits in _DEPTHS:
            yield from _both_ends(f"YUV{sampling}P{bits}", "Y U V", low_words(bits), sampling)
            yield from _both_ends(f"YUVA{sampling}P{bits}", "Y U V A", low_words(bits), sampling)
        for bits in (10, 12, 16):
            yield from _both_ends(f"P{digit}{bits}", "Y UV", words(bits), sampling)
    for bits in _DEPTHS:
        yield from _both_ends(f"GBRP{bits}", "G B R", low_words(bits))
        yield from _both_ends(f"GBRAP{bits}", "G B R A", low_words(bits))
        yield from _both_ends(f"GRAY{bits}", "Y", low_words(bits))
    for bits in (10, 12):
        yield from _both_ends(f"YUV440P{bits}", "Y U V", low_words(bits), 440)
    for bits in (10, 12, 16):
        yield from _both_ends(f"Y2{bits}", "YUYV", words(bits), 422)
    for order in ("RGBA", "BGRA", "ARGB", "ABGR", "AYUV", "RGB", "BGR"):
        yield from _both_ends(f"{order}{16 * len(order)}", order, words(16))
    for pattern in PATTERNS:
        *_, big = _both_ends(f"BAYER_{pattern}16", "Y", words(16))
        yield dataclasses.replace(big, family="bayer", _pattern=pattern)
    for name, planes in {
        "GBRP": "G B R",
        "GBRAP": "G B R A",
        "RGB_PLANAR": "R G B",
        "BGR_PLANAR": "B G R",
    }.items():
        yield _row(name, planes)
    yield from (_row("YUV440P", "Y U V", BYTES, 440), _row("UYYVYY411", "UYYVYY", BYTES, 411))
    yield from (
        _row("UYVA", "UYVA"),
        _row("VYU444", "VYU"),
        _row("IYU2", "UYV"),
        _row("AV12", "Y UV A", BYTES, 420),
    )
    yield from (_row("UYVP", "UYVY", PACKED_10BE, 422), _row("V216", "UYVY", words(16), 422))
    yield from (
        _row(f"NV{n}_10LE32", "Y UV", THREE_IN_32, sampling) for n, sampling in ((12, 420), (16, 422))
    )
    yield _row("GRAY10_LE32", "Y", THREE_IN_32)
    yield from _both_ends("NV20_WORDS", "Y UV", low_words(10), 422)
    yield from _both_ends("XV36", "UYVX", words(12))
    yield from _both_ends("XV48", "UYVX", words(16))
    yield from _both_ends("Y412", "UYVA", words(12))
    fields = {"BGR565": "B5 G6 R5", "BGR555": "X1 B5 G5 R5", "BGR444": "X4 B4 G4 R4", "RGB444": "X4 R4 G4 B4"}
    for name, each in fields.items():
        yield from _numbers(name, each, 2)
    fields = {"X2RGB10": "X2 R10 G10 B10", "X2BGR10": "X2 B10 G10 R10", "A2BGR10": "A2 B10 G10 R10"}
    fields |= {"XV30": "X2 V10 Y10 U10", "Y410": "A2 V10 Y10 U10", "V30X": "V10 Y10 U10 X2"}
    for name, each in fields.items():
        yield from _numbers(name, each, 4)
    yield _row("BGR8", "BGR", number("B2 G3 R3", 1)[1])


def foreign_formats(known: tuple[PixelFormat, ...]) -> tuple[PixelFormat, ...]:
    """Without those that are known under the same name, or under another."""
    names = {format.name for format in known}
    return tuple(row for row in _rows() if row.name not in names and not own_name(row.name))
