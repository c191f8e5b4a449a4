"""Fused kernels that make Y, Cb and Cr in one pass, just as the target stores them.

They are tried before the ordinary lowering, on the stages that they can replace, and give the same bytes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import U16, YUV, Array
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages
from v4l2yuv.decode.engine.calls import (
    Arguments,
    KernelCall,
    Rows,
    RowShape,
    RunTimeTable,
    encoded,
    row_by_row,
)
from v4l2yuv.decode.engine.planes import PackedPlane
from v4l2yuv.decode.engine.views import view_of
from v4l2yuv.decode.engine.yuv_to_rgb import packed_yuyv
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.matrices import FixedWeights
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.formats.model import bit_field

_Planes = Sequence[PackedPlane]
_SELECTIONS = (steps.SelectRows, steps.SelectColumns)
_MOVES = (*_SELECTIONS, steps.AddMargins, steps.Transpose)


class _Position(NamedTuple):
    """Where a component's bytes lie in the outputs of a call."""

    output: int
    offset: int
    pitch: int


def _before(stage: Stage, skipped: tuple[type[steps.Step], ...]) -> Stage:
    """The stage itself, or the last one before it whose step is of none of these kinds."""
    return _before(stage.inputs[0], skipped) if isinstance(stage.step, skipped) else stage


def _replace(
    stages: Stages,
    call: KernelCall,
    batches: Array,
    positions: Sequence[_Position],
    builder: PlanBuilder,
    shift: int = 0,
) -> None:
    """Have the call stand for the stages, luma first. Each batch makes these luma rows, and one of chroma."""
    used, luma_rows = np.unique(batches, return_index=True)
    if len(used) < stages[0].height:
        return
    # A row that stands in for a missing neighbour is made twice. The one that is in order is used.
    luma_rows[0] += len(used) > 1 and batches.shape[1] > 1 and batches[0, 1] == 0
    for stage, (output, offset, pitch) in zip(stages, positions, strict=True):
        numbers = luma_rows if stage is stages[0] else np.arange(len(batches))
        rows = Rows(call, output, numbers, offset)
        builder.lowered[stage] = view_of(rows, (bit_field(0, shift, stage.bits),), pitch, is_clean=True)


def _planar_outputs(
    planes: int, luma: RowShape, chroma_width: int, swapped: bool, size: int = 1
) -> tuple[list[RowShape], list[_Position]]:
    """The outputs of a call that makes two or three planes, and the positions of Y, Cb and Cr in them."""
    if planes == 3:
        chroma = [_Position(1 + swapped, 0, size), _Position(2 - swapped, 0, size)]
    else:
        chroma = [_Position(1, swapped * size, 2 * size), _Position(1, (not swapped) * size, 2 * size)]
    shapes = [RowShape(1, chroma_width * chroma[0].pitch)] * (planes - 1)
    return [luma, *shapes], [_Position(0, 0, size), *chroma]


def _interleaved_rgb(yuv: Stages, builder: PlanBuilder) -> tuple[Rows, int, bool]:
    """The RGB that the stages are made of: its rows, its count of channels, and whether blue comes first."""
    red, green, blue = views = builder.views(yuv[0].inputs)
    are_adjacent = green.offset - red.offset == blue.offset - green.offset in (1, -1)
    if are_adjacent and all(view.shares_rows(red) and view.byte_pitch in (3, 4) for view in views):
        return green.rows.moved(-1), red.byte_pitch, blue.offset < red.offset
    return builder.interleave(views, yuv[0].inputs[0]), 3, False


def _fixed_point_matrix(yuv: Stages, is_bgr: bool) -> RunTimeTable:
    """The struct yuv_gains of the stages."""

    def encode(luma: FixedWeights, *chroma: FixedWeights) -> bytes:
        order = slice(None, None, -1 if is_bgr else 1)
        gains = abi.struct(
            "yuv_gains",
            luma_gain=luma.gains[order],
            luma_bias=luma.bias,
            chroma_gain=tuple(row.gains[order] for row in chroma),
            chroma_bias=tuple(row.bias for row in chroma),
            chroma_max=tuple(stage.max_code for stage in yuv[1:]),
        )
        return bytes(gains)

    weights = tuple(s.step.weights for s in yuv if isinstance(s.step, steps.RgbToLuma | steps.RgbToChroma))
    return RunTimeTable(encode, weights)


def _encode_weights(*rows: steps.Weights) -> bytes:
    return b"".join(map(encoded, rows))


def _rgb_to_deep_yuv(yuv: Stages, batches: Array, planes: _Planes, builder: PlanBuilder) -> None:
    names = [name for plane in planes for name in plane.names]
    width, chroma_width, shift = yuv[0].width, yuv[1].width, builder.target_shift(yuv[0])
    # Between the luma of a packed 4:2:2 row, chroma takes turns as it does in a plane of its own.
    pairs_chroma = len(planes) == 2 or (len(planes) == 1 and chroma_width < width)
    swapped = pairs_chroma and names.index("Cr") < names.index("Cb")
    luma_shape = RowShape(batches.shape[1], 2 * width)
    outputs, positions = _planar_outputs(3 - pairs_chroma, luma_shape, chroma_width, swapped, 2)
    rgb, channels, is_bgr = _interleaved_rgb(yuv, builder)
    arguments: Arguments = {
        "channels": channels,
        "is_bgr": is_bgr,
        "factor": width // chroma_width,
        "shift": shift,
    }
    stored = yuv[0], yuv[1 + swapped], yuv[2 - swapped]
    table = RunTimeTable(
        _encode_weights, tuple(s.step.weights for s in stored if isinstance(s.step, steps.WeightedSum))
    )
    call = KernelCall(
        "rgb_to_deep_yuv", width, len(batches), [rgb.select(batches)], outputs, arguments, table
    )
    _replace(yuv, call, batches, positions, builder, shift)


def _rgb_to_yuv42x(yuv: Stages, batches: Array, planes: _Planes, builder: PlanBuilder) -> None:
    names = [name for plane in planes for name in plane.names]
    width, chroma_width = yuv[0].width, yuv[1].width
    swapped = len(planes) < 3 and names.index("Cr") < names.index("Cb")
    arrangement = "PLANAR" if len(planes) == 3 else "SEMI_PLANAR"
    luma_shape = RowShape(batches.shape[1], width)
    outputs, positions = _planar_outputs(len(planes), luma_shape, chroma_width, swapped)
    if len(planes) == 1 and batches.shape[1] == 1:
        arrangement, luma = ("PACKED_YUYV", 0) if names[0] == "Y" else ("PACKED_UYVY", 1)
        outputs = [RowShape(1, 4 * chroma_width)]
        positions = [_Position(0, luma, 2), *(_Position(0, 1 - luma + 2 * (i ^ swapped), 4) for i in (0, 1))]
    rgb, channels, is_bgr = _interleaved_rgb(yuv, builder)
    table = _fixed_point_matrix(yuv, is_bgr)
    arguments: Arguments = {"channels": channels, "arrangement": arrangement, "swapped": swapped}
    call = KernelCall("rgb_to_yuv42x", width, len(batches), [rgb.select(batches)], outputs, arguments, table)
    _replace(yuv, call, batches, positions, builder)


def _rgb_to_yuv41x(yuv: Stages, batches: Array, builder: PlanBuilder) -> None:
    outputs, positions = _planar_outputs(2, RowShape(batches.shape[1], yuv[0].width), yuv[1].width, False)
    rgb, channels, is_bgr = _interleaved_rgb(yuv, builder)
    inputs, table = [rgb.select(batches)], _fixed_point_matrix(yuv, is_bgr)
    call = KernelCall(
        "rgb_to_yuv41x", yuv[0].width, len(batches), inputs, outputs, {"channels": channels}, table
    )
    _replace(yuv, call, batches, positions, builder)


def _rgb_to_yuv444(yuv: Stages, last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    """It makes the target's planes if those have a byte for each sample, and else one for each component."""
    has_a_byte_each = all(len(set(plane.names)) == len(plane.names) == plane.group_size for plane in planes)
    groups = [plane.names for plane in planes] if has_a_byte_each else [(name,) for name in YUV]
    names = [name for group in groups for name in group]
    fourth = next((name for name in names if name not in YUV), "Y")
    rgb, channels, is_bgr = _interleaved_rgb(yuv, builder)
    arguments: Arguments = {"encodes": True, "interleaved": len(groups[-1]), "channels": channels}
    arguments["position"] = tuple(names.index(name) for name in (*YUV, fourth))
    outputs = [RowShape(1, yuv[0].width * len(group)) for group in groups]
    table = _fixed_point_matrix(yuv, is_bgr)
    call = KernelCall("rgb_to_yuv444", yuv[0].width, yuv[0].height, [rgb], outputs, arguments, table)
    made = dict(zip(YUV, yuv, strict=True))
    # The kernel makes a fourth component opaque.
    if isinstance((opaque := _before(last[fourth], _MOVES)).step, steps.Constant):
        made[fourth] = opaque
    places = {name: (n, at, len(group)) for n, group in enumerate(groups) for at, name in enumerate(group)}
    positions = [_Position(*places[name]) for name in made]
    _replace(list(made.values()), call, np.arange(yuv[0].height)[:, None], positions, builder)


def _fuse_from_rgb(last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    luma, cb, _ = yuv = [_before(last[name], _MOVES) for name in YUV]
    if len(luma.inputs) != 3 or len(cb.inputs) != 3 or any(each.bits != 8 for each in luma.inputs):
        return
    is_fixed_point = isinstance(luma.step, steps.RgbToLuma)
    is_deep = isinstance(luma.step, steps.WeightedSum) and luma.dtype == U16
    box, summed = cb.inputs[0].step, cb.inputs[0].inputs
    if cb.inputs == luma.inputs and is_fixed_point:
        _rgb_to_yuv444(yuv, last, planes, builder)
    elif cb.inputs == luma.inputs and is_deep:
        _rgb_to_deep_yuv(yuv, np.arange(luma.height)[:, None], planes, builder)
    elif isinstance(box, steps.BoxSum) and box.columns == 4 and box.rows.values.shape[1] != 2:
        if is_fixed_point and summed[0] is luma.inputs[0]:
            _rgb_to_yuv41x(yuv, box.rows.values, builder)
    elif isinstance(box, steps.BoxSum) and box.columns == 2 and box.rows.values.shape[1] <= 2:
        edges = summed[0].step
        if is_deep and summed[0] is luma.inputs[0]:
            _rgb_to_deep_yuv(yuv, box.rows.values, planes, builder)
        elif (
            is_fixed_point and luma.bits == 8 and not (isinstance(edges, steps.RepeatEdges) and edges.before)
        ):
            _rgb_to_yuv42x(yuv, box.rows.values, planes, builder)


def _fuse_from_yuv444(last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    """Two planes of 4:4:4 chroma to the one of NV12 or its kin."""
    means = [last[name] for name in planes[-1].names]
    if (
        len(planes) != 2
        or len(means) != 2
        or not all(isinstance(s.step, steps.ShiftDepth) and s.bits == 8 for s in means)
    ):
        return
    sums = [mean.inputs[0] for mean in means]
    if not isinstance(box := sums[0].step, steps.BoxSum) or (box.columns, box.rows.values.shape[1]) != (2, 2):
        return
    if any(each.bits != 10 for each in sums):
        return
    views = builder.views([each.inputs[0] for each in sums])
    if all(view.byte_pitch == 1 for view in views):
        inputs = [view.rows.select(box.rows.values) for view in views]
        builder.assign(means, row_by_row("halve_chroma", means[0].width, inputs, 2))


def _fuse_from_yuyv(last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    """YUYV or its kin to planes of 4:2:2, or of 4:2:0 with the mean of each two chroma rows."""
    yuv = stored = [last[name] for name in YUV]
    if len(planes) == 1 or yuv[1].width != (yuv[0].width + 1) // 2 or yuv[0].bits != yuv[1].bits:
        return
    chroma_rows = np.arange(yuv[1].height)[:, None]
    box = yuv[1].inputs[0].step if isinstance(yuv[1].step, steps.ShiftDepth) else None
    if isinstance(box, steps.BoxSum) and box.columns == 1:
        stored, chroma_rows = [yuv[0], *(mean.inputs[0].inputs[0] for mean in yuv[1:])], box.rows.values
    if not all(s.bits == 8 and isinstance(_before(s, _SELECTIONS).step, steps.Load) for s in stored):
        return
    luma, cb, cr = builder.views(stored)
    numbers = cb.rows.numbers[chroma_rows]
    batches = numbers - luma.rows.numbers[0]
    if not (packed := packed_yuyv(luma, [cb, cr])) or batches.shape[1] > 2:
        return
    if batches.min() < 0 or (luma.rows.numbers.take(batches, mode="clip") != numbers).any():
        return
    rows, luma_first = packed
    pairs = yuv[1].width
    luma_shape = RowShape(batches.shape[1], 2 * pairs)
    outputs, positions = _planar_outputs(len(planes), luma_shape, pairs, cr.offset < cb.offset)
    inputs = [rows._replace(numbers=numbers)]
    call = KernelCall("unpack_yuyv", pairs, len(batches), inputs, outputs, {"luma_first": luma_first})
    _replace(yuv, call, batches, positions, builder)


def fuse(last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    """Lower what a fused kernel can do of the stages that lead to `last`, for a target with these planes."""
    if "Cb" in last and len(planes) <= 3:
        _fuse_from_rgb(last, planes, builder)
        _fuse_from_yuv444(last, planes, builder)
        _fuse_from_yuyv(last, planes, builder)
