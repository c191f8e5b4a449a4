"""Boards' codec drivers, each as its source in Linux 6.12 reads. FFmpeg stands in for the silicon."""

import dataclasses
import errno
import math

import av
import numpy as np
from linuxpy.video import raw

from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi.port import read_format, write_format
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.model import fourcc_code, fourcc_text, round_up

COMPRESSED, ANY_BYTES, READS_SIZE = 1, 4, 8
DECODERS = {"H264": "h264", "HEVC": "hevc", "MPG2": "mpeg2video", "VP90": "vp9", "JPEG": "mjpeg"}


class Queue(SimNode):
    """One queue of a memory-to-memory device, whose buffers that device moves."""

    picture = list

    def adjust(self, asked):
        return asked

    def catch_up(self):
        pass

    @property
    def busy(self):
        return bool(self._count)

    def reqbufs(self, request):
        if request.count and not all(self.format.sizeimage):
            fail(errno.EINVAL)
        super().reqbufs(request)

    def finish(self, sizes=None, flags=0):
        buffer = self.waiting.popleft()
        planes = [p._replace(bytesused=n) for p, n in zip(buffer.planes, sizes or (0, 0, 0), strict=False)]
        self.done.append(buffer._replace(planes=planes, flags=flags))


class M2m(SimNode):
    """An ioctl on one queue goes to a method such as `s_fmt_capture`, if there is one."""

    def __init__(self):
        self.source, self.capture = Queue(output=True), Queue()
        self.events, self.ending, self.ended = 0, False, False
        super().__init__()

    def querycap(self, found):
        found.capabilities = raw.Capability.VIDEO_M2M_MPLANE | raw.Capability.STREAMING

    def sys_ioctl(self, name, argument):
        self.work()
        if name.endswith(("QUERYCAP", "EVENT", "_CMD", "SELECTION", "_CTRL", "_PARM")):
            return getattr(self, name.lower(), lambda _: fail(errno.ENOTTY))(argument)
        kind = argument.value if name.startswith("STREAM") else argument.type
        side = "source" if kind == self.source.type else "capture"
        self.mapping = queue = getattr(self, side)
        if name == "STREAMOFF" and side == "capture":
            self.ending = self.ended = False
        if name == "DQBUF" and side == "capture" and self.ended and not queue.done:
            fail(errno.EPIPE)
        own = getattr(self, f"{name.lower()}_{side}", None)
        return own(argument) if own else queue.sys_ioctl(name, argument)

    def sys_map(self, offset, length):
        return self.mapping.sys_map(offset, length)

    def sys_ready_at(self, events):
        return 0 if self.events or self.source.done or self.capture.done else math.inf

    def g_parm(self, _):
        fail(errno.ENOTTY)

    s_parm = g_parm

    def decoder_cmd(self, command):
        self.ending, self.ended = command.cmd == 1, False

    encoder_cmd = decoder_cmd

    def end(self):
        self.capture.finish(flags=raw.BufferFlag.LAST)
        self.ended = True


def listed(entry, fourccs, flags=0):
    entry.pixelformat = fourcc_code(
        fourccs[entry.index] if entry.index < len(fourccs) else fail(errno.EINVAL)
    )
    entry.flags = flags


class Board(M2m):
    """A decoder as the kernel's pages describe one. CAPTURE only echoes the colours set on OUTPUT."""

    flags, fourccs, steps, least = READS_SIZE, ("NV12",), (16, 16), (16, 16)

    def __init__(self):
        self.fourcc, self.size, self.compose = self.fourccs[0], (640, 480), (640, 480)
        self.colours, self.stream_size, self.halted, self.allocations = {}, None, False, 0
        super().__init__()

    def enum_fmt_source(self, entry):
        listed(entry, list(DECODERS), COMPRESSED | self.flags)

    def enum_fmt_capture(self, entry):
        listed(entry, self.fourccs)

    def subscribe_event(self, _):
        pass

    def dqevent(self, event):
        event.type = raw.EventType.SOURCE_CHANGE if self.events else fail(errno.ENOENT)
        self.events -= 1

    def g_selection(self, selection):
        selection.r.width, selection.r.height = self.compose

    def frame_format(self):
        stride, rows = map(round_up, self.size, self.steps)
        sizes = (stride * rows, stride * rows // 2) if self.fourcc[:2] == "NM" else (stride * rows * 3 // 2,)
        code = fourcc_code(self.fourcc)
        return DriverFormat(code, stride, rows, (stride,) * len(sizes), sizes, 1, **self.colours)

    def s_fmt_source(self, struct):
        asked = read_format(struct)
        self.size = self.compose = tuple(map(max, (asked.width, asked.height), self.least))
        self.colours = {name: getattr(asked, name) for name in ("colorspace", "ycbcr_enc", "quantization")}
        self.source.format = dataclasses.replace(asked, width=self.size[0], height=self.size[1])
        write_format(struct, self.source.format)

    def g_fmt_capture(self, struct):
        write_format(struct, self.frame_format())

    def s_fmt_capture(self, struct):
        if self.capture.busy:
            fail(errno.EBUSY)
        asked = fourcc_text(read_format(struct).code)
        self.fourcc = asked if asked in self.fourccs else self.fourccs[0]
        write_format(struct, self.frame_format())

    def reqbufs_capture(self, request):
        self.capture.format = self.frame_format()
        self.allocations += bool(request.count)
        self.capture.reqbufs(request)

    def streamoff_source(self, argument):
        self.stream_size = None
        self.source.streamoff(argument)

    def streamoff_capture(self, argument):
        self.halted = False
        self.capture.streamoff(argument)

    def next_picture(self):
        """The first picture of the next coded buffer. The streams of these tests are all keyframes."""
        buffer = self.source.waiting[0]
        context = av.CodecContext.create(DECODERS[fourcc_text(self.source.format.code)], "r")
        data = bytes(self.source.memory[buffer.slot][0][: buffer.planes[0].bytesused])
        try:
            return next(iter(context.decode(av.Packet(data)) or context.decode(None)), None)
        except av.FFmpegError:
            return None

    def on_header(self):
        self.size = self.compose = self.stream_size
        self.events += 1

    def on_change(self):
        self.on_header()
        self.end()
        self.halted = True

    def show(self, picture):
        stride, rows = map(round_up, self.size, self.steps)
        planes = [
            np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width][
                : rows >> bool(i), : stride >> bool(i)
            ]
            for i, p in enumerate(picture.planes)
        ]
        y, cb, cr = (
            np.pad(p, ((0, (rows >> bool(i)) - len(p)), (0, (stride >> bool(i)) - p.shape[1])))
            for i, p in enumerate(planes)
        )
        order = (cr, cb) if self.fourcc.endswith("21") else (cb, cr)
        data = y.tobytes() + np.stack(order, 0 if self.fourcc == "YU12" else -1).tobytes()
        for view in self.capture.memory[self.capture.waiting[0].slot]:
            view[:], data = data[: len(view)], data[len(view) :]
        self.capture.finish(self.bytesused())

    def bytesused(self):
        return self.capture.format.sizeimage

    def work(self):
        while self.source.waiting and not self.stream_size:
            if picture := self.next_picture():
                self.stream_size = (picture.width, picture.height)
                self.on_header()
            else:
                self.source.finish()
        while self.capture.streaming and self.capture.waiting and not (self.halted or self.ended):
            if not self.source.waiting:
                if self.ending:
                    self.end()
                return
            picture = self.next_picture()
            if picture and (picture.width, picture.height) != self.stream_size:
                self.stream_size = (picture.width, picture.height)
                self.on_change()
                continue
            self.source.finish()
            if picture:
                self.show(picture)


class Venus(Board):
    """Qualcomm's. It has no format before the header, and S_FMT on CAPTURE resets the visible area."""

    fourccs, steps, least = ("NV12", "NV21"), (128, 32), (64, 64)

    def frame_format(self):
        return dataclasses.replace(super().frame_format(), width=self.size[0])

    def g_fmt_capture(self, struct):
        super().g_fmt_capture(struct if self.stream_size else fail(errno.EINVAL))

    def s_fmt_capture(self, struct):
        asked = read_format(struct)
        self.size = self.compose = (asked.width, round_up(asked.height, 32))
        super().s_fmt_capture(struct)


class Wave5(Board):
    """Until S_FMT on CAPTURE, sizeimage and bytesused are those of the picture without its padding."""

    fourccs, steps, short = ("YU12", "NV12"), (32, 16), False

    def on_header(self):
        super().on_header()
        self.short = True

    def bytesused(self):
        return (self.size[0] * self.size[1] * 3 // 2,) if self.short else self.frame_format().sizeimage

    def g_fmt_capture(self, struct):
        write_format(struct, dataclasses.replace(self.frame_format(), sizeimage=self.bytesused()))

    def s_fmt_capture(self, struct):
        super().s_fmt_capture(struct)
        self.short = False


class Mfc(Board):
    """No event for the first header, no format before it, and one frame of each buffer whatever it says."""

    flags, fourccs = READS_SIZE | ANY_BYTES, ("NM12", "NM21")

    def on_header(self):
        self.size = self.compose = self.stream_size

    def s_fmt_source(self, struct):
        super().s_fmt_source(struct)
        self.colours = {}
        write_format(struct, dataclasses.replace(self.source.format, width=0, height=0))

    def g_fmt_capture(self, struct):
        super().g_fmt_capture(struct if self.stream_size else fail(errno.EINVAL))

    def s_fmt_capture(self, struct):
        super().s_fmt_capture(fail(errno.EBUSY) if self.source.streaming else struct)


class MediaTek(Board):
    """At a change it halts with no last buffer, and keeps its old format until STREAMOFF on CAPTURE."""

    fourccs, steps, least = ("NM12",), (64, 64), (64, 64)

    def on_change(self):
        self.events += 1
        self.halted = True

    def streamoff_source(self, argument):
        self.source.streamoff(argument)

    def streamoff_capture(self, argument):
        self.size = self.compose = self.stream_size
        super().streamoff_capture(argument)

    def s_fmt_source(self, struct):
        super().s_fmt_source(struct)
        self.size = self.compose = self.stream_size or self.size


class MediaTekJpeg(Board):
    """It does not say that it reads the size. If CAPTURE streams by then, the first header halts it."""

    flags = 0

    def on_header(self):
        super().on_header()
        self.halted = self.capture.streaming


class Amphion(Board):
    """It reports the colours that it reads. At a change it has no last buffer, only EPIPE."""

    read = None

    def on_header(self):
        super().on_header()
        self.colours = self.read or {}

    def on_change(self):
        self.on_header()
        self.halted = self.ended = True


class Meson(Board):
    """H.264 and VP9. With no frame left to flag at a change, it only halts."""

    fourccs, steps, least = ("NM12",), (32, 1), (256, 144)

    def frame_format(self):
        return dataclasses.replace(super().frame_format(), width=self.size[0])

    def g_selection(self, _):
        fail(errno.ENOTTY)

    def on_change(self):
        self.on_header()
        self.halted = True


class MesonMpeg(Meson):
    """It reads no size, and writes only to the buffers that it had when it began."""

    flags = 0

    def on_header(self):
        self.halted = not self.capture.waiting

    def on_change(self):
        pass


class Coda(Board):
    """It reads the visible part only, and announces a header even if that is too large for its buffers."""

    flags, least = 0, (48, 16)

    def s_fmt_source(self, struct):
        super().s_fmt_source(struct)
        room = round_up(min(self.source.format.sizeimage[0], 2 * self.size[0] * self.size[1]), 4096)
        self.source.format = dataclasses.replace(self.source.format, sizeimage=(room,))
        write_format(struct, self.source.format)

    def on_header(self):
        format = self.frame_format()
        self.halted = self.stream_size[0] > format.width or self.stream_size[1] > format.height
        self.compose = self.compose if self.halted else self.stream_size
        self.events += 1

    def on_change(self):
        self.halted = True


class KeepsSizeimage(M2m):
    """MediaTek's and MFC's encoders. A packet here is the luma, as large as one of noise would be."""

    def __init__(self):
        super().__init__()
        self.source.format = DriverFormat(fourcc_code("NV12"), 160, 128, (160,), (30720,), 1)

    def enum_fmt_capture(self, entry):
        listed(entry, ["H264"], COMPRESSED)

    def s_fmt_source(self, struct):
        asked = read_format(struct)
        size = asked.width * asked.height * 3 // 2
        self.source.format = dataclasses.replace(asked, bytesperline=(asked.width,), sizeimage=(size,))
        write_format(struct, self.source.format)

    def work(self):
        while self.capture.streaming and self.capture.waiting and not self.ended:
            if not self.source.waiting:
                if self.ending:
                    self.end()
                return
            size = self.source.format.width * self.source.format.height
            luma = self.source.memory[self.source.waiting[0].slot][0][:size]
            packet = self.capture.memory[self.capture.waiting[0].slot][0]
            fits = size <= len(packet)
            packet[: size * fits] = luma[: size * fits]
            self.source.finish()
            self.capture.finish([size * fits], 0 if fits else raw.BufferFlag.ERROR)
