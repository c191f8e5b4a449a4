"""Finds the node that a caller means."""

import contextlib
import errno
import os
from collections.abc import Callable
from pathlib import Path
from typing import Protocol, runtime_checkable

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port, role
from v4l2yuv.errors import DeviceError, UsageError


@runtime_checkable
class V4l2pyDevice(Protocol):
    filename: Path

    def fileno(self) -> int: ...


DeviceLike = str | int | os.PathLike[str] | Node | V4l2pyDevice | None
_SIMULATED = {"sim": True, "sim:multi": True, "sim:single": False}


def _search(name: str, purpose: str, suits: Callable[[Node], bool] | None) -> Node:
    """The first node for this purpose that has `name` in its own. One that `suits` is preferred."""
    roles = (purpose,) if purpose == "codec" else (purpose, "loopback")
    key = name.lower()
    named = [d for d in inventory.devices() if key in d.name.lower() or key == (d.serial or "").lower()]
    # A loopback may have nothing to show, so a real camera comes first.
    found = sorted((d for d in named if d.role in roles), key=lambda d: (bool(d.error), d.role != purpose))
    for device in found if suits else ():
        with contextlib.suppress(DeviceError), Node(device.path) as node:
            if suits and suits(node):
                return Node(device.path)
    # Opening one that cannot be opened says why; using one of another role says what that is.
    for device in found or [d for d in named if d.error or name]:
        return Node(device.path)
    what = f"No {purpose} device has {name!r} in its name" if name else f"There is no {purpose} device"
    raise DeviceError(f"{what}. `v4l2yuv list` shows the devices; 'sim' is a simulated one.", errno.ENOENT)


def open_node(device: DeviceLike, purpose: str, suits: Callable[[Node], bool] | None = None) -> Node:
    """Open a path, a number, part of a name or "sim"; with None, the first node for the purpose."""
    node = _open(device, purpose, suits)
    if purpose == "output" and node.quirks.needs_reset and role(node.caps) == "other":
        with node, contextlib.suppress(DeviceError):
            Port(node, output=True).stream(True)
        return Node(node.path)
    return node


def _open(device: DeviceLike, purpose: str, suits: Callable[[Node], bool] | None) -> Node:
    if isinstance(device, Node):
        return device
    if isinstance(device, V4l2pyDevice):
        return Node(os.fspath(device.filename))
    if isinstance(device, os.PathLike):
        return Node(os.fspath(device))
    if device is None:
        return _search("", purpose, suits)
    if not isinstance(device, str | int) or isinstance(device, bool) or device == "":
        raise UsageError(f"A device is a path, a number, part of a name or 'sim', not {device!r}.")
    if isinstance(device, int) or device.isdecimal():
        return Node(f"/dev/video{device}")
    if device in _SIMULATED:
        from v4l2yuv.device.sim.node import SimNode

        return SimNode(device, multiplanar=_SIMULATED[device], output=purpose == "output")
    if device.startswith(("/", "./", "../")):
        return Node(device)
    return _search(device, purpose, suits)
