"""An open media device with its sub-devices, and the reading of its graph."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from linuxpy.video import raw

from v4l2yuv.device.media.model import OTHER, SUBDEV, VIDEO, End, Entity, Graph, Link, Pad, Reception
from v4l2yuv.device.uapi import source
from v4l2yuv.device.uapi.media import ENABLED, IMMUTABLE, MediaNode
from v4l2yuv.device.uapi.node import Node, text
from v4l2yuv.device.uapi.port import CAPTURE, Port
from v4l2yuv.device.uapi.subdev import COMPOSE, CROP, Subdevice
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError

_FUNCTIONS = {0x20001: "sensor", 0x20003: "lens", 0x20004: "decoder", 0x6001: "decoder"}
_FUNCTIONS |= dict.fromkeys((0x4001, 0x4002, 0x4003, 0x4004), "processor")
_FUNCTIONS |= {0x4005: "scaler", 0x4009: "scaler", 0x5001: "bridge", 0x5002: "bridge"}
_KINDS = {0x200: VIDEO, 0x203: SUBDEV}
_SOURCE, _MUST_CONNECT = 2, 4
_DATA, _INTERFACE, _ANCILLARY = 0, 1, 2


def _reception(node: Subdevice) -> Reception | None:
    signal, current = source.SignalStatus(node), source.timings(node)
    if not signal.digital:
        return None
    detected = signal.changed or (signal.timings and current) or signal.timings
    return Reception(
        str(current or ""), str(detected or ""), detected[:2] if detected else None, signal.fault or ""
    )


def _read_subdev(entity: Entity, node: Subdevice) -> None:
    entity.routes, entity.reception = node.routes(), _reception(node)
    ends = [end for route in entity.routes or () if route.active for end in (route[:2], route[2:4])]
    for index, pad in entity.pads.items():
        for stream in [0] if entity.routes is None else sorted({s for at, s in ends if at == index}):
            if format := node.format(index, stream):
                pad.formats[stream] = format
            for target in (CROP, COMPOSE):
                if area := node.selection(index, stream, target):
                    pad.rectangles[stream, target] = area


class MediaDevice:
    """It owns the media node, and opens each sub-device once. `own` is a video node of the caller's."""

    def __init__(self, media: MediaNode, own: Node | None = None) -> None:
        self.media, self._own = media, own
        self._subdevs: dict[str, Subdevice] = {}

    def subdev(self, entity: Entity) -> Subdevice:
        if entity.name not in self._subdevs:
            self._subdevs[entity.name] = self.media.open_subdev(entity.path, entity.name)
        return self._subdevs[entity.name]

    def is_own(self, entity: Entity) -> bool:
        return bool(self._own and entity.kind == VIDEO and self.media.is_interface_of(self._own, entity.path))

    @contextlib.contextmanager
    def video(self, entity: Entity) -> Iterator[Port]:
        if self._own and self.is_own(entity):
            yield Port(self._own)
            return
        with self.media.open_video(entity.path) as node:
            yield Port(node)

    def is_streaming(self, entity: Entity) -> bool:
        """Many sensors take a new format while they stream, and no ioctl tells. But buffers are owned."""
        try:
            with self.video(entity) as port:
                if port.node.caps & CAPTURE:
                    port.request_buffers(0, raw.Memory.MMAP)
        except DeviceBusyError:
            return True
        except DeviceError:
            pass
        return False

    def set_link(self, graph: Graph, link: Link, enabled: bool) -> None:
        source, sink = ((graph.entities[end.entity].id, end.pad) for end in link[:2])
        self.media.set_link(source, sink, link.flags | ENABLED * enabled)

    def _read_node(self, entity: Entity) -> None:
        try:
            if entity.kind == SUBDEV and entity.path:
                _read_subdev(entity, self.subdev(entity))
            elif entity.kind == VIDEO:
                with self.video(entity) as port:
                    entity.gives_pictures = bool(port.node.caps & CAPTURE)
                    # Any other sets its pipeline up by itself.
                    if entity.gives_pictures and port.node.caps & raw.Capability.IO_MC:
                        entity.format = port.get_format()
        except DeviceGoneError:
            raise
        except DeviceError as error:
            entity.error = f'"{entity.name}" cannot be read. {error}'

    def read(self) -> Graph:
        found = self.media.topology()
        entities = {
            id: Entity(
                id,
                text(name.partition(b"\0")[0]),
                SUBDEV if function >> 16 in (0, 2) else OTHER,
                _FUNCTIONS.get(function, ""),
            )
            for id, name, function in found.entities
        }
        interfaces, ends, links = {id: rest for id, *rest in found.interfaces}, {}, []
        for id, entity, flags, _ in found.pads:
            # Kernels before 4.19 give no index, and all list the pads in order.
            pads = entities[entity].pads
            ends[id] = End(entities[entity].name, len(pads))
            pads[len(pads)] = Pad(bool(flags & _SOURCE), bool(flags & _MUST_CONNECT))
        for _, start, end, flags in found.links:
            if flags >> 28 == _DATA:
                links.append(
                    Link(
                        ends[start],
                        ends[end],
                        bool(flags & ENABLED),
                        bool(flags & IMMUTABLE),
                        flags & ~ENABLED,
                    )
                )
            elif flags >> 28 == _ANCILLARY:
                entities[start].ancillaries.append(entities[end].name)
            elif flags >> 28 == _INTERFACE and (kind := _KINDS.get(interfaces[start][0])):
                entities[end].kind, entities[end].path = kind, self.media.path_of(*interfaces[start][1:])
        for each in entities.values():
            self._read_node(each)
        media = self.media
        return Graph(media.path, media.driver, media.card, {e.name: e for e in entities.values()}, links)

    def close(self) -> None:
        for node in (*self._subdevs.values(), self.media):
            node.close()

    def __enter__(self) -> MediaDevice:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
