"""`Channel`: a stage with the meaning of its codes, and the changes of coding and subsampling on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from v4l2yuv.decode.arrays import F32, U16
from v4l2yuv.decode.pipeline import fields
from v4l2yuv.decode.pipeline.axis import Axis, Grid
from v4l2yuv.decode.pipeline.description import Coding, ImageDescription
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import BoxSum, Load, Parameter, RepeatEdges, Table, WeightedSum, Weights
from v4l2yuv.formats.model import descriptor_of


class Channel(NamedTuple):
    """A component on its way through a pipeline. Its signal is (code - zero) / span."""

    stage: Stage
    zero: float
    span: float
    grid: Grid

    def amplified(self, stage: Stage, gain: float) -> Channel:
        """The same signal in a stage whose codes are `gain` times this one's."""
        return Channel(stage, self.zero * gain, self.span * gain, self.grid)


def load(source: ImageDescription, name: str) -> Channel:
    """A component of the source, with its rows in picture order."""
    coding, layout = source.codings[name], source.layout
    horizontal, vertical = source.grid(name)
    plane = descriptor_of(layout.format).plane_of(name) or 0 if layout else 0
    height = layout.planes[plane].rows if layout else vertical.covered.stop
    stage = Stage(Load(name), (), height, len(horizontal.covered), coding.bits, coding.dtype)
    if layout and fields.are_sequential(layout, source.field):
        stage = stage.rows(fields.stored_rows(layout, plane, source.field))
    return Channel(stage, coding.zero, coding.span, Grid(horizontal.relative(), vertical))


def weighted_sum(channels: Sequence[Channel], weights: Sequence[float], coding: Coding, name: str) -> Stage:
    """The weighted sum of the channels' signals, as codes of `coding`. `name` is the parameter's."""
    gains = tuple(float(weight * coding.span / c.span) for weight, c in zip(weights, channels, strict=True))
    bias = coding.zero - sum(gain * c.zero for gain, c in zip(gains, channels, strict=True))
    if not coding.is_float:
        values = Weights(gains, bias + 0.5 - coding.lowest, 0.0, 2.0**coding.bits - 1)
    elif coding.is_bounded:
        values = Weights(gains, bias, 0.0, 1.0)
    else:
        values = Weights(gains, bias, -math.inf, math.inf)
    inputs = [channel.stage for channel in channels]
    step = WeightedSum(Parameter(name, values))
    return inputs[0].then(step, inputs=inputs, bits=coding.bits, dtype=coding.dtype)


def recoded(channel: Channel, coding: Coding, name: str = "gains") -> Stage:
    """The same signal in another coding. Codes stay as they are if they can, and else shift if they can."""
    gain = 2.0 ** (coding.bits - channel.stage.bits)
    are_integers = channel.stage.dtype.kind != "f" and coding.dtype.kind == "u"
    if are_integers and (channel.zero * gain, channel.span * gain) == (coding.zero, coding.span):
        return channel.stage.at_depth(coding.bits)
    return weighted_sum([channel], [1.0], coding, name)


def _float_sum(parts: list[Stage]) -> Stage:
    step = WeightedSum(Parameter("sum", Weights((1.0,) * len(parts), 0.0, -math.inf, math.inf)))
    return parts[0].then(step, inputs=parts, bits=32) if len(parts) > 1 else parts[0]


def regridded(channel: Channel, grid: Grid) -> Channel:
    """The channel in another subsampling of the same pixels.

    Each new sample is the sum of the old ones under its pixels, which the result's `span` allows for.
    """
    is_whole = (channel.stage.height, channel.stage.width) == grid.shape
    if channel.grid == grid and is_whole and not grid.vertical.field_samples:
        return channel
    rows = channel.grid.vertical.samples()[grid.vertical.pixels()]
    while rows.shape[1] > 1 and (rows[:, ::2] == rows[:, 1::2]).all():
        rows = rows[:, ::2]
    stage, old, new = channel.stage, channel.grid.horizontal, grid.horizontal
    if (old.start - new.start) % min(old.factor, new.factor):
        # The samples' edges do not meet, so the way leads through a sample for every pixel.
        stage = stage.columns(old.length, 1, old.start, old.factor)
        old = Axis(old.length)
    width = len(new.covered)
    columns = max(new.factor // old.factor, 1)
    if columns == 1:
        stage = stage.columns(width, new.factor, old.start - new.start, old.factor)
    elif stage.width < width * columns:
        stage = stage.then(RepeatEdges((new.start - old.start) // old.factor), width=width * columns)
    count = rows.shape[1] * columns
    bits = stage.bits + count.bit_length() - 1
    if count == 1:
        stage = stage.rows(rows[:, 0])
    elif stage.dtype != F32 and bits <= 16:
        stage = stage.then(BoxSum(Table(rows), columns), height=len(rows), width=width, bits=bits, dtype=U16)
    else:
        stage = _float_sum([stage.rows(numbers) for numbers in rows.T])
        stage = _float_sum([stage.columns(width, columns, first) for first in range(columns)])
    return channel.amplified(stage, count)._replace(grid=grid)
