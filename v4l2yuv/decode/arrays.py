"""Types and index arithmetic that the whole layer shares."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from v4l2yuv.errors import UsageError
from v4l2yuv.formats.model import PixelFormat, Subsampling, divide_up

DType = np.dtype[Any]
Array = np.ndarray[Any, DType]
Buffers = Sequence[memoryview]

YUV = ("Y", "Cb", "Cr")
# numpy works on this many picture rows at a time, so that no temporary is the size of a frame.
STRIP_ROWS = 64

ORDERS = ("rgb", "bgr", "rgba", "bgra")
_DTYPES = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))
_CACHE_LINE = 64


def sample_type(format: PixelFormat) -> np.dtype[Any]:
    return np.dtype(np.uint8 if format.bits <= 8 else np.uint16)


def subsampling_of(format: PixelFormat, component: str) -> Subsampling:
    return format.subsampling if component in ("Cb", "Cr") else Subsampling(1, 1)


def covering(start: int, count: int, factor: int) -> slice:
    """The subsampled samples that `count` pixels from `start` use."""
    return slice(start // factor, divide_up(start + count, factor))


def reflected(numbers: Array, count: int) -> Array:
    """Rows or columns beyond an edge, as those as far inside it. In a mosaic they have the same colours."""
    period = max(2 * (count - 1), 1)
    inside: Array = np.minimum(numbers % period, -numbers % period)
    return inside


def strips(first: int, last: int, rows: int = STRIP_ROWS) -> Iterator[tuple[int, int]]:
    """Rows [first, last) in pieces that break at multiples of `rows`."""
    for start in range(first - first % rows, last, rows):
        yield max(start, first), min(start + rows, last)


def _aligned(size: int) -> tuple[Array, int]:
    """Memory, and where in it a cache line starts. The kernels' stores are fastest from there."""
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return memory, -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % _CACHE_LINE


def empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    return np.ndarray(shape, dtype, *_aligned(math.prod(shape) * dtype.itemsize))


def empty_buffers(sizes: tuple[int, ...]) -> tuple[memoryview, ...]:
    memory, start = _aligned(sum(sizes))
    return split(memory.data[start:], sizes)


def checked_order(order: str) -> str:
    if order not in ORDERS:
        raise UsageError(f"Unknown order {order!r}; choose one of {', '.join(ORDERS)}.")
    return order


def checked_dtype(dtype: Any, choices: tuple[DType, ...] = _DTYPES) -> DType:
    try:
        if dtype is not None and np.dtype(dtype) in choices:
            return choices[choices.index(np.dtype(dtype))]
    except (TypeError, ValueError):
        pass
    names = "{}, {} or {}".format(*choices)
    raise UsageError(f"dtype must be {names}, not {getattr(dtype, '__name__', dtype)}.")


def split(memory: memoryview, sizes: tuple[int, ...]) -> tuple[memoryview, ...]:
    if len(sizes) == 1:
        return (memory[: sizes[0]],)
    parts = []
    for size in sizes:
        parts.append(memory[:size])
        memory = memory[size:]
    return tuple(parts)
