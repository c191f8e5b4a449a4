"""`v4l2yuv controls`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import numpy as np

from v4l2yuv.cli import options
from v4l2yuv.cli.options import argument, flag
from v4l2yuv.cli.terminal import joined, print_json, print_table, say
from v4l2yuv.errors import DeviceError, DeviceGoneError

if TYPE_CHECKING:
    from v4l2yuv.device.controls.mapping import Controls
    from v4l2yuv.device.uapi.controls import Control

_SHOWN_ELEMENTS = 8
_Texts = list[str] | None


def _value(controls: "Controls", name: str, *, is_required: bool) -> object:
    """Read a control, as a value that JSON can hold."""
    try:
        value = controls[name]
    except DeviceError as error:
        # One control that a camera will not give must not hide the others.
        if is_required or isinstance(error, DeviceGoneError):
            raise
        say(str(error))
        return None
    return value.hex() if isinstance(value, bytes) else np.asarray(value).tolist()


def _row(control: "Control", value: object, *, is_complete: bool) -> list[object]:
    takes = f"{control.minimum}..{control.maximum}"
    if control.menu:
        takes = joined(f"{number}={label}" for number, label in control.menu.items())
        value = f"{value} ({control.menu.get(value, '?') if isinstance(value, int) else '?'})"
    elif control.shape and isinstance(value, list):
        takes += f" [{joined(control.shape, 'x')}]"
        elements = np.ravel(value)
        is_cut = not is_complete and len(elements) > _SHOWN_ELEMENTS
        value = joined(elements[:_SHOWN_ELEMENTS], ",") + "..." if is_cut else joined(elements, ",")
    elif control.step > 1:
        takes += f" step {control.step}"
    flags = ",".join(flag for flag in control.flags if flag in ("inactive", "read_only", "grabbed"))
    shown = int(value) if isinstance(value, bool) else value
    has_choice = control.menu or control.minimum != control.maximum
    return [control.name, control.kind, shown, control.default, flags, takes if has_choice else None]


def run(
    words: Annotated[_Texts, argument("[NAME[=VALUE]]...", "Controls to show, or to set.")] = None,
    device: options.Device = None,
    settings: Annotated[_Texts, flag("-c --set --set-ctrl NAME=VALUE", "Set one, as in v4l2-ctl.")] = None,
    wanted: Annotated[_Texts, flag("-C --get-ctrl NAME", "Show one, as in v4l2-ctl.")] = None,
    json: options.Json = False,
    sensor: options.Sensor = None,
) -> None:
    """Show controls, or set them all at once. A menu takes a number or a label."""
    from v4l2yuv.device.controls.mapping import Controls
    from v4l2yuv.device.streams.media_setup import open_camera, opened_pipeline

    words = words or []
    changes = options.parse_controls([*(settings or ()), *(word for word in words if "=" in word)])
    asked = [name for word in [*(wanted or ()), *words] if "=" not in word for name in word.split(",")]
    with open_camera(device, sensor) as node, opened_pipeline(node, sensor) as pipeline:
        controls = Controls(node, pipeline.subdevs() if pipeline else ())
        # Buttons are not read back, because pressing one may take the device away.
        buttons = {name for name in changes if name in controls and controls.info(name).kind == "button"}
        controls.update(changes)
        names = [name for name in [*changes, *asked] or controls if name not in buttons]
        values = [_value(controls, name, is_required=name in asked) for name in names]
        found = list(zip(map(controls.info, names), values, strict=True))
    if json:
        print_json([dataclasses.asdict(control) | {"value": value} for control, value in found])
    elif found or not changes:
        rows = [_row(control, value, is_complete=bool(asked)) for control, value in found]
        print_table(["name", "kind", "value", "default", "flags", "takes"], rows)
