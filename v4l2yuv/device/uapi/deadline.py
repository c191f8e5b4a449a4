"""The time at which a timeout ends."""

import math
import numbers
import time

from v4l2yuv.errors import UsageError


class Deadline:
    """The end of a wait of `timeout` seconds that begins now. With None it never comes."""

    def __init__(self, timeout: float | None) -> None:
        if timeout is not None and not (isinstance(timeout, numbers.Real) and float(timeout) >= 0):
            raise UsageError(f"timeout must be a number from 0 up, not {timeout!r}.")
        self.timeout = math.inf if timeout is None else timeout
        self._end = time.monotonic() + self.timeout

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative once it has passed."""
        return self._end - time.monotonic()
