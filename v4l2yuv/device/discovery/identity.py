"""Knows a device again after it was unplugged, and tells it from others of its model."""

import contextlib
import os
import time

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.discovery.inventory import DeviceInfo
from v4l2yuv.device.uapi.node import Node


class Identity:
    """Cheap cameras share a serial number. One that was there while ours was is a twin, as is its port."""

    def __init__(self, node: Node) -> None:
        self._own = inventory.info(node.path, node)
        self._twins: set[str] = set()
        self.found_at(node)

    def found_at(self, node: Node) -> None:
        self._bus = node.bus
        self._twins |= {found.bus for found in self._alike()} - {node.bus}
        self.seen()

    def seen(self) -> None:
        """It is still there."""
        self._last_seen = time.time()

    def _alike(self) -> list[DeviceInfo]:
        keys = ("name", "driver", "index", "role", "serial")
        devices = (found for found in inventory.devices() if not found.error)
        return [found for found in devices if all(getattr(found, k) == getattr(self._own, k) for k in keys)]

    def path(self) -> str | None:
        """Where it is now. One with a serial number may come back at another port."""
        alike = sorted(self._alike(), key=lambda found: found.bus != self._bus)
        for found in alike:
            with contextlib.suppress(OSError):
                if found.bus != self._bus and os.stat(found.path).st_mtime < self._last_seen:
                    self._twins.add(found.bus)
        ours = (f for f in alike if f.bus == self._bus or (f.serial and f.bus not in self._twins))
        return next((found.path for found in ours), None)
