"""A node's controls, by the names that v4l2-ctl gives them."""

from __future__ import annotations

import ctypes
import difflib
import errno
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from linuxpy.video import raw

from .._errors import DeviceError, Error, UsageError
from .._log import log
from .node import Node, text

_Flag = raw.ControlFlag
_KINDS = {1: "int", 2: "bool", 3: "menu", 4: "button", 5: "int64", 7: "string", 8: "bitmask", 9: "intmenu"}
_KINDS |= {0x100: "u8", 0x101: "u16", 0x102: "u32", 0x106: "area"}
_CLASS = 6
_ELEMENTS = {"int64": "i8", "bitmask": "u4", "u8": "u1", "u16": "u2", "u32": "u4"}
_TRUTH = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}
_MOST = 4096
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


def spelling(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


@dataclass(frozen=True)
class Control:
    """What a driver says of a control. `menu` has labels by value; `shape` is that of an array."""

    name: str
    id: int
    kind: str
    minimum: int
    maximum: int
    step: int
    default: int
    flags: tuple[str, ...]
    menu: dict[int, str]
    shape: tuple[int, ...]
    element_size: int

    @property
    def _dtype(self) -> np.dtype[Any]:
        if self.kind == "area":
            return np.dtype(("u4", 2))
        known = self.kind in _KINDS.values() and self.kind != "string"
        return np.dtype(
            _ELEMENTS.get(self.kind, "i4")
            if known
            else f"{'S' if self.kind == 'string' else 'V'}{self.element_size}"
        )


def _menu(node: Node, found: Any) -> dict[int, str]:
    items = (
        raw.v4l2_querymenu(found.id, i) for i in range(max(found.minimum, 0), min(found.maximum, _MOST) + 1)
    )
    numeric = _KINDS[found.type] == "intmenu"
    return {
        i.index: str(i.value) if numeric else text(i.name) for i in items if node.supports("QUERYMENU", i)
    }


def _control(node: Node, found: Any) -> Control:
    kind = _KINDS.get(found.type, f"{found.type:#x}")
    return Control(
        spelling(text(found.name)),
        *(found.id, kind, found.minimum, found.maximum, found.step, found.default_value),
        tuple(name.lower() for name, flag in _Flag.__members__.items() if found.flags & flag),
        _menu(node, found) if kind.endswith("menu") else {},
        tuple(found.dims[: found.nr_of_dims]),
        found.elem_size,
    )


def _number(control: Control, value: Any) -> int:
    """One value, checked against what the control takes."""
    if isinstance(value, str):
        by_label = [
            n
            for same in (str.strip, spelling)
            for n, label in control.menu.items()
            if same(label) == same(value)
        ]
        # An integer menu's labels are numbers too, and there v4l2-ctl takes the index.
        number = re.fullmatch(r"\s*([-+]?(?:0x[\da-f]{1,16}|\d{1,20}))\s*", value.lower())
        index = number and int(number[1], 16 if "x" in number[1] else 10)
        if index is not None and (index in control.menu or not by_label):
            value = index
        else:
            value = (
                by_label[0]
                if by_label
                else _TRUTH.get(value.strip().lower(), value)
                if control.kind == "bool"
                else value
            )
    whole = isinstance(value, numbers.Real | np.bool_) and math.isfinite(value) and value == int(value)  # type: ignore[arg-type]
    if control.menu:
        if not whole or int(value) not in control.menu:
            choices = ", ".join(f"{number} ({label})" for number, label in control.menu.items())
            raise UsageError(f"{control.name} has no choice {value!r}. It takes {choices}.")
    elif control.kind == "bitmask":
        if not whole or int(value) & ~(control.maximum & 0xFFFFFFFF):
            raise UsageError(
                f"{control.name} takes the bits {control.maximum & 0xFFFFFFFF:#x}, not {value!r}."
            )
    elif (
        not whole
        or not control.minimum <= value <= control.maximum
        or (value - control.minimum) % (control.step or 1)
    ):
        steps = f" in steps of {control.step}" if control.step > 1 else ""
        raise UsageError(
            f"{control.name} takes {control.minimum} to {control.maximum}{steps}, not {value!r}."
        )
    return int(value)


def _payload(control: Control, value: Any) -> np.ndarray[Any, Any]:
    """The memory of a string, an array or a struct."""
    if control.kind == "string":
        data = value.encode() if isinstance(value, str) else value
        length = len(data) if isinstance(data, bytes) else -1
        if not control.minimum <= length <= control.maximum or (length - control.minimum) % (
            control.step or 1
        ):
            raise UsageError(
                f"{control.name} takes text of {control.minimum} to {control.maximum} bytes, not {value!r}."
            )
        return np.full(control.shape or 1, data, control._dtype)
    if control._dtype.kind == "V" and control.kind != "area":
        if not isinstance(value, bytes) or not value or len(value) % control.element_size:
            raise UsageError(f"{control.name} is a struct, and takes its {control.element_size} bytes.")
        return np.frombuffer(bytearray(value), np.uint8)
    parts = (
        re.split(r"[,x\s]+" if control.kind == "area" else r"[,\s]+", value.strip("[] "))
        if isinstance(value, str)
        else value
    )
    given = np.asarray(parts, object).ravel()
    if control.kind == "area":
        if len(given) != 2 or not all(str(side).isdecimal() and 0 < int(side) < 1 << 32 for side in given):
            raise UsageError(f"{control.name} takes a width and a height, not {value!r}.")
        return given.astype(np.uint32)
    count, dynamic = math.prod(control.shape), "dynamic_array" in control.flags
    if not (0 < len(given) <= count if dynamic else len(given) in (1, count)):
        raise UsageError(
            f"{control.name} takes {'up to' if dynamic else 'one value or'} {count}, not {len(given)}."
        )
    values = np.array([_number(control, one) for one in given], control._dtype)
    return values if dynamic else np.resize(values, count)


class Controls(Mapping[str, Any]):
    """Reads and sets controls by name: `controls["brightness"] = 100`.

    A value is an int, a bool, a str, or an array. A menu reads as its number and also takes a label.
    A button reads as None, and is pressed by any value. Nothing is clamped: a bad value is an error.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._ids: dict[str, int] = {}
        self._buttons: set[int] = set()
        self._changes: dict[str, Any] = {}
        found = raw.v4l2_query_ext_ctrl()
        for _ in range(_MOST):
            before, found.id = found.id, found.id | _Flag.NEXT_CTRL | _Flag.NEXT_COMPOUND
            if not node.supports("QUERY_EXT_CTRL", found) or found.id <= before:
                break
            if found.type != _CLASS and not found.flags & _Flag.DISABLED:
                self._ids.setdefault(spelling(text(found.name)), found.id)
            if _KINDS.get(found.type) == "button":
                self._buttons.add(found.id)

    def _is_button(self, name: str) -> bool:
        return self._id(name) in self._buttons

    def _move_to(self, node: Node) -> None:
        """Go on with a device that was plugged in again, and so has forgotten what was set."""
        self._node = node
        for name, value in list(self._changes.items()):
            try:
                self[name] = value
            except Error as error:
                log.warning("%s", error)

    def _id(self, name: object) -> int | None:
        key = spelling(name) if isinstance(name, str) else ""
        return self._ids.get(key) or self._ids.get(_RENAMED.get(key, ""))

    def info(self, name: str) -> Control:
        """A control's kind, range, menu and flags as they are now: some depend on others."""
        if not (id := self._id(name)):
            close = difflib.get_close_matches(spelling(str(name)), self._ids)
            hint = f"Did you mean {' or '.join(close)}?" if close else "`v4l2yuv controls` lists them."
            raise UnknownControlError(f"{self._node} has no control {name!r}. {hint}")
        return _control(self._node, self._node.ioctl("QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id)))

    def _exchange(self, name: str, entries: list[Any]) -> Any:
        array = (raw.v4l2_ext_control * len(entries))(*entries)
        self._node.ioctl(name, raw.v4l2_ext_controls(count=len(entries), controls=array))
        return array

    def __getitem__(self, name: str) -> Any:
        control = self.info(name)
        if "write_only" in control.flags or control.kind == "button":
            return None
        entry = raw.v4l2_ext_control(control.id)
        if "has_payload" not in control.flags:
            (entry,) = self._exchange("G_EXT_CTRLS", [entry])
            value = entry.value64 if control.kind == "int64" else entry.value
            return (
                bool(value)
                if control.kind == "bool"
                else value & 0xFFFFFFFF
                if control.kind == "bitmask"
                else value
            )
        memory = np.zeros(control.shape or 1, control._dtype)
        entry.size, entry.ptr = memory.nbytes, memory.ctypes.data
        (entry,) = self._exchange("G_EXT_CTRLS", [entry])
        if control.kind == "string":
            return text(memory.ravel()[0].partition(b"\0")[0])
        if control.kind == "area":
            return tuple(memory.ravel().tolist())
        values = memory[: entry.size // control.element_size] if "dynamic_array" in control.flags else memory
        return values.tobytes() if values.dtype.kind == "V" else values if control.shape else values.item()

    def update(self, values: Mapping[str, Any] | None = None, **more: Any) -> None:
        """Set several at once. If any name or value is wrong, none is set."""
        entries, memories, controls = [], [], []
        changes = {**(values or {}), **more}
        for name, value in changes.items():
            controls.append(control := self.info(name))
            if "read_only" in control.flags:
                raise UsageError(f"{control.name} is read-only.")
            entries.append(entry := raw.v4l2_ext_control(control.id))
            if "has_payload" in control.flags:
                memories.append(memory := _payload(control, value))
                entry.size, entry.ptr = memory.nbytes, memory.ctypes.data
            elif control.kind == "int64":
                entry.value64 = _number(control, value)
            elif control.kind != "button":
                entry.value = ctypes.c_int32(_number(control, value)).value
        try:
            if entries:
                self._exchange("S_EXT_CTRLS", entries)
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
