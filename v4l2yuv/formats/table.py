"""The table of YUV formats, and the look-up of any format by name or number."""

import copyreg
import dataclasses
import functools
import operator
import re
from collections.abc import Callable
from typing import SupportsIndex

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.aliases import is_full_range, kernel_name
from v4l2yuv.formats.foreign import foreign_formats
from v4l2yuv.formats.model import (
    ColourPlane,
    Packing,
    PixelFormat,
    Subsampling,
    Tile,
    fourcc_text,
    traits,
)
from v4l2yuv.formats.others import OTHERS
from v4l2yuv.formats.packings import (
    BYTES,
    LOW_BITS_BY_COLUMN,
    LOW_BITS_BY_RUN,
    PACKED_10BE,
    PACKED_10LE,
    THREE_IN_32,
    bit_fields,
    lsb_aligned,
    msb_aligned,
)

FormatLike = PixelFormat | str | int

S444 = Subsampling(1, 1)
S422 = Subsampling(2, 1)
S420 = Subsampling(2, 2)
S411 = Subsampling(4, 1)
S410 = Subsampling(4, 4)


def semi_planar(
    name: str,
    fourcc: str,
    sub: Subsampling,
    order: str = "Cb Cr",
    *,
    packing: Packing = BYTES,
    tiles: tuple[Tile, ...] = (),
    separate: bool = False,
) -> PixelFormat:
    """A format with luma and one chroma plane. `tiles` is one tile for both, or luma's and chroma's."""
    luma_tile, chroma_tile = (tiles[0], tiles[-1]) if tiles else (None, None)
    planes = (ColourPlane(("Y",), tile=luma_tile), ColourPlane(tuple(order.split()), *sub, chroma_tile))
    return PixelFormat(name, fourcc, "tiled" if tiles else "semi-planar", sub, planes, packing, separate)


def planar(
    name: str,
    fourcc: str,
    sub: Subsampling,
    order: str = "Cb Cr",
    *,
    packing: Packing = BYTES,
    separate: bool = False,
) -> PixelFormat:
    """A format with three planes."""
    planes = (ColourPlane(("Y",)), *(ColourPlane((component,), *sub) for component in order.split()))
    return PixelFormat(name, fourcc, "planar", sub, planes, packing, separate)


def packed(name: str, fourcc: str, sub: Subsampling, order: str, *, packing: Packing = BYTES) -> PixelFormat:
    """A format with one plane. In `order`, A is alpha and X is a sample with no meaning."""
    components = tuple(order.split())
    return PixelFormat(
        name, fourcc, "packed", sub, (ColourPlane(components, components.count("Y")),), packing
    )


_TALL = (Tile(8, 128),)
_MEDIATEK_10 = (Tile(20, 32), Tile(20, 16))

FORMATS: tuple[PixelFormat, ...] = (
    semi_planar("NV12", "NV12", S420),
    semi_planar("NV21", "NV21", S420, "Cr Cb"),
    semi_planar("NV12M", "NM12", S420, separate=True),
    semi_planar("NV21M", "NM21", S420, "Cr Cb", separate=True),
    semi_planar("P010", "P010", S420, packing=msb_aligned(10)),
    semi_planar("P012", "P012", S420, packing=msb_aligned(12)),
    semi_planar("P012M", "PM12", S420, packing=msb_aligned(12), separate=True),
    semi_planar("NV15", "NV15", S420, packing=PACKED_10LE),
    semi_planar("NV16", "NV16", S422),
    semi_planar("NV61", "NV61", S422, "Cr Cb"),
    semi_planar("NV16M", "NM16", S422, separate=True),
    semi_planar("NV61M", "NM61", S422, "Cr Cb", separate=True),
    semi_planar("NV20", "NV20", S422, packing=PACKED_10LE),
    semi_planar("NV24", "NV24", S444),
    semi_planar("NV42", "NV42", S444, "Cr Cb"),
    semi_planar("NV12MT", "TM12", S420, tiles=(Tile(64, 32, zigzag=True),), separate=True),
    # The kernel's overview calls this one 4:2:2; its text, its header and its drivers say 4:2:0.
    semi_planar("NV12MT_16X16", "VM12", S420, tiles=(Tile(16, 16),), separate=True),
    semi_planar("NV12_4L4", "VT12", S420, tiles=(Tile(4, 4),)),
    semi_planar("NV12_16L16", "HM12", S420, tiles=(Tile(16, 16),)),
    semi_planar("NV12_32L32", "ST12", S420, tiles=(Tile(32, 32),)),
    semi_planar("NV12M_8L128", "NA12", S420, tiles=_TALL, separate=True),
    semi_planar("NV12_8L128", "AT12", S420, tiles=_TALL),
    semi_planar("MM21", "MM21", S420, tiles=(Tile(16, 32), Tile(16, 16)), separate=True),
    semi_planar("P010_4L4", "T010", S420, packing=msb_aligned(10), tiles=(Tile(8, 4),)),
    semi_planar("NV15_4L4", "VT15", S420, packing=PACKED_10LE, tiles=(Tile(5, 4),)),
    semi_planar("NV12M_10BE_8L128", "NT12-BE", S420, packing=PACKED_10BE, tiles=_TALL, separate=True),
    semi_planar("NV12_10BE_8L128", "AX12-BE", S420, packing=PACKED_10BE, tiles=_TALL),
    semi_planar("MT2110T", "MT2T", S420, packing=LOW_BITS_BY_COLUMN, tiles=_MEDIATEK_10, separate=True),
    semi_planar("MT2110R", "MT2R", S420, packing=LOW_BITS_BY_RUN, tiles=_MEDIATEK_10, separate=True),
    planar("YUV410", "YUV9", S410),
    planar("YVU410", "YVU9", S410, "Cr Cb"),
    planar("YUV411P", "411P", S411),
    planar("YUV420M", "YM12", S420, separate=True),
    planar("YVU420M", "YM21", S420, "Cr Cb", separate=True),
    planar("YUV420", "YU12", S420),
    planar("YVU420", "YV12", S420, "Cr Cb"),
    planar("YUV422P", "422P", S422),
    planar("YUV422M", "YM16", S422, separate=True),
    planar("YVU422M", "YM61", S422, "Cr Cb", separate=True),
    planar("YUV444M", "YM24", S444, separate=True),
    planar("YVU444M", "YM42", S444, "Cr Cb", separate=True),
    # These two have alpha bits, but a driver leaves them undefined.
    packed("YUV444", "Y444", S444, "X Y Cb Cr", packing=bit_fields(4, 4, 4, 4)),
    packed("YUV555", "YUVO", S444, "X Y Cb Cr", packing=bit_fields(1, 5, 5, 5)),
    packed("YUV565", "YUVP", S444, "Y Cb Cr", packing=bit_fields(5, 6, 5)),
    packed("YUV32", "YUV4", S444, "A Y Cb Cr"),
    packed("AYUV32", "AYUV", S444, "A Y Cb Cr"),
    packed("XYUV32", "XYUV", S444, "X Y Cb Cr"),
    packed("VUYA32", "VUYA", S444, "Cr Cb Y A"),
    packed("VUYX32", "VUYX", S444, "Cr Cb Y X"),
    packed("YUVA32", "YUVA", S444, "Y Cb Cr A"),
    packed("YUVX32", "YUVX", S444, "Y Cb Cr X"),
    packed("YUV24", "YUV3", S444, "Y Cb Cr"),
    packed("YUV48_12", "Y312", S444, "Y Cb Cr", packing=msb_aligned(12)),
    packed("UYVY", "UYVY", S422, "Cb Y Cr Y"),
    packed("VYUY", "VYUY", S422, "Cr Y Cb Y"),
    packed("YUYV", "YUYV", S422, "Y Cb Y Cr"),
    packed("YVYU", "YVYU", S422, "Y Cr Y Cb"),
    packed("Y210", "Y210", S422, "Y Cb Y Cr", packing=msb_aligned(10)),
    packed("Y212", "Y212", S422, "Y Cb Y Cr", packing=msb_aligned(12)),
    packed("Y216", "Y216", S422, "Y Cb Y Cr", packing=msb_aligned(16)),
    packed("Y41P", "Y41P", S411, "Cb Y Cr Y Cb Y Cr Y Y Y Y Y"),
)


# The deep planar formats of Y4M and FFmpeg, which V4L2 lacks. The fourccs follow DRM's S010 and its kin.
DEEP_PLANAR: tuple[PixelFormat, ...] = tuple(
    planar(f"YUV{str(sub).replace(':', '')}P{bits}", f"S{digit}{bits:02}", sub, packing=lsb_aligned(bits))
    for sub, digit in ((S420, 0), (S422, 2), (S444, 4))
    for bits in (9, 10, 12, 14, 16)
)

# Of the Raspberry Pi's HEVC decoder, named as in its kernel.
_COLUMNS_16, _COLUMNS_8, _COLUMNS_4 = (Tile(128, rows, columns=True) for rows in (16, 8, 4))
COLUMNS: tuple[PixelFormat, ...] = (
    semi_planar("NV12_COL128", "NC12", S420, tiles=(_COLUMNS_16, _COLUMNS_8)),
    semi_planar("NV12_10_COL128", "NC30", S420, packing=THREE_IN_32, tiles=(_COLUMNS_16, _COLUMNS_8)),
    semi_planar("NV12MT_COL128", "Nc12", S420, tiles=(_COLUMNS_8, _COLUMNS_4), separate=True),
    semi_planar(
        "NV12MT_10_COL128", "Nc30", S420, packing=THREE_IN_32, tiles=(_COLUMNS_8, _COLUMNS_4), separate=True
    ),
)

KNOWN = FORMATS + COLUMNS + OTHERS + DEEP_PLANAR
_BY_CODE = {entry.code: entry for entry in KNOWN}
_BY_TEXT = {entry.fourcc.removesuffix("-BE"): entry for entry in KNOWN}
_BY_TEXT |= {text: entry for entry in KNOWN for text in (entry.fourcc, entry.name)}


@functools.cache
def foreign() -> dict[str | int, PixelFormat]:
    """The formats that V4L2 lacks, by name and by number. They are many, so are made only when needed."""
    return {key: entry for entry in foreign_formats(KNOWN) for key in (entry.name, entry.code)}


def unknown_format(code: int) -> PixelFormat:
    """The format for an unknown fourcc, whose frames are carried as bytes."""
    text = fourcc_text(code)
    return PixelFormat(text, text, "raw", S444, (), BYTES)


def format_of_code(code: int) -> PixelFormat:
    """The format that a driver means by `code`. One that is not in the table is carried as raw."""
    return _BY_CODE.get(code) or (not code & 0xFF and foreign().get(code)) or unknown_format(code)


def full_range_format(code: int) -> PixelFormat:
    """The format that FFmpeg's yuvj names mean. Pickles name this function, as they do `format_of_code`."""
    return dataclasses.replace(format_of_code(code), _range="full")


def _reduce_format(format: PixelFormat) -> tuple[Callable[[int], PixelFormat], tuple[int]]:
    has_own_range = traits(format).range != traits(format_of_code(format.code)).range
    return full_range_format if has_own_range else format_of_code, (format.code,)


copyreg.pickle(PixelFormat, _reduce_format)


def pixel_format(x: FormatLike | SupportsIndex) -> PixelFormat:
    """Look a format up by kernel name, fourcc text or number, or by FFmpeg's or GStreamer's name.

    The prefix V4L2_PIX_FMT_ does not matter, nor does letter case unless it tells two fourccs apart, as
    in pGAA and pgAA. An unknown format raises `LayoutError`.
    """
    if isinstance(x, PixelFormat):
        return x
    if isinstance(x, str):
        return _by_text(x)
    if not hasattr(x, "__index__"):
        raise LayoutError(f"A format is a name, a fourcc or its number, not {x!r}.")
    code = operator.index(x)
    if code not in _BY_CODE and code not in foreign():
        text = f" ({fourcc_text(code)})" if 0 <= code < 1 << 32 else ""
        raise LayoutError(f"Unknown format number {code:#x}{text}; `v4l2yuv formats` lists the known ones.")
    return format_of_code(code)


@functools.cache
def _in_capitals() -> dict[str, dict[PixelFormat, None]]:
    """The formats that each name or fourcc may mean if letter case is ignored."""
    found: dict[str, dict[PixelFormat, None]] = {}
    for spelling, entry in _BY_TEXT.items():
        found.setdefault(spelling.upper(), {})[entry] = None
    return found


def named_format(text: str) -> PixelFormat | None:
    """The format with this name, fourcc or alias, or None."""
    # The kernel pads a short fourcc, and v4l2-ctl prints it so: "Y16 -BE".
    exact = re.sub("(?i)^V4L2_PIX_FMT_| +(?=-BE$)", "", text.strip())
    if exact in _BY_TEXT:
        return _BY_TEXT[exact]
    key = exact.upper()
    meant = list(_in_capitals().get(key, ()))
    if len(meant) > 1:
        both = " or ".join(f.fourcc if f.name == f.fourcc else f"{f.fourcc} ({f.name})" for f in meant)
        raise LayoutError(f"The format {text!r} could be {both}. Give it in its exact letter case.")
    if meant:
        return meant[0]
    found = _BY_TEXT.get(name := kernel_name(key)) or foreign().get(name)
    return full_range_format(found.code) if found and is_full_range(key) else found


def _by_text(text: str) -> PixelFormat:
    if found := named_format(text):
        return found
    key = text.strip().upper().removeprefix("V4L2_PIX_FMT_")
    try:
        code = int(key, 0)
    except ValueError:
        import difflib

        close = dict.fromkeys(_BY_TEXT[match].name for match in difflib.get_close_matches(key, _BY_TEXT))
        hint = f" Did you mean {' or '.join(close)}?" if close else ""
        raise LayoutError(f"Unknown format {text!r}.{hint} `v4l2yuv formats` lists the known ones.") from None
    return pixel_format(code)
