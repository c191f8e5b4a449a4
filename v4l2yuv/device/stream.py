"""What Capture, Output and the codecs share: owning a node, waiting on it, and closing it safely."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import select
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import EllipsisType
from typing import TYPE_CHECKING

from .._errors import DeviceError
from .controls import Controls
from .negotiate import positive
from .node import Node
from .queue import check_arguments

if TYPE_CHECKING:
    from typing_extensions import Self

_IDLE_STEP = 0.005
# Not every driver wakes its readers when it is unplugged.
_LONGEST_STEP = 0.5

# In a call, ... means the stream's own timeout.
Timeout = float | EllipsisType | None


class ClosedError(DeviceError):
    """The stream was closed, perhaps by another thread during the call."""


@dataclass
class Stats:
    """Counts of frames.

    `delivered` reached the caller, or from an output the driver; `copied` of them were copied on the
    way. `dropped` were lost before they reached us, `damaged` were flagged or short, and `skipped`
    were passed over on request.
    """

    delivered: int = 0
    dropped: int = 0
    damaged: int = 0
    copied: int = 0
    skipped: int = 0


class Deadline:
    def __init__(self, timeout: float | None) -> None:
        positive("timeout", timeout, zero=True)
        self.timeout = math.inf if timeout is None else timeout
        self._end = time.monotonic() + self.timeout

    @property
    def left(self) -> float:
        return self._end - time.monotonic()


class Stream:
    _closed = _freed = True
    _controls: Controls | None = None

    def __init__(
        self, open_node: Callable[[], Node], buffers: int, memory: str, timeout: float | None
    ) -> None:
        check_arguments(buffers, memory)
        positive("timeout", timeout, zero=True)
        self._buffers, self._memory, self._timeout = buffers, memory, timeout
        self.stats = Stats()
        self._node = open_node()
        self._lock = threading.RLock()
        self._process = os.getpid()
        self._closed = self._freed = False

    def _release(self) -> None:
        """Give back the buffers. It may be called before the stream is fully set up."""
        raise NotImplementedError

    @contextlib.contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._shut()
            raise

    @property
    def controls(self) -> Controls:
        """The device's controls, as a mapping from their names."""
        if self._controls is None:
            self._controls = Controls(self._node)
        return self._controls

    def _deadline(self, timeout: Timeout = ...) -> Deadline:
        return Deadline(self._timeout if isinstance(timeout, EllipsisType) else timeout)

    def _require_open(self) -> None:
        if self._closed:
            self._free()
            raise ClosedError(f"{self._node} is closed.", errno.EBADF)

    def _wait(self, events: int, timeout: float) -> int:
        self._require_open()
        ready = self._node.poll(events, min(timeout, _LONGEST_STEP))
        if ready & select.POLLERR and not ready & events:
            # The next ioctl names a real fault. But an idle queue says this too, and must not spin us.
            self._node.sleep(min(timeout, _IDLE_STEP))
        self._require_open()
        return ready

    @property
    def _is_interrupted(self) -> bool:
        """Whether this thread is in the middle of another call, as in a signal handler."""
        return bool(self._lock._is_owned())  # type: ignore[attr-defined]

    def _free(self) -> None:
        # A forked child shares the descriptor, and must not stop its parent's stream.
        if os.getpid() != self._process:
            self._node.close()
            return
        with self._lock:
            if not self._freed:
                self._freed = True
                with self._node:
                    self._release()

    def _shut(self) -> None:
        if self._freed:
            return
        self._closed = True
        if os.getpid() == self._process:
            self._node.wake()
        # An interrupted call still uses the buffers, and frees them when it sees that we are closed.
        if not self._is_interrupted:
            self._free()

    def close(self) -> None:
        """Stop streaming and free the device. Frames and arrays stay valid. Safe from any thread,
        and from a signal handler."""
        self._shut()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self._shut()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._node}{', closed' if self._closed else ''}>"
