"""Works out, once for each layout, how its YUV frames become arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from v4l2yuv.decode import engine, gains
from v4l2yuv.decode.arrays import YUV, Array, Buffers, DType, covering, empty, sample_type, subsampling_of
from v4l2yuv.decode.engine import plan
from v4l2yuv.decode.reference import images, packing, samples
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import anatomy

SampleReader = Callable[[Buffers], dict[str, Array]]


def image_job(
    layout: Layout, colorimetry: Colorimetry, order: str | None, dtype: DType, linear: bool
) -> engine.Job:
    channels = order or "gray"
    k = gains.to_rgb(layout.format, colorimetry, channels)
    if engine.has_kernels():
        return engine.job(plan.to_rgb(layout, k, channels, dtype.itemsize, linear))
    return lambda buffers, out, *rows: images.from_yuv(layout, k, channels, linear, buffers, out[0], *rows)


def sample_reader(layout: Layout) -> SampleReader:
    format, area = layout.format, layout.visible
    tiled, plain = anatomy(format).tile is not None, packing.is_plain(anatomy(format).packing)
    viewable = (
        plain
        and not tiled
        and all(samples.even_spacing(p, c) for p in anatomy(format).planes for c in p.components)
    )
    if viewable or not engine.has_kernels():
        return lambda buffers: samples.read(layout, buffers, area.top, area.top + area.height)
    return _detiler(layout) if tiled and (plain or anatomy(format).packing.low_bits) else _gatherer(layout)


def _detiler(layout: Layout) -> SampleReader:
    description, shapes = plan.detile_planes(layout)
    job, dtype, area = engine.job(description), sample_type(layout.format), layout.visible
    rows = [covering(area.top, area.height, plane.down) for plane in anatomy(layout.format).planes]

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
        arrays = _empty_together(shapes, dtype)
        job(tuple(buffers), arrays, 0, 0)
        return {name: image[:, left:] for name, image, left in zip(YUV, arrays, lefts, strict=True)}

    return read


def _empty_together(shapes: list[tuple[int, int]], dtype: np.dtype[Any]) -> tuple[Array, ...]:
    """One allocation for all: malloc hands several large ones back to the kernel after every frame."""
    memory, arrays = empty((sum(rows * columns for rows, columns in shapes),), dtype), []
    for rows, columns in shapes:
        arrays.append(memory[: rows * columns].reshape(rows, columns))
        memory = memory[rows * columns :]
    return tuple(arrays)
