"""A stream's hold on its node: its buffers, its waits, and closing it safely."""

import contextlib
import errno
import os
import select
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Protocol, TypeVar

from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.uapi.deadline import Deadline, positive
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.queue import check_arguments
from v4l2yuv.errors import DeviceError

_IDLE_STEP = 0.005
# Not every driver wakes its readers when it is unplugged.
_LONGEST_STEP = 0.5
_OPEN: set["weakref.ref[Session]"] = set()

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


class _Held(Protocol):
    def release(self) -> None: ...


class _Companions(Protocol):
    """The sub-devices behind a node."""

    def subdevs(self) -> Sequence[Node]: ...
    def close(self) -> None: ...


_Kept = TypeVar("_Kept", bound=_Held)


class Session:
    """Whoever uses the buffers holds `lock`. `held` is what must be given back before the node is closed."""

    closed = _freed = True
    controls: Controls | None = None
    companions: _Companions | None = None
    # What a forked child is told to do instead.
    across_forks = "Use it in that process and hand the frames over"

    def __init__(
        self, open_node: Callable[[], Node], buffers: int, memory: str, timeout: float | None
    ) -> None:
        check_arguments(buffers, memory)
        positive("timeout", timeout, zero=True)
        self.buffers, self.memory, self._timeout = buffers, memory, timeout
        self.stats = Stats()
        self.held: list[_Held] = []
        self.node = open_node()
        self.lock = threading.RLock()
        self._process = os.getpid()
        self.closed = self._freed = False
        _OPEN.add(weakref.ref(self, _OPEN.discard))

    def hold(self, buffers: _Kept) -> _Kept:
        self.held.append(buffers)
        return buffers

    def release(self, *which: _Held) -> None:
        """Give back these buffers, or all."""
        for buffers in which or tuple(self.held):
            buffers.release()
            self.held.remove(buffers)

    @contextlib.contextmanager
    def closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def using(self) -> Iterator[None]:
        with self.lock:
            self.require_open()
            yield

    def deadline(self, timeout: Timeout = ...) -> Deadline:
        return Deadline(self._timeout if isinstance(timeout, EllipsisType) else timeout)

    def require_open(self) -> None:
        if self.is_inherited and not self.closed:
            raise DeviceError(
                f"{self.node} was opened by process {self._process}, and a forked child cannot stream with "
                f"it. {self.across_forks}, or open the device in the child alone.",
                errno.EBADF,
            )
        if self.closed:
            self._free()
            raise ClosedError(f"{self.node} is closed.", errno.EBADF)

    def wait(self, events: int, timeout: float) -> None:
        self.require_open()
        ready = self.node.poll(events, min(timeout, _LONGEST_STEP))
        if ready & select.POLLERR and not ready & events:
            # The next ioctl names a real fault. But an idle queue says this too, and must not spin us.
            self.node.sleep(min(timeout, _IDLE_STEP))
        self.require_open()

    @property
    def is_interrupted(self) -> bool:
        """Whether this thread is in the middle of another call, as in a signal handler."""
        return bool(self.lock._is_owned())  # type: ignore[attr-defined]

    @property
    def is_inherited(self) -> bool:
        """A forked child shares the descriptor, and must not stop its parent's stream."""
        return os.getpid() != self._process

    def _free(self) -> None:
        if self.is_inherited:
            self.node.close()
            return
        with self.lock:
            if not self._freed:
                self._freed = True
                with self.node, contextlib.closing(self.companions or self.node):
                    self.release()

    def close(self) -> None:
        if self._freed:
            return
        self.closed = True
        if not self.is_inherited:
            self.node.wake()
        # An interrupted call still uses the buffers, and frees them when it sees that we are closed.
        if not self.is_interrupted:
            self._free()

    __del__ = close


def _in_child() -> None:
    for reference in list(_OPEN):
        if session := reference():
            # A thread that the child does not have may hold the lock.
            session.lock = threading.RLock()
            session.node.leave_to_parent()


os.register_at_fork(after_in_child=_in_child)
