"""The ioctls of a media device: its topology and its links. linuxpy lacks these structs."""

import contextlib
import ctypes
import errno
import glob
import os
import re
import struct
from pathlib import Path
from typing import ClassVar, NamedTuple

from v4l2yuv.device.uapi.node import Node, text
from v4l2yuv.device.uapi.subdev import Subdevice
from v4l2yuv.errors import DeviceError

ENABLED, IMMUTABLE = 1, 2
INFO, TOPOLOGY = struct.Struct("=16s32s40s32s136x"), struct.Struct("=Q" + "I4xQ" * 4)
SETUP = struct.Struct("=IH14xIH14xI8x")
_U32 = ctypes.c_uint32


class MediaV2Entity(ctypes.Structure):
    """A struct media_v2_entity. Here and in the next three, `_` stands for the members that we do not use."""

    _fields_ = (("id", _U32), ("name", ctypes.c_char * 64), ("function", _U32), ("_", _U32 * 6))


class MediaV2Interface(ctypes.Structure):
    """A struct media_v2_interface. `devnode` begins with its node's major and minor number."""

    _fields_ = (("id", _U32), ("intf_type", _U32), ("_", _U32 * 10), ("devnode", _U32 * 16))

    @property
    def device_number(self) -> tuple[int, int]:
        """Its node's (major, minor)."""
        return self.devnode[0], self.devnode[1]


class MediaV2Pad(ctypes.Structure):
    """A struct media_v2_pad."""

    _fields_ = (("id", _U32), ("entity_id", _U32), ("flags", _U32), ("_", _U32 * 5))


class MediaV2Link(ctypes.Structure):
    """A struct media_v2_link. Its ends are pads, entities or an interface, as its `flags` say."""

    _fields_ = (("id", _U32), ("source_id", _U32), ("sink_id", _U32), ("flags", _U32), ("_", _U32 * 6))


class Topology(NamedTuple):
    """The tables of MEDIA_IOC_G_TOPOLOGY."""

    entities: list[MediaV2Entity]
    interfaces: list[MediaV2Interface]
    pads: list[MediaV2Pad]
    links: list[MediaV2Link]


def _iowr(number: int, argument: struct.Struct) -> int:
    """Return the number of a media ioctl that reads and writes its argument."""
    return 0xC0007C00 | argument.size << 16 | number


class MediaNode(Node):
    """An open media device.

    It also opens the nodes that its graph names, so that a simulated one can stand in.
    """

    requests: ClassVar[dict[str, int]] = {
        "MEDIA_IOC_DEVICE_INFO": _iowr(0, INFO),
        "MEDIA_IOC_SETUP_LINK": _iowr(3, SETUP),
        "MEDIA_IOC_G_TOPOLOGY": _iowr(4, TOPOLOGY),
    }

    def _identify(self) -> None:
        if not self.supports("MEDIA_IOC_DEVICE_INFO", found := bytearray(INFO.size)):
            raise DeviceError(f"{self.path} is not a media device.", errno.ENOTTY)
        self.driver, self.card, _, self.bus = map(text, INFO.unpack(found))

    def topology(self) -> Topology:
        """Read the graph: first the counts of its objects, and then their tables."""
        request = self.ioctl("MEDIA_IOC_G_TOPOLOGY", bytearray(TOPOLOGY.size))
        # A sensor may bind between the two calls.
        room = max(TOPOLOGY.unpack(request)[1::2]) + 64
        tables = [(row * room)() for row in (MediaV2Entity, MediaV2Interface, MediaV2Pad, MediaV2Link)]
        arguments = [each for table in tables for each in (room, ctypes.addressof(table))]
        request = self.ioctl("MEDIA_IOC_G_TOPOLOGY", bytearray(TOPOLOGY.pack(0, *arguments)))
        counts = TOPOLOGY.unpack(request)[1::2]
        return Topology(*(table[:count] for table, count in zip(tables, counts, strict=True)))

    def set_link(self, source: tuple[int, int], sink: tuple[int, int], flags: int) -> None:
        """Enable or disable a link. Each end is an entity's id and a pad's index."""
        self.ioctl("MEDIA_IOC_SETUP_LINK", bytearray(SETUP.pack(*source, *sink, flags)))

    def path_of(self, major: int, minor: int) -> str:
        """Return the path of a device number.

        A container may have given it another name than the kernel's.
        """
        usual = f"/dev/char/{major}:{minor}"
        with contextlib.suppress(OSError):
            if found := re.search("DEVNAME=(.*)", Path(f"/sys{usual}/uevent").read_text()):
                usual = f"/dev/{found[1]}"
        paths = [usual, *glob.glob("/dev/video*"), *glob.glob("/dev/v4l-subdev*")]
        return next((path for path in paths if _device_number(path) == (major, minor)), usual)

    def is_interface_of(self, node: Node, path: str) -> bool:
        """Say whether `path` is the same device as the open `node`."""
        return _device_number(node.path) == _device_number(path) is not None

    def open_subdev(self, path: str, name: str) -> Subdevice:
        return Subdevice(path, name)

    def open_video(self, path: str) -> Node:
        return Node(path)


def _device_number(path: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        number = os.stat(path).st_rdev
        return os.major(number), os.minor(number)
    return None


def is_media_path(path: str) -> bool:
    """Say whether a path leads to a node named mediaN."""
    return bool(re.fullmatch(r"media\d+", os.path.basename(os.path.realpath(path))))


def paths() -> list[str]:
    """List the media devices, in the order of their numbers."""
    return sorted(glob.glob("/dev/media[0-9]*"), key=lambda path: (len(path), path))


def open_media_of(node: Node) -> MediaNode | None:
    """Open the media device whose graph has this video node.

    If none has, one that failed to open is an error.
    """
    number, failure = _device_number(node.path), None
    if not number:
        return None
    beside = map(os.path.basename, glob.glob("/sys/dev/char/{}:{}/device/media[0-9]*".format(*number)))
    for path in [*(f"/dev/{name}" for name in beside), *paths()]:
        try:
            with contextlib.ExitStack() as stack:
                media = stack.enter_context(MediaNode(path))
                if any(interface.device_number == number for interface in media.topology().interfaces):
                    stack.pop_all()
                    return media
        except DeviceError as error:
            failure = failure or error
    if failure:
        raise failure
    return None
