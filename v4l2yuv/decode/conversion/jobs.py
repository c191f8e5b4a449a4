"""Makes the job for two ends and a geometry, once."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import Buffers, covering
from v4l2yuv.decode.pipeline.description import KEPT, End
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import descriptor_of, round_up

# It takes the source's buffers or arrays, and then the target's.
Filler = Callable[[Any, Any], None]


@functools.lru_cache(KEPT)
def _job(source: End, target: End, geometry: Geometry, level: str) -> engine.Job:
    # A program that only lists devices, or copies bytes, need not load these.
    from v4l2yuv.decode.engine.plan import plan
    from v4l2yuv.decode.engine.program import TooLargeError
    from v4l2yuv.decode.pipeline.bayer import with_neighbours
    from v4l2yuv.decode.pipeline.build import route
    from v4l2yuv.decode.reference import job

    nodes, source = route(source, target, geometry), with_neighbours(source)
    if engine.has_kernels():
        with contextlib.suppress(TooLargeError):
            return engine.job(plan(source, target, nodes))
    return functools.partial(job.run, source, target, nodes)


def _padding(layout: Layout) -> list[tuple[int, int, int, int, int]]:
    """What no job fills: a buffer, a start, and so many rows of so many bytes, so far apart."""
    form, (left, top, width, height) = descriptor_of(layout.format), layout.visible
    found, done = [], [0] * len(layout.sizeimage)
    for index, plane in sorted(enumerate(layout.planes), key=lambda entry: entry[1].offset):
        rows, tile = covering(top, height, form.planes[index].down), form.planes[index].tile
        first, last, filled = rows.start, rows.stop, form.row_bytes(index, left + width)
        if tile:
            is_filled = first < tile.rows and round_up(last, tile.rows) == plane.rows
            is_filled &= not form.shares_columns
            if not (is_filled and round_up(filled, tile.width) == plane.stride):
                continue
            first, last, filled = 0, plane.rows, plane.stride
        start = plane.offset + first * plane.stride
        found.append((plane.buffer, done[plane.buffer], 1, start - done[plane.buffer], 0))
        found.append((plane.buffer, start + filled, last - first, plane.stride - filled, plane.stride))
        done[plane.buffer] = plane.offset + last * plane.stride
    found += [(buffer, start, 1, layout.sizeimage[buffer] - start, 0) for buffer, start in enumerate(done)]
    return [part for part in found if part[3]]


def clearing_padding(layout: Layout, job: Filler) -> Filler:
    """A job that also zeroes the rest of the target's buffers."""
    if not (padding := _padding(layout)):
        return job

    def fill(source: Any, target: Buffers) -> None:
        for buffer, start, rows, count, stride in padding:
            np.ndarray((rows, count), np.uint8, target[buffer], start, (stride, 1)).fill(0)
        job(source, target)

    return fill


def job_for(source: End, target: End, geometry: Geometry) -> engine.Job:
    """It takes each end's buffers or arrays, and leaves a layout's padding as it is."""
    return _job(source, target, geometry, engine.level())
