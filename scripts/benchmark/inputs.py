"""What the jobs start from: pictures, their bytes in a format, JPEGs, and moving boxes."""

import functools
import itertools
import random
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from v4l2yuv import Frame, pattern

from .timing import aligned

PHOTOGRAPH = Path(__file__).parents[2] / "tests/bringup/diagnose/rocket.jpg"
BOX_SIDES = range(280, 360, 2)


@functools.cache
def photograph(size):
    """The tests' small photograph, repeated in mirror image, so that all of an RGB picture has detail."""
    with Image.open(PHOTOGRAPH) as file:
        tile = np.asarray(file.convert("RGB"))
    return np.pad(tile, [(0, size[1] - tile.shape[0]), (0, size[0] - tile.shape[1]), (0, 0)], "symmetric")


@functools.cache
def webcam_picture(size):
    """The chart, with a sensor's noise."""
    grain = np.random.default_rng(1).normal(10, 3, (*size[::-1], 3))
    return (pattern("chart", size) * 0.9 + grain).clip(0, 255).astype(np.uint8)


def photograph_as(layout):
    """The bytes of a frame of the photograph, in new memory."""
    frame = Frame.from_rgb(layout, photograph((layout.width, layout.height)))
    data = aligned(sum(layout.sizeimage))
    data[:] = np.frombuffer(b"".join(frame.buffers), np.uint8)
    return data


def nv12_planes(size, data=None):
    """The luma plane and the plane of chroma pairs, in `data` or in new memory."""
    width, height = size
    rows = (aligned(width * height * 3 // 2) if data is None else data).reshape(-1, width)
    return rows[:height], rows[height:].reshape(height // 2, -1, 2)


def webcam_jpeg(bgr, restart_markers=False):
    """A 4:2:2 JPEG of quality 85, with a restart marker after each row of MCUs or with none."""
    mcus_in_a_row = -(-bgr.shape[1] // 16)
    options = {
        cv2.IMWRITE_JPEG_QUALITY: 85,
        cv2.IMWRITE_JPEG_SAMPLING_FACTOR: cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422,
        cv2.IMWRITE_JPEG_RST_INTERVAL: mcus_in_a_row if restart_markers else 0,
    }
    return cv2.imencode(".jpg", bgr, [*itertools.chain(*options.items())])[1]


@functools.cache
def _boxes(size):
    """Boxes on even pixels, which a peer can slice out of subsampled planes.

    A size comes again only after all 1,600 have. Their range is narrow, since the fastest calls count.
    """
    rng = random.Random(1)
    sides = list(itertools.product(BOX_SIDES, repeat=2))
    rng.shuffle(sides)
    return [
        (rng.randrange(0, size[0] - width, 2), rng.randrange(0, size[1] - height, 2), width, height)
        for width, height in sides * 10
    ]


def moving_boxes(size):
    """An endless stream of (left, top, width, height). Every such stream has the same boxes."""
    return itertools.cycle(_boxes(size))


def moving_batches(size, count):
    """The same stream as arrays of `count` rows, as a detector gives them."""
    return itertools.cycle(np.array(_boxes(size)).reshape(-1, count, 4))
