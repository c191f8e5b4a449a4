"""Resamples each component straight from its own samples to the result's.

The weights are those of resizing the whole RGB picture, gathered onto the samples that its pixels come
from. So chroma keeps its siting at any subsampling, crop or field order, and is never enlarged first.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.pipeline.colour import recoded
from v4l2yuv.decode.pipeline.description import coding
from v4l2yuv.decode.pipeline.grid import Axis, Channel
from v4l2yuv.decode.pipeline.steps import BYTES, FLOATS, Across, Down, Node, Table
from v4l2yuv.formats.colorimetry import Colorimetry

# Past this, the truncated products of fixed point add up to a visible error.
_MOST_FIXED_TAPS = 32
# "cover" can make a sliver far longer than any result.
_MOST_STEPS = 1 << 16


class Stretch(NamedTuple):
    """The picture becomes `whole` pixels long, of which the first `skipped` are cut off."""

    whole: int
    skipped: int
    filter: str
    linear_chroma: bool
    # The road flips last, but a centre between two pixels must fall as if it had flipped first.
    is_flipped: bool


class _Weights(NamedTuple):
    first: Array
    gains: Array


def _nearest(count: int, whole: int, at: Array) -> Array:
    """OpenCV and Pillow add steps up, and that rounding decides for a centre that lies between two pixels."""
    if whole > _MOST_STEPS:
        return np.asarray((2 * at + 1) * count // (2 * whole))
    steps = np.full(whole, count / whole)
    steps[0] /= 2
    pixels: Array = steps.cumsum()[at].astype(np.int64)
    return pixels


def _of_pixels(count: int, stretch: Stretch, wanted: Array) -> tuple[Array, Array]:
    """The source pixels of each wanted one, and their weights. Whole numbers keep the edges exact."""
    at, whole = wanted[:, None].astype(np.int64) + stretch.skipped, stretch.whole
    if stretch.filter == "nearest":
        if stretch.is_flipped:
            return count - 1 - _nearest(count, whole, whole - 1 - at), np.ones(at.shape)
        return _nearest(count, whole, at), np.ones(at.shape)
    if stretch.filter == "linear":
        before, past = np.divmod((2 * at + 1) * count - whole, 2 * whole)
        pixels, weights = before + np.arange(2), np.hstack([2 * whole - past, past]) / (2 * whole)
    else:
        pixels = at * count // whole + np.arange(-(-count // whole) + 1)
        shared = np.minimum((pixels + 1) * whole, (at + 1) * count) - np.maximum(pixels * whole, at * count)
        weights = shared.clip(0) / count
    return pixels.clip(0, count - 1), weights


@functools.lru_cache(8)
def _weights(old: Axis, new: Axis, stretch: Stretch) -> _Weights:
    shared = new.pixels()
    pixels, weights = _of_pixels(old.count, stretch, shared.ravel())
    if stretch.linear_chroma and old.factor > 1:
        both, eighths = old.neighbours()
        samples, weights = both[pixels], weights[..., None] * np.stack([8 - eighths, eighths], 1)[pixels] / 8
    else:
        samples = old.samples()[pixels]
    count, end = len(shared), samples.max() + 1
    samples, weights = samples.reshape(count, -1), weights.reshape(count, -1) / new.factor
    first = np.where(weights > 0, samples, end).min(1)
    taps = int((np.where(weights > 0, samples, 0).max(1) - first).max()) + 1
    first = np.minimum(first, end - taps)
    places = (samples - first[:, None]).clip(0, taps - 1) + taps * np.arange(count)[:, None]
    return _Weights(first, np.bincount(places.ravel(), weights.ravel(), count * taps).reshape(count, taps))


def _gains(weights: Array, node: Node) -> Table:
    if node.type != BYTES:
        return Table(weights, np.float32)
    # Rounding the running sum leaves each row of gains adding up to one.
    return Table(np.diff((weights.cumsum(1) * 65536).round(), prepend=0).clip(0, 65535), np.uint16)


def _down(node: Node, weights: _Weights) -> Node:
    first, gains = weights
    if gains.shape[1] == 1:
        return node.rows(first)
    return node.then(Down(Table(first), _gains(gains, node)), height=len(first))


def _across(node: Node, first: Array, gains: Array) -> Node:
    steps = np.diff(first)
    if gains.shape[1] == 1 and len(steps) and 1 <= steps[0] <= 4 and (steps == steps[0]).all():
        return node.columns(len(first), int(steps[0]), int(first[0]))
    return node.then(Across(Table(first), _gains(gains, node)), width=len(first))


def scaled(
    channels: Mapping[str, Channel],
    axes: Mapping[str, tuple[Axis, Axis]],
    stretches: tuple[Stretch, Stretch],
    colorimetry: Colorimetry,
    deep: bool,
) -> dict[str, Channel]:
    """Each channel on its new axes: in words if the result is `deep`, else in bytes where they will do."""
    result = {}
    filters = {
        name: list(map(_weights, (channel.across, channel.down), axes[name], stretches))
        for name, channel in channels.items()
    }
    taps = max(weights.gains.shape[1] for both in filters.values() for weights in both)
    for name, channel in channels.items():
        (first, gains), down = filters[name]
        if channel.node.type == FLOATS or (taps > 1 and not deep and taps <= _MOST_FIXED_TAPS):
            wanted = coding(name, 16 if deep or taps > _MOST_FIXED_TAPS else 8, colorimetry)
            channel = Channel(
                recoded(channel, wanted), wanted.zero, wanted.span, channel.across, channel.down
            )
        elif taps > 1:
            channel = channel.scaled(channel.node.shifted(16), 2.0 ** (16 - channel.node.bits))
        left = int(first.min())
        node = channel.node.columns(int(first.max()) + gains.shape[1] - left, 1, left)
        # The dearer pass, across, gets the fewer rows.
        if len(down.first) <= len(channel.down.covered):
            node = _across(_down(node, down), first - left, gains)
        else:
            node = _down(_across(node, first - left, gains), down)
        result[name] = Channel(node, channel.zero, channel.span, *axes[name])
    return result
