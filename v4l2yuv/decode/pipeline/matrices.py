"""The colour matrices, exactly and in the fixed point that the kernels and numpy share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.colorimetry import Colorimetry, luma_weights


def yuv_from_rgb(colorimetry: Colorimetry) -> Array:
    """The matrix from R'G'B' (0..1) to Y' (0..1), Cb and Cr (-0.5..0.5)."""
    luma = np.array(luma_weights(colorimetry))
    red, _, blue = np.eye(3)
    return np.array([luma, (blue - luma) / (2 - 2 * luma[2]), (red - luma) / (2 - 2 * luma[0])])


def outer_chroma(order: str) -> tuple[str, str]:
    """The chroma components that belong to the first and the last channel of "RGB" or "BGR"."""
    return ("Cb", "Cr") if order.startswith("B") else ("Cr", "Cb")


class RgbGains(NamedTuple):
    """The matrix to RGB from YUV that is shifted to the top of 16 bits. See struct rgb_gains in level.h."""

    luma_gain: int
    bias: int
    chroma_gain: tuple[int, ...]
    luma_gain_16: float
    bias_16: float
    chroma_gain_16: tuple[float, ...]


def rgb_gains(scales: Sequence[tuple[float, float]], colorimetry: Colorimetry, order: str) -> RgbGains:
    """The gains for 16-bit samples. `scales` has (zero, span) of luma, and of any first and last chroma."""
    (zero, span), *chroma_scales = scales
    luma, black, chroma = 1 / span, zero / span, [0.0] * 4
    if chroma_scales:
        red, green, blue = luma_weights(colorimetry)
        weights = [red if component == "Cr" else blue for component in outer_chroma(order)]
        first, last = ((2 - 2 * w) / span for w, (_, span) in zip(weights, chroma_scales, strict=True))
        chroma = [first, -first * weights[0] / green, -last * weights[1] / green, last]
    white = 255 * 64
    return RgbGains(
        luma_gain=round(luma * white * 2**16),
        bias=round(32 - black * white),
        chroma_gain=tuple(round(gain * white * 2**15) for gain in chroma),
        luma_gain_16=luma * 65535,
        bias_16=0.5 - black * 65535,
        chroma_gain_16=tuple(gain * 65535 for gain in chroma),
    )


class FixedWeights(NamedTuple):
    """One row of the matrix from 8-bit RGB to YUV, in fixed point."""

    gains: tuple[int, ...]
    bias: int


def luma_from_rgb(row: Array, zero: float, span: float) -> FixedWeights:
    """The weights of `RgbToLuma`. The bias has a half to round, and one for what the three products lose."""
    return FixedWeights(tuple(round(weight / 255 * span * 2**16) for weight in row), round(zero * 256) + 129)


def chroma_from_rgb(row: Array, zero: float, span: float) -> FixedWeights:
    """The weights of `RgbToChroma`."""
    return FixedWeights(tuple(round(weight / 255 * span * 2**15) for weight in row), round(zero * 128) + 64)
