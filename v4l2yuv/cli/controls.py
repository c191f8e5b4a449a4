from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import print_json, print_table, say
from v4l2yuv.errors import DeviceError, DeviceGoneError

if TYPE_CHECKING:
    from v4l2yuv.device.controls.mapping import Controls

_SHOWN_ELEMENTS = 8


def _row(controls: Controls, name: str, *, must_read: bool) -> dict[str, Any]:
    try:
        value = controls[name]
    except DeviceError as error:
        # One control that a camera will not give must not hide the others.
        if must_read or isinstance(error, DeviceGoneError):
            raise
        say(str(error))
        value = None
    plain = value.hex() if isinstance(value, bytes) else np.asarray(value).tolist()
    return dataclasses.asdict(controls.info(name)) | {"value": plain}


def _cells(row: dict[str, Any], whole: bool) -> list[object]:
    value, takes = row["value"], f"{row['minimum']}..{row['maximum']}"
    if row["menu"]:
        value = f"{value} ({row['menu'].get(value, '?')})"
        takes = ", ".join(f"{number}={label}" for number, label in row["menu"].items())
    elif row["shape"] and isinstance(value, list):
        flat = np.ravel(value)
        cut = not whole and len(flat) > _SHOWN_ELEMENTS
        value = ",".join(map(str, flat[: _SHOWN_ELEMENTS if cut else None])) + ("..." if cut else "")
        takes += f" [{'x'.join(map(str, row['shape']))}]"
    elif row["step"] > 1:
        takes += f" step {row['step']}"
    flags = [flag for flag in row["flags"] if flag in ("inactive", "read_only", "grabbed")]
    shown = "-" if value is None else int(value) if isinstance(value, bool) else value
    takes = takes if row["minimum"] != row["maximum"] or row["menu"] else "-"
    return [row["name"], row["kind"], shown, row["default"], ",".join(flags) or "-", takes]


def run(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME[=VALUE]]...", help="Controls to show, or to set.", show_default=False),
    ] = None,
    device: options.Device = None,
    settings: Annotated[
        list[str] | None, flag("-c --set --set-ctrl NAME=VALUE", "The same, as v4l2-ctl has it.")
    ] = None,
    wanted: Annotated[list[str] | None, flag("-C --get-ctrl NAME", "Likewise.")] = None,
    json: options.Json = False,
    sensor: options.Sensor = None,
) -> None:
    """Show controls, or set them all at once. A menu takes a number or a label."""
    from v4l2yuv.device.controls.mapping import Controls
    from v4l2yuv.device.streams import media_setup

    changes = options.settings_of([*(settings or ()), *(word for word in words or () if "=" in word)])
    asked = [
        name for word in [*(wanted or ()), *(words or ())] if "=" not in word for name in word.split(",")
    ]
    with (
        media_setup.open_camera(device, sensor) as node,
        media_setup.opened_pipeline(node, sensor) as pipeline,
    ):
        controls = Controls(node, pipeline.subdevs() if pipeline else ())
        # Pressing a button may take the device away.
        pressed = {name for name in changes if name in controls and controls.info(name).kind == "button"}
        controls.update(changes)
        names = [name for name in [*changes, *asked] if name not in pressed]
        rows = [
            _row(controls, name, must_read=name in asked)
            for name in (names if changes or asked else controls)
        ]
    if json:
        print_json(rows)
    elif rows or not changes:
        print_table(
            ["name", "kind", "value", "default", "flags", "takes"], [_cells(r, bool(asked)) for r in rows]
        )
