"""The simulated node: a driver written in Python, behind the same few calls as a real one.

Its pixels come from this library's own encoder, so it tests streaming and never a pixel layout.
"""

import collections
import ctypes
import errno
import itertools
import math
import os
import time

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.sim.controls import SimControls, fail
from v4l2yuv.device.uapi import port
from v4l2yuv.device.uapi.node import DmaBuf, IoctlArgument, Mapping, Node, memory_file
from v4l2yuv.device.uapi.port import Buffer, BufferPlane
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.rules import stride_step
from v4l2yuv.formats.table import FORMATS, pixel_format

SMALLEST, LARGEST = 2, 8192
_OFFSET_STEP = 1 << 12
_QUEUE_IOCTLS = ("ENUM_FMT", "G_FMT", "S_FMT", "G_PARM", "S_PARM", "REQBUFS", "QUERYBUF", "QBUF", "DQBUF")


class SimNode(Node):
    """A simulated camera or output. Each ioctl is a method of its name, which a test may override.

    It has no thread: each ioctl first does the work that has become due. `waiting` has the queued buffers and
    `done` the finished ones, and `memory` has each slot's planes. `interval` is the time per frame, as a
    fraction.
    """

    def __init__(self, path: str = "sim", *, multiplanar: bool = True, output: bool = False) -> None:
        self.output = output
        self.kind = f"VIDEO_{'OUTPUT' if output else 'CAPTURE'}{'_MPLANE' if multiplanar else ''}"
        self.type = raw.BufType[self.kind]
        self.formats = [entry for entry in FORMATS if multiplanar or entry.memory_planes == 1]
        self.format = self.adjust(DriverFormat(pixel_format("NV12").code, 640, 480))
        self.interval = (1, 30)
        self.streaming, self._started, self._sequence = False, 0.0, 0
        self._controls = SimControls()
        self._count = 0
        self._files: list[list[DmaBuf]] = []
        self.memory: dict[int, list[memoryview]] = {}
        self.waiting: collections.deque[Buffer] = collections.deque()
        self.done: collections.deque[Buffer] = collections.deque()
        super().__init__(path)

    def sys_open(self) -> None:
        pass

    def sys_ioctl(self, name: str, argument: IoctlArgument) -> None:
        if name in _QUEUE_IOCTLS and getattr(argument, "type", None) != self.type:
            fail(errno.EINVAL)
        method = name.lower()
        handler = getattr(self, method, None) or (not self.output and getattr(self._controls, method, None))
        (handler or fail(errno.ENOTTY))(argument)

    def sys_map(self, offset: int, length: int) -> Mapping:
        slot, plane = divmod(offset // _OFFSET_STEP, port.MAX_PLANES)
        return Mapping(length, self._files[slot][plane].fd)

    def sys_allocate(self, length: int) -> DmaBuf:
        return memory_file("v4l2yuv-sim", length)

    def sys_ready_at(self, events: int) -> float:
        if self.done or not self.streaming:
            return 0
        return self._due(self._sequence) if self.waiting else math.inf

    def adjust(self, asked: DriverFormat) -> DriverFormat:
        """Like a driver, answer any request with the nearest thing on offer."""
        format = asked.format if asked.format in self.formats else self.formats[0]
        width, height = (min(max(side, SMALLEST), LARGEST) for side in (asked.width, asked.height))
        tight = Layout(format, width, height).bytesperline
        given = (*asked.bytesperline, 0, 0)
        clamped = [max(least, min(given[i], 8 * LARGEST)) for i, least in enumerate(tight)]
        strides = [round_up(stride, stride_step(format)) for stride in clamped]
        layout = Layout(format, width, height, bytesperline=strides)
        colour = raw.Colorspace.SMPTE170M, 0, 0
        if self.output and asked.colorspace:
            colour = asked.colorspace, asked.ycbcr_enc, asked.quantization
        sizes = layout.bytesperline, layout.sizeimage
        return DriverFormat(format.code, width, height, *sizes, Field.NONE, *colour)

    def picture(self) -> list[bytes]:
        """Draw the picture, and return each of its memory planes."""
        layout = reported.layout_of(self.format)
        image = self._controls.image((layout.width, layout.height))
        return [bytes(plane) for plane in Frame.from_rgb(layout, image, self.format.colorimetry).buffers]

    def process(self, buffer: Buffer, memory: list[memoryview]) -> Buffer:
        """Do one buffer's work, and describe the result."""
        if self.output:
            return buffer
        if self._controls.changed:
            self._picture = self.picture()
        for view, data in zip(memory, self._picture, strict=True):
            view[: len(data)] = data
        planes = zip(buffer.planes, self._picture, strict=True)
        return buffer._replace(planes=[plane._replace(bytesused=len(data)) for plane, data in planes])

    def _due(self, sequence: int) -> float:
        """Return the time at which a frame is complete."""
        return self._started + (sequence + 1) * self.interval[0] / self.interval[1]

    def catch_up(self) -> None:
        """Do what the hardware would have done by now."""
        now = time.monotonic()
        while self.streaming and self._due(self._sequence) <= now:
            if not self.waiting:
                self.lose_frames(now)
                return
            buffer = self.waiting[0]._replace(
                flags=raw.BufferFlag.TIMESTAMP_MONOTONIC,
                field=self.format.field,
                sequence=self._sequence % (1 << 32),
                timestamp=self._due(self._sequence),
            )
            self.waiting[0] = self.process(buffer, self.memory[buffer.slot])
            # In one step: a Ctrl-C cannot land inside a real driver either.
            self.done.extend(itertools.islice(iter(self.waiting.popleft, None), 1))
            self._sequence += 1

    def lose_frames(self, now: float) -> None:
        """Skip the frames that were due by now, which found no buffer."""
        elapsed = int((now - self._started) * self.interval[1] / self.interval[0])
        self._sequence = max(self._sequence + 1, elapsed)

    def _free_buffers(self) -> None:
        self._count, self._files, self.memory = 0, [], {}

    sys_close = _free_buffers

    def querycap(self, found: raw.v4l2_capability) -> None:
        found.driver, found.bus_info = b"v4l2yuv-sim", b"platform:sim"
        found.card = b"Simulated output" if self.output else b"Simulated camera"
        caps = raw.Capability
        found.device_caps = caps[self.kind] | caps.STREAMING | caps.EXT_PIX_FORMAT
        found.capabilities = found.device_caps | caps.DEVICE_CAPS

    def enum_fmt(self, entry: raw.v4l2_fmtdesc) -> None:
        if entry.index >= len(self.formats):
            fail(errno.EINVAL)
        format = self.formats[entry.index]
        entry.pixelformat = format.code
        entry.description = f"{format.bits}-bit {format.subsampling} {format.family}".encode()

    def enum_framesizes(self, entry: raw.v4l2_frmsizeenum) -> None:
        if entry.index:
            fail(errno.EINVAL)
        entry.type = raw.Frmsizetypes.CONTINUOUS
        entry.stepwise = raw.v4l2_frmsize_stepwise(SMALLEST, LARGEST, 1, SMALLEST, LARGEST, 1)

    def g_fmt(self, struct: raw.v4l2_format) -> None:
        port.write_format(struct, self.format)

    def s_fmt(self, struct: raw.v4l2_format) -> None:
        if self._count:
            fail(errno.EBUSY)
        self.format = self.adjust(port.read_format(struct))
        self.g_fmt(struct)

    def g_parm(self, struct: raw.v4l2_streamparm) -> None:
        struct.parm.capture.timeperframe = raw.v4l2_fract(*self.interval)

    def s_parm(self, struct: raw.v4l2_streamparm) -> None:
        asked = struct.parm.capture.timeperframe
        if asked.numerator and asked.denominator:
            self.interval = (asked.numerator, asked.denominator)
        self.g_parm(struct)

    def reqbufs(self, request: raw.v4l2_requestbuffers) -> None:
        if self.streaming:
            fail(errno.EBUSY)
        self._free_buffers()
        self._count = request.count = min(max(request.count, 2), 32) if request.count else 0
        if request.memory == raw.Memory.MMAP:
            self._files = [list(map(self.sys_allocate, self.format.sizeimage)) for _ in range(self._count)]

    def expbuf(self, request: raw.v4l2_exportbuffer) -> None:
        if request.index >= len(self._files):
            fail(errno.EINVAL)
        request.fd = os.dup(self._files[request.index][request.plane].fd)

    def _views(self, buffer: Buffer, memory: int) -> list[memoryview]:
        """Return the memory that a queued buffer names."""
        if memory == raw.Memory.USERPTR:
            arrays = [(ctypes.c_ubyte * p.length).from_address(p.location) for p in buffer.planes]
            return [memoryview(array).cast("B") for array in arrays]
        if memory == raw.Memory.DMABUF:
            return [Mapping(p.length, p.location).view() for p in buffer.planes]
        files = zip(self.format.sizeimage, self._files[buffer.slot], strict=True)
        return self.memory.get(buffer.slot) or [Mapping(size, file.fd).view() for size, file in files]

    def _has(self, slot: int) -> bool:
        return any(buffer.slot == slot for buffer in (*self.waiting, *self.done))

    def querybuf(self, struct: raw.v4l2_buffer) -> None:
        first = struct.index * port.MAX_PLANES
        planes = [BufferPlane(size, i * _OFFSET_STEP) for i, size in enumerate(self.format.sizeimage, first)]
        flags = raw.BufferFlag.QUEUED if self._has(struct.index) else 0
        port.write_buffer(struct, Buffer(struct.index, planes, flags))

    def qbuf(self, struct: raw.v4l2_buffer) -> None:
        self.catch_up()
        if struct.index >= self._count or self._has(struct.index):
            fail(errno.EINVAL)
        buffer = port.read_buffer(struct)
        self.memory[buffer.slot] = self._views(buffer, struct.memory)
        self.waiting.append(buffer)

    def dqbuf(self, struct: raw.v4l2_buffer) -> None:
        self.catch_up()
        if not self.done:
            fail(errno.EAGAIN if self.streaming else errno.EINVAL)
        port.write_buffer(struct, self.done.popleft())

    def streamon(self, _: ctypes.c_int) -> None:
        if not self._count:
            fail(errno.EINVAL)
        self._picture = [] if self.output else self.picture()
        self.streaming, self._started, self._sequence = True, time.monotonic(), 0

    def streamoff(self, _: ctypes.c_int) -> None:
        self.streaming = False
        self.waiting.clear()
        self.done.clear()
