"""A list of the C's steps, and the bytes of its plan. The structs mirror kernels/plan.h."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array

Kind = IntEnum(
    "Kind",
    "FETCH DETILE COPY PLACE WEAVE ZIP UNZIP PACK_PAIRS UNPACK_PAIRS RETILE TURN POOL BLEND TINT MIX ACROSS "
    "NUDGE WIDEN DEMOSAIC "
    "PAIRS_TO_RGB RGB_TO_PAIRS SPLIT_PAIRS DOUBLED_TO_RGB PIXELS_TO_RGB FULL_TO_RGB RGB_TO_FULL",
    start=0,
)
_INPUTS, _OUTPUTS, _MOST_SLOTS, _MIX_ROWS, _LONGEST_WEAVE = 12, 4, 256, 16, 128
_STEP = struct.Struct(f"{8 + 8 + 6 + 5 + 2 + 5 * _INPUTS + 8 * _OUTPUTS}q")
# A step with several readers keeps up to this much for the slower ones. Past that, it works twice.
_SHARED_BYTES = 96 << 10


class TooLargeError(Exception):
    """For the C. Only some rare jobs on packings of 25 samples are."""


class Place(NamedTuple):
    memory: int = -1
    offset: int = 0
    stride: int = 0
    first: int = 0
    rows: int = 0
    bytes: int = 0


class Product(NamedTuple):
    step: Step
    number: int = 0

    @property
    def height(self) -> int:
        return self.step.batches * self.step.outputs[self.number][0]


class Run(NamedTuple):
    """Some rows of an output, from a byte on. As an input, `rows` has a row of taps for each batch."""

    output: Product
    rows: Array
    offset: int = 0

    def taking(self, numbers: Array) -> Run:
        """Its rows by number. One that it lacks is a row of zeros."""
        inside = (numbers >= 0) & (numbers < len(self.rows))
        return self._replace(rows=np.where(inside, self.rows.take(numbers, mode="clip"), -1))


@dataclass(eq=False)
class Step:
    """`outputs` are each so many rows of so many bytes."""

    kind: Kind
    count: int
    batches: int
    inputs: Sequence[Run] = ()
    outputs: Sequence[tuple[int, int]] = ()
    numbers: Sequence[int] = ()
    table: bytes = b""
    plane: Place = Place()  # noqa: RUF009
    tiling: Sequence[int] = (0, 0, 0, 0, 0)
    places: dict[int, Place] = field(default_factory=dict)
    stores: range = range(0)

    def run(self, number: int = 0) -> Run:
        output = Product(self, number)
        return Run(output, np.arange(output.height))


def rowwise(
    kind: Kind, count: int, inputs: Sequence[Run], size: int, numbers: Sequence[int] = (), table: bytes = b""
) -> Run:
    """A step that makes a row of `count` elements of `size` bytes at a time."""
    return Step(kind, count, len(inputs[0].rows), inputs, [(1, count * size)], numbers, table).run()


def in_order(last: Sequence[Step]) -> list[Step]:
    """With all that they need, each after its inputs."""
    found: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in found:
            for run in step.inputs:
                visit(run.output.step)
            found[step] = None

    for step in last:
        visit(step)
    return list(found)


def _held(reader: Step, step: Step) -> int:
    """How many of a step's batches a reader holds at once."""
    at_once = (
        _MIX_ROWS if reader.kind == Kind.MIX else reader.numbers[3] if reader.kind == Kind.TURN else None
    )
    tables = [
        (run.rows // step.outputs[run.output.number][0]).reshape(reader.batches, -1)
        for run in reader.inputs
        if run.output.step is step
    ]
    if len(tables) == 1 and tables[0].shape[1] == 1:
        return 1
    taps = sum(min(table.shape[1], at_once or table.shape[1]) for table in tables)
    return min(taps, 1 + int(np.count_nonzero(np.diff(np.sort(np.hstack(tables))), axis=1).max()))


def _slots(steps: Sequence[Step]) -> dict[Step, int]:
    readers: dict[Step, dict[Step, None]] = {step: {} for step in steps}
    for step in steps:
        for run in step.inputs:
            readers[run.output.step][step] = None
    # The largest share of the picture that one batch of a step, or of any after it, covers.
    reach: dict[Step, float] = {}
    slots = {}
    for step in reversed(steps):
        reach[step] = max([1 / step.batches, *(reach[reader] for reader in readers[step])])
        count = sum(_held(reader, step) for reader in readers[step])
        if len(readers[step]) + bool(step.stores) > 1:
            room = _SHARED_BYTES // sum(rows * size for rows, size in step.outputs)
            count = max(count, min(math.ceil(reach[step] * step.batches) + 1, room))
        slots[step] = min(max(count, 1), _MOST_SLOTS)
    return slots


def encoded(last: Sequence[Step]) -> bytes:
    steps = in_order(last)
    slots, numbers = _slots(steps), {step: number for number, step in enumerate(steps)}
    tables: dict[bytes, int] = {}
    parts, end = [struct.pack("2q", len(steps), _STEP.size)], 16 + len(steps) * _STEP.size

    def placed(table: bytes) -> int:
        nonlocal end
        if (table := table + bytes(-len(table) % 8)) not in tables:
            tables[table], end = end, end + len(table)
        return tables[table]

    for step in steps:
        if len(step.inputs) > _INPUTS or (step.kind == Kind.WEAVE and step.numbers[0] > _LONGEST_WEAVE):
            raise TooLargeError
        fields = [step.kind, step.count, step.batches, slots[step], step.stores.start, step.stores.stop]
        fields += [placed(step.table), len(step.table), *step.numbers, *[0] * (8 - len(step.numbers))]
        fields += [*step.plane, *step.tiling, len(step.inputs), len(step.outputs)]
        for (source, number), rows, offset in step.inputs:
            fields += [
                numbers[source],
                number,
                offset,
                rows.size // step.batches,
                placed(rows.astype("<i4").tobytes()),
            ]
        fields += [0] * 5 * (_INPUTS - len(step.inputs))
        for number, output in enumerate(step.outputs):
            fields += [*output, *step.places.get(number, Place())]
        parts.append(_STEP.pack(*fields, *[0] * 8 * (_OUTPUTS - len(step.outputs))))
    return b"".join([*parts, *tables])
