"""The array types, allocation and index arithmetic that the whole layer shares."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from v4l2yuv.errors import UsageError
from v4l2yuv.formats.model import PixelFormat, Subsampling, divide_up

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

DType = np.dtype[Any]
Array = np.ndarray[Any, DType]
# A frame's memory planes.
Buffers = Sequence[memoryview]
# What a conversion reads or fills: a layout's buffers, or arrays.
Memories = tuple[memoryview | Array, ...]

U8, U16, F32 = np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32)
YUV = ("Y", "Cb", "Cr")
CHROMA = ("Cb", "Cr")
ORDERS = ("rgb", "bgr", "rgba", "bgra")
# numpy works on this many picture rows at a time, so that no temporary is the size of a frame.
STRIP_ROWS = 64
_CACHE_LINE = 64


def dtype_for_bits(bits: int) -> DType:
    """The narrowest type for samples of this depth. More than 16 bits means floats."""
    return U8 if bits <= 8 else U16 if bits <= 16 else F32


def subsampling_of(format: PixelFormat, component: str) -> Subsampling:
    return format.subsampling if component in CHROMA else Subsampling(1, 1)


def covering(start: int, count: int, factor: int) -> slice:
    """The subsampled samples that `count` pixels from `start` use."""
    return slice(start // factor, divide_up(start + count, factor))


def reflected(numbers: Array, count: int) -> Array:
    """Row or column numbers, with those beyond an edge mirrored back in. That keeps a Bayer colour."""
    period = max(2 * (count - 1), 1)
    inside: Array = np.minimum(numbers % period, -numbers % period)
    return inside


def strips(first: int, end: int, rows: int = STRIP_ROWS) -> Iterator[tuple[int, int]]:
    """Rows [first, end) in pieces that break at multiples of `rows`."""
    for start in range(first - first % rows, end, rows):
        yield max(start, first), min(start + rows, end)


def _to_cache_line(memory: memoryview) -> int:
    """Where in new memory a cache line starts. The kernels' stores are fastest from there."""
    return -ctypes.addressof(ctypes.c_char.from_buffer(memory)) % _CACHE_LINE


def empty(shape: tuple[int, ...], dtype: DType) -> Array:
    """An uninitialised array that starts at a cache line."""
    memory = np.empty(math.prod(shape) * dtype.itemsize + _CACHE_LINE, U8)
    return np.ndarray(shape, dtype, memory, _to_cache_line(memory.data))


def empty_buffers(sizes: tuple[int, ...]) -> tuple[memoryview, ...]:
    """Uninitialised buffers of these sizes, in one allocation."""
    memory = np.empty(sum(sizes) + _CACHE_LINE, U8).data
    start = _to_cache_line(memory)
    return (memory[start : start + sizes[0]],) if len(sizes) == 1 else split(memory[start:], sizes)


def split(memory: memoryview, sizes: tuple[int, ...]) -> tuple[memoryview, ...]:
    """Consecutive parts of the memory, with these sizes."""
    parts = []
    for size in sizes:
        parts.append(memory[:size])
        memory = memory[size:]
    return tuple(parts)


def checked_order(order: str) -> str:
    """A caller's `order` of channels. An unknown one raises `UsageError`."""
    if order not in ORDERS:
        raise UsageError(f"Unknown order {order!r}; choose one of {', '.join(ORDERS)}.")
    return order


def checked_dtype(dtype: "DTypeLike", choices: tuple[DType, ...] = (U8, U16, F32)) -> DType:
    """A caller's `dtype`, which must be one of the choices."""
    try:
        if dtype is not None and np.dtype(dtype) in choices:
            return choices[choices.index(np.dtype(dtype))]
    except (TypeError, ValueError):
        pass
    names = f"{', '.join(map(str, choices[:-1]))} or {choices[-1]}"
    raise UsageError(f"dtype must be {names}, not {getattr(dtype, '__name__', dtype)}.")
