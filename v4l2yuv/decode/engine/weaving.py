"""Turns any repeating rearrangement of bits into the shuffles of the kernel `weave`."""

import functools
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_LANE, _NONE = 16, 128
_TERM = struct.Struct("3q16B8H8H8H")


class Move(NamedTuple):
    """So many `bits` of an input's `byte`, from bit `shift` up, go to bit `to` of a group of the result.

    The input moves on `step` bytes a group. If the move is `whole`, all of its byte may go along.
    """

    input: int
    step: int
    byte: int
    shift: int
    bits: int
    to: int
    whole: bool


@dataclass
class _Term:
    input: int
    step: int
    start: int
    index: list[int] = field(default_factory=lambda: [_NONE] * _LANE)
    shifts: dict[int, int] = field(default_factory=dict)
    masks: list[int] = field(default_factory=lambda: [0] * (_LANE // 2))

    def takes(self, move: Move) -> bool:
        """A word of a term has two bytes to choose, and one shift."""
        if (move.input, move.step) != (self.input, self.step) or not 0 <= move.byte - self.start < _LANE:
            return False
        word, to = divmod(move.to, 16)
        # A byte at the top of its sample is best held low, so that the sample's next one fits above it.
        for half in (1, 0) if to - move.shift == 8 and move.whole else (0, 1):
            shift = to - move.shift - 8 * half
            is_free = self.index[2 * word + half] in (_NONE, move.byte - self.start)
            if is_free and self.shifts.get(word, shift) == shift:
                self.index[2 * word + half], self.shifts[word] = move.byte - self.start, shift
                self.masks[word] |= (1 << move.bits) - 1 << to
                return True
        return False

    def encoded(self) -> bytes:
        shifts = [self.shifts.get(word, 0) for word in range(_LANE // 2)]
        left, right = (
            [1 << by if by >= 0 else 0 for by in shifts],
            [1 << 16 + by if by < 0 else 0 for by in shifts],
        )
        return _TERM.pack(self.input, self.start, self.step, *self.index, *left, *right, *self.masks)


def _terms(moves: Sequence[Move]) -> list[_Term]:
    terms: list[_Term] = []
    for move in sorted(moves):
        if not any(term.takes(move) for term in terms):
            terms.append(_Term(move.input, move.step, move.byte))
            terms[-1].takes(move)
    return terms


class Weave(NamedTuple):
    """Each of the kernel's groups holds so many `repeats` of the caller's."""

    repeats: int
    patterns: int
    table: bytes
    cost: float


def _weave(moves: Sequence[Move], fixed: bytes, repeats: int) -> Weave:
    size, shifts = len(fixed) * repeats, not all(move.whole for move in moves)
    repeated = [
        move._replace(
            step=move.step * repeats, byte=move.byte + n * move.step, to=move.to + 8 * n * len(fixed)
        )
        for n in range(repeats)
        for move in moves
    ]
    # The last pattern of a long group moves back, so that none reaches into the next group.
    offsets = [min(at, max(size - _LANE, 0)) for at in range(0, size, _LANE)]
    table, cost = b"", 0.0
    for at in offsets:
        terms = _terms(
            [move._replace(to=move.to - 8 * at) for move in repeated if 0 <= move.to // 8 - at < _LANE]
        )
        ways = {1 + (by < 0) for term in terms for by in term.shifts.values()}
        table += struct.pack("3q16s", at, len(terms), shifts * sum(ways), (fixed * repeats)[at : at + _LANE])
        table += b"".join(term.encoded() for term in terms)
        cost += len(terms) * (1 + shifts) + (0.5 if size == _LANE else 1) + 99 * (len(terms) > 16)
    return Weave(repeats, len(offsets), table, cost / repeats)


@functools.lru_cache(256)
def weave(moves: tuple[Move, ...], fixed: bytes) -> Weave:
    """The cheapest. `fixed` is a group with no more than its constant bits."""
    most = max(min(_LANE // len(fixed), 128 // max([1, *(abs(move.step) for move in moves)])), 1)
    return min(
        (_weave(moves, fixed, repeats) for repeats in range(most, most // 2, -1)),
        key=lambda found: found.cost,
    )
