"""The frame rates that devices and files take."""

import numbers
from typing import Any

from v4l2yuv.errors import UsageError


def is_fps(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0.001 <= value <= 1e6  # type: ignore[operator]


def checked_fps(value: Any) -> float | None:
    """The value of an optional `fps` argument."""
    if value is not None and not is_fps(value):
        raise UsageError(f"fps must be a number from 0.001 to 1000000, not {value!r}.")
    return None if value is None else float(value)
