"""Lowers each kind of step to kernel calls, or to a new view of its input. yuv_to_rgb.py does `YuvToRgb`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

import numpy as np

from v4l2yuv.decode.arrays import U8, DType
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages, channels_of, lower
from v4l2yuv.decode.engine.calls import KernelCall, Rows, RowShape, RunTimeTable, row_by_row, table_of
from v4l2yuv.decode.engine.views import Operand, View, view_of
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.formats.model import bit_field, divide_up, round_up

Operands = Sequence[Operand]
# The transposed rows of a horizontal filter should stay in the first-level cache.
_WIDEST_BUNDLE_BYTES = 12 << 10
_FILTER_TABLE = operator.attrgetter("table")


def _inputs(stages: Stages) -> Stages:
    return [stage.inputs[0] for stage in stages]


def _type_name(dtype: DType) -> str:
    """The member of enum sample_type."""
    return f"{dtype.kind.upper()}{8 * dtype.itemsize}"


def _sample_bytes(code: float, dtype: DType, shift: int = 0) -> bytes:
    return np.array(code if dtype.kind == "f" else int(code) << shift, dtype).tobytes()


@lower.register
def _per_sample(step: steps.PerSampleStep, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, source = stages[0], stages[0].inputs[0]
    shift = builder.target_shift(stage) if step.can_shift else 0
    table = table_of(*vars(step).values()) if vars(step) else b""

    def call(inputs: Sequence[Rows], channels: int) -> list[View]:
        rows = row_by_row(
            step.kernel, stage.width * channels, inputs, stage.dtype.itemsize, table,
            in_type=_type_name(source.dtype), in_bits=source.bits,
            out_type=_type_name(stage.dtype), out_bits=stage.bits, out_shift=shift,
        )  # fmt: skip
        return channels_of(rows, channels, stage, shift)

    if len(stage.inputs) > 1:
        return [call(builder.planar_rows(each.inputs), 1)[0] for each in stages]
    inputs, most = _inputs(stages), 1 if builder.is_planar_image else 4
    return builder.by_bundles(
        inputs, most, lambda bundle: call([builder.bundle_rows(inputs, bundle)], len(bundle))
    )


@lower.register
def _load(step: steps.Load, stages: Stages, builder: PlanBuilder) -> Operands:
    return [builder.loaded[step.component]] * len(stages)


@lower.register
def _constant(step: steps.Constant, stages: Stages, builder: PlanBuilder) -> Operands:
    return [int.from_bytes(_sample_bytes(step.code, stage.dtype), "little") for stage in stages]


def _changed_views(stages: Stages, builder: PlanBuilder, change: Callable[[View], View]) -> Operands:
    return [change(each) if isinstance(each, View) else each for each in builder.operands(_inputs(stages))]


@lower.register
def _select_rows(step: steps.SelectRows, stages: Stages, builder: PlanBuilder) -> Operands:
    return _changed_views(
        stages, builder, lambda view: view._replace(rows=view.rows.select(step.numbers.values))
    )


@lower.register
def _select_columns(step: steps.SelectColumns, stages: Stages, builder: PlanBuilder) -> Operands:
    return _changed_views(stages, builder, lambda view: view.columns(step.stride, step.offset, step.repeats))


def _with_edges(rows: Rows, size: int, count: int, before: int, after: int) -> Rows:
    outputs, arguments = (
        [RowShape(1, (before + count + after) * size)],
        {"size": size, "before": before, "after": after},
    )
    return KernelCall("repeat_edges", count, len(rows.numbers), [rows], outputs, arguments).rows()


@lower.register
def _repeat_edges(step: steps.RepeatEdges, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, inputs = stages[0], _inputs(stages)
    shift, count = builder.target_shift(stage), inputs[0].width

    def call(bundle: list[int]) -> list[View]:
        rows = builder.bundle_rows(inputs, bundle, shift)
        rows = _with_edges(
            rows, len(bundle) * stage.dtype.itemsize, count, step.before, stage.width - count - step.before
        )
        return channels_of(rows, len(bundle), stage, shift)

    return builder.by_bundles(inputs, 4, call)


@lower.register
def _pad(step: steps.Pad, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, inputs = stages[0], _inputs(stages)
    shift = builder.target_shift(stage)

    def call(bundle: list[int]) -> list[View]:
        def encode(placement: steps.Placement, codes: Sequence[float]) -> bytes:
            pixel = b"".join(
                _sample_bytes(codes[stages[index].channel], stage.dtype, shift) for index in bundle
            )
            return bytes(abi.struct("padding", **placement._asdict(), background=tuple(pixel)))

        size = len(bundle) * stage.dtype.itemsize
        rows, outputs = builder.bundle_rows(inputs, bundle, shift), [RowShape(1, stage.width * size)]
        table = RunTimeTable(encode, (step.placement, step.background))
        pad = KernelCall(
            "pad", stage.width, stage.height, [rows], outputs, {"size": size}, table, rows_at_once=1
        )
        return channels_of(pad.rows(), len(bundle), stage, shift)

    return builder.by_bundles(inputs, 4, call)


def _as_16_bits(operand: Operand, bits: int) -> tuple[View, int] | None:
    """If each sample has a little-endian 16-bit word to itself: the view of those, and the shift in them."""
    if isinstance(operand, View) and len(operand.cycle.samples) == 1 and bits > 8:
        (sample,) = operand.cycle.samples
        if sample == bit_field(0, sample[0].shift, bits):
            return view_of(operand.rows, (bit_field(0, 0, 16),), operand.cycle.pitch), sample[0].shift
    return None


def _box_sum_calls(stages: Stages, sums: Stages, builder: PlanBuilder) -> Operands:
    """One kernel both adds and rounds, so it serves BoxSum, ShiftDepth, and a ShiftDepth of these `sums`."""
    box = sums[0].step if sums and isinstance(sums[0].step, steps.BoxSum) else None
    stage, inputs = stages[0], _inputs(sums or stages)
    source = inputs[0]
    shift = 0 if sums is stages else builder.target_shift(stage)
    drop_bits = (sums[0] if sums else source).bits - stage.bits
    columns = box.columns if box else 1

    def call(bundle: list[int]) -> list[View]:
        # The kernel can shift and mask as it reads, which saves a pass for formats such as P010.
        words = [
            found for index in bundle if (found := _as_16_bits(builder.lowered[inputs[index]], source.bits))
        ]
        if len(words) == len(bundle) and len({in_shift for _, in_shift in words}) == 1:
            rows = builder.gatherer.interleave(
                [view for view, _ in words], 2, 16, (source.height, source.width)
            )
            in_shift = words[0][1]
        else:
            rows, in_shift = builder.bundle_rows(inputs, bundle), 0
        rows = rows.select(box.rows.values) if box else rows
        count, size = stage.width * len(bundle), stage.dtype.itemsize
        reading = {"in_size": source.dtype.itemsize, "in_shift": in_shift, "mask": source.max_code}
        reading["pair_channels"] = len(bundle) if columns > 1 else 0
        if columns == 4:
            rows = row_by_row("box_sum", 2 * count, [rows], 2, **reading, out_size=2, max_code=0xFFFF)
            reading |= {"in_size": 2, "in_shift": 0, "mask": 0xFFFF}
        writing = {"out_size": size, "drop_bits": drop_bits, "max_code": stage.max_code, "out_shift": shift}
        return channels_of(
            row_by_row("box_sum", count, [rows], size, **reading, **writing), len(bundle), stage, shift
        )

    return builder.by_bundles(inputs, 2 if columns > 1 else 4, call)


@lower.register
def _box_sum(step: steps.BoxSum, stages: Stages, builder: PlanBuilder) -> Operands:
    return _box_sum_calls(stages, stages, builder)


@lower.register
def _shift_depth(step: steps.ShiftDepth, stages: Stages, builder: PlanBuilder) -> Operands:
    inputs = _inputs(stages)
    if (added := stages[0].bits - inputs[0].bits) > 0:
        return [
            each.shifted_up(added) if isinstance(each, View) else each << added
            for each in builder.operands(inputs)
        ]
    are_sums = all(isinstance(each.step, steps.BoxSum) for each in inputs)
    are_alike = are_sums and len({(each.step, each.inputs[0].bits) for each in inputs}) == 1
    return _box_sum_calls(stages, inputs if are_alike else (), builder)


@lower.register
def _vertical_filter(step: steps.VerticalFilter, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, inputs = stages[0], _inputs(stages)
    size, table = stage.dtype.itemsize, RunTimeTable(_FILTER_TABLE, (step.filter,))
    held = step.max_taps if stage.dtype == U8 else min(step.max_taps, abi.constant("ROWS_AT_ONCE"))

    def call(bundle: list[int]) -> list[View]:
        rows, count = builder.bundle_rows(inputs, bundle), stage.width * len(bundle)
        outputs = [RowShape(1, count * size)]
        made = KernelCall(
            "filter_vertical", count, stage.height, [rows], outputs, {"size": size}, table, rows_at_once=held
        )
        return channels_of(made.rows(), len(bundle), stage)

    return builder.by_bundles(inputs, 4, call)


@lower.register
def _horizontal_filter(step: steps.HorizontalFilter, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, inputs = stages[0], _inputs(stages)
    size, table = stage.dtype.itemsize, RunTimeTable(_FILTER_TABLE, (step.filter,))
    batch_rows = abi.constant("LANE") // size

    def call(bundle: list[int]) -> list[View]:
        rows = builder.bundle_rows(inputs, bundle).select(np.arange(round_up(stage.height, batch_rows)))
        count, batches = stage.width * len(bundle), divide_up(stage.height, batch_rows)
        arguments = {"size": size, "channels": len(bundle), "width": inputs[0].width}
        made = KernelCall(
            "filter_horizontal",
            count,
            batches,
            [rows],
            [RowShape(batch_rows, count * size)],
            arguments,
            table,
        )
        rows = made.rows().select(np.arange(stage.height))
        # The result has one channel after the other.
        return [
            channels_of(rows.moved(index * stage.width * size), 1, stage)[0] for index in range(len(bundle))
        ]

    return builder.by_bundles(
        inputs, 4 if inputs[0].width * size * len(stages) <= _WIDEST_BUNDLE_BYTES else 1, call
    )


@lower.register
def _interpolate_chroma(step: steps.InterpolateChroma, stages: Stages, builder: PlanBuilder) -> Operands:
    views, row_pairs = [], step.rows.values
    for stage, operand in zip(stages, builder.operands(_inputs(stages)), strict=True):
        chroma = stage.inputs[0]
        rows = builder.gatherer.interleave(
            [operand], 2, chroma.bits, (chroma.height, chroma.width), 16 - chroma.bits
        )
        rows = _with_edges(rows, 2, chroma.width, 1, 1)
        if (row_pairs[:, 0] == row_pairs[:, 1]).all():
            rows = rows.select(row_pairs[:, 0])
        else:
            eighths = step.eighths.values.tobytes()
            rows = row_by_row("interpolate_rows", chroma.width + 2, [rows.select(row_pairs)], 2, eighths)
        rows = row_by_row(
            "interpolate_columns", chroma.width, [rows.moved(2)], 2 * step.factor, factor=step.factor
        )
        views.append(channels_of(rows, 1, stage)[0].columns(1, step.phase))
    return views


@lower.register
def _demosaic(step: steps.Demosaic, stages: Stages, builder: PlanBuilder) -> Operands:
    stage, channels = stages[0], len(step.order)
    size = stage.dtype.itemsize
    red_row, red_column = divmod(step.pattern.index("R"), 2)

    def call() -> Rows:
        rows = builder.planar_rows(stage.inputs)[0].select(step.rows.values)
        red = {"red_row": red_row, "red_column": red_column, "red_channel": step.order.index("R")}
        return row_by_row(
            "demosaic",
            stage.width,
            [rows],
            size * channels,
            size=size,
            channels=channels,
            max_code=stage.max_code,
            **red,
        )

    views = channels_of(builder.once((step, stage.inputs[0]), call), channels, stage)
    return [views[each.channel] for each in stages]


@lower.register
def _sample_bayer(step: steps.SampleBayer, stages: Stages, builder: PlanBuilder) -> Operands:
    """Each place of the cell is an operand that is zero in every other row, and the four are or-ed."""
    (stage,) = stages
    size, numbers = stage.dtype.itemsize, np.arange(stage.height)
    operands = []
    for place, view in enumerate(builder.views(stage.inputs)):
        rows = view.rows.select(np.where(numbers % 2 == place // 2, numbers, -1))
        operands.append(view._replace(rows=rows).columns(2, place % 2))
    places = [bit_field(0, 0, stage.bits), bit_field(size, 0, stage.bits)] * 2
    rows = builder.gatherer.pack(operands, places, 2 * size, (stage.height, divide_up(stage.width, 2)))
    return channels_of(rows, 1, stage)
