"""The control ioctls, and what a driver says of a control."""

import contextlib
import ctypes
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Argument, Node, text
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError

_Flag = raw.ControlFlag
_KINDS = {1: "int", 2: "bool", 3: "menu", 4: "button", 5: "int64", 7: "string", 8: "bitmask", 9: "intmenu"}
_KINDS |= {0x100: "u8", 0x101: "u16", 0x102: "u32", 0x106: "area"}
_TYPE_CTRL_CLASS = 6
_ELEMENTS = {"int64": "i8", "bitmask": "u4", "u8": "u1", "u16": "u2", "u32": "u4"}
_MOST_ENTRIES = 4096
_RETRIES, _RETRY_SECONDS = 10, 0.05


def spelling(name: str) -> str:
    """Spell a control's name as v4l2-ctl does: in lower case, with underscores."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


@dataclass(frozen=True)
class Control:
    """What a driver says of a control.

    `kind` is a word such as "int", "bool" or "menu", and `flags` are the kernel's in lower case. `menu` has a
    menu's labels by value. `shape` is that of an array, and `element_size` the bytes of one element.
    """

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


def _ioctl(node: Node, name: str, argument: Argument) -> Argument:
    """Do an ioctl, and again while it gives EBUSY: a camera is busy as it starts up or moves its lens."""
    for _ in range(_RETRIES):
        with contextlib.suppress(DeviceBusyError):
            return node.ioctl(name, argument)
        time.sleep(_RETRY_SECONDS)
    return node.ioctl(name, argument)


def _menu(node: Node, found: raw.v4l2_query_ext_ctrl) -> dict[int, str]:
    """Return a menu's labels by index."""
    indices = range(max(found.minimum, 0), min(found.maximum, _MOST_ENTRIES) + 1)
    items = [item for i in indices if node.supports("QUERYMENU", item := raw.v4l2_querymenu(found.id, i))]
    is_numeric = _KINDS[found.type] == "intmenu"
    return {item.index: str(item.value) if is_numeric else text(item.name) for item in items}


def query(node: Node, id: int) -> Control:
    """Describe a control as it is now."""
    found = _ioctl(node, "QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id))
    kind = _KINDS.get(found.type, f"{found.type:#x}")
    return Control(
        spelling(text(found.name)),
        *(found.id, kind, found.minimum, found.maximum, found.step, found.default_value),
        tuple(name.lower() for name, flag in _Flag.__members__.items() if found.flags & flag),
        _menu(node, found) if kind.endswith("menu") else {},
        tuple(found.dims[: found.nr_of_dims]),
        found.elem_size,
    )


def element_type(control: Control) -> np.dtype[np.generic]:
    """Return the numpy type of one element of a control's payload."""
    if control.kind == "area":
        return np.dtype(("u4", 2))
    if control.kind in _KINDS.values() and control.kind != "string":
        return np.dtype(_ELEMENTS.get(control.kind, "i4"))
    return np.dtype(f"{'S' if control.kind == 'string' else 'V'}{control.element_size}")


def _next_control(node: Node, after: int) -> tuple[raw.v4l2_query_ext_ctrl, DeviceError | None] | None:
    """Query the control that follows an id. Return it, with its error if it is broken, or None at the end."""
    # A failed step of the listing does not say which control failed, so likely ids are then tried in turn.
    step = after | _Flag.NEXT_CTRL | _Flag.NEXT_COMPOUND
    likely = sorted({*range(after + 1, after + 65), *(int(id) for id in raw.ControlID if id > after)})
    for id in (step, *likely):
        try:
            found = _ioctl(node, "QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id))
        except DeviceGoneError:
            raise
        except DeviceError as error:
            if id == step and error.errno in UNSUPPORTED:
                return None
            if id != step and error.errno not in UNSUPPORTED:
                return raw.v4l2_query_ext_ctrl(id), error
        else:
            return (found, None) if found.id > after else None
    return None


def control_ids(node: Node) -> tuple[dict[str, int], dict[str, DeviceError]]:
    """Return the controls' ids by name, and by name the errors of those that cannot be queried."""
    ids: dict[str, int] = {}
    broken: dict[str, DeviceError] = {}
    last_id = 0
    for _ in range(_MOST_ENTRIES):
        if not (entry := _next_control(node, last_id)):
            break
        found, error = entry
        if error:
            known = (id.name.lower() for id in raw.ControlID if id == found.id)
            broken[next(known, f"control_{found.id:#x}")] = error
        elif found.type != _TYPE_CTRL_CLASS and not found.flags & _Flag.DISABLED:
            ids.setdefault(spelling(text(found.name)), found.id)
        last_id = found.id
    return ids, broken


def get_integer(node: Node, id: int) -> int:
    """Read an integer control by its id, or return 0 if the node lacks it."""
    control = raw.v4l2_control(id)
    return int(control.value) if node.supports("G_CTRL", control) else 0


def _ext_ctrls(node: Node, name: str, entries: list[raw.v4l2_ext_control]) -> raw.v4l2_ext_control:
    """Do G_EXT_CTRLS or S_EXT_CTRLS, and return the first entry as the driver left it."""
    array = (raw.v4l2_ext_control * len(entries))(*entries)
    _ioctl(node, name, raw.v4l2_ext_controls(count=len(entries), controls=array))
    return array[0]


def get_value(node: Node, control: Control) -> Any:
    """Read a control: a number, a bool, a string, an area's size, an array, or a compound's bytes."""
    entry = raw.v4l2_ext_control(control.id)
    if "has_payload" not in control.flags:
        entry = _ext_ctrls(node, "G_EXT_CTRLS", [entry])
        readings = {"int64": entry.value64, "bool": bool(entry.value), "bitmask": entry.value & 0xFFFFFFFF}
        return readings.get(control.kind, entry.value)
    memory = np.zeros(control.shape or 1, element_type(control))
    entry.size, entry.ptr = memory.nbytes, memory.ctypes.data
    entry = _ext_ctrls(node, "G_EXT_CTRLS", [entry])
    if control.kind == "string":
        return text(memory.ravel()[0])
    if control.kind == "area":
        return tuple(memory.ravel().tolist())
    values = memory[: entry.size // control.element_size] if "dynamic_array" in control.flags else memory
    if values.dtype.kind == "V":
        return values.tobytes()
    return values if control.shape else values.item()


def set_values(node: Node, changes: Sequence[tuple[Control, Any]]) -> None:
    """Set controls in one call. Each value is a number, or the array that is the control's payload."""
    entries = [raw.v4l2_ext_control(control.id) for control, _ in changes]
    for entry, (control, value) in zip(entries, changes, strict=True):
        if "has_payload" in control.flags:
            entry.size, entry.ptr = value.nbytes, value.ctypes.data
        elif control.kind == "int64":
            entry.value64 = value
        else:
            entry.value = ctypes.c_int32(value).value
    if entries:
        _ext_ctrls(node, "S_EXT_CTRLS", entries)
