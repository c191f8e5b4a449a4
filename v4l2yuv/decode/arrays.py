"""Types and index arithmetic that the whole layer shares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..formats.model import PixelFormat, Subsampling, divide_up

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Buffers = Sequence[memoryview]

YUV = ("Y", "Cb", "Cr")
# numpy works on this many picture rows at a time, so that no temporary is the size of a frame.
STRIP_ROWS = 64


def sample_type(format: PixelFormat) -> np.dtype[Any]:
    return np.dtype(np.uint8 if format.bits <= 8 else np.uint16)


def subsampling_of(format: PixelFormat, component: str) -> Subsampling:
    return format.subsampling if component in ("Cb", "Cr") else Subsampling(1, 1)


def covering(start: int, count: int, factor: int) -> slice:
    """The subsampled samples that `count` pixels from `start` use."""
    return slice(start // factor, divide_up(start + count, factor))


def strips(first: int, last: int, rows: int = STRIP_ROWS) -> Iterator[tuple[int, int]]:
    """Rows [first, last) in pieces that break at multiples of `rows`."""
    for start in range(first - first % rows, last, rows):
        yield max(start, first), min(start + rows, last)
