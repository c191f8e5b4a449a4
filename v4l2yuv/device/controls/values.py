"""From what a caller gives for a control to what its driver takes. Nothing is clamped."""

import math
import numbers
import re
from typing import Any

import numpy as np

from v4l2yuv.device.uapi.controls import Control, element_type, spelling
from v4l2yuv.errors import UsageError

_TRUTH = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}


def _in_range(control: Control, value: Any) -> bool:
    return control.minimum <= value <= control.maximum and not (value - control.minimum) % (control.step or 1)


def _number(control: Control, value: Any) -> int:
    """One value, checked against what the control takes."""
    if isinstance(value, str):
        menu = control.menu
        by_label = [n for same in (str.strip, spelling) for n in menu if same(menu[n]) == same(value)]
        # An integer menu's labels are numbers too, and there v4l2-ctl takes the index.
        number = re.fullmatch(r"\s*([-+]?(?:0x[\da-f]{1,16}|\d{1,20}))\s*", value.lower())
        index = number and int(number[1], 16 if "x" in number[1] else 10)
        if index is not None and (index in control.menu or not by_label):
            value = index
        elif by_label:
            value = by_label[0]
        elif len(begun := [n for n in menu if spelling(menu[n]).startswith(spelling(value) + "_")]) == 1:
            value = begun[0]
        elif control.kind == "bool":
            value = _TRUTH.get(value.strip().lower(), value)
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
    elif not (whole and _in_range(control, value)):
        steps = f" in steps of {control.step}" if control.step > 1 else ""
        raise UsageError(
            f"{control.name} takes {control.minimum} to {control.maximum}{steps}, not {value!r}."
        )
    return int(value)


def _payload(control: Control, value: Any) -> np.ndarray[Any, Any]:
    """The memory of a string, an array or a struct."""
    if control.kind == "string":
        data = value.encode() if isinstance(value, str) else value
        if not (isinstance(data, bytes) and _in_range(control, len(data))):
            raise UsageError(
                f"{control.name} takes text of {control.minimum} to {control.maximum} bytes, not {value!r}."
            )
        return np.full(control.shape or 1, data, element_type(control))
    if element_type(control).kind == "V" and control.kind != "area":
        if not isinstance(value, bytes) or not value or len(value) % control.element_size:
            raise UsageError(f"{control.name} is a struct, and takes its {control.element_size} bytes.")
        return np.frombuffer(bytearray(value), np.uint8)
    between = r"[,x\s]+" if control.kind == "area" else r"[,\s]+"
    parts = re.split(between, value.strip("[] ")) if isinstance(value, str) else value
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
    values = np.array([_number(control, one) for one in given], element_type(control))
    return values if dynamic else np.resize(values, count)


def checked_value(control: Control, value: Any) -> Any:
    if "read_only" in control.flags:
        raise UsageError(f"{control.name} is read-only.")
    if "has_payload" in control.flags:
        return _payload(control, value)
    return 0 if control.kind == "button" else _number(control, value)
