"""`devices`, `watch` and the udev rules, on the guest's drivers."""

import errno
import itertools
import json
import os
import stat
import sys
from pathlib import Path

import pytest

from v4l2yuv import Capture, DeviceError, devices, watch
from v4l2yuv.device.discovery import inventory
from v4l2yuv.device.sim.node import SimNode

from drivers import MULTI, reload, run
from support import ROOT, command

ROLES = [*["capture"] * 4, "output", "output", *["codec"] * 3, "loopback", "output"]


@pytest.fixture(params=["udev", "container"])
def system(request, monkeypatch):
    if request.param == "container":
        monkeypatch.setitem(sys.modules, "pyudev", None)


@pytest.mark.guest
def test_every_node_is_listed_with_its_true_role(system):
    found = devices()
    assert [device.role for device in found] == ROLES
    assert (found[1].path, found[1].name, found[1].bus) == (MULTI, "vivid", "platform:vivid-001")
    assert "video_capture_mplane" in found[1].capabilities
    links = [(device.by_path, device.path) for device in found if device.by_path]
    assert links
    assert all(os.path.realpath(link) == path for link, path in links)
    with Capture(found[1]) as camera:
        assert camera._handle.node.bus == found[1].bus


@pytest.mark.guest
def test_the_command_lists_them():
    assert [device["role"] for device in json.loads(command("list", "--json").stdout)] == ROLES
    done = command("list")
    assert done.stdout.splitlines()[2].split()[:4] == [
        b"/dev/video1",
        b"capture",
        b"vivid",
        b"platform:vivid-001",
    ]
    assert "/dev/video10 shows as both" in done.stderr


@pytest.mark.guest
def test_watch_reports_nodes_that_go_and_come(system):
    changes = watch(timeout=60)
    reload("v4l2loopback")
    seen = [next(changes) for _ in range(4)]
    assert sorted((action, device.name) for action, device in seen) == [
        (action, name) for action in ("add", "remove") for name in ("Exclusive", "Loopback")
    ]
    assert list(watch(timeout=0.1)) == []


@pytest.mark.guest
def test_the_command_lists_what_is_present_and_then_each_change(monkeypatch):
    def four_changes(**options):
        changes = watch(timeout=60, **options)
        reload("v4l2loopback")
        return itertools.islice(changes, 4)

    monkeypatch.setattr(inventory, "watch", four_changes)
    lines = list(map(json.loads, command("list", "--watch", "--json").stdout.splitlines()))
    actions = [line["action"] for line in lines]
    assert actions[:-4] == ["present"] * len(ROLES)
    assert sorted(actions[-4:]) == ["add", "add", "remove", "remove"]
    assert b"add  /dev/video10  loopback  Loopback\n" in command("list", "--watch").stdout


@pytest.mark.guest
def test_a_metadata_node_is_no_camera(fresh_vivid):
    reload("vivid", "n_devs=1", "node_types=0x20001")
    ours = [device for device in devices(metadata=True) if device.name == "vivid"]
    assert [device.role for device in ours] == ["capture", "metadata"]
    assert [device for device in devices() if device.name == "vivid"] == ours[:1]


@pytest.mark.guest
def test_a_node_that_may_not_be_opened_is_listed_and_says_why():
    devices()
    os.seteuid(65534)
    try:
        found = devices()
        with pytest.raises(DeviceError, match="usermod -aG video") as caught:
            Capture()
    finally:
        os.seteuid(0)
    assert caught.value.errno == errno.EACCES
    assert (len(found), found[0].name, found[0].role) == (len(ROLES), "vivid-000-vid-cap", "capture")
    assert "group video" in found[0].error


@pytest.mark.guest
def test_the_udev_rules_install_work_and_go():
    link, rules = (
        Path("/dev/v4l/by-name/vivid-001-vid-cap-index0"),
        Path("/etc/udev/rules.d/70-v4l2yuv.rules"),
    )
    run(ROOT / "scripts/udev", "install")
    try:
        assert link.resolve() == Path(MULTI)
        assert str(link) in devices()[1].links
        assert stat.S_IMODE(os.stat("/dev/dma_heap/system").st_mode) == 0o660
        assert Path("/dev/dma_heap/system").group() == "video"
        reload("v4l2loopback")
        assert [(d.path, d.role) for d in devices() if d.name == "v4l2yuv"] == [("/dev/video42", "output")]
        rules.write_text("# mine\n")
    finally:
        run(ROOT / "scripts/udev", "remove")
        reload("v4l2loopback")
    assert (link.exists(), rules.exists(), Path(f"{rules}.saved").read_text()) == (False, False, "# mine\n")


def test_a_usb_camera_s_serial_comes_from_udev(monkeypatch):
    monkeypatch.setattr(inventory, "_udev_entry", lambda path: ({"ID_SERIAL_SHORT": "A1"}, []))
    assert inventory.info("/dev/video99", SimNode()).serial == "A1"
