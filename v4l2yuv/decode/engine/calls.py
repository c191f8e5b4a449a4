"""`KernelCall`: one entry of a plan, and the rows that pass between calls. See kernels/plan.h."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array, DType
from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.pipeline.steps import Parameter, Table

# A kernel's argument: a number, the name of a shared constant, or an array of numbers.
Argument = int | str | tuple[int, ...]
Arguments = dict[str, Argument]


class Region(NamedTuple):
    """Rows of one of the source's or the target's memories: struct region."""

    memory: int = -1
    offset: int = 0
    stride: int = 0
    first_row: int = 0
    rows: int = 0
    bytes: int = 0


class RowShape(NamedTuple):
    """What each batch of a call gives to one output: so many rows of so many bytes."""

    rows: int
    bytes: int


class Rows(NamedTuple):
    """Some rows of a call's output, by their `numbers`, from byte `offset` on.

    As another call's input, `numbers` is its row map: the same count of rows for each batch.
    """

    call: KernelCall
    output: int
    numbers: Array
    offset: int = 0

    @property
    def origin(self) -> tuple[KernelCall, int]:
        """The output that they are rows of."""
        return self.call, self.output

    @property
    def suffix(self) -> str:
        """How a printed plan tells the outputs of one call apart."""
        return f".{self.output}" if len(self.call.outputs) > 1 else ""

    def select(self, indices: Array) -> Rows:
        """Some of these rows. An index that is out of range gives a row of zeros."""
        numbers = self.numbers.take(indices, mode="clip")
        numbers[(indices < 0) | (indices >= len(self.numbers))] = -1
        return Rows(self.call, self.output, numbers, self.offset)

    def moved(self, by: int) -> Rows:
        """The same rows, from so many bytes further on."""
        return Rows(self.call, self.output, self.numbers, self.offset + by) if by else self


class RunTimeTable(NamedTuple):
    """A kernel's table, its block of constants, that `encode` makes of some parameters' values."""

    encode: Callable[..., bytes]
    parameters: tuple[Parameter[object], ...]


KernelTable = bytes | RunTimeTable


def type_name(dtype: DType) -> str:
    """The member of enum sample_type."""
    return f"{dtype.kind.upper()}{8 * dtype.itemsize}"


def encoded(value: Any) -> bytes:
    """A parameter's value, in the form that `Parameter` describes."""
    if isinstance(value, Table):
        return value.values.tobytes()
    if isinstance(value, int | float):
        return np.array(value, np.int64 if isinstance(value, int) else np.float64).tobytes()
    struct_name = re.sub("(?<=.)([A-Z])", r"_\1", type(value).__name__).lower()
    return bytes(abi.struct(struct_name, **value._asdict()))


def table_of(parameter: Parameter[object]) -> RunTimeTable:
    """The table that is one parameter's value."""
    return RunTimeTable(encoded, (parameter,))


@dataclass(eq=False)
class KernelCall:
    """One use of a C kernel in a plan. It makes `batches` batches of rows, each with `count` elements."""

    kernel: str
    count: int
    batches: int
    inputs: Sequence[Rows] = ()
    outputs: Sequence[RowShape] = ()
    arguments: Mapping[str, Argument] = field(default_factory=dict)
    table: KernelTable = b""
    window: KernelTable = b""
    # The plane that the kernel itself loads from or stores to, and the fields of its struct tiling.
    region: Region = Region()  # noqa: RUF009
    tiling: Mapping[str, Argument] = field(default_factory=dict)
    # Where outputs are stored in the target, by number, and the batches that the target needs.
    targets: dict[int, Region] = field(default_factory=dict)
    stored_batches: range = range(0)
    # How many of those the picture fills, if it is fewer: the rest only complete the last tiles.
    filled_batches: float = 0
    # If the kernel pulls rows itself, how many it holds at once. They are consecutive in its row map.
    rows_at_once: int = 0

    def rows(self, output: int = 0) -> Rows:
        """All rows of an output."""
        return Rows(self, output, np.arange(self.batches * self.outputs[output].rows))


def row_by_row(
    kernel: str, count: int, inputs: Sequence[Rows], size: int, table: KernelTable = b"", /, **named: Argument
) -> Rows:
    """The rows of a new call that makes a row of `count` elements of `size` bytes for each input row."""
    outputs = [RowShape(1, count * size)]
    return KernelCall(kernel, count, len(inputs[0].numbers), inputs, outputs, named, table).rows()


def with_dependencies(calls: Iterable[KernelCall]) -> list[KernelCall]:
    """The calls and all that they read from, each after its inputs."""
    found: dict[KernelCall, None] = {}

    def visit(call: KernelCall) -> None:
        if call not in found:
            for rows in call.inputs:
                visit(rows.call)
            found[call] = None

    for call in calls:
        visit(call)
    return list(found)
