"""`v4l2yuv list`."""

import contextlib
from dataclasses import asdict
from json import dumps
from typing import Annotated

from v4l2yuv.cli.options import Json, flag
from v4l2yuv.cli.terminal import print_json, print_table, say


def run(
    watch: Annotated[bool, flag("--watch", "Go on to report nodes that come and go.")] = False,
    metadata: Annotated[bool, flag("--all", "Metadata nodes too.")] = False,
    json: Json = False,
) -> None:
    """List the video nodes. With --watch and --json, each line is one change."""
    from v4l2yuv.device.discovery import inventory
    from v4l2yuv.device.quirks import advice

    changes = inventory.watch(metadata=metadata) if watch else iter(())
    devices = inventory.devices(metadata=metadata)
    if json and watch:
        for device in devices:
            print(dumps({"action": "present", **asdict(device)}))
    elif json:
        print_json([asdict(device) for device in devices])
    elif not devices:
        say("There are no video devices. `-d sim` is a simulated one.")
    else:
        rows = [(d.path, d.role, d.name, d.bus, d.serial, d.by_id or d.by_path) for d in devices]
        print_table(["path", "role", "name", "bus", "serial", "link"], rows)
        for device in devices:
            if note := device.error or advice.role_hint(device.path, device.driver, device.role):
                say(note)
    with contextlib.suppress(KeyboardInterrupt):
        print(end="", flush=True)
        for action, device in changes:
            line = f"{action}  {device.path}  {device.role}  {device.name}"
            print(dumps({"action": action, **asdict(device)}) if json else line, flush=True)
