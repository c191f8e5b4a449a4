"""Timeouts: the check of their values, and the time at which they end."""

import math
import numbers
import time

from v4l2yuv.errors import UsageError


def check_timeout(timeout: object, *, allow_zero: bool = True) -> None:
    """Raise `UsageError` unless `timeout` is None or a number of seconds."""
    is_valid = isinstance(timeout, numbers.Real) and (float(timeout) > 0 or (allow_zero and timeout == 0))
    if timeout is not None and not is_valid:
        least = "from 0 up" if allow_zero else "above 0"
        raise UsageError(f"timeout must be a number {least}, not {timeout!r}.")


class Deadline:
    """The end of a wait of `timeout` seconds that begins now. With None it never comes."""

    def __init__(self, timeout: float | None) -> None:
        check_timeout(timeout)
        self.timeout = math.inf if timeout is None else timeout
        self._end = time.monotonic() + self.timeout

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative once it has passed."""
        return self._end - time.monotonic()
