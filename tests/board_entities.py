"""The entities of simulated media graphs. Each imitates how its real driver treats formats.

A sub-device's `state` is a dict. A pad's index gives its format as (bus code, width, height), ("crop", index)
gives its crop rectangle, and "routes" its routing table. Methods take the state to work on, which is the
ACTIVE one or a file handle's TRY copy.
"""

from v4l2yuv import pixel_format
from v4l2yuv.formats.driver_format import DriverFormat

# As media-bus-format.h numbers them.
CODES = {"FIXED": 1, "RGB888_1X24": 0x100A, "YUYV8_1_5X8": 0x2004, "YUYV8_2X8": 0x2008, "UYVY8_1X16": 0x200F}
CODES |= {"SBGGR10_1X10": 0x3007, "SGBRG10_1X10": 0x300E, "SRGGB10_1X10": 0x300F, "SRGGB16_1X16": 0x3020}
CODES |= {"METADATA_FIXED": 0x7001, "unknown": 0x7002}
NAMES = {number: name for name, number in CODES.items()}
# The fourccs in which a video node can store each bus code.
STORED = {"RGB888_1X24": "RGB3", "UYVY8_1X16": "UYVY", "YUYV8_2X8": "YUYV NV16", "YUYV8_1_5X8": "NV12"}
STORED |= {"SBGGR10_1X10": "pBAA BG10", "SGBRG10_1X10": "pGAA GB10", "SRGGB10_1X10": "pRAA RG10"}
STORED |= {"SRGGB16_1X16": "RG16"}
# MEDIA_ENT_F_* and V4L2_CID_*.
SENSOR, BRIDGE, FORMATTER, SCALER, UNKNOWN = 0x20001, 0x5002, 0x4002, 0x4005, 0x20000
EXPOSURE, VBLANK, HBLANK, PIXEL_RATE = 0x980911, 0x9E0901, 0x9E0902, 0x9F0902


class Subdev:
    """A sub-device that propagates a sink pad's format to all its source pads.

    `directions` has i for each sink pad and o for each source pad. All start in `format`, except those in
    `others`. The pads in `crops` have a crop rectangle. Each control is [name, minimum, maximum, value].
    """

    timings = None

    def __init__(self, name, function, directions, format, others=(), crops=()):
        self.name, self.function, self.directions, self.controls = name, function, directions, {}
        self.state = dict.fromkeys(range(len(directions)), format) | dict(others)
        self.state |= {("crop", pad): (0, 0, *format[1:]) for pad in crops}

    def codes(self, state, pad):
        return list(CODES)[1:-2] if self.directions[pad] == "i" else [state[pad][0]]

    def sizes(self):
        return []

    def set(self, state, pad, format):
        if self.directions[pad] == "i":
            state |= {
                at: format for at, direction in enumerate(self.directions) if at == pad or direction == "o"
            }


class Sensor(Subdev):
    """A raw sensor, which accepts a new mode even while it streams. `modes` maps sizes to line lengths."""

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


class HdmiBridge(Subdev):
    """The tc358743 HDMI bridge, whose size is that of its DV timings: (width, height, fps)."""

    def __init__(self, name, timings, signal):
        super().__init__(name, BRIDGE, "o", ("RGB888_1X24", *timings[:2]))
        self.timings, self.signal = timings, signal

    def codes(self, state, pad):
        return ["RGB888_1X24", "UYVY8_1X16"]

    def set(self, state, pad, format):
        state[0] = (format[0] if format[0] in self.codes(state, pad) else state[0][0], *self.timings[:2])


class Unchecked(Subdev):
    """A sub-device like the Pi 5's csi2 in Linux 6.1: any pad accepts any format, and none propagates."""

    def codes(self, state, pad):
        return []

    def set(self, state, pad, format):
        state[pad] = format


class Routed(Subdev):
    """A sub-device with a routing table. Only pads on an active route have a format: that of its sink."""

    def __init__(self, name, directions, format, routes):
        super().__init__(name, BRIDGE, directions, format)
        self.default = format
        self.reroute(self.state, routes)

    def reroute(self, state, routes):
        used = {pad for route in routes if route[4] for pad in route[0:3:2]}
        state |= {pad: self.default if pad in used else None for pad in range(len(self.directions))}
        state["routes"] = routes

    def set(self, state, pad, format):
        state |= {at: format for r in state["routes"] if r[4] and r[0] == pad for at in r[0:3:2]}


def _clipped(area, size):
    return 0, 0, min(area[2], size[0]), min(area[3], size[1])


class Isp(Subdev):
    """The rkisp1 ISP. A crop never grows by itself, and the source pad's size is that of its crop."""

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


class Resizer(Subdev):
    """The rkisp1 resizer, which scales and can subsample 4:2:2 to 4:2:0."""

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
    """A video node. `role` is "picture", "data" or "parameters".

    `owner` is the file handle that has its buffers. If it is `broken`, STREAMON fails.
    """

    function, owner, broken = 0x10001, None, False

    def __init__(self, name, role="picture"):
        self.name, self.role, self.directions = name, role, "o" if role == "parameters" else "i"
        self.format = DriverFormat(pixel_format("YUYV").code, 640, 480, (1280,), (614400,), 1, 1)
