"""Converts any crop of a frame with a plan for the whole frame, so that a moving box causes no planning.

The box enters the plan as run-time parameters: the scaling filters, the picture's placement in the result,
and the window of columns that must be unpacked. The bytes are those of a plan for the one crop.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable

from v4l2yuv.decode.arrays import CHROMA
from v4l2yuv.decode.engine import native
from v4l2yuv.decode.engine.compiler import compile_pipeline
from v4l2yuv.decode.engine.plan import Program, TooLargeError
from v4l2yuv.decode.pipeline import scaling
from v4l2yuv.decode.pipeline.axis import Axis, Grid
from v4l2yuv.decode.pipeline.build import (
    CropScaling,
    Pipeline,
    Spans,
    Window,
    build_pipeline,
    inner_grid,
    needed_components,
)
from v4l2yuv.decode.pipeline.description import ImageDescription, describe_layout
from v4l2yuv.decode.pipeline.filters import Filter, make_filter
from v4l2yuv.decode.pipeline.geometry import Geometry, Span, is_scaled
from v4l2yuv.decode.pipeline.steps import Parameter, Placement
from v4l2yuv.formats.layout import Layout, Rectangle, per_layout
from v4l2yuv.formats.model import descriptor_of
from v4l2yuv.log import log


@functools.lru_cache(256)
def _program_slot(key: Hashable) -> list[Program | None]:
    """An empty list at first, in which the program for this key is then kept."""
    return []


def _bound(
    key: Hashable, level: str, build: Callable[[], Pipeline], values: dict[str, object]
) -> Program | None:
    """The program of this key, with these values. It is built once, and is None if its plan is too large."""
    if not (slot := _program_slot((key, level))):
        pipeline, program = build(), None
        with contextlib.suppress(TooLargeError):
            program = compile_pipeline(pipeline, level)
            log.debug(
                "Crops of %s to %s run on the %s kernels:\n%s",
                pipeline.source,
                pipeline.target,
                level,
                program.plan,
            )
        slot.append(program)
    return slot[0] and slot[0].bind(values)


def _fast_filter(source: Axis, target: Axis, span: Span, geometry: Geometry) -> Filter:
    """`make_filter`, in C for the usual cases."""
    if (
        source.field_samples
        or target.field_samples
        or geometry.chroma == "linear"
        or geometry.filter == "nearest"
    ):
        return make_filter(source, target, span, geometry)
    table = native.make_filter(
        source.length, source.factor, source.start, target.length, target.factor, target.start,
        span.scaled, span.skipped, geometry.filter == "linear",
    )  # fmt: skip
    return Filter(table, len(target.covered) <= len(source.covered))


@per_layout
def _window_margin(layout: Layout) -> int:
    """How many pixels beyond a box are unpacked: twice those that share bytes, and two for a demosaic."""
    descriptor = descriptor_of(layout.format)
    return 2 * len(descriptor.packing.slots) * max(plane.pixels for plane in descriptor.planes) + 2


def _unscaled(
    crop: ImageDescription, whole: ImageDescription, target: ImageDescription, window: Window, level: str
) -> Program | None:
    """The program for arrays of the crop's own size. It converts the whole picture, and stores a part."""
    factors = [axis.factor for axis in target.chroma_grid]
    whole_target = target._replace(chroma_grid=Grid(*map(Axis, whole.size, factors)))
    rectangles = {}
    for name, *_ in target.arrays:
        columns, rows = (axis.covered for axis in crop.grid(name))
        rectangles[name] = Rectangle(columns.start, rows.start, len(columns), len(rows))

    def build() -> Pipeline:
        crops = {name: Parameter(f"{name} crop", rectangle) for name, rectangle in rectangles.items()}
        return build_pipeline(whole, whole_target, Geometry())._replace(
            window=Parameter("window", window), crops=crops
        )

    values = {f"{name} crop": rectangle for name, rectangle in rectangles.items()}
    return _bound((whole, whole_target), level, build, {"window": window, **values})


def _scaled(
    crop: ImageDescription,
    whole: ImageDescription,
    target: ImageDescription,
    geometry: Geometry,
    window: Window,
    level: str,
) -> Program | None:
    """The program for a target of a fixed size. Its filters pick the crop out of the whole picture."""
    spans = geometry.spans(crop.size, target.size)
    names = ["Y", "Cb"] if set(CHROMA) <= set(needed_components(crop, target)) else ["Y"]
    grids = [(crop.grid(name), inner_grid(target, name, geometry, spans)) for name in names]
    filters = scaling.make_filters(grids, spans, geometry, _fast_filter)
    taps = scaling.taps_limit(filters)
    # Without scaling, a plan of the crop's own changes subsampling by other arithmetic than a filter's.
    if not is_scaled(crop.size, spans) and (taps > 1 or geometry.chroma == "linear" or target.field):
        return None
    values: dict[str, object] = {"window": window, **filters}
    placement = None
    # In a subsampled target, the margins decide which pixels share chroma, and so stay part of the plan.
    if geometry.fit == "contain" and all(axis.factor == 1 for axis in target.chroma_grid):
        values["placement"] = placement = _placement(spans)
        spans = (_filled(spans[0]), _filled(spans[1]))
    shapes = [(span.visible, span.margin) for span in spans]
    key = (
        whole,
        target,
        geometry,
        taps,
        *shapes,
        *(f.shrinks for name, f in filters.items() if "vertical" in name),
    )

    def build() -> Pipeline:
        pipeline = build_pipeline(whole, target, geometry, CropScaling(spans, filters, placement))
        return pipeline._replace(window=Parameter("window", window))

    return _bound(key, level, build, values)


def _filled(span: Span) -> Span:
    return Span(span.total, 0, span.total, 0, span.total, span.is_flipped)


def _placement(spans: Spans) -> Placement:
    """The filters make the picture at the start of a full-sized stage, so a flip moves it to the end."""
    x, y = spans
    source_left, source_top = (span.total - span.visible if span.is_flipped else 0 for span in spans)
    return Placement(x.margin, y.margin, x.visible, y.visible, source_left, source_top)


def crop_program(
    crop: ImageDescription, layout: Layout, target: ImageDescription, geometry: Geometry, level: str
) -> Program | None:
    """The program from a crop of frames of `layout` to the target, or None if the crop needs its own plan."""
    whole = describe_layout(layout, crop.colorimetry, crop.field)
    if whole.pattern and not crop.pattern:
        whole = whole._replace(pattern="")
    columns, margin = crop.chroma_grid.horizontal, _window_margin(layout)
    end = min(columns.start + columns.length + margin, layout.width)
    window = Window(max(columns.start - margin, 0), end, layout.width)
    only_crops = target.size == crop.size and not (
        geometry.rotate or geometry.mirror or geometry.chroma == "linear"
    )
    if target.arrays and only_crops:
        return _unscaled(crop, whole, target, window, level)
    return _scaled(crop, whole, target, geometry, window, level)
