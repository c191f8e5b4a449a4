"""Compiles any repeating rearrangement of bits to the byte shuffles, shifts and masks of `bit_shuffle`.

That is why a new packing needs no new kernel. kernels/rows.h describes the table that is made here.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from v4l2yuv.decode.engine import abi

_LANE = abi.constant("LANE")
_ZERO_INDEX = 128


class BitMove(NamedTuple):
    """So many `bits` of an input's `byte`, from bit `shift` up, go to bit `to` of each group of the result.

    The input advances by `pitch` bytes for each group. If the move `is_whole`, all of its byte may go along.
    """

    input: int
    pitch: int
    byte: int
    shift: int
    bits: int
    to: int
    is_whole: bool

    def in_group(self, n: int, repeats: int, size: int) -> "BitMove":
        """The move for the nth of so many groups of `size` bytes that are done as one."""
        byte, to = self.byte + n * self.pitch, self.to + 8 * n * size
        return self._replace(pitch=self.pitch * repeats, byte=byte, to=to)


@dataclass
class _Term:
    """One load of 16 bytes from an input's byte `start`, with its shuffle, and a shift and mask per word."""

    input: int
    pitch: int
    start: int
    index: list[int] = field(default_factory=lambda: [_ZERO_INDEX] * _LANE)
    shifts: dict[int, int] = field(default_factory=dict)
    masks: list[int] = field(default_factory=lambda: [0] * (_LANE // 2))

    def add(self, move: BitMove) -> bool:
        """Take a move on, if its 16-bit word still has a byte to choose and can have the shift."""
        if (move.input, move.pitch) != (self.input, self.pitch) or not 0 <= move.byte - self.start < _LANE:
            return False
        word, to = divmod(move.to, 16)
        # A byte at the top of its sample is best held low, so that the sample's next one fits above it.
        for half in (1, 0) if to - move.shift == 8 and move.is_whole else (0, 1):
            shift = to - move.shift - 8 * half
            is_free = self.index[2 * word + half] in (_ZERO_INDEX, move.byte - self.start)
            if is_free and self.shifts.get(word, shift) == shift:
                self.index[2 * word + half] = move.byte - self.start
                self.shifts[word] = shift
                self.masks[word] |= (1 << move.bits) - 1 << to
                return True
        return False

    def encode(self) -> bytes:
        shifts = [self.shifts.get(word, 0) for word in range(_LANE // 2)]
        left = tuple(1 << by if by >= 0 else 0 for by in shifts)
        right = tuple(1 << 16 + by if by < 0 else 0 for by in shifts)
        load = {"input": self.input, "offset": self.start, "step": self.pitch, "index": tuple(self.index)}
        return bytes(abi.struct("shuffle_term", **load, left=left, right=right, mask=tuple(self.masks)))


def _terms(moves: Sequence[BitMove]) -> list[_Term]:
    terms: list[_Term] = []
    for move in sorted(moves):
        if not any(term.add(move) for term in terms):
            terms.append(_Term(move.input, move.pitch, move.byte))
            terms[-1].add(move)
    return terms


class BitShuffle(NamedTuple):
    """A table for the kernel. Each of its groups holds `repeats` of the caller's, in so many `lanes`.

    The `cost` is infinite if the kernel cannot run it.
    """

    repeats: int
    lanes: int
    table: bytes
    cost: float


def _compile(moves: Sequence[BitMove], fixed: bytes, repeats: int) -> BitShuffle:
    size = len(fixed) * repeats
    needs_shifts = not all(move.is_whole for move in moves)
    repeated = [move.in_group(n, repeats, len(fixed)) for n in range(repeats) for move in moves]
    # The last lane of a long group moves back, so that none reaches into the next group.
    offsets = [min(at, max(size - _LANE, 0)) for at in range(0, size, _LANE)]
    table, cost = b"", 0.0
    for at in offsets:
        in_lane = (move for move in repeated if 0 <= move.to // 8 - at < _LANE)
        terms = _terms([move._replace(to=move.to - 8 * at) for move in in_lane])
        amounts = (by for term in terms for by in term.shifts.values())
        directions = {"RIGHT_ONLY" if by < 0 else "LEFT_ONLY" for by in amounts}
        shifts = sum(map(abi.constant, directions)) if needs_shifts else 0
        constants = tuple((fixed * repeats)[at : at + _LANE])
        lane = abi.struct("shuffle_lane", offset=at, terms=len(terms), shifts=shifts, fixed=constants)
        table += bytes(lane)
        table += b"".join(term.encode() for term in terms)
        cost += len(terms) * (1 + needs_shifts) + (0.5 if size == _LANE else 1)
        if len(terms) > abi.constant("MAX_TERMS"):
            cost = math.inf
    return BitShuffle(repeats, len(offsets), table, cost / repeats)


@functools.lru_cache(256)
def compile_shuffle(moves: tuple[BitMove, ...], fixed: bytes) -> BitShuffle:
    """The cheapest table that does the moves. `fixed` is one group with only its constant bits set."""
    longest_pitch = max([1, *(abs(move.pitch) for move in moves)])
    most = max(min(_LANE // len(fixed), abi.constant("MAX_GROUP") // longest_pitch), 1)
    candidates = (_compile(moves, fixed, repeats) for repeats in range(most, most // 2, -1))
    return min(candidates, key=lambda shuffle: shuffle.cost)
