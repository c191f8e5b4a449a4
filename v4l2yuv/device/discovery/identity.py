"""Knows a device again after it was unplugged, and tells it from others of its model."""

import contextlib
import math
import os

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.discovery.inventory import DeviceInfo
from v4l2yuv.device.uapi.node import Node


class Identity:
    """Cheap cameras share a serial number. One that was there while ours was is a twin, known by its bus."""

    def __init__(self, node: Node) -> None:
        self._own = inventory.info(node.path, node)
        self._twins: set[str] = set()
        self.found_at(node)

    def found_at(self, node: Node) -> None:
        self._bus, self._left = node.bus, math.inf
        self._twins |= {found.bus for found in self._alike()} - {node.bus}

    def lost(self, node: Node) -> None:
        """Call it while the node is still open."""
        self._left = min(self._left, node.removal_time())

    def _alike(self) -> list[DeviceInfo]:
        keys = ("name", "driver", "index", "role", "serial")
        devices = (found for found in inventory.devices() if not found.error)
        return [found for found in devices if all(getattr(found, k) == getattr(self._own, k) for k in keys)]

    def path(self) -> str | None:
        """Where it is now. One with a serial number may come back at another port."""
        paths = {found.bus: found.path for found in reversed(self._alike())}
        if self._bus in paths:
            return paths[self._bus]
        for bus, path in paths.items():
            with contextlib.suppress(OSError):
                if os.stat(path).st_mtime < self._left:
                    self._twins.add(bus)
        # While a twin is away too, a newcomer may be either.
        if not self._own.serial or not self._twins <= paths.keys():
            return None
        return next((path for bus, path in paths.items() if bus not in self._twins), None)
