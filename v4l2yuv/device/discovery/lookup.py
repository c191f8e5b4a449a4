"""Finds the node that a caller means."""

import contextlib
import errno
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Protocol, runtime_checkable

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.discovery.inventory import DeviceInfo
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port, role
from v4l2yuv.errors import DeviceError, UsageError


@runtime_checkable
class V4l2pyDevice(Protocol):
    filename: Path

    def fileno(self) -> int: ...


DeviceLike = str | int | os.PathLike[str] | Node | V4l2pyDevice | None
_SIMULATED = {"sim": True, "sim:multi": True, "sim:single": False}


def _named(name: str) -> list[DeviceInfo]:
    """By part of the name, or the whole serial number or bus."""
    key = name.lower()
    return [
        d
        for d in inventory.devices()
        if key in d.name.lower() or key in (str(d.serial or "").lower(), d.bus.lower())
    ]


def _only(name: str, found: list[DeviceInfo]) -> DeviceInfo:
    """The first, unless the name fits several devices equally well. One device may have many nodes."""
    rivals = [d for d in found if d.name.lower() == name.lower()] or found
    rivals = [d for d in rivals if (bool(d.error), d.role) == (bool(rivals[0].error), rivals[0].role)]
    if name and len({d.bus for d in rivals}) > 1:
        choices = ", ".join(f"{d.path} ({d.name}, at {d.bus})" for d in rivals)
        raise DeviceError(
            f"{name!r} fits several devices: {choices}. Name one by its path or its bus.", errno.EINVAL
        )
    return rivals[0] if name else found[0]


def _is_suitable(device: DeviceInfo, suits: Callable[[Node], object]) -> bool:
    with contextlib.suppress(DeviceError), Node(device.path) as node:
        return bool(suits(node))
    return False


def _search(name: str, purpose: str, suits: Callable[[Node], object] | None) -> Node:
    """The node for this purpose that goes by `name`, or else the first. One that `suits` is preferred."""
    roles = (purpose,) if purpose in ("codec", "converter") else (purpose, "loopback")
    named = _named(name)
    # A loopback may have nothing to show, so a real camera comes first.
    found = sorted((d for d in named if d.role in roles), key=lambda d: (bool(d.error), d.role != purpose))
    if found := [d for d in found if suits and _is_suitable(d, suits)] or found:
        return Node(_only(name, found).path)
    # Opening one that cannot be opened says why; using one of another role says what that is.
    for device in [d for d in named if d.error or name]:
        return Node(device.path)
    what = f"No {purpose} device has {name!r} in its name" if name else f"There is no {purpose} device"
    simulated = "; 'sim' is a simulated one" if "loopback" in roles else ""
    raise DeviceError(f"{what}. `v4l2yuv list` shows the devices{simulated}.", errno.ENOENT)


def open_node(device: DeviceLike, purpose: str, suits: Callable[[Node], object] | None = None) -> Node:
    """Open a path, a number, "video0", part of a name or "sim"; with None, the first node for the purpose."""
    node = _open(device, purpose, suits)
    if purpose == "output" and node.quirks.needs_reset and role(node.caps) == "other":
        with node, contextlib.suppress(DeviceError):
            Port(node, output=True).stream(True)
        return Node(node.path)
    return node


def _open(device: DeviceLike, purpose: str, suits: Callable[[Node], object] | None) -> Node:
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
        path = f"/dev/video{device}"
        # Many a serial number is all digits.
        is_serial = not os.path.exists(path) and any(d.serial == device for d in inventory.devices())
        return _search(str(device), purpose, suits) if is_serial else Node(path)
    if device in _SIMULATED:
        from v4l2yuv.device.sim.node import SimNode

        return SimNode(device, multiplanar=_SIMULATED[device], output=purpose == "output")
    if device.startswith(("/", "./", "../")):
        return Node(device)
    if re.fullmatch(r"video[0-9]+", device):
        path = f"/dev/{device}"
        # Some drivers name their cards like this, and not by the node's number.
        if os.path.exists(path) or not _named(device):
            return Node(path)
    return _search(device, purpose, suits)
