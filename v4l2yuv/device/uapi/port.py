"""One direction of a node. The single- and multi-planar APIs differ here and nowhere above."""

import ctypes
import errno
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.quirks import advice
from v4l2yuv.device.uapi.node import UNSUPPORTED, DmaBuf, Node
from v4l2yuv.errors import DeviceBusyError, DeviceError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.rate import as_fraction

_Cap = raw.Capability
M2M = _Cap.VIDEO_M2M | _Cap.VIDEO_M2M_MPLANE
CAPTURE = _Cap.VIDEO_CAPTURE | _Cap.VIDEO_CAPTURE_MPLANE
OUTPUT = _Cap.VIDEO_OUTPUT | _Cap.VIDEO_OUTPUT_MPLANE

MAX_PLANES = 8
# Unless `priv` holds this, the kernel ignores the fields after it.
_EXTENDED = 0xFEEDCAFE
_PLACE = {raw.Memory.USERPTR: "userptr", raw.Memory.DMABUF: "fd"}


_SHARED_FIELDS = ("width", "height", "field", "colorspace", "ycbcr_enc", "quantization", "xfer_func")


class BufferPlane(NamedTuple):
    """`place` is an mmap offset, an address or a descriptor. `bytesused` includes `data_offset`."""

    length: int = 0
    place: int = 0
    bytesused: int = 0
    data_offset: int = 0


class Buffer(NamedTuple):
    slot: int
    planes: Sequence[BufferPlane] = ()
    flags: int = 0
    field: int = 0
    sequence: int = 0
    timestamp: float = 0.0


def read_format(struct: Any) -> DriverFormat:
    if is_multiplanar(struct.type):
        pix = struct.fmt.pix_mp
        planes = pix.plane_fmt[: max(1, pix.num_planes)]
    else:
        pix = struct.fmt.pix
        planes = [pix]
    return DriverFormat(
        pix.pixelformat,
        bytesperline=tuple(plane.bytesperline for plane in planes),
        sizeimage=tuple(plane.sizeimage for plane in planes),
        **{name: getattr(pix, name) for name in _SHARED_FIELDS},
    )


def write_format(struct: Any, format: DriverFormat) -> None:
    if is_multiplanar(struct.type):
        pix = struct.fmt.pix_mp
        pix.num_planes = len(format.bytesperline)
        planes = pix.plane_fmt
    else:
        pix = struct.fmt.pix
        pix.priv = _EXTENDED
        planes = [pix]
    pix.pixelformat = format.code
    for name in _SHARED_FIELDS:
        setattr(pix, name, getattr(format, name))
    for plane, stride, size in zip(planes, format.bytesperline, format.sizeimage, strict=False):
        plane.bytesperline, plane.sizeimage = stride, size


def is_multiplanar(buffer_type: int) -> bool:
    return buffer_type in (raw.BufType.VIDEO_CAPTURE_MPLANE, raw.BufType.VIDEO_OUTPUT_MPLANE)


def _planes_of(struct: Any) -> tuple[list[Any], str]:
    """The structs that describe a buffer's planes, and the name of their member that places one."""
    if is_multiplanar(struct.type):
        return struct.m.planes[: min(struct.length, MAX_PLANES)], _PLACE.get(struct.memory, "mem_offset")
    return [struct], _PLACE.get(struct.memory, "offset")


def read_buffer(struct: Any) -> Buffer:
    planes, place = _planes_of(struct)
    used = [
        BufferPlane(p.length, getattr(p.m, place), p.bytesused, getattr(p, "data_offset", 0)) for p in planes
    ]
    timestamp = struct.timestamp.secs + struct.timestamp.usecs / 1e6
    return Buffer(struct.index, used, struct.flags, struct.field, struct.sequence, timestamp)


def write_buffer(struct: Any, buffer: Buffer) -> None:
    struct.index, struct.flags, struct.field, struct.sequence = buffer.slot, *buffer[2:5]
    struct.timestamp.secs, struct.timestamp.usecs = divmod(round(buffer.timestamp * 1e6), 10**6)
    if is_multiplanar(struct.type):
        struct.length = len(buffer.planes) or MAX_PLANES
    targets, place = _planes_of(struct)
    for target, plane in zip(targets, buffer.planes, strict=False):
        target.length, target.bytesused = plane.length, plane.bytesused
        setattr(target.m, place, plane.place)
        if target is not struct:
            target.data_offset = plane.data_offset


class Port:
    """A node's capture or output side, on whichever planar API the node has."""

    def __init__(self, node: Node, *, output: bool = False) -> None:
        self.node, self.output = node, output
        plain = raw.BufType.VIDEO_OUTPUT if output else raw.BufType.VIDEO_CAPTURE
        multi = _Cap.VIDEO_OUTPUT_MPLANE if output else _Cap.VIDEO_CAPTURE_MPLANE
        self.multiplanar = bool(node.caps & (multi | _Cap.VIDEO_M2M_MPLANE))
        self.type = raw.BufType[f"{plain.name}_MPLANE"] if self.multiplanar else plain
        # Kernels before 4.13 want the plain type in the selection calls; later ones take either.
        self._selection_type = plain
        # Shared buffers are not given back, unless the driver turns out to insist.
        self.keeps_buffers = False

    def get_format(self) -> DriverFormat:
        return read_format(self.node.ioctl("G_FMT", raw.v4l2_format(type=self.type)))

    def set_format(self, format: DriverFormat) -> DriverFormat:
        """Ask for a format, and return what the driver made of it."""
        struct = raw.v4l2_format(type=self.type)
        write_format(struct, format)
        try:
            return read_format(self.node.ioctl("S_FMT", struct))
        except DeviceBusyError:
            if not self.keeps_buffers:
                raise
        self.give_up_buffers()
        return self.set_format(format)

    def give_up_buffers(self) -> None:
        """Shared ones too, and with them our claim on the format."""
        self.request_buffers(0, raw.Memory.MMAP)

    def selection(self, target: int, wanted: Sequence[int] | None = None) -> Rectangle | None:
        """Get a rectangle, or set it and return the result. None if the driver does not."""
        struct = raw.v4l2_selection(type=self._selection_type, target=target, r=raw.v4l2_rect(*wanted or ()))
        if not self.node.supports(
            "S_SELECTION" if wanted else "G_SELECTION", struct, (*UNSUPPORTED, errno.ERANGE)
        ):
            return None
        return Rectangle(struct.r.left, struct.r.top, struct.r.width, struct.r.height)

    def rate(self, wanted: float | None = None) -> float | None:
        """Get the frames a second, or set them and return the result. None if the driver does not."""
        struct = raw.v4l2_streamparm(type=self.type)
        interval = (struct.parm.output if self.output else struct.parm.capture).timeperframe
        if wanted:
            interval.denominator, interval.numerator = as_fraction(wanted)
        if not self.node.supports("S_PARM" if wanted else "G_PARM", struct) or not interval.numerator:
            return None
        return float(interval.denominator / interval.numerator) or None

    def request_buffers(self, count: int, memory: int, flags: int = 0) -> int:
        """The count that the driver really granted."""
        struct = raw.v4l2_requestbuffers(count=count, type=self.type, memory=memory, flags=flags)
        self.keeps_buffers = False
        return int(self.node.ioctl("REQBUFS", struct).count)

    def exchange(self, name: str, memory: int, buffer: Buffer) -> Buffer:
        """QUERYBUF, QBUF or DQBUF."""
        struct = raw.v4l2_buffer(type=self.type, memory=memory)
        planes = (raw.v4l2_plane * MAX_PLANES)()
        if self.multiplanar:
            struct.m.planes = planes
        write_buffer(struct, buffer)
        return read_buffer(self.node.ioctl(name, struct))

    def export(self, slot: int, plane: int) -> DmaBuf | None:
        """A plane of an mmap buffer as a DMA-BUF, if the driver can."""
        struct = raw.v4l2_exportbuffer(self.type, slot, plane, os.O_RDWR | os.O_CLOEXEC)
        return DmaBuf(struct.fd) if self.node.supports("EXPBUF", struct) else None

    def stream(self, on: bool) -> None:
        self.node.ioctl("STREAMON" if on else "STREAMOFF", ctypes.c_int(self.type))


class TrialPort(Port):
    """Learns what the driver would make of a format, and sets none."""

    def set_format(self, format: DriverFormat) -> DriverFormat:
        struct = raw.v4l2_format(type=self.type)
        write_format(struct, format)
        return read_format(self.node.ioctl("TRY_FMT", struct))


def role(caps: int) -> str:
    """What a node is for: "capture", "output", "loopback" (both), "codec", "metadata" or "other"."""
    if caps & M2M:
        return "codec"
    if caps & _Cap.TOUCH:
        return "other"
    if caps & CAPTURE:
        return "loopback" if caps & OUTPUT else "capture"
    if caps & OUTPUT:
        return "output"
    return "metadata" if caps & (_Cap.META_CAPTURE | _Cap.META_OUTPUT) else "other"


def streaming_port(node: Node, *, output: bool) -> Port:
    """The port of a node that must be a camera, or must be an output."""
    wanted, found = "output" if output else "capture", role(node.caps)
    if found not in (wanted, "loopback"):
        raise advice.wrong_role_error(node, node.quirks, found, wanted)
    if not node.caps & _Cap.STREAMING:
        raise DeviceError(
            f"{node} offers only read() and write(), and v4l2yuv needs streaming I/O.", errno.EINVAL
        )
    return Port(node, output=output)


def capability_names(caps: int) -> list[str]:
    names = {int(flag): name.lower() for name, flag in _Cap.__members__.items()}
    # linuxpy files a flag of another struct under this one's number.
    names[_Cap.VIDEO_CAPTURE_MPLANE] = "video_capture_mplane"
    return [names.get(1 << bit, f"{1 << bit:#x}") for bit in range(32) if caps & 1 << bit]
