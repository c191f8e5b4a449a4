"""Frames whose planes hold one field after the other (V4L2_FIELD_SEQ_TB and SEQ_BT)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..formats.layout import Layout
from ..formats.model import divide_up
from .arrays import Array, covering

if TYPE_CHECKING:
    from .frame import Frame

_TOP_FIRST, _BOTTOM_FIRST = 5, 6
# What each becomes once its rows are in order: INTERLACED_TB and INTERLACED_BT.
WOVEN: dict[int | None, int] = {_TOP_FIRST: 8, _BOTTOM_FIRST: 9}


def are_stacked(frame: Frame) -> bool:
    return frame.field in WOVEN and bool(frame.layout.planes)


def _field_layout(layout: Layout, parity: int, second: bool) -> Layout | None:
    area, height = layout.visible, (layout.height + 1 - parity) // 2
    rows = range(area.top + (area.top + parity) % 2, area.top + area.height, 2)
    if not rows:
        return None
    offsets = []
    for plane, colour in zip(layout.planes, layout.format._planes, strict=True):
        before = plane.rows // 2 if colour.tile else divide_up(layout.height - height, colour.down)
        # With an odd count of chroma rows, the fields share one.
        offsets.append(
            plane.offset + second * min(before, plane.rows - divide_up(height, colour.down)) * plane.stride
        )
    strides, visible = (
        [plane.stride for plane in layout.planes],
        (area.left, rows[0] // 2, area.width, len(rows)),
    )
    return Layout(layout.format, layout.width, height, bytesperline=strides, offsets=offsets, visible=visible)


def split(frame: Frame) -> list[tuple[Frame, slice]]:
    """Each field as a frame, and its rows of the visible area."""
    layout, key = frame.layout, ("fields", frame.field)
    if key not in layout._cache:
        layout._cache[key] = [_field_layout(layout, p, p == (frame.field == _TOP_FIRST)) for p in (0, 1)]
    return [
        (
            type(frame)(field, frame.buffers, frame.colorimetry),
            slice((layout.visible.top + parity) % 2, None, 2),
        )
        for parity, field in enumerate(layout._cache[key])
        if field
    ]


def woven_samples(frame: Frame) -> tuple[Array, Array, Array]:
    """(y, cb, cr) with rows taken from the fields in turn."""
    fields = [field.yuv() for field, rows in sorted(split(frame), key=lambda part: part[1].start)]
    (across, down), (_, _, width, height) = frame.layout.format.subsampling, frame.layout.visible
    chroma = covering(0, height, down).stop, covering(0, width, across).stop
    planes = []
    for index, (rows, columns) in enumerate([(height, width), chroma, chroma]):
        planes.append(np.empty((rows, columns), fields[0][0].dtype))
        for parity, field in enumerate(fields):
            target = planes[-1][parity :: len(fields)]
            target[:] = field[index].take(range(len(target)), 0, mode="clip")[:, :columns]
    return planes[0], planes[1], planes[2]
