"""Opens the node that a caller's `device` argument means: a path, a number, a name, a serial or a bus."""

import contextlib
import errno
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Protocol, runtime_checkable

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port, role
from v4l2yuv.errors import DeviceError, UsageError


@runtime_checkable
class V4l2pyDevice(Protocol):
    """A device object of v4l2py or linuxpy. Only its path is used."""

    filename: Path

    def fileno(self) -> int: ...


DeviceLike = str | int | os.PathLike[str] | Node | V4l2pyDevice | None
# The simulated node's names, and whether each has the multi-planar API.
_SIMULATED = {"sim": True, "sim:multi": True, "sim:single": False}


def _matching(name: str) -> list[inventory.DeviceInfo]:
    """Return the devices that have this text in their name, or as their whole serial number or bus."""
    key, devices = name.lower(), inventory.devices()
    return [d for d in devices if key in d.name.lower() or key in ((d.serial or "").lower(), d.bus.lower())]


def _unambiguous(name: str, found: list[inventory.DeviceInfo]) -> inventory.DeviceInfo:
    """Return the first node, unless the name fits several devices equally well. A device may have many."""
    best = [d for d in found if d.name.lower() == name.lower()] or found
    best = [d for d in best if (bool(d.error), d.role) == (bool(best[0].error), best[0].role)]
    if len({d.bus for d in best}) > 1:
        choices = ", ".join(f"{d.path} ({d.name}, at {d.bus})" for d in best)
        message = f"{name!r} fits several devices: {choices}. Name one by its path or its bus."
        raise DeviceError(message, errno.EINVAL)
    return best[0]


def _is_suitable(device: inventory.DeviceInfo, suits: Callable[[Node], object]) -> bool:
    with contextlib.suppress(DeviceError), Node(device.path) as node:
        return bool(suits(node))
    return False


def _search(name: str, purpose: str, suits: Callable[[Node], object] | None) -> Node:
    """Open the node for a purpose that goes by `name`. With an empty name, open the first for the purpose."""
    roles = (purpose,) if purpose in ("codec", "converter") else (purpose, "loopback")
    named = _matching(name)
    # A loopback may have nothing to show, so a real camera comes first.
    found = sorted((d for d in named if d.role in roles), key=lambda d: (bool(d.error), d.role != purpose))
    found = [d for d in found if suits and _is_suitable(d, suits)] or found
    if found:
        return Node((_unambiguous(name, found) if name else found[0]).path)
    # These give better errors than "not found": why the node cannot be opened, or which role it has.
    if unusable := [d for d in named if d.error or name]:
        return Node(unusable[0].path)
    what = f"No {purpose} device has {name!r} in its name" if name else f"There is no {purpose} device"
    simulated = "; 'sim' is a simulated one" if "loopback" in roles else ""
    raise DeviceError(f"{what}. `v4l2yuv list` shows the devices{simulated}.", errno.ENOENT)


def _open(device: DeviceLike, purpose: str, suits: Callable[[Node], object] | None) -> Node:
    """Tell which kind of name `device` is, and open it."""
    if isinstance(device, Node):
        return device
    if isinstance(device, V4l2pyDevice | os.PathLike):
        return Node(os.fspath(device.filename if isinstance(device, V4l2pyDevice) else device))
    if device is None:
        return _search("", purpose, suits)
    if not isinstance(device, str | int) or isinstance(device, bool) or device == "":
        raise UsageError(f"A device is a path, a number, part of a name or 'sim', not {device!r}.")
    if isinstance(device, int) or device.isdecimal():
        path = f"/dev/video{device}"
        # Many serial numbers are all digits.
        is_serial = not os.path.exists(path) and any(d.serial == device for d in inventory.devices())
        return _search(str(device), purpose, suits) if is_serial else Node(path)
    if device in _SIMULATED:
        from v4l2yuv.device.sim.node import SimNode

        return SimNode(device, multiplanar=_SIMULATED[device], output=purpose == "output")
    if device.startswith(("/", "./", "../")):
        return Node(device)
    # Some drivers give their cards a name such as "video0", which need not be the node's.
    if re.fullmatch(r"video[0-9]+", device) and (os.path.exists(f"/dev/{device}") or not _matching(device)):
        return Node(f"/dev/{device}")
    return _search(device, purpose, suits)


def open_node(device: DeviceLike, purpose: str, suits: Callable[[Node], object] | None = None) -> Node:
    """Open a device that is given as a path, a number, "video0", part of a name, a serial, a bus or "sim".

    `purpose` is the role that it should have, and None means the first node with that role. Where several
    nodes fit, those for which `suits` is true are preferred. An open `Node` is returned as it is.
    """
    node = _open(device, purpose, suits)
    if purpose == "output" and node.quirks.needs_reset and role(node.caps) == "other":
        # A STREAMON and a close make it an output again.
        with node, contextlib.suppress(DeviceError):
            Port(node, output=True).set_streaming(True)
        return Node(node.path)
    return node
