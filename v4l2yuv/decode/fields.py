"""Frames whose planes hold one field after the other (V4L2_FIELD_SEQ_TB and SEQ_BT)."""

from collections.abc import Callable, Sequence

import numpy as np

from v4l2yuv.decode.arrays import Array, covering
from v4l2yuv.decode.picture import Picture
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import anatomy, divide_up

_TOP_FIRST, _BOTTOM_FIRST = 5, 6
# What each becomes once its rows are in order: INTERLACED_TB and INTERLACED_BT.
WOVEN: dict[int | None, int] = {_TOP_FIRST: 8, _BOTTOM_FIRST: 9}


def are_stacked(layout: Layout, field: int | None) -> bool:
    return field in WOVEN and bool(layout.planes)


@per_layout
def _field_layout(layout: Layout, parity: int, second: bool) -> Layout | None:
    area, height = layout.visible, (layout.height + 1 - parity) // 2
    rows = range(area.top + (area.top + parity) % 2, area.top + area.height, 2)
    if not rows:
        return None
    offsets = []
    for plane, colour in zip(layout.planes, anatomy(layout.format).planes, strict=True):
        before = plane.rows // 2 if colour.tile else divide_up(layout.height - height, colour.down)
        # With an odd count of chroma rows, the fields share one.
        offsets.append(
            plane.offset + second * min(before, plane.rows - divide_up(height, colour.down)) * plane.stride
        )
    strides = [plane.stride for plane in layout.planes]
    visible = (area.left, rows[0] // 2, area.width, len(rows))
    return Layout(layout.format, layout.width, height, bytesperline=strides, offsets=offsets, visible=visible)


def apart(picture: Picture) -> list[tuple[Picture, slice]]:
    """Each field as a picture, and its rows of the visible area."""
    whole, buffers, colorimetry, field, _ = picture
    return [
        (Picture(layout, buffers, colorimetry), slice((whole.visible.top + parity) % 2, None, 2))
        for parity in (0, 1)
        if (layout := _field_layout(whole, parity, parity == (field == _TOP_FIRST)))
    ]


def woven_samples(picture: Picture, read: Callable[[Picture], Sequence[Array]]) -> list[Array]:
    """(y, cb, cr) with rows taken from the fields in turn."""
    fields = [read(field) for field, rows in sorted(apart(picture), key=lambda part: part[1].start)]
    (across, down), (_, _, width, height) = picture.layout.format.subsampling, picture.layout.visible
    chroma = covering(0, height, down).stop, covering(0, width, across).stop
    planes = []
    for index, (rows, columns) in enumerate([(height, width), chroma, chroma]):
        planes.append(np.empty((rows, columns), fields[0][0].dtype))
        for parity, field in enumerate(fields):
            target = planes[-1][parity :: len(fields)]
            target[:] = field[index].take(range(len(target)), 0, mode="clip")[:, :columns]
    return planes
