"""Other programs' names for formats: FFmpeg's, GStreamer's, and the fourccs of libyuv, Android and Apple.

Where a name is also a kernel fourcc with another meaning (Y444), the kernel's stands. "gst:" or
"ffmpeg:" before a name asks for that program's.
"""

import re

from v4l2yuv.errors import LayoutError

_ALIASES = {
    # FFmpeg's, without their LE.
    "YUV420P": "YUV420", "YUV444P": "YUV444M", "YUV410P": "YUV410", "YUYV422": "YUYV", "UYVY422": "UYVY",
    "YVYU422": "YVYU", "GRAY": "GREY", "GRAY16BE": "Y16_BE", "RGBA": "RGBA32", "BGRA": "ABGR32",
    "ARGB": "ARGB32", "ABGR": "BGRA32", "RGB0": "RGBX32", "BGR0": "XBGR32", "0RGB": "XRGB32",
    "0BGR": "BGRX32", "RGB8": "RGB332", "RGB565BE": "RGB565X", "RGB555BE": "RGB555X", "BGR555": "XBGR555",
    "BGR444": "XBGR444", "NV20BE": "NV20_WORDSBE",
    **{f"GRAY{bits}": f"Y{bits}" for bits in (10, 12, 14, 16)},
    **{f"BAYER_{cell}{n}": f"S{cell}{n}" for cell in ("BGGR", "GBRG", "GRBG", "RGGB") for n in (8, 16)},
    # GStreamer's
    "I420": "YUV420", "Y42B": "YUV422P", "Y41B": "YUV411P", "YUY2": "YUYV", "V308": "YUV24",
    "P010_10": "P010", "P010_10BE": "P010BE", "NV12_10LE40": "NV15", "NV16_10LE40": "NV20",
    "NV12_10LE40_4L4": "NV15_4L4", "NV12_64Z32": "NV12MT", "NV12_16L32S": "MM21", "GRAY8": "GREY",
    "RGB": "RGB24", "BGR": "BGR24", "RGBX": "RGBX32", "BGRX": "XBGR32", "XRGB": "XRGB32", "XBGR": "BGRX32",
    "RGB16": "RGB565", "BGR16": "BGR565", "RGB15": "RGB555", "BGR15": "XBGR555", "A420": "YUVA420P",
    "A422": "YUVA422P", "A444": "YUVA444P", "GBR": "GBRP", "GBRA": "GBRAP", "BGRP": "BGR_PLANAR",
    "IYU1": "UYYVYY411", "R210": "X2RGB10BE", "BGR10A2": "ARGB2101010", "RGB10A2": "A2BGR10",
    "BGR10X2": "X2RGB10", "RGB10X2": "X2BGR10",
    # The rest
    "IYUV": "YUV420", "I422": "YUV422P", "I444": "YUV444M", "I411": "YUV411P", "I440": "YUV440P",
    "YU16": "YUV422P", "YU24": "YUV444M", "YV16": "YVU422M", "YV24": "YVU444M", "YVU420P": "YVU420",
    "YUV420SP": "NV12", "YVU420SP": "NV21", "YUV422SP": "NV16", "YVU422SP": "NV61", "YUV444SP": "NV24",
    "Y800": "GREY", "Y8": "GREY", "I400": "GREY", "YUV400": "GREY", "YUV400P": "GREY", "GREY8": "GREY",
    "2VUY": "UYVY", "HDYC": "UYVY", "UYNV": "UYVY", "Y422": "UYVY", "YUVS": "YUYV", "YUNV": "YUYV",
    "YUV422": "YUV422P", "RGB888": "RGB24", "BGR888": "BGR24", "RGBA8888": "RGBA32", "BGRA8888": "ABGR32",
    **{f"I{digit}{n}": f"YUV{s}P{n}" for digit, s in ((0, 420), (2, 422), (4, 444)) for n in (10, 12)},
}  # fmt: skip
# GStreamer's deep formats.
_DEEP: tuple[tuple[str, str], ...] = (
    (r"I(42[02])_(\d+)", r"YUV\1P\2"),
    (r"Y444_(\d+)", r"YUV444P\1"),
    (r"(GBRA?)_(\d+)", r"\1P\2"),
)
_DEEP += ((r"A(4\d\d)_(\d+)", r"YUVA\1P\2"),)
# The kernel has these names too.
_ON_REQUEST = {
    "FFMPEG": {"RGB32": "ABGR32", "BGR32": "RGBA32", "NV20": "NV20_WORDS", "RGB4": "", "BGR4": ""},
    "GST": {"Y444": "YUV444M", "RGBP": "RGB_PLANAR"},
}
_UNSUPPORTED = (
    r"PAL8|MONO[BW]|RGB8P|V210|YA\w+|XYZ12\w*|\w+(F16|F32|MSB|_BYTE)\w*|(GRAY32|GBRAP32|RGB96|RGBA128)\w*"
)


def own_name(name: str) -> str | None:
    """The kernel's name for an alias in capitals, or None."""
    return _ALIASES.get(name)


def is_full_range(key: str) -> bool:
    """Whether a name in capitals is one of FFmpeg's yuvj formats."""
    return bool(re.fullmatch(r"(FFMPEG:)?YUVJ4\d\dP", key))


def kernel_name(key: str) -> str:
    """The kernel's name for another program's name in capitals. One that is no alias is returned as it is."""
    program, _, name = key.rpartition(":")
    if program not in ("", "GST", "GSTREAMER", "FFMPEG"):
        return key
    program = "FFMPEG" if name == "NV20LE" else program.removesuffix("REAMER")
    name = re.sub("_BE$", "BE", re.sub("_?LE$", "", name.replace("YUVJ", "YUV")))
    name = _ON_REQUEST.get(program, {}).get(name, name)
    if not name or re.fullmatch(_UNSUPPORTED, name):
        raise LayoutError(
            f"{key.lower()} is not supported: v4l2yuv reads no palettes, floats, 32-bit samples or the like. "
            "Let FFmpeg or GStreamer convert it first."
        )
    for pattern, ours in _DEEP:
        name = re.sub(f"^{pattern}", ours, name)
    return _ALIASES.get(name, name)
