"""Where a set-up is carried out: on paper, in the drivers' trial state, or on the board itself."""

import dataclasses
import functools
import re

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import End, Entity, Graph, Link
from v4l2yuv.device.uapi import enumeration, source
from v4l2yuv.device.uapi.enumeration import SizeRange
from v4l2yuv.device.uapi.subdev import COMPOSE, PadFormat, Route, Subdevice
from v4l2yuv.errors import DeviceError
from v4l2yuv.formats import bus
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log


class DryRunBackend:
    """On paper. A pad is taken to accept anything, unless the printout shows that its entity converts."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._taken: dict[str, PadFormat] = {}

    def _printed(self, name: str, is_source: bool) -> PadFormat | None:
        formats = (
            pad.format for pad in self.graph.entities[name].pads.values() if pad.is_source == is_source
        )
        return next((f for f in formats if f and bus.kind_of(f.code) not in ("", "data")), None)

    def converts(self, entity: Entity) -> bool:
        taken, given = (self._printed(entity.name, is_source) for is_source in (False, True))
        return bool(
            taken and given and bus.is_raw(taken.code) and not bus.is_raw(given.code) and not entity.routes
        )

    def scales(self, sink: End) -> bool:
        composes = any(target == COMPOSE for _, target in self.graph.pad(sink).rectangles)
        return composes or bool(re.search("(?i)scal|resiz|rsz", sink.entity))

    def codes(self, end: End, stream: int, wanted: PixelFormat | None) -> list[str]:
        """What a source pad may send. The one that it would send now comes first."""
        own, taken = self.graph.pad(end).format, self._taken.get(end.entity)
        entity, others = self.graph.entities[end.entity], bus.codes_for(wanted) if wanted else []
        if not taken:
            # A sensor's pattern is fixed, and it makes no YUV of it.
            start = own.code[:5] if own and bus.kind_of(own.code) == "bayer" else ""
            return [own.code, *(code for code in others if code.startswith(start))] if own else others
        if own and self.converts(entity):
            return [own.code, taken.code]
        # Only a scaler subsamples chroma further.
        halved = (
            [f"{taken.code[:4]}8_1_5X8"] if any(self.scales(End(end.entity, i)) for i in entity.pads) else []
        )
        return [taken.code, *(code for code in halved if code in others)]

    def sizes(self, end: End, stream: int, code: str) -> list[SizeRange]:
        return []

    def set_format(self, end: End, stream: int, wanted: PadFormat) -> PadFormat:
        entity, pad = self.graph.entities[end.entity], self.graph.pad(end)
        if not pad.is_source:
            if pad.format and self.converts(entity) and not bus.is_raw(wanted.code):
                wanted = wanted._replace(code=pad.format.code)
            self._taken[end.entity] = wanted
        return wanted

    def select(self, end: End, stream: int, target: str, area: Rectangle) -> bool:
        """Whether the pad has such a rectangle."""
        return any(known == target for _, known in self.graph.pad(end).rectangles)

    def set_link(self, link: Link, enabled: bool) -> None:
        pass

    def set_routes(self, entity: Entity, routes: tuple[Route, ...]) -> bool:
        return True

    def follow_timings(self, entity: Entity) -> None:
        pass

    def node_formats(self, entity: Entity, code: str) -> list[PixelFormat]:
        """What a node makes of a code, the plainest first."""
        return list(bus.formats_of(code))

    def set_node(self, entity: Entity, format: PixelFormat, sent: PadFormat) -> DriverFormat:
        return DriverFormat(format.code, *sent.size)


class TryBackend(DryRunBackend):
    """The drivers answer, and nothing changes."""

    which = 0

    def __init__(self, graph: Graph, board: MediaDevice) -> None:
        super().__init__(graph)
        self.board = board
        self._opened: set[str] = set()

    def _node(self, entity: Entity) -> Subdevice:
        node = self.board.subdev(entity)
        node.which = self.which
        if entity.name not in self._opened:
            self._opened.add(entity.name)
            if entity.routes and not self.which:
                node.routes(entity.routes)
        return node

    def _at(self, end: End) -> Subdevice:
        return self._node(self.graph.entities[end.entity])

    def close(self) -> None:
        for name in self._opened:
            self.board.subdev(self.graph.entities[name]).which = 1

    def converts(self, entity: Entity) -> bool:
        return entity.function in ("processor", "scaler") or super().converts(entity)

    def scales(self, sink: End) -> bool:
        return self.graph.entities[sink.entity].function == "scaler" or super().scales(sink)

    def codes(self, end: End, stream: int, wanted: PixelFormat | None) -> list[str]:
        entity, taken = self.graph.entities[end.entity], self._taken.get(end.entity)
        if not entity.path:
            return super().codes(end, stream, wanted)
        node = self._at(end)
        own = node.format(end.pad, stream) if taken else self.graph.pad(end).format
        codes = [*([own.code] if own else []), *node.codes(end.pad, stream)]
        if taken and not self.converts(entity):
            # Some receivers list and take any code on a source pad, whatever comes in.
            codes = [taken.code, *(code for code in codes if code[:5] == taken.code[:5])]
        return list(dict.fromkeys([*codes, *([taken.code] if taken else [])]))

    def sizes(self, end: End, stream: int, code: str) -> list[SizeRange]:
        return self._at(end).sizes(end.pad, stream, code) if self.graph.entities[end.entity].path else []

    def set_format(self, end: End, stream: int, wanted: PadFormat) -> PadFormat:
        entity = self.graph.entities[end.entity]
        found = (entity.path and self._at(end).set_format(end.pad, stream, wanted)) or wanted
        if not self.graph.pad(end).is_source:
            self._taken[end.entity] = found
        elif entity.reception and not self.which:
            # Its size comes from timings, which have no trial state.
            found = found._replace(width=wanted.width, height=wanted.height)
        return found

    def select(self, end: End, stream: int, target: str, area: Rectangle) -> bool:
        if not self.graph.entities[end.entity].path or not (
            now := self._at(end).selection(end.pad, stream, target)
        ):
            return False
        return now == area or bool(self._at(end).selection(end.pad, stream, target, area))

    def set_routes(self, entity: Entity, routes: tuple[Route, ...]) -> bool:
        return self._node(entity).routes(routes) is not None

    def node_formats(self, entity: Entity, code: str) -> list[PixelFormat]:
        with self.board.video(entity) as port:
            listed = [offer.format for offer in enumeration.formats(port, bus.code_of(code))]
        # Some drivers list the same for every code.
        usable = [format for format in listed if problems.could_store(code, format)]
        return sorted(
            usable, key=lambda format: (not traits(format).decodable, format not in bus.formats_of(code))
        )


class ActiveBackend(TryBackend):
    """It can put back all that it changed."""

    which = 1

    def __init__(self, graph: Graph, board: MediaDevice) -> None:
        super().__init__(graph, board)
        self._links: dict[Link, bool] = {}
        self._nodes: dict[str, None] = {}

    def set_link(self, link: Link, enabled: bool) -> None:
        if self._links.get(link, link.enabled) != enabled:
            self.board.set_link(self.graph, link, enabled)
            self._links[link] = enabled

    def follow_timings(self, entity: Entity) -> None:
        source.SignalStatus(self._node(entity)).follow()

    def set_node(self, entity: Entity, format: PixelFormat, sent: PadFormat) -> DriverFormat:
        self._nodes[entity.name] = None
        unset = (0,) * format.memory_planes
        request = DriverFormat(format.code, *sent.size, unset, unset, sent.field, *sent.colours)
        with self.board.video(entity) as port:
            now = port.get_format()
            # A stride that somebody chose stays, and a node that streams takes no format at all.
            is_right = (now.format, now.width, now.height) == (format, *sent.size)
            if is_right and sent.colours[0] in (0, now.colorspace):
                return now
            return port.set_format(dataclasses.replace(request, field=sent.field or now.field))

    def _restore(self, entity: Entity) -> None:
        node = self._node(entity)
        if entity.routes is not None and node.routes() != entity.routes:
            node.routes(entity.routes)
        # A sink's format passes on to the source pads, and a source's size may follow its crop.
        for index, pad in sorted(entity.pads.items(), key=lambda entry: entry[1].is_source):
            for stream, format in pad.formats.items():
                if node.format(index, stream) != format:
                    node.set_format(index, stream, format)
            for (stream, target), area in pad.rectangles.items():
                if node.selection(index, stream, target) != area:
                    node.selection(index, stream, target, area)

    def _restore_node(self, entity: Entity) -> None:
        with self.board.video(entity) as port:
            if entity.format and port.get_format() != entity.format:
                port.set_format(entity.format)

    def undo(self) -> None:
        """As much as can be. Links are disabled first, as a pad may take only one."""
        entities = self.graph.entities
        links = sorted(self._links, key=lambda link: link.enabled)
        steps = [functools.partial(self.set_link, link, link.enabled) for link in links]
        steps += [functools.partial(self._restore, entities[name]) for name in sorted(self._opened)]
        steps += [functools.partial(self._restore_node, entities[name]) for name in self._nodes]
        for step in steps:
            try:
                step()
            except DeviceError as error:
                log.warning("The media graph could not all be put back. %s", error)
