"""Frames for the tests of cropping, scaling and rotation, with pictures to compare the results with."""

import functools
import io

import numpy as np
from PIL import Image

from v4l2yuv import Frame, Layout

from support import NAMES, ROOT, exact_rgb, random_samples, spread

# Formats outside the kernel's YUV pages.
OTHERS = ["GREY", "Y10", "Y16", "RGB24", "BGR24", "XBGR32", "RGBA32", "RGB48", "YUV420P10"]
# One format for each way to store samples.
SOME = ["NV12", "YUYV", "YUV410", "Y41P", "NV15", "P010", "MM21", "MT2110T", "YUV565", "GREY", "XBGR32"]
TURNS = [(rotate, mirror) for rotate in (0, 90, 180, 270) for mirror in (False, True)]


@functools.cache
def photograph():
    """Returns a 640x416 photograph. The file is smaller, and is extended by reflection to keep it sharp."""
    with Image.open(ROOT / "tests/bringup/diagnose/rocket.jpg") as image:
        return np.pad(np.asarray(image.convert("RGB")), [(0, 202), (0, 320), (0, 0)], "reflect")


def noise(rng, name, width, height):
    """Returns a frame of random samples in the named format."""
    layout = Layout(name, width, height)
    if name in NAMES:
        return Frame.from_yuv(layout, *random_samples(rng, name, width, height))
    return Frame.from_rgb(layout, rng.random((height, width, 3)))


def jpeg_frame(image, subsampling=1):
    """Returns an image as an MJPEG frame. `subsampling` is Pillow's: 0 is 4:4:4, 1 4:2:2, 2 4:2:0."""
    file = io.BytesIO()
    Image.fromarray(image).save(file, "jpeg", quality=90, subsampling=subsampling)
    return Frame(Layout("MJPEG", *image.shape[1::-1]), file.getvalue())


@functools.cache
def shot(name):
    """Returns the photograph as a frame of the named format, and that frame's exact RGB, from 0 to 255."""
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
    """Rotates an image clockwise by `rotate` degrees and then mirrors it, with numpy."""
    image = np.rot90(image, -rotate // 90)
    return image[:, ::-1] if mirror else image
