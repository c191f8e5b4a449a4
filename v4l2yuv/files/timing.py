"""Finds the frame rate and the dropped frames from frames' timestamps."""

import itertools
import statistics
from collections.abc import Sequence

from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.formats.rate import is_fps

FRAMES_TO_MEASURE = 9
_COMMON_RATES = (5, 7.5, 10, 12, 12.5, 15, 20, 24, 25, 30, 48, 50, 60, 90, 100, 120)
# How far off a measured rate may be, and still count as each of these. The NTSC rates come first and need a
# close match, because a camera's clock wobbles by more than the thousandth between 30 and 29.97.
_TOLERANCES = {rate / 1.001: 2e-4 for rate in (24, 30, 60)} | dict.fromkeys(_COMMON_RATES, 0.015)


def measured_rate(timestamps: Sequence[float | None]) -> float | None:
    """Estimate the frame rate, ignoring dropped frames. A result near a standard rate is rounded to it."""
    pairs = itertools.pairwise(timestamps)
    intervals = [b - a for a, b in pairs if a is not None and b is not None and b > a]
    if not intervals:
        return None
    median = statistics.median_low(intervals)
    rate = 1 / statistics.fmean(each for each in intervals if abs(each / median - 1) < 0.4)
    nearby = (standard for standard, tolerance in _TOLERANCES.items() if abs(rate / standard - 1) < tolerance)
    rounded = float(next(nearby, f"{rate:.4g}"))
    return rounded if is_fps(rounded) else None


def dropped_between(before: FrameMetadata, after: FrameMetadata, fps: float | None) -> int:
    """Count the frames dropped between two. Where there are timestamps, they must confirm the gap."""
    if before.sequence is None or after.sequence is None:
        return 0
    dropped = after.sequence - before.sequence - 1
    if fps and before.timestamp is not None and after.timestamp is not None:
        dropped = min(dropped, round((after.timestamp - before.timestamp) * fps) - 1)
    return max(dropped, 0)
