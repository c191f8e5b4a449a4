"""The simulated node: a driver written in Python, behind the same few calls as a real one.

Its pixels come from this library's own encoder, so it proves plumbing and never a pixel layout.
"""

import collections
import ctypes
import errno
import itertools
import os
import select
import time
from typing import Any

from linuxpy.video import raw

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.sim.controls import SimControls, fail
from v4l2yuv.device.uapi import port
from v4l2yuv.device.uapi.node import DmaBuf, Mapping, Node, memory_file
from v4l2yuv.device.uapi.port import Buffer, BufferPlane
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, round_up
from v4l2yuv.formats.rules import stride_step
from v4l2yuv.formats.table import FORMATS, pixel_format

SMALLEST, LARGEST = 2, 8192
_PLANE_STEP = 1 << 12
_TYPED = ("ENUM_FMT", "G_FMT", "S_FMT", "G_PARM", "S_PARM", "REQBUFS", "QUERYBUF", "QBUF", "DQBUF")


class SimNode(Node):
    """Each ioctl is a method of the same name. A test overrides some to play a faulty driver."""

    def __init__(self, path: str = "sim", *, multiplanar: bool = True, output: bool = False) -> None:
        self.output = output
        self.kind = f"VIDEO_{'OUTPUT' if output else 'CAPTURE'}{'_MPLANE' if multiplanar else ''}"
        self.type = raw.BufType[self.kind]
        self.formats: list[PixelFormat] = [
            entry for entry in FORMATS if multiplanar or entry.memory_planes == 1
        ]
        self.format = self.adjust(DriverFormat(pixel_format("NV12").code, 640, 480))
        self.interval = (1, 30)
        self.streaming, self._started, self._tick = False, 0.0, 0
        self._controls = SimControls()
        self._count = 0
        self._files: list[list[DmaBuf]] = []
        self.memory: dict[int, list[memoryview]] = {}
        self.waiting: collections.deque[Buffer] = collections.deque()
        self.done: collections.deque[Buffer] = collections.deque()
        super().__init__(path)

    def sys_open(self) -> None:
        pass

    def sys_ioctl(self, name: str, argument: Any) -> None:
        if name in _TYPED and argument.type != self.type:
            fail(errno.EINVAL)
        method = name.lower()
        handler = getattr(self, method, None) or (not self.output and getattr(self._controls, method, None))
        (handler or fail(errno.ENOTTY))(argument)

    def sys_map(self, offset: int, length: int) -> Mapping:
        slot, plane = divmod(offset // _PLANE_STEP, port.MAX_PLANES)
        return Mapping(length, self._files[slot][plane].fd)

    def sys_allocate(self, length: int) -> DmaBuf:
        return memory_file("v4l2yuv-sim", length)

    def sys_poll(self, events: int, timeout: float) -> int:
        if not self.streaming:
            return select.POLLERR
        self.catch_up()
        if not self.done:
            self.sleep(min(timeout, self._due(self._tick) - time.monotonic()) if self.waiting else timeout)
            self.catch_up()
        return events & (select.POLLIN | select.POLLOUT) if self.done else 0

    def sys_close(self) -> None:
        self._free_buffers()

    def adjust(self, asked: DriverFormat) -> DriverFormat:
        """Like a driver, answer any request with the nearest thing on offer."""
        format = asked.format if asked.format in self.formats else self.formats[0]
        width, height = (min(max(side, SMALLEST), LARGEST) for side in (asked.width, asked.height))
        tight = Layout(format, width, height).bytesperline
        given = (*asked.bytesperline, 0, 0)
        strides = [
            round_up(max(least, min(given[i], 8 * LARGEST)), stride_step(format))
            for i, least in enumerate(tight)
        ]
        layout = Layout(format, width, height, bytesperline=strides)
        told = self.output and asked.colorspace
        colour = (
            (asked.colorspace, asked.ycbcr_enc, asked.quantization) if told else (raw.Colorspace.SMPTE170M,)
        )
        sizes = layout.bytesperline, layout.sizeimage
        return DriverFormat(format.code, width, height, *sizes, Field.NONE, *colour)

    def picture(self) -> list[bytes]:
        """Each memory plane of the picture."""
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

    def _due(self, tick: int) -> float:
        return self._started + (tick + 1) * self.interval[0] / self.interval[1]

    def catch_up(self) -> None:
        """Do what the hardware would have done by now."""
        now = time.monotonic()
        while self.streaming and self._due(self._tick) <= now:
            if not self.waiting:
                self.lose_frames(now)
                return
            buffer = self.waiting[0]._replace(
                flags=raw.BufferFlag.TIMESTAMP_MONOTONIC,
                field=self.format.field,
                sequence=self._tick % (1 << 32),
                timestamp=self._due(self._tick),
            )
            self.waiting[0] = self.process(buffer, self.memory[buffer.slot])
            # In one step: a Ctrl-C cannot land inside a real driver either.
            self.done.extend(itertools.islice(iter(self.waiting.popleft, None), 1))
            self._tick += 1

    def lose_frames(self, now: float) -> None:
        """Those that were due by now found no buffer."""
        self._tick = max(self._tick + 1, int((now - self._started) * self.interval[1] / self.interval[0]))

    def _free_buffers(self) -> None:
        self._count, self._files, self.memory = 0, [], {}

    def querycap(self, found: Any) -> None:
        found.driver, found.bus_info = b"v4l2yuv-sim", b"platform:sim"
        found.card = b"Simulated output" if self.output else b"Simulated camera"
        found.device_caps = (
            raw.Capability[self.kind] | raw.Capability.STREAMING | raw.Capability.EXT_PIX_FORMAT
        )
        found.capabilities = found.device_caps | raw.Capability.DEVICE_CAPS

    def enum_fmt(self, entry: Any) -> None:
        if entry.index >= len(self.formats):
            fail(errno.EINVAL)
        format = self.formats[entry.index]
        entry.pixelformat = format.code
        entry.description = f"{format.bits}-bit {format.subsampling} {format.family}".encode()

    def enum_framesizes(self, entry: Any) -> None:
        if entry.index:
            fail(errno.EINVAL)
        entry.type = raw.Frmsizetypes.CONTINUOUS
        entry.stepwise = raw.v4l2_frmsize_stepwise(SMALLEST, LARGEST, 1, SMALLEST, LARGEST, 1)

    def g_fmt(self, struct: Any) -> None:
        port.write_format(struct, self.format)

    def s_fmt(self, struct: Any) -> None:
        if self._count:
            fail(errno.EBUSY)
        self.format = self.adjust(port.read_format(struct))
        self.g_fmt(struct)

    def g_parm(self, struct: Any) -> None:
        struct.parm.capture.timeperframe = raw.v4l2_fract(*self.interval)

    def s_parm(self, struct: Any) -> None:
        asked = struct.parm.capture.timeperframe
        if asked.numerator and asked.denominator:
            self.interval = (asked.numerator, asked.denominator)
        self.g_parm(struct)

    def reqbufs(self, request: Any) -> None:
        if self.streaming:
            fail(errno.EBUSY)
        self._free_buffers()
        self._count = request.count = min(max(request.count, 2), 32) if request.count else 0
        if request.memory == raw.Memory.MMAP:
            self._files = [list(map(self.sys_allocate, self.format.sizeimage)) for _ in range(self._count)]

    def expbuf(self, request: Any) -> None:
        if request.index >= len(self._files):
            fail(errno.EINVAL)
        request.fd = os.dup(self._files[request.index][request.plane].fd)

    def _views(self, buffer: Buffer, memory: int) -> list[memoryview]:
        """The memory that a queued buffer names."""
        if memory == raw.Memory.USERPTR:
            arrays = [(ctypes.c_ubyte * p.length).from_address(p.place) for p in buffer.planes]
            return [memoryview(array).cast("B") for array in arrays]
        if memory == raw.Memory.DMABUF:
            return [Mapping(p.length, p.place).view() for p in buffer.planes]
        files = zip(self.format.sizeimage, self._files[buffer.slot], strict=True)
        return self.memory.get(buffer.slot) or [Mapping(size, file.fd).view() for size, file in files]

    def querybuf(self, struct: Any) -> None:
        first = struct.index * port.MAX_PLANES
        planes = [
            BufferPlane(size, (first + i) * _PLANE_STEP) for i, size in enumerate(self.format.sizeimage)
        ]
        ours = any(buffer.slot == struct.index for buffer in (*self.waiting, *self.done))
        port.write_buffer(struct, Buffer(struct.index, planes, raw.BufferFlag.QUEUED * ours))

    def qbuf(self, struct: Any) -> None:
        self.catch_up()
        if struct.index >= self._count or any(b.slot == struct.index for b in (*self.waiting, *self.done)):
            fail(errno.EINVAL)
        buffer = port.read_buffer(struct)
        self.memory[buffer.slot] = self._views(buffer, struct.memory)
        self.waiting.append(buffer)

    def dqbuf(self, struct: Any) -> None:
        self.catch_up()
        if not self.done:
            fail(errno.EAGAIN if self.streaming else errno.EINVAL)
        port.write_buffer(struct, self.done.popleft())

    def streamon(self, _: Any) -> None:
        if not self._count:
            fail(errno.EINVAL)
        self._picture = [] if self.output else self.picture()
        self.streaming, self._started, self._tick = True, time.monotonic(), 0

    def streamoff(self, _: Any) -> None:
        self.streaming = False
        self.waiting.clear()
        self.done.clear()
