"""Where the rows lie in a frame that stores one field after the other (V4L2_FIELD_SEQ_TB and SEQ_BT)."""

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.field import SEQUENTIAL_FIELDS, Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import descriptor_of, divide_up


def are_sequential(layout: Layout, field: int | None) -> bool:
    """Whether the layout's planes hold one field after the other."""
    return field in SEQUENTIAL_FIELDS and bool(layout.planes)


def stored_rows(layout: Layout, index: int, field: int | None) -> Array:
    """For each picture row of plane `index`, the row of memory that holds it."""
    plane = layout.planes[index]
    colour_plane = descriptor_of(layout.format).planes[index]
    rows = np.arange(divide_up(layout.height, colour_plane.down))
    second_parity = int(field == Field.SEQ_TB)
    second_height = (layout.height + 1 - second_parity) // 2
    if colour_plane.tile:
        first_rows = plane.rows // 2
    else:
        first_rows = divide_up(layout.height - second_height, colour_plane.down)
    # With an odd count of chroma rows, the fields share one.
    second_start = min(first_rows, plane.rows - divide_up(second_height, colour_plane.down))
    found: Array = rows // 2 + second_start * (rows % 2 == second_parity)
    return found.clip(0, plane.rows - 1)
