"""FFmpeg's and GStreamer's names for our formats.

Where a name is also a kernel fourcc with another meaning (Y444), the kernel's stands. "gst:" or
"ffmpeg:" before a name asks for that program's.
"""

from v4l2yuv.errors import LayoutError

_FFMPEG = {
    "YUV420P": "YUV420", "YUV422P": "YUV422P", "YUV444P": "YUV444M", "YUV410P": "YUV410",
    "YUV411P": "YUV411P", "YUYV422": "YUYV", "UYVY422": "UYVY", "YVYU422": "YVYU", "GRAY": "GREY",
    "RGBA": "RGBA32", "BGRA": "ABGR32", "ARGB": "ARGB32", "ABGR": "BGRA32",
    "RGB0": "RGBX32", "BGR0": "XBGR32", "0RGB": "XRGB32", "0BGR": "BGRX32",
    **{f"GRAY{bits}{end}": f"Y{bits}" for bits in (10, 12, 14, 16) for end in ("", "LE")},
    **{f"{name}LE": name for name in ("P010", "P012", "Y210", "Y212", "Y216", "RGB48")},
    **{f"YUV{s}P{bits}LE": f"YUV{s}P{bits}" for s in (420, 422, 444) for bits in (9, 10, 12, 14, 16)},
}  # fmt: skip
# The kernel has these names too. FFmpeg's nv20 keeps each sample in a word.
_ONLY_ON_REQUEST = {"RGB32": "ABGR32", "BGR32": "RGBA32", "NV20": ""}
# A format does not carry a range, and losing it would give wrong colours.
_FULL_RANGE = ("YUVJ420P", "YUVJ422P", "YUVJ444P", "YUVJ411P")
_GSTREAMER = {
    "I420": "YUV420", "Y42B": "YUV422P", "Y444": "YUV444M", "Y41B": "YUV411P", "YUY2": "YUYV",
    "V308": "YUV24", "P010_10LE": "P010", "P012_LE": "P012", "Y212_LE": "Y212", "NV12_10LE40": "NV15",
    "NV12_10LE40_4L4": "NV15_4L4", "NV12_64Z32": "NV12MT", "NV12_16L32S": "MM21",
    "GRAY8": "GREY", "GRAY16_LE": "Y16", "RGB": "RGB24", "BGR": "BGR24",
    "RGBX": "RGBX32", "BGRX": "XBGR32", "XRGB": "XRGB32", "XBGR": "BGRX32",
    **{f"{name}_{bits}LE": f"YUV{name[1:]}P{bits}" for name in ("I420", "I422", "Y444") for bits in (10, 12)},
}  # fmt: skip


def kernel_name(key: str) -> str:
    """`key` is in capitals. A name that both programs have means the same in both."""
    program, _, name = key.rpartition(":")
    if program not in ("", "GST", "GSTREAMER", "FFMPEG"):
        return key
    if name in _FULL_RANGE:
        ours = _FFMPEG[name.replace("J", "")]
        raise LayoutError(f"FFmpeg's {name.lower()} is {ours} in full range: give that, and --range full.")
    if program == "FFMPEG" and name in _ONLY_ON_REQUEST:
        if not _ONLY_ON_REQUEST[name]:
            raise LayoutError(f"FFmpeg's {name.lower()} is not the kernel's {name}, and is not supported.")
        return _ONLY_ON_REQUEST[name]
    return _FFMPEG.get(name) or _GSTREAMER.get(name) or name
