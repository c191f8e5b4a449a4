"""How long a wait for a device may go on."""

import math
import numbers
import time
from typing import Any

from v4l2yuv.errors import UsageError


def positive(name: str, value: Any, *, zero: bool = False) -> None:
    """Check an optional number."""
    if value is not None and not (
        isinstance(value, numbers.Real) and (float(value) > 0 or (zero and value == 0))
    ):
        raise UsageError(f"{name} must be a number {'from 0 up' if zero else 'above 0'}, not {value!r}.")


class Deadline:
    def __init__(self, timeout: float | None) -> None:
        positive("timeout", timeout, zero=True)
        self.timeout = math.inf if timeout is None else timeout
        self._end = time.monotonic() + self.timeout

    @property
    def left(self) -> float:
        return self._end - time.monotonic()
