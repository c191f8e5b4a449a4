"""Builds a conversion's pipeline: load, scale, convert colour, flip, pad, transpose.

Every conversion has those stages in that order, and leaves out the ones that it does not need. Until the last
stage, everything is in the source's orientation.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import CHROMA, F32, U8
from v4l2yuv.decode.pipeline import bayer, colour, scaling, steps
from v4l2yuv.decode.pipeline.axis import Grid
from v4l2yuv.decode.pipeline.channel import Channel, load, recoded
from v4l2yuv.decode.pipeline.description import (
    FULL_RANGE,
    ImageDescription,
    coding_of,
    describe_image,
    pixel_grid,
)
from v4l2yuv.decode.pipeline.filters import Filter, make_filter
from v4l2yuv.decode.pipeline.geometry import Geometry, Span, is_scaled
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import AddMargins, Parameter, Placement
from v4l2yuv.formats.bayer import transposed
from v4l2yuv.formats.layout import Rectangle

Spans = tuple[Span, Span]


class Window(NamedTuple):
    """Columns [first, end) of a source that is `width` pixels wide."""

    first: int = 0
    end: int = 1
    width: int = 1


class Pipeline(NamedTuple):
    """A conversion as a graph. `outputs` has the last stage of each of the target's components.

    The other two fields serve crops, and only the engine heeds them. With a `window`, the stages ahead of
    the horizontal filters compute only those columns. With `crops`, only that rectangle of each output is
    computed and stored, in an array of its size.
    """

    source: ImageDescription
    target: ImageDescription
    outputs: Mapping[str, Stage]
    window: Parameter[Window] | None = None
    crops: Mapping[str, Parameter[Rectangle]] | None = None


class CropScaling(NamedTuple):
    """What a pipeline must know of a crop's scaling. It serves all crops for which that is the same."""

    spans: Spans
    # The filters' `taps_limit`, and each one's name and whether it is a vertical one that `shrinks`.
    taps: int
    filters: tuple[tuple[str, bool], ...]
    # Whether the picture's place between the margins is a parameter too.
    is_placed: bool


def needed_components(source: ImageDescription, target: ImageDescription) -> list[str]:
    """The source's components that the target has a use for."""
    unused = {"X"} | ({"A", "Y2"} - set(target.codings))
    is_grey = target.codings.keys() <= {"Y", "Y2"} and not target.pattern
    if is_grey and (target.is_image or source.colorimetry.matrix == target.colorimetry.matrix):
        unused |= set(CHROMA)
    return [name for name in source.codings if name not in unused]


def _outer_grid(target: ImageDescription, name: str, geometry: Geometry) -> Grid:
    grid = target.grid(name)
    return Grid(grid.vertical, grid.horizontal) if geometry.transposes else grid


def inner_grid(target: ImageDescription, name: str, geometry: Geometry, spans: Spans) -> Grid:
    """The grid of a component over the part of the target that shows the picture."""
    if name not in CHROMA or name not in target.codings:
        return pixel_grid((spans[0].visible, spans[1].visible))
    return Grid(*map(Span.inner_axis, spans, _outer_grid(target, name, geometry)))


def _loaded(source: ImageDescription, name: str) -> Channel:
    channel = load(source, name)
    if channel.stage.dtype != F32:
        return channel
    # A float image may overshoot a little, and is clipped.
    return channel._replace(stage=recoded(channel, coding_of(name, 32, FULL_RANGE)))


def _as_rgb(source: ImageDescription) -> dict[str, Channel]:
    """The source as 8-bit RGB, with interpolated chroma."""
    rgb, grid = describe_image(source.size, "rgb", U8, FULL_RANGE.matrix), pixel_grid(source.size)
    loaded = {name: _loaded(source, name) for name in needed_components(source, rgb)}
    stages = colour.converted(loaded, source.colorimetry, rgb, dict.fromkeys("RGB", grid), interpolate=True)
    return {name: Channel(stage, 0.0, stage.max_code, grid) for name, stage in stages.items()}


def _mirrored(stage: Stage, done: dict[Stage, Stage]) -> Stage:
    """The stage with its columns reversed. That is cheaper on YUV than on the RGB that is made of it."""
    if stage not in done:
        is_interpolated = any(isinstance(each.step, steps.InterpolateChroma) for each in stage.inputs)
        if isinstance(stage.step, steps.YuvToRgb) and not is_interpolated:
            done[stage] = replace(stage, inputs=tuple(_mirrored(each, done) for each in stage.inputs))
        else:
            done[stage] = stage.columns(stage.width, -1, stage.width - 1)
    return done[stage]


def _padded(
    stages: Mapping[str, Stage], target: ImageDescription, geometry: Geometry, spans: Spans, always: bool
) -> dict[str, Stage]:
    """The stages within the target's margins. With `always`, even where they have none yet."""
    background = Parameter("background", tuple(map(target.background_code, stages)))
    padded = dict(stages)
    for index, (name, stage) in enumerate(stages.items()):
        grid = _outer_grid(target, name, geometry)
        height, width = grid.shape
        if always or (width, height) != (stage.width, stage.height):
            left, top = map(Span.margin_samples, spans, grid)
            where = Parameter("placement", Placement(left, top, stage.width, stage.height))
            step = AddMargins(where, background)
            padded[name] = stage.then(step, width=width, height=height, channel=index)
    return padded


def build_pipeline(
    source: ImageDescription,
    target: ImageDescription,
    geometry: Geometry,
    crop: CropScaling | None = None,
    make: scaling.FilterMaker = make_filter,
) -> Pipeline:
    """The pipeline from the source, or from a `crop` of it, to the target. `make` makes its filters."""
    spans = crop.spans if crop else geometry.spans(source.size, target.size)
    scales = bool(crop) or is_scaled(source.size, spans)
    coloured = bayer.as_rgb(target)

    colorimetry = source.colorimetry
    if source.pattern:
        channels = bayer.demosaiced(source, coloured, scales)
    elif source.is_read_as_rgb:
        channels, colorimetry = _as_rgb(source), FULL_RANGE
    else:
        channels = {name: _loaded(source, name) for name in needed_components(source, target)}
    grids = {name: inner_grid(coloured, name, geometry, spans) for name in (*channels, *coloured.codings)}

    if scales:
        if crop:
            filters = {name: Filter.placeholder(crop.taps, shrinks) for name, shrinks in crop.filters}
        else:
            pairs = [(channel.grid, grids[name]) for name, channel in channels.items()]
            filters = scaling.make_filters(pairs, spans, geometry, make)
        source_bits = next(iter(channels.values())).stage.bits
        is_deep = any((c.bits if c.is_bounded else source_bits) > 8 for c in coloured.codings.values())
        channels = scaling.scaled(channels, grids, filters, colorimetry, is_deep, bool(crop))

    interpolate = geometry.chroma == "linear" and not scales
    target_grids = {name: grids[name] for name in coloured.codings}
    stages = colour.converted(channels, colorimetry, coloured, target_grids, interpolate=interpolate)

    if spans[0].is_flipped:
        done: dict[Stage, Stage] = {}
        stages = {name: _mirrored(stage, done) for name, stage in stages.items()}
    if spans[1].is_flipped:
        stages = {name: stage.rows(np.arange(stage.height)[::-1]) for name, stage in stages.items()}
    stages = _padded(stages, coloured, geometry, spans, bool(crop and crop.is_placed))

    if target.pattern:
        pattern = transposed(target.pattern) if geometry.transposes else target.pattern
        stages = {"Y": bayer.sampled(stages, pattern)}
    if geometry.transposes:
        stages = {
            name: s.then(steps.Transpose(), height=s.width, width=s.height) for name, s in stages.items()
        }
    return Pipeline(bayer.with_neighbours(source), target, stages)
