"""Interlaced frames, and those whose planes hold one field after the other (V4L2_FIELD_SEQ_TB and SEQ_BT)."""

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import anatomy, divide_up

PROGRESSIVE, _EITHER, _TOP_FIRST, _BOTTOM_FIRST, _WOVEN_TOP_FIRST, _WOVEN_BOTTOM_FIRST = 1, 4, 5, 6, 8, 9
# What each becomes once its rows are in order.
WOVEN: dict[int | None, int] = {_TOP_FIRST: _WOVEN_TOP_FIRST, _BOTTOM_FIRST: _WOVEN_BOTTOM_FIRST}
INTERLACED = frozenset({_EITHER, *WOVEN, *WOVEN.values()})


def are_stacked(layout: Layout, field: int | None) -> bool:
    return field in WOVEN and bool(layout.planes)


def woven(field: int | None, moved: int = 0) -> int | None:
    """A picture's field once its rows are in order, and have `moved` so far up or down."""
    field = WOVEN.get(field, field)
    if field not in INTERLACED or moved % 2 == 0:
        return field
    return _WOVEN_TOP_FIRST if field == _WOVEN_BOTTOM_FIRST else _WOVEN_BOTTOM_FIRST


def stored_rows(layout: Layout, index: int, field: int | None) -> Array:
    """Where each of a plane's rows lies when its fields are stacked."""
    plane, colour = layout.planes[index], anatomy(layout.format).planes[index]
    rows = np.arange(divide_up(layout.height, colour.down))
    second = int(field == _TOP_FIRST)
    height = (layout.height + 1 - second) // 2
    before = plane.rows // 2 if colour.tile else divide_up(layout.height - height, colour.down)
    # With an odd count of chroma rows, the fields share one.
    start = min(before, plane.rows - divide_up(height, colour.down))
    found: Array = rows // 2 + start * (rows % 2 == second)
    return found.clip(0, plane.rows - 1)
