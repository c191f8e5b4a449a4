"""Media bus codes: what passes between a board's pads, and the formats that each becomes in memory."""

import functools
import re

from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.table import KNOWN

# In the kernel's order, from the first number of each group on.
_GROUPS = {
    0x0001: "FIXED",
    0x1001: """RGB444_2X8_PADHI_BE RGB444_2X8_PADHI_LE RGB555_2X8_PADHI_BE RGB555_2X8_PADHI_LE BGR565_2X8_BE
        BGR565_2X8_LE RGB565_2X8_BE RGB565_2X8_LE RGB666_1X18 RGB888_1X24 RGB888_2X12_BE RGB888_2X12_LE
        ARGB8888_1X32 RBG888_1X24 RGB888_1X32_PADHI RGB666_1X7X3_SPWG RGB888_1X7X4_SPWG RGB888_1X7X4_JEIDA
        BGR888_1X24 GBR888_1X24 RGB666_1X24_CPADHI RGB444_1X12 RGB565_1X16 RGB101010_1X30 RGB121212_1X36
        RGB161616_1X48 BGR888_3X8 RGB888_3X8""",
    0x2001: """Y8_1X8 UYVY8_1_5X8 VYUY8_1_5X8 YUYV8_1_5X8 YVYU8_1_5X8 UYVY8_2X8 VYUY8_2X8 YUYV8_2X8 YVYU8_2X8
        Y10_1X10 YUYV10_2X10 YVYU10_2X10 YUYV10_1X20 YVYU10_1X20 UYVY8_1X16 VYUY8_1X16 YUYV8_1X16 YVYU8_1X16
        Y12_1X12 YDYUYDYV8_1X16 UV8_1X8 YUV10_1X30 AYUV8_1X32 UYVY10_2X10 VYUY10_2X10 UYVY10_1X20 VYUY10_1X20
        UYVY12_2X12 VYUY12_2X12 YUYV12_2X12 YVYU12_2X12 UYVY12_1X24 VYUY12_1X24 YUYV12_1X24 YVYU12_1X24
        VUY8_1X24 YUV8_1X24 UYYVYY8_0_5X24 UYYVYY10_0_5X30 UYYVYY12_0_5X36 YUV12_1X36 YUV16_1X48
        UYYVYY16_0_5X48 Y10_2X8_PADHI_LE Y14_1X14 Y16_1X16""",
    0x3001: """SBGGR8_1X8 SGRBG8_1X8 SBGGR10_2X8_PADHI_BE SBGGR10_2X8_PADHI_LE SBGGR10_2X8_PADLO_BE
        SBGGR10_2X8_PADLO_LE SBGGR10_1X10 SBGGR12_1X12 SGRBG10_DPCM8_1X8 SGRBG10_1X10 SBGGR10_DPCM8_1X8
        SGBRG10_DPCM8_1X8 SRGGB10_DPCM8_1X8 SGBRG10_1X10 SRGGB10_1X10 SGBRG12_1X12 SGRBG12_1X12 SRGGB12_1X12
        SGBRG8_1X8 SRGGB8_1X8 SBGGR10_ALAW8_1X8 SGBRG10_ALAW8_1X8 SGRBG10_ALAW8_1X8 SRGGB10_ALAW8_1X8
        SBGGR14_1X14 SGBRG14_1X14 SGRBG14_1X14 SRGGB14_1X14 SBGGR16_1X16 SGBRG16_1X16 SGRBG16_1X16
        SRGGB16_1X16""",
    0x4001: "JPEG_1X8",
    0x6001: "AHSV8888_1X32",
    # The second is the Raspberry Pi's.
    0x7001: "METADATA_FIXED SENSOR_DATA",
    0x8001: "META_8 META_10 META_12 META_14 META_16 META_20 META_24",
}
_NAMES = {code: name for first, names in _GROUPS.items() for code, name in enumerate(names.split(), first)}
_CODES = {name: code for code, name in _NAMES.items()}
# What media-ctl printed before 2016, where that is not the start of the kernel's name.
_OLD_NAMES = {
    f"{order}{old}": f"{order}8_{new}"
    for order in ("YUYV", "YVYU", "UYVY", "VYUY")
    for old, new in (("", "1X16"), ("2X8", "2X8"), ("1_5X8", "1_5X8"))
}
_OLD_NAMES |= {"RBG24": "RBG888_1X24", "RGB32": "RGB888_1X32_PADHI", "ARGB32": "ARGB8888_1X32"}
UNKNOWN = "unknown"

# By the start of a code's name. The commonest come first.
_IN_MEMORY = (
    (r"(S[RGB]{4}10)_(ALAW8|DPCM8)", r"\1\2"),
    (r"Y8_", "GREY"),
    (r"(S[RGB]{4}\d+|Y\d+)_", r"\1P \1 IPU3_\1"),
    (r"([YUV]{4}8_1_5X8|UYYVYY8)", "NV12 NV21 YUV420 YVU420 NV12M NV21M YUV420M YVU420M"),
    (r"([YUV]{4})8_(2X8|1X16)", r"\1"),
    (r"YUYV(10|12)_", r"Y2\1"),
    (r"(YUV|VUY)8_", "YUV24 YUV444M NV24"),
    (r"RGB888", "RGB24 BGR24 XBGR32"),
    (r"BGR888", "BGR24 RGB24 RGBX32"),
    (r"ARGB8888", "ARGB32 RGB32"),
    (r"RGB(565|555)", r"RGB\1 RGB\1X"),
    (r"JPEG", "JPEG MJPEG"),
)


def name_of(code: int) -> str:
    """The kernel's name for a media bus code, without its prefix, or the number in hex."""
    return _NAMES.get(code, f"{code:#06x}")


def code_of(name: str) -> int:
    """The number of a media bus code, or 0 if the name is unknown."""
    return _CODES.get(name) or (int(name, 16) if re.fullmatch("0x[0-9a-f]{4,8}", name) else 0)


def as_printed(word: str) -> str:
    """The kernel's name for what some release of media-ctl called a code."""
    if word in _CODES or word.lower() == UNKNOWN:
        return word if word in _CODES else UNKNOWN
    return _OLD_NAMES.get(word) or next((name for name in _CODES if name.startswith(f"{word}_1X")), word)


def kind_of(name: str) -> str:
    """What a code carries: "bayer", "grey", "yuv", "rgb" or "data", or "" if its name does not say."""
    kinds = {"bayer": r"S[RGB]{4}\d", "grey": r"Y\d", "yuv": "A?[YUV]{3}", "rgb": "A?[RGB]{3}"}
    kinds["data"] = "META|SENSOR_DATA"
    return next((kind for kind, start in kinds.items() if re.match(start, name)), "")


def is_raw(name: str) -> bool:
    """Whether a code carries a sensor's unprocessed samples."""
    return kind_of(name) in ("bayer", "grey")


@functools.lru_cache(256)
def formats_of(name: str) -> tuple[PixelFormat, ...]:
    """The pixel formats that store a code's samples as they are. A node may make others of it too."""
    by_name = {format.name: format for format in KNOWN}
    found = next((m.expand(names) for start, names in _IN_MEMORY if (m := re.match(start, name))), "")
    return tuple(by_name[each] for each in found.split() if each in by_name)


def codes_for(format: PixelFormat) -> list[str]:
    """The codes that a format can come from, the likeliest first: a serial bus takes a pixel at a time."""
    found = [name for name in _CODES if format in formats_of(name)]
    return sorted(found, key=lambda name: (formats_of(name)[0] != format, "_1X" not in name))
