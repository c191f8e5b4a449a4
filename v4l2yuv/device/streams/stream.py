"""What `Capture`, `Output` and the codecs have in common: their options, counts and base class."""

from __future__ import annotations

from dataclasses import dataclass
from types import EllipsisType
from typing import TYPE_CHECKING, NoReturn

from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.streams.guard import ClosedError as ClosedError  # Old pickles look for it here.
from v4l2yuv.device.streams.guard import StreamGuard
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.queue import check_arguments

if TYPE_CHECKING:
    from typing_extensions import Self

# In a call, ... means the stream's own timeout.
Timeout = float | EllipsisType | None


@dataclass(frozen=True)
class StreamOptions:
    """The validated arguments that every stream takes."""

    buffers: int
    memory: str
    timeout: float | None

    def __post_init__(self) -> None:
        check_arguments(self.buffers, self.memory)
        Deadline(self.timeout)  # It validates the value.

    def deadline(self, timeout: Timeout = ...) -> Deadline:
        """Return the deadline of a call that begins now."""
        return Deadline(self.timeout if isinstance(timeout, EllipsisType) else timeout)


@dataclass
class Stats:
    """A stream's counts of frames since it was opened.

    `delivered` reached the caller, or from an output the driver; `copied` of them were copied on the
    way. `dropped` were lost before they reached us, `damaged` were flagged or short, and `skipped`
    were passed over on request.
    """

    delivered: int = 0
    dropped: int = 0
    damaged: int = 0
    copied: int = 0
    skipped: int = 0


class Stream:
    """The base of the five stream classes: a context manager with `controls`, `stats` and `close()`."""

    def __init__(self, guard: StreamGuard, stats: Stats) -> None:
        self.__guard, self.stats = guard, stats

    @property
    def controls(self) -> Controls:
        """The controls of the device and of its sub-devices, as a mapping from their names."""
        handle = self.__guard.handle
        if handle.controls is None:
            handle.controls = Controls(handle.node, handle.pipeline.subdevs() if handle.pipeline else ())
        return handle.controls

    def close(self) -> None:
        """Stop streaming and free the device. Frames and arrays stay valid.

        It is safe from any thread and from a signal handler, and ends any call that is waiting.
        """
        self.__guard.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        handle = self.__guard.handle
        return f"<{type(self).__name__} {handle.node}{', closed' if handle.state is State.CLOSED else ''}>"

    def __reduce__(self) -> NoReturn:
        way_out = "Send its frames, or open the device there."
        raise TypeError(f"{self!r} cannot be pickled, copied or sent to another process. {way_out}")
