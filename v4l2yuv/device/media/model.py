"""The entities, pads and links of a media graph, as read from a device or from a printout."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from v4l2yuv.device.uapi.subdev import PadFormat, Route
from v4l2yuv.formats import bus
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle

# The kinds of entity. A missing one is linked to by a truncated printout that does not describe it.
SUBDEV, VIDEO, OTHER, MISSING = "subdev", "video", "other", "missing"
_METADATA_NAME = re.compile(r"(?i)(?<![a-z])(stats?|statistics|embedded|meta(data)?|params?|3a)(?![a-z])")


class PadRef(NamedTuple):
    """Names a pad as media-ctl does: by its entity's name and its index."""

    entity: str
    pad: int

    def __str__(self) -> str:
        return f'"{self.entity}":{self.pad}'


class Link(NamedTuple):
    """A data link. `flags` are the kernel's without ENABLED; MEDIA_IOC_SETUP_LINK needs them unchanged."""

    source: PadRef
    sink: PadRef
    enabled: bool
    immutable: bool
    flags: int = 0

    @property
    def pads(self) -> tuple[PadRef, PadRef]:
        return self.source, self.sink

    def __str__(self) -> str:
        return f"{self.source} -> {self.sink}"


# The links from a sensor or bridge to a capture node, in order.
MediaPath = tuple[Link, ...]


@dataclass
class Pad:
    """A pad's state: its `formats` by stream, and its selection `rectangles` by stream and target."""

    is_source: bool
    must_connect: bool = False
    formats: dict[int, PadFormat] = field(default_factory=dict)
    rectangles: dict[tuple[int, str], Rectangle] = field(default_factory=dict)

    @property
    def format(self) -> PadFormat | None:
        """The format of the pad's first stream."""
        return next(iter(self.formats.values()), None)


class DvStatus(NamedTuple):
    """The DV timings that a receiver is set to and those that it detects, as text.

    `size` is that of the detected ones. If there is no usable signal, `fault` says why.
    """

    current: str = ""
    detected: str = ""
    size: tuple[int, int] | None = None
    fault: str = ""

    @property
    def is_stale(self) -> bool:
        """Whether the receiver is set to other timings than its signal has."""
        return bool(self.detected) and self.detected != self.current


@dataclass
class Entity:
    """A sub-device or a video node in the graph.

    `function` is "sensor", "decoder", "lens", "scaler", "processor", "bridge" or empty. `path` is its device
    node, and `error` says why that could not be read. `routes` is None without the routing API.
    Only a live graph has a video node's `is_capture` (V4L2_CAP_VIDEO_CAPTURE) and `format`, and the names of
    a sensor's `ancillaries`: its lens and flash.
    """

    id: int
    name: str
    kind: str
    function: str = ""
    path: str = ""
    pads: dict[int, Pad] = field(default_factory=dict)
    routes: tuple[Route, ...] | None = None
    dv_status: DvStatus | None = None
    is_capture: bool | None = None
    format: DriverFormat | None = None
    ancillaries: list[str] = field(default_factory=list)
    error: str = ""

    @property
    def is_sensor_or_receiver(self) -> bool:
        """Whether video enters the graph here. A receiver's sink pads, if any, are only its connectors."""
        return self.function in ("sensor", "decoder") or self.dv_status is not None

    @property
    def active_routes(self) -> list[Route]:
        return [route for route in self.routes or () if route.active]

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle an entity, also one of a release that had other names for two fields."""
        renamed = {"reception": "dv_status", "gives_pictures": "is_capture"}
        self.__dict__.update({renamed.get(key, key): value for key, value in state.items()})


def entity_names(path: MediaPath) -> tuple[str, ...]:
    return path[0].source.entity, *(link.sink.entity for link in path)


def pads_on(path: MediaPath) -> set[PadRef]:
    return {pad for link in path for pad in link.pads}


def path_text(path: MediaPath) -> str:
    return " -> ".join(f'"{name}"' for name in entity_names(path))


def _is_image_format(format: PadFormat | None) -> bool:
    """Tell an image from metadata, which many drivers describe as a few lines of an unknown code."""
    if not format or format.code == "FIXED" or bus.kind_of(format.code) == "data":
        return False
    return format.height > (1 if bus.kind_of(format.code) else 4)


@dataclass
class Graph:
    """A media device's topology and configuration at one moment. `device` is what `media-ctl -d` takes."""

    device: str
    driver: str
    model: str
    entities: dict[str, Entity]
    links: list[Link]

    def entity(self, ref: PadRef) -> Entity:
        return self.entities[ref.entity]

    def pad(self, ref: PadRef) -> Pad:
        return self.entity(ref).pads[ref.pad]

    def entities_on(self, path: MediaPath) -> list[Entity]:
        return [self.entities[name] for name in entity_names(path)] if path else []

    @functools.cached_property
    def _links_by_entity(self) -> dict[tuple[str, str], list[Link]]:
        index: dict[tuple[str, str], list[Link]] = {}
        for link in self.links:
            index.setdefault(("from", link.source.entity), []).append(link)
            index.setdefault(("to", link.sink.entity), []).append(link)
        return index

    def links_from(self, entity: str) -> list[Link]:
        return self._links_by_entity.get(("from", entity), [])

    def links_to(self, entity: str) -> list[Link]:
        return self._links_by_entity.get(("to", entity), [])

    def enabled_links(self, entity: str) -> list[Link]:
        """Return the enabled links at either side of an entity."""
        return [link for link in (*self.links_to(entity), *self.links_from(entity)) if link.enabled]

    def carries_images(self, link: Link) -> bool:
        """Guess whether a link is for images, and not for statistics, parameters or embedded data."""
        source, sink = self.entity(link.source), self.entity(link.sink)
        format = self.pad(link.source).format
        if source.kind not in (SUBDEV, MISSING) or sink.kind == OTHER or sink.is_capture is False:
            return False
        if _is_image_format(format) or (sink.is_capture and source.routes is not None):
            return True
        if format and bus.kind_of(format.code) == "data":
            return False
        # A pad that has not been set up looks like a metadata pad, but then so do the entity's others.
        if any(pad.is_source and _is_image_format(pad.format) for pad in source.pads.values()):
            return sink.kind == SUBDEV and source.routes is not None and not format
        return not (sink.kind == VIDEO and _METADATA_NAME.search(sink.name))

    def _connected_pads(self, ref: PadRef, by_routes: bool) -> Iterator[PadRef]:
        """Yield the pads that are one enabled link or one route away. No routing table joins them all."""
        entity = self.entity(ref)
        if entity.routes is None or not by_routes:
            yield from (PadRef(entity.name, index) for index in entity.pads)
        for route in entity.active_routes:
            if ref.pad in (route.sink, route.source):
                yield PadRef(entity.name, route.source if ref.pad == route.sink else route.sink)
        for link in self.enabled_links(entity.name):
            if ref in link.pads:
                yield from link.pads

    def pipeline_pads(self, path: MediaPath, *, by_routes: bool = True) -> set[PadRef]:
        """Return the pads that stream together with a path. STREAMON validates them all, idle branches too.

        Without `by_routes`, all pads of an entity count as connected, whatever its routing table says.
        """
        found: set[PadRef] = set()
        pending = list(pads_on(path))
        while pending:
            if (ref := pending.pop()) not in found:
                found.add(ref)
                pending += self._connected_pads(ref, by_routes)
        return found


# Pickles of past releases name these classes so.
End, Reception = PadRef, DvStatus
