"""Estimates a picture's stride from the autocorrelation of its bytes: a row resembles the one above it."""

import math

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.layout import MAX_SIDE, Layout
from v4l2yuv.formats.model import PixelFormat, Tile, descriptor_of, variant

_MIN_STRIDE, _MAX_STRIDE, _MAX_ZIGZAG_STRIDE = 24, 1 << 16, 4096
_MIN_BYTES = 256


def first_plane(format: PixelFormat, width: int, stride: int, data: Array, length: int) -> dict[str, Array]:
    """Read about `length` bytes as a format's first plane, by component. Empty if there are too few."""
    tile = descriptor_of(format).tile
    band = tile.rows * (2 if tile.zigzag else 1) if tile else 1
    rows = min(max(length // stride // band * band, tile.rows if tile else 2), MAX_SIDE)
    layout = Layout(variant(format, planes=1), width, rows, bytesperline=stride)
    return samples.read(layout, [data.data], 0, rows) if layout.sizeimage[0] <= len(data) else {}


def max_width(format: PixelFormat, stride: int) -> int:
    """Return the most pixels, in whole groups, that a row of the first plane holds at this stride."""
    descriptor = descriptor_of(format)
    group = len(descriptor.packing.slots) if descriptor.packing.whole else descriptor.planes[0].pixels
    return min(stride * 8 // descriptor.row_bytes(0, 8) // group * group, MAX_SIDE)


def _cross_correlation(earlier: Array, later: Array, lags: int) -> Array:
    """Correlate the gradients of two runs of bytes, with `later` moved back by each lag from 0 on."""
    # Bytes 60 apart belong to the same component in every packing, so their difference is picture detail.
    gradients = [np.cbrt(part[60:] - part[:-60].astype(np.float32)) for part in (earlier, later)]
    length = 1 << (len(earlier) + lags).bit_length()
    first = np.fft.rfft(gradients[0], length)
    second = first if later is earlier else np.fft.rfft(gradients[1], length)
    return np.fft.irfft(first.conj() * second, length)[:lags]


def _prominence(data: Array) -> Array:
    """Return how far the autocorrelation at each lag stands above the lags around it, up to about 1."""
    correlation = _cross_correlation(data, data, min(_MAX_STRIDE, len(data) // 6))
    lags = np.arange(len(correlation))
    around = np.maximum(correlation.take(lags - 24, mode="clip"), correlation.take(lags + 24, mode="clip"))
    return np.where(lags < _MIN_STRIDE, -np.inf, (correlation - around.clip(0) / 2) / max(correlation[0], 1))


def linear_strides(head: Array, file_length: int) -> list[int]:
    """Return the likely strides of a plane that is not tiled, from the `head` of a file.

    First come up to three that divide the file's length, then three that need not, then some derived ones.
    """
    data = head[: min(len(head) * 2 // 3, (1 << 20) - _MAX_STRIDE - 1)]
    if len(data) < _MIN_BYTES:
        return []
    prominence = _prominence(data)
    # Small frames of a still scene correlate better than rows do. Then look for rows within one frame.
    if (period := int(prominence.argmax())) > 1024 and (inner := _prominence(data[:period])).max() > 0.25:
        prominence = inner if 2 * period % inner.argmax() == 0 else prominence
    # Slanting lines move a peak by a few pixels, but whole rows fill a file.
    dividing = np.where(4 * file_length % np.arange(len(prominence)).clip(1) == 0, prominence, -np.inf)
    peaks: list[int] = []
    for scores in (dividing, prominence):
        for _ in range(3):
            if scores.max() > 0:
                peaks.append(peak := int(scores.argmax()))
                scores[max(peak - 8, 0) : peak + 9] = -np.inf
    # The first fifth lies within one plane, whatever follows.
    if len(start := data[: len(data) // 5]) >= _MIN_BYTES:
        peaks.append(int(_prominence(start).argmax()))
    # In a Bayer mosaic, the next row with the same colours is two strides on.
    halves = [peak // 2 for peak in (*peaks[:1], *peaks[3:4]) if peak % 2 == 0 and peak >= 2 * _MIN_STRIDE]
    return list(dict.fromkeys([*peaks, *halves]))


def tiled_strides(format: PixelFormat, tile: Tile, data: Array) -> list[int]:
    """Return the likely strides of a tiled plane.

    The data is read as one very wide row of tiles. Its bottom line then continues in its top line, one true
    stride further on. That fails for zigzag orders, which get every stride at which whole tile rows fit.
    """
    if tile.zigzag:
        strides = range(tile.stride_step, _MAX_ZIGZAG_STRIDE + 1, tile.stride_step)
        return [stride for stride in strides if len(data) % (stride * tile.rows) == 0]
    # A multiple of 40 bytes is whole samples in every packing.
    step = math.lcm(tile.width, 40)
    length = min(len(data) * 2 // 3 // tile.rows, _MAX_STRIDE) // step * step
    if length < _MIN_BYTES:
        return []
    luma = first_plane(format, max_width(format, length), length, data, 0)["Y"]
    row_bytes = descriptor_of(format).row_bytes
    correlation = _cross_correlation(luma[-1], luma[0], luma.shape[1] * 3 // 4)
    tiles = np.arange(64 // tile.width + 1, row_bytes(0, len(correlation) - 1) // tile.width)
    lags = tiles * tile.width * 8 // row_bytes(0, 8)
    return [int(count) * tile.width for count in tiles[np.argsort(-correlation[lags])[:2]]]
