"""Detects what a layout leaves unexplained: a header, blank first frames, or picture below its height."""

import numpy as np

from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import descriptor_of

# Some codecs pad a picture with up to this many rows that look like picture.
_MAX_CODEC_PADDING = 32


def _vertical_edge(dump: Dump, stride: int, column: int, pixel_bytes: int) -> float:
    """Return the mean difference between the pixels on either side of a byte column."""
    rows = np.arange(1, min(len(dump.head) // stride, 1024) - 2)
    right = rows[:, None] * stride + column + np.arange(pixel_bytes)
    return float(np.abs(dump.head[right].astype(np.int16) - dump.head[right - pixel_bytes]).mean())


def header_bytes(dump: Dump) -> int:
    """Return the length of a header that is shorter than a row, or 0.

    Bytes that are left over after whole rows may be a header or a trailer. A header shifts every row, so the
    picture's border then shows as a vertical edge that many bytes in.
    """
    # The best stride that divides the length, and the best of all.
    for stride in sorted(dump.strides[:1] + dump.strides[3:4]):
        if (left_over := dump.length % stride) and 64 <= stride <= len(dump.head) // 20:
            columns = [stride * part // 16 for part in range(16)]
            edges = {n: [_vertical_edge(dump, stride, at, n) for at in columns] for n in (1, 2, 3, 4, 6)}
            pixel_bytes = min(edges, key=lambda n: sum(edges[n]))
            others = [edge for edge, at in zip(edges[pixel_bytes], columns, strict=True) if at != left_over]
            if _vertical_edge(dump, stride, left_over, pixel_bytes) > 1.5 * max(others) + 0.5:
                return left_over
    return 0


def blank_frames(dump: Dump, layout: Layout) -> int:
    """Count the blank frames before the first picture. Return 0 if the dump's head has no picture."""
    size, first_plane = sum(layout.sizeimage), layout.planes[0].stride * layout.height
    numbers = range(len(dump.head) // size)
    return next((n for n in numbers if not dump.is_blank(n * size, n * size + first_plane)), 0)


def cuts_the_picture(dump: Dump, layout: Layout) -> bool:
    """Return whether the picture continues, with no break, well into the rows that a layout calls padding."""
    stride, rows = layout.planes[0].stride, layout.planes[0].rows
    if descriptor_of(layout.format).tile or rows - layout.height <= _MAX_CODEC_PADDING:
        return False
    padding = dump.head[layout.height * stride : rows * stride].reshape(-1, stride)
    has_detail = (padding[2:] != padding[:-2]).mean() > 0.2
    return bool(has_detail and dump.discontinuity(layout.height * stride, stride) < 0.5)
