"""When frames were taken: their stamps, and the rate that those show."""

import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.rate import is_fps

FRAMES_FOR_A_RATE = 9
_USUAL = (5, 7.5, 10, 12, 12.5, 15, 20, 24, 25, 30, 48, 50, 60, 90, 100, 120)
_BROADCAST = tuple(rate / 1.001 for rate in (24, 30, 60))


class Stamp(NamedTuple):
    sequence: int | None
    timestamp: float | None
    wall_time: float | None
    field: int | None


def stamp_of(frame: Frame) -> Stamp:
    return Stamp(frame.sequence, frame.timestamp, frame.wall_time, frame.field)


def measured_rate(timestamps: Sequence[float | None]) -> float | None:
    """A few dropped frames do not change it. One near a usual rate is that."""
    steps = [b - a for a, b in itertools.pairwise(timestamps) if a is not None and b is not None and b > a]
    if not steps:
        return None
    usual_step = statistics.median_low(steps)
    rate = 1 / statistics.fmean(step for step in steps if abs(step / usual_step - 1) < 0.4)
    # A camera's clock wobbles by more than the thousandth between 30 and 29.97.
    near = [r for r in _BROADCAST if abs(rate / r - 1) < 2e-4] + [
        r for r in _USUAL if abs(rate / r - 1) < 0.015
    ]
    found = float(near[0]) if near else float(f"{rate:.4g}")
    return found if is_fps(found) else None


def missing_between(before: Stamp, after: Stamp, fps: float | None) -> int:
    """How many frames were dropped. Both the count and the clock must say so, where both are known."""
    if before.sequence is None or after.sequence is None:
        return 0
    missing = after.sequence - before.sequence - 1
    if fps and before.timestamp is not None and after.timestamp is not None:
        missing = min(missing, round((after.timestamp - before.timestamp) * fps) - 1)
    return max(missing, 0)
