"""`Stage`: a node of a conversion pipeline's graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from v4l2yuv.decode.arrays import Array, DType, dtype_for_bits
from v4l2yuv.decode.pipeline.steps import SelectColumns, SelectRows, ShiftDepth, Step, Table


@dataclass(frozen=True, eq=False)
class Stage:
    """One component's samples at some point of a pipeline: the result of a step on earlier stages.

    If the step makes several components at once, as `YuvToRgb` does, `channel` says which this one is.
    """

    step: Step
    inputs: tuple[Stage, ...]
    height: int
    width: int
    bits: int
    dtype: DType
    channel: int = 0

    @property
    def signature(self) -> tuple[object, ...]:
        """Its shape and type."""
        return self.height, self.width, self.bits, self.dtype

    @property
    def max_code(self) -> int:
        return (1 << self.bits) - 1

    def then(
        self,
        step: Step,
        *,
        inputs: Sequence[Stage] = (),
        height: int = 0,
        width: int = 0,
        bits: int = 0,
        dtype: DType | None = None,
        channel: int = 0,
    ) -> Stage:
        """The result of `step` on this stage, or on `inputs`. What is not given is as in this stage."""
        if dtype is None:
            dtype = dtype_for_bits(bits) if bits else self.dtype
        shape = height or self.height, width or self.width
        return Stage(step, tuple(inputs) or (self,), *shape, bits or self.bits, dtype, channel)

    def rows(self, numbers: Array) -> Stage:
        """These rows of it."""
        unchanged = len(numbers) == self.height and (numbers == np.arange(self.height)).all()
        return self if unchanged else self.then(SelectRows(Table(numbers)), height=len(numbers))

    def columns(self, width: int, stride: int, offset: int, repeats: int = 1) -> Stage:
        """So many of its columns, chosen as `SelectColumns` says."""
        unchanged = width == self.width and stride == repeats and not offset
        return self if unchanged else self.then(SelectColumns(stride, offset, repeats), width=width)

    def at_depth(self, bits: int) -> Stage:
        """Its codes, shifted to that bit depth."""
        return self if bits == self.bits else self.then(ShiftDepth(), bits=bits)
