"""Finds how far apart a picture's rows lie, and how much of them it fills, from its bytes alone."""

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.layout import MAX_SIDE, Layout
from v4l2yuv.formats.model import PixelFormat, anatomy, variant

_LONGEST = 1 << 16
_WIDEST_ZIGZAG = 4096


def first_plane(format: PixelFormat, width: int, stride: int, data: Array, reach: int) -> dict[str, Array]:
    """The components in about `reach` bytes, read as a format's first plane. Empty if they are too few."""
    plane = anatomy(format).planes[0]
    band = plane.tile.rows * (1 + plane.tile.zigzag) if plane.tile else 1
    rows = min(max(reach // stride // band * band, plane.tile.rows if plane.tile else 2), MAX_SIDE)
    layout = Layout(variant(format, planes=1), width, rows, bytesperline=stride)
    return samples.read(layout, [data.data], 0, rows) if layout.sizeimage[0] <= len(data) else {}


def _likeness_by_lag(earlier: Array, later: Array, lags: int) -> Array:
    """How alike the two are in their detail, with `later` moved back by each distance."""
    # 60 bytes on lies the same component in every packing, so this leaves the picture's detail alone.
    details = [np.cbrt(part[60:] - part[:-60].astype(np.float32)) for part in (earlier, later)]
    length = 1 << (len(earlier) + lags).bit_length()
    first = np.fft.rfft(details[0], length)
    second = first if later is earlier else np.fft.rfft(details[1], length)
    return np.fft.irfft(first.conj() * second, length)[:lags]


def linear(data: Array, count: int = 3) -> list[int]:
    """The distances at which bytes stand out as most alike: in a linear plane, from one row to the next."""
    part = data[: min(len(data) // 2, 1 << 21)]
    if len(part) < 1024:
        return []
    alike = _likeness_by_lag(part, part, min(_LONGEST, len(part) // 8))
    found: list[int] = []
    alike[:64] = -np.inf
    while len(found) < count and alike.max() > 0:
        found.append(best := int(alike.argmax()))
        alike[max(best - 16, 0) : best + 17] = -np.inf
    return found


def _pixels_in(format: PixelFormat, stride: int) -> int:
    group = anatomy(format).planes[0].pixels
    return min(stride * 8 // anatomy(format).row_bytes(0, 8) // group * group, MAX_SIDE)


def tiled(format: PixelFormat, data: Array) -> list[int]:
    """Read as one long band of tiles, a plane's last row goes on in its first, a stride later."""
    tile = anatomy(format).tile
    assert tile
    if tile.zigzag:
        return list(range(tile.stride_step, _WIDEST_ZIGZAG + 1, tile.stride_step))
    # A multiple of 40 bytes is whole samples in every packing.
    step = np.lcm(tile.width, 40).item()
    length = min(len(data) * 2 // 3 // tile.rows, _LONGEST) // step * step
    if length < 256:
        return []
    band = first_plane(format, _pixels_in(format, length), length, data, 0)["Y"]
    alike = _likeness_by_lag(band[-1], band[0], band.shape[1] * 3 // 4)
    strides = (
        np.arange(64 // tile.width + 1, anatomy(format).row_bytes(0, len(alike) - 1) // tile.width)
        * tile.width
    )
    lags = strides * 8 // anatomy(format).row_bytes(0, 8)
    return [int(stride) for stride in strides[np.argsort(-alike[lags])[:2]]]


def filled_width(format: PixelFormat, stride: int, data: Array) -> int:
    """The pixels in a row, less any padding that is zero."""
    width = _pixels_in(format, stride)
    found = width and first_plane(format, width, stride, data, min(64 * stride, len(data) // 3))
    return int(np.flatnonzero(found["Y"].any(0)).max(initial=-1)) + 1 if found else 0


def filled_rows(format: PixelFormat, width: int, stride: int, data: Array, rows: int) -> int:
    """About `rows` are stored. This is how many there are without those at the end that are zero."""
    tile = anatomy(format).tile
    # Each tiled plane rounds up by itself, so that a file's length gives a little too many rows.
    rows -= rows % (tile.rows if tile else 1)
    found = first_plane(
        format, width, stride, data, (rows + (tile.rows if tile and tile.zigzag else 0)) * stride
    )
    is_filled = found["Y"][:rows].any(1) if found else ()
    return int(np.flatnonzero(is_filled).max(initial=-1)) + 1
