"""Finds how far apart a picture's rows lie, from its bytes alone."""

import numpy as np

from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.layout import MAX_SIDE, Layout
from v4l2yuv.formats.model import PixelFormat, descriptor_of, variant

_SHORTEST, _LONGEST = 24, 1 << 16
_WIDEST_ZIGZAG = 4096


def first_plane(format: PixelFormat, width: int, stride: int, data: Array, reach: int) -> dict[str, Array]:
    """The components in about `reach` bytes, read as a format's first plane. Empty if they are too few."""
    plane = descriptor_of(format).planes[0]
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


def _leads(part: Array) -> Array:
    """Near bytes are alike anyway, but a row stands out from the distances around it. Up to about 1."""
    alike = _likeness_by_lag(part, part, min(_LONGEST, len(part) // 6))
    lags = np.arange(len(alike))
    around = np.maximum(alike.take(lags - 24, mode="clip"), alike.take(lags + 24, mode="clip"))
    lead: Array = np.where(lags < _SHORTEST, -np.inf, (alike - around.clip(0) / 2) / max(alike[0], 1))
    return lead


def linear_strides(dump: Dump) -> list[int]:
    """The distances at which bytes stand out as most alike: in a linear plane, from one row to the next."""
    part = dump.head[: min(len(dump.head) * 2 // 3, (1 << 20) - _LONGEST - 1)]
    if len(part) < 256:
        return []
    lead = _leads(part)
    # Small frames of a still scene are more alike than rows are. But they have rows within them.
    if (period := int(lead.argmax())) > 1024 and (inner := _leads(part[:period])).max() > 0.25:
        lead = inner if 2 * period % inner.argmax() == 0 else lead
    lags = np.arange(len(lead))
    found: list[int] = []
    # Slanting lines move a peak by a few pixels, but whole rows fill a file.
    fitting = np.where(4 * dump.length % lags.clip(1) == 0, lead, -np.inf)
    for scores in (fitting, lead):
        for _ in range(3):
            if scores.max() > 0:
                found.append(best := int(scores.argmax()))
                scores[max(best - 8, 0) : best + 9] = -np.inf
    # The start is one plane, whatever follows.
    if len(start := part[: len(part) // 5]) >= 256:
        found.append(int(_leads(start).argmax()))
    # In a mosaic the next row with the same colours is two on.
    halves = [
        stride // 2 for stride in (*found[:1], *found[3:4]) if stride % 2 == 0 and stride >= 2 * _SHORTEST
    ]
    return list(dict.fromkeys([*found, *halves]))


def pixels_in(format: PixelFormat, stride: int) -> int:
    form = descriptor_of(format)
    group = len(form.packing.slots) if form.packing.whole else form.planes[0].pixels
    return min(stride * 8 // descriptor_of(format).row_bytes(0, 8) // group * group, MAX_SIDE)


def tiled_strides(format: PixelFormat, data: Array) -> list[int]:
    """Read as one long band of tiles, a plane's last row goes on in its first, a stride later."""
    tile = descriptor_of(format).tile
    assert tile
    if tile.zigzag:
        # Only whole bands fill a file.
        steps = range(tile.stride_step, _WIDEST_ZIGZAG + 1, tile.stride_step)
        return [stride for stride in steps if len(data) % (stride * tile.rows) == 0]
    # A multiple of 40 bytes is whole samples in every packing.
    step = np.lcm(tile.width, 40).item()
    length = min(len(data) * 2 // 3 // tile.rows, _LONGEST) // step * step
    if length < 256:
        return []
    band = first_plane(format, pixels_in(format, length), length, data, 0)["Y"]
    alike = _likeness_by_lag(band[-1], band[0], band.shape[1] * 3 // 4)
    strides = (
        np.arange(64 // tile.width + 1, descriptor_of(format).row_bytes(0, len(alike) - 1) // tile.width)
        * tile.width
    )
    lags = strides * 8 // descriptor_of(format).row_bytes(0, 8)
    return [int(stride) for stride in strides[np.argsort(-alike[lags])[:2]]]
