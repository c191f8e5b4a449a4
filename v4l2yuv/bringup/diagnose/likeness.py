"""Measures of how much a reading of some bytes looks like a photograph."""

import functools
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode import gains
from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.model import bits_of

_POINTS = 12000
# One colour takes five different bytes in each plane of a bit-packed format. Padding is another.
_MOST_BLANK_BYTES = 11
_TO_RGB = np.linalg.inv(gains.yuv_from_rgb(Colorimetry())).astype(np.float32)


@functools.cache
def _fractions() -> Array:
    return np.random.default_rng(0).random((2, _POINTS))


def _points(rows: int, columns: int) -> tuple[Array, Array]:
    """Places that have a neighbour below and to the right, unless the plane is too thin for one."""
    y, x = _fractions()
    return (y * (rows - 1)).astype(np.intp), (x * (columns - 1)).astype(np.intp)


def _steps(plane: Array, y: Array, x: Array, down: int = 1, across: int = 1) -> tuple[Array, Array, Array]:
    """The samples at some places, and the steps from them to the right and down."""
    here = plane[y, x].astype(np.float32)
    right, below = np.minimum(x + across, plane.shape[1] - 1), np.minimum(y + down, len(plane) - 1)
    return here, plane[y, right] - here, plane[below, x] - here


def bits_a_sample(plane: Array) -> float:
    """About what it takes to code a sample, given a neighbour. The right reading needs the fewest."""
    here, across, down = _steps(plane, *_points(*plane.shape))
    bits = np.log2((1 + 2 * abs(across)) * (1 + 2 * abs(down))) / 2
    # Zeros among zeros are padding, which a wrong reading must not profit from.
    return float(bits.sum() / max(np.count_nonzero(here + bits), 1))


def is_a_picture(frame: Frame) -> bool:
    """Neither blank, nor noise: a sample is more like its neighbour than like one farther on."""
    if np.count_nonzero(np.bincount(np.frombuffer(frame.buffers[0], np.uint8)[::7])) <= _MOST_BLANK_BYTES:
        return False
    luma = frame.yuv()[0]
    y, x = _points(*luma.shape)
    here, *near = _steps(luma, y, x)
    _, *far = _steps(luma, y, x, len(luma) // 8 + 2, luma.shape[1] // 8 + 2)
    # In a wrong reading, stretches of padding would make even noise look orderly.
    usable = (here > 0) & (here + near > 0) & (here + far > 0)
    votes = np.sign(np.abs(far) - np.abs(near))[usable]
    return bool(votes.sum() > 0.2 * np.count_nonzero(votes))


class Colour(NamedTuple):
    """In 8-bit codes: how rough chroma is, and how strong; how well its edges lie on luma's, from 0 to 1;
    the share of pixels that no RGB colour gives; chroma's share of all the detail; and the share of luma
    that is zero, as padding is."""

    roughness: float
    saturation: float
    agreement: float
    impossible: float
    detail: float
    holes: float


def colour_of(frame: Frame) -> Colour:
    format, planes = frame.layout.format, frame.yuv()
    across, down = format.subsampling
    y, x = _points(*planes[1].shape)
    scales = [np.float32(2.0 ** (8 - bits_of(format, name))) for name in YUV]
    steps = [_steps(planes[0], y * down, x * across, down, across), *(_steps(p, y, x) for p in planes[1:])]
    luma, cb, cr = (np.array(found) * scale for found, scale in zip(steps, scales, strict=True))
    luma_edges, chroma_edges = np.log2(1 + abs(luma[1:])), np.log2(1 + abs(cb[1:]) + abs(cr[1:]))
    flat = min(np.ptp(luma_edges), np.ptp(chroma_edges)) == 0
    rgb = _TO_RGB @ np.array([luma[0] - 16, cb[0] - 128, cr[0] - 128]) / 219
    # Chroma that is the same in Cb and Cr is luma, read in the wrong place.
    twins = abs(cb[1:] + cr[1:]).mean() / (abs(cb[1:] - cr[1:]).mean() + 1)
    return Colour(
        float(chroma_edges.mean()),
        float(np.hypot(cb[0] - 128, cr[0] - 128).mean()),
        0.0 if flat else float(np.corrcoef(luma_edges.ravel(), chroma_edges.ravel())[0, 1] / max(1, twins)),
        float((abs(rgb - 0.5) > 0.7).any(0).mean()),
        float(chroma_edges.mean() / (chroma_edges.mean() + luma_edges.mean() + 0.01)),
        float((luma[0] == 0).mean()),
    )
