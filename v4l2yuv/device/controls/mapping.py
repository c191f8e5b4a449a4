"""`Controls`: a device's controls as a mapping, under the names that v4l2-ctl gives them."""

import contextlib
import dataclasses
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

# Linux 6.1 renamed these, and guides and scripts have both names.
_ALIASES = {
    "exposure_auto": "auto_exposure",
    "exposure_absolute": "exposure_time_absolute",
    "exposure_auto_priority": "exposure_dynamic_framerate",
    "focus_auto": "focus_automatic_continuous",
    "white_balance_temperature_auto": "white_balance_automatic",
}
_ALIASES |= {new: old for old, new in _ALIASES.items()}
# These concern the whole device, which is unplugged or closed, and not one control.
_FATAL = (errno.ENODEV, errno.EBADF)


class UnknownControlError(UsageError, KeyError):
    """The device has no control of that name."""

    __str__ = UsageError.__str__


class _Assignment(NamedTuple):
    """A control to set, with the `value` for the driver, the one `given` by the caller, and its phase."""

    control: Control
    value: object
    given: object
    phase: int


class Controls(Mapping[str, Any]):
    """Reads and sets a device's controls by name: `controls["brightness"] = 100`.

    Names are v4l2-ctl's, and "Horizontal Flip" passes for "horizontal_flip". On a board, the controls of the
    sensor, its lens and the other sub-devices on the path are here too.

    A value is an int, a bool, a str or an array. A menu reads as its number, and also takes a label. A button
    reads as None, and is pressed by any value. Nothing is clamped: a bad value raises an `Error` that is a
    `ValueError`, an unknown name one that is a `KeyError`, and a device's refusal a `DeviceError`.
    """

    def __init__(self, node: Node, subdevs: Sequence[Node] = ()) -> None:
        self._node = node
        self._ids, self._query_errors = control_ids(node)
        self._subdevs: dict[str, Node] = {}
        for subdev in subdevs:
            for name, id in control_ids(subdev)[0].items():
                name = f"{spelling(subdev.card)}_{name}" if name in self._ids else name
                self._ids[name], self._subdevs[name] = id, subdev
        # What was set, oldest first, for `restore`.
        self._history: dict[str, _Assignment] = {}
        for name, error in self._query_errors.items():
            log.warning("%s The other controls work.", self._refusal("describe", name, error))

    def _resolve(self, name: object) -> str | None:
        """Return the device's name for a control that a caller named, or None."""
        key = spelling(name) if isinstance(name, str) else ""
        return next((each for each in (key, _ALIASES.get(key)) if each in self._ids), None)

    def _owner(self, name: str) -> Node:
        return self._subdevs.get(name, self._node)

    def _refusal(self, verb: str, name: str, error: DeviceError, why: str = "") -> DeviceError:
        """Reword a failed ioctl's error so that it names the control and the likely cause."""
        if error.errno in _FATAL:
            return error
        why = why or advice.control_fault(self._node.quirks, error)
        return type(error)(f"{self._owner(name)} refused to {verb} {name}: {why}.", error.errno)

    def info(self, name: str) -> Control:
        """Return a control's kind, range, menu and flags. They are queried anew, as some depend on others."""
        key = spelling(str(name))
        if not (known := self._resolve(name)):
            if key in self._query_errors:
                raise self._refusal("describe", key, self._query_errors[key])
            import difflib

            similar = difflib.get_close_matches(key, self._ids)
            hint = f"Did you mean {' or '.join(similar)}?" if similar else "`v4l2yuv controls` lists them."
            raise UnknownControlError(f"{self._node} has no control {name!r}. {hint}")
        try:
            return dataclasses.replace(query(self._owner(known), self._ids[known]), name=known)
        except DeviceError as error:
            raise self._refusal("describe", key, error) from None

    def __getitem__(self, name: str) -> Any:
        control = self.info(name)
        if "write_only" in control.flags or control.kind == "button":
            return None
        try:
            return get_value(self._owner(control.name), control)
        except DeviceError as error:
            raise self._refusal("read", control.name, error) from None

    def _read_all(self) -> dict[str, object]:
        """Read every control, and log those that the device refuses."""
        values = {}
        for name in self:
            try:
                values[name] = self[name]
            except DeviceError as error:
                if error.errno in _FATAL:
                    raise
                log.warning("%s", error)
        return values

    def keys(self) -> KeysView[str]:
        """Return the controls' names. One that the device refuses to read is logged and left out."""
        return self._read_all().keys()

    def items(self) -> ItemsView[str, Any]:
        """Return the names and present values of the controls in `keys()`."""
        return self._read_all().items()

    def values(self) -> ValuesView[Any]:
        """Return the present values of the controls in `keys()`."""
        return self._read_all().values()

    def update(self, values: Mapping[str, Any] | None = None, **more: Any) -> None:
        """Set several controls, given as a mapping or as keywords.

        An auto control and its manual value may come in either order. If any name or value is wrong, none is
        set. If the device refuses some, the others are set, and a `DeviceError` names those. A value that is
        accepted but has no effect is logged.
        """
        assignments: list[_Assignment] = []
        failures: dict[str, DeviceError] = {}
        for name, given in {**(values or {}), **more}.items():
            try:
                control = self.info(name)
            except DeviceError as error:
                failures[name] = error
            else:
                value = checked_value(control, given)
                assignments.append(_Assignment(control, value, given, automatic.phase_of(control, value)))
        batches: dict[tuple[int, Node], list[_Assignment]] = {}
        for each in sorted(assignments, key=lambda each: each.phase):
            batches.setdefault((each.phase, self._owner(each.control.name)), []).append(each)
        for (_, node), batch in batches.items():
            failures |= self._set(node, batch)
        # Only now, since a later phase may have handed a value over to its auto control.
        for each in assignments:
            if (name := each.control.name) not in failures and each.control.kind != "button":
                if why := self._why_blocked(name) or self._why_changed(each):
                    log.warning("%s: setting %s has no effect as asked: %s.", self._node, name, why)
                self._remember(each)
        if failures:
            first = next(iter(failures.values()))
            raise type(first)(" ".join(dict.fromkeys(map(str, failures.values()))), first.errno)

    def _set(self, node: Node, batch: list[_Assignment]) -> dict[str, DeviceError]:
        """Set controls in one ioctl. If that fails, set them one by one, and return the errors by name."""
        try:
            set_values(node, [(each.control, each.value) for each in batch])
        except DeviceError as error:
            if len(batch) > 1:
                return {name: why for each in batch for name, why in self._set(node, [each]).items()}
            name = batch[0].control.name
            return {name: self._refusal("set", name, error, self._why_blocked(name))}
        return {}

    def _remember(self, assignment: _Assignment) -> None:
        """Keep a value for `restore`, with the present mode of its auto control, whoever has set that."""
        self._history.pop(assignment.control.name, None)
        self._history[assignment.control.name] = assignment
        if name := automatic.auto_control_of(assignment.control, self._ids):
            with contextlib.suppress(DeviceError):
                auto = self.info(name)
                if "read_only" not in auto.flags and (mode := self[name]) is not None:
                    self._history[name] = _Assignment(auto, mode, mode, automatic.phase_of(auto, mode))

    def _why_blocked(self, name: str) -> str:
        """Say why a control cannot be set, if its flags tell."""
        with contextlib.suppress(DeviceError):
            control = self.info(name)
            if "grabbed" in control.flags:
                return "it cannot change while the device streams"
            if "inactive" in control.flags:
                if auto := automatic.auto_control_of(control, self._ids):
                    return f"it is inactive while {auto} is automatic; set that to manual too"
                return "it is inactive; turn its automatic mode off first, or set the mode that uses it"
        return ""

    def _why_changed(self, assignment: _Assignment) -> str:
        """Read a plain control back, and say what it is if that is not what was set."""
        control = assignment.control
        if {"volatile", "write_only", "execute_on_write", "has_payload"}.isdisjoint(control.flags):
            with contextlib.suppress(DeviceError):
                if (now := get_value(self._owner(control.name), control)) != assignment.value:
                    return f"the driver made {now:d} of {assignment.value}"
        return ""

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def __contains__(self, name: object) -> bool:
        return bool(self._resolve(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<Controls of {self._node}: {', '.join(self)}>"


def restore(controls: Controls, node: Node) -> None:
    """Move `controls` to the node of a device that was plugged in again, and set what had been set."""
    controls._node = node
    automatic_now = {name for name, each in controls._history.items() if each.phase == automatic.AUTO_ON}
    for each in sorted(controls._history.values(), key=lambda each: each.phase):
        try:
            control = controls.info(each.control.name)
            # A value that an auto control has since taken over is no longer ours to set.
            is_overridden = automatic.auto_control_of(control, controls._ids) in automatic_now
            if not (is_overridden and "inactive" in control.flags):
                controls[control.name] = each.given
        except Error as error:
            log.warning("%s", error)
