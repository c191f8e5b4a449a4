"""The control ioctls, and what a driver says of a control."""

import ctypes
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from linuxpy.video import raw

from v4l2yuv.device.uapi.node import Node, text

_Flag = raw.ControlFlag
_KINDS = {1: "int", 2: "bool", 3: "menu", 4: "button", 5: "int64", 7: "string", 8: "bitmask", 9: "intmenu"}
_KINDS |= {0x100: "u8", 0x101: "u16", 0x102: "u32", 0x106: "area"}
_CLASS = 6
_ELEMENTS = {"int64": "i8", "bitmask": "u4", "u8": "u1", "u16": "u2", "u32": "u4"}
_MOST = 4096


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


def _menu(node: Node, found: Any) -> dict[int, str]:
    items = (
        raw.v4l2_querymenu(found.id, i) for i in range(max(found.minimum, 0), min(found.maximum, _MOST) + 1)
    )
    numeric = _KINDS[found.type] == "intmenu"
    return {
        i.index: str(i.value) if numeric else text(i.name) for i in items if node.supports("QUERYMENU", i)
    }


def query(node: Node, id: int) -> Control:
    found = node.ioctl("QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id))
    kind = _KINDS.get(found.type, f"{found.type:#x}")
    return Control(
        spelling(text(found.name)),
        *(found.id, kind, found.minimum, found.maximum, found.step, found.default_value),
        tuple(name.lower() for name, flag in _Flag.__members__.items() if found.flags & flag),
        _menu(node, found) if kind.endswith("menu") else {},
        tuple(found.dims[: found.nr_of_dims]),
        found.elem_size,
    )


def element_type(control: Control) -> np.dtype[Any]:
    if control.kind == "area":
        return np.dtype(("u4", 2))
    if control.kind in _KINDS.values() and control.kind != "string":
        return np.dtype(_ELEMENTS.get(control.kind, "i4"))
    return np.dtype(f"{'S' if control.kind == 'string' else 'V'}{control.element_size}")


def control_ids(node: Node) -> dict[str, int]:
    """By name."""
    ids: dict[str, int] = {}
    found = raw.v4l2_query_ext_ctrl()
    for _ in range(_MOST):
        before, found.id = found.id, found.id | _Flag.NEXT_CTRL | _Flag.NEXT_COMPOUND
        if not node.supports("QUERY_EXT_CTRL", found) or found.id <= before:
            break
        if found.type != _CLASS and not found.flags & _Flag.DISABLED:
            ids.setdefault(spelling(text(found.name)), found.id)
    return ids


def _exchange(node: Node, name: str, entries: list[Any]) -> Any:
    array = (raw.v4l2_ext_control * len(entries))(*entries)
    node.ioctl(name, raw.v4l2_ext_controls(count=len(entries), controls=array))
    return array


def get_value(node: Node, control: Control) -> Any:
    entry = raw.v4l2_ext_control(control.id)
    if "has_payload" not in control.flags:
        (entry,) = _exchange(node, "G_EXT_CTRLS", [entry])
        readings = {"int64": entry.value64, "bool": bool(entry.value), "bitmask": entry.value & 0xFFFFFFFF}
        return readings.get(control.kind, entry.value)
    memory = np.zeros(control.shape or 1, element_type(control))
    entry.size, entry.ptr = memory.nbytes, memory.ctypes.data
    (entry,) = _exchange(node, "G_EXT_CTRLS", [entry])
    if control.kind == "string":
        return text(memory.ravel()[0].partition(b"\0")[0])
    if control.kind == "area":
        return tuple(memory.ravel().tolist())
    values = memory[: entry.size // control.element_size] if "dynamic_array" in control.flags else memory
    return values.tobytes() if values.dtype.kind == "V" else values if control.shape else values.item()


def set_values(node: Node, changes: Sequence[tuple[Control, Any]]) -> None:
    """In one call. Each value is a number, or the array that is the control's payload."""
    entries = [raw.v4l2_ext_control(control.id) for control, _ in changes]
    for entry, (control, value) in zip(entries, changes, strict=True):
        if "has_payload" in control.flags:
            entry.size, entry.ptr = value.nbytes, value.ctypes.data
        elif control.kind == "int64":
            entry.value64 = value
        else:
            entry.value = ctypes.c_int32(value).value
    if entries:
        _exchange(node, "S_EXT_CTRLS", entries)
