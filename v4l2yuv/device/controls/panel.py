"""A node's controls, by the names that v4l2-ctl gives them."""

import difflib
import errno
from collections.abc import Iterator, Mapping
from typing import Any

from v4l2yuv.device.controls.values import checked_value
from v4l2yuv.device.uapi.controls import Control, control_ids, get_value, query, set_values, spelling
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.errors import DeviceError, Error, UsageError
from v4l2yuv.log import log

# Linux 6.1 renamed these, and guides and scripts have both.
_RENAMED = {
    "exposure_auto": "auto_exposure",
    "exposure_absolute": "exposure_time_absolute",
    "exposure_auto_priority": "exposure_dynamic_framerate",
    "focus_auto": "focus_automatic_continuous",
    "white_balance_temperature_auto": "white_balance_automatic",
}
_RENAMED |= {new: old for old, new in _RENAMED.items()}


class UnknownControlError(UsageError, KeyError):
    __str__ = UsageError.__str__


class Controls(Mapping[str, Any]):
    """Reads and sets controls by name: `controls["brightness"] = 100`.

    A value is an int, a bool, a str, or an array. A menu reads as its number and also takes a label.
    A button reads as None, and is pressed by any value. Nothing is clamped: a bad value is an error.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._ids = node, control_ids(node)
        self._changes: dict[str, Any] = {}

    def _id(self, name: object) -> int | None:
        key = spelling(name) if isinstance(name, str) else ""
        return self._ids.get(key) or self._ids.get(_RENAMED.get(key, ""))

    def info(self, name: str) -> Control:
        """A control's kind, range, menu and flags as they are now: some depend on others."""
        if not (id := self._id(name)):
            close = difflib.get_close_matches(spelling(str(name)), self._ids)
            hint = f"Did you mean {' or '.join(close)}?" if close else "`v4l2yuv controls` lists them."
            raise UnknownControlError(f"{self._node} has no control {name!r}. {hint}")
        return query(self._node, id)

    def __getitem__(self, name: str) -> Any:
        control = self.info(name)
        if "write_only" in control.flags or control.kind == "button":
            return None
        return get_value(self._node, control)

    def update(self, values: Mapping[str, Any] | None = None, **more: Any) -> None:
        """Set several at once. If any name or value is wrong, none is set."""
        changes = {**(values or {}), **more}
        checked = [
            (control := self.info(name), checked_value(control, value)) for name, value in changes.items()
        ]
        controls = [control for control, _ in checked]
        try:
            set_values(self._node, checked)
        except DeviceError as error:
            raise self._refusal(controls, error) from None
        for control, value in zip(controls, changes.values(), strict=True):
            self._changes.pop(control.name, None)
            if control.kind != "button":
                self._changes[control.name] = value

    def _refusal(self, controls: list[Control], error: DeviceError) -> DeviceError:
        names, flags = ", ".join(c.name for c in controls), {flag for c in controls for flag in c.flags}
        if "grabbed" in flags:
            why = "it cannot change while the device streams"
        elif "inactive" in flags:
            why = "it is inactive; turn its automatic mode off first"
        elif error.errno in (errno.EINVAL, errno.ERANGE, errno.EACCES, errno.EIO, errno.EPIPE):
            why = errno.errorcode[error.errno]
        else:
            return error
        return DeviceError(f"{self._node} refused to set {names}: {why}.", error.errno)

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def __contains__(self, name: object) -> bool:
        return bool(self._id(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<Controls of {self._node}: {', '.join(self)}>"


def restore(controls: Controls, node: Node) -> None:
    """Go on with a device that was plugged in again, and so has forgotten what was set."""
    controls._node = node
    for name, value in list(controls._changes.items()):
        try:
            controls[name] = value
        except Error as error:
            log.warning("%s", error)
