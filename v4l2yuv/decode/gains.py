"""The colour matrices, exactly and in the fixed point that the kernels and numpy share."""

from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.colorimetry import Colorimetry, code_scale, luma_weights
from v4l2yuv.formats.model import PixelFormat, bits_of, traits


def yuv_from_rgb(colorimetry: Colorimetry) -> Array:
    """The matrix from R'G'B' (0..1) to Y' (0..1), Cb and Cr (-0.5..0.5)."""
    luma = np.array(luma_weights(colorimetry))
    red, _, blue = np.eye(3)
    return np.array([luma, (blue - luma) / (2 - 2 * luma[2]), (red - luma) / (2 - 2 * luma[0])])


def scale_of(format: PixelFormat, colorimetry: Colorimetry, component: str) -> tuple[float, float]:
    """(zero, span) of a component's codes."""
    bits = bits_of(format, component)
    if component not in ("A", "X"):
        return code_scale(colorimetry, bits, chroma=component in ("Cb", "Cr"))
    return 0.0, 2.0**bits - 1


def outer_chroma(order: str) -> tuple[str, str]:
    """The chroma components that belong to an order's first and last colour channels."""
    return ("Cb", "Cr") if order.startswith("b") else ("Cr", "Cb")


class ToRgb(NamedTuple):
    """Gains for words, which are samples moved to the top of 16 bits. See struct to_rgb."""

    luma_gain: int
    bias: int
    chroma_gain: tuple[int, ...]
    deep_luma_gain: float
    deep_bias: float
    deep_chroma_gain: tuple[float, ...]


def to_rgb(format: PixelFormat, colorimetry: Colorimetry, order: str) -> ToRgb:
    def per_word(component: str) -> float:
        return 1 / (scale_of(format, colorimetry, component)[1] * (1 << 16 - bits_of(format, component)))

    zero, span = scale_of(format, colorimetry, "Y")
    luma, black = per_word("Y"), zero / span
    chroma = [0.0] * 4
    if order != "gray" and traits(format).colour:
        red, green, blue = luma_weights(colorimetry)
        weights = [red if component == "Cr" else blue for component in outer_chroma(order)]
        first, last = ((2 - 2 * w) * per_word(c) for w, c in zip(weights, outer_chroma(order), strict=True))
        chroma = [first, -first * weights[0] / green, -last * weights[1] / green, last]
    white = 255 * 64
    return ToRgb(
        round(luma * white * 2**16),
        round(32 - black * white),
        tuple(round(gain * white * 2**15) for gain in chroma),
        luma * 65535,
        0.5 - black * 65535,
        tuple(gain * 65535 for gain in chroma),
    )


class ToYuv(NamedTuple):
    """Gains for 8-bit RGB to 8-bit YUV. See struct to_yuv."""

    luma_gain: tuple[int, ...]
    luma_bias: int
    chroma_gain: tuple[tuple[int, ...], ...]


def to_yuv(colorimetry: Colorimetry, order: str) -> ToYuv:
    matrix = yuv_from_rgb(colorimetry)[:, :: -1 if order.startswith("b") else 1] / 255
    zero, span = code_scale(colorimetry, 8, chroma=False)
    chroma_span = code_scale(colorimetry, 8, chroma=True)[1]
    return ToYuv(
        tuple(round(gain * span * 2**16) for gain in matrix[0]),
        # A half to round, and one more for what three products lose by truncation.
        round(zero * 256) + 129,
        tuple(tuple(round(gain * chroma_span * 2**15) for gain in row) for row in matrix[1:]),
    )
