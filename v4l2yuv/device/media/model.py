"""A media graph at one moment, whether it was read from a device or from a printout."""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from v4l2yuv.device.uapi.subdev import PadFormat, Route
from v4l2yuv.formats import bus
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle

# An entity's kinds. A printout that was cut short links to some that are missing.
SUBDEV, VIDEO, OTHER, MISSING = "subdev", "video", "other", "missing"
_DATA_WORDS = re.compile(r"(?i)(?<![a-z])(stats?|statistics|embedded|meta(data)?|params?|3a)(?![a-z])")


class End(NamedTuple):
    entity: str
    pad: int

    def __str__(self) -> str:
        return f'"{self.entity}":{self.pad}'


class Link(NamedTuple):
    source: End
    sink: End
    enabled: bool
    immutable: bool
    # The kernel's others, which must be handed back to it.
    flags: int = 0

    def __str__(self) -> str:
        return f"{self.source} -> {self.sink}"


Path = tuple[Link, ...]


@dataclass
class Pad:
    """`formats` are by stream, and `rectangles` by stream and target."""

    is_source: bool
    must_connect: bool = False
    formats: dict[int, PadFormat] = field(default_factory=dict)
    rectangles: dict[tuple[int, str], Rectangle] = field(default_factory=dict)

    @property
    def format(self) -> PadFormat | None:
        return next(iter(self.formats.values()), None)


class Reception(NamedTuple):
    """A digital receiver's timings, as text. With no signal, `fault` says so."""

    current: str
    detected: str
    size: tuple[int, int] | None
    fault: str = ""

    @property
    def is_stale(self) -> bool:
        return bool(self.detected) and self.detected != self.current


@dataclass
class Entity:
    """`function` is "sensor", "decoder", "lens", "scaler", "processor", "bridge" or empty.

    Only a live graph knows whether a video node `gives_pictures`, its `format`, and a sensor's `ancillaries`.
    """

    id: int
    name: str
    kind: str
    function: str = ""
    path: str = ""
    pads: dict[int, Pad] = field(default_factory=dict)
    routes: tuple[Route, ...] | None = None
    reception: Reception | None = None
    gives_pictures: bool | None = None
    format: DriverFormat | None = None
    ancillaries: list[str] = field(default_factory=list)
    # Why its node could not be read.
    error: str = ""


def entity_names(path: Path) -> tuple[str, ...]:
    return path[0].source.entity, *(link.sink.entity for link in path)


def spelt(path: Path) -> str:
    return " -> ".join(f'"{name}"' for name in entity_names(path))


def _is_picture(format: PadFormat | None) -> bool:
    if not format or format.code == "FIXED" or bus.kind_of(format.code) == "data":
        return False
    return format.height > (1 if bus.kind_of(format.code) else 4)


@dataclass
class Graph:
    """`device` is what media-ctl's -d takes."""

    device: str
    driver: str
    model: str
    entities: dict[str, Entity]
    links: list[Link]

    def pad(self, end: End) -> Pad:
        return self.entities[end.entity].pads[end.pad]

    @functools.cached_property
    def _by_entity(self) -> dict[tuple[str, bool], list[Link]]:
        found: dict[tuple[str, bool], list[Link]] = {}
        for link in self.links:
            found.setdefault((link.source.entity, True), []).append(link)
            found.setdefault((link.sink.entity, False), []).append(link)
        return found

    def leaving(self, entity: str) -> list[Link]:
        return self._by_entity.get((entity, True), [])

    def entering(self, entity: str) -> list[Link]:
        return self._by_entity.get((entity, False), [])

    def carries_pictures(self, link: Link) -> bool:
        """And not statistics, parameters or a sensor's embedded data."""
        entity, sink, format = (
            self.entities[link.source.entity],
            self.entities[link.sink.entity],
            self.pad(link.source).format,
        )
        if entity.kind not in (SUBDEV, MISSING) or sink.kind == OTHER or sink.gives_pictures is False:
            return False
        if _is_picture(format) or (sink.gives_pictures and entity.routes is not None):
            return True
        if format and bus.kind_of(format.code) == "data":
            return False
        # A pad that has not been set up looks like one for data, but then so do its neighbours.
        if any(pad.is_source and _is_picture(pad.format) for pad in entity.pads.values()):
            return sink.kind == SUBDEV and entity.routes is not None and not format
        return not (sink.kind == VIDEO and _DATA_WORDS.search(sink.name))

    def _joined(self, end: End, by_routes: bool) -> Iterator[End]:
        entity = self.entities[end.entity]
        if entity.routes is None or not by_routes:
            yield from (End(entity.name, index) for index in entity.pads)
        for route in entity.routes or ():
            if route.active and end.pad in (route.sink, route.source):
                yield End(entity.name, route.sink + route.source - end.pad)
        for link in (*self.leaving(entity.name), *self.entering(entity.name)):
            if link.enabled and end in link[:2]:
                yield link.source if end == link.sink else link.sink

    def pipeline(self, ends: Iterable[End], *, by_routes: bool = True) -> set[End]:
        """The pads that stream together with these. The kernel validates them all, idle branches too."""
        found, waiting = set(), list(ends)
        while waiting:
            if (end := waiting.pop()) not in found:
                found.add(end)
                waiting += self._joined(end, by_routes)
        return found

    def around(self, path: Path, *, by_routes: bool = True) -> set[End]:
        return self.pipeline((end for link in path for end in link[:2]), by_routes=by_routes)
