"""Frames for the tests of geometry, and what outside code makes of their pictures."""

import functools
import io

import numpy as np
from PIL import Image

from v4l2yuv import Frame, Layout

from support import NAMES, ROOT, exact_rgb, random_samples, spread

OTHERS = ["GREY", "Y10", "Y16", "RGB24", "BGR24", "XBGR32", "RGBA32", "RGB48", "YUV420P10"]
# One of each way to store samples.
SOME = ["NV12", "YUYV", "YUV410", "Y41P", "NV15", "P010", "MM21", "MT2110T", "YUV565", "GREY", "XBGR32"]
TURNS = [(rotate, mirror) for rotate in (0, 90, 180, 270) for mirror in (False, True)]


@functools.cache
def photograph():
    """640x416: the picture with its reflections, which keeps it sharp."""
    with Image.open(ROOT / "tests/bringup/diagnose/rocket.jpg") as image:
        return np.pad(np.asarray(image.convert("RGB")), [(0, 202), (0, 320), (0, 0)], "reflect")


def noise(rng, name, width, height):
    layout = Layout(name, width, height)
    if name in NAMES:
        return Frame.from_yuv(layout, *random_samples(rng, name, width, height))
    return Frame.from_rgb(layout, rng.random((height, width, 3)))


def jpeg_frame(image, subsampling=1):
    Image.fromarray(image).save(file := io.BytesIO(), "jpeg", quality=90, subsampling=subsampling)
    return Frame(Layout("MJPEG", *image.shape[1::-1]), file.getvalue())


@functools.cache
def shot(name):
    """The photograph as a frame, and the exact RGB picture of that frame, from 0 to 255."""
    if name == "MJPEG":
        frame = jpeg_frame(photograph())
        return frame, np.asarray(Image.open(io.BytesIO(frame.buffers[0])), np.float32)
    frame = Frame.from_rgb(Layout(name, 640, 416), photograph())
    if name not in NAMES:
        return frame, photograph().astype(np.float32)
    y, *chroma = frame.yuv()
    exact = exact_rgb(y, *(spread(c, name, y.shape) for c in chroma), bits=[frame.layout.format.bits] * 3)
    return frame, (255 * exact).astype(np.float32)


def turned(image, rotate, mirror):
    image = np.rot90(image, -rotate // 90)
    return image[:, ::-1] if mirror else image
