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
    """The chroma components that belong to an order's first and last colour channels."""
    return ("Cb", "Cr") if order.startswith("b") else ("Cr", "Cb")


class RgbGains(NamedTuple):
    """Gains for words, which are samples moved to the top of 16 bits. See struct to_rgb."""

    luma_gain: int
    bias: int
    chroma_gain: tuple[int, ...]
    deep_luma_gain: float
    deep_bias: float
    deep_chroma_gain: tuple[float, ...]


def to_rgb(scales: Sequence[tuple[float, float]], colorimetry: Colorimetry, order: str) -> RgbGains:
    """`scales` has the zero and span of luma's words, then those of any first and last chroma."""
    (zero, span), *chroma_scales = scales
    luma, black, chroma = 1 / span, zero / span, [0.0] * 4
    if chroma_scales:
        red, green, blue = luma_weights(colorimetry)
        weights = [red if component == "Cr" else blue for component in outer_chroma(order)]
        first, last = ((2 - 2 * w) / scale[1] for w, scale in zip(weights, chroma_scales, strict=True))
        chroma = [first, -first * weights[0] / green, -last * weights[1] / green, last]
    white = 255 * 64
    return RgbGains(
        round(luma * white * 2**16),
        round(32 - black * white),
        tuple(round(gain * white * 2**15) for gain in chroma),
        luma * 65535,
        0.5 - black * 65535,
        tuple(gain * 65535 for gain in chroma),
    )


def to_luma(weights: Array, zero: float, span: float) -> tuple[tuple[int, ...], int]:
    """Gains and bias for 8-bit RGB. The bias has a half to round, and one for what three products lose."""
    return tuple(round(weight / 255 * span * 2**16) for weight in weights), round(zero * 256) + 129


def to_chroma(weights: Array, zero: float, span: float) -> tuple[tuple[int, ...], int]:
    return tuple(round(weight / 255 * span * 2**15) for weight in weights), round(zero * 128) + 64
