"""Fused kernels that make 8-bit Y, Cb and Cr in one pass, just as the target stores them.

They are tried before the ordinary lowering, on the stages that they can replace, and give the same bytes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages
from v4l2yuv.decode.engine.calls import Arguments, KernelCall, Rows, RowShape, RunTimeTable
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
    stages: Stages, call: KernelCall, batches: Array, positions: Sequence[_Position], builder: PlanBuilder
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
        builder.lowered[stage] = view_of(rows, (bit_field(0, 0, 8),), pitch, is_clean=True)


def _planar_outputs(
    planes: int, luma: RowShape, chroma_width: int, swapped: bool
) -> tuple[list[RowShape], list[_Position]]:
    """The outputs of a call that makes two or three planes, and the positions of Y, Cb and Cr in them."""
    if planes == 3:
        chroma = [_Position(1 + swapped, 0, 1), _Position(2 - swapped, 0, 1)]
        return [luma, RowShape(1, chroma_width), RowShape(1, chroma_width)], [_Position(0, 0, 1), *chroma]
    chroma = [_Position(1, swapped, 2), _Position(1, not swapped, 2)]
    return [luma, RowShape(1, 2 * chroma_width)], [_Position(0, 0, 1), *chroma]


def _interleaved_rgb(yuv: Stages, builder: PlanBuilder) -> tuple[Rows, int, RunTimeTable]:
    """The RGB that the stages are made of: its rows, its count of channels, and the matrix in their order."""
    views = builder.views(yuv[0].inputs)
    order = sorted(range(3), key=lambda index: views[index].offset)
    rows, channels = views[order[0]].rows, views[0].byte_pitch
    starts = [views[index].offset - rows.offset for index in order]
    are_adjacent = starts == [0, 1, 2] and all(view.shares_rows(views[0]) for view in views)
    if channels not in (3, 4) or not are_adjacent:
        rows, channels, order = builder.interleave(views, yuv[0].inputs[0]), 3, [0, 1, 2]

    def encode(*matrix: FixedWeights) -> bytes:
        luma, cb, cr = (tuple(row.gains[index] for index in order) for row in matrix)
        return bytes(abi.struct("yuv_gains", luma_gain=luma, luma_bias=matrix[0].bias, chroma_gain=(cb, cr)))

    weights = tuple(s.step.weights for s in yuv if isinstance(s.step, steps.RgbToLuma | steps.RgbToChroma))
    return rows, channels, RunTimeTable(encode, weights)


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
    rgb, channels, table = _interleaved_rgb(yuv, builder)
    arguments: Arguments = {"channels": channels, "arrangement": arrangement, "swapped": swapped}
    call = KernelCall("rgb_to_yuv42x", width, len(batches), [rgb.select(batches)], outputs, arguments, table)
    _replace(yuv, call, batches, positions, builder)


def _rgb_to_yuv444(yuv: Stages, last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    names = [name for plane in planes for name in plane.names]
    fourth = next((name for name in names if name not in YUV), "Y")
    rgb, channels, table = _interleaved_rgb(yuv, builder)
    arguments: Arguments = {"encodes": True, "interleaved": len(planes[-1].names), "channels": channels}
    arguments["position"] = tuple(names.index(name) for name in (*YUV, fourth))
    outputs = [RowShape(1, yuv[0].width * len(plane.names)) for plane in planes]
    call = KernelCall("rgb_to_yuv444", yuv[0].width, yuv[0].height, [rgb], outputs, arguments, table)
    made = dict(zip(YUV, yuv, strict=True))
    # The kernel makes a fourth component opaque.
    if isinstance((opaque := _before(last[fourth], _MOVES)).step, steps.Constant):
        made[fourth] = opaque
    places = {name: (n, at, len(p.names)) for n, p in enumerate(planes) for at, name in enumerate(p.names)}
    positions = [_Position(*places[name]) for name in made]
    _replace(list(made.values()), call, np.arange(yuv[0].height)[:, None], positions, builder)


def _fuse_from_rgb(last: Mapping[str, Stage], planes: _Planes, builder: PlanBuilder) -> None:
    yuv = [_before(last[name], _MOVES) for name in YUV]
    if not isinstance(yuv[0].step, steps.RgbToLuma) or any(stage.bits != 8 for stage in yuv):
        return
    sums = yuv[1].inputs[0]
    has_a_byte_each = all(len(set(plane.names)) == len(plane.names) == plane.group_size for plane in planes)
    if yuv[1].inputs == yuv[0].inputs and has_a_byte_each:
        _rgb_to_yuv444(yuv, last, planes, builder)
    elif (
        isinstance(sums.step, steps.BoxSum) and sums.step.columns == 2 and sums.step.rows.values.shape[1] <= 2
    ):
        edges = sums.inputs[0].step
        if not (isinstance(edges, steps.RepeatEdges) and edges.before):
            _rgb_to_yuv42x(yuv, sums.step.rows.values, planes, builder)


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
        _fuse_from_yuyv(last, planes, builder)
