"""Recognises a device after it was unplugged and plugged in again, among others of its model."""

import contextlib
import math
import operator
import os

from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.uapi.node import Node

_fingerprint = operator.attrgetter("name", "driver", "index", "role", "serial")


class Identity:
    """Tracks one physical device, whose node may get another number each time that it is plugged in.

    A serial number is not proof, as cheap cameras share one. But a matching device that was present while
    ours was must be another, so the buses of such duplicates are remembered and passed over.
    """

    def __init__(self, node: Node) -> None:
        self._fingerprint = _fingerprint(info := inventory.info(node.path, node))
        self._has_serial = bool(info.serial)
        self._duplicates: set[str] = set()
        self.found_at(node)

    def found_at(self, node: Node) -> None:
        """Note that the device is present, at this node."""
        self._bus, self._removal_time = node.bus, math.inf
        self._duplicates |= {device.bus for device in self._matching()} - {node.bus}

    def lost(self, node: Node) -> None:
        """Note that the device was unplugged. Call it while its node is still open."""
        self._removal_time = min(self._removal_time, node.removal_time())

    def _matching(self) -> list[inventory.DeviceInfo]:
        return [d for d in inventory.devices() if not d.error and _fingerprint(d) == self._fingerprint]

    def path(self) -> str | None:
        """Return the device's node if it is back. Only one with a serial number may be at another port."""
        paths = {device.bus: device.path for device in reversed(self._matching())}
        if self._bus in paths:
            return paths[self._bus]
        for bus, path in paths.items():
            with contextlib.suppress(OSError):
                if os.stat(path).st_mtime < self._removal_time:
                    self._duplicates.add(bus)
        # While a duplicate is unplugged too, a newcomer could be either.
        if not self._has_serial or not self._duplicates <= paths.keys():
            return None
        return next((path for bus, path in paths.items() if bus not in self._duplicates), None)
