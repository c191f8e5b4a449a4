"""Analogue video standards. The kernel has a bit for each, and a set of them stands for "one of these"."""

import ctypes
import errno
import re

from v4l2yuv.device.uapi.node import Node
from v4l2yuv.errors import DeviceError, NegotiationError, UsageError

AUTO = "auto"
_LINES_525 = 0xF900
_FAMILIES = {"PAL": 0xFF, "NTSC": 0xB000, "SECAM": 0xFF0000}
_FAMILIES |= {"PAL-M": 0x100, "PAL-N": 0x200, "PAL-Nc": 0x400, "PAL-60": 0x800, "NTSC-443": 0x4000}
_VARIANTS = {"PAL-BG": 0x7, "PAL-B": 0x1, "PAL-G": 0x4, "PAL-H": 0x8, "PAL-I": 0x10, "PAL-DK": 0xE0}
_VARIANTS |= {"NTSC-M": 0x1000, "NTSC-M-JP": 0x2000, "NTSC-M-KR": 0x8000}
_VARIANTS |= {"SECAM-B": 0x10000, "SECAM-G": 0x40000, "SECAM-H": 0x80000, "SECAM-DK": 0x320000}
_VARIANTS |= {"SECAM-L": 0x400000, "SECAM-Lc": 0x800000}
_BY_LINES = {"525-line video": _LINES_525, "625-line video": 0xFF06FF}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper().removeprefix("V4L2_STD_"))


def checked(name: str | None) -> str | None:
    """Validate the argument `standard`, and return it as we spell it."""
    names = [AUTO, *_FAMILIES, *_VARIANTS]
    found = next((known for known in names if _key(known) == _key(str(name))), None)
    if name is not None and not found:
        raise UsageError(f"Unknown standard {name!r}; choose one of {', '.join(names)}.")
    return found


def bits_of(name: str) -> int:
    """Return the v4l2_std_id of a name that `checked` gave."""
    return (_FAMILIES | _VARIANTS)[name]


def name_of(bits: int) -> str | None:
    """Name a v4l2_std_id. None for no standard, and for a set that says nothing."""
    named = (_FAMILIES | _BY_LINES).items()
    return next((name for name, family in named if bits and not bits & ~family), None)


def agree(one: int, other: int) -> bool:
    """Say whether two sets may be the same picture. PAL-I and PAL-BG differ only in their sound."""
    return bool(one & other) or any(one & family and other & family for family in _FAMILIES.values())


def likeliest(bits: int) -> int:
    """Return the part of a detected set that is best to choose."""
    return next((bits & family for family in _FAMILIES.values() if bits & family), bits)


def _get(node: Node, name: str) -> int:
    """Do G_STD or QUERYSTD. It gives 0 if the decoder chip does not answer, so that pictures still come."""
    try:
        return int(node.ioctl(name, ctypes.c_uint64()).value)
    except DeviceError as error:
        if error.errno in (errno.ENODEV, errno.EBADF):
            raise
        return 0


def current(node: Node) -> int:
    """Return the standard that the node is set to, or 0 if it has none."""
    return _get(node, "G_STD")


def has_525_lines(node: Node) -> bool:
    """Say whether the node is set to a 525-line standard."""
    bits = current(node)
    return bool(bits) and not bits & ~_LINES_525


def detected(node: Node) -> int:
    """Return the standard that the source sends, or 0 if there is no signal or the device cannot tell."""
    bits = _get(node, "QUERYSTD")
    return bits if name_of(bits) else 0


def choose(node: Node, bits: int) -> None:
    """Set a standard. The node must have no buffers."""
    if not node.supports("S_STD", ctypes.c_uint64(bits)):
        why = "does not take it" if current(node) else "has no analogue standards on this input"
        raise NegotiationError(f"{node} cannot be set to {name_of(bits)}: it {why}.", errno.EINVAL)
