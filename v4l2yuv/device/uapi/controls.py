"""The control ioctls, and what a driver says of a control."""

import contextlib
import ctypes
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Node, text
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError

_Flag = raw.ControlFlag
_KINDS = {1: "int", 2: "bool", 3: "menu", 4: "button", 5: "int64", 7: "string", 8: "bitmask", 9: "intmenu"}
_KINDS |= {0x100: "u8", 0x101: "u16", 0x102: "u32", 0x106: "area"}
_CLASS = 6
_ELEMENTS = {"int64": "i8", "bitmask": "u4", "u8": "u1", "u16": "u2", "u32": "u4"}
_MOST = 4096
_RETRIES, _RETRY_SECONDS = 10, 0.05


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


def _ioctl(node: Node, name: str, argument: Any) -> Any:
    """A camera that is starting up, or moving its lens, is busy for a moment."""
    for _ in range(_RETRIES):
        with contextlib.suppress(DeviceBusyError):
            return node.ioctl(name, argument)
        node.sleep(_RETRY_SECONDS)
    return node.ioctl(name, argument)


def _menu(node: Node, found: Any) -> dict[int, str]:
    items = (
        raw.v4l2_querymenu(found.id, i) for i in range(max(found.minimum, 0), min(found.maximum, _MOST) + 1)
    )
    numeric = _KINDS[found.type] == "intmenu"
    return {
        i.index: str(i.value) if numeric else text(i.name) for i in items if node.supports("QUERYMENU", i)
    }


def query(node: Node, id: int) -> Control:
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


def element_type(control: Control) -> np.dtype[Any]:
    if control.kind == "area":
        return np.dtype(("u4", 2))
    if control.kind in _KINDS.values() and control.kind != "string":
        return np.dtype(_ELEMENTS.get(control.kind, "i4"))
    return np.dtype(f"{'S' if control.kind == 'string' else 'V'}{control.element_size}")


def _probable_ids(after: int) -> list[int]:
    return sorted({*range(after + 1, after + 65), *(id for id in map(int, raw.ControlID) if id > after)})


def _first_fault(node: Node, after: int) -> tuple[Any, DeviceError | None]:
    """A failed step of the listing does not say which control failed, so ask for one id after another."""
    for id in _probable_ids(after):
        found = raw.v4l2_query_ext_ctrl(id)
        try:
            return _ioctl(node, "QUERY_EXT_CTRL", found), None
        except DeviceGoneError:
            raise
        except DeviceError as error:
            if error.errno not in UNSUPPORTED:
                return raw.v4l2_query_ext_ctrl(id), error
    return raw.v4l2_query_ext_ctrl(), None


def control_ids(node: Node) -> tuple[dict[str, int], dict[str, DeviceError]]:
    """By name. Then the errors of those that cannot be queried, by the kernel's names for their ids."""
    ids: dict[str, int] = {}
    broken: dict[str, DeviceError] = {}
    before = 0
    for _ in range(_MOST):
        found, fault = raw.v4l2_query_ext_ctrl(before | _Flag.NEXT_CTRL | _Flag.NEXT_COMPOUND), None
        try:
            _ioctl(node, "QUERY_EXT_CTRL", found)
        except DeviceError as error:
            if error.errno in UNSUPPORTED:
                break
            found, fault = _first_fault(node, before)
        if found.id <= before:
            break
        if fault:
            known = (id.name.lower() for id in raw.ControlID if id == found.id)
            broken[next(known, f"control_{found.id:#x}")] = fault
        elif found.type != _CLASS and not found.flags & _Flag.DISABLED:
            ids.setdefault(spelling(text(found.name)), found.id)
        before = found.id
    return ids, broken


def _exchange(node: Node, name: str, entries: list[Any]) -> Any:
    array = (raw.v4l2_ext_control * len(entries))(*entries)
    _ioctl(node, name, raw.v4l2_ext_controls(count=len(entries), controls=array))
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
