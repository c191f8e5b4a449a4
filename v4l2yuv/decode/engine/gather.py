"""Gathers samples from wherever they lie into one row, by the cheapest kernel that can, or by none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.engine import abi
from v4l2yuv.decode.engine.bit_shuffle import BitMove, compile_shuffle
from v4l2yuv.decode.engine.calls import KernelCall, Rows, RowShape, row_by_row
from v4l2yuv.decode.engine.plan import TooLargeError
from v4l2yuv.decode.engine.views import Operand, SampleBits, View
from v4l2yuv.formats.model import bit_field, divide_up

# The (channels, bytes of a sample) that the kernels `deinterleave` and `interleave` can do.
_DEINTERLEAVED = ((2, 1), (2, 2), (3, 1), (4, 1))
_INTERLEAVED = (*_DEINTERLEAVED, (3, 2), (4, 2))


class _ByteSource(NamedTuple):
    """Where one byte of each group comes from. With no input, it is the constant `byte`."""

    input: int | None
    pitch: int
    byte: int


_Group = Sequence[_ByteSource]


def _is_contiguous(group: _Group) -> bool:
    """Whether the groups lie in one input just as they are wanted."""
    first = group[0]
    wanted = [_ByteSource(first.input, len(group), first.byte + index) for index in range(len(group))]
    return first.input is not None and list(group) == wanted


def _is_constant(group: _Group) -> bool:
    return all(source.input is None for source in group)


def _needs_no_shuffle(group: _Group) -> bool:
    return _is_contiguous(group) or _is_constant(group)


def _lies_as(view: View, place: SampleBits, size: int) -> bool:
    """Whether a view's samples each fill `size` bytes, at the `place` that fills those."""
    return view.cycle == ((place,), size) and place == bit_field(0, 0, 8 * size)


def _constant_rows(element: bytes, count: int, height: int) -> Rows:
    table = bytes(abi.struct("padding", background=tuple(element)))
    call = KernelCall(
        "add_margins", count, 1, (), [RowShape(1, count * len(element))], {"size": len(element)}, table
    )
    return Rows(call, 0, np.zeros(height, int))


def _bit_moves(
    view: View, input: int, offset: int, place: SampleBits, size: int, repeats: int
) -> list[BitMove]:
    """The moves of so many samples of a view, each to its `place` in consecutive groups of `size` bytes."""
    pitch, moves = view.cycle.pitch * repeats // len(view.cycle.samples), []
    for n in range(repeats):
        for source in view.cycle.sample(n):
            for target in place:
                low, high = max(source.at, target.at), min(source.at + source.bits, target.at + target.bits)
                if low < high:
                    shift, to = source.shift + low - source.at, target.shift + low - target.at
                    is_whole = shift == to and high - low == (source.bits if view.is_clean else 8)
                    to += 8 * (target.byte + n * size)
                    moves.append(BitMove(input, pitch, source.byte + offset, shift, high - low, to, is_whole))
    return moves


def _shuffled(moves: Sequence[BitMove], fixed: bytes, inputs: Sequence[Rows], count: int) -> Rows:
    used = sorted({move.input for move in moves})
    shuffle = compile_shuffle(tuple(move._replace(input=used.index(move.input)) for move in moves), fixed)
    size = len(fixed) * shuffle.repeats
    if (period := max(size, *(abs(move.pitch) for move in moves))) > abi.constant("MAX_GROUP"):
        raise TooLargeError(f"its bits repeat only after {period} bytes")
    if shuffle.cost == math.inf:
        raise TooLargeError("its bits come from too many places")
    rows = [inputs[number] for number in used]
    count = divide_up(count, shuffle.repeats)
    return row_by_row("bit_shuffle", count, rows, size, shuffle.table, size=size, lanes=shuffle.lanes)


class Gatherer:
    """Makes the calls that gather samples for one plan. Readers of the same rows share a `deinterleave`."""

    def __init__(self) -> None:
        self._deinterleaves: dict[tuple[object, ...], KernelCall] = {}

    def interleave(
        self, operands: Sequence[Operand], size: int, bits: int, shape: tuple[int, int], shift: int = 0
    ) -> Rows:
        """Rows with the operands' samples in turn, each `shift` bits up in an integer of `size` bytes."""
        places = [bit_field(index * size, shift, bits) for index in range(len(operands))]
        return self.pack(operands, places, size * len(operands), shape)

    def pack(
        self, operands: Sequence[Operand], places: Sequence[SampleBits], size: int, shape: tuple[int, int]
    ) -> Rows:
        """Rows of groups of `size` bytes, each with the next sample of every operand at its place.

        `shape` is the count of rows, and of groups in each.
        """
        if len(operands) == 1 and isinstance(view := operands[0], View) and _lies_as(view, places[0], size):
            return view.rows
        repeats = math.lcm(*(len(view.cycle.samples) for view in operands if isinstance(view, View)))
        height, count = shape[0], divide_up(shape[1], repeats)
        inputs: list[View] = []
        moves, constant_bits = [], 0
        for operand, place in zip(operands, places, strict=True):
            if isinstance(operand, int):
                for byte, shift, bits, at in place:
                    constant_bits |= (operand >> at & (1 << bits) - 1) << 8 * byte + shift
                continue
            # Views that lie close together in the same rows are one input.
            near = (operand.shares_rows(v) and abs(operand.offset - v.offset) <= 32 for v in inputs)
            number = [*near, True].index(True)
            if number == len(inputs):
                inputs.append(operand)
            moves += _bit_moves(operand, number, operand.offset - inputs[number].offset, place, size, repeats)
        fixed, rows = constant_bits.to_bytes(size, "little") * repeats, [view.rows for view in inputs]
        has_one_move_a_byte = len({move.to // 8 for move in moves}) == len(moves)
        if not (has_one_move_a_byte and all(move.is_whole and not fixed[move.to // 8] for move in moves)):
            return _shuffled([move._replace(is_whole=False) for move in moves], fixed, rows, count)
        group = [_ByteSource(None, 0, value) for value in fixed]
        for move in moves:
            group[move.to // 8] = _ByteSource(move.input, move.pitch, move.byte)
        return self._pack_bytes(group, rows, height, count)

    def _pack_bytes(self, group: _Group, inputs: Sequence[Rows], height: int, count: int) -> Rows:
        """Tries the ways to move whole bytes, from the cheapest on."""
        used, first = {source.input for source in group}, group[0]
        if _is_constant(group):
            return _constant_rows(bytes(source.byte for source in group), count, height)
        if _is_contiguous(group):
            return inputs[first.input or 0].moved(first.byte)
        if len(used) == 1 and (rows := self._deinterleaved(group, inputs[first.input or 0], count)):
            return rows
        for luma in (0, 1) if len(group) == 4 else ():
            parts = [list(group[luma::2]), [group[1 - luma]], [group[3 - luma]]]
            if all(map(_is_contiguous, parts)):
                planes = [self._pack_bytes(part, inputs, height, count) for part in parts]
                return row_by_row("pack_yuyv", count, planes, 4, luma_first=not luma)
        if len(used - {None}) > 1 or (all(source.pitch <= 1 for source in group) and len(group) > 2):
            for channels, size in _INTERLEAVED:
                owners = [index // size % channels for index in range(len(group))]
                parts = [[b for b, c in zip(group, owners, strict=True) if c == n] for n in range(channels)]
                if len(group) % (channels * size) == 0 and all(map(_needs_no_shuffle, parts)):
                    planes = [self._pack_bytes(part, inputs, height, count) for part in parts]
                    pixels = count * len(parts[0]) // size
                    arguments = {"channels": channels, "size": size}
                    return row_by_row("interleave", pixels, planes, channels * size, b"", **arguments)
        read = [(index, source) for index, source in enumerate(group) if source.input is not None]
        moves = [BitMove(b.input or 0, b.pitch, b.byte, 0, 8, 8 * index, True) for index, b in read]
        return _shuffled(moves, bytes(b.byte if b.input is None else 0 for b in group), inputs, count)

    def _deinterleaved(self, group: _Group, rows: Rows, count: int) -> Rows | None:
        """The groups as one output of a `deinterleave`, if they are one channel of the rows."""
        first = group[0]
        for channels, size in _DEINTERLEAVED:
            places = [first.byte + i // size * channels * size + i % size for i in range(len(group))]
            channel_bytes = [_ByteSource(first.input, channels * len(group), at) for at in places]
            if len(group) % size or group != channel_bytes:
                continue
            channel = (rows.offset + first.byte) // size % channels
            start = rows.offset + first.byte - channel * size
            if (key := (rows.origin, start, channels, size)) not in self._deinterleaves:
                whole = rows.call.rows(rows.output).moved(start)
                arguments = {"channels": channels, "size": size}
                call = KernelCall("deinterleave", 1, len(whole.numbers), [whole], (), arguments)
                self._deinterleaves[key] = call
            call = self._deinterleaves[key]
            call.count = max(call.count, count * len(group) // size)
            call.outputs = [RowShape(1, call.count * size)] * channels
            return Rows(call, channel, rows.numbers)
        return None
