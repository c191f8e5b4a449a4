"""The RK3588's HDMI receiver under its two drivers, each simulated from its source."""

import errno
import math
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi import port
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.table import pixel_format


class Mode(NamedTuple):
    """DV timings: the picture's size, the total with blanking, and the pixel clock in Hz."""

    width: int
    height: int
    columns: int
    lines: int
    clock: int


# CTA-861's.
VGA, SD = Mode(640, 480, 800, 525, 25_175_000), Mode(720, 480, 858, 525, 27_000_000)
HD, FULL_HD = Mode(1280, 720, 1650, 750, 74_250_000), Mode(1920, 1080, 2200, 1125, 148_500_000)
# For each plane, its bytes a pixel and the pixel rows to one of its own.
PLANES = {"BGR24": [(3, 1)], "NV24": [(1, 1), (2, 1)], "NV16": [(1, 1), (1, 1)], "NV12": [(1, 1), (1, 2)]}
SAMPLES = [bytes([16]), bytes([90, 240])]


def planes(name, mode):
    """The bytes in use, the stride and the rows of each."""
    return [(n * mode.width, -(-n * mode.width // 64) * 64, mode.height // down) for n, down in PLANES[name]]


class Synopsys(SimNode):
    """Mainline's snps_hdmirx. `source` is the mode on the cable, or the errno for its absence."""

    def __init__(self, source=FULL_HD, sends="NV16"):
        self.source, self.sends, self.timings, self.stored = source, sends, VGA, None
        self.announced, self.subscribed, self.dma = 0, False, False
        self.colour = {"colorspace": raw.Colorspace.SRGB}
        super().__init__()
        self.interval = (1, 500)

    def lose(self, code=errno.ENOLINK):
        self.catch_up()
        self.source, self.dma = code, False

    def lock(self, mode, sends=None):
        self.lose()
        self.source, self.sends = mode, sends or self.sends

    def announce(self):
        self.announced += self.subscribed

    def switch(self, mode, sends=None):
        self.lock(mode, sends)
        self.announce()

    def described(self, name):
        parts = planes(name, self.timings)
        sizes = (parts[0][1],), (sum(stride * rows for _, stride, rows in parts),)
        return DriverFormat(pixel_format(name).code, *self.timings[:2], *sizes, raw.Field.NONE, **self.colour)

    def picture(self):
        parts = zip(SAMPLES, planes(self.stored, self.timings), strict=False)
        rows = [(s * (used // len(s))).ljust(stride, b"\0") * n for s, (used, stride, n) in parts]
        return [b"".join(rows)]

    def catch_up(self):
        if self.dma:
            super().catch_up()

    def sys_ready_at(self, events):
        if self.announced:
            return 0
        return super().sys_ready_at(events) if self.dma or self.done else math.inf

    def subscribe_event(self, _):
        self.subscribed = True

    def dqevent(self, event):
        self.announced = (self.announced or fail(errno.ENOENT)) - 1
        event.type = raw.EventType.SOURCE_CHANGE

    def _tell(self, struct, mode):
        bt = struct.bt
        bt.width, bt.height, bt.pixelclock = mode.width, mode.height, mode.clock
        bt.hsync, bt.vsync = mode.columns - mode.width, mode.lines - mode.height

    def query_dv_timings(self, struct):
        self._tell(struct, self.source if isinstance(self.source, Mode) else fail(self.source))

    def g_dv_timings(self, struct):
        self._tell(struct, self.timings)

    def s_dv_timings(self, struct):
        if self._count:
            fail(errno.EBUSY)
        bt = struct.bt
        self.timings = Mode(bt.width, bt.height, bt.width + bt.hsync, bt.height + bt.vsync, bt.pixelclock)
        self.stored = self.stored or "BGR24"

    def enum_fmt(self, entry):
        entry.pixelformat = fail(errno.EINVAL) if entry.index else pixel_format(self.sends).code

    def g_fmt(self, struct):
        port.write_format(struct, self.described(self.sends))

    def s_fmt(self, struct):
        self.stored = fail(errno.EBUSY) if self._count else port.read_format(struct).format.name
        port.write_format(struct, self.described(self.stored))

    def g_parm(self, struct):
        mode = self.timings
        struct.parm.capture.timeperframe = raw.v4l2_fract(mode.columns * mode.lines, mode.clock)

    s_parm = enum_framesizes = None

    def reqbufs(self, request):
        self.format = self.described(self.stored or fail(errno.EINVAL))
        super().reqbufs(request)

    def streamon(self, argument):
        super().streamon(argument)
        self.dma = self.source == self.timings


class Rockchip(Synopsys):
    """The vendor's rk_hdmirx. It has `measured` a signal half a second after it locks on to it."""

    def __init__(self, source=FULL_HD, sends="NV16"):
        super().__init__(source, sends)
        self.formats, self.measured, self.refusals = list(map(pixel_format, PLANES)), False, 0
        self.colour = {"colorspace": raw.Colorspace.REC709, "ycbcr_enc": 4, "quantization": 2}
        if isinstance(source, Mode):
            self.announce()

    def lose(self, code=errno.ENOLINK):
        super().lose(code)
        self.measured = False

    def announce(self):
        self.timings, self.measured = self.source, True
        super().announce()

    def g_dv_timings(self, struct):
        self.query_dv_timings(struct)
        super().g_dv_timings(struct)

    enum_fmt, g_parm = SimNode.enum_fmt, None

    def g_fmt(self, struct):
        self.stored = self.sends
        super().g_fmt(struct)

    def s_fmt(self, struct):
        if port.read_format(struct).format.name != self.sends:
            fail(errno.EINVAL)
        super().s_fmt(struct)

    def streamon(self, argument):
        super().streamon(argument)
        self.dma = self.measured

    def dqbuf(self, struct):
        if not self.measured:
            self.refusals += 1
            fail(errno.EINVAL)
        super().dqbuf(struct)


def shown(frame):
    """Its layout in words, and the values that each component has."""
    return str(frame.layout), [{int(plane.min()), int(plane.max())} for plane in frame.yuv()]


CODES = [{16}, {90}, {240}]
