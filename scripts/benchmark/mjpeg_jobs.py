"""MJPEG to images and tensors. A frame keeps its decoded planes, so each of our calls makes a new frame."""

import functools

import cv2

from v4l2yuv import Frame, Layout

from . import box_jobs, libyuv, mjpeg_peers, tensor_peers
from .inputs import photograph, webcam_jpeg, webcam_picture
from .job import Job
from .tensor_jobs import TENSOR

PIPELINE_BOXES = 8


def _frames(size, data):
    return functools.partial(Frame, Layout("MJPEG", *size), data)


def _our_tensor(size, data, **options):
    new_frame, out = _frames(size, data), tensor_peers.new_tensor(TENSOR)
    return lambda: new_frame().tensor(TENSOR, out=out, **options)


def _tensors(size, data):
    opencv = functools.partial(mjpeg_peers.opencv_tensor, data, size)
    linear, area = map(mjpeg_peers.opencv_resize, (cv2.INTER_LINEAR, cv2.INTER_AREA))
    yield Job(
        "MJPEG to a 640x640 tensor, linear, against a full decode",
        _our_tensor(size, data),
        {
            "libyuv + OpenCV": mjpeg_peers.libyuv_tensor(data, size, libyuv.BILINEAR),
            "OpenCV": opencv(linear),
            "OpenCV + np.multiply": opencv(linear, writer=tensor_peers.from_rgb_with_numpy),
        },
        target=1.4,
        # A reduced decode averages, where the linear filter picks one pixel in three.
        least_psnr=31,
        other_methods={"reduced decode, OpenCV + libyuv": opencv(mjpeg_peers.libyuv_resize, reduced=True)},
        in_gil_table=True,
    )
    yield Job(
        "MJPEG to a 640x640 tensor, area, against a reduced decode",
        _our_tensor(size, data, filter="area"),
        {
            "OpenCV + libyuv": opencv(mjpeg_peers.libyuv_resize, reduced=True),
            "OpenCV": opencv(area, reduced=True),
        },
        target=1.25,
        other_methods={"full decode, libyuv + OpenCV": mjpeg_peers.libyuv_tensor(data, size, libyuv.BOX)},
        in_gil_table=True,
    )


def _restart_markers(size):
    data = webcam_jpeg(webcam_picture(size), restart_markers=True)
    return Job(
        "MJPEG with restart markers to a 640x640 tensor, threads=2",
        _our_tensor(size, data, threads=2),
        {"ours, threads=1": _our_tensor(size, data, threads=1)},
        target=1.6,
        least_psnr=float("inf"),
        in_gil_table=True,
    )


def _pipeline(size, data):
    new_frame, out = _frames(size, data), tensor_peers.new_tensor(TENSOR)
    batch_of = box_jobs.our_batch(size, PIPELINE_BOXES)

    def ours():
        frame = new_frame()
        return frame.tensor(TENSOR, out=out), batch_of(frame), frame.rgb()

    return Job(
        f"MJPEG to a tensor, then {PIPELINE_BOXES} boxes, then RGB, against one decode",
        ours,
        {
            "libyuv + OpenCV": mjpeg_peers.libyuv_pipeline(data, size, PIPELINE_BOXES),
            "OpenCV": mjpeg_peers.opencv_pipeline(data, size, PIPELINE_BOXES),
        },
        target=1,
        in_gil_table=True,
    )


def _to_bgr(name, size, data):
    new_frame = _frames(size, data)
    peers = {
        "libyuv": mjpeg_peers.libyuv_bgr(data, size),
        "OpenCV": mjpeg_peers.opencv_image(data, cv2.IMREAD_COLOR),
    }
    return Job(name, lambda: new_frame().rgb("bgr"), peers, target=0.9)


def _images(size, data):
    new_frame, quarter = _frames(size, data), (size[0] // 4, size[1] // 4)
    yield Job(
        "MJPEG to grey",
        lambda: new_frame().gray(),
        {"OpenCV": mjpeg_peers.opencv_image(data, cv2.IMREAD_GRAYSCALE)},
        target=1,
        in_gil_table=True,
    )
    yield Job(
        "MJPEG to YUV420",
        lambda: new_frame().convert("YUV420"),
        {"libyuv": mjpeg_peers.libyuv_yuv420(data, size)},
        target=1,
        in_gil_table=True,
    )
    yield Job(
        "MJPEG to BGR at a quarter size",
        lambda: new_frame().rgb("bgr", size=quarter),
        {
            "OpenCV": mjpeg_peers.opencv_image(data, cv2.IMREAD_REDUCED_COLOR_4),
            "PyAV": mjpeg_peers.pyav_quarter(data),
        },
        target=1,
        in_gil_table=True,
    )


def jobs(size):
    data = webcam_jpeg(webcam_picture(size))
    yield from _tensors(size, data)
    yield _restart_markers(size)
    yield _pipeline(size, data)
    yield from _images(size, data)
    yield _to_bgr("MJPEG to BGR", size, data)
    detailed = webcam_jpeg(cv2.cvtColor(photograph(size), cv2.COLOR_RGB2BGR))
    yield _to_bgr("MJPEG of a photograph to BGR", size, detailed)
