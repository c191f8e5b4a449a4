"""A simulated board: a graph of entities that answers a real board's ioctls, and gives its printout."""

import copy
import ctypes
import errno
import struct

from linuxpy.video import raw

from v4l2yuv import pixel_format
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi import media, port
from v4l2yuv.device.uapi.media import MediaNode
from v4l2yuv.device.uapi.subdev import Subdevice

from board_entities import CODES, NAMES, SENSOR, STORED, HdmiBridge, Video

# The structs of MEDIA_IOC_G_TOPOLOGY: entities, interfaces, pads and links.
TOPOLOGY_ROWS = tuple(map(struct.Struct, ("=I64sI24x", "=II40xII56x", "=4I16x", "=4I24x")))


class _SubNode(Subdevice):
    """An open /dev/v4l-subdevN, with a TRY state of its own. Each do_ method is an ioctl."""

    def __init__(self, entity, path):
        self.entity, self.try_state = entity, copy.deepcopy(entity.state)
        super().__init__(path, entity.name)

    def sys_open(self):
        pass

    sys_close = sys_open

    def sys_ioctl(self, name, argument):
        state = self.entity.state if getattr(argument, "which", 1) or "CTRL" in name else self.try_state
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
    """An open /dev/videoN. Its format and its queue belong to the entity, so all file handles share them."""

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
    """An open /dev/mediaN. Entity ids count from 1, and are also the minor numbers of their nodes."""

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
            [
                (1000 * id + i, id, 1 + (direction == "o"), i)
                for id, e in numbered
                for i, direction in enumerate(e.directions)
            ],
            [(0, ids[a] + i, ids[b] + j, flags) for (a, i, b, j), flags in self.board.links.items()]
            + [(0, 500 + id, id, 1 << 28 | 3) for id, _ in numbered],
        ]
        for place, kind, table in zip(
            media.TOPOLOGY.unpack(argument)[2::2], TOPOLOGY_ROWS, tables, strict=True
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
    """A simulated board. `links` maps (source, pad, sink, pad) to flags: 1 is enabled, 3 immutable too."""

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
        """Return a copy of all that a set-up could change. The links come first."""
        entities = self.entities.values()
        kept = (e.format if isinstance(e, Video) else (e.state, e.timings, e.controls) for e in entities)
        return copy.deepcopy([self.links, *kept])

    def validate(self, video):
        """Validate each enabled link from a video node up to its source, as STREAMON does."""
        name, pad = video.name, 0
        while "i" in self.entities[name].directions:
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
        yield f"\tpad{pad}: {'SINK' if entity.directions[pad] == 'i' else 'SOURCE'}"
        if state.get(pad):
            area = state.get(("crop", pad))
            crop = "\n\t\t crop.bounds:(0,0)/9x9\n\t\t crop:({},{})/{}x{}".format(*area) if area else ""
            yield "\t\t[stream:0 fmt:{}/{}x{} field:none colorspace:raw{}]".format(*state[pad], crop)
        if isinstance(entity, HdmiBridge):
            for word, timings in (("detect", entity.signal), ("current", entity.timings)):
                yield "\t\t[dv.{}:BT.656/1120 {}x{}p{} (2200x1125) stds: flags:]".format(word, *timings)
        for link, flags in self.links.items():
            for arrow, near, far in (("->", link[:2], link[2:]), ("<-", link[2:], link[:2])):
                if near == (entity.name, pad):
                    words = {0: "", 1: "ENABLED", 3: "ENABLED,IMMUTABLE"}[flags]
                    yield f'\t\t{arrow} "{far[0]}":{far[1]} [{words}]'

    def printout(self):
        """Return what `media-ctl -p` of v4l-utils 1.28 would print."""
        lines = ["Media controller API version 6.12.0", "", "Media device information", "-" * 24]
        lines += [f"driver          {self.driver}", "bus info        platform:x", "", "Device topology"]
        for id, entity in enumerate(self.entities.values(), 1):
            state, subtype = (
                getattr(entity, "state", {}),
                "Sensor" if entity.function == SENSOR else "Unknown",
            )
            kind = f"V4L2 subdev subtype {subtype}" if state else "Node subtype V4L"
            lines += [f"- entity {id}: {entity.name} ({len(entity.directions)} pads, 2 links, 0 routes)"]
            lines += [
                f"            type {kind} flags 0",
                f"            device node name {self.path_of(entity)}",
            ]
            lines += ["\troutes:"] * ("routes" in state)
            lines += ["\t\t{}/{} -> {}/{} [ACTIVE]".format(*route) for route in state.get("routes", ())]
            lines += [
                line for pad in range(len(entity.directions)) for line in self._pad_lines(entity, state, pad)
            ]
        return "\n".join(lines) + "\n"
