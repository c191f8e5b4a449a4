"""Waits for a node or a timer, behind one descriptor that event loops can watch too."""

import contextlib
import ctypes
import math
import os
import select
import time
from typing import NamedTuple

from v4l2yuv.device.uapi.node import Descriptor, Node, checked_result, libc

_TFD_TIMER_ABSTIME = 1
# Not every driver wakes its readers when it is unplugged, so no wait is longer than this.
_LONGEST_WAIT = 0.5
_IDLE_SECONDS = 0.005


class _EpollSet(NamedTuple):
    """The descriptors of a `Poller`. They are closed once nothing refers to them, so never under a waiter."""

    epoll: select.epoll
    timer: Descriptor


def _is_idle(ready: list[tuple[int, int]]) -> bool:
    """Say whether POLLERR is all that is ready.

    The next ioctl names a real fault. But an idle queue reports this too, and must not spin its waiters.
    """
    return [events for _, events in ready] == [select.POLLERR]


class Poller:
    """An epoll set of a timer and some nodes. It is readable while a node is ready or the timer is due.

    `watch` and `close` need the stream's lock. Any number of threads and tasks may wait without it. They wait
    here and not on the node, because videobuf2 starts read() I/O if it is polled while it has no buffers,
    which another thread may have just freed.
    """

    def __init__(self) -> None:
        timer = Descriptor(checked_result(libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC)))
        self._set: _EpollSet | None = _EpollSet(select.epoll(), timer)
        self._set.epoll.register(timer.fd, select.POLLIN)
        self._node_fds: list[int] = []
        self._due: float | None = math.inf

    def fileno(self) -> int:
        """Return the epoll descriptor, or -1 once it is closed."""
        return self._set.epoll.fileno() if self._set else -1

    def watch(self, events: dict[Node, int], due: float = math.inf) -> None:
        """Replace what is watched: each node's poll events, and the time `due` on the monotonic clock."""
        if not self._set:
            return
        # Nodes are added anew each time: v4l2loopback and old kernels set up no wake-up if they are ready.
        for fd in self._node_fds:
            with contextlib.suppress(OSError):
                self._set.epoll.unregister(fd)
        self._node_fds = [node.fd for node in events if node.fd >= 0]
        for node, mask in events.items():
            if node.fd >= 0:
                self._set.epoll.register(node.fd, mask)
            due = min(due, node.sys_ready_at(mask))
        # Setting the timer is slow, and it stays readable once it is due, so all past times are one.
        due = due if due > time.monotonic() else 0
        if due != self._due:
            self._due = None  # Ctrl-C may land on either side of the system call.
            # A time of zero disarms the timer.
            nanoseconds = 0 if due == math.inf else max(math.ceil(due * 1e9), 1)
            itimerspec = (ctypes.c_long * 4)(0, 0, *divmod(nanoseconds, 10**9))
            checked_result(libc.timerfd_settime(self._set.timer.fd, _TFD_TIMER_ABSTIME, itimerspec, None))
            self._due = due

    def wait(self, timeout: float) -> None:
        """Block until the set is readable, for at most `timeout` seconds. It may return early."""
        kept_open = self._set
        try:
            ready = kept_open.epoll.poll(min(max(timeout, 0), _LONGEST_WAIT)) if kept_open else []
        finally:
            # A traceback would keep the descriptors open.
            del kept_open
        if _is_idle(ready):
            time.sleep(_IDLE_SECONDS)

    async def wait_async(self, timeout: float) -> None:
        """Do what `wait` does, on the running event loop."""
        import asyncio

        if not (kept_open := self._set):
            return
        loop, woken = asyncio.get_running_loop(), asyncio.Event()
        # A loop keeps one callback for each descriptor, and other tasks may be waiting too.
        fd = os.dup(kept_open.epoll.fileno())
        timer = loop.call_later(min(timeout, _LONGEST_WAIT), woken.set)
        try:
            loop.add_reader(fd, woken.set)
            await woken.wait()
            is_idle = _is_idle(kept_open.epoll.poll(0))
        finally:
            timer.cancel()
            loop.remove_reader(fd)
            os.close(fd)
            del kept_open
        if is_idle:
            await asyncio.sleep(_IDLE_SECONDS)

    def close(self) -> None:
        """Drop the descriptors without changing the set, which a forked child shares with its parent."""
        self._set = None
