"""Telling USB cameras of one model apart, by name and after replugging."""

import dataclasses
import os
import time

import pytest

from v4l2yuv import DeviceError
from v4l2yuv.device.discovery import inventory, lookup
from v4l2yuv.device.discovery.identity import Identity
from v4l2yuv.device.sim.node import SimNode


class Hub:
    """USB ports with identical cameras. A plain file stands in for each node, to give it a creation time."""

    def __init__(self, folder):
        self.folder, self.ports = folder, {}
        self._model = inventory.info("sim", SimNode())

    def plug(self, bus, serial, *, seconds_ago=0):
        (path := self.folder / bus).touch()
        os.utime(path, (time.time() - seconds_ago,) * 2)
        self.ports[bus] = dataclasses.replace(self._model, path=str(path), name="Cam", bus=bus, serial=serial)
        return self.node(str(path))

    def node(self, path):
        node = SimNode(path)
        node.bus = os.path.basename(path)
        return node

    def unplug(self, identity, node):
        del self.ports[node.bus]
        identity.lost(node)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    hub = Hub(tmp_path)
    monkeypatch.setattr(inventory, "devices", lambda: list(hub.ports.values()))
    monkeypatch.setattr(inventory, "info", lambda path, node: hub.ports[node.bus])
    monkeypatch.setattr(lookup, "Node", type("Node", (), {"__new__": lambda _, path: hub.node(path)}))
    return hub


@pytest.mark.parametrize(
    ("serial", "bus", "returning", "is_ours"),
    [
        ("A1", "usb-2", "A1", True),
        ("A1", "usb-1", "B2", False),
        (None, "usb-1", None, True),
        (None, "usb-2", None, False),
    ],
)
def test_a_camera_is_known_by_its_serial_number_or_else_its_port(hub, serial, bus, returning, is_ours):
    identity = Identity(ours := hub.plug("usb-1", serial))
    hub.unplug(identity, ours)
    assert identity.path() is None
    back = hub.plug(bus, returning, seconds_ago=-1)
    assert identity.path() == (back.path if is_ours else None)


def test_another_camera_with_the_same_serial_number_is_never_taken_for_ours(hub):
    identity = Identity(ours := hub.plug("usb-1", "A1"))
    hub.plug("usb-2", "A1", seconds_ago=1)
    for bus in ("usb-3", "usb-1", "usb-4"):
        hub.unplug(identity, ours)
        assert identity.path() is None
        ours = hub.plug(bus, "A1", seconds_ago=-1)
        assert identity.path() == ours.path
        identity.found_at(ours)


def test_while_that_other_camera_is_unplugged_too_only_our_own_port_counts(hub):
    hub.plug("usb-2", "A1")
    identity = Identity(ours := hub.plug("usb-1", "A1"))
    hub.unplug(identity, ours)
    del hub.ports["usb-2"]
    hub.plug("usb-3", "A1", seconds_ago=-1)
    assert identity.path() is None
    assert hub.plug("usb-1", "A1").path == identity.path()


def test_a_name_or_serial_that_fits_several_lists_them_and_a_bus_picks_one(hub):
    for bus, serial in (("usb-1", "A1"), ("usb-2", "A1"), ("usb-3", "20260101")):
        hub.plug(bus, serial)
    for name, count in (("cam", 3), ("A1", 2)):
        with pytest.raises(DeviceError, match="fits several devices") as caught:
            lookup.open_node(name, "capture")
        assert str(caught.value).count("(Cam, at usb-") == count
    picked = [lookup.open_node(name, "capture").bus for name in (None, "usb-2", "20260101")]
    assert picked == ["usb-1", "usb-2", "usb-3"]
