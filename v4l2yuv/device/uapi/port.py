"""The ioctls of one direction of a node. The single- and multi-planar APIs differ here and nowhere above."""

import ctypes
import errno
import os
from collections.abc import Sequence
from typing import NamedTuple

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
_PIX_FMT_PRIV_MAGIC = 0xFEEDCAFE
# Plain integers: these are tested for every frame, and arithmetic on an enum's members is slow.
_ERROR, _MONOTONIC = raw.BufferFlag.ERROR.value, raw.BufferFlag.TIMESTAMP_MONOTONIC.value
_TIMESTAMP_MASK = raw.BufferFlag.TIMESTAMP_MASK.value
_MULTIPLANAR_TYPES = (raw.BufType.VIDEO_CAPTURE_MPLANE, raw.BufType.VIDEO_OUTPUT_MPLANE)
_LOCATION_MEMBERS = {raw.Memory.USERPTR: "userptr", raw.Memory.DMABUF: "fd"}
_COMMON_MEMBERS = ("width", "height", "field", "colorspace", "ycbcr_enc", "quantization", "xfer_func")


class BufferPlane(NamedTuple):
    """A struct v4l2_plane.

    `location` is its union `m`: an mmap offset, an address or a descriptor. `bytesused` includes
    `data_offset`.
    """

    length: int = 0
    location: int = 0
    bytesused: int = 0
    data_offset: int = 0


class Buffer(NamedTuple):
    """A struct v4l2_buffer of either planar API. `slot` is its `index`, and `timestamp` is in seconds."""

    slot: int
    planes: Sequence[BufferPlane] = ()
    flags: int = 0
    field: int = 0
    sequence: int = 0
    timestamp: float = 0.0

    @property
    def has_error(self) -> bool:
        """Whether it has V4L2_BUF_FLAG_ERROR."""
        return bool(self.flags & _ERROR)

    @property
    def is_monotonic(self) -> bool:
        """Whether the driver says that `timestamp` is on the monotonic clock."""
        return bool(self.flags & _TIMESTAMP_MASK == _MONOTONIC)


def read_format(struct: raw.v4l2_format) -> DriverFormat:
    """Unpack a struct v4l2_format of either planar API."""
    if struct.type in _MULTIPLANAR_TYPES:
        pix = struct.fmt.pix_mp
        planes = pix.plane_fmt[: max(1, pix.num_planes)]
    else:
        pix = struct.fmt.pix
        planes = [pix]
    return DriverFormat(
        pix.pixelformat,
        bytesperline=tuple(plane.bytesperline for plane in planes),
        sizeimage=tuple(plane.sizeimage for plane in planes),
        **{name: getattr(pix, name) for name in _COMMON_MEMBERS},
    )


def write_format(struct: raw.v4l2_format, format: DriverFormat) -> None:
    """Fill in a struct v4l2_format whose `type` is set."""
    if struct.type in _MULTIPLANAR_TYPES:
        pix = struct.fmt.pix_mp
        pix.num_planes = len(format.bytesperline)
        planes = pix.plane_fmt
    else:
        pix = struct.fmt.pix
        pix.priv = _PIX_FMT_PRIV_MAGIC
        planes = [pix]
    pix.pixelformat = format.code
    for name in _COMMON_MEMBERS:
        setattr(pix, name, getattr(format, name))
    for plane, stride, size in zip(planes, format.bytesperline, format.sizeimage, strict=False):
        plane.bytesperline, plane.sizeimage = stride, size


def _plane_structs(struct: raw.v4l2_buffer) -> tuple[list[raw.v4l2_plane], str]:
    """Return the structs that describe a buffer's planes, and which member of their `m` is in use."""
    member = _LOCATION_MEMBERS.get(struct.memory)
    if struct.type in _MULTIPLANAR_TYPES:
        return struct.m.planes[: min(struct.length, MAX_PLANES)], member or "mem_offset"
    return [struct], member or "offset"


def read_buffer(struct: raw.v4l2_buffer) -> Buffer:
    """Unpack a struct v4l2_buffer of either planar API."""
    each, m = _plane_structs(struct)
    planes = [BufferPlane(p.length, getattr(p.m, m), p.bytesused, getattr(p, "data_offset", 0)) for p in each]
    timestamp = struct.timestamp.secs + struct.timestamp.usecs / 1e6
    return Buffer(struct.index, planes, struct.flags, struct.field, struct.sequence, timestamp)


def write_buffer(struct: raw.v4l2_buffer, buffer: Buffer) -> None:
    """Fill in a struct v4l2_buffer whose `type`, `memory` and array of planes are set."""
    struct.index, struct.flags = buffer.slot, buffer.flags
    struct.field, struct.sequence = buffer.field, buffer.sequence
    struct.timestamp.secs, struct.timestamp.usecs = divmod(round(buffer.timestamp * 1e6), 10**6)
    if struct.type in _MULTIPLANAR_TYPES:
        struct.length = len(buffer.planes) or MAX_PLANES
    targets, member = _plane_structs(struct)
    for target, plane in zip(targets, buffer.planes, strict=False):
        target.length, target.bytesused = plane.length, plane.bytesused
        setattr(target.m, member, plane.location)
        if target is not struct:
            target.data_offset = plane.data_offset


def fps_of(interval: raw.v4l2_fract) -> float | None:
    """Turn a frame interval into frames a second, or None if the driver left it unset."""
    return interval.denominator / interval.numerator if interval.numerator and interval.denominator else None


class Port:
    """A node's capture or output side, on whichever planar API the node has.

    `picture_target` is the selection target that places the picture in a buffer. `keeps_buffers` says that
    shared buffers were left allocated; they are freed only if S_FMT turns out to need that.
    """

    format_ioctl = "S_FMT"

    def __init__(self, node: Node, *, output: bool = False) -> None:
        self.node, self.output = node, output
        plain = raw.BufType.VIDEO_OUTPUT if output else raw.BufType.VIDEO_CAPTURE
        multi = _Cap.VIDEO_OUTPUT_MPLANE if output else _Cap.VIDEO_CAPTURE_MPLANE
        self.multiplanar = bool(node.caps & (multi | _Cap.VIDEO_M2M_MPLANE))
        self.type = raw.BufType[f"{plain.name}_MPLANE"] if self.multiplanar else plain
        # Kernels before 4.13 want the plain type in the selection calls; later ones take either.
        self._selection_type = plain
        self.picture_target = raw.SelectionTarget.CROP if output else raw.SelectionTarget.COMPOSE
        self.keeps_buffers = False

    def get_format(self) -> DriverFormat:
        """Do G_FMT."""
        return read_format(self.node.ioctl("G_FMT", raw.v4l2_format(type=self.type)))

    def set_format(self, format: DriverFormat) -> DriverFormat:
        """Ask for a format, and return what the driver made of it."""
        struct = raw.v4l2_format(type=self.type)
        write_format(struct, format)
        try:
            return read_format(self.node.ioctl(self.format_ioctl, struct))
        except DeviceBusyError:
            if not self.keeps_buffers:
                raise
        self.free_buffers()
        return self.set_format(format)

    def free_buffers(self) -> None:
        """Free all buffers, shared ones too, and with them our claim on the format."""
        self.request_buffers(0, raw.Memory.MMAP)

    def selection(self, target: int, wanted: Sequence[int] | None = None) -> Rectangle | None:
        """Get a rectangle, or set it and return the result. None if the driver does not."""
        struct = raw.v4l2_selection(type=self._selection_type, target=target, r=raw.v4l2_rect(*wanted or ()))
        name = "S_SELECTION" if wanted else "G_SELECTION"
        if not self.node.supports(name, struct, (*UNSUPPORTED, errno.ERANGE)):
            return None
        return Rectangle(struct.r.left, struct.r.top, struct.r.width, struct.r.height)

    def rate(self, wanted: float | None = None) -> float | None:
        """Get the frames a second, or set them and return the result. None if the driver does not."""
        struct = raw.v4l2_streamparm(type=self.type)
        interval = (struct.parm.output if self.output else struct.parm.capture).timeperframe
        if wanted:
            interval.denominator, interval.numerator = as_fraction(wanted)
        return fps_of(interval) if self.node.supports("S_PARM" if wanted else "G_PARM", struct) else None

    def request_buffers(self, count: int, memory: int, flags: int = 0) -> int:
        """Do REQBUFS, and return the count that the driver granted."""
        struct = raw.v4l2_requestbuffers(count=count, type=self.type, memory=memory, flags=flags)
        self.keeps_buffers = False
        return int(self.node.ioctl("REQBUFS", struct).count)

    def buffer_ioctl(self, name: str, memory: int, buffer: Buffer) -> Buffer:
        """Do QUERYBUF, QBUF or DQBUF, and return the driver's answer."""
        struct = raw.v4l2_buffer(type=self.type, memory=memory)
        if self.multiplanar:
            struct.m.planes = (raw.v4l2_plane * MAX_PLANES)()
        write_buffer(struct, buffer)
        return read_buffer(self.node.ioctl(name, struct))

    def export(self, slot: int, plane: int) -> DmaBuf | None:
        """Export a plane of an mmap buffer as a DMA-BUF, if the driver can."""
        struct = raw.v4l2_exportbuffer(self.type, slot, plane, os.O_RDWR | os.O_CLOEXEC)
        return DmaBuf(struct.fd) if self.node.supports("EXPBUF", struct) else None

    def set_streaming(self, on: bool) -> None:
        """Do STREAMON or STREAMOFF."""
        self.node.ioctl("STREAMON" if on else "STREAMOFF", ctypes.c_int(self.type))


class TryPort(Port):
    """A port whose `set_format` does TRY_FMT, and so changes nothing."""

    format_ioctl = "TRY_FMT"


def role(caps: int) -> str:
    """Say what a node is for: "capture", "output", "loopback" (both), "codec", "metadata" or "other"."""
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
    """Return the port of a node that must be a camera, or must be an output, with streaming I/O."""
    wanted = "output" if output else "capture"
    if role(node.caps) not in (wanted, "loopback"):
        raise advice.wrong_role_error(node, node.quirks, role(node.caps), wanted)
    if not node.caps & _Cap.STREAMING:
        message = f"{node} offers only read() and write(), and v4l2yuv needs streaming I/O."
        raise DeviceError(message, errno.EINVAL)
    return Port(node, output=output)


def capability_names(caps: int) -> list[str]:
    """Name the bits of `device_caps`, in lower case. An unknown one is given as its number."""
    names = {int(flag): name.lower() for name, flag in _Cap.__members__.items()}
    # linuxpy files a flag of another struct under this one's number.
    names[_Cap.VIDEO_CAPTURE_MPLANE] = "video_capture_mplane"
    return [names.get(1 << bit, f"{1 << bit:#x}") for bit in range(32) if caps & 1 << bit]
