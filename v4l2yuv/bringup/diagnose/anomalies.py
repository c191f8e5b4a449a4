"""What a reading leaves unexplained: a header, a blank start, or more picture than its height."""

import numpy as np

from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import descriptor_of

# Some codecs store up to so many rows of what looks like picture below it.
_USUAL_PADDING = 32


def _seam(dump: Dump, stride: int, column: int, pixel: int) -> float:
    """How much the pixel of so many bytes before that column differs from the one after it."""
    rows = np.arange(1, min(len(dump.head) // stride, 1024) - 2)
    after = rows[:, None] * stride + column + np.arange(pixel)
    return float(np.abs(dump.head[after].astype(np.int16) - dump.head[after - pixel]).mean())


def header_bytes(dump: Dump, strides: list[int]) -> int:
    """The bytes that are left over after whole rows, if the picture's edge lies as far in. Else 0."""
    for stride in sorted(strides[:1] + strides[3:4]):
        if (left_over := dump.length % stride) and 64 <= stride <= len(dump.head) // 20:
            columns = [stride * part // 16 for part in range(16)]
            seams = {n: [_seam(dump, stride, column, n) for column in columns] for n in (1, 2, 3, 4, 6)}
            pixel = min(seams, key=lambda n: sum(seams[n]))
            others = [seam for seam, at in zip(seams[pixel], columns, strict=True) if at != left_over]
            if _seam(dump, stride, left_over, pixel) > 1.5 * max(others) + 0.5:
                return left_over
    return 0


def blank_frames(dump: Dump, layout: Layout) -> int:
    """How many come before the first with a picture, if one is in sight."""
    each, reach = sum(layout.sizeimage), layout.planes[0].stride * layout.height
    for number in range(len(dump.head) // each):
        if not dump.is_blank(number * each, number * each + reach):
            return number
    return 0


def cuts_the_picture(dump: Dump, layout: Layout) -> bool:
    """Its stored rows go on well below its height, with no break, and are neither blank nor one row again."""
    stride, rows = layout.planes[0].stride, layout.planes[0].rows
    if descriptor_of(layout.format).tile or rows - layout.height <= _USUAL_PADDING:
        return False
    start = layout.height * stride
    below = dump.head[start : rows * stride].reshape(-1, stride)
    return bool((below[2:] != below[:-2]).mean() > 0.2 and dump.step_at(start, stride) < 0.5)
