"""Measures of how much a reading of some bytes looks like a photograph."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..decode import gains
from ..decode.arrays import YUV, Array
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry

_POINTS = 12000
_LONGEST_STRIDE = 1 << 16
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
    _, across, down = _steps(plane, *_points(*plane.shape))
    return float(np.log2((1 + 2 * abs(across)) * (1 + 2 * abs(down))).mean() / 2)


def is_a_picture(luma: Array) -> bool:
    """Neither blank, nor noise: neighbours are more alike than samples far apart."""
    here, across, down = _steps(luma, *_points(*luma.shape))
    far = abs(here - np.roll(here, 1))
    return bool(np.mean(far > 0) > 0.02 and max(abs(across).mean(), abs(down).mean()) < 0.7 * far.mean())


class Colour(NamedTuple):
    """In 8-bit codes: how rough chroma is, and how strong; how well its edges lie on luma's, from 0 to 1;
    the share of pixels that no RGB colour gives; and chroma's share of all the detail."""

    roughness: float
    saturation: float
    agreement: float
    impossible: float
    detail: float


def colour_of(frame: Frame) -> Colour:
    format, planes = frame.layout.format, frame.yuv()
    across, down = format.subsampling
    y, x = _points(*planes[1].shape)
    scales = [np.float32(2.0 ** (8 - format._bits_of(name))) for name in YUV]
    steps = [
        _steps(planes[0], y * down, x * across, down, across),
        _steps(planes[1], y, x),
        _steps(planes[2], y, x),
    ]
    luma, cb, cr = (np.array(found) * scale for found, scale in zip(steps, scales, strict=True))
    luma_edges, chroma_edges = np.log2(1 + abs(luma[1:])), np.log2(1 + abs(cb[1:]) + abs(cr[1:]))
    flat = min(luma_edges.std(), chroma_edges.std()) == 0
    rgb = _TO_RGB @ np.array([luma[0] - 16, cb[0] - 128, cr[0] - 128]) / 219
    # Chroma that is the same in Cb and Cr is luma, read in the wrong place.
    twins = abs(cb[1:] + cr[1:]).mean() / (abs(cb[1:] - cr[1:]).mean() + 1)
    return Colour(
        float(chroma_edges.mean()),
        float(np.hypot(cb[0] - 128, cr[0] - 128).mean()),
        0.0 if flat else float(np.corrcoef(luma_edges.ravel(), chroma_edges.ravel())[0, 1] / max(1, twins)),
        float((abs(rgb - 0.5) > 0.7).any(0).mean()),
        float(chroma_edges.mean() / (chroma_edges.mean() + luma_edges.mean() + 0.01)),
    )


def likely_strides(data: Array, count: int = 3) -> list[int]:
    """The distances at which bytes stand out as most alike: in a linear plane, from one row to the next."""
    part = data[: min(len(data) // 2, 1 << 21)].astype(np.float32)
    if len(part) < 1024:
        return []
    # 60 bytes on lies the same component in every packing, so this leaves the picture's detail alone.
    detail = np.cbrt(part[60:] - part[:-60])
    length = 1 << (len(detail) + _LONGEST_STRIDE).bit_length()
    alike = np.fft.irfft(abs(np.fft.rfft(detail, length)) ** 2, length)[
        : min(_LONGEST_STRIDE, len(part) // 8)
    ]
    found: list[int] = []
    alike[:64] = -np.inf
    while len(found) < count and alike.max() > 0:
        found.append(best := int(alike.argmax()))
        alike[max(best - 16, 0) : best + 17] = -np.inf
    return found
