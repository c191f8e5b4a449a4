"""Where a component's samples lie in some step's rows. Cropping, repeating and reversing only change that."""

from __future__ import annotations

import functools
from typing import NamedTuple

from v4l2yuv.decode.engine.program import Run
from v4l2yuv.formats.model import BitRange, bit_field

Sample = tuple[BitRange, ...]


class Pattern(NamedTuple):
    """Some samples, which then repeat `step` bytes on. The lowest of their bytes is 0."""

    samples: tuple[Sample, ...]
    step: int

    def sample(self, number: int) -> Sample:
        turns, index = divmod(number, len(self.samples))
        return moved(self.samples[index], turns * self.step)


def moved(sample: Sample, by: int) -> Sample:
    return tuple(BitRange(byte + by, shift, bits, at) for byte, shift, bits, at in sample)


@functools.lru_cache(1024)
def pattern_of(samples: tuple[Sample, ...], step: int) -> tuple[int, Pattern]:
    """Its first byte, and its shortest pattern."""
    start, count = min(piece.byte for sample in samples for piece in sample), len(samples)
    for period in range(1, count + 1):
        shorter, uneven = divmod(step * period, count)
        pattern = Pattern(tuple(moved(sample, -start) for sample in samples[:period]), shorter)
        if not (uneven or count % period) and all(
            moved(pattern.sample(i), start) == samples[i] for i in range(count)
        ):
            break
    return start, pattern


@functools.lru_cache(1024)
def _picked(pattern: Pattern, times: int, plus: int, over: int) -> tuple[int, Pattern]:
    count = len(pattern.samples) * over
    return pattern_of(
        tuple(pattern.sample((j * times + plus) // over) for j in range(count)), pattern.step * times
    )


class View(NamedTuple):
    """It is `clean` if its samples' bytes have no other bits set."""

    run: Run
    pattern: Pattern
    clean: bool = False

    def columns(self, times: int, plus: int, over: int = 1) -> View:
        """Sample j is this one's (j * times + plus) // over."""
        turns, plus = divmod(plus, over * len(self.pattern.samples))
        start, pattern = _picked(self.pattern, times, plus, over)
        return self._replace(
            run=self.run._replace(offset=self.run.offset + turns * self.pattern.step + start), pattern=pattern
        )

    def lifted(self, by: int) -> View:
        samples = tuple(
            tuple(piece._replace(at=piece.at + by) for piece in sample) for sample in self.pattern.samples
        )
        return self._replace(pattern=Pattern(samples, self.pattern.step))

    @property
    def byte_step(self) -> int:
        """How far apart its samples lie, if they are whole bytes at even distances. Else 0."""
        return self.pattern.step if self.pattern.samples == (bit_field(0, 0, 8),) else 0

    def shares_rows(self, other: View) -> bool:
        a, b = self.run, other.run
        return a.output == b.output and (a.rows is b.rows or a.rows.tobytes() == b.rows.tobytes())


def view_of(run: Run, samples: tuple[Sample, ...], step: int, clean: bool = False) -> View:
    start, pattern = pattern_of(samples, step)
    return View(run._replace(offset=run.offset + start), pattern, clean)


def interleaved(run: Run, count: int, size: int, bits: int, up: int = 0) -> list[View]:
    """The channels of a row that a kernel has made."""
    return [view_of(run, (bit_field(index * size, up, bits),), count * size, True) for index in range(count)]
