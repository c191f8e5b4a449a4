"""Frames to RGB arrays with numpy. From YUV it is what the C kernels compute, byte for byte."""

import numpy as np

from v4l2yuv.decode.arrays import Array, Buffers, covering, strips
from v4l2yuv.decode.gains import ToRgb, outer_chroma, scale_of
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.colorimetry import Colorimetry, luma_weights
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import bits_of


def rounded_product(values: Array, gain: int) -> Array:
    product: Array = (values * gain + 0x4000) >> 15
    return product


def _average(a: Array, b: Array) -> Array:
    result: Array = (a + b + 1) >> 1
    return result


def _upsample(words: Array, axis: int, pixels: Array, factor: int, start: int, linear: bool) -> Array:
    """A word for each of `pixels` along an axis, from subsampled `words` that begin at sample `start`."""
    if factor == 1:
        return words
    nearest = pixels // factor - start
    near: Array = words.take(nearest, axis)
    if not linear:
        return near
    # How far each pixel is from the centre of its sample, in eighths of a sample.
    eighths = (2 * (pixels % factor) + 1 - factor) * 4 // factor
    half = _average(near, words.take(nearest + np.sign(eighths), axis, mode="clip"))
    quarter = _average(near, half)
    if factor == 2:
        return quarter
    return _average(quarter, np.where(np.expand_dims(abs(eighths) == 1, 1 - axis), near, half))


def _fused(words: Array, gain: float, base: Array) -> Array:
    """Single precision, rounded once."""
    total: Array = words * float(np.float32(gain)) + base
    return total.astype(np.float32)


def _channels(luma: Array, chroma: list[Array], gains: ToRgb, deep: bool) -> list[Array]:
    """Unclamped codes for each colour channel."""
    if deep:
        base = _fused(luma, gains.deep_luma_gain, np.array(gains.deep_bias, np.float32))
    else:
        base = (luma * gains.luma_gain >> 16) + gains.bias

    def plus(words: Array, index: int, total: Array) -> Array:
        if deep:
            return _fused(words, gains.deep_chroma_gain[index], total)
        return total + rounded_product(words, gains.chroma_gain[index])

    channels = [base]
    if chroma:
        first, last = (words - 0x8000 for words in chroma)
        channels = [plus(first, 0, base), plus(last, 2, plus(first, 1, base)), plus(last, 3, base)]
    return channels if deep else [codes >> 6 for codes in channels]


def from_yuv(
    layout: Layout,
    gains: ToRgb,
    order: str,
    linear: bool,
    buffers: Buffers,
    out: Array,
    first: int,
    last: int,
) -> None:
    """Convert rows [first, last) of the visible area into the same rows of `out`."""
    format, area = layout.format, layout.visible
    across, down = format.subsampling
    deep = out.itemsize > 1
    white = 65535 if deep else 255
    columns = np.arange(area.left, area.left + area.width)
    for top, bottom in strips(area.top + first, area.top + last):
        # Interpolation looks one chroma row up and down, but never past the visible edge.
        margin = down if linear else 0
        above, below = max(top - margin, area.top), min(bottom + margin, area.top + area.height)
        stored = samples.read(layout, buffers, above, below)
        words = {
            name: values.astype(np.int32) << 16 - bits_of(format, name) for name, values in stored.items()
        }
        own = slice(top - above, bottom - above)
        chroma = []
        for name in outer_chroma(order) if order != "gray" and "Cb" in words else ():
            rows = _upsample(
                words[name], 0, np.arange(above, below), down, covering(above, 1, down).start, linear
            )
            chroma.append(_upsample(rows[own], 1, columns, across, area.left // across, linear))
        channels = _channels(words["Y"][own], chroma, gains, deep)
        if not chroma and order != "gray":
            channels *= 3
        if order.endswith("a"):
            channels.append(stored["A"][own] * np.uint16(white // 255) if "A" in stored else np.array(white))
        target = np.atleast_3d(out[top - area.top : bottom - area.top])
        for index, codes in enumerate(channels):
            target[..., index] = codes.clip(0, white).astype(np.uint16)
        if out.dtype == np.float32:
            target *= np.float32(1) / np.float32(65535)


def _store(target: Array, signal: Array) -> None:
    white = 1 if target.dtype.kind == "f" else np.iinfo(target.dtype).max
    target[:] = signal.clip(0, 1) * white + (0.5 if white > 1 else 0)


def _reorder(
    layout: Layout, colorimetry: Colorimetry, order: str | None, codes: dict[str, Array], out: Array
) -> None:
    def signal(name: str) -> Array:
        zero, span = scale_of(layout.format, colorimetry, name)
        return (codes[name].astype(np.float32) - zero) / span if name in codes else np.ones(1)

    if order is None:
        weights = zip("RGB", luma_weights(colorimetry), strict=True)
        _store(out, np.sum([signal(name) * weight for name, weight in weights], axis=0))
    for index, name in enumerate((order or "").upper()):
        if name in codes and codes[name].dtype == out.dtype and colorimetry.range == "full":
            out[..., index] = codes[name]
        else:
            _store(out[..., index], signal(name))


def from_rgb(
    layout: Layout,
    colorimetry: Colorimetry,
    order: str | None,
    buffers: Buffers,
    out: Array,
    first: int,
    last: int,
) -> None:
    for top, bottom in strips(first, last):
        codes = samples.read(layout, buffers, layout.visible.top + top, layout.visible.top + bottom)
        _reorder(layout, colorimetry, order, codes, out[top:bottom])
