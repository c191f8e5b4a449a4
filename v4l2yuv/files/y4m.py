"""The header of a YUV4MPEG2 stream, as FFmpeg reads and writes it."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import BinaryIO

from .._errors import Error, FileError
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry, checked
from ..formats.layout import Layout
from ..formats.model import PixelFormat
from ..formats.rate import is_fps
from ..formats.table import pixel_format
from .storage import Storage

MAGIC, FRAME = b"YUV4MPEG2", b"FRAME\n"
LONGEST_LINE = 1024
_EIGHT_BITS = {"420": "YUV420", "411": "YUV411P", "422": "YUV422P", "444": "YUV444M", "mono": "GREY"}
_FIELDS = {"p": 1, "t": 8, "b": 9}
_FIELD_LETTERS = {4: "t", 5: "t", 8: "t", 6: "b", 9: "b"}


def _format(tag: str) -> PixelFormat:
    match = re.fullmatch(r"(420|411|422|444|mono)(?:jpeg|mpeg2|paldv|alpha|p?(9|10|12|14|16))?", tag)
    if not match:
        raise FileError(f"its colour space C{tag} is unknown.")
    kind, bits = match.groups()
    return pixel_format(
        (f"Y{bits}" if kind == "mono" else f"YUV{kind}P{bits}") if bits else _EIGHT_BITS[kind]
    )


def _parse(line: bytes) -> tuple[Storage, float | None]:
    if not line.endswith(b"\n"):
        raise FileError("it is cut short, or far too long.")
    words = ascii(line.decode("latin-1").strip())[1:-1].split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extras = dict(word[1:].lower().partition("=")[::2] for word in words if word[0] == "X")
    if not all(tags.get(key, "").isdecimal() for key in "WH"):
        raise FileError("it lacks a width or a height.")
    layout = Layout(_format(tags.get("C", "420")), int(tags["W"]), int(tags["H"]))
    usual = checked(None, layout.format)
    colorimetry = Colorimetry(extras.get("matrix", usual.matrix), extras.get("colorrange", usual.range))
    sizes = layout.sizeimage
    if tags.get("C") == "444alpha":
        sizes = (*sizes[:2], 2 * sizes[2])
    rate = re.fullmatch(r"0*([1-9]\d{0,9}):0*([1-9]\d{0,9})", tags.get("F", ""))
    fps = int(rate[1]) / int(rate[2]) if rate else 0
    storage = Storage(layout, colorimetry, sizes, _FIELDS.get(tags.get("I", "")))
    return storage, fps if is_fps(fps) else None


def read_header(file: BinaryIO, name: object, start: bytes = b"") -> tuple[Storage, float | None]:
    """How frames are stored, and their rate. `start` has been read from the file already."""
    try:
        return _parse(start + file.readline(LONGEST_LINE))
    except Error as error:
        raise FileError(f"{name} has a Y4M header that cannot be used: {error}") from None


def skip_frame_header(file: BinaryIO, name: object, number: int) -> int:
    """The length of what was read. It is a whole header only if there is more to read."""
    line = file.readline(LONGEST_LINE)
    if not (line.startswith(FRAME[:5]) or FRAME.startswith(line)):
        raise FileError(f"{name}: frame {number} does not start with FRAME. The header's size may be wrong.")
    return len(line)


def planar_form(format: PixelFormat) -> tuple[str, PixelFormat]:
    """The Y4M colour space that holds all of a format's samples, and its format."""
    # 4:1:0 has no Y4M form, but fits in 4:2:0.
    kind = (
        "mono" if format.family == "grey" else str(format.subsampling).replace(":", "").replace("410", "420")
    )
    if format.bits <= 8:
        tag = kind.replace("420", "420jpeg")
    else:
        tag = f"mono{16 if format.bits == 14 else format.bits}" if kind == "mono" else f"{kind}p{format.bits}"
    return tag, _format(tag)


def header(frame: Frame, fps: float | None) -> bytes:
    """For frames like this one, which is in planar form."""
    rate, (width, height) = Fraction(fps or 30).limit_denominator(1001), frame.layout.visible[2:]
    # XMATRIX is ours: Y4M has no word for the matrix. FFmpeg 5 refuses a header of 96 bytes or more.
    return (
        f"YUV4MPEG2 W{width} H{height} F{rate.numerator}:{rate.denominator} "
        f"I{_FIELD_LETTERS.get(frame.field or 0, 'p')} C{planar_form(frame.layout.format)[0]} "
        f"XCOLORRANGE={frame.colorimetry.range.upper()} XMATRIX={frame.colorimetry.matrix}\n"
    ).encode()
