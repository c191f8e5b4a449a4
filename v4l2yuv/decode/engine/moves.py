"""Gathers samples from wherever they lie into one row, by the cheapest kernel that can, or by none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.engine import weaving
from v4l2yuv.decode.engine.program import Kind, Product, Run, Step, rowwise
from v4l2yuv.decode.engine.views import Sample, View
from v4l2yuv.decode.engine.weaving import Move
from v4l2yuv.formats.model import bit_field, divide_up

# A view, or the bits of a sample that is the same everywhere.
Source = View | int


class _Byte(NamedTuple):
    """Where a byte of each group comes from. With no input, it is the constant `byte`."""

    input: int | None
    step: int
    byte: int


def _is_run(group: Sequence[_Byte]) -> bool:
    first = group[0]
    return first.input is not None and all(
        found == (first.input, len(group), first.byte + index) for index, found in enumerate(group)
    )


class Mover:
    def __init__(self) -> None:
        self._unzipped: dict[tuple[Product, int, int, int], Step] = {}

    def constant(self, element: bytes, count: int, height: int) -> Run:
        size = len(element)
        step = Step(Kind.PLACE, count, 1, (), [(1, count * size)], (size,), element)
        return Run(Product(step), np.zeros(height, int))

    def gather(
        self, sources: Sequence[Source], size: int, bits: int, shape: tuple[int, int], up: int = 0
    ) -> Run:
        """Interleaved, as elements of `size` bytes whose `bits` lie so far `up`."""
        places = [bit_field(index * size, up, bits) for index in range(len(sources))]
        return self.assemble(sources, places, size * len(sources), shape)

    def assemble(
        self, sources: Sequence[Source], places: Sequence[Sample], size: int, shape: tuple[int, int]
    ) -> Run:
        """Rows of groups of `size` bytes, each with the next sample of every source at its place."""
        views = [source for source in sources if isinstance(source, View)]
        repeats = math.lcm(*(len(view.pattern.samples) for view in views))
        height, count = shape[0], divide_up(shape[1], repeats)
        inputs: list[View] = []
        moves, fixed = [], 0
        for source, place in zip(sources, places, strict=True):
            if isinstance(source, int):
                for byte, shift, bits, at in place:
                    fixed |= (source >> at & (1 << bits) - 1) << 8 * byte + shift
                continue
            if (
                number := next((i for i, other in enumerate(inputs) if _near(source, other)), len(inputs))
            ) == len(inputs):
                inputs.append(source)
            moves += _moves(
                source, number, source.run.offset - inputs[number].run.offset, place, size, repeats
            )
        constants, runs = fixed.to_bytes(size, "little") * repeats, [view.run for view in inputs]
        if not moves:
            return self.constant(constants, count, height)
        if len({move.to // 8 for move in moves}) == len(moves) and all(
            m.whole and not constants[m.to // 8] for m in moves
        ):
            group = [_Byte(None, 0, value) for value in constants]
            for move in moves:
                group[move.to // 8] = _Byte(move.input, move.step, move.byte)
            return self._bytes(group, runs, (height, count))
        return _woven([move._replace(whole=False) for move in moves], constants, runs, count)

    def _bytes(self, group: Sequence[_Byte], runs: Sequence[Run], shape: tuple[int, int]) -> Run:
        inputs, first, count = {found.input for found in group}, group[0], shape[1]
        if inputs == {None}:
            return self.constant(bytes(found.byte for found in group), count, shape[0])
        if _is_run(group) and first.input is not None:
            return runs[first.input]._replace(offset=runs[first.input].offset + first.byte)
        if len(inputs) == 1 and (unzipped := self._unzip(group, runs[first.input or 0], count)):
            return unzipped
        for first_luma in (0, 1) if len(group) == 4 else ():
            parts = [list(group[first_luma::2]), [group[1 - first_luma]], [group[3 - first_luma]]]
            if all(map(_is_run, parts)):
                planes = [self._bytes(part, runs, shape) for part in parts]
                return rowwise(Kind.PACK_PAIRS, count, planes, 4, (not first_luma,))
        if len(inputs - {None}) > 1 or (all(found.step <= 1 for found in group) and len(group) > 2):
            for ways, size in ((2, 1), (2, 2), (3, 1), (4, 1), (3, 2), (4, 2)):
                parts = [[b for i, b in enumerate(group) if i // size % ways == way] for way in range(ways)]
                if len(group) % (ways * size) == 0 and all(map(_is_cheap, parts)):
                    zipped = [self._bytes(part, runs, shape) for part in parts]
                    return rowwise(Kind.ZIP, count * len(parts[0]) // size, zipped, ways * size, (ways, size))
        moves = [
            Move(b.input, b.step, b.byte, 0, 8, 8 * i, True)
            for i, b in enumerate(group)
            if b.input is not None
        ]
        return _woven(moves, bytes(0 if b.input is not None else b.byte for b in group), runs, count)

    def _unzip(self, group: Sequence[_Byte], run: Run, count: int) -> Run | None:
        """One step serves all who want a part of the same rows."""
        first = group[0]
        for ways, size in ((2, 1), (2, 2), (3, 1), (4, 1)):
            places = [first.byte + i // size * ways * size + i % size for i in range(len(group))]
            if len(group) % size or group != [
                first._replace(step=ways * len(group), byte=at) for at in places
            ]:
                continue
            way = (run.offset + first.byte) // size % ways
            key = run.output, run.offset + first.byte - way * size, ways, size
            if key not in self._unzipped:
                whole = Run(run.output, np.arange(run.output.height), key[1])
                self._unzipped[key] = Step(Kind.UNZIP, 1, len(whole.rows), [whole], numbers=(ways, size))
            step = self._unzipped[key]
            step.count = max(step.count, count * len(group) // size)
            step.outputs = [(1, step.count * size)] * ways
            return Run(Product(step, way), run.rows)
        return None


def _near(a: View, b: View) -> bool:
    return a.shares_rows(b) and abs(a.run.offset - b.run.offset) <= 32


def _is_cheap(part: Sequence[_Byte]) -> bool:
    return _is_run(part) or all(found.input is None for found in part)


def _moves(view: View, number: int, offset: int, place: Sample, size: int, repeats: int) -> list[Move]:
    step, moves = view.pattern.step * repeats // len(view.pattern.samples), []
    for n in range(repeats):
        for piece in view.pattern.sample(n):
            for into in place:
                low, high = max(piece.at, into.at), min(piece.at + piece.bits, into.at + into.bits)
                if low < high:
                    shift, to = piece.shift + low - piece.at, into.shift + low - into.at
                    whole = shift == to and high - low == (piece.bits if view.clean else 8)
                    to += 8 * (into.byte + n * size)
                    moves.append(Move(number, step, piece.byte + offset, shift, high - low, to, whole))
    return moves


def _woven(moves: Sequence[Move], fixed: bytes, runs: Sequence[Run], count: int) -> Run:
    used = sorted({move.input for move in moves})
    found = weaving.weave(tuple(move._replace(input=used.index(move.input)) for move in moves), fixed)
    size = len(fixed) * found.repeats
    inputs = [runs[number] for number in used]
    return rowwise(
        Kind.WEAVE, divide_up(count, found.repeats), inputs, size, (size, found.patterns), found.table
    )
