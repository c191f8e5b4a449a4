"""Works out, once for each layout, how its frames become arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._errors import LayoutError, UsageError
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout
from . import engine, gains, packing, plan, reference, samples
from .arrays import YUV, Array, Buffers, covering, sample_type, subsampling_of

ORDERS = ("rgb", "bgr", "rgba", "bgra")
_DTYPES = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))
_CACHE_LINE = 64

SampleReader = Callable[[Buffers], dict[str, Array]]


class RgbReader(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    job: engine.Job


def empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An array that starts on a cache line, where the kernels' stores are fastest."""
    size = dtype.itemsize
    for side in shape:
        size *= side
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.__array_interface__["data"][0] % _CACHE_LINE)


def require_known(layout: Layout) -> None:
    if layout.format.family == "jpeg":
        raise LayoutError(f"v4l2yuv reads {layout.format.name}, but makes no frames of it.")
    if not layout.planes:
        raise LayoutError(
            f"{layout.format.name} is not a format that v4l2yuv can decode; its bytes are in frame.buffers."
        )


def checked_order(order: str) -> str:
    if order not in ORDERS:
        raise UsageError(f"Unknown order {order!r}; choose one of {', '.join(ORDERS)}.")
    return order


def checked_dtype(dtype: Any) -> np.dtype[Any]:
    try:
        if dtype is not None and np.dtype(dtype) in _DTYPES:
            return _DTYPES[_DTYPES.index(np.dtype(dtype))]
    except TypeError:
        pass
    raise UsageError(f"dtype must be uint8, uint16 or float32, not {getattr(dtype, '__name__', dtype)}.")


def rgb_reader(
    layout: Layout, colorimetry: Colorimetry, order: str | None, dtype: Any, chroma: str
) -> RgbReader:
    """With no order, the reader gives luma alone."""
    if layout.format.family != "jpeg":
        require_known(layout)
    channels = "gray" if order is None else checked_order(order)
    dtype = checked_dtype(dtype)
    if chroma not in ("nearest", "linear"):
        raise UsageError(f"Unknown chroma {chroma!r}; choose nearest or linear.")
    linear = chroma == "linear" and layout.format.subsampling != (1, 1)
    shape = (layout.visible.height, layout.visible.width, *([len(order)] if order else []))
    if layout.format.family in ("rgb", "jpeg"):
        from . import other_formats

        return RgbReader(shape, dtype, other_formats.rgb_job(layout, colorimetry, order))
    k = gains.to_rgb(layout.format, colorimetry, channels)
    if engine.has_kernels():
        return RgbReader(shape, dtype, engine.job(plan.to_rgb(layout, k, channels, dtype.itemsize, linear)))

    def with_numpy(buffers: Any, images: Any, first: int, last: int) -> None:
        reference.to_rgb(layout, k, channels, linear, buffers, images[0], first, last)

    return RgbReader(shape, dtype, with_numpy)


def sample_reader(layout: Layout) -> SampleReader:
    require_known(layout)
    format, area = layout.format, layout.visible
    tiled, plain = format._planes[0].tile is not None, packing.is_plain(format._packing)
    viewable = (
        plain and not tiled and all(samples.even_spacing(p, c) for p in format._planes for c in p.components)
    )
    if format.family == "grey":
        return lambda buffers: _with_neutral_chroma(layout, buffers)
    if viewable or not engine.has_kernels():
        return lambda buffers: samples.read(layout, buffers, area.top, area.top + area.height)
    return _detiler(layout) if tiled and (plain or format._packing.low_bits) else _gatherer(layout)


def _with_neutral_chroma(layout: Layout, buffers: Buffers) -> dict[str, Array]:
    luma = samples.read(layout, buffers, layout.visible.top, layout.visible.top + layout.visible.height)["Y"]
    neutral = np.broadcast_to(luma.dtype.type(1 << layout.format.bits - 1), luma.shape)
    return {"Y": luma, "Cb": neutral, "Cr": neutral}


def _detiler(layout: Layout) -> SampleReader:
    description, shapes = plan.detile_planes(layout)
    job, dtype, area = engine.job(description), sample_type(layout.format), layout.visible
    rows = [covering(area.top, area.height, plane.down) for plane in layout.format._planes]

    def read(buffers: Buffers) -> dict[str, Array]:
        planes = _empty_together(shapes, dtype)
        job(tuple(buffers), planes, 0, 0)
        found: dict[str, Array] = {}
        for index, plane in enumerate(planes):
            found |= samples.deinterleave(layout, index, plane[rows[index]])
        return found

    return read


def _gatherer(layout: Layout) -> SampleReader:
    area, dtype = layout.visible, sample_type(layout.format)
    job = engine.job(plan.gather_samples(layout, dtype.itemsize))
    shapes, lefts = [], []
    for name in YUV:
        across, down = subsampling_of(layout.format, name)
        rows, columns = covering(area.top, area.height, down), covering(area.left, area.width, across)
        shapes.append((rows.stop - rows.start, columns.stop))
        lefts.append(columns.start)

    def read(buffers: Buffers) -> dict[str, Array]:
        images = _empty_together(shapes, dtype)
        job(tuple(buffers), images, 0, 0)
        return {name: image[:, left:] for name, image, left in zip(YUV, images, lefts, strict=True)}

    return read


def _empty_together(shapes: list[tuple[int, int]], dtype: np.dtype[Any]) -> tuple[Array, ...]:
    """One allocation for all: malloc hands several large ones back to the kernel after every frame."""
    memory, arrays = empty((sum(rows * columns for rows, columns in shapes),), dtype), []
    for rows, columns in shapes:
        arrays.append(memory[: rows * columns].reshape(rows, columns))
        memory = memory[rows * columns :]
    return tuple(arrays)
