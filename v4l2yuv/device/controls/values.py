"""Validates a caller's value for a control, and converts it to what the driver takes. Nothing is clamped."""

from __future__ import annotations

import math
import numbers
import re
from typing import TYPE_CHECKING

import numpy as np

from v4l2yuv.device.uapi.controls import Control, element_type, spelling
from v4l2yuv.errors import UsageError

if TYPE_CHECKING:
    from numpy.typing import NDArray

_BOOLEANS = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}


def _in_range(control: Control, value: int) -> bool:
    return control.minimum <= value <= control.maximum and not (value - control.minimum) % (control.step or 1)


def _parse(control: Control, text: str) -> int | str:
    """Read text as a number, a menu's label, the first words of one label, or a boolean. Else return it."""
    menu = control.menu
    labelled = [index for same in (str.strip, spelling) for index in menu if same(menu[index]) == same(text)]
    if digits := re.fullmatch(r"\s*([-+]?(?:0x[\da-f]{1,16}|\d{1,20}))\s*", text.lower()):
        number = int(digits[1], 16 if "x" in digits[1] else 10)
        # An integer menu's labels are numbers too. As in v4l2-ctl, the index wins.
        if number in menu or not labelled:
            return number
    if labelled:
        return labelled[0]
    if len(begun := [index for index in menu if spelling(menu[index]).startswith(f"{spelling(text)}_")]) == 1:
        return begun[0]
    return _BOOLEANS.get(text.strip().lower(), text) if control.kind == "bool" else text


def _scalar(control: Control, value: object) -> int:
    """Return one value, or one element of an array, as a whole number that the control accepts."""
    value = _parse(control, value) if isinstance(value, str) else value
    is_finite = isinstance(value, numbers.Real | np.bool_) and -math.inf < value < math.inf  # type: ignore[operator]
    number: int = int(value) if is_finite else 0  # type: ignore[call-overload]
    if control.menu:
        choices = ", ".join(f"{index} ({label})" for index, label in control.menu.items())
        is_valid, rule = number in control.menu, f"has no choice {value!r}. It takes {choices}"
    elif control.kind == "bitmask":
        mask = control.maximum & 0xFFFFFFFF
        is_valid, rule = not number & ~mask, f"takes the bits {mask:#x}, not {value!r}"
    else:
        steps = f" in steps of {control.step}" if control.step > 1 else ""
        is_valid = _in_range(control, number)
        rule = f"takes {control.minimum} to {control.maximum}{steps}, not {value!r}"
    if not (is_finite and number == value and is_valid):
        raise UsageError(f"{control.name} {rule}.")
    return number


def _payload(control: Control, value: object) -> NDArray[np.generic]:
    """Return the memory that a string, struct, area or array control's pointer is to lead to."""
    name, dtype = control.name, element_type(control)
    if control.kind == "string":
        data = value.encode() if isinstance(value, str) else value
        if not (isinstance(data, bytes) and _in_range(control, len(data))):
            lengths = f"{control.minimum} to {control.maximum}"
            raise UsageError(f"{name} takes text of {lengths} bytes, not {value!r}.")
        return np.full(control.shape or 1, data, dtype)
    if dtype.kind == "V" and control.kind != "area":
        if not isinstance(value, bytes) or not value or len(value) % control.element_size:
            raise UsageError(f"{name} is a struct, and takes its {control.element_size} bytes.")
        return np.frombuffer(bytearray(value), np.uint8)
    separator = r"[,x\s]+" if control.kind == "area" else r"[,\s]+"
    parts = re.split(separator, value.strip("[] ")) if isinstance(value, str) else value
    given = np.asarray(parts, object).ravel()
    if control.kind == "area":
        if len(given) != 2 or not all(str(side).isdecimal() and 0 < int(side) < 1 << 32 for side in given):
            raise UsageError(f"{name} takes a width and a height, not {value!r}.")
        return given.astype(np.uint32)
    count, dynamic = math.prod(control.shape), "dynamic_array" in control.flags
    if not (0 < len(given) <= count if dynamic else len(given) in (1, count)):
        raise UsageError(f"{name} takes {'up to' if dynamic else 'one value or'} {count}, not {len(given)}.")
    elements = np.array([_scalar(control, element) for element in given], dtype)
    return elements if dynamic else np.resize(elements, count)


def checked_value(control: Control, value: object) -> int | NDArray[np.generic]:
    """Return a caller's value as a number or a payload for S_EXT_CTRLS, or raise `UsageError`."""
    if "read_only" in control.flags:
        raise UsageError(f"{control.name} is read-only.")
    if "has_payload" in control.flags:
        return _payload(control, value)
    return 0 if control.kind == "button" else _scalar(control, value)
