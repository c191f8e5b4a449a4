"""Zeroes the bytes of a target that no conversion writes, so that no stale memory gets into a frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Memories, covering
from v4l2yuv.decode.conversion.programs import Runnable
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import descriptor_of, round_up


class _Gap(NamedTuple):
    """So many rows of `length` bytes, `stride` apart, from byte `start` of a buffer."""

    buffer: int
    start: int
    length: int
    rows: int = 1
    stride: int = 0


def _gaps(layout: Layout) -> Iterator[_Gap]:
    descriptor, visible = descriptor_of(layout.format), layout.visible
    done = [0] * len(layout.sizeimage)
    for index, plane in sorted(enumerate(layout.planes), key=lambda entry: entry[1].offset):
        rows = covering(visible.top, visible.height, descriptor.planes[index].down)
        first, end, filled = rows.start, rows.stop, descriptor.row_bytes(index, visible.left + visible.width)
        if tile := descriptor.planes[index].tile:
            has_all_rows = first < tile.rows and round_up(end, tile.rows) == plane.rows
            if descriptor.shares_columns or not has_all_rows or round_up(filled, tile.width) != plane.stride:
                # Some tiles are not written, so the whole plane is one gap.
                continue
            first, end, filled = 0, plane.rows, plane.stride
        start = plane.offset + first * plane.stride
        yield _Gap(plane.buffer, done[plane.buffer], start - done[plane.buffer])
        yield _Gap(plane.buffer, start + filled, plane.stride - filled, end - first, plane.stride)
        done[plane.buffer] = plane.offset + end * plane.stride
    for buffer, start in enumerate(done):
        yield _Gap(buffer, start, layout.sizeimage[buffer] - start)


@per_layout
def _padding(layout: Layout) -> list[_Gap]:
    return [gap for gap in _gaps(layout) if gap.length]


def clearing_padding(layout: Layout, program: Runnable) -> Runnable:
    """A program that also zeroes the rest of the target's buffers."""
    if not (gaps := _padding(layout)):
        return program

    def run(sources: Memories, targets: Memories, threads: int = 1) -> None:
        for buffer, start, length, rows, stride in gaps:
            np.ndarray((rows, length), np.uint8, targets[buffer], start, (stride, 1)).fill(0)
        program(sources, targets, threads)

    return run
