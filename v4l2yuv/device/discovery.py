"""Finds the node that a caller means."""

from __future__ import annotations

import contextlib
import errno
import glob
import os
from collections.abc import Callable

from .._errors import DeviceError, UsageError
from .node import Node
from .port import role

DeviceLike = str | int | os.PathLike[str] | Node | None
_SIMULATED = {"sim": True, "sim:multi": True, "sim:single": False}


def _paths() -> list[str]:
    return sorted(glob.glob("/dev/video[0-9]*"), key=lambda path: (len(path), path))


def _search(name: str, purpose: str, suits: Callable[[Node], bool] | None) -> Node:
    """The first node for this purpose that has `name` in its own. One that `suits` is preferred."""
    roles = (purpose,) if purpose == "codec" else (purpose, "loopback")
    for test in (suits, None) if suits else (None,):
        for path in _paths():
            with contextlib.suppress(DeviceError):
                node = Node(path)
                if (
                    name.lower() in node.card.lower()
                    and role(node.caps) in roles
                    and (not test or test(node))
                ):
                    return node
                node.close()
    what = f"No {purpose} device has {name!r} in its name" if name else f"There is no {purpose} device"
    raise DeviceError(f"{what}. `v4l2yuv list` shows the devices; 'sim' is a simulated one.", errno.ENOENT)


def open_node(device: DeviceLike, purpose: str, suits: Callable[[Node], bool] | None = None) -> Node:
    """Open a path, a number, part of a name or "sim"; with None, the first node for the purpose."""
    if isinstance(device, Node):
        return device
    if isinstance(device, os.PathLike):
        return Node(os.fspath(device))
    if device is None:
        return _search("", purpose, suits)
    if not isinstance(device, str | int) or isinstance(device, bool) or device == "":
        raise UsageError(f"A device is a path, a number, part of a name or 'sim', not {device!r}.")
    if isinstance(device, int) or device.isdecimal():
        return Node(f"/dev/video{device}")
    if device in _SIMULATED:
        from .sim import SimNode

        return SimNode(device, multiplanar=_SIMULATED[device], output=purpose == "output")
    if device.startswith(("/", "./", "../")):
        return Node(device)
    return _search(device, purpose, suits)
