"""The ioctls for what feeds a capture node: its inputs, and the DV timings of the chosen one."""

import ctypes
import errno
from collections.abc import Callable
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Node, text
from v4l2yuv.errors import DeviceError, NegotiationError

_Status = raw.InputStatus
_NO_SIGNAL = _Status.NO_POWER | _Status.NO_SIGNAL
_FAULTS = {
    errno.ENOLINK: "has no signal",
    errno.ENOLCK: "cannot lock on to its signal",
    errno.ERANGE: "has a signal outside its range",
}


class Input(NamedTuple):
    """One of a node's inputs. A driver may know `has_signal` only of the `current` one."""

    number: int
    name: str
    has_signal: bool
    current: bool


class Timings(NamedTuple):
    """The DV timings of a digital receiver. `fps` counts frames, not fields."""

    width: int
    height: int
    fps: float
    interlaced: bool

    def matches(self, other: "Timings") -> bool:
        """Say whether two are the same mode, allowing for the wobble of a measured pixel clock."""
        return self._replace(fps=other.fps) == other and abs(self.fps - other.fps) <= 0.01 * other.fps

    def __str__(self) -> str:
        return f"{self.width}x{self.height}{'i' if self.interlaced else 'p'} at {self.fps:.4g} fps"


def current_input(node: Node) -> int:
    """Return the number of the selected input, or 0 if the driver does not say."""
    number = ctypes.c_int()
    return number.value if node.supports("G_INPUT", number) else 0


def inputs(node: Node) -> list[Input]:
    """List a node's inputs."""
    current = current_input(node)
    return [
        Input(entry.index, text(entry.name), not entry.status & _NO_SIGNAL, entry.index == current)
        for entry in node.listing("ENUMINPUT", raw.v4l2_input)
    ]


def select_input(node: Node, wanted: int | str) -> None:
    """Select an input by its number, or by a part of its name."""
    listed = inputs(node) or [Input(0, "the only one", True, True)]
    key = str(wanted).strip().lower()
    found = [i for i in listed if (key == str(i.number) if key.isdecimal() else key in i.name.lower())]
    if not found:
        choices = ", ".join(f"{i.number} ({i.name})" for i in listed)
        raise NegotiationError(f"{node} has no input {wanted!r}. It has {choices}.", errno.EINVAL)
    # Some receivers with one input refuse even to select that.
    if not found[0].current:
        node.ioctl("S_INPUT", ctypes.c_int(found[0].number))


def _timings(struct: raw.v4l2_dv_timings) -> Timings:
    bt = struct.bt
    columns = bt.width + bt.hfrontporch + bt.hsync + bt.hbackporch
    rows = bt.height + bt.vfrontporch + bt.vsync + bt.vbackporch
    rows += bt.il_vfrontporch + bt.il_vsync + bt.il_vbackporch if bt.interlaced else 0
    return Timings(bt.width, bt.height, bt.pixelclock / (columns * rows or 1), bool(bt.interlaced))


def timings(node: Node) -> Timings | None:
    """Return the timings that a receiver is set to, or None if the node has none."""
    struct = raw.v4l2_dv_timings()
    # Some receivers keep no timings of their own, and answer as if asked about the signal.
    return _timings(struct) if node.supports("G_DV_TIMINGS", struct, (*UNSUPPORTED, *_FAULTS)) else None


def save_timings(node: Node) -> Callable[[], object]:
    """Return a function that sets a receiver back to the timings that it has now."""
    struct = raw.v4l2_dv_timings()
    old = node.supports("G_DV_TIMINGS", struct, (*UNSUPPORTED, *_FAULTS)) and _timings(struct)
    return lambda: old and old != timings(node) and node.supports("S_DV_TIMINGS", struct)


class SignalStatus:
    """The result of one query of the signal on a node's current input.

    `digital` says that the input has DV timings. `fault` says what is wrong with the signal. `timings` are
    the detected ones, and are also in `changed` if the receiver is set to others.
    """

    digital = True
    fault: str | None = None
    timings: Timings | None = None
    changed: Timings | None = None

    def __init__(self, node: Node) -> None:
        self._node, self._detected = node, raw.v4l2_dv_timings()
        try:
            self.digital = node.supports("QUERY_DV_TIMINGS", self._detected, (*UNSUPPORTED, errno.EBUSY))
        except DeviceError as error:
            if error.errno not in _FAULTS:
                raise
            self.fault = _FAULTS[error.errno]
            return
        if not self.digital:
            if any(input.current and not input.has_signal for input in inputs(node)):
                self.fault = _FAULTS[errno.ENOLINK]
            return
        self.timings = _timings(self._detected)
        if (current := timings(node)) and not current.matches(self.timings):
            self.changed = self.timings

    def follow(self) -> None:
        """Set the receiver to what it detected. It must have no buffers."""
        if self.changed and not self._node.supports("S_DV_TIMINGS", self._detected):
            message = f"{self._node} cannot be set to its source's {self.changed}."
            raise NegotiationError(message, errno.EINVAL)
