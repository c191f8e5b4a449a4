"""Enables a path's links and routes, and carries a format from its source to its node."""

import errno
import shlex
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.backends import DryRunBackend
from v4l2yuv.device.media.model import SUBDEV, VIDEO, End, Entity, Link, Path, entity_names, spelt
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi.enumeration import Size, SizeRange
from v4l2yuv.device.uapi.subdev import COMPOSE, CROP, PadFormat, Route
from v4l2yuv.errors import NegotiationError
from v4l2yuv.formats import bus
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.model import PixelFormat

_MOST_TRIES = 400


class Result(NamedTuple):
    """`sent` is what reaches the node, which stores it as `format`. The `commands` would do the same."""

    path: Path
    bus_format: PadFormat
    format: PixelFormat
    commands: list[str]


class _DeadEndError(Exception):
    """`liked` is a code that the pad in the way would take, and `depth` how far along the path it is."""

    def __init__(self, why: str, depth: int, liked: str = "") -> None:
        self.why, self.depth, self.liked = why, depth, liked


def _mode(modes: list[SizeRange], size: Size) -> Size:
    """The smallest that covers the size, of its shape if there is one. Else the largest."""
    if not modes or any(mode.holds(size) for mode in modes):
        return size

    def cost(mode: Size) -> tuple[object, ...]:
        is_small = mode[0] < size[0] or mode[1] < size[1]
        is_other_shape = abs(mode[0] * size[1] - mode[1] * size[0]) > 0.02 * mode[0] * size[1]
        return is_small, is_other_shape and not is_small, mode[0] * mode[1] * (-1 if is_small else 1)

    nearest = [
        (min(max(size[0], low[0]), high[0]), min(max(size[1], low[1]), high[1])) for low, high, _ in modes
    ]
    return min(nearest, key=cost)


def node_format(
    bench: DryRunBackend, node: Entity, code: str, wanted: PixelFormat | None
) -> PixelFormat | None:
    """With none wanted, a node keeps its own if it can."""
    offered = bench.node_formats(node, code)
    if wanted:
        return wanted if wanted in offered else None
    return node.format.format if node.format and node.format.format in offered else next(iter(offered), None)


class _Setup:
    def __init__(
        self, bench: DryRunBackend, path: Path, format: PixelFormat | None, size: Size | None
    ) -> None:
        self.bench, self.graph, self.path = bench, bench.graph, path
        self.format, self.size = format, size
        self.node = self.graph.entities[path[-1].sink.entity]
        self.commands: dict[object, str] = {}
        self.streams: dict[End, int] = {}
        self.cut: set[Link] = set()
        self._tries = iter(range(_MOST_TRIES))
        self.scaler = next((link.sink.entity for link in path[-2::-1] if bench.scales(link.sink)), None)

    def _note(self, key: object, flag: str, argument: str) -> None:
        self.commands.pop(key, None)
        self.commands[key] = shlex.join(["media-ctl", "-d", self.graph.device, flag, argument])

    def set_link(self, link: Link, enabled: bool) -> None:
        self.bench.set_link(link, enabled)
        if link.enabled != enabled:
            self._note(link, "-l", f"{link} [{enabled:d}]")

    def link(self) -> None:
        """A path gets its entities to itself, as far as their links and routes allow."""
        pads, graph = {end for link in self.path for end in link[:2]}, self.graph
        for entity in map(graph.entities.__getitem__, entity_names(self.path)):
            for link in (*graph.entering(entity.name), *graph.leaving(entity.name)):
                is_rival = link.sink in pads or (link.source in pads or entity.routes is None)
                is_parameters = graph.entities[link.source.entity].kind == VIDEO and link.sink not in pads
                is_side = (
                    link.sink.entity == entity.name
                    and link.sink not in pads
                    and not graph.carries_pictures(link)
                )
                if (
                    link.enabled
                    and not link.immutable
                    and link not in self.path
                    and is_rival
                    and not (is_parameters or is_side)
                ):
                    self.set_link(link, False)
                    self.cut.add(link)
        for link in self.path:
            self.set_link(link, True)

    def route(self) -> None:
        stream = next(iter(self.graph.pad(self.path[0].source).formats), 0)
        self.streams = dict.fromkeys(self.path[0][:2], stream)
        for before, after in pairwise(self.path):
            entity, ends = (
                self.graph.entities[before.sink.entity],
                (before.sink.pad, stream, after.source.pad),
            )
            route = next((r for r in entity.routes or () if r.active and r[:3] == ends), None)
            if entity.routes is not None and not route:
                route = Route(*ends, 0)
                others = (r for r in entity.routes if r[:2] != route[:2] and r[2:4] != route[2:4])
                routes = (route, *others)
                if not self.bench.set_routes(entity, routes):
                    raise _DeadEndError(f"It has no route from {before.sink} to {after.source}.", 0)
                self._note(entity.name, "-R", f'"{entity.name}" [{", ".join(map(str, routes))}]')
            stream = route.source_stream if route else 0
            self.streams |= dict.fromkeys(after[:2], stream)

    def _set(self, end: End, wanted: PadFormat, rectangles: dict[str, Size]) -> PadFormat:
        """Rectangles keep an old size when the format grows, and then cap the pads after them."""
        stream, pad = self.streams.get(end, 0), self.graph.pad(end)
        found, words = self.bench.set_format(end, stream, wanted), []
        for target, size in rectangles.items():
            if self.bench.select(end, stream, target, Rectangle(0, 0, *size)):
                words.append("{}:(0,0)/{}x{}".format(target, *size))
        if words and pad.is_source:
            found = self.bench.set_format(end, stream, wanted)
        words = [f"fmt:{found.code}/{found.width}x{found.height} field:{found.field_name}", *words]
        if self.graph.entities[end.entity].path:
            self._note(end, "-V", f"{end}{f'/{stream}' * bool(stream)} [{' '.join(words)}]")
        return found

    def _set_sink(self, link: Link, sent: PadFormat, depth: int) -> Size:
        """The size that the entity is to send on."""
        size = self.size if self.size and link.sink.entity == self.scaler else sent.size
        found = self._set(link.sink, sent, {CROP: sent.size, COMPOSE: size})
        if not problems.agree(sent, found):
            raise _DeadEndError(problems.disagreement(link, sent, found, "makes that"), depth, found.code)
        return size

    def _set_node(self, link: Link, sent: PadFormat, wanted: PixelFormat | None, depth: int) -> PixelFormat:
        node = self.graph.entities[link.sink.entity]
        if not (format := node_format(self.bench, node, sent.code, wanted)):
            offered = ", ".join(map(str, self.bench.node_formats(node, sent.code))) or "no known format"
            raise _DeadEndError(
                f'{link.source} sends {sent.code}, which "{node.name}" stores as {offered}.', depth
            )
        found = self.bench.set_node(node, format, sent)
        if (found.format, found.width, found.height) != (format, *sent.size):
            has = f"{found.format} {found.width}x{found.height}"
            raise _DeadEndError(f'{link.source} sends {sent}, but "{node.name}" makes that {has}.', depth)
        if node.path:
            setting = f"width={sent.width},height={sent.height},pixelformat={format.fourcc.ljust(4)}"
            self.commands.pop(node.name, None)
            self.commands[node.name] = shlex.join(["v4l2-ctl", "-d", node.path, "-v", setting])
        return format

    def _codes(self, end: End) -> list[str]:
        """Those that give the wanted format come first, then those of its kind."""
        codes = self.bench.codes(end, self.streams.get(end, 0), self.format)
        is_processed = any(self.bench.converts(self.graph.entities[link.sink.entity]) for link in self.path)
        if quirks_of(self.graph.driver).demosaics_bytes_only and is_processed:
            codes.sort(key=lambda code: bus.kind_of(code) == "bayer" and code[5:] != "8_1X8")
        if wanted := self.format:
            kinds = {bus.kind_of(code) for code in bus.codes_for(wanted)}
            is_own = {code: wanted in bus.formats_of(code)[:2] for code in codes}
            codes.sort(key=lambda code: (not is_own[code], bus.kind_of(code) not in kinds))
        return codes

    def _offers(self, depth: int, base: PadFormat, codes: list[str]) -> Iterator[PadFormat]:
        """Set a source pad to each of the codes in turn. The caller may add to them."""
        end, seen, tried = self.path[depth].source, set(), set()
        while codes and next(self._tries, None) is not None:
            if (code := codes.pop(0)) in tried:
                continue
            tried.add(code)
            size = base.size if depth else _mode(self.bench.sizes(end, self.streams[end], code), base.size)
            # A driver picks the colours that go with another kind of code.
            colours = base.colours if bus.kind_of(code) == bus.kind_of(base.code) else (0, 0, 0, 0)
            wanted = PadFormat(code, *size, base.field, colours)
            if (found := self._set(end, wanted, {CROP: size} if depth else {})) not in seen:
                seen.add(found)
                yield found

    def carry(self, depth: int, base: PadFormat) -> tuple[PadFormat, PixelFormat]:
        link, codes = self.path[depth], self._codes(self.path[depth].source)
        failure = None
        for sent in self._offers(depth, base, codes):
            try:
                if depth + 1 < len(self.path):
                    width, height = self._set_sink(link, sent, 2 * depth)
                    result = self.carry(depth + 1, sent._replace(width=width, height=height))
                else:
                    result = sent, self._set_node(link, sent, self.format, 2 * depth)
                self._feed_others(link.source.entity, sent, link, 2 * len(self.path))
                return result
            except _DeadEndError as error:
                failure = failure if failure and failure.depth >= error.depth else error
                is_possible = error.liked in codes or not self.bench.sizes(
                    link.source, self.streams[link.source], sent.code
                )
                codes[:0] = [error.liked] * (bool(error.liked) and is_possible)
        raise failure or _DeadEndError(f"{link.source} has no format that is known.", 0)

    def _feed_others(self, name: str, base: PadFormat, taken: Link | None, depth: int) -> None:
        """The kernel validates idle branches too. One that cannot be made valid is cut, if it can be."""
        entity = self.graph.entities[name]
        for link in self.graph.leaving(name):
            is_apart = entity.routes is not None and taken and link.source != taken.source
            if (
                not link.enabled
                or link == taken
                or link in self.cut
                or is_apart
                or not self.graph.carries_pictures(link)
            ):
                continue
            try:
                sent = base
                if not taken or link.source != taken.source:
                    code = self.bench.codes(link.source, 0, None)[0]
                    sent = self._set(link.source, base._replace(code=code), {CROP: base.size})
                self._feed(link, sent, depth)
            except _DeadEndError:
                if link.immutable:
                    raise
                self.set_link(link, False)
                self.cut.add(link)

    def _feed(self, link: Link, sent: PadFormat, depth: int) -> None:
        others = [other for other in self.graph.entering(link.sink.entity) if other.enabled and other != link]
        if any(other.sink == link.sink and other not in self.cut for other in others) or depth > 100:
            raise _DeadEndError(f"{link.sink} is fed by another link too.", depth)
        if self.graph.entities[link.sink.entity].kind == VIDEO:
            self._set_node(link, sent, None, depth)
        elif self.graph.entities[link.sink.entity].kind == SUBDEV and link.sink.entity not in entity_names(
            self.path
        ):
            self._set_sink(link, sent, depth)
            self._feed_others(link.sink.entity, sent, None, depth + 1)

    def run(self) -> Result:
        start = self.path[0].source
        source, own = self.graph.entities[start.entity], self.graph.pad(start).format
        size = self.size or (own and own.size) or (640, 480)
        if source.reception and source.reception.is_stale:
            self.bench.follow_timings(source)
            self._note(source.reception, "--set-dv", str(start))
        if source.reception:
            size = source.reception.size or (own and own.size) or size
        self.link()
        self.route()
        base = (own or PadFormat(bus.UNKNOWN, 0, 0))._replace(width=size[0], height=size[1])
        for index, pad in source.pads.items():
            if (
                not pad.is_source
                and pad.format
                and source.function not in ("sensor", "decoder")
                and not source.reception
            ):
                # No sensor has bound, and this pad stands for it.
                code = next(iter(self._codes(start)), base.code)
                base = self._set(End(source.name, index), base._replace(code=code), {})
        return Result(self.path, *self.carry(0, base), list(self.commands.values()))


def set_up(bench: DryRunBackend, path: Path, format: PixelFormat | None, size: Size | None) -> Result:
    """Raises `NegotiationError` where the path cannot give the format. Another size is no error."""
    try:
        return _Setup(bench, path, format, size).run()
    except _DeadEndError as error:
        raise NegotiationError(
            f"{spelt(path)} cannot give {format or 'a picture'}. {error.why}", errno.EINVAL
        ) from None
