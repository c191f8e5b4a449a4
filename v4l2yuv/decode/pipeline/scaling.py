"""The scaling stages of a pipeline: a vertical and a horizontal filter for each channel."""

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from v4l2yuv.decode.arrays import F32
from v4l2yuv.decode.pipeline.axis import Axis, Grid
from v4l2yuv.decode.pipeline.channel import Channel, recoded
from v4l2yuv.decode.pipeline.description import coding_of
from v4l2yuv.decode.pipeline.filters import Filter, filter_table
from v4l2yuv.decode.pipeline.geometry import Geometry, Span
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import HorizontalFilter, Parameter, VerticalFilter
from v4l2yuv.formats.colorimetry import Colorimetry

# Past this, the truncated products of fixed point add up to a visible error.
_MOST_FIXED_POINT_TAPS = 32
# What `taps_limit` can give. The last stands for any count.
TAPS_LIMITS = (1, 2, _MOST_FIXED_POINT_TAPS, _MOST_FIXED_POINT_TAPS + 1)

# Filters by the names of their parameters.
Filters = Mapping[str, Filter]
FilterMaker = Callable[[Axis, Axis, Span, Geometry], Filter]


def _filter_name(direction: str, source: Axis, target: Axis) -> str:
    """Chroma that is not subsampled shares the other components' filter, and so can share their call."""
    return f"{direction} filter" if source.factor == target.factor == 1 else f"{direction} chroma filter"


def make_filters(
    grids: Iterable[tuple[Grid, Grid]],
    spans: tuple[Span, Span],
    geometry: Geometry,
    make: FilterMaker,
) -> dict[str, Filter]:
    """The filters from each source grid to its target grid."""
    filters = {}
    for old, new in grids:
        for direction, source, target, span in zip(Grid._fields, old, new, spans, strict=True):
            if (name := _filter_name(direction, source, target)) not in filters:
                filters[name] = make(source, target, span, geometry)
    return filters


def taps_limit(filters: Filters) -> int:
    """A bound on the filters' taps. Filters with the same bound need the same precision."""
    taps = max(filter.taps for filter in filters.values())
    return next((limit for limit in TAPS_LIMITS if taps <= limit), TAPS_LIMITS[-1])


def _at_filter_depth(
    channel: Channel, name: str, taps: int, colorimetry: Colorimetry, is_deep: bool
) -> Channel:
    """Filters work on bytes where those will do, and else on 16 bits. One tap leaves the codes alone."""
    needs_16_bits = is_deep or taps > _MOST_FIXED_POINT_TAPS
    if channel.stage.dtype == F32 or (taps > 1 and not needs_16_bits):
        coding = coding_of(name, 16 if needs_16_bits else 8, colorimetry)
        return Channel(recoded(channel, coding), coding.zero, coding.span, channel.grid)
    if taps > 1:
        return channel.amplified(channel.stage.at_depth(16), 2.0 ** (16 - channel.stage.bits))
    return channel


def _vertical(stage: Stage, filter: Parameter[Filter], height: int, run_time_taps: int) -> Stage:
    if not run_time_taps and filter.value.taps == 1:
        return stage.rows(filter.value.unpack()[0])
    return stage.then(VerticalFilter(filter, run_time_taps or filter.value.taps), height=height)


def _horizontal(stage: Stage, filter: Parameter[Filter], width: int, run_time_taps: int) -> Stage:
    if not run_time_taps and filter.value.taps == 1 and width > 1:
        first, _ = filter.value.unpack()
        strides = np.diff(first)
        if 1 <= strides[0] <= 4 and (strides == strides[0]).all():
            return stage.columns(width, int(strides[0]), int(first[0]))
    return stage.then(HorizontalFilter(filter), width=width)


@functools.lru_cache(2)
def _trimmed(filter: Filter) -> tuple[range, Filter]:
    """The columns that a horizontal filter reads, and the filter for those alone."""
    first, weights = filter.unpack()
    left, right = int(first.min()), int(first.max()) + filter.taps
    return range(left, right), filter._replace(table=filter_table(first - left, weights)) if left else filter


def scaled(
    channels: Mapping[str, Channel],
    grids: Mapping[str, Grid],
    filters: Filters,
    colorimetry: Colorimetry,
    is_deep: bool,
    may_change: bool,
) -> dict[str, Channel]:
    """Each channel on its grid in `grids`. The result `is_deep` if it needs more than 8 bits.

    If the filters `may_change`, the stages suit any others with the same `taps_limit` and `shrinks`.
    Otherwise a filter that only picks samples becomes a selection, which needs no arithmetic.
    """
    taps = taps_limit(filters)
    run_time_taps = taps if may_change else 0
    result = {}
    for name, channel in channels.items():
        channel = _at_filter_depth(channel, name, taps, colorimetry, is_deep)
        names = map(_filter_name, Grid._fields, channel.grid, grids[name])
        horizontal, vertical = (Parameter(each, filters[each]) for each in names)
        height, width = grids[name].shape
        stage = channel.stage
        if not may_change:
            columns, filter = _trimmed(horizontal.value)
            stage = stage.columns(len(columns), 1, columns.start)
            horizontal = Parameter(horizontal.name, filter)
        # The horizontal pass costs more, so it gets the fewer rows.
        if vertical.value.shrinks:
            stage = _vertical(stage, vertical, height, run_time_taps)
        stage = _horizontal(stage, horizontal, width, run_time_taps)
        if not vertical.value.shrinks:
            stage = _vertical(stage, vertical, height, run_time_taps)
        result[name] = Channel(stage, channel.zero, channel.span, grids[name])
    return result
