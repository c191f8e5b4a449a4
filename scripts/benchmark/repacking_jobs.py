"""One format to another of the same size. Every contender allocates its result."""

import functools

import cv2

from v4l2yuv import FORMATS, Frame, Layout

from . import libyuv
from .inputs import photograph_as
from .job import Job

_LIBYUV = {"YUV420": "I420", "YUV422P": "I422", "YUYV": "YUY2", "YUV420P10": "I010", "YUV444M": "I444"}
_LIBYUV |= {
    "RGB24": "RAW",
    "BGR24": "RGB24",
    "XBGR32": "ARGB",
    "ABGR32": "ARGB",
    "RGBA32": "ABGR",
    "GREY": "J400",
    "MT2110T": "MT2T",
    "VUYA32": "AYUV",
}
_OPENCV = {
    ("BGR24", "RGB24"): cv2.COLOR_BGR2RGB,
    ("BGR24", "GREY"): cv2.COLOR_BGR2GRAY,
    ("BGR24", "ABGR32"): cv2.COLOR_BGR2BGRA,
    ("XBGR32", "RGB24"): cv2.COLOR_BGRA2RGB,
    ("ABGR32", "RGBA32"): cv2.COLOR_BGRA2RGBA,
    ("GREY", "RGB24"): cv2.COLOR_GRAY2RGB,
}
# What users call for these is no `convert`.
_AS_IMAGE = {"RGB24": Frame.rgb, "GREY": Frame.gray, "RGBA32": lambda frame: frame.rgb("rgba")}
REPACKINGS = [
    *(("YUYV", to) for to in ("NV12", "YUV420", "YUV422P")),
    ("UYVY", "NV12"),
    *(("YUV420", to) for to in ("YUYV", "NV12", "YUV420P10")),
    ("YUV422P", "UYVY"),
    ("NV12", "YUV420"),
    ("NV21", "NV12"),
    *(("MM21", to) for to in ("NV12", "YUV420", "YUYV")),
    ("MT2110T", "P010"),
    ("P010", "NV12"),
    ("P010", "YUV420P10"),
    ("YUV420P10", "P010"),
    ("YUV420P10", "YUV420"),
    ("YUV444M", "NV12"),
    ("VUYA32", "NV12"),
    *_OPENCV,
]
# These have a higher target than the rest.
_COMMONEST = {
    ("BGR24", "RGB24"),
    ("BGR24", "GREY"),
    ("XBGR32", "RGB24"),
    ("NV12", "YUV420"),
    ("YUV420", "YUYV"),
    ("YUV444M", "NV12"),
    ("P010", "NV12"),
}


def _libyuv_p010_to_nv12(source, data, target):
    """Debian's libyuv predates P010ToNV12, which is these two calls."""
    given = libyuv.planes_at(data.ctypes.data, libyuv.places(source))
    places, length = libyuv.places(target), sum(target.sizeimage)

    def call(keep=data):
        result, address = libyuv.new_result(length)
        planes = libyuv.planes_at(address, places)
        libyuv.library.Convert16To8Plane(*given[:2], *planes[:2], 256, source.width, source.height)
        libyuv.library.Convert16To8Plane(*given[2:], *planes[2:], 256, source.width, source.height // 2)
        return result

    return call


def _libyuv(source, data, target):
    name = "To".join(_LIBYUV.get(layout.format.name, layout.format.name) for layout in (source, target))
    if name == "P010ToNV12":
        return _libyuv_p010_to_nv12(source, data, target)
    # Swapping red and blue is its own inverse, and has one name.
    name = name.replace("RGB24ToRAW", "RAWToRGB24")
    return libyuv.converter(name, source, data, target) if hasattr(libyuv.library, name) else None


def jobs(size, names):
    for old, new in REPACKINGS:
        if len(names) < len(FORMATS) and not {old, new} & set(names):
            continue
        source, target = Layout(old, *size), Layout(new, *size)
        data = photograph_as(source)
        frame, peers = Frame(source, data), {}
        if call := _libyuv(source, data, target):
            peers["libyuv"] = call
        if (old, new) in _OPENCV:
            code = _OPENCV[old, new]
            peers["OpenCV"] = functools.partial(cv2.cvtColor, data.reshape(*size[::-1], -1), code)
        if new in _AS_IMAGE:
            ours = functools.partial(_AS_IMAGE[new], frame)
        else:
            ours = functools.partial(frame.convert, new)
        is_common = (old, new) in _COMMONEST
        lead = 0.95 if is_common else 0.9
        yield Job(f"{old} to {new}", ours, peers, target=lead, least_psnr=45, in_gil_table=is_common)
