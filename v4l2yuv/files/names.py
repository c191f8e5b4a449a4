"""Finds a dump's format, size, stride and frame rate in its name, as in cam_320x208.nv21."""

import contextlib
import os
import re
from typing import NamedTuple

from v4l2yuv.errors import Error
from v4l2yuv.formats.layout import MAX_SIDE
from v4l2yuv.formats.model import PixelFormat, descriptor_of
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.sizes import NAMED
from v4l2yuv.formats.table import named_format

_LONGEST_NAME = 255
# A format's name has at most three words, as NV12M_10BE_8L128 does.
_MOST_WORDS = 3
_SIDE = r"([1-9]\d{0,4})"
# The least ambiguous spelling comes first. The last is two bare numbers, as in YV12_1000_750.
_SIZES = (
    rf"(?<!\d){_SIDE} ?[x\u00d7*] ?{_SIDE}(?!\d)",
    rf"(?<![a-z])w(?:idth)?[-_=]?{_SIDE}[-_ .]?h(?:eight)?[-_=]?{_SIDE}(?!\d)",
    rf"(?<!\d){_SIDE}w[-_ .]?{_SIDE}h",
    r"(?<![a-z\d])(?=([1-9]\d{1,3})_([1-9]\d{1,3})(?![a-z\d]))",
)
_RATE = r"(\d{1,4}(?:\.\d{1,3})?)"
_RATES = (rf"(?<![\dx]){_RATE}[-_ ]?(?:fps|hz)", rf"fps[-_=]?{_RATE}", rf"(?:x\d+|720|1080|2160)[p@]{_RATE}")
_DEPTH = re.compile(r"(?<![a-z\d])(?:(8|10|12|14|16)[-_]?(?:bits?|bpc|b|u)|raw(8|10|12|14|16))(?![a-z\d])")
_BAYER_ORDERS = ("rggb", "bggr", "grbg", "gbrg")
_PLANAR = {"420": "YUV420", "422": "YUV422P", "444": "YUV444M"}


class Hints(NamedTuple):
    """What a name suggests, the likeliest first. `is_guessed` says that the format rests on ".yuv" alone."""

    formats: tuple[PixelFormat, ...] = ()
    sizes: tuple[tuple[int, int], ...] = ()
    fps: float | None = None
    stride: int | None = None
    is_guessed: bool = False

    @property
    def stated_formats(self) -> tuple[PixelFormat, ...]:
        """The formats that the name really states. A bare ".yuv" only suggests some."""
        return () if self.is_guessed else self.formats


def format_of_word(word: str) -> PixelFormat | None:
    """Return the uncompressed format that a word names, if it names one."""
    with contextlib.suppress(Error):
        if not word.isdecimal() and (format := named_format(word)) and descriptor_of(format).planes:
            return format
    return None


def _with_depth(word: str, bits: int) -> str:
    """Complete a word that leaves the bit depth to another part of the name, as "rggb" and "420" do."""
    lower = word.lower()
    if lower in _BAYER_ORDERS:
        return f"S{lower}{bits}"
    if planar := re.fullmatch(r"(?:yuv|i|p)?(420|422|444)p?", lower):
        return f"YUV{planar[1]}P{bits}" if bits > 8 else _PLANAR[planar[1]]
    return f"Y{bits}" if bits > 8 and lower in ("gray", "grey") else word


def _formats(name: str, bits: int, sides: set[str]) -> tuple[PixelFormat, ...]:
    """Find the formats in a name, the last first, as nv12_to_yuyv.bin holds YUYV. `sides` are no formats."""
    # A size may be written with no separator around it, as in 640x480NV12.
    without_sizes = re.sub(r"(?<![A-Za-z\d])\d+[xX]\d+|\d+[xX]\d+(?!\w)", " ", name)
    words = re.findall(r"[A-Za-z\d]+", without_sizes)
    formats: list[PixelFormat] = []
    while words:
        # The longest run of words that names a format wins.
        for count in range(min(_MOST_WORDS, len(words)), 0, -1):
            word = "_".join(words[:count])
            if word not in sides and (format := format_of_word(_with_depth(word, bits))):
                # A bare "420" says less than NV12 does, wherever it stands.
                formats.insert(len(formats) if word.isdecimal() else 0, format)
                break
        del words[:count]
    return tuple(dict.fromkeys(formats))


def _sizes(name: str) -> tuple[tuple[int, int], ...]:
    """Find the sizes in a name, the last first. Only the least ambiguous spelling that it has counts."""
    by_spelling = [[(int(w), int(h)) for w, h in re.findall(each, name, re.ASCII)] for each in _SIZES]
    words = re.findall(r"\d+[pi](?![a-z])|[a-z\d]+", name)
    by_spelling.insert(-1, [NAMED[word] for word in words if word in NAMED])
    usable = ([size for size in reversed(sizes) if max(size) <= MAX_SIDE] for sizes in by_spelling)
    return tuple(dict.fromkeys(next(filter(None, usable), [])))


def hints(path: str | os.PathLike[str]) -> Hints:
    """Parse the last part of a path."""
    name = os.path.basename(path)
    if len(name) > _LONGEST_NAME:
        return Hints()
    lower = name.lower()
    sizes = _sizes(lower)
    depth = _DEPTH.search(lower)
    bits = int(depth[1] or depth[2]) if depth else 8
    formats = _formats(name, bits, {str(side) for size in sizes for side in size})
    # Codec test sequences are planar 4:2:0 unless they say otherwise.
    is_guessed = not formats and lower.endswith(".yuv")
    if is_guessed:
        formats = _formats("420", bits, set())
    rate = next((float(found[1]) for each in _RATES if (found := re.search(each, lower, re.ASCII))), None)
    stride = re.search(r"(?:stride|pitch|bpl)[-_=]?([1-9]\d{0,6})", lower, re.ASCII)
    fps = rate if is_fps(rate) else None
    return Hints(formats, sizes, fps, int(stride[1]) if stride else None, is_guessed)
