"""Lowers `YuvToRgb`: to a kernel for common 8-bit samples where one fits, else to the one for any packing."""

import ctypes
from collections.abc import Sequence

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.engine import abi, calls
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages, channels_of, lower
from v4l2yuv.decode.engine.calls import Arguments, KernelCall, Rows, RowShape, row_by_row, table_of
from v4l2yuv.decode.engine.views import View
from v4l2yuv.decode.pipeline.matrices import RgbGains
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import InterpolateChroma, YuvToRgb
from v4l2yuv.formats.model import divide_up, round_up


def _gather_pattern(view: View, bits: int, is_alpha: bool) -> ctypes.Structure | None:
    """The view's struct gather_pattern, if each sample is one run of bits in two bytes, and eight repeat."""
    if 8 % len(view.cycle.samples):
        return None
    pitch, index, scale = view.cycle.pitch * 8 // len(view.cycle.samples), [], []
    for sample in map(view.cycle.sample, range(8)):
        low, high = sample[0], sample[-1]
        is_one_run = len(sample) == 1 or (len(sample), low.shift + low.bits, high.shift) == (2, 8, 0)
        if high.at + high.bits != bits or not is_one_run:
            return None
        index += [low.byte, high.byte]
        scale.append(1 << 8 - high.shift - high.bits)
    if not 0 < pitch <= abi.constant("GATHER_MAX_PITCH") > max(index):
        return None
    # A byte taken twice is its value times 257, which is just how alpha scales to 16 bits.
    mask = 0xFFFF if is_alpha else 0xFFFF << 16 - bits + low.at & 0xFFFF
    return abi.struct("gather_pattern", step=pitch, mask=mask, scale=tuple(scale), index=tuple(index))


def _from_any_packing(step: YuvToRgb, stage: Stage, builder: PlanBuilder) -> Rows:
    inputs, patterns = [], []
    for index, (source, view) in enumerate(zip(stage.inputs, builder.views(stage.inputs), strict=True)):
        if _gather_pattern(view, source.bits, index == 3) is None:
            view = builder.unpacked(view, source)
        inputs.append(view.rows)
        patterns.append(_gather_pattern(view, source.bits, index == 3))

    def encode(matrix: RgbGains) -> bytes:
        gains = abi.struct("rgb_gains", **matrix._asdict())
        return bytes(abi.struct("gather_table", gains=gains, patterns=tuple(patterns)))

    size, table = stage.dtype.itemsize, calls.RunTimeTable(encode, (step.matrix,))
    arguments = {"channels": step.channels, "size": size}
    return row_by_row("gather_to_rgb", stage.width, inputs, step.channels * size, table, **arguments)


def packed_yuyv(luma: View, chroma: Sequence[View]) -> tuple[Rows, bool] | None:
    """If the views are those of YUYV or its kin: the packed rows, and whether luma comes first."""
    offsets = sorted(view.offset - luma.offset for view in chroma)
    is_packed = all(view.byte_pitch == 4 and view.rows.origin == luma.rows.origin for view in chroma)
    if luma.byte_pitch == 2 and is_packed and offsets in ([1, 3], [-1, 1]):
        return luma.rows.moved(min(offsets[0], 0)), offsets[0] > 0
    return None


def _yuv42x_planes(
    luma: View, chroma: Sequence[View], stage: Stage, chroma_height: int, builder: PlanBuilder
) -> tuple[list[Rows], Arguments]:
    """8-bit 4:2:x in an arrangement that the kernels read, and the arguments that say which."""
    swapped = chroma[1].offset < chroma[0].offset
    if packed := packed_yuyv(luma, chroma):
        rows, luma_first = packed
        return [rows], {"arrangement": "PACKED_YUYV" if luma_first else "PACKED_UYVY", "swapped": swapped}
    gather, shape = builder.gatherer.interleave, (chroma_height, divide_up(stage.width, 2))
    planes = [gather([luma], 1, 8, (stage.height, stage.width))]
    if chroma[0].shares_rows(chroma[1]) and abs(chroma[0].byte_pitch) > 1:
        planes.append(gather(chroma[::-1] if swapped else chroma, 1, 8, shape))
        return planes, {"arrangement": "SEMI_PLANAR", "swapped": swapped}
    return planes + [gather([view], 1, 8, shape) for view in chroma], {"arrangement": "PLANAR"}


def _row_pairs(height: int, lead: int) -> Array:
    """The rows two by two. With a `lead` of 1 the first row is paired with itself, as an odd last one is."""
    return (np.arange(round_up(height + lead, 2)) - lead).clip(0, height - 1).reshape(-1, 2)


def _yuv42x_call(
    kernel: str, step: YuvToRgb, stage: Stage, inputs: list[Rows], arguments: Arguments, lead: int
) -> Rows:
    batches, rows = inputs[0].numbers.shape
    outputs = [RowShape(rows, stage.width * step.channels)]
    arguments = {"channels": step.channels, **arguments}
    call = KernelCall(kernel, stage.width, batches, inputs, outputs, arguments, table_of(step.matrix))
    return Rows(call, 0, np.arange(stage.height) + lead)


def _from_yuv42x(step: YuvToRgb, stage: Stage, builder: PlanBuilder) -> Rows | None:
    """For chroma that each pair of pixels shares. Two rows that share it too are done together."""
    luma, *chroma = builder.views(stage.inputs)
    even, odd = ([view.columns(2, parity) for view in chroma] for parity in (0, 1))
    if any((a.cycle, a.offset) != (b.cycle, b.offset) for a, b in zip(even, odd, strict=True)):
        return None
    planes, arguments = _yuv42x_planes(luma, even, stage, stage.height, builder)
    batches, lead = np.arange(stage.height)[:, None], 0
    for first in (0, 1) if len(planes) > 1 else ():
        upper, lower = (pairs := _row_pairs(stage.height, first)).T
        if all((view.rows.numbers[upper] == view.rows.numbers[lower]).all() for view in even):
            batches, lead = pairs, first
            break
    inputs = [planes[0].select(batches), *(rows.select(batches[:, 0]) for rows in planes[1:])]
    return _yuv42x_call("yuv42x_to_rgb", step, stage, inputs, arguments, lead)


def _from_yuv42x_linear(
    step: YuvToRgb, stage: Stage, chroma_step: InterpolateChroma, builder: PlanBuilder
) -> Rows | None:
    """An odd row and the even one below it lie between the same two chroma rows, and are done together."""
    near, far = chroma_step.rows.values.T
    batches, lead = np.arange(stage.height)[:, None], 0
    if (near != far).any():
        lead = int(near[0] == far[0])
        batches = _row_pairs(stage.height, lead)
        if (far[batches] != near[batches][:, ::-1]).any() or chroma_step.eighths.values.max() != 2:
            return None
    stored = [each.inputs[0] for each in stage.inputs[1:]]
    luma, *chroma = builder.views([stage.inputs[0], *stored])
    height = stored[0].height
    planes, arguments = _yuv42x_planes(luma, chroma, stage, height, builder)
    is_packed = len(planes) == 1
    # Only of a packed row is the luma split off too.
    first = planes[0]._replace(numbers=chroma[0].rows.numbers if is_packed else np.full(height, -1))
    outputs = [RowShape(1, round_up(stage.width, 2))] * 3
    inputs = [first, *planes[1:]]
    doubled = KernelCall("double_chroma", stage.width, height, inputs, outputs, {"channels": 3, **arguments})
    inputs = [doubled.rows(2).select(near[batches]) if is_packed else planes[0].select(batches)]
    inputs += [doubled.rows(output).select(near[batches]) for output in (0, 1)]
    return _yuv42x_call("yuv42x_linear_to_rgb", step, stage, inputs, arguments, lead)


def _from_yuv444(step: YuvToRgb, stage: Stage, builder: PlanBuilder) -> Rows | None:
    """For bytes that lie as one of the 4:4:4 formats has them."""
    views = builder.views(stage.inputs)
    count = views[1].byte_pitch
    pitches = [1 if count < 3 else count, *[count] * (len(views) - 1)]
    if not 0 < count <= 4 or [view.byte_pitch for view in views] != pitches or (len(views) > 3 and count < 4):
        return None
    # So many components have a plane each, and the rest are interleaved in the last plane.
    planar = {1: 2, 2: 1}.get(count, 0)
    start = min(view.offset for view in views[planar:])
    if not all(view.shares_rows(views[-1]) and view.offset - start < count for view in views[planar:]):
        return None
    inputs = [*(view.rows for view in views[:planar]), views[-1].rows._replace(offset=start)]
    position = (*range(planar), *(planar + view.offset - start for view in views[planar:]))
    arguments: Arguments = {"interleaved": count, "channels": step.channels, "position": position}
    arguments["alpha"] = len(views) > 3
    return row_by_row("yuv444_to_rgb", stage.width, inputs, step.channels, table_of(step.matrix), **arguments)


@lower.register
def _yuv_to_rgb(step: YuvToRgb, stages: Stages, builder: PlanBuilder) -> None:
    stage, rows = stages[0], None
    if len(stage.inputs) == 3 and stage.bits == stage.inputs[0].bits == 8:
        chroma = stage.inputs[1]
        if isinstance(chroma.step, InterpolateChroma):
            if (chroma.inputs[0].bits, chroma.step.factor, chroma.step.phase) == (8, 2, 0):
                rows = _from_yuv42x_linear(step, stage, chroma.step, builder)
        elif chroma.bits == 8:
            rows = _from_yuv42x(step, stage, builder)
    is_8_bit_colour = step.channels > 1 and all(each.bits == 8 for each in (stage, *stage.inputs))
    # With its wide permutes, AVX-512 gathers any packing faster than the kernel for 4:4:4 runs.
    if not rows and is_8_bit_colour and builder.level != "avx512":
        rows = _from_yuv444(step, stage, builder)
    channels = channels_of(rows or _from_any_packing(step, stage, builder), step.channels, stage)
    builder.lowered |= {each: channels[each.channel] for each in stages}
