"""A stream's state, and the kernel resources that it owns in each."""

from __future__ import annotations

import contextlib
import enum
from typing import TYPE_CHECKING, TypeVar

from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.poller import Poller
from v4l2yuv.device.uapi.queue import BufferQueue

if TYPE_CHECKING:
    from v4l2yuv.device.media.pipeline import MediaPipeline

_Queue = TypeVar("_Queue", bound=BufferQueue)


class State(enum.IntEnum):
    """How far a stream is set up. It goes up or down one state at a time, and never leaves CLOSED.

    CLOSED: everything has been given back.
    OPEN: no format is negotiated, as at first, after a change of source, and while the device is unplugged.
    CONFIGURED: the format is negotiated. Buffers exist only on the way to STREAMING.
    STREAMING: the queues have buffers and have been started.
    """

    CLOSED = 0
    OPEN = 1
    CONFIGURED = 2
    STREAMING = 3


class DeviceHandle:
    """Owns a stream's node, media pipeline, buffer queues and poller, and frees them in the right order.

    `controls` is set once a caller has asked for them. The caller of any method holds the stream's lock.
    """

    def __init__(self, node: Node) -> None:
        try:
            self.poller = Poller()
        except BaseException:
            node.close()
            raise
        self.node, self.state = node, State.OPEN
        self.pipeline: MediaPipeline | None = None
        self.controls: Controls | None = None
        self._queues: list[BufferQueue] = []

    def enter(self, state: State) -> None:
        """Make a transition. One that `State` does not allow is a bug in the caller."""
        if self.state is State.CLOSED or abs(state - self.state) > 1:
            raise RuntimeError(f"{self.node} cannot go from {self.state.name} to {state.name}.")
        self.state = state

    def add(self, queue: _Queue) -> _Queue:
        """Take charge of a queue's buffers, and return the queue."""
        self._queues.append(queue)
        return queue

    def remove(self, queue: BufferQueue) -> None:
        """Stop one queue and free its buffers."""
        self.poller.watch({})
        queue.release()
        self._queues.remove(queue)

    def start(self, *queues: BufferQueue) -> None:
        """Start these queues in order: CONFIGURED becomes STREAMING."""
        for queue in queues:
            queue.start()
        self.enter(State.STREAMING)

    def stop(self) -> None:
        """Stop all queues and free their buffers: STREAMING becomes CONFIGURED."""
        # The state comes first, so that the next call finishes a stop that Ctrl-C cut short.
        if self.state is State.STREAMING:
            self.enter(State.CONFIGURED)
        for queue in tuple(self._queues):
            self.remove(queue)

    def reset(self) -> None:
        """Stop, and go back to OPEN so that a format can be negotiated."""
        self.stop()
        self.enter(State.OPEN)

    def close(self) -> None:
        """Give everything back, and wake whoever is waiting."""
        if self.state is not State.CLOSED:
            with self.node, contextlib.closing(self.pipeline or self.node), contextlib.closing(self.poller):
                self.reset()
                self.poller.watch({}, due=0)
                self.enter(State.CLOSED)

    def leave_to_parent(self) -> None:
        """In a forked child, let go of the stream without stopping it."""
        self._queues.clear()
        self.poller.close()
        self.node.leave_to_parent()
