"""Lists the video nodes, and reports hot-plugging. udev adds detail where it runs, but is not needed."""

import contextlib
import glob
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node, text
from v4l2yuv.device.uapi.port import Port, capability_names, role
from v4l2yuv.errors import DeviceError

if TYPE_CHECKING:
    from pyudev import Monitor

_SCAN_SECONDS = 0.25


@dataclass(frozen=True)
class DeviceInfo:
    """Describes a video node. It can be passed wherever a device is asked for.

    `name`, `driver`, `bus` and `capabilities` are what VIDIOC_QUERYCAP gives. `index` numbers the nodes of
    one device, and `serial` is a USB device's serial number.
    `role` is "capture", "output", "loopback" (both), "codec", "converter" (a scaler or format converter),
    "metadata", "other" or "unknown".
    `by_id` and `by_path` are symbolic links that outlast replugging, where udev made them; `links` has all.
    `error` says why the node could not be opened. The rest is then only what sysfs and udev know.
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
    """A hot-plug event from `watch`. `action` is "add" or "remove"."""

    action: str
    device: DeviceInfo


def paths() -> list[str]:
    """Return every /dev/videoN, in numerical order."""
    return sorted(glob.glob("/dev/video[0-9]*"), key=lambda path: (len(path), path))


def _udev_entry(path: str) -> tuple[dict[str, str], list[str]]:
    """Return a node's udev properties and symbolic links. Both are empty without libudev."""
    with contextlib.suppress(ImportError):
        import pyudev

        with contextlib.suppress(pyudev.DeviceNotFoundError, OSError, ValueError):
            entry = pyudev.Devices.from_device_file(pyudev.Context(), path)
            return dict(entry.properties), list(entry.device_links)
    return {}, []


def _sysfs_attribute(path: str, name: str) -> str:
    """Read a node's sysfs attribute, or "". It goes by device number, as a container may rename the node."""
    try:
        number = os.stat(path).st_rdev
        file = Path(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}", name)
        return file.resolve().name if file.is_symlink() else text(file.read_bytes().strip())
    except OSError:
        return ""


def _guess_role(properties: dict[str, str], driver: str, index: int) -> str:
    """Guess the role of a node that cannot be opened, from udev's properties or its driver's numbering."""
    capabilities = properties.get("ID_V4L_CAPABILITIES", "").split(":")
    if "capture" in capabilities:
        return "loopback" if "video_output" in capabilities else "capture"
    if "video_output" in capabilities:
        return "output"
    if quirks_of(driver).pairs_with_metadata:
        return "metadata" if index % 2 else "capture"
    return "unknown"


def _has_uncompressed_format(port: Port) -> bool:
    return any(not entry.flags & raw.ImageFormatFlag.COMPRESSED for entry in enumeration.formats(port))


def role_of(node: Node) -> str:
    """Return an open node's `DeviceInfo.role`.

    Codecs and converters have the same capabilities, but one queue of a codec has only compressed formats.
    A single compressed format proves nothing: MediaTek's scaler takes its decoder's compressed tiles.
    """
    if (found := role(node.caps)) != "codec":
        return found
    queues = (Port(node, output=output) for output in (True, False))
    return "converter" if all(map(_has_uncompressed_format, queues)) else "codec"


def info(path: str, opened: Node | None = None) -> DeviceInfo:
    """Describe one node. It is opened for a moment, unless the caller has it `opened` already."""
    properties, udev_links = _udev_entry(path)
    claimed = sorted({*udev_links, *glob.glob("/dev/v4l/*/*")})
    # Devices with no serial number claim the same link, and only one of them has it.
    links = tuple(link for link in claimed if os.path.realpath(link) == os.path.realpath(path))
    by_id, by_path = (next((x for x in links if folder in x), None) for folder in ("/by-id/", "/by-path/"))
    serial = _sysfs_attribute(path, "device/../serial") or properties.get("ID_SERIAL_SHORT")
    index, failure = int(_sysfs_attribute(path, "index") or 0), None
    try:
        with contextlib.nullcontext(opened) if opened else Node(path) as node:
            path, name, driver, bus = node.path, node.card, node.driver, node.bus
            role, caps = role_of(node), tuple(capability_names(node.caps))
    except DeviceError as error:
        name, driver, bus = _sysfs_attribute(path, "name"), _sysfs_attribute(path, "device/driver"), ""
        role, caps, failure = _guess_role(properties, driver, index), (), str(error)
    return DeviceInfo(path, name, role, driver, bus, serial, index, caps, by_id, by_path, links, failure)


def devices(*, metadata: bool = False) -> list[DeviceInfo]:
    """Return a `DeviceInfo` for each video node, in the order of their numbers.

    A node that cannot be opened is listed too, with its `error`. Metadata nodes need `metadata=True`.
    """
    return [device for device in map(info, paths()) if metadata or device.role != "metadata"]


def _udev_monitor() -> "Monitor | None":
    """Start listening to udev. Return None where no daemon would send events, as in a container."""
    if os.path.exists("/run/udev/control"):
        with contextlib.suppress(ImportError, OSError):
            import pyudev

            monitor = pyudev.Monitor.from_netlink(pyudev.Context())
            monitor.filter_by("video4linux")
            monitor.start()
            return monitor
    return None


def _scan() -> set[tuple[str, int]]:
    """Return each node's path and inode. A node that was removed and made again has a new inode."""
    found = set()
    for path in paths():
        with contextlib.suppress(OSError):
            found.add((path, os.stat(path).st_ino))
    return found


def _events(
    monitor: "Monitor | None", seen: set[tuple[str, int]], end: Deadline
) -> Iterator[tuple[str, str]]:
    """Yield the action and the path of each event, from udev or else by scanning /dev."""
    while True:
        wait = min(max(end.left, 0), _SCAN_SECONDS)
        if monitor is None:
            time.sleep(wait)
            before, seen = seen, _scan()
            yield from (("remove", path) for path, _ in sorted(before - seen))
            yield from (("add", path) for path, _ in sorted(seen - before))
        elif (event := monitor.poll(wait)) is not None:
            yield event.action, event.device_node or ""
            continue
        if end.left <= 0:
            return


def watch(timeout: float | None = None, *, metadata: bool = False) -> Iterator[Change]:
    """Return an iterator of `(action, device)` for the nodes that are added or removed from this call on.

    `action` is "add" or "remove", and `device` a `DeviceInfo`. The iterator blocks between events, and ends
    after `timeout` seconds, or never. Metadata nodes need `metadata=True`.
    """
    # Outside the generator, so that listening starts now and not at the first `next`.
    events = _events(_udev_monitor(), _scan(), Deadline(timeout))
    known = {device.path: device for device in devices(metadata=True)}

    def changes() -> Iterator[Change]:
        for action, path in events:
            if action == "add" and path.startswith("/dev/video"):
                device = known[path] = info(path)
            elif action == "remove" and path in known:
                device = known.pop(path)
            else:
                continue
            if metadata or device.role != "metadata":
                yield Change(action, device)

    return changes()
