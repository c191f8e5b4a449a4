"""`Plan`: the kernel calls of a conversion, encoded for C. `Program`: a plan with its parameters' values."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Memories
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.engine.calls import KernelCall, KernelTable, Region, Rows, RunTimeTable, with_dependencies
from v4l2yuv.decode.pipeline.steps import Parameter
from v4l2yuv.formats.model import divide_up

# A call with several readers keeps up to this much for the slower ones. Past that, it makes rows twice.
_SHARED_BYTES = 256 << 10
_NOWHERE = Region()


class TooLargeError(Exception):
    """A plan exceeds a limit of the C runtime. Only a few conversions of IPU3's 25-sample packing do."""


def _batches_pulled(rows: Rows, count: int) -> int:
    """How many batches, at most, so many consecutive entries of a row map lie in."""
    batch_rows = rows.call.outputs[rows.output].rows
    if batch_rows == 1 or count <= 2:
        return count
    batches = rows.numbers // batch_rows
    changes = np.flatnonzero(batches[1:] != batches[:-1])
    shortest_run = int(np.diff(changes).min()) if len(changes) > 1 else count
    return 1 + divide_up(count - 1, shortest_run)


def _batches_held(reader: KernelCall, call: KernelCall) -> int:
    """How many of a call's batches one of its readers holds at once."""
    inputs = [rows for rows in reader.inputs if rows.call is call]
    if reader.rows_at_once:
        # Components that lie in the same rows share their batches.
        distinct = {(rows.output, rows.numbers.tobytes()): rows for rows in inputs}
        return sum(_batches_pulled(rows, reader.rows_at_once) for rows in distinct.values())
    if sum(rows.numbers.size for rows in inputs) == reader.batches:
        return 1
    maps = [rows.numbers // call.outputs[rows.output].rows for rows in inputs]
    held = np.concatenate([numbers.reshape(reader.batches, -1) for numbers in maps], 1)
    held.sort()
    return 1 + int((held[:, 1:] != held[:, :-1]).sum(1).max())


def _slot_counts(calls: Sequence[KernelCall]) -> dict[KernelCall, int]:
    """How many batches each call must keep."""
    # The largest share of the picture that one batch of a call, or of any after it, covers.
    reach: dict[KernelCall, float] = {}
    counts = {}
    for call in reversed(calls):
        readers = [other for other in reach if any(rows.call is call for rows in other.inputs)]
        reach[call] = max([1 / call.batches, *(reach[reader] for reader in readers)])
        count = sum(_batches_held(reader, call) for reader in readers)
        if len(readers) + bool(call.stored_batches) > 1:
            room = _SHARED_BYTES // sum(shape.rows * shape.bytes for shape in call.outputs)
            count = max(count, min(math.ceil(reach[call] * call.batches) + 1, room))
        counts[call] = min(max(count, 1), abi.constant("MAX_SLOTS"))
    return counts


@functools.lru_cache(64)
def _region_struct(region: Region) -> ctypes.Structure:
    return abi.struct("region", **region._asdict())


def _struct_of(name: str, arguments: Mapping[str, object]) -> ctypes.Structure:
    values = {key: abi.constant(v) if isinstance(v, str) else v for key, v in arguments.items()}
    return abi.struct(name, **values)


class _TableEncoder(NamedTuple):
    """Makes table `number` of the parameters at `indices`."""

    number: int
    encode: Callable[..., bytes]
    indices: list[int]


class Plan:
    """The kernel calls that do one conversion, in the form that the C runtime executes.

    It holds no parameter's value, so it serves every pipeline of the same structure. `str(plan)` lists the
    calls, and `kernels` has their names.
    """

    def __init__(self, last: Sequence[KernelCall], parameters: Sequence[Parameter[object]], level: str):
        self.calls = with_dependencies(last)
        self.level = level
        self.names = [parameter.name for parameter in parameters]
        self.encoders: list[_TableEncoder] = []
        self._parameters = {parameter: index for index, parameter in enumerate(parameters)}
        self._table_numbers: dict[KernelTable, int] = {}
        slots = _slot_counts(self.calls)
        encoded = b"".join(self._encode_call(call, slots[call]) for call in self.calls)
        # Table 0 is the calls. The run-time tables are left empty.
        self.tables = [encoded] + [each if isinstance(each, bytes) else b"" for each in self._table_numbers]
        if len(self.calls) > abi.constant("MAX_CALLS") or len(self.tables) > abi.constant("MAX_TABLES"):
            raise TooLargeError("it needs too many kernel calls")

    @property
    def kernels(self) -> list[str]:
        return [call.kernel for call in self.calls]

    def _table_number(self, table: KernelTable) -> int:
        if isinstance(table, bytes):
            return self._table_numbers.setdefault(table, len(self._table_numbers) + 1)
        if table.parameters[0] not in self._parameters:
            # The compiler made this parameter up, so it never changes.
            return self._table_number(table.encode(*(parameter.value for parameter in table.parameters)))
        unused = len(self._table_numbers) + 1
        if (number := self._table_numbers.setdefault(table, unused)) == unused:
            indices = [self._parameters[parameter] for parameter in table.parameters]
            self.encoders.append(_TableEncoder(number, table.encode, indices))
        return number

    def _encode_call(self, call: KernelCall, slots: int) -> bytes:
        if len(call.inputs) > abi.constant("MAX_INPUTS"):
            raise TooLargeError(f"{call.kernel} would have {len(call.inputs)} inputs")
        inputs = tuple(
            abi.struct(
                "input",
                call=self.calls.index(rows.call),
                output=rows.output,
                offset=rows.offset,
                taps=max(rows.numbers.size // call.batches, 1),
                row_map=self._table_number(rows.numbers.astype(np.int32).tobytes()),
            )
            for rows in call.inputs
        )
        outputs = tuple(
            abi.struct(
                "output", rows=rows, bytes=size, target=_region_struct(call.targets.get(number, _NOWHERE))
            )
            for number, (rows, size) in enumerate(call.outputs)
        )
        struct_name = abi.argument_struct(call.kernel)
        arguments = bytes(_struct_of(struct_name, call.arguments)) if struct_name else b""
        encoded = abi.struct(
            "call",
            kernel=call.kernel.encode(),
            count=call.count,
            batches=call.batches,
            slots=slots,
            first_stored=call.stored_batches.start,
            end_stored=call.stored_batches.stop,
            pace=int(abi.constant("WHOLE_PICTURE") / (call.filled_batches or len(call.stored_batches) or 1)),
            table=self._table_number(call.table),
            window=self._table_number(call.window),
            arguments=tuple(memoryview(arguments).cast("q")),
            region=_region_struct(call.region),
            tiling=_struct_of("tiling", call.tiling) if call.tiling else (),
            input_count=len(inputs),
            output_count=len(outputs),
            inputs=inputs,
            outputs=outputs,
        )
        return bytes(encoded)

    def _describe(self, call: KernelCall) -> str:
        operands = [f"#{self.calls.index(rows.call)}{rows.suffix}" for rows in call.inputs]
        operands += [f"{name}={value}" for name, value in call.arguments.items()]
        for table in (call.table, call.window):
            if isinstance(table, RunTimeTable):
                operands += [f"<{each.name}>" for each in table.parameters]
        results = [f"{call.batches * shape.rows} rows of {shape.bytes} bytes" for shape in call.outputs]
        for number, target in call.targets.items():
            results[number] += f" in memory {target.memory}"
        if call.region.memory >= 0:
            (results if call.inputs else operands).append(f"memory {call.region.memory}")
        return f"#{self.calls.index(call)} {call.kernel}({', '.join(operands)}) -> {', '.join(results)}"

    def __str__(self) -> str:
        return "\n".join(map(self._describe, self.calls))


class Program:
    """A plan and a value for each of its parameters, ready to run."""

    def __init__(self, plan: Plan, values: Sequence[object], previous: Program | None = None) -> None:
        """The tables of a `previous` program of this plan are reused where the values are identical."""
        tables = list(previous.tables if previous else plan.tables)
        for number, encode, indices in plan.encoders:
            if not previous or any(values[index] is not previous._values[index] for index in indices):
                tables[number] = encode(*[values[index] for index in indices])
        self.plan = plan
        self._values: Sequence[object] = values
        self.tables: tuple[bytes, ...] = tuple(tables)
        self._level: int = previous._level if previous else native.levels().index(plan.level)

    def bind(self, values: Mapping[str, object]) -> Program:
        """A program of the same plan, with new values for the parameters of these names."""
        for name in values:
            if self.plan.names.count(name) != 1:
                raise LookupError(f"{name!r} must name exactly one of the parameters {self.plan.names}.")
        return Program(self.plan, list(map(values.get, self.plan.names, self._values)), self)

    def __call__(self, sources: Memories, targets: Memories, threads: int = 1) -> None:
        """Fill the targets from the sources. The C checks every bound, and releases the GIL."""
        native.run(self._level, self.tables, sources, targets, threads)
