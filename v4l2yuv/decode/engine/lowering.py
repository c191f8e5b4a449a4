"""Lowers each kind of step to kernel calls, or to a new view of its input.

yuv_to_rgb.py does `YuvToRgb`, and resampling.py the filters.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from v4l2yuv.decode.arrays import DType
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages, channels_of, lower
from v4l2yuv.decode.engine.calls import (
    KernelCall,
    Rows,
    RowShape,
    RunTimeTable,
    row_by_row,
    table_of,
    type_name,
)
from v4l2yuv.decode.engine.views import Operand, View, view_of
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.formats.model import bit_field, divide_up


@functools.lru_cache(64)
def _sample_bytes(code: float, dtype: DType, shift: int = 0) -> bytes:
    return np.array(code if dtype.kind == "f" else int(code) << shift, dtype).tobytes()


@lower.register
def _per_sample(step: steps.PerSampleStep, stages: Stages, builder: PlanBuilder) -> None:
    stage, source = stages[0], stages[0].inputs[0]
    shift = builder.target_shift(stage) if step.can_shift else 0
    table = table_of(*vars(step).values()) if vars(step) else b""
    arguments: dict[str, int | str] = {"in_type": type_name(source.dtype), "in_bits": source.bits}
    arguments |= {"out_type": type_name(stage.dtype), "out_bits": stage.bits, "out_shift": shift}
    for bundle in builder.bundles(stages, 1 if builder.is_planar_image else 4):
        if len(bundle) == 1:
            inputs = builder.planar_rows(bundle[0].inputs)
        else:
            alike = zip(*(each.inputs for each in bundle), strict=True)
            inputs = [builder.interleave(builder.operands(group), source) for group in alike]
        count = stage.width * len(bundle)
        rows = row_by_row(step.kernel, count, inputs, stage.dtype.itemsize, table, **arguments)
        builder.assign(bundle, rows, shift)


@lower.register
def _load(step: steps.Load, stages: Stages, builder: PlanBuilder) -> None:
    builder.lowered |= dict.fromkeys(stages, builder.loaded[step.component])


@lower.register
def _constant(step: steps.Constant, stages: Stages, builder: PlanBuilder) -> None:
    sample = _sample_bytes(step.code, stages[0].dtype)
    builder.lowered |= dict.fromkeys(stages, int.from_bytes(sample, "little"))


def _change_views(stages: Stages, builder: PlanBuilder, change: Callable[[View], View]) -> None:
    for stage, operand in zip(stages, builder.input_operands(stages), strict=True):
        builder.lowered[stage] = change(operand) if isinstance(operand, View) else operand


@lower.register
def _select_rows(step: steps.SelectRows, stages: Stages, builder: PlanBuilder) -> None:
    _change_views(stages, builder, lambda view: view._replace(rows=view.rows.select(step.numbers.values)))


@lower.register
def _select_columns(step: steps.SelectColumns, stages: Stages, builder: PlanBuilder) -> None:
    _change_views(stages, builder, lambda view: view.columns(step.stride, step.offset, step.repeats))


@lower.register
def _repeat_edges(step: steps.RepeatEdges, stages: Stages, builder: PlanBuilder) -> None:
    stage, shift = stages[0], builder.target_shift(stages[0])
    before, after = step.before, stage.width - stage.inputs[0].width - step.before
    for bundle in builder.bundles(stages):
        inputs, size = [builder.input_rows(bundle, shift)], len(bundle) * stage.dtype.itemsize
        rows = row_by_row("repeat_edges", stage.width, inputs, size, size=size, before=before, after=after)
        builder.assign(bundle, rows, shift)


def _padding(bundle: Stages, shift: int, placement: steps.Placement, codes: Sequence[float]) -> bytes:
    pixel = b"".join([_sample_bytes(codes[stage.channel], stage.dtype, shift) for stage in bundle])
    return bytes(abi.struct("padding", placement=placement, background=tuple(pixel)))


@lower.register
def _add_margins(step: steps.AddMargins, stages: Stages, builder: PlanBuilder) -> None:
    stage, shift = stages[0], builder.target_shift(stages[0])
    for bundle in builder.bundles(stages):
        inputs, size = [builder.input_rows(bundle, shift)], len(bundle) * stage.dtype.itemsize
        table = RunTimeTable(functools.partial(_padding, bundle, shift), (step.placement, step.background))
        call = KernelCall("add_margins", stage.width, stage.height, inputs, [RowShape(1, stage.width * size)])
        call.arguments, call.table, call.rows_at_once = {"size": size}, table, 1
        builder.assign(bundle, call.rows(), shift)


def _as_16_bits(operand: Operand, bits: int) -> tuple[View, int] | None:
    """If each sample has a little-endian 16-bit word to itself: the view of those, and the shift in them."""
    if isinstance(operand, View) and len(operand.cycle.samples) == 1 and bits > 8:
        (sample,) = operand.cycle.samples
        if sample == bit_field(0, sample[0].shift, bits):
            return view_of(operand.rows, (bit_field(0, 0, 16),), operand.cycle.pitch), sample[0].shift
    return None


def _box_sum_input(bundle: Stages, builder: PlanBuilder) -> tuple[Rows, int]:
    """The rows to read, and their codes' shift. The kernel shifts as it reads, which saves P010 a pass."""
    source = bundle[0].inputs[0]
    words = [found for each in builder.input_operands(bundle) if (found := _as_16_bits(each, source.bits))]
    if len(words) < len(bundle) or len({shift for _, shift in words}) > 1:
        return builder.input_rows(bundle), 0
    views, shifts = zip(*words, strict=True)
    return builder.gatherer.interleave(views, 2, 16, (source.height, source.width)), shifts[0]


def _add_and_round(stages: Stages, readers: Stages, builder: PlanBuilder) -> None:
    """One kernel does BoxSum, ShiftDepth, or both. `readers` are the stages, or else the sums before them."""
    stage, source = stages[0], readers[0].inputs[0]
    box = readers[0].step if isinstance(readers[0].step, steps.BoxSum) else None
    columns, size = box.columns if box else 1, stage.dtype.itemsize
    shift = builder.target_shift(stage) if isinstance(stage.step, steps.ShiftDepth) else 0
    drop_bits = (readers[0] if box else source).bits - stage.bits
    writing = {"out_size": size, "drop_bits": drop_bits, "max_code": stage.max_code, "out_shift": shift}
    for bundle in builder.bundles(readers, 2 if columns > 1 else 4):
        rows, in_shift = _box_sum_input(bundle, builder)
        rows = rows.select(box.rows.values) if box else rows
        count = stage.width * len(bundle)
        reading = {"in_size": source.dtype.itemsize, "in_shift": in_shift, "mask": source.max_code}
        reading["pair_channels"] = len(bundle) if columns > 1 else 0
        if columns == 4:
            rows = row_by_row("box_sum", 2 * count, [rows], 2, **reading, out_size=2, max_code=0xFFFF)
            reading |= {"in_size": 2, "in_shift": 0, "mask": 0xFFFF}
        rows = row_by_row("box_sum", count, [rows], size, **reading, **writing)
        builder.assign([stages[readers.index(reader)] for reader in bundle], rows, shift)


@lower.register
def _box_sum(step: steps.BoxSum, stages: Stages, builder: PlanBuilder) -> None:
    _add_and_round(stages, stages, builder)


@lower.register
def _shift_depth(step: steps.ShiftDepth, stages: Stages, builder: PlanBuilder) -> None:
    inputs = [stage.inputs[0] for stage in stages]
    if (added := stages[0].bits - inputs[0].bits) > 0:
        for stage, each in zip(stages, builder.operands(inputs), strict=True):
            builder.lowered[stage] = each.shifted_up(added) if isinstance(each, View) else each << added
        return
    are_sums = all(isinstance(each.step, steps.BoxSum) for each in inputs)
    are_alike = are_sums and len({(each.step, each.inputs[0].bits) for each in inputs}) == 1
    _add_and_round(stages, inputs if are_alike else stages, builder)


@lower.register
def _interpolate_chroma(step: steps.InterpolateChroma, stages: Stages, builder: PlanBuilder) -> None:
    chroma, row_pairs, factor = stages[0].inputs[0], step.rows.values, step.factor
    width, bits = chroma.width, chroma.bits
    for stage, operand in zip(stages, builder.input_operands(stages), strict=True):
        rows = builder.gatherer.interleave([operand], 2, bits, (chroma.height, width), 16 - bits)
        rows = row_by_row("repeat_edges", width + 2, [rows], 2, size=2, before=1, after=1)
        if (row_pairs[:, 0] == row_pairs[:, 1]).all():
            rows = rows.select(row_pairs[:, 0])
        else:
            eighths = step.eighths.values.tobytes()
            rows = row_by_row("interpolate_rows", width + 2, [rows.select(row_pairs)], 2, eighths)
        rows = row_by_row("interpolate_columns", width, [rows.moved(2)], 2 * factor, factor=factor)
        builder.lowered[stage] = channels_of(rows, 1, stage)[0].columns(1, step.phase)


@lower.register
def _demosaic(step: steps.Demosaic, stages: Stages, builder: PlanBuilder) -> None:
    stage, size, channels = stages[0], stages[0].dtype.itemsize, len(step.order)
    if (key := (step, stage.inputs[0])) not in builder.shared_rows:
        red_row, red_column = divmod(step.pattern.index("R"), 2)
        arguments = {"size": size, "channels": channels, "max_code": stage.max_code}
        arguments |= {"red_row": red_row, "red_column": red_column, "red_channel": step.order.index("R")}
        inputs = [builder.planar_rows(stage.inputs)[0].select(step.rows.values)]
        builder.shared_rows[key] = row_by_row("demosaic", stage.width, inputs, size * channels, **arguments)
    views = channels_of(builder.shared_rows[key], channels, stage)
    builder.lowered |= {each: views[each.channel] for each in stages}


@lower.register
def _sample_bayer(step: steps.SampleBayer, stages: Stages, builder: PlanBuilder) -> None:
    """Each place of the cell is an operand that is zero in every other row, and the four are or-ed."""
    (stage,) = stages
    size, numbers = stage.dtype.itemsize, np.arange(stage.height)
    operands = []
    for place, view in enumerate(builder.views(stage.inputs)):
        rows = view.rows.select(np.where(numbers % 2 == place // 2, numbers, -1))
        operands.append(view._replace(rows=rows).columns(2, place % 2))
    places = [bit_field(0, 0, stage.bits), bit_field(size, 0, stage.bits)] * 2
    shape = stage.height, divide_up(stage.width, 2)
    builder.assign(stages, builder.gatherer.pack(operands, places, 2 * size, shape))
