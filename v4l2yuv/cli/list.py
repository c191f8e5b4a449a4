import contextlib
import dataclasses
import json as jsonlib
from typing import Annotated

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.terminal import print_json, print_table, say


def run(
    watch: Annotated[bool, typer.Option("--watch", help="Go on to report nodes that come and go.")] = False,
    metadata: Annotated[bool, typer.Option("--all", help="Metadata nodes too.")] = False,
    json: options.Json = False,
) -> None:
    """List the video nodes. With --watch and --json, each line is one change."""
    from v4l2yuv.device.discovery import inventory
    from v4l2yuv.device.quirks import advice

    changes = inventory.watch(metadata=metadata) if watch else iter(())
    found = inventory.devices(metadata=metadata)
    if json and watch:
        for device in found:
            print(jsonlib.dumps({"action": "present", **dataclasses.asdict(device)}), flush=True)
    elif json:
        print_json([dataclasses.asdict(device) for device in found])
    elif not found:
        say("There are no video devices. `-d sim` is a simulated one.")
    else:
        rows = [
            (d.path, d.role, d.name, d.bus or "-", d.serial or "-", d.by_id or d.by_path or "-")
            for d in found
        ]
        print_table(["path", "role", "name", "bus", "serial", "link"], rows)
        for device in found:
            if note := device.error or advice.role_hint(device.path, device.driver, device.role):
                say(note)
    with contextlib.suppress(KeyboardInterrupt):
        print(end="", flush=True)
        for action, device in changes:
            line = f"{action}  {device.path}  {device.role}  {device.name}"
            print(
                jsonlib.dumps({"action": action, **dataclasses.asdict(device)}) if json else line, flush=True
            )
