"""Lowers the two passes of scaling, `VerticalFilter` and `HorizontalFilter`. See kernels/kernels_filter.c."""

from dataclasses import dataclass

import numpy as np

from v4l2yuv.decode.arrays import U8
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages, lower
from v4l2yuv.decode.engine.calls import KernelCall, Rows, RowShape, RunTimeTable
from v4l2yuv.decode.engine.views import View
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.axis import Axis
from v4l2yuv.decode.pipeline.filters import Filter, make_filter
from v4l2yuv.decode.pipeline.geometry import Geometry, Span
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.formats.model import divide_up, round_up

# The transposed rows of a horizontal filter should stay in the first-level cache.
_WIDEST_BUNDLE_BYTES = 12 << 10


def make_filter_fast(source: Axis, target: Axis, span: Span, geometry: Geometry) -> Filter:
    """`make_filter`, in C for the usual cases."""
    has_fields = source.field_samples or target.field_samples
    if has_fields or geometry.chroma == "linear" or geometry.filter == "nearest":
        return make_filter(source, target, span, geometry)
    is_linear = geometry.filter == "linear"
    table = native.make_filter(source, target, span.scaled, span.skipped, span.extent, span.lead, is_linear)
    return Filter(table, len(target.covered) <= len(source.covered))


@dataclass(frozen=True)
class FilterEncoder:
    """Turns a filter into the table that a kernel takes. The fields are as for `native.quantise_filter`."""

    size: int
    room: int

    def __call__(self, filter: Filter) -> bytes:
        return native.quantise_filter(filter.table, self.size, self.room)


def _vertical_call(
    step: steps.VerticalFilter, stage: Stage, rows: Rows, count: int, builder: PlanBuilder
) -> KernelCall:
    size = stage.dtype.itemsize
    # Each batch has a cost, which shows on short rows of bytes. But only single rows go straight to
    # the target.
    batch_rows = 1 if size > 1 or stage in builder.outputs else abi.constant("LANE")
    batches = divide_up(stage.height, batch_rows)
    call = KernelCall("filter_vertical", count, batches, [rows], [RowShape(batch_rows, count * size)])
    call.arguments = {"size": size}
    call.table = RunTimeTable(FilterEncoder(size, batches * batch_rows), (step.filter,))
    call.rows_at_once = min(step.max_taps, abi.constant("MAX_ROWS" if size == 1 else "ROWS_AT_ONCE"))
    return call


def _filter_in_place(step: steps.VerticalFilter, stage: Stage, view: View, builder: PlanBuilder) -> View:
    """Filter the bytes as they lie, with those between them. So all of YUYV's components share one call."""
    key = step, stage.height, view.rows.origin, view.rows.numbers.tobytes()
    end = view.offset + (stage.width - 1) * view.byte_pitch + 1
    call = builder.shared_rows[key].call if key in builder.shared_rows else None
    if not (call and 0 <= view.offset - call.inputs[0].offset <= call.count + abi.constant("GRANULE")):
        # Another component's first sample may lie a little before this one's.
        start = max(view.offset - 4, 0) if view.byte_pitch > 1 else view.offset
        call = _vertical_call(step, stage, view.rows._replace(offset=start), 1, builder)
        builder.shared_rows[key] = call.rows()
    start = call.inputs[0].offset
    call.count = max(call.count, end - start)
    call.outputs = [call.outputs[0]._replace(bytes=call.count)]
    return view._replace(rows=Rows(call, 0, np.arange(stage.height), view.offset - start))


@lower.register
def _vertical_filter(step: steps.VerticalFilter, stages: Stages, builder: PlanBuilder) -> None:
    views = builder.views([stage.inputs[0] for stage in stages])
    if (
        stages[0].dtype == U8
        and stages[0] not in builder.outputs
        and all(0 < view.byte_pitch <= 4 for view in views)
    ):
        for stage, view in zip(stages, views, strict=True):
            builder.lowered[stage] = _filter_in_place(step, stage, view, builder)
        return
    for bundle in builder.bundles(stages):
        call = _vertical_call(
            step, stages[0], builder.input_rows(bundle), stages[0].width * len(bundle), builder
        )
        builder.assign(bundle, call.rows()._replace(numbers=np.arange(stages[0].height)))


def _horizontal_input(bundle: Stages, builder: PlanBuilder) -> tuple[Rows, int, int]:
    """The rows to read, and in samples the pitch of their pixels and the spacing of their channels.

    Bytes that lie evenly are read where they are.
    """
    views = builder.input_operands(bundle)
    if isinstance(first := views[0], View) and 1 <= first.byte_pitch <= 4 and bundle[0].dtype == U8:
        offsets = [view.offset for view in views if isinstance(view, View) and view.cycle == first.cycle]
        spacing = offsets[1] - offsets[0] if len(offsets) > 1 else 1
        if 1 <= spacing <= 4 and offsets == [first.offset + n * spacing for n in range(len(bundle))]:
            return first.rows, first.byte_pitch, spacing
    return builder.input_rows(bundle), len(bundle), 1


@lower.register
def _horizontal_filter(step: steps.HorizontalFilter, stages: Stages, builder: PlanBuilder) -> None:
    stage, size, source_width = stages[0], stages[0].dtype.itemsize, stages[0].inputs[0].width
    batch_rows, room = abi.constant("LANE") // size, round_up(stage.width, abi.constant("GRANULE"))
    batches = divide_up(stage.height, batch_rows)
    table = RunTimeTable(FilterEncoder(size, room), (step.filter,))
    fit_the_cache = source_width * size * len(stages) <= _WIDEST_BUNDLE_BYTES
    for bundle in builder.bundles(stages, 4 if fit_the_cache else 1, may_have_gaps=True):
        rows, pitch, spacing = _horizontal_input(bundle, builder)
        inputs, outputs = (
            [rows.select(np.arange(batches * batch_rows))],
            [RowShape(batch_rows, len(bundle) * room * size)],
        )
        arguments = {
            "size": size,
            "channels": len(bundle),
            "spacing": spacing,
            "pitch": pitch,
            "width": source_width,
        }
        call = KernelCall("filter_horizontal", stage.width, batches, inputs, outputs, arguments, table)
        for index, each in enumerate(bundle):
            builder.assign([each], Rows(call, 0, np.arange(stage.height), index * room * size))
