"""Which video nodes there are, and their coming and going. udev adds to this, but is not needed."""

import contextlib
import glob
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node, text
from v4l2yuv.device.uapi.port import Port, capability_names, role
from v4l2yuv.errors import DeviceError

_SCAN_SECONDS = 0.25


@dataclass(frozen=True)
class DeviceInfo:
    """A video node. It can be passed wherever a device is asked for.

    `role` is "capture", "output", "loopback" (both), "codec", "converter" (a scaler or format converter),
    "metadata", "other" or "unknown".
    `by_id` and `by_path` are links that outlast replugging, where udev made them; `links` has them all.
    `error` says why the node could not be opened, and then less is known of it.
    """

    path: str
    name: str
    role: str
    driver: str
    bus: str
    serial: str | None
    index: int
    capabilities: tuple[str, ...]
    by_id: str | None
    by_path: str | None
    links: tuple[str, ...]
    error: str | None

    def __fspath__(self) -> str:
        return self.path


class Change(NamedTuple):
    """`action` is "add" or "remove"."""

    action: str
    device: DeviceInfo


def paths() -> list[str]:
    return sorted(glob.glob("/dev/video[0-9]*"), key=lambda path: (len(path), path))


def _context() -> Any:
    try:
        import pyudev

        return pyudev.Context()
    except (ImportError, OSError):
        return None


def _udev_entry(path: str) -> tuple[dict[str, str], list[str]]:
    """A node's properties and links."""
    if context := _context():
        import pyudev

        with contextlib.suppress(pyudev.DeviceNotFoundError, OSError, ValueError):
            entry = pyudev.Devices.from_device_file(context, path)
            return dict(entry.properties), list(entry.device_links)
    return {}, []


def _attribute(path: str, name: str) -> str:
    """From sysfs, by the device's number: a container may have given the node another name."""
    try:
        number = os.stat(path).st_rdev
        file = Path(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}", name)
        return file.resolve().name if file.is_symlink() else text(file.read_bytes().strip())
    except OSError:
        return ""


def _role_unopened(properties: dict[str, str], driver: str, index: int) -> str:
    abilities = properties.get("ID_V4L_CAPABILITIES", "").split(":")
    if "capture" in abilities:
        return "loopback" if "video_output" in abilities else "capture"
    if "video_output" in abilities:
        return "output"
    if quirks_of(driver).pairs_with_metadata:
        return "metadata" if index % 2 else "capture"
    return "unknown"


def _has_pictures(port: Port) -> bool:
    return any(not offer.flags & raw.ImageFormatFlag.COMPRESSED for offer in enumeration.formats(port))


def role_of(node: Node) -> str:
    """Codecs and converters have the same capabilities, but one side of a codec has only coded formats.

    A single coded format proves nothing: MediaTek's scaler takes its decoder's compressed tiles.
    """
    found = role(node.caps)
    is_converter = found == "codec" and all(_has_pictures(Port(node, output=side)) for side in (True, False))
    return "converter" if is_converter else found


def info(path: str, opened: Node | None = None) -> DeviceInfo:
    properties, links = _udev_entry(path)
    real = os.path.realpath(path)
    # Devices with no serial number claim the same link, and only one of them has it.
    links = sorted(link for link in {*links, *glob.glob("/dev/v4l/*/*")} if os.path.realpath(link) == real)
    driver, index = _attribute(path, "device/driver"), int(_attribute(path, "index") or 0)
    found: dict[str, Any] = {"path": path, "name": _attribute(path, "name"), "driver": driver, "bus": ""}
    found |= {"capabilities": (), "error": None}
    try:
        with contextlib.nullcontext(opened) if opened else Node(path) as node:
            found |= node.identity | {"role": role_of(node)}
            found["capabilities"] = tuple(capability_names(node.caps))
    except DeviceError as error:
        found |= {"role": _role_unopened(properties, driver, index), "error": str(error)}
    for kind in ("id", "path"):
        found[f"by_{kind}"] = next((link for link in links if f"/by-{kind}/" in link), None)
    serial = _attribute(path, "device/../serial") or properties.get("ID_SERIAL_SHORT")
    return DeviceInfo(serial=serial, index=index, links=tuple(links), **found)


def devices(*, metadata: bool = False) -> list[DeviceInfo]:
    """The video nodes, those that may not be opened included. Metadata nodes come only on request."""
    return [found for found in map(info, paths()) if metadata or found.role != "metadata"]


def _monitor() -> Any:
    """None where no udev daemon would speak, as in a container."""
    if not (os.path.exists("/run/udev/control") and (context := _context())):
        return None
    import pyudev

    try:
        monitor = pyudev.Monitor.from_netlink(context)
        monitor.filter_by("video4linux")
        monitor.start()
    except OSError:
        return None
    return monitor


def _inodes() -> set[tuple[str, int]]:
    found = set()
    for path in paths():
        with contextlib.suppress(OSError):
            found.add((path, os.stat(path).st_ino))
    return found


def _happenings(monitor: Any, seen: set[tuple[str, int]], deadline: Deadline) -> Iterator[tuple[str, str]]:
    while True:
        wait = min(max(deadline.left, 0), _SCAN_SECONDS)
        if monitor is None:
            time.sleep(wait)
            before, seen = seen, _inodes()
            yield from (("remove", path) for path, _ in sorted(before - seen))
            yield from (("add", path) for path, _ in sorted(seen - before))
        elif (event := monitor.poll(wait)) is not None:
            yield event.action, event.device_node or ""
            continue
        if deadline.left <= 0:
            return


def watch(timeout: float | None = None, *, metadata: bool = False) -> Iterator[Change]:
    """Nodes that come and go from this call on, for `timeout` seconds or for good."""
    happenings = _happenings(_monitor(), _inodes(), Deadline(timeout))
    known = {found.path: found for found in devices(metadata=True)}

    def changes() -> Iterator[Change]:
        for action, path in happenings:
            if action == "add" and path.startswith("/dev/video"):
                found = known[path] = info(path)
            elif action == "remove" and path in known:
                found = known.pop(path)
            else:
                continue
            if metadata or found.role != "metadata":
                yield Change(action, found)

    return changes()
