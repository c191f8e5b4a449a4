"""The filters that scale a component straight from its own samples to the result's.

The weights are those of resizing the whole RGB picture, gathered onto the samples that its pixels come
from. So chroma keeps its siting at any subsampling, crop or field order, and is never enlarged first.
"""

import functools
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.pipeline.axis import Axis
from v4l2yuv.decode.pipeline.geometry import Geometry, Span

# "cover" can make a sliver far longer than any result.
_LONGEST_RUNNING_SUM = 1 << 16


class Filter(NamedTuple):
    """A scaling filter along one axis: each result is a weighted sum of `taps` consecutive samples.

    `table` is doubles, as kernels/filter.h describes. A filter `shrinks` if it makes no more samples than it
    reads.
    """

    table: bytes
    shrinks: bool

    @classmethod
    def placeholder(cls, taps: int, shrinks: bool) -> "Filter":
        """A filter with no results, for a plan that gets the real one when it runs."""
        return cls(np.float64(taps).tobytes(), shrinks)

    @property
    def taps(self) -> int:
        return int(memoryview(self.table).cast("d")[0])

    def unpack(self) -> tuple[Array, Array]:
        """The first sample of each result, and a row of weights for each."""
        entries = np.frombuffer(self.table)[1:].reshape(-1, 1 + self.taps)
        return entries[:, 0].astype(np.int32), entries[:, 1:]


def filter_table(first: Array, weights: Array) -> bytes:
    """The inverse of `Filter.unpack`."""
    return np.append(weights.shape[1], np.column_stack([first, weights])).tobytes()


def _nearest(length: int, scaled: int, at: Array) -> Array:
    """OpenCV and Pillow add steps up, and that rounding decides for a centre that lies between two pixels."""
    if scaled > _LONGEST_RUNNING_SUM:
        return np.asarray((2 * at + 1) * length // (2 * scaled))
    steps = np.full(scaled, length / scaled)
    steps[0] /= 2
    pixels: Array = steps.cumsum()[at].astype(np.int64)
    return pixels


def _pixel_weights(span: Span, filter: str, results: Array) -> tuple[Array, Array]:
    """Each result's pixels in the span's extent, and their weights. Whole numbers keep the edges exact."""
    at = results[:, None].astype(np.int64) + span.skipped
    length, scaled = span.extent, span.scaled
    if filter == "nearest":
        # The pipeline flips last, but a centre between two pixels must fall as if it had flipped first.
        if span.is_flipped:
            return length - 1 - _nearest(length, scaled, scaled - 1 - at), np.ones(at.shape)
        return _nearest(length, scaled, at), np.ones(at.shape)
    if filter == "linear":
        before, past = np.divmod((2 * at + 1) * length - scaled, 2 * scaled)
        pixels = before + np.arange(2)
        weights = np.hstack([2 * scaled - past, past]) / (2 * scaled)
    else:
        pixels = at * length // scaled + np.arange(-(-length // scaled) + 1)
        ends = np.minimum((pixels + 1) * scaled, (at + 1) * length)
        overlap = ends - np.maximum(pixels * scaled, at * length)
        weights = overlap.clip(0) / length
    return pixels, weights


@functools.lru_cache(8)
def make_filter(source: Axis, target: Axis, span: Span, geometry: Geometry) -> Filter:
    """The filter from the samples of the `source` axis to those of the `target` axis."""
    target_pixels = target.pixels()
    pixels, weights = _pixel_weights(span, geometry.filter, target_pixels.ravel())
    pixels = (pixels - span.lead).clip(0, source.length - 1)
    if geometry.chroma == "linear" and source.factor > 1:
        neighbours, eighths = source.neighbours()
        samples = neighbours[pixels]
        weights = weights[..., None] * np.stack([8 - eighths, eighths], 1)[pixels] / 8
    else:
        samples = source.samples()[pixels]
    count, end = len(target_pixels), samples.max() + 1
    samples = samples.reshape(count, -1)
    weights = weights.reshape(count, -1) / target.factor
    first = np.where(weights > 0, samples, end).min(1)
    taps = int((np.where(weights > 0, samples, 0).max(1) - first).max()) + 1
    first = np.minimum(first, end - taps)
    places = (samples - first[:, None]).clip(0, taps - 1) + taps * np.arange(count)[:, None]
    weights = np.bincount(places.ravel(), weights.ravel(), count * taps).reshape(count, taps)
    return Filter(filter_table(first, weights), count <= len(source.covered))
