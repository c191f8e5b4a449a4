"""Converts any crop of a frame with a plan for the whole frame, so that a moving box causes no planning.

The box enters the plan as run-time parameters: the scaling filters, the picture's placement in the result,
and the window of columns that must be unpacked. The bytes are those of a plan for the one crop.
"""

import functools

from v4l2yuv.decode.engine.compiler import compile_pipeline
from v4l2yuv.decode.engine.plan import Program, TooLargeError
from v4l2yuv.decode.engine.resampling import make_filter_fast
from v4l2yuv.decode.pipeline import build, scaling
from v4l2yuv.decode.pipeline.axis import Axis, Grid
from v4l2yuv.decode.pipeline.description import ImageDescription, describe_layout
from v4l2yuv.decode.pipeline.geometry import Geometry, Overhang, is_scaled
from v4l2yuv.decode.pipeline.steps import Parameter, Placement
from v4l2yuv.formats.layout import Layout, Rectangle, per_layout
from v4l2yuv.formats.model import descriptor_of

# The target as the plan has it, any scaling, and the values of the plan's parameters.
_Binding = tuple[ImageDescription, build.CropScaling | None, dict[str, object]]


@functools.lru_cache(256)
def shared_program(
    whole: ImageDescription,
    target: ImageDescription,
    geometry: Geometry,
    crop: build.CropScaling | None,
    level: str,
) -> Program | None:
    """The program for all crops that are scaled alike, or not at all. Its box is still to be bound."""
    crops = {name: Parameter(f"{name} crop", Rectangle(0, 0, 1, 1)) for name, *_ in target.arrays if not crop}
    window = Parameter("window", build.Window())
    pipeline = build.build_pipeline(whole, target, geometry, crop)
    try:
        return compile_pipeline(pipeline._replace(window=window, crops=crops), level)
    except TooLargeError:
        return None


def _unscaled(crop: ImageDescription, whole: ImageDescription, target: ImageDescription) -> _Binding:
    """For arrays of the crop's own size, the plan converts the whole picture and stores a part."""
    values: dict[str, object] = {}
    for name, *_ in target.arrays:
        columns, rows = (axis.covered for axis in crop.grid(name))
        values[f"{name} crop"] = Rectangle(columns.start, rows.start, len(columns), len(rows))
    factors = (axis.factor for axis in target.chroma_grid)
    return target._replace(chroma_grid=Grid(*map(Axis, whole.size, factors))), None, values


def _scaled(crop: ImageDescription, target: ImageDescription, geometry: Geometry) -> _Binding | None:
    """For a target of a fixed size, the filters pick the crop out of the whole picture."""
    x, y = spans = geometry.spans(crop.size, target.size)
    names = ("Y", "Cb") if "Cb" in build.needed_components(crop, target) else ("Y",)
    grids = [(crop.grid(name), build.inner_grid(target, name, geometry, spans)) for name in names]
    filters = scaling.make_filters(grids, spans, geometry, make_filter_fast)
    taps = scaling.taps_limit(filters)
    # Without scaling, a plan of the crop's own changes subsampling by other arithmetic than a filter's.
    if not is_scaled(crop.size, spans) and (taps > 1 or geometry.chroma == "linear" or target.field):
        return None
    values: dict[str, object] = dict(filters)
    # In a subsampled target, the margins decide which pixels share chroma, and so stay part of the plan.
    has_margins = geometry.fit == "contain" or any(geometry.overhang)
    is_placed = has_margins and all(axis.factor == 1 for axis in target.chroma_grid)
    if is_placed:
        # The filters make the picture at the start of a full-sized stage, so a flip moves it to the end.
        left, top = (span.total - span.visible if span.is_flipped else 0 for span in spans)
        values["placement"] = Placement(x.margin, y.margin, x.visible, y.visible, left, top)
    shapes = tuple((name, name.startswith("vertical") and each.shrinks) for name, each in filters.items())
    outlines = x.outline(is_placed), y.outline(is_placed)
    return target, build.CropScaling(outlines, taps, shapes, is_placed), values


@per_layout
def window_margin(layout: Layout) -> int:
    """How many pixels beyond a box are unpacked: twice those that share bytes, and two for a demosaic."""
    descriptor = descriptor_of(layout.format)
    return 2 * len(descriptor.packing.slots) * max(plane.pixels for plane in descriptor.planes) + 2


def crop_program(
    crop: ImageDescription, layout: Layout, target: ImageDescription, geometry: Geometry, level: str
) -> Program | None:
    """The program from a crop of frames of `layout` to the target, or None if the crop needs its own plan."""
    whole = describe_layout(layout, crop.colorimetry, crop.field)
    if whole.pattern and not crop.pattern:
        whole = whole._replace(pattern="")
    moves_pixels = geometry.rotate or geometry.mirror or geometry.chroma == "linear" or any(geometry.overhang)
    only_cuts = target.arrays and target.size == crop.size and not moves_pixels
    binding = _unscaled(crop, whole, target) if only_cuts else _scaled(crop, target, geometry)
    if not binding:
        return None
    target, crop_scaling, values = binding
    columns, margin = crop.chroma_grid.horizontal, window_margin(layout)
    end = min(columns.start + columns.length + margin, layout.width)
    values["window"] = build.Window(max(columns.start - margin, 0), end, layout.width)
    program = shared_program(whole, target, geometry._replace(overhang=Overhang()), crop_scaling, level)
    return program and program.bind(values)
