"""Gives a JPEG's planes a chroma sample for every pixel, just as libjpeg does.

It serves `Frame.yuv` and RGB of more than 8 bits. For 8-bit RGB the kernels interpolate as they convert.
"""

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.layout import Layout

# By the rows that share chroma: what is added to the even and the odd columns before their fraction is cut
# off. The two differ, so that rounding favours neither side.
_BIASES = {1: (1, 2), 2: (8, 7)}


def _doubled_rows(values: Array) -> tuple[Array, Array]:
    """The even and the odd rows of twice as many: three parts of a row, and one of its nearer neighbour."""
    edged, own = np.concatenate([values[:1], values, values[-1:]]), 3 * values
    return own + edged[:-2], own + edged[2:]


def _upsample(chroma: Array, down: int, out: Array) -> None:
    values = chroma.astype(np.uint16)
    for row, rows in enumerate(_doubled_rows(values) if down == 2 else [values]):
        for column, sums in enumerate(_doubled_rows(rows.T)):
            part = out[row::down, column::2]
            part[...] = ((sums.T + _BIASES[down][column]) >> 2 * down)[: part.shape[0], : part.shape[1]]


def at_full_resolution(planes: Picture) -> Picture:
    """A decoded JPEG as 4:4:4, or as it is if it has no subsampled chroma."""
    layout = planes.layout
    across, down = layout.format.subsampling
    if across == 1:
        return planes
    result = blank(Layout("YUV444M", layout.width, layout.height), planes.colorimetry)
    y, cb, cr = (samples.plane_bytes(result.layout, result.buffers, index) for index in range(3))
    stored = samples.read(layout, planes.buffers, 0, layout.height)
    y[...] = stored["Y"]
    _upsample(stored["Cb"], down, cb)
    _upsample(stored["Cr"], down, cr)
    return result
