"""RGB, and other YUV, to the codes of a layout, with numpy. Each gives a source for `samples.write`."""

import functools
from collections.abc import Mapping

import numpy as np

from v4l2yuv.decode import gains
from v4l2yuv.decode.arrays import YUV, Array, covering, subsampling_of
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.reference import samples
from v4l2yuv.decode.reference.images import rounded_product
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, Subsampling, anatomy, bits_of, traits


def _block_sums(values: Array, layout: Layout, first: int, sub: Subsampling) -> Array:
    """Sums over the blocks that share a sample. Edge pixels stand in for those that a block lacks."""
    if sub == (1, 1):
        return values
    sides = zip((first, layout.visible.left), values.shape, sub[::-1], strict=True)
    margins = [(start % step, -(start + count) % step) for start, count, step in sides]
    whole = np.pad(values, margins, mode="edge")
    parts = (whole[y :: sub.down, x :: sub.across] for y in range(sub.down) for x in range(sub.across))
    return functools.reduce(np.add, parts)


def _quantise(
    layout: Layout, colorimetry: Colorimetry, first: int, signals: Mapping[str, Array]
) -> dict[str, Array]:
    """Codes from a real signal for every pixel."""
    format, codes = layout.format, {}
    for name, signal in signals.items():
        if anatomy(format).plane_of(name) is not None:
            sub = subsampling_of(format, name)
            zero, span = gains.scale_of(format, colorimetry, name)
            scaled = _block_sums(signal, layout, first, sub) * (span / (sub.across * sub.down)) + (zero + 0.5)
            codes[name] = scaled.clip(0, (1 << bits_of(format, name)) - 1).astype(np.uint16)
    return codes


def _transform(matrix: Array, channels: list[Array]) -> dict[str, Array]:
    return {
        name: channels[0] * float(row[0]) + channels[1] * float(row[1]) + channels[2] * float(row[2])
        for name, row in zip(YUV, matrix, strict=True)
    }


def reordered_rgb(layout: Layout, image: Array, colorimetry: Colorimetry, order: str) -> samples.RowSource:
    white = 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max
    unchanged = white == (1 << layout.format.bits) - 1 and colorimetry.range == "full"

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = dict(zip(order[:3].upper() + "A", np.moveaxis(rows, 2, 0), strict=False))
        if unchanged:
            return channels
        return _quantise(layout, colorimetry, first, {c: (v / white).clip(0, 1) for c, v in channels.items()})

    return source


def real_rgb(layout: Layout, image: Array, colorimetry: Colorimetry, order: str) -> samples.RowSource:
    matrix = gains.yuv_from_rgb(colorimetry)[:, :: -1 if order.startswith("b") else 1]
    white = 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = [rows[..., i].astype(np.float32).clip(0, white) for i in range(image.shape[2])]
        signals = _transform(matrix / white, channels)
        if len(channels) == 4:
            signals["A"] = channels[3] / white
        return _quantise(layout, colorimetry, first, signals)

    return source


def fixed_point_rgb(layout: Layout, image: Array, k: gains.ToYuv) -> samples.RowSource:
    """What the kernel rgb_to_pairs computes, byte for byte."""
    sub = layout.format.subsampling

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = [rows[..., i].astype(np.int32) for i in range(3)]
        luma = np.sum(
            [values * gain >> 8 for values, gain in zip(channels, k.luma_gain, strict=True)], axis=0
        )
        codes = {"Y": (luma + k.luma_bias) >> 8}
        sums = [_block_sums(values, layout, first, sub) << 7 - sub.down for values in channels]
        for name, row in zip(("Cb", "Cr"), k.chroma_gain, strict=True):
            chroma = np.sum(list(map(rounded_product, sums, row)), axis=0)
            codes[name] = ((chroma + 0x4040) >> 7).clip(0, 255)
        return codes

    return source


def rows_of(layout: Layout, components: Mapping[str, Array], first: int, last: int) -> dict[str, Array]:
    """The part of whole visible components that covers picture rows [first, last)."""
    found = {}
    for name, values in components.items():
        down = subsampling_of(layout.format, name).down
        found[name] = values[covering(first - layout.visible.top // down * down, last - first, down)]
    return found


def _same_samples(a: PixelFormat, b: PixelFormat) -> bool:
    return a.subsampling == b.subsampling and all(bits_of(a, name) == bits_of(b, name) for name in YUV)


def other_yuv(layout: Layout, colorimetry: Colorimetry, picture: Picture) -> samples.RowSource:
    """Samples that need not change do not."""
    old, old_buffers, was, *_ = picture
    area, old_area = layout.visible, old.visible
    across, down = old.format.subsampling
    shift = old_area.top - area.top
    in_phase = shift % down == 0 and (old_area.left - area.left) % across == 0
    unchanged = in_phase and colorimetry == was and _same_samples(layout.format, old.format)
    matrix = None
    if colorimetry.matrix != was.matrix and traits(old.format).colour:
        matrix = gains.yuv_from_rgb(colorimetry) @ np.linalg.inv(gains.yuv_from_rgb(was))

    def source(first: int, last: int) -> dict[str, Array]:
        codes = samples.read(old, old_buffers, first + shift, last + shift)
        codes.pop("X", None)
        if unchanged:
            return codes
        signals = {}
        for name, values in codes.items():
            zero, span = gains.scale_of(old.format, was, name)
            sub = subsampling_of(old.format, name)
            pixels = ((values - zero) / span).repeat(sub.down, 0).repeat(sub.across, 1)
            top, left = (first + shift) % sub.down, old_area.left % sub.across
            signals[name] = pixels[top : top + last - first, left : left + area.width]
        if matrix is not None:
            signals |= _transform(matrix, [signals[name] for name in YUV])
        return _quantise(layout, colorimetry, first, signals)

    return source
