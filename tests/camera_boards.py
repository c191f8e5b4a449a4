"""Boards with media graphs, behind the same calls as real ones. Entities follow their drivers' source."""

import copy
import ctypes
import errno

from linuxpy.video import raw

from v4l2yuv import pixel_format
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi import media, port
from v4l2yuv.device.uapi.media import MediaNode
from v4l2yuv.device.uapi.subdev import SubNode
from v4l2yuv.formats.stated import DriverFormat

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


class _SubNode(SubNode):
    def __init__(self, entity, path):
        self.entity, self.trial = entity, copy.deepcopy(entity.state)
        super().__init__(path, entity.name)

    def sys_open(self):
        pass

    sys_close = sys_open

    def sys_ioctl(self, name, argument):
        state = self.entity.state if getattr(argument, "which", 1) or "CTRL" in name else self.trial
        handler = getattr(self, f"do_{name.lower().removeprefix('subdev_')}", None) or fail(errno.ENOTTY)
        handler(argument, state)

    def do_g_fmt(self, struct, state):
        code, struct.format.width, struct.format.height = state[struct.pad] or fail(errno.EINVAL)
        struct.format.code, struct.format.field = CODES[code], 1

    def do_s_fmt(self, struct, state):
        asked = struct.format
        self.entity.set(state, struct.pad, (NAMES.get(asked.code, "unknown"), asked.width, asked.height))
        self.do_g_fmt(struct, state)

    def do_g_selection(self, struct, state):
        struct.r = raw.v4l2_rect(
            *(not struct.target and state.get(("crop", struct.pad))) or fail(errno.EINVAL)
        )

    def do_s_selection(self, struct, state):
        self.entity.crop(state, struct.pad, (0, 0, struct.r.width, struct.r.height))
        self.do_g_selection(struct, state)

    def do_enum_mbus_code(self, entry, state):
        entry.code = CODES[(self.entity.codes(state, entry.pad)[entry.index :] or fail(errno.EINVAL))[0]]

    def do_enum_frame_size(self, entry, state):
        size = (self.entity.sizes()[entry.index :] or fail(errno.EINVAL))[0]
        entry.min_width, entry.min_height = entry.max_width, entry.max_height = size

    def do_g_routing(self, struct, state):
        table = (raw.v4l2_subdev_route * struct.len_routes).from_address(struct.routes)
        struct.num_routes = len(state.get("routes") or fail(errno.ENOTTY))
        table[: struct.num_routes] = state["routes"]

    def do_s_routing(self, struct, state):
        table = (raw.v4l2_subdev_route * struct.num_routes).from_address(struct.routes)
        routes = [(r.sink_pad, r.sink_stream, r.source_pad, r.source_stream, r.flags) for r in table]
        self.entity.reroute(state, routes)

    def do_g_dv_timings(self, struct, state, timings=None):
        struct.bt.width, struct.bt.height, fps = timings or self.entity.timings or fail(errno.ENOTTY)
        struct.bt.pixelclock = struct.bt.width * struct.bt.height * fps

    def do_query_dv_timings(self, struct, state):
        self.do_g_dv_timings(
            struct, state, self.entity.timings and (self.entity.signal or fail(errno.ENOLINK))
        )

    def do_s_dv_timings(self, struct, state):
        bt = struct.bt
        self.entity.timings = bt.width, bt.height, bt.pixelclock // (bt.width * bt.height)
        self.entity.set(state, 0, state[0])

    def do_query_ext_ctrl(self, found, state):
        id, following = found.id & 0xFFFFFFF, found.id & raw.ControlFlag.NEXT_CTRL
        ids = [n for n in self.entity.controls if (n > id if following else n == id)]
        found.id = min(ids or fail(errno.EINVAL))
        found.name, found.minimum, found.maximum, _ = self.entity.controls[found.id]
        found.type = found.step = 1

    def do_g_ext_ctrls(self, request, state):
        for entry in request.controls[: request.count]:
            entry.value = self.entity.controls[entry.id][3]

    def do_s_ext_ctrls(self, request, state):
        for entry in request.controls[: request.count]:
            self.entity.controls[entry.id][3] = entry.value


class _VideoNode(SimNode):
    def __init__(self, board, entity):
        self.board, self.entity = board, None
        super().__init__(board.path_of(entity), multiplanar=False)
        self.entity, self.interval = entity, (1, 500)
        self.formats = [pixel_format(name) for names in STORED.values() for name in names.split()]
        self.caps = (
            self.caps | raw.Capability.IO_MC if entity.role == "picture" else raw.Capability.META_CAPTURE
        )

    @property
    def format(self):
        return self.entity.format

    @format.setter
    def format(self, value):
        if self.entity:
            self.entity.format = value

    def enum_fmt(self, entry):
        names = STORED.get(NAMES.get(entry.mbus_code), "") if entry.mbus_code else " ".join(STORED.values())
        entry.pixelformat = pixel_format((names.split()[entry.index :] or fail(errno.EINVAL))[0]).code

    def g_parm(self, struct):
        fail(errno.ENOTTY)

    s_parm = query_ext_ctrl = g_parm

    def s_fmt(self, struct):
        self.format = fail(errno.EBUSY) if self.entity.owner else self.adjust(port.read_format(struct))
        self.g_fmt(struct)

    def reqbufs(self, request):
        if self.entity.owner not in (None, self):
            fail(errno.EBUSY)
        super().reqbufs(request)
        self.entity.owner = self if request.count else None

    def picture(self):
        return []

    def process(self, buffer, memory):
        return buffer._replace(planes=[buffer.planes[0]._replace(bytesused=self.format.sizeimage[0])])

    def streamon(self, argument):
        self.board.validate(self.entity)
        super().streamon(argument)


class _MediaNode(MediaNode):
    def __init__(self, board):
        self.board, self.entities = board, list(board.entities.values())
        super().__init__("/dev/media7")

    def sys_open(self):
        pass

    sys_close = sys_open

    def sys_ioctl(self, name, argument):
        getattr(self, f"do_{name.removeprefix('MEDIA_IOC_').lower()}")(argument)

    def do_device_info(self, argument):
        media.INFO.pack_into(argument, 0, self.board.driver.encode(), b"Board", b"", b"platform:x")

    def do_setup_link(self, argument):
        a, out, b, into, flags = media.SETUP.unpack(argument)
        links, link = self.board.links, (self.entities[a - 1].name, out, self.entities[b - 1].name, into)
        if links[link] & 2:
            fail(errno.EINVAL)
        if flags & 1 and any(on & 1 for other, on in links.items() if other[2:] == link[2:]):
            fail(errno.EBUSY)
        links[link] = flags

    def do_g_topology(self, argument):
        numbered = list(enumerate(self.entities, 1))
        ids = {entity.name: 1000 * id for id, entity in numbered}
        tables = [
            [(id, e.name.encode(), e.function) for id, e in numbered],
            [(500 + id, 0x200 if isinstance(e, Video) else 0x203, 81, id) for id, e in numbered],
            [(1000 * id + i, id, 1 + (way == "o"), i) for id, e in numbered for i, way in enumerate(e.ways)],
            [(0, ids[a] + i, ids[b] + j, flags) for (a, i, b, j), flags in self.board.links.items()]
            + [(0, 500 + id, id, 1 << 28 | 3) for id, _ in numbered],
        ]
        for place, kind, table in zip(
            media.TOPOLOGY.unpack(argument)[2::2], media.RECORDS, tables, strict=True
        ):
            data = b"".join(kind.pack(*row) for row in table)
            ctypes.memmove(place, data, len(data) * bool(place))
        media.TOPOLOGY.pack_into(argument, 0, 0, *(n for table in tables for n in (len(table), 0)))

    def path_of(self, major, minor):
        return self.board.path_of(self.entities[minor - 1])

    def is_interface_of(self, node, path):
        return node.path == path

    def open_subdev(self, path, name):
        return _SubNode(self.board.entities[name], path)

    def open_video(self, path):
        return next(self.board.node(e.name) for e in self.entities if self.board.path_of(e) == path)


class Board:
    """`links` has the kernel's flags by (source, pad, sink, pad): 1 is enabled, and 3 immutable too."""

    def __init__(self, driver, entities, links):
        self.driver, self.entities, self.links = driver, {e.name: e for e in entities}, links

    def path_of(self, entity):
        number = 100 + list(self.entities).index(entity.name)
        return f"/dev/{'video' if isinstance(entity, Video) else 'v4l-subdev'}{number}"

    def node(self, name):
        return _VideoNode(self, self.entities[name])

    def media(self):
        return _MediaNode(self)

    def state(self):
        entities = self.entities.values()
        kept = (e.format if isinstance(e, Video) else (e.state, e.timings, e.controls) for e in entities)
        return copy.deepcopy([self.links, *kept])

    def validate(self, video):
        """Each enabled link on the way up to the source."""
        name, pad = video.name, 0
        while "i" in self.entities[name].ways:
            ends = [link[:2] for link, flags in self.links.items() if flags & 1 and link[2:] == (name, pad)]
            source, out = ends[0] if ends else fail(errno.ENOLINK)
            sent = self.entities[source].state[out] or fail(errno.EPIPE)
            if name == video.name:
                is_stored = video.format.format.fourcc in STORED[sent[0]].split()
                is_valid = is_stored and (video.format.width, video.format.height) == sent[1:]
            else:
                is_valid = sent == self.entities[name].state[pad]
            if not is_valid or video.broken:
                fail(errno.EPIPE)
            routes = self.entities[source].state.get("routes", [(0, 0, out)])
            name, pad = source, next(route[0] for route in routes if route[2] == out)

    def _pad_lines(self, entity, state, pad):
        yield f"\tpad{pad}: {'SINK' if entity.ways[pad] == 'i' else 'SOURCE'}"
        if state.get(pad):
            area = state.get(("crop", pad))
            crop = "\n\t\t crop.bounds:(0,0)/9x9\n\t\t crop:({},{})/{}x{}".format(*area) if area else ""
            yield "\t\t[stream:0 fmt:{}/{}x{} field:none colorspace:raw{}]".format(*state[pad], crop)
        if isinstance(entity, Hdmi):
            for word, timings in (("detect", entity.signal), ("current", entity.timings)):
                yield "\t\t[dv.{}:BT.656/1120 {}x{}p{} (2200x1125) stds: flags:]".format(word, *timings)
        for link, flags in self.links.items():
            for arrow, near, far in (("->", link[:2], link[2:]), ("<-", link[2:], link[:2])):
                if near == (entity.name, pad):
                    words = {0: "", 1: "ENABLED", 3: "ENABLED,IMMUTABLE"}[flags]
                    yield f'\t\t{arrow} "{far[0]}":{far[1]} [{words}]'

    def printout(self):
        """As media-ctl 1.28 words it."""
        lines = ["Media controller API version 6.12.0", "", "Media device information", "-" * 24]
        lines += [f"driver          {self.driver}", "bus info        platform:x", "", "Device topology"]
        for id, entity in enumerate(self.entities.values(), 1):
            state, subtype = (
                getattr(entity, "state", {}),
                "Sensor" if entity.function == SENSOR else "Unknown",
            )
            kind = f"V4L2 subdev subtype {subtype}" if state else "Node subtype V4L"
            lines += [f"- entity {id}: {entity.name} ({len(entity.ways)} pads, 2 links, 0 routes)"]
            lines += [
                f"            type {kind} flags 0",
                f"            device node name {self.path_of(entity)}",
            ]
            lines += ["\troutes:"] * ("routes" in state)
            lines += ["\t\t{}/{} -> {}/{} [ACTIVE]".format(*route) for route in state.get("routes", ())]
            lines += [line for pad in range(len(entity.ways)) for line in self._pad_lines(entity, state, pad)]
        return "\n".join(lines) + "\n"


OV5647_MODES = {(640, 480): 1852, (1296, 972): 1896, (1920, 1080): 2416, (2592, 1944): 2844}


def pi4():
    sensor = Sensor("ov5647 10-0036", "SGBRG10_1X10", OV5647_MODES)
    return Board("unicam", [sensor, Video("unicam-image")], {(sensor.name, 0, "unicam-image", 0): 3})


def pi4_mainline():
    bridge = Hdmi("tc358743 5-000f", (640, 480, 59), (1280, 720, 60))
    receiver = Routed("unicam", "ioo", ("UYVY8_1X16", 640, 480), [(0, 0, 1, 0, 1)])
    links = [
        (bridge.name, 0, "unicam", 0),
        ("unicam", 1, "unicam-image", 0),
        ("unicam", 2, "unicam-embedded", 0),
    ]
    nodes = Video("unicam-image"), Video("unicam-embedded", "data")
    return Board("unicam", [receiver, bridge, *nodes], dict.fromkeys(links, 3))


def pi5():
    bridge = Hdmi("tc358743 4-000f", (640, 480, 59), (1920, 1080, 24))
    data, fixed = ("unknown", 8192, 1), ("FIXED", 8192, 1)
    receiver = Loose("csi2", UNKNOWN, "iiiioooo", ("SRGGB10_1X10", 640, 480), {1: data, 5: data})
    front = Loose("pisp-fe", UNKNOWN, "iiooo", ("SRGGB16_1X16", 640, 480), {1: fixed, 4: fixed})
    ends = {
        "csi2_ch0": ("csi2", 4),
        "embedded": ("csi2", 5),
        "csi2_ch2": ("csi2", 6),
        "csi2_ch3": ("csi2", 7),
    }
    ends |= {"fe_image0": ("pisp-fe", 2), "fe_image1": ("pisp-fe", 3), "fe_stats": ("pisp-fe", 4)}
    nodes = [Video(f"rp1-cfe-{n}", "data" if n in ("embedded", "fe_stats") else "picture") for n in ends]
    links = {(bridge.name, 0, "csi2", 0): 3} | {(*end, f"rp1-cfe-{name}", 0): 0 for name, end in ends.items()}
    links |= {("csi2", pad, "pisp-fe", 0): 0 for pad in (4, 6, 7)} | {
        ("rp1-cfe-fe_config", 0, "pisp-fe", 1): 0
    }
    return Board(
        "rp1-cfe", [receiver, front, bridge, *nodes, Video("rp1-cfe-fe_config", "parameters")], links
    )


def camss(bound=True):
    usual, five = ("UYVY8_1X16", 1920, 1080), range(5)
    entities = [Sub(f"msm_csiphy{n}", FORMATTER, "io", usual) for n in five]
    entities += [Sub(f"msm_csid{n}", FORMATTER, "ioooo", usual) for n in five]
    links = {(f"msm_csiphy{a}", 1, f"msm_csid{b}", 0): 0 for a in five for b in five}
    for vfe in five:
        for line in range(3):
            rdi, node = f"msm_vfe{vfe}_rdi{line}", f"msm_vfe{vfe}_video{line}"
            entities += [Sub(rdi, FORMATTER, "io", usual), Video(node)]
            links |= {(rdi, 1, node, 0): 3} | {(f"msm_csid{n}", 1 + line, rdi, 0): 0 for n in five}
    if bound:
        entities.append(Sensor("s5kjn1 8-0056", "SGBRG10_1X10", {(2040, 1536): 4584, (4096, 3072): 4584}))
        links["s5kjn1 8-0056", 0, "msm_csiphy2", 0] = 3
    return Board("qcom-camss", entities, links)


def rkisp1():
    yuv, bayer, data = ("YUYV8_2X8", 800, 600), ("SRGGB10_1X10", 800, 600), ("METADATA_FIXED", 0, 0)
    entities = [Isp("rkisp1_isp", FORMATTER, "iioo", yuv, {0: bayer, 1: data, 3: data}, crops=(0, 2))]
    links = {("ov4689 1-0036", 0, "rkisp1_csi", 0): 0, ("rkisp1_csi", 1, "rkisp1_isp", 0): 1}
    links |= {("rkisp1_params", 0, "rkisp1_isp", 1): 3, ("rkisp1_isp", 3, "rkisp1_stats", 0): 3}
    for way in ("mainpath", "selfpath"):
        resizer = f"rkisp1_resizer_{way}"
        entities += [Resizer(resizer, SCALER, "io", yuv, crops=(0,)), Video(f"rkisp1_{way}")]
        links |= {("rkisp1_isp", 2, resizer, 0): 1, (resizer, 1, f"rkisp1_{way}", 0): 3}
    entities += [Video("rkisp1_stats", "data"), Video("rkisp1_params", "parameters")]
    entities += [
        Sub("rkisp1_csi", BRIDGE, "io", bayer),
        Sensor("ov4689 1-0036", "SBGGR10_1X10", {(2688, 1520): 10296}),
    ]
    return Board("rkisp1", entities, links)


def crossbar():
    """Two sensors and two nodes on one switch, as on an i.MX8."""
    sensors = [Sensor(f"ov5647 {n}-0036", "SGBRG10_1X10", OV5647_MODES) for n in (1, 2)]
    switch = Routed("crossbar", "iioo", ("UYVY8_1X16", 1920, 1080), [(0, 0, 2, 0, 1), (1, 0, 3, 0, 1)])
    links = {(s.name, 0, "crossbar", n): 3 for n, s in enumerate(sensors)}
    links |= {("crossbar", 2 + n, f"capture{n}", 0): 3 for n in (0, 1)}
    return Board("other", [*sensors, switch, Video("capture0"), Video("capture1")], links)
