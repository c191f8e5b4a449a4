"""NV12 to an RGB image: whole, shrunk and turned. Every contender allocates its result, and nothing else."""

import functools

import cv2

from v4l2yuv import Frame, Layout

from . import libyuv
from .inputs import nv12_planes, photograph_as
from .job import Job
from .timing import aligned


def _libyuv_shrunk(planes, size, small):
    layout = Layout("NV12", *small)
    between = aligned(sum(layout.sizeimage))
    shrink = libyuv.bound("NV12Scale", *planes, *size, *nv12_planes(small, between), *small, libyuv.BOX)
    convert = libyuv.converter("NV12ToRAW", layout, between, Layout("RGB24", *small))

    def call():
        shrink()
        return convert()

    return call


def _libyuv_turned(planes, size):
    layout = Layout("YUV420", *size[::-1])
    between = aligned(sum(layout.sizeimage))
    turned = libyuv.planes_at(between.ctypes.data, libyuv.places(layout))
    turn = libyuv.bound("NV12ToI420Rotate", *planes, *turned, *size, 90)
    convert = libyuv.converter("I420ToRAW", layout, between, Layout("RGB24", *size[::-1]))

    def call():
        turn()
        return convert()

    return call


def _opencv_turned(planes, size):
    turned = nv12_planes(size[::-1])

    def call():
        for plane, target in zip(planes, turned, strict=True):
            cv2.rotate(plane, cv2.ROTATE_90_CLOCKWISE, dst=target)
        return cv2.cvtColorTwoPlane(*turned, cv2.COLOR_YUV2RGB_NV12)

    return call


def jobs(size):
    layout, small = Layout("NV12", *size), (size[0] // 3, size[1] // 3)
    data = photograph_as(layout)
    frame, planes = Frame(layout, data), nv12_planes(size, data)
    yield Job(
        "NV12 to RGB",
        frame.rgb,
        {
            "libyuv": libyuv.converter("NV12ToRAW", layout, data, Layout("RGB24", *size)),
            "OpenCV": functools.partial(cv2.cvtColorTwoPlane, *planes, cv2.COLOR_YUV2RGB_NV12),
        },
        target=1.5,
    )
    yield Job(
        "NV12 to RGB at {}x{}, area".format(*small),
        functools.partial(frame.rgb, size=small),
        {"libyuv": _libyuv_shrunk(planes, size, small)},
        target=1.2,
    )
    yield Job(
        "NV12 to RGB, turned by 90 degrees",
        functools.partial(frame.rgb, rotate=90),
        {"libyuv": _libyuv_turned(planes, size), "OpenCV": _opencv_turned(planes, size)},
        target=1.2,
    )
