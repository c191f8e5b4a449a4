"""The other converters. Each function gives a call to time and a way to get its result, or None.

All work in BT.601, limited range, on one thread. OpenCV and libyuv write into memory that they are
given; PyAV has no way to, so its time includes an allocation.
"""

import ctypes

import av
import cv2
import numpy as np

from .libyuv import library
from .timing import aligned

cv2.setNumThreads(1)

_OPENCV = {"NV12": "NV12", "NV21": "NV21", "YUV420": "I420", "YUYV": "YUY2", "UYVY": "UYVY"}
_LIBYUV = _OPENCV | {"YUV422P": "I422"}
# libyuv names pixels by a little-endian word.
_LIBYUV_RGB = {"rgb": "RAW", "bgr": "RGB24", "rgba": "ABGR", "bgra": "ARGB"}
_FFMPEG = {
    "NV12": "nv12",
    "NV21": "nv21",
    "YUV420": "yuv420p",
    "YUV422P": "yuv422p",
    "YUYV": "yuyv422",
    "UYVY": "uyvy422",
}
_FFMPEG |= {"rgb": "rgb24", "bgr": "bgr24", "rgba": "rgba", "bgra": "bgra"}


def versions():
    return f"OpenCV {cv2.__version__}, the system's libyuv, PyAV {av.__version__}"


def _planes(layout, data):
    starts = np.cumsum([0, *layout.sizeimage])
    return [data[starts[p.buffer] + p.offset :][: p.size].reshape(p.rows, -1) for p in layout.planes]


def _as_opencv(layout, data):
    return data.reshape(layout.height, -1, 2) if len(layout.planes) == 1 else data.reshape(-1, layout.width)


def opencv(layout, data, order, image, encode):
    kind = _OPENCV.get(layout.format.name)
    name = f"COLOR_{order.upper()}2YUV_{kind}" if encode else f"COLOR_YUV2{order.upper()}_{kind}"
    if not hasattr(cv2, name):
        return None
    source, target = (image, _as_opencv(layout, data))[:: 1 if encode else -1]
    code = getattr(cv2, name)
    return lambda: cv2.cvtColor(source, code, dst=target), lambda: data if encode else image


def _libyuv_call(name, planes, layout):
    if not hasattr(library, name):
        return None
    function = getattr(library, name)
    pairs = [(ctypes.c_void_p(p.ctypes.data), ctypes.c_int(p.shape[1])) for p in planes]
    arguments = [*sum(pairs, ()), layout.width, layout.height]
    assert function(*arguments) == 0
    return lambda keep=planes: function(*arguments)


def libyuv(layout, data, order, image, encode):
    names = [_LIBYUV[layout.format.name], _LIBYUV_RGB[order]]
    planes, rows = _planes(layout, data), image.reshape(layout.height, -1)
    call = _libyuv_call(
        "To".join(names[:: -1 if encode else 1]), [rows, *planes] if encode else [*planes, rows], layout
    )
    return call and (call, lambda: data if encode else image)


def libyuv_detile(layout, data):
    """MM21 to NV12, or MT2110T to P010."""
    deep = layout.format.bits > 8
    target = [
        aligned(layout.width * rows << deep).reshape(rows, -1) for rows in (layout.height, layout.height // 2)
    ]
    # Strides of 16-bit planes count samples, and the tiled ones count pixels' bytes.
    narrowed = [plane[:, : layout.width] for plane in target]
    call = _libyuv_call("MT2TToP010" if deep else "MM21ToNV12", [*_planes(layout, data), *narrowed], layout)
    return call and (call, lambda: target[0].view("<u2") >> 6 if deep else target[0])


def swscale(layout, data, order, image, encode):
    names = [_FFMPEG[layout.format.name], _FFMPEG[order]][:: -1 if encode else 1]
    source = av.VideoFrame(layout.width, layout.height, names[0])
    for plane, rows in zip(source.planes, [image] if encode else _planes(layout, data), strict=True):
        plane.update(rows)
    reformatter = av.video.reformatter.VideoReformatter()

    def call():
        return reformatter.reformat(source, format=names[1], interpolation="POINT", threads=1)

    def result():
        joined = np.concatenate([np.frombuffer(plane, np.uint8) for plane in call().planes])
        return joined if encode else joined.reshape(image.shape)

    return call, result
