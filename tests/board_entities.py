"""The entities of simulated boards. Each follows its driver's source."""

from v4l2yuv import pixel_format
from v4l2yuv.formats.driver_format import DriverFormat

# As media-bus-format.h numbers them.
CODES = {"FIXED": 1, "RGB888_1X24": 0x100A, "YUYV8_1_5X8": 0x2004, "YUYV8_2X8": 0x2008, "UYVY8_1X16": 0x200F}
CODES |= {"SBGGR10_1X10": 0x3007, "SGBRG10_1X10": 0x300E, "SRGGB10_1X10": 0x300F, "SRGGB16_1X16": 0x3020}
CODES |= {"METADATA_FIXED": 0x7001, "unknown": 0x7002}
NAMES = {number: name for name, number in CODES.items()}
STORED = {"RGB888_1X24": "RGB3", "UYVY8_1X16": "UYVY", "YUYV8_2X8": "YUYV NV16", "YUYV8_1_5X8": "NV12"}
STORED |= {"SBGGR10_1X10": "pBAA BG10", "SGBRG10_1X10": "pGAA GB10", "SRGGB10_1X10": "pRAA RG10"}
STORED |= {"SRGGB16_1X16": "RG16"}
SENSOR, BRIDGE, FORMATTER, SCALER, UNKNOWN = 0x20001, 0x5002, 0x4002, 0x4005, 0x20000
EXPOSURE, VBLANK, HBLANK, PIXEL_RATE = 0x980911, 0x9E0901, 0x9E0902, 0x9F0902


class Sub:
    """`ways` has i for each sink pad and o for each source. A sink's format passes on to the sources."""

    timings = None

    def __init__(self, name, function, ways, format, others=(), crops=()):
        self.name, self.function, self.ways, self.controls = name, function, ways, {}
        self.state = dict.fromkeys(range(len(ways)), format) | dict(others)
        self.state |= {("crop", pad): (0, 0, *format[1:]) for pad in crops}

    def codes(self, state, pad):
        return list(CODES)[1:-2] if self.ways[pad] == "i" else [state[pad][0]]

    def sizes(self):
        return []

    def set(self, state, pad, format):
        if self.ways[pad] == "i":
            state |= {at: format for at, way in enumerate(self.ways) if at == pad or way == "o"}


class Sensor(Sub):
    """It takes a new mode while it streams. Each mode is a size and the length of its lines."""

    def __init__(self, name, code, modes):
        self.modes = modes
        super().__init__(name, SENSOR, "o", (code, *next(iter(modes))))
        self.controls = {
            EXPOSURE: [b"Exposure", 4, 2000, 1000],
            PIXEL_RATE: [b"Pixel Rate", 1, 2**30, 87_500_000],
        }
        self.set(self.state, 0, self.state[0])

    def sizes(self):
        return list(self.modes)

    def set(self, state, pad, format):
        size = min(self.modes, key=lambda mode: abs(mode[0] - format[1]) + abs(mode[1] - format[2]))
        state[0] = (state[0][0], *size)
        if state is self.state:
            self.controls[VBLANK] = [b"Vertical Blanking", 24, 30000, 463]
            self.controls[HBLANK] = [b"Horizontal Blanking", 0, 9999, self.modes[size] - size[0]]


class Hdmi(Sub):
    """tc358743: its size is that of its timings. Timings are a size and a rate."""

    def __init__(self, name, timings, signal):
        super().__init__(name, BRIDGE, "o", ("RGB888_1X24", *timings[:2]))
        self.timings, self.signal = timings, signal

    def codes(self, state, pad):
        return ["RGB888_1X24", "UYVY8_1X16"]

    def set(self, state, pad, format):
        state[0] = (format[0] if format[0] in self.codes(state, pad) else state[0][0], *self.timings[:2])


class Loose(Sub):
    """The Pi 5's csi2 in Linux 6.1: any pad takes anything, and passes nothing on."""

    def codes(self, state, pad):
        return []

    def set(self, state, pad, format):
        state[pad] = format


class Routed(Sub):
    """Only a pad on an active route has a format, and that is its sink's."""

    def __init__(self, name, ways, format, routes):
        super().__init__(name, BRIDGE, ways, format)
        self.default = format
        self.reroute(self.state, routes)

    def reroute(self, state, routes):
        used = {pad for route in routes if route[4] for pad in route[0:3:2]}
        state |= {pad: self.default if pad in used else None for pad in range(len(self.ways))}
        state["routes"] = routes

    def set(self, state, pad, format):
        state |= {at: format for r in state["routes"] if r[4] and r[0] == pad for at in r[0:3:2]}


def _clipped(area, size):
    return 0, 0, min(area[2], size[0]), min(area[3], size[1])


class Isp(Sub):
    """rkisp1: a crop never grows by itself, and the source's size is that of its crop."""

    def codes(self, state, pad):
        return ["YUYV8_2X8", "SBGGR10_1X10", "SGBRG10_1X10", "SRGGB10_1X10"][pad == 0 :]

    def set(self, state, pad, format):
        if pad == 0:
            state[0] = (format[0] if format[0] in self.codes(state, 0) else "SRGGB10_1X10", *format[1:])
            self.crop(state, 0, state["crop", 0])
        elif pad == 2:
            state[2] = (
                format[0] if format[0] in self.codes(state, 2) else "YUYV8_2X8",
                *state["crop", 2][2:],
            )

    def crop(self, state, pad, area):
        state["crop", pad] = _clipped(area, state["crop", 0][2:] if pad else state[0][1:])
        self.crop(state, 2, state["crop", 2]) if pad == 0 else self.set(state, 2, state[2])


class Resizer(Sub):
    def codes(self, state, pad):
        return ["YUYV8_2X8", "YUYV8_1_5X8"] if pad else super().codes(state, pad)

    def set(self, state, pad, format):
        if pad == 0:
            state[0], state[1] = format, (format[0], *state[1][1:])
            self.crop(state, 0, state["crop", 0])
        else:
            is_yuv = state[0][0].startswith("YUYV") and format[0].startswith("YUYV")
            state[1] = (format[0] if is_yuv else state[1][0], *format[1:])

    def crop(self, state, pad, area):
        state["crop", 0] = _clipped(area, state[0][1:])


class Video:
    """`role` is "picture", "data" or "parameters"."""

    function, owner, broken = 0x10001, None, False

    def __init__(self, name, role="picture"):
        self.name, self.role, self.ways = name, role, "o" if role == "parameters" else "i"
        self.format = DriverFormat(pixel_format("YUYV").code, 640, 480, (1280,), (614400,), 1, 1)
