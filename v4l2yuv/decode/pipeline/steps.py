"""The steps of the road. A node is one component's samples: a step, and the nodes that it is taken on.

Whole codes are right-aligned. reference/steps.py has the arithmetic of each step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array, DType
from v4l2yuv.decode.pipeline.matrices import RgbGains

BYTES, WORDS, FLOATS = np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32)


class Table:
    """An array that equals another with the same values, so that steps can be compared."""

    def __init__(self, values: Any, dtype: Any = np.int32) -> None:
        self.values: Array = np.asarray(values, dtype)
        self._key = self.values.shape, self.values.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class Step:
    pass


@dataclass(frozen=True)
class Stored(Step):
    """The source's component that `detail` names: every stored row, and the columns that are visible."""


@dataclass(frozen=True)
class Constant(Step):
    """`detail` everywhere."""


@dataclass(frozen=True)
class Rows(Step):
    numbers: Table


@dataclass(frozen=True)
class Columns(Step):
    """Column j is the input's (j * times + plus) // over."""

    times: int
    plus: int
    over: int = 1


@dataclass(frozen=True)
class Edges(Step):
    """The first and last column, repeated outwards."""

    before: int


@dataclass(frozen=True)
class Margins(Step):
    """The input at a place, with `detail` around it."""

    left: int
    top: int


@dataclass(frozen=True)
class Transposed(Step):
    """Only ever the last step."""


@dataclass(frozen=True)
class Sum(Step):
    """Of 1, 2 or 4 `rows` for each row, and as many columns `across`."""

    rows: Table
    across: int


@dataclass(frozen=True)
class Shift(Step):
    """To the node's own depth from the input's, rounded."""


@dataclass(frozen=True)
class Blend(Step):
    """The inputs' bytes weighed in 16-bit fixed point."""

    gains: tuple[int, ...]
    bias: int


@dataclass(frozen=True)
class Tint(Step):
    """Chroma from red, green and blue, or from their sums, in 15-bit fixed point."""

    gains: tuple[int, ...]
    bias: int


@dataclass(frozen=True)
class Mix(Step):
    """The inputs weighed in single precision."""

    gains: tuple[float, ...]
    bias: float
    low: float
    high: float


@dataclass(frozen=True)
class Filter(Step):
    """Each result weighs some neighbours from its `first` on: bytes as Blend does, and words as Mix does."""

    first: Table
    gains: Table


@dataclass(frozen=True)
class Down(Filter):
    pass


@dataclass(frozen=True)
class Across(Filter):
    pass


@dataclass(frozen=True)
class Smooth(Step):
    """Centre-sited chroma as a word for each pixel. A row lies so many `eighths` from the first of its two
    `rows` towards the second. Across, a sample serves `factor` pixels, of which `phase` are out of sight."""

    rows: Table
    eighths: Table
    factor: int
    phase: int


@dataclass(frozen=True)
class ToRgb(Step):
    """Channel `detail`, from luma, first and last chroma, and alpha, as far as they are needed and there."""

    gains: RgbGains
    channels: int


@dataclass(frozen=True)
class Demosaic(Step):
    """The colour that `detail` names, as the rounded mean of its nearest samples. `rows` has each row between
    its neighbours. The colours are made together, in that `order`; a fourth is opaque."""

    rows: Table
    pattern: str
    order: str


@dataclass(frozen=True)
class Mosaic(Step):
    """Each pixel of a 2x2 cell, by rows, from an input of its own."""


def type_for(bits: int) -> DType:
    return BYTES if bits <= 8 else WORDS if bits <= 16 else FLOATS


@dataclass(frozen=True, eq=False)
class Node:
    step: Step
    inputs: tuple[Node, ...]
    height: int
    width: int
    bits: int
    type: DType
    detail: Any = None

    def then(self, step: Step, **changes: Any) -> Node:
        """A step on this node alone. Its result is shaped like this one, but for `changes`."""
        if "bits" in changes:
            changes.setdefault("type", type_for(changes["bits"]))
        changes = {"inputs": (self,), "detail": None} | changes
        return replace(self, step=step, **changes)

    def rows(self, numbers: Array) -> Node:
        unchanged = len(numbers) == self.height and (numbers == np.arange(self.height)).all()
        return self if unchanged else self.then(Rows(Table(numbers)), height=len(numbers))

    def columns(self, width: int, times: int, plus: int, over: int = 1) -> Node:
        unchanged = width == self.width and times == over and not plus
        return self if unchanged else self.then(Columns(times, plus, over), width=width)

    def shifted(self, bits: int) -> Node:
        return self if bits == self.bits else self.then(Shift(), bits=bits)

    def within(self, size: tuple[int, int], left: int, top: int, fill: float) -> Node:
        if size == (self.width, self.height):
            return self
        return self.then(Margins(left, top), width=size[0], height=size[1], detail=fill)
