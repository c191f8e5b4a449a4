"""A node's controls, by the names that v4l2-ctl gives them."""

import contextlib
import dataclasses
import difflib
import errno
from collections.abc import ItemsView, Iterator, KeysView, Mapping, Sequence, ValuesView
from typing import Any, NamedTuple

from v4l2yuv.device.controls import automatic
from v4l2yuv.device.controls.values import checked_value
from v4l2yuv.device.quirks import advice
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


class _Change(NamedTuple):
    """`value` is for the driver, and `given` is what the caller wrote."""

    turn: int
    control: Control
    value: Any
    given: Any


class Controls(Mapping[str, Any]):
    """Reads and sets controls by name: `controls["brightness"] = 100`.

    A value is an int, a bool, a str, or an array. A menu reads as its number and also takes a label.
    A button reads as None, and is pressed by any value. Nothing is clamped: a bad value is an error.
    """

    def __init__(self, node: Node, subdevs: Sequence[Node] = ()) -> None:
        self._node, (self._ids, self._broken) = node, control_ids(node)
        # Those that are not the node's own. One whose name is taken gets its sub-device's before it.
        self._homes: dict[str, Node] = {}
        for subdev in subdevs:
            for name, id in control_ids(subdev)[0].items():
                name = f"{spelling(subdev.card)}_{name}" if name in self._ids else name
                self._ids[name], self._homes[name] = id, subdev
        # Each value as it was given, with its turn.
        self._changes: dict[str, tuple[int, Any]] = {}
        for name, error in self._broken.items():
            log.warning("%s The other controls work.", self._failure("describe", name, error))

    def _key(self, name: object) -> str | None:
        key = spelling(name) if isinstance(name, str) else ""
        return next((each for each in (key, _RENAMED.get(key)) if each in self._ids), None)

    def _home(self, name: str) -> Node:
        return self._homes.get(name, self._node)

    def _failure(self, verb: str, name: str, error: DeviceError, why: str = "") -> DeviceError:
        if error.errno in (errno.ENODEV, errno.EBADF):
            return error
        why = why or advice.control_fault(self._node.quirks, error)
        return type(error)(f"{self._home(name)} refused to {verb} {name}: {why}.", error.errno)

    def info(self, name: str) -> Control:
        """A control's kind, range, menu and flags as they are now: some depend on others."""
        key = spelling(str(name))
        if not (known := self._key(name)):
            if key in self._broken:
                raise self._failure("describe", key, self._broken[key])
            close = difflib.get_close_matches(key, self._ids)
            hint = f"Did you mean {' or '.join(close)}?" if close else "`v4l2yuv controls` lists them."
            raise UnknownControlError(f"{self._node} has no control {name!r}. {hint}")
        try:
            return dataclasses.replace(query(self._home(known), self._ids[known]), name=known)
        except DeviceError as error:
            raise self._failure("describe", key, error) from None

    def __getitem__(self, name: str) -> Any:
        control = self.info(name)
        if "write_only" in control.flags or control.kind == "button":
            return None
        try:
            return get_value(self._home(control.name), control)
        except DeviceError as error:
            raise self._failure("read", control.name, error) from None

    def _readable(self) -> dict[str, Any]:
        found = {}
        for name in self:
            try:
                found[name] = self[name]
            except DeviceError as error:
                if error.errno in (errno.ENODEV, errno.EBADF):
                    raise
                log.warning("%s", error)
        return found

    def keys(self) -> KeysView[str]:
        """Like `items` and `values`, it leaves out a control that the device refuses to read."""
        return self._readable().keys()

    def items(self) -> ItemsView[str, Any]:
        return self._readable().items()

    def values(self) -> ValuesView[Any]:
        return self._readable().values()

    def update(self, values: Mapping[str, Any] | None = None, **more: Any) -> None:
        """Set several at once, an automatic mode and its manual value in either order.

        If any name or value is wrong, none is set. If the device refuses some, the others are set, and
        the error names those. One that is taken but has no effect is logged.
        """
        changes: list[_Change] = []
        failures: dict[str, DeviceError] = {}
        for name, given in {**(values or {}), **more}.items():
            try:
                control = self.info(name)
            except DeviceError as error:
                failures[name] = error
            else:
                value = checked_value(control, given)
                changes.append(_Change(automatic.turn_of(control, value), control, value, given))
        for turn in sorted({change.turn for change in changes}):
            for home in dict.fromkeys(self._home(change.control.name) for change in changes):
                due = [c for c in changes if c.turn == turn and self._home(c.control.name) is home]
                failures |= self._set(due) if due else {}
        # Only now, as a later turn may have handed a value to its automatic mode.
        for change in changes:
            if change.control.name not in failures and change.control.kind != "button":
                self._note(change)
        if failures:
            first = next(iter(failures.values()))
            raise type(first)(" ".join(dict.fromkeys(map(str, failures.values()))), first.errno)

    def _set(self, changes: list[_Change]) -> dict[str, DeviceError]:
        try:
            set_values(
                self._home(changes[0].control.name), [(change.control, change.value) for change in changes]
            )
        except DeviceError as error:
            if len(changes) > 1:
                return {name: why for change in changes for name, why in self._set([change]).items()}
            name = changes[0].control.name
            return {name: self._failure("set", name, error, self._hindrance(name))}
        return {}

    def _note(self, change: _Change) -> None:
        """Say if it has no effect, and keep it for `restore`."""
        turn, control, value, given = change
        if why := self._lack_of_effect(control, value):
            log.warning("%s: setting %s has no effect as asked: %s.", self._node, control.name, why)
        self._changes.pop(control.name, None)
        self._changes[control.name] = turn, given
        # The value needs its switch as it is now, though another program may have set that.
        if holder := automatic.holder_of(control, self._ids):
            with contextlib.suppress(DeviceError):
                switch = self.info(holder)
                if "read_only" not in switch.flags and (mode := self[holder]) is not None:
                    self._changes[holder] = automatic.turn_of(switch, mode), mode

    def _hindrance(self, name: str) -> str:
        """What a control's flags say of why it cannot be set."""
        with contextlib.suppress(DeviceError):
            control = self.info(name)
            if "grabbed" in control.flags:
                return "it cannot change while the device streams"
            if "inactive" in control.flags:
                if holder := automatic.holder_of(control, self._ids):
                    return f"it is inactive while {holder} is automatic; set that to manual too"
                return "it is inactive; turn its automatic mode off first, or set the mode that uses it"
        return ""

    def _lack_of_effect(self, control: Control, value: Any) -> str:
        if why := self._hindrance(control.name):
            return why
        if not {"volatile", "write_only", "execute_on_write", "has_payload"} & {*control.flags}:
            with contextlib.suppress(DeviceError):
                if (now := get_value(self._home(control.name), control)) != value:
                    return f"the driver made {now:d} of {value}"
        return ""

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def __contains__(self, name: object) -> bool:
        return bool(self._key(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<Controls of {self._node}: {', '.join(self)}>"


def restore(controls: Controls, node: Node) -> None:
    """Go on with a device that was plugged in again, and so has forgotten what was set."""
    controls._node = node
    changes = dict(controls._changes)
    for name, (_, value) in sorted(changes.items(), key=lambda change: change[1][0]):
        try:
            # What an automatic mode has since taken over is no longer ours to set.
            control = controls.info(name)
            holder = automatic.holder_of(control, controls._ids)
            is_held = holder in changes and changes[holder][0] == automatic.TO_AUTOMATIC
            if not (is_held and "inactive" in control.flags):
                controls[name] = value
        except Error as error:
            log.warning("%s", error)
