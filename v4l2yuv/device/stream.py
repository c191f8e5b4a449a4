"""What Capture, Output and the codecs share: owning a node, waiting on it, and closing it safely."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import select
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._errors import DeviceError
from .negotiate import positive
from .node import Node

if TYPE_CHECKING:
    from typing_extensions import Self

_IDLE_STEP = 0.005


class ClosedError(DeviceError):
    """The stream was closed, perhaps by another thread during the call."""


class Deadline:
    def __init__(self, timeout: float | None) -> None:
        positive("timeout", timeout, zero=True)
        self.timeout = math.inf if timeout is None else timeout
        self._end = time.monotonic() + self.timeout

    @property
    def left(self) -> float:
        return self._end - time.monotonic()


class Stream:
    _closed = True

    def __init__(self, node: Node) -> None:
        self._node = node
        self._lock = threading.RLock()
        self._process = os.getpid()
        self._closed = False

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

    def _require_open(self) -> None:
        if self._closed:
            raise ClosedError(f"{self._node} is closed.", errno.EBADF)

    def _wait(self, events: int, timeout: float) -> int:
        self._require_open()
        ready = self._node.poll(events, timeout)
        if ready & select.POLLERR and not ready & events:
            # The next ioctl names a real fault. But an idle queue says this too, and must not spin us.
            self._node.sleep(min(timeout, _IDLE_STEP))
        self._require_open()
        return ready

    def _shut(self) -> None:
        if self._closed:
            return
        self._closed = True
        # A forked child shares the descriptor, and must not stop its parent's stream.
        if os.getpid() != self._process:
            self._node.close()
            return
        self._node.wake()
        with self._lock, self._node:
            self._release()

    def close(self) -> None:
        """Stop streaming and free the device. Frames and arrays stay valid. Safe from any thread."""
        self._shut()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self._shut()
