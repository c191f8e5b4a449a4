"""The bytes in question. Only a file's start is looked at, however long it is."""

import functools
import math
import mmap
import os
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import UsageError
from v4l2yuv.files.signatures import START_BYTES, Signature, signature

# Two frames of 4K in any format.
MOST_BYTES = 128 << 20
_POINTS = 3000
# So far on lies the same component in every common packing.
_APART = 12


@functools.cache
def fractions() -> Array:
    """Where planes are sampled. They are always the same, and so is every answer."""
    y, x = np.random.default_rng(0).random((2, _POINTS))
    return np.array([np.sort(y), x])


class Dump:
    """`length` is that of the whole, of which `head` is the start."""

    def __init__(self, data: Any, offset: int = 0) -> None:
        if isinstance(data, str | os.PathLike):
            with open(data, "rb") as file:
                size = os.fstat(file.fileno()).st_size
                skew = offset % mmap.ALLOCATIONGRANULARITY
                count = min(size - offset, MOST_BYTES) + skew
                data = (
                    mmap.mmap(file.fileno(), count, prot=mmap.PROT_READ, offset=offset - skew)
                    if size > offset
                    else b""
                )
            self.head, self.length = np.frombuffer(data, np.uint8)[skew:], max(size - offset, 0)
        else:
            try:
                view = memoryview(data)
            except TypeError:
                raise UsageError(f"diagnose takes bytes or a path, not {type(data).__name__}.") from None
            whole = np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)[offset:]
            self.head, self.length = whole[:MOST_BYTES], len(whole)
        self._repeats: dict[int, float] = {}
        self._steps: dict[tuple[int, int], float] = {}

    @property
    def signature(self) -> Signature | None:
        return signature(self.head[:START_BYTES].tobytes())

    @functools.cached_property
    def divisors(self) -> Array:
        """Of the length. Frames could be so long."""
        small = np.arange(1, int(self.length**0.5) + 1)
        small = small[self.length % small == 0]
        found: Array = np.unique([small, self.length // small])
        return found

    def is_blank(self, start: int, end: int, detail: float = 0.02) -> bool:
        part, step = self.head[start:end], (end - start) >> 16 | 1
        later = part[_APART::step].astype(np.int16)
        return len(part) > _APART and bool(np.abs(later - part[:-_APART:step]).mean() < detail)

    @property
    def starts_blank(self) -> bool:
        return self.is_blank(0, min(self.length // 8, 1 << 20), 0.5)

    def _detail(self, at: Array) -> Array:
        found: Array = np.cbrt(self.head[at + _APART] - self.head[at].astype(np.float32))
        return found

    def repeat(self, period: int) -> float:
        """How alike the detail is in bytes that lie so far apart, up to 1. It is 0 past the end."""
        if period not in self._repeats:
            reach = min(period, len(self.head) - period) - _APART
            at = (fractions()[0] * max(reach, 0)).astype(np.intp)
            a, b = (self._detail(at), self._detail(at + period)) if reach > period // 4 else (at * 0, at * 0)
            self._repeats[period] = float(a @ b / ((a @ a) * (b @ b) + 1e-9) ** 0.5)
        return self._repeats[period]

    def step_at(self, at: int, stride: int) -> float:
        """How much more the row that starts there differs from the one above than its neighbours do."""
        if not 3 * stride <= at <= len(self.head) - 3 * stride:
            return 0
        if (at, stride) not in self._steps:
            rows = self.head[at - 3 * stride : at + 3 * stride].reshape(6, -1).astype(np.int16)
            # Two rows up, a mosaic has the same colours.
            steps = (np.abs(rows[2:] - rows[:-2]).sum(1) / stride + 0.5).tolist()
            self._steps[at, stride] = math.log(min(steps[1:3]) / min(steps[0], steps[3]))
        return self._steps[at, stride]

    def steps_every(self, period: int, stride: int) -> float:
        """The least step between the first frames of that length."""
        ends = range(period, min(4 * period, len(self.head) - 3 * stride), period)
        return min((self.step_at(end, stride) for end in ends), default=0)
