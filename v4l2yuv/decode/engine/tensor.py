"""The fused kernel that ends a conversion to a tensor: colour matrix, mean and std, and margins in one pass.

It is tried before the ordinary lowering, and gives the same bytes.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import U8, DType
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.builder import PlanBuilder, Stages
from v4l2yuv.decode.engine.calls import KernelCall, Rows, RowShape, RunTimeTable, type_name
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.formats.model import divide_up

_CHANNELS = range(3)


def _encode(dtype: DType, whole: steps.Placement, roles: Sequence[object], *values: Any) -> bytes:
    """The struct tensor_table. A value's role is the name of a field, or the channel that it weighs."""
    given = dict(zip(roles, values, strict=True))
    weights = [given[channel] for channel in _CHANNELS if channel in given]
    table = abi.struct(
        "tensor_table",
        placement=given.get("placement", whole),
        matrix=given.get("matrix", ()),
        gains=tuple(each.gains[0] for each in weights),
        biases=tuple(each.bias for each in weights),
        background=tuple(np.array(given.get("background", ()), dtype).tobytes()),
    )
    return bytes(table)


def _inputs(stages: Stages) -> list[Stage]:
    return [stage.inputs[0] for stage in stages]


def _is_8_bit(stages: Stages) -> bool:
    return all(stage.bits == 8 and stage.dtype == U8 for stage in stages)


def fuse_tensor(channels: Stages, is_interleaved: bool, builder: PlanBuilder) -> None:
    """Lower the last steps that lead to a tensor's three channels, if they start from 8-bit samples."""
    parameters: dict[object, steps.Parameter[object]] = {}
    stages, flips = channels, []
    if isinstance(margins := stages[0].step, steps.AddMargins):
        parameters |= {"placement": margins.placement, "background": margins.background}
        stages = _inputs(stages)
    while stages[0].dtype != U8 and isinstance(stages[0].step, steps.SelectRows | steps.SelectColumns):
        flips.append(stages[0])
        stages = _inputs(stages)
    if stages[0].dtype != U8:
        for channel, stage in enumerate(stages):
            if not isinstance(stage.step, steps.WeightedSum):
                return
            parameters[channel] = stage.step.weights
        stages = _inputs(stages)
    if not _is_8_bit(stages):
        return
    if isinstance(colour := stages[0].step, steps.YuvToRgb) and _is_8_bit(stages[0].inputs):
        parameters["matrix"] = colour.matrix
        stages = stages[0].inputs
    # A flip of the channels is the same flip of their inputs.
    for flip in reversed(flips):
        stages = [stage.then(flip.step) for stage in stages]

    like, outputs = channels[0], 1 if is_interleaved else 3
    rows = abi.constant("TENSOR_ROWS")
    shapes = [RowShape(rows, like.width * like.dtype.itemsize * 3 // outputs)] * outputs
    call = KernelCall("tensor", like.width, divide_up(like.height, rows), builder.planar_rows(stages), shapes)
    call.rows_at_once = rows
    call.arguments = {"is_yuv": "matrix" in parameters, "type": type_name(like.dtype)}
    encode = functools.partial(
        _encode, like.dtype, steps.Placement(0, 0, like.width, like.height), [*parameters]
    )
    call.table = RunTimeTable(encode, tuple(parameters.values())) if parameters else encode()
    for output, bundle in enumerate([channels] if is_interleaved else [[each] for each in channels]):
        builder.assign(bundle, Rows(call, output, np.arange(like.height)))
