"""NV12 to a letterboxed tensor. Every contender reuses its buffers, and fills the margins in every call."""

import functools

import cv2

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine

from . import libyuv, tensor_peers
from .inputs import nv12_planes, photograph_as
from .job import Job
from .timing import buffer

TENSOR = (640, 640)


def _opencv(planes, small, writer):
    """Shrink the planes, then convert."""
    shrunk, image = nv12_planes(small), buffer(*small[::-1], 3)
    steps = [
        functools.partial(cv2.resize, plane, libyuv.size_of(target), dst=target)
        for plane, target in zip(planes, shrunk, strict=True)
    ]
    steps.append(functools.partial(cv2.cvtColorTwoPlane, *shrunk, cv2.COLOR_YUV2RGB_NV12, dst=image))
    return tensor_peers.letterbox(TENSOR, small[1], steps, writer(image))


def _libyuv(planes, size, small):
    """Shrink the planes, then convert."""
    shrunk, image = nv12_planes(small), buffer(*small[::-1], 4)
    steps = [
        libyuv.bound("NV12Scale", *planes, *size, *shrunk, *small, libyuv.BILINEAR),
        libyuv.bound("NV12ToARGB", *shrunk, image, *small),
    ]
    return tensor_peers.letterbox(TENSOR, small[1], steps, tensor_peers.from_bgra(image))


def _job(size, level=None):
    layout, small = Layout("NV12", *size), tensor_peers.fitted(size, TENSOR)
    data = photograph_as(layout)
    planes = nv12_planes(size, data)
    return Job(
        "NV12 to a 640x640 tensor, linear" + (f", kernels capped at {level}" if level else ""),
        functools.partial(Frame(layout, data).tensor, TENSOR, out=tensor_peers.new_tensor(TENSOR)),
        {
            "libyuv + OpenCV": _libyuv(planes, size, small),
            "OpenCV": _opencv(planes, small, tensor_peers.from_rgb),
            "OpenCV + np.multiply": _opencv(planes, small, tensor_peers.from_rgb_with_numpy),
        },
        target=3,
        level=level,
        in_gil_table=not level,
    )


def jobs(size):
    yield _job(size)
    if "avx2" in engine.built_levels() and engine.level() == "avx512":
        yield _job(size, "avx2")
