"""The peers' last steps on the way to a tensor: from a scaled 8-bit picture to planes of floats.

Each `from_` function takes the memory that the picture will be in, and gives a call that writes it to a
(3, height, width) target. The usual way is one np.multiply of the transposed picture. Splitting the channels
first, and scaling each with cv2.addWeighted, takes a third of its time.
"""

import functools

import cv2
import numpy as np

from . import libyuv
from .timing import buffer

PAD = 114 / 255


def new_tensor(size, *batch):
    return buffer(*batch, 3, size[1], size[0], dtype=np.float32)


def _from_planes(split, planes):
    def write(target):
        split()
        for plane, floats in zip(planes, target, strict=True):
            cv2.addWeighted(plane, 1 / 255, plane, 0, 0, dst=floats, dtype=cv2.CV_32F)

    return write


def from_rgb_with_numpy(image):
    channels, scale = image.transpose(2, 0, 1), np.float32(1 / 255)
    return lambda target: np.multiply(channels, scale, out=target)


def from_rgb(image):
    planes = list(buffer(3, *image.shape[:2]))
    return _from_planes(functools.partial(cv2.split, image, planes), planes)


def from_bgra(image):
    planes = list(buffer(3, *image.shape[:2]))
    split = libyuv.bound("SplitARGBPlane", image, *planes, None, 0, *libyuv.size_of(image))
    return _from_planes(split, planes)


def fitted(size, tensor_size):
    """The size of a wide picture in a letterbox."""
    return tensor_size[0], tensor_size[0] * size[1] // size[0]


def letterbox(tensor_size, rows, steps, write):
    """A contender that runs the steps, writes their picture to the middle rows, and fills the margins."""
    tensor, top = new_tensor(tensor_size), (tensor_size[1] - rows) // 2
    above, picture, below = np.split(tensor, [top, top + rows], axis=1)
    # numpy copies a block faster than it fills one.
    margin = np.full(above.shape[1:], PAD, np.float32)

    def call():
        for step in steps:
            step()
        write(picture)
        above[:] = below[:] = margin
        return tensor

    return call
