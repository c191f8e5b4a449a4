"""An open media device with its sub-devices and video nodes, and the reading of its graph."""

import contextlib
from collections.abc import Iterator

from linuxpy.video import raw

from v4l2yuv.device.media.model import OTHER, SUBDEV, VIDEO, DvStatus, Entity, Graph, Link, Pad, PadRef
from v4l2yuv.device.uapi import source
from v4l2yuv.device.uapi.media import ENABLED, IMMUTABLE, MediaNode
from v4l2yuv.device.uapi.node import Node, text
from v4l2yuv.device.uapi.port import CAPTURE, Port
from v4l2yuv.device.uapi.subdev import COMPOSE, CROP, Subdevice
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError

# The values of MEDIA_ENT_F_*, MEDIA_INTF_T_*, MEDIA_PAD_FL_* and, in a link's top four bits, MEDIA_LNK_FL_*.
_FUNCTIONS = {0x20001: "sensor", 0x20003: "lens", 0x20004: "decoder", 0x6001: "decoder"}
_FUNCTIONS |= dict.fromkeys((0x4001, 0x4002, 0x4003, 0x4004), "processor")
_FUNCTIONS |= {0x4005: "scaler", 0x4009: "scaler", 0x5001: "bridge", 0x5002: "bridge"}
_KIND_OF_INTERFACE = {0x200: VIDEO, 0x203: SUBDEV}
_PAD_SOURCE, _PAD_MUST_CONNECT = 2, 4
_DATA_LINK, _INTERFACE_LINK, _ANCILLARY_LINK = 0, 1, 2


def _read_subdev(entity: Entity, node: Subdevice) -> None:
    """Fill in a sub-device's routes, DV timings, pad formats and selection rectangles."""
    entity.routes = node.routes()
    signal, current = source.SignalStatus(node), source.timings(node)
    if signal.digital:
        # Timings that match the current ones within a clock's jitter must read the same.
        detected = signal.changed or (signal.timings and current) or signal.timings
        size = (detected.width, detected.height) if detected else None
        entity.dv_status = DvStatus(str(current or ""), str(detected or ""), size, signal.fault or "")
    streams = {(route.sink, route.sink_stream) for route in entity.active_routes}
    streams |= {(route.source, route.source_stream) for route in entity.active_routes}
    for index, pad in entity.pads.items():
        for stream in [0] if entity.routes is None else sorted(s for at, s in streams if at == index):
            if format := node.format(index, stream):
                pad.formats[stream] = format
            for target in (CROP, COMPOSE):
                if rectangle := node.selection(index, stream, target):
                    pad.rectangles[stream, target] = rectangle


class MediaDevice(contextlib.ExitStack):
    """An open /dev/mediaN. It opens each sub-device once, and closing it closes them all.

    `own_node` is a video node that the caller has open already. It is used in place of a new file handle,
    and stays open.
    """

    def __init__(self, media: MediaNode, own_node: Node | None = None) -> None:
        super().__init__()
        self._media, self._own_node = self.enter_context(media), own_node
        self._subdevs: dict[str, Subdevice] = {}

    def subdev(self, entity: Entity) -> Subdevice:
        if entity.name not in self._subdevs:
            self._subdevs[entity.name] = self.enter_context(self._media.open_subdev(entity.path, entity.name))
        return self._subdevs[entity.name]

    def is_own(self, entity: Entity) -> bool:
        """Return whether this is the entity of the caller's video node."""
        own = self._own_node
        return bool(own and entity.kind == VIDEO and self._media.is_interface_of(own, entity.path))

    @contextlib.contextmanager
    def video(self, entity: Entity) -> Iterator[Port]:
        """Open a video entity's node for the length of a block."""
        own = self._own_node if self.is_own(entity) else None
        with contextlib.nullcontext(own) if own else self._media.open_video(entity.path) as node:
            yield Port(node)

    def is_streaming(self, entity: Entity) -> bool:
        """Return whether a capture node is in use.

        No ioctl tells, and many sensors accept a new format while they stream. But REQBUFS gives EBUSY while
        another file handle owns the queue.
        """
        try:
            with self.video(entity) as port:
                if port.node.caps & CAPTURE:
                    port.request_buffers(0, raw.Memory.MMAP)
        except DeviceError as error:
            return isinstance(error, DeviceBusyError)
        return False

    def set_link(self, graph: Graph, link: Link, enabled: bool) -> None:
        source, sink = ((graph.entity(ref).id, ref.pad) for ref in link.pads)
        self._media.set_link(source, sink, link.flags | (ENABLED if enabled else 0))

    def _read_state(self, entity: Entity) -> None:
        """Fill in what an entity's own node knows, or else `entity.error`."""
        try:
            if entity.kind == SUBDEV and entity.path:
                _read_subdev(entity, self.subdev(entity))
            elif entity.kind == VIDEO:
                with self.video(entity) as port:
                    entity.is_capture = bool(port.node.caps & CAPTURE)
                    # Without IO_MC the driver configures the pipeline itself, so no format can be wrong.
                    if entity.is_capture and port.node.caps & raw.Capability.IO_MC:
                        entity.format = port.get_format()
        except DeviceGoneError:
            raise
        except DeviceError as error:
            entity.error = f'"{entity.name}" cannot be read. {error}'

    def read(self) -> Graph:
        """Read the topology, and the present state of every entity."""
        media, topology = self._media, self._media.topology()
        entities: dict[int, Entity] = {}
        for found in topology.entities:
            # A sub-device with no node has no interface to tell its kind, only its function's range.
            kind = SUBDEV if found.function >> 16 in (0, 2) else OTHER
            entities[found.id] = Entity(found.id, text(found.name), kind, _FUNCTIONS.get(found.function, ""))
        pads: dict[int, PadRef] = {}
        for pad in topology.pads:
            # Kernels before 4.19 give no index, but all list the pads in order.
            entity, flags = entities[pad.entity_id], pad.flags
            pads[pad.id] = PadRef(entity.name, len(entity.pads))
            entity.pads[pads[pad.id].pad] = Pad(bool(flags & _PAD_SOURCE), bool(flags & _PAD_MUST_CONNECT))
        interfaces = {each.id: each for each in topology.interfaces if each.intf_type in _KIND_OF_INTERFACE}
        links = []
        for link in topology.links:
            source_id, sink_id, flags = link.source_id, link.sink_id, link.flags
            if flags >> 28 == _DATA_LINK:
                enabled, immutable = bool(flags & ENABLED), bool(flags & IMMUTABLE)
                links.append(Link(pads[source_id], pads[sink_id], enabled, immutable, flags & ~ENABLED))
            elif flags >> 28 == _ANCILLARY_LINK:
                entities[source_id].ancillaries.append(entities[sink_id].name)
            elif flags >> 28 == _INTERFACE_LINK and (interface := interfaces.get(source_id)):
                entities[sink_id].kind = _KIND_OF_INTERFACE[interface.intf_type]
                entities[sink_id].path = media.path_of(*interface.device_number)
        for entity in entities.values():
            self._read_state(entity)
        return Graph(media.path, media.driver, media.card, {e.name: e for e in entities.values()}, links)
