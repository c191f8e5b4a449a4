"""The steps of a conversion pipeline. Each class here is the one definition of an operation on samples.

reference/steps.py has each step's arithmetic in numpy, and the C kernels give the same bytes. Integer codes
are right-aligned. A step's plain fields are compiled into the plan; its `Parameter`s are not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.pipeline.filters import Filter
from v4l2yuv.decode.pipeline.matrices import FixedWeights, RgbGains

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

_Value_co = TypeVar("_Value_co", covariant=True)


class Table:
    """An array that is compared and hashed by its values, so that the steps which hold one can be."""

    def __init__(self, values: ArrayLike, dtype: DTypeLike = np.int32) -> None:
        self.values: Array = np.asarray(values, dtype)
        self._key = self.values.shape, self.values.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class Parameter(Generic[_Value_co]):
    """A value that a plan takes when it runs: gains, a matrix, a filter, a look-up table.

    Steps whose parameters have the same name and value share one, and can share a kernel call. A plan holds
    no values, so `Program.bind` can replace them by name. A kernel gets an int as an int64_t, a float as a
    double, a `Table` as its bytes, and a named tuple as the shared C struct of its name in snake case:
    `FixedWeights` as `struct fixed_weights`.
    """

    name: str
    value: _Value_co


@dataclass(frozen=True)
class Step:
    """An operation that makes one component's samples. A `Stage` applies it to its inputs."""


@dataclass(frozen=True)
class PerSampleStep(Step):
    """A step whose every result depends only on the inputs' samples at the same place.

    The engine needs no code for such a step. It calls the C kernel that `kernel` names with a row of each
    input, a `struct sample_arguments`, and as its table the step's one field, a `Parameter`, if it has one.
    """

    kernel: ClassVar[str]
    # Whether the kernel heeds `out_shift`, which saves a pass for targets such as P010.
    can_shift: ClassVar[bool] = False


@dataclass(frozen=True)
class LookUp(PerSampleStep):
    """Replaces each code by its entry in a table of 2**bits uint16 values."""

    kernel = "look_up"
    table: Parameter[Table]


class Weights(NamedTuple):
    """A gain for each of up to four inputs, a bias, and the limits of the result."""

    gains: tuple[float, ...]
    bias: float
    low: float
    high: float


@dataclass(frozen=True)
class WeightedSum(PerSampleStep):
    """Adds the inputs times their gains to a bias, in single precision.

    An integer result is truncated. One of int8 is made as one of uint8, and has 128 taken off.
    """

    kernel = "weighted_sum"
    can_shift = True
    weights: Parameter[Weights]


@dataclass(frozen=True)
class RgbToLuma(PerSampleStep):
    """Makes luma of 8-bit red, green and blue, with gains that have 16 bits of fraction."""

    kernel = "rgb_to_luma"
    weights: Parameter[FixedWeights]


@dataclass(frozen=True)
class RgbToChroma(PerSampleStep):
    """Makes Cb or Cr of 8-bit red, green and blue or their box sums, with gains of 15 bits of fraction."""

    kernel = "rgb_to_chroma"
    weights: Parameter[FixedWeights]


@dataclass(frozen=True)
class YuvToRgb(Step):
    """Makes pixels of 1, 3 or 4 `channels`, of which each stage is one.

    The inputs are luma, the chroma of the first and of the last channel, and alpha, as far as they are needed
    and exist.
    """

    matrix: Parameter[RgbGains]
    channels: int


@dataclass(frozen=True)
class Load(Step):
    """Reads a component of the source: every stored row, and the columns that are visible."""

    component: str


@dataclass(frozen=True)
class Constant(Step):
    """Has one code everywhere."""

    code: float


@dataclass(frozen=True)
class SelectRows(Step):
    """Takes the input's rows by number."""

    numbers: Table


@dataclass(frozen=True)
class SelectColumns(Step):
    """Takes as column j the input's column (j * stride + offset) // repeats."""

    stride: int
    offset: int
    repeats: int = 1


@dataclass(frozen=True)
class RepeatEdges(Step):
    """Widens the input with copies of its first column, so many `before` it, and of its last."""

    before: int


class Placement(NamedTuple):
    """Where a rectangle lies in the result of `AddMargins`, and where it starts in the input."""

    left: int
    top: int
    width: int
    height: int
    source_left: int = 0
    source_top: int = 0


@dataclass(frozen=True)
class AddMargins(Step):
    """Places the input on a `background`, which has a code for each stage's channel."""

    placement: Parameter[Placement]
    background: Parameter[tuple[float, ...]]


@dataclass(frozen=True)
class Transpose(Step):
    """Swaps rows and columns. It can only be a pipeline's last step."""


@dataclass(frozen=True)
class BoxSum(Step):
    """Adds up boxes of samples: for each result row its 1, 2 or 4 `rows`, and 1, 2 or 4 `columns` of them."""

    rows: Table
    columns: int


@dataclass(frozen=True)
class ShiftDepth(Step):
    """Shifts codes from the input's bit depth to the stage's, and rounds them if that is lower."""


@dataclass(frozen=True)
class Resample(Step):
    """One pass of scaling: bytes in the fixed point of `RgbToLuma`, and 16-bit samples as `WeightedSum`."""

    filter: Parameter[Filter]


@dataclass(frozen=True)
class VerticalFilter(Resample):
    """Scales down the columns. The plan has room for filters of up to `max_taps`."""

    max_taps: int


@dataclass(frozen=True)
class HorizontalFilter(Resample):
    """Scales along the rows."""


@dataclass(frozen=True)
class InterpolateChroma(Step):
    """Interpolates centre-sited chroma to a 16-bit sample for each pixel.

    Each result row lies so many `eighths` of the way from the first of its two `rows` to the second. Along a
    row, a sample serves `factor` pixels, and the first `phase` pixels are left of the visible area.
    """

    rows: Table
    eighths: Table
    factor: int
    phase: int


@dataclass(frozen=True)
class Demosaic(Step):
    """Interpolates Bayer samples bilinearly to the colours of `order`, of which each stage is one channel.

    `rows` lists each row between its two neighbours. A fourth channel is opaque.
    """

    rows: Table
    pattern: str
    order: str


@dataclass(frozen=True)
class SampleBayer(Step):
    """Takes each pixel of a 2x2 Bayer cell, in row order, from an input of its own."""
