"""The back ends that carry out a pipeline's set-up: a dry run, the drivers' TRY state, and the ACTIVE one.

setup.py decides what to set, in the same way for all three. Each back end extends the one before it.
"""

import functools
import re

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import Entity, Graph, Link, PadRef
from v4l2yuv.device.uapi import enumeration, source
from v4l2yuv.device.uapi.subdev import COMPOSE, PadFormat, Route, Subdevice
from v4l2yuv.errors import DeviceError
from v4l2yuv.formats import bus
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log

# V4L2_SUBDEV_FORMAT_TRY and V4L2_SUBDEV_FORMAT_ACTIVE.
_TRY, _ACTIVE = 0, 1


def _family(code: str) -> str:
    """Return the start of a bus code's name: "SRGGB" for any depth of that mosaic, "YUYV8" for any width."""
    return code[:5]


class DryRunBackend:
    """Sets nothing, and guesses the drivers' answers from a printout.

    It assumes that a pad accepts any format, unless the printout shows that its entity debayers.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        # By entity, the format that its sink pad was last set to. A sensor has none.
        self._inputs: dict[str, PadFormat] = {}

    def converts(self, entity: Entity) -> bool:
        """Return whether an entity can send another kind of code than it receives."""
        pads = [(pad.is_source, pad.format.code) for pad in entity.pads.values() if pad.format]
        # The first image code on either side.
        codes = {side: code for side, code in reversed(pads) if bus.kind_of(code) not in ("", "data")}
        return len(codes) == 2 and bus.is_raw(codes[False]) and not (bus.is_raw(codes[True]) or entity.routes)

    def scales(self, sink: PadRef) -> bool:
        """Return whether an entity can resize what this pad receives."""
        composes = any(target == COMPOSE for _, target in self.graph.pad(sink).rectangles)
        is_scaler = self.graph.entity(sink).function == "scaler"
        return composes or is_scaler or bool(re.search("(?i)scal|resiz|rsz", sink.entity))

    def codes(self, ref: PadRef, stream: int, wanted: PixelFormat | None) -> list[str]:
        """Return the bus codes that a source pad may send. The one that it would send now comes first."""
        entity, current = self.graph.entity(ref), self.graph.pad(ref).format
        suitable = bus.codes_for(wanted) if wanted else []
        if not (received := self._inputs.get(ref.entity)):
            if current and bus.kind_of(current.code) == "bayer":
                # A raw sensor's mosaic is fixed, and it makes no YUV.
                suitable = [code for code in suitable if _family(code) == _family(current.code)]
            return [current.code, *suitable] if current else suitable
        if current and self.converts(entity):
            return [current.code, received.code]
        # Only a scaler subsamples chroma further, to 4:2:0.
        subsampled = f"{received.code[:4]}8_1_5X8"
        is_scaler = any(self.scales(PadRef(ref.entity, index)) for index in entity.pads)
        return [received.code, subsampled] if is_scaler and subsampled in suitable else [received.code]

    def sizes(self, ref: PadRef, stream: int, code: str) -> list[enumeration.SizeRange]:
        """Return the frame sizes that a pad lists for a code. Empty if they are not known."""
        return []

    def set_format(self, ref: PadRef, stream: int, wanted: PadFormat) -> PadFormat:
        """Set a pad's format, and return what the driver made of it."""
        if not (pad := self.graph.pad(ref)).is_source:
            if pad.format and self.converts(self.graph.entity(ref)) and not bus.is_raw(wanted.code):
                wanted = wanted._replace(code=pad.format.code)
            self._inputs[ref.entity] = wanted
        return wanted

    def set_selection(self, ref: PadRef, stream: int, target: str, rectangle: Rectangle) -> bool:
        """Set a pad's crop or compose rectangle, and return whether it has one."""
        return any(known == target for _, known in self.graph.pad(ref).rectangles)

    def set_link(self, link: Link, enabled: bool) -> None:
        """Enable or disable a link. Links have no TRY state, so only the active back end does."""

    def set_routes(self, entity: Entity, routes: tuple[Route, ...]) -> bool:
        """Replace an entity's routing table, and return whether the driver accepted it."""
        return True

    def follow_timings(self, entity: Entity) -> None:
        """Set a receiver to the DV timings that it detects. Those have no TRY state either."""

    def node_formats(self, entity: Entity, code: str) -> list[PixelFormat]:
        """Return the pixel formats in which a video node can store a bus code, the most direct first."""
        return list(bus.formats_of(code))

    def set_node_format(self, entity: Entity, format: PixelFormat, sent: PadFormat) -> DriverFormat:
        """Set a video node to store what it is `sent` as `format`, and return what the driver made of it."""
        return DriverFormat(format.code, *sent.size)


class TryBackend(DryRunBackend):
    """Asks the real drivers with V4L2_SUBDEV_FORMAT_TRY, which changes nothing outside our file handles.

    For a sub-device that has no node, it guesses as the dry run does.
    """

    _which = _TRY

    def __init__(self, graph: Graph, device: MediaDevice) -> None:
        super().__init__(graph)
        self.device = device
        self._touched: set[str] = set()

    def _subdev(self, name: str) -> Subdevice:
        """Return an entity's node, switched to this back end's state."""
        entity = self.graph.entities[name]
        node = self.device.subdev(entity)
        node.which = self._which
        # The TRY state starts with the driver's default routes, not with the active ones.
        if name not in self._touched and entity.routes and self._which == _TRY:
            node.routes(entity.routes)
        self._touched.add(name)
        return node

    def close(self) -> None:
        """Put the sub-devices' handles, which the media device shares, back to the ACTIVE state."""
        for name in self._touched:
            self._subdev(name).which = _ACTIVE

    def converts(self, entity: Entity) -> bool:
        return entity.function in ("processor", "scaler") or super().converts(entity)

    def codes(self, ref: PadRef, stream: int, wanted: PixelFormat | None) -> list[str]:
        if not (entity := self.graph.entity(ref)).path:
            return super().codes(ref, stream, wanted)
        node, received = self._subdev(ref.entity), self._inputs.get(ref.entity)
        current = node.format(ref.pad, stream) if received else self.graph.pad(ref).format
        codes = [*([current.code] if current else []), *node.codes(ref.pad, stream)]
        if received and self.converts(entity):
            codes.append(received.code)
        elif received:
            # Some receivers list and accept any code on a source pad, whatever comes in.
            codes = [received.code, *(code for code in codes if _family(code) == _family(received.code))]
        return list(dict.fromkeys(codes))

    def sizes(self, ref: PadRef, stream: int, code: str) -> list[enumeration.SizeRange]:
        return self._subdev(ref.entity).sizes(ref.pad, stream, code) if self.graph.entity(ref).path else []

    def set_format(self, ref: PadRef, stream: int, wanted: PadFormat) -> PadFormat:
        entity = self.graph.entity(ref)
        result = (entity.path and self._subdev(ref.entity).set_format(ref.pad, stream, wanted)) or wanted
        if not self.graph.pad(ref).is_source:
            self._inputs[ref.entity] = result
        elif entity.dv_status and self._which == _TRY:
            # A receiver's size comes from its timings, which were not really set.
            result = result._replace(width=wanted.width, height=wanted.height)
        return result

    def set_selection(self, ref: PadRef, stream: int, target: str, rectangle: Rectangle) -> bool:
        node = self._subdev(ref.entity) if self.graph.entity(ref).path else None
        if not (node and (current := node.selection(ref.pad, stream, target))):
            return False
        return current == rectangle or bool(node.selection(ref.pad, stream, target, rectangle))

    def set_routes(self, entity: Entity, routes: tuple[Route, ...]) -> bool:
        return self._subdev(entity.name).routes(routes) is not None

    def node_formats(self, entity: Entity, code: str) -> list[PixelFormat]:
        with self.device.video(entity) as port:
            listed = [entry.format for entry in enumeration.formats(port, bus.code_of(code))]
        # Some drivers list the same formats for every code.
        usable = [format for format in listed if problems.can_store(code, format)]
        return sorted(usable, key=lambda each: (not traits(each).decodable, each not in bus.formats_of(code)))


class ActiveBackend(TryBackend):
    """Changes the hardware's configuration, and remembers what it touched so that `undo` can restore it."""

    _which = _ACTIVE

    def __init__(self, graph: Graph, device: MediaDevice) -> None:
        super().__init__(graph, device)
        self._link_states: dict[Link, bool] = {}
        self._touched_nodes: set[str] = set()

    def set_link(self, link: Link, enabled: bool) -> None:
        if self._link_states.get(link, link.enabled) != enabled:
            self.device.set_link(self.graph, link, enabled)
            self._link_states[link] = enabled

    def follow_timings(self, entity: Entity) -> None:
        source.SignalStatus(self._subdev(entity.name)).follow()

    def set_node_format(self, entity: Entity, format: PixelFormat, sent: PadFormat) -> DriverFormat:
        self._touched_nodes.add(entity.name)
        with self.device.video(entity) as port:
            now = port.get_format()
            has_colorspace = sent.colours[0] in (0, now.colorspace)
            # A format that is right stays: somebody may have chosen its stride, or the node may be streaming.
            if (now.format, now.width, now.height) == (format, *sent.size) and has_colorspace:
                return now
            zeros, field = (0,) * format.memory_planes, sent.field or now.field
            return port.set_format(DriverFormat(format.code, *sent.size, zeros, zeros, field, *sent.colours))

    def _restore_subdev(self, name: str) -> None:
        """Set a sub-device's routes, formats and rectangles back to those in `graph`."""
        entity, node = self.graph.entities[name], self._subdev(name)
        if entity.routes is not None and node.routes() != entity.routes:
            node.routes(entity.routes)
        # Sink pads come first, since a driver propagates their formats and crops to its source pads.
        for index, pad in sorted(entity.pads.items(), key=lambda entry: entry[1].is_source):
            for stream, format in pad.formats.items():
                if node.format(index, stream) != format:
                    node.set_format(index, stream, format)
            for (stream, target), rectangle in pad.rectangles.items():
                if node.selection(index, stream, target) != rectangle:
                    node.selection(index, stream, target, rectangle)

    def _restore_node(self, name: str) -> None:
        entity = self.graph.entities[name]
        with self.device.video(entity) as port:
            if entity.format and port.get_format() != entity.format:
                port.set_format(entity.format)

    def undo(self) -> None:
        """Restore the links, sub-devices and nodes to the state in `graph`. What fails is logged."""
        # Links are disabled before others are enabled, since a sink pad may accept only one.
        links = sorted(self._link_states, key=lambda link: link.enabled)
        actions = [functools.partial(self.set_link, link, link.enabled) for link in links]
        actions += [functools.partial(self._restore_subdev, name) for name in sorted(self._touched)]
        actions += [functools.partial(self._restore_node, name) for name in sorted(self._touched_nodes)]
        for action in actions:
            try:
                action()
            except DeviceError as error:
                log.warning("The media graph could not all be put back. %s", error)
