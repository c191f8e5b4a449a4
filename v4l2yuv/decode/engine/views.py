"""`View`: where a component's samples lie in the rows of a kernel call.

As with a strided numpy view, a crop, a subsampling or a flip changes only the bookkeeping.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

from v4l2yuv.decode.engine.calls import Rows
from v4l2yuv.formats.model import BitRange, bit_field

# Where one sample's bits lie, from its lowest up.
SampleBits = tuple[BitRange, ...]


class SampleCycle(NamedTuple):
    """The places of some samples, which then repeat `pitch` bytes on. The lowest of their bytes is 0."""

    samples: tuple[SampleBits, ...]
    pitch: int

    def sample(self, number: int) -> SampleBits:
        """The place of a row's nth sample."""
        repeats, index = divmod(number, len(self.samples))
        return _moved(self.samples[index], repeats * self.pitch)


def _moved(sample: SampleBits, by: int) -> SampleBits:
    return tuple(BitRange(byte + by, shift, bits, at) for byte, shift, bits, at in sample)


@functools.lru_cache(1024)
def _shortest_cycle(samples: tuple[SampleBits, ...], pitch: int) -> tuple[int, SampleCycle]:
    """The first byte of these samples, and the shortest cycle that describes them from there."""
    count = len(samples)
    for period in range(1, count + 1):
        cycle = SampleCycle(samples[:period], pitch * period // count)
        divides = not (pitch * period % count or count % period)
        if divides and all(cycle.sample(index) == samples[index] for index in range(period, count)):
            break
    start = min(bits.byte for sample in cycle.samples for bits in sample)
    return start, SampleCycle(tuple(_moved(sample, -start) for sample in cycle.samples), cycle.pitch)


@functools.lru_cache(1024)
def _selected(cycle: SampleCycle, stride: int, offset: int, repeats: int) -> tuple[int, SampleCycle]:
    numbers = ((j * stride + offset) // repeats for j in range(len(cycle.samples) * repeats))
    return _shortest_cycle(tuple(map(cycle.sample, numbers)), cycle.pitch * stride)


class View(NamedTuple):
    """A component in some rows. It `is_clean` if the other bits of its samples' bytes are all zero."""

    rows: Rows
    cycle: SampleCycle
    is_clean: bool = False

    @property
    def offset(self) -> int:
        return self.rows.offset

    @property
    def byte_pitch(self) -> int:
        """The distance between its samples, if they are whole bytes at even distances. Else 0."""
        return self.cycle.pitch if self.cycle.samples == (bit_field(0, 0, 8),) else 0

    def columns(self, stride: int, offset: int, repeats: int = 1) -> View:
        """The view whose sample j is this one's (j * stride + offset) // repeats."""
        cycles, offset = divmod(offset, repeats * len(self.cycle.samples))
        start, cycle = _selected(self.cycle, stride, offset, repeats)
        return View(self.rows.moved(cycles * self.cycle.pitch + start), cycle, self.is_clean)

    def shifted_up(self, by: int) -> View:
        """The view of the same bits, as codes that have so many more zeros below them."""
        samples = tuple(tuple(b._replace(at=b.at + by) for b in sample) for sample in self.cycle.samples)
        return self._replace(cycle=SampleCycle(samples, self.cycle.pitch))

    def shares_rows(self, other: View) -> bool:
        a, b = self.rows, other.rows
        return a.origin == b.origin and (a.numbers is b.numbers or a.numbers.tobytes() == b.numbers.tobytes())


# A stage's samples in a plan: a view, or the bits of a sample that is the same everywhere.
Operand = View | int


def view_of(rows: Rows, samples: tuple[SampleBits, ...], pitch: int, is_clean: bool = False) -> View:
    """The view of samples that lie at these places, and again every `pitch` bytes."""
    start, cycle = _shortest_cycle(samples, pitch)
    return View(rows.moved(start), cycle, is_clean)
