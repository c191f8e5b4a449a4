"""Makes a stream safe to use from several threads, from signal handlers and across a fork."""

import collections
import contextlib
import errno
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import TypeVar

from v4l2yuv.device.streams.handle import DeviceHandle, State
from v4l2yuv.errors import DeviceError

_GUARDS: set["weakref.ref[StreamGuard]"] = set()
_Result = TypeVar("_Result")


class ClosedError(DeviceError):
    """The stream was closed, perhaps by another thread during the call."""


class StreamGuard:
    """The lock of a stream. Whoever uses the handle holds it, and nobody waits for the device with it.

    A call that must wait makes an attempt under the lock, tells the handle's poller what to watch, releases
    the lock, waits on the poller and tries again. `fork_advice` tells a forked child what to do instead.
    The handle is closed when the guard is collected.
    """

    def __init__(self, handle: DeviceHandle, fork_advice: str) -> None:
        self.handle = handle
        self._fork_advice = fork_advice
        self._lock = threading.RLock()
        self._deferred: collections.deque[Callable[[], None]] = collections.deque()
        self._process = os.getpid()
        _GUARDS.add(weakref.ref(self, _GUARDS.discard))

    def require_open(self) -> None:
        """Raise unless the stream is open, and this is the process that opened it."""
        if self.handle.state is State.CLOSED:
            raise ClosedError(f"{self.handle.node} is closed.", errno.EBADF)
        if os.getpid() != self._process:
            rule = f"was opened by process {self._process}, and a forked child cannot stream with it"
            way_out = f"{self._fork_advice}, or open the device in the child alone"
            raise DeviceError(f"{self.handle.node} {rule}. {way_out}.", errno.EBADF)

    def _is_amid_a_call(self) -> bool:
        """Say whether this thread holds the lock, as it may in a signal handler."""
        return bool(self._lock._is_owned())  # type: ignore[attr-defined]

    def call(self, action: Callable[[], _Result]) -> _Result:
        """Run `action` on the open stream, under the lock. Ctrl-C cannot leave the lock held."""
        if self._is_amid_a_call():
            rule = "A signal handler may only stop or close it: set a flag there for anything else."
            raise DeviceError(f"{self.handle.node} is in the middle of another call. {rule}", errno.EDEADLK)
        try:
            with self._lock:
                self.require_open()
                return action()
        finally:
            self._run_deferred()

    def call_soon(self, action: Callable[[], None]) -> None:
        """Run `action` under the lock, now or, in a signal handler, once the interrupted call is done.

        It runs on a closed stream too, and again if Ctrl-C cut it short.
        """
        self._deferred.append(action)
        self._run_deferred()

    def _run_deferred(self) -> None:
        while self._deferred and not self._is_amid_a_call():
            with self._lock:
                # It is removed last, so that a thread that finds none left knows that all have finished.
                if self._deferred:
                    self._deferred[0]()
                    self._deferred.popleft()

    @contextlib.contextmanager
    def closing_on_failure(self) -> Iterator[None]:
        """Close the stream if the block raises, as a constructor must."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the handle, as `call_soon` would."""
        self.call_soon(self.handle.close)

    __del__ = close


def _in_child() -> None:
    for reference in list(_GUARDS):
        if guard := reference():
            # A thread that the child does not have may hold the lock.
            guard._lock = threading.RLock()
            guard.handle.leave_to_parent()


os.register_at_fork(after_in_child=_in_child)
