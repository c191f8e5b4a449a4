"""What a dump's name says about it, as in cam_320x208.nv21."""

import contextlib
import os
import re
from typing import NamedTuple, TypeVar

from v4l2yuv.errors import Error
from v4l2yuv.formats.layout import MAX_SIDE
from v4l2yuv.formats.model import PixelFormat, descriptor_of
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.sizes import NAMED
from v4l2yuv.formats.table import named_format

_Item = TypeVar("_Item")

LONGEST_NAME = 255
# NV12M_10BE_8L128 has three.
_MOST_WORDS = 3
_SIDE = r"([1-9]\d{0,4})"
# The surest way to write a size first. The last is two numbers by themselves, as in YV12_1000_750.
_SIZES = (
    rf"(?<!\d){_SIDE} ?[x\u00d7*] ?{_SIDE}(?!\d)",
    rf"(?<![a-z])w(?:idth)?[-_=]?{_SIDE}[-_ .]?h(?:eight)?[-_=]?{_SIDE}(?!\d)",
    rf"(?<!\d){_SIDE}w[-_ .]?{_SIDE}h",
    r"(?<![a-z\d])(?=([1-9]\d{1,3})_([1-9]\d{1,3})(?![a-z\d]))",
)
_RATE = r"(\d{1,4}(?:\.\d{1,3})?)"
_RATES = (rf"(?<![\dx]){_RATE}[-_ ]?(?:fps|hz)", rf"fps[-_=]?{_RATE}", rf"(?:x\d+|720|1080|2160)[p@]{_RATE}")
_DEPTH = re.compile(r"(?<![a-z\d])(?:(8|10|12|14|16)[-_]?(?:bits?|bpc|b|u)|raw(8|10|12|14|16))(?![a-z\d])")
_ORDERS = ("rggb", "bggr", "grbg", "gbrg")
_PLANAR = {"420": "YUV420", "422": "YUV422P", "444": "YUV444M"}


class Hints(NamedTuple):
    """The likeliest format and size come first. `is_guessed` says that the format rests on ".yuv" alone."""

    formats: tuple[PixelFormat, ...] = ()
    sizes: tuple[tuple[int, int], ...] = ()
    fps: float | None = None
    stride: int | None = None
    is_guessed: bool = False


def format_of_word(word: str) -> PixelFormat | None:
    """A format that has planes."""
    with contextlib.suppress(Error):
        if not word.isdecimal() and (found := named_format(word)) and descriptor_of(found).planes:
            return found
    return None


def _at_depth(word: str, bits: int) -> str:
    """Some words leave the depth to another part of the name."""
    low = word.lower()
    if low in _ORDERS:
        return f"S{low}{bits}"
    if planar := re.fullmatch(r"(?:yuv|i|p)?(420|422|444)p?", low):
        return f"YUV{planar[1]}P{bits}" if bits > 8 else _PLANAR[planar[1]]
    return f"Y{bits}" if bits > 8 and low in ("gray", "grey") else word


def _formats(name: str, bits: int, sides: set[str]) -> list[PixelFormat]:
    """The longest run of words wins. Later ones come first, as in nv12_to_yuyv.bin, and so does a suffix."""
    # A size may be written with no gap around it, as in 640x480NV12.
    words = re.findall(r"[A-Za-z\d]+", re.sub(r"(?<![A-Za-z\d])\d+[xX]\d+|\d+[xX]\d+(?!\w)", " ", name))
    found: list[PixelFormat] = []
    at = 0
    while at < len(words):
        for count in range(min(_MOST_WORDS, len(words) - at), 0, -1):
            word = "_".join(words[at : at + count])
            if word not in sides and (format := format_of_word(_at_depth(word, bits))):
                # A bare "420" says less than NV12 does, wherever it stands.
                found.insert(len(found) if word.isdecimal() else 0, format)
                break
        at += count
    return found


def _sizes(name: str) -> list[tuple[int, int]]:
    found = [[(int(w), int(h)) for w, h in re.findall(way, name, re.ASCII)] for way in _SIZES]
    words = re.findall(r"\d+[pi](?![a-z])|[a-z\d]+", name)
    found.insert(-1, [NAMED[word] for word in words if word in NAMED])
    usable = ([size for size in sizes if max(size) <= MAX_SIDE] for sizes in found)
    return next(filter(None, usable), [])[::-1]


def _each_once(items: list[_Item]) -> tuple[_Item, ...]:
    return tuple(dict.fromkeys(items))


def hints(path: str | os.PathLike[str]) -> Hints:
    name = os.path.basename(path)
    if len(name) > LONGEST_NAME:
        return Hints()
    low = name.lower()
    sizes = _sizes(low)
    bits = int(depth[1] or depth[2]) if (depth := _DEPTH.search(low)) else 8
    formats = _formats(name, bits, {str(side) for size in sizes for side in size})
    # Codec test sequences are planar 4:2:0 unless they say otherwise.
    if is_guessed := not formats and low.endswith(".yuv"):
        formats = _formats("420", bits, set())
    rate = next((float(found[1]) for way in _RATES if (found := re.search(way, low, re.ASCII))), None)
    stride = re.search(r"(?:stride|pitch|bpl)[-_=]?([1-9]\d{0,6})", low, re.ASCII)
    return Hints(
        _each_once(formats),
        _each_once(sizes),
        rate if is_fps(rate) else None,
        int(stride[1]) if stride else None,
        is_guessed,
    )
