"""What feeds a capture node: its inputs, and the signal on the chosen one."""

import ctypes
import errno
from collections.abc import Callable
from typing import Any, NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Node, text
from v4l2yuv.errors import DeviceError, NegotiationError

_Status = raw.InputStatus
_NO_SIGNAL = _Status.NO_POWER | _Status.NO_SIGNAL
_UNREADABLE = {
    errno.ENOLINK: "has no signal",
    errno.ENOLCK: "cannot lock on to its signal",
    errno.ERANGE: "has a signal outside its range",
}


class Input(NamedTuple):
    """A driver may know `has_signal` only of the current input."""

    number: int
    name: str
    has_signal: bool
    current: bool


class Timings(NamedTuple):
    """What a digital receiver is set to. `fps` counts frames, not fields."""

    width: int
    height: int
    fps: float
    interlaced: bool

    def matches(self, other: "Timings") -> bool:
        """A measured pixel clock wobbles."""
        return self._replace(fps=other.fps) == other and abs(self.fps - other.fps) <= 0.01 * other.fps

    def __str__(self) -> str:
        return f"{self.width}x{self.height}{'i' if self.interlaced else 'p'} at {self.fps:.4g} fps"


def current_input(node: Node) -> int:
    number = ctypes.c_int()
    return number.value if node.supports("G_INPUT", number) else 0


def inputs(node: Node) -> list[Input]:
    current = current_input(node)
    return [
        Input(entry.index, text(entry.name), not entry.status & _NO_SIGNAL, entry.index == current)
        for entry in node.listing("ENUMINPUT", raw.v4l2_input)
    ]


def select_input(node: Node, wanted: int | str) -> None:
    """By its number, or a part of its name."""
    listed, key = inputs(node) or [Input(0, "the only one", True, True)], str(wanted).strip().lower()
    found = [i for i in listed if (key == str(i.number) if key.isdecimal() else key in i.name.lower())]
    if not found:
        choices = ", ".join(f"{i.number} ({i.name})" for i in listed)
        raise NegotiationError(f"{node} has no input {wanted!r}. It has {choices}.", errno.EINVAL)
    # Some receivers with one input refuse even to select that.
    if not found[0].current:
        node.ioctl("S_INPUT", ctypes.c_int(found[0].number))


def _timings(struct: Any) -> Timings:
    bt = struct.bt
    columns = bt.width + bt.hfrontporch + bt.hsync + bt.hbackporch
    rows = bt.height + bt.vfrontporch + bt.vsync + bt.vbackporch
    rows += bt.il_vfrontporch + bt.il_vsync + bt.il_vbackporch if bt.interlaced else 0
    return Timings(bt.width, bt.height, bt.pixelclock / (columns * rows or 1), bool(bt.interlaced))


def timings(node: Node) -> Timings | None:
    struct = raw.v4l2_dv_timings()
    # Some receivers keep no timings of their own, and answer as if asked about the signal.
    return _timings(struct) if node.supports("G_DV_TIMINGS", struct, (*UNSUPPORTED, *_UNREADABLE)) else None


def save_timings(node: Node) -> Callable[[], object]:
    """A function that sets a receiver back to the timings that it has now."""
    struct = raw.v4l2_dv_timings()
    old = node.supports("G_DV_TIMINGS", struct, (*UNSUPPORTED, *_UNREADABLE)) and _timings(struct)
    return lambda: old and old != timings(node) and node.supports("S_DV_TIMINGS", struct)


class SignalStatus:
    """One look at the signal. `fault` says what is wrong with it. Its `timings` are also in `changed` if
    the receiver is set to others."""

    def __init__(self, node: Node) -> None:
        self._node, self._detected = node, raw.v4l2_dv_timings()
        self.fault: str | None = None
        self.timings: Timings | None = None
        self.changed: Timings | None = None
        self.digital = True
        try:
            self.digital = node.supports("QUERY_DV_TIMINGS", self._detected, (*UNSUPPORTED, errno.EBUSY))
        except DeviceError as error:
            if error.errno not in _UNREADABLE:
                raise
            self.fault = _UNREADABLE[error.errno]
            return
        if not self.digital:
            self.fault = next(
                (_UNREADABLE[errno.ENOLINK] for i in inputs(node) if i.current and not i.has_signal), None
            )
            return
        old, new = timings(node), _timings(self._detected)
        self.timings = new
        if old and not old.matches(new):
            self.changed = new

    def follow(self) -> None:
        """Set the receiver to what it detected. It must have no buffers."""
        if self.changed and not self._node.supports("S_DV_TIMINGS", self._detected):
            raise NegotiationError(
                f"{self._node} cannot be set to its source's {self.changed}.", errno.EINVAL
            )
