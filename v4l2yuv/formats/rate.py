"""The frame rates that devices and files take."""

import numbers
from typing import TypeGuard

from v4l2yuv.errors import UsageError

_BROADCAST = (24, 30, 48, 60, 120)


def is_fps(value: object) -> TypeGuard[float]:
    """Whether a value is a usable frame rate."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0.001 <= value <= 1e6  # type: ignore[operator]


def checked_fps(value: float | None) -> float | None:
    """The value of an optional `fps` argument."""
    if value is not None and not is_fps(value):
        raise UsageError(f"fps must be a number from 0.001 to 1000000, not {value!r}.")
    return None if value is None else float(value)


def as_fraction(fps: float) -> tuple[int, int]:
    """A rate as (frames, seconds). A broadcast rate is exact, even if it was rounded to 29.97."""
    from fractions import Fraction

    whole = round(fps * 1.001)
    if whole in _BROADCAST and abs(fps * 1.001 / whole - 1) < 5e-6:
        return 1000 * whole, 1001
    return Fraction(fps).limit_denominator(1001).as_integer_ratio()
