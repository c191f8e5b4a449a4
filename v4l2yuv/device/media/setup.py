"""Sets up one path: enables its links and routes, and propagates a format from its source to its node.

Drivers propagate a format within an entity, but never across a link. So each source pad is set to one bus
code after another, and the result is copied to the next sink pad. Where a pad or the node refuses, the search
backtracks to the next code.
"""

import errno
import shlex
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.backends import DryRunBackend
from v4l2yuv.device.media.model import SUBDEV, VIDEO, Entity, Link, MediaPath, PadRef, pads_on, path_text
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi.enumeration import SizeRange
from v4l2yuv.device.uapi.subdev import COMPOSE, CROP, PadFormat, Route
from v4l2yuv.errors import NegotiationError
from v4l2yuv.formats import bus
from v4l2yuv.formats.layout import Rectangle, Size
from v4l2yuv.formats.model import PixelFormat

# Bounds on the search: the codes that it tries in all, and the depth of a branch, which may be a loop.
_MAX_TRIES, _MAX_DEPTH = 400, 100


class SetupResult(NamedTuple):
    """A configured path. `bus_format` reaches the node, which stores it as `format`.

    The `commands` would do the same with media-ctl and v4l2-ctl.
    """

    path: MediaPath
    bus_format: PadFormat
    format: PixelFormat
    commands: list[str]


class _DeadEndError(Exception):
    """A pad or a node refuses a format, so the search must backtrack.

    `depth` is how far the search had come; the deepest failure is the one reported. `counter_offer` is a bus
    code that the refusing pad would accept.
    """

    def __init__(self, reason: str, depth: int, counter_offer: str = "") -> None:
        self.reason, self.depth, self.counter_offer = reason, depth, counter_offer


def _nearest_mode(modes: list[SizeRange], size: Size) -> Size:
    """Return the smallest mode that covers a size, of its aspect ratio if there is one. Else the largest."""
    if not modes or any(mode.holds(size) for mode in modes):
        return size

    def cost(mode: Size) -> tuple[bool, bool, int]:
        if mode.width < size.width or mode.height < size.height:
            return True, False, -mode.width * mode.height
        aspect_error = abs(mode.width * size.height - mode.height * size.width)
        return False, aspect_error > 0.02 * mode.width * size.height, mode.width * mode.height

    return min((Size(*map(min, map(max, size, mode.smallest), mode.largest)) for mode in modes), key=cost)


def choose_format(offered: list[PixelFormat], node: Entity, wanted: PixelFormat | None) -> PixelFormat | None:
    """Return the `wanted` format if it is offered. With none wanted, the node's current one or the first."""
    if wanted:
        return wanted if wanted in offered else None
    return node.format.format if node.format and node.format.format in offered else next(iter(offered), None)


class _PathSetup:
    """One attempt to set a path up for a pixel format and a size, either of which may be None."""

    def __init__(
        self, backend: DryRunBackend, path: MediaPath, format: PixelFormat | None, size: Size | None
    ) -> None:
        self.backend, self.graph, self.path = backend, backend.graph, path
        self.format, self.size = format, size
        self.entities = self.graph.entities_on(path)
        # The last entity that can scale makes the size.
        self.scaler = next((link.sink.entity for link in path[-2::-1] if backend.scales(link.sink)), None)
        # By the link, pad or entity that each one sets, so that backtracking replaces it.
        self.commands: dict[object, str] = {}
        self.streams: dict[PadRef, int] = {}
        self.disabled: set[Link] = set()
        self.tries_left = _MAX_TRIES

    def _record(self, subject: object, *words: str) -> None:
        """Note a command in place of any earlier one for its subject. One with no program is media-ctl's."""
        self.commands.pop(subject, None)
        program = ["media-ctl", "-d", self.graph.device] if words[0].startswith("-") else []
        self.commands[subject] = shlex.join([*program, *words])

    def _set_link(self, link: Link, enabled: bool) -> None:
        self.backend.set_link(link, enabled)
        if link.enabled != enabled:
            self._record(link, "-l", f"{link} [{enabled:d}]")
        if not enabled:
            self.disabled.add(link)

    def _set_links(self) -> None:
        """Enable the path's links, after disabling those that compete for its pads or entities."""
        pads = pads_on(self.path)
        for entity in self.entities:
            for link in self.graph.enabled_links(entity.name):
                # With a routing table, an entity's other pads are independent of ours.
                is_coupled = link.source in pads or entity.routes is None
                # Parameters and embedded data may go on coming in.
                is_side_input = link.sink.entity == entity.name and not self.graph.carries_images(link)
                competes = link.sink in pads or (is_coupled and not is_side_input)
                if competes and not link.immutable and link not in self.path:
                    self._set_link(link, False)
        for link in self.path:
            self._set_link(link, True)

    def _set_routes(self) -> None:
        """Route the source's first stream through each entity, and note its number at each pad."""
        stream = next(iter(self.graph.pad(self.path[0].source).formats), 0)
        self.streams = dict.fromkeys(self.path[0].pads, stream)
        for before, after in pairwise(self.path):
            entity, ends = self.graph.entity(before.sink), (before.sink.pad, stream, after.source.pad)
            route = next((r for r in entity.active_routes if (r.sink, r.sink_stream, r.source) == ends), None)
            if entity.routes is not None and not route:
                # Routes that use either end of the new one give way to it.
                others = (r for r in entity.routes if (r.sink, r.sink_stream) != (before.sink.pad, stream))
                others = (r for r in others if (r.source, r.source_stream) != (after.source.pad, 0))
                routes = (Route(*ends, 0), *others)
                if not self.backend.set_routes(entity, routes):
                    raise _DeadEndError(f"It has no route from {before.sink} to {after.source}.", 0)
                self._record(entity.name, "-R", f'"{entity.name}" [{", ".join(map(str, routes))}]')
            stream = route.source_stream if route else 0
            self.streams |= dict.fromkeys(after.pads, stream)

    def _set_pad(self, ref: PadRef, wanted: PadFormat, selections: dict[str, tuple[int, int]]) -> PadFormat:
        """Set a pad's format and the sizes of its selection rectangles, and return the format that it took.

        A rectangle keeps its old size when the format grows, and would then limit the pads after it.
        """
        stream, words = self.streams.get(ref, 0), []
        result = self.backend.set_format(ref, stream, wanted)
        for target, (width, height) in selections.items():
            if self.backend.set_selection(ref, stream, target, Rectangle(0, 0, width, height)):
                words.append(f"{target}:(0,0)/{width}x{height}")
        if words and self.graph.pad(ref).is_source:
            # The old crop limited the first attempt.
            result = self.backend.set_format(ref, stream, wanted)
        words.insert(0, f"fmt:{result.code}/{result.width}x{result.height} field:{result.field_name}")
        if self.graph.entity(ref).path:
            self._record(ref, "-V", f"{ref}{f'/{stream}' if stream else ''} [{' '.join(words)}]")
        return result

    def _set_sink(self, link: Link, sent: PadFormat, depth: int) -> PadFormat:
        """Copy a format to a link's sink pad, and return it at the size that the entity is to send on."""
        width, height = self.size if self.size and link.sink.entity == self.scaler else sent.size
        result = self._set_pad(link.sink, sent, {CROP: sent.size, COMPOSE: (width, height)})
        if mismatch := problems.format_mismatch(link, sent, result, "makes that"):
            raise _DeadEndError(mismatch, depth, result.code)
        return sent._replace(width=width, height=height)

    def _set_node(self, link: Link, sent: PadFormat, wanted: PixelFormat | None, depth: int) -> PixelFormat:
        """Set the video node at a link's sink to store what it is sent, and return its pixel format."""
        node = self.graph.entity(link.sink)
        offered = self.backend.node_formats(node, sent.code)
        if not (format := choose_format(offered, node, wanted)):
            listed = ", ".join(map(str, offered)) or "no known format"
            reason = f'{link.source} sends {sent.code}, which "{node.name}" stores as {listed}.'
            raise _DeadEndError(reason, depth)
        result = self.backend.set_node_format(node, format, sent)
        if (result.format, result.width, result.height) != (format, *sent.size):
            taken = f"{result.format} {result.width}x{result.height}"
            raise _DeadEndError(f'{link.source} sends {sent}, but "{node.name}" makes that {taken}.', depth)
        if node.path:
            setting = f"width={sent.width},height={sent.height},pixelformat={format.fourcc.ljust(4)}"
            self._record(node.name, "v4l2-ctl", "-d", node.path, "-v", setting)
        return format

    def _ranked_codes(self, ref: PadRef) -> list[str]:
        """Return a source pad's codes: first those that give the wanted format, then those of its kind."""
        codes = self.backend.codes(ref, self.streams.get(ref, 0), self.format)
        is_converted = any(map(self.backend.converts, self.entities[1:]))
        if is_converted and quirks_of(self.graph.driver).demosaics_bytes_only:
            codes.sort(key=is_deep_bayer)
        if wanted := self.format:
            kinds = {bus.kind_of(code) for code in bus.codes_for(wanted)}
            codes.sort(key=lambda c: (wanted not in bus.formats_of(c)[:2], bus.kind_of(c) not in kinds))
        return codes

    def _try_codes(self, index: int, base: PadFormat, codes: list[str]) -> Iterator[PadFormat]:
        """Set the source pad of the path's nth link to each code, and yield each new format that it takes.

        `base` has the size, field order and colorimetry. The caller may add to `codes` meanwhile.
        """
        ref, tried, seen = self.path[index].source, set(), set()
        while codes and self.tries_left:
            self.tries_left -= 1
            if (code := codes.pop(0)) in tried:
                continue
            tried.add(code)
            modes = [] if index else self.backend.sizes(ref, self.streams[ref], code)
            size = _nearest_mode(modes, Size(*base.size))
            # For another kind of code, the driver picks the colorimetry.
            colours = base.colours if bus.kind_of(code) == bus.kind_of(base.code) else (0, 0, 0, 0)
            wanted = PadFormat(code, *size, base.field, colours)
            if (result := self._set_pad(ref, wanted, {CROP: size} if index else {})) not in seen:
                seen.add(result)
                yield result

    def _propagate(self, index: int, base: PadFormat) -> tuple[PadFormat, PixelFormat]:
        """Set the path from its nth link on, and return the bus format and the pixel format at its node."""
        link, failures = self.path[index], []
        codes = self._ranked_codes(link.source)
        for sent in self._try_codes(index, base, codes):
            try:
                if index + 1 < len(self.path):
                    result = self._propagate(index + 1, self._set_sink(link, sent, index))
                else:
                    result = sent, self._set_node(link, sent, self.format, index)
                self._set_branches(self.graph.entity(link.source), sent, link, len(self.path))
                return result
            except _DeadEndError as error:
                failures.append(error)
                # A pad that lists its modes has no other codes than those that it lists.
                is_open = not self.backend.sizes(link.source, self.streams[link.source], sent.code)
                if error.counter_offer and (is_open or error.counter_offer in codes):
                    codes.insert(0, error.counter_offer)
        unknown = _DeadEndError(f"{link.source} has no format that is known.", 0)
        raise max(failures, key=lambda failure: failure.depth, default=unknown)

    def _set_branches(self, entity: Entity, base: PadFormat, own: Link | None, depth: int) -> None:
        """Make an entity's enabled outgoing links valid, other than the path's `own`, or else disable them.

        STREAMON validates idle branches too.
        """
        for link in self.graph.links_from(entity.name):
            shares_pad = own and link.source == own.source
            is_live = link.enabled and link != own and link not in self.disabled
            is_routed_apart = own and entity.routes is not None and not shares_pad
            if is_live and not is_routed_apart and self.graph.carries_images(link):
                try:
                    self._set_branch(link, base if shares_pad else self._set_idle_source(link, base), depth)
                except _DeadEndError:
                    if link.immutable:
                        raise
                    self._set_link(link, False)

    def _set_idle_source(self, link: Link, base: PadFormat) -> PadFormat:
        """Give a source pad off the path the size of `base`, in the code that it would send now."""
        code = next(iter(self.backend.codes(link.source, 0, None)), base.code)
        return self._set_pad(link.source, base._replace(code=code), {CROP: base.size})

    def _set_branch(self, link: Link, sent: PadFormat, depth: int) -> None:
        """Propagate a format over a link off the path, and on to the nodes behind it."""
        sink = self.graph.entity(link.sink)
        feeding = {other for other in self.graph.enabled_links(sink.name) if other.sink == link.sink}
        if feeding - self.disabled - {link} or depth > _MAX_DEPTH:
            raise _DeadEndError(f"{link.sink} is fed by another link too.", depth)
        if sink.kind == VIDEO:
            self._set_node(link, sent, None, depth)
        elif sink.kind == SUBDEV and sink not in self.entities:
            self._set_sink(link, sent, depth)
            self._set_branches(sink, sent, None, depth + 1)

    def run(self) -> SetupResult:
        """Set the timings, links, routes and formats, in that order: each resets what follows it."""
        start, source = self.path[0].source, self.entities[0]
        current, status = self.graph.pad(start).format, source.dv_status
        if status and status.is_stale:
            self.backend.follow_timings(source)
            self._record(status, "--set-dv", str(start))
        self._set_links()
        self._set_routes()
        # A receiver's size is its signal's, whatever was asked for.
        preferred = status.size if status else self.size
        width, height = preferred or (current and current.size) or self.size or (640, 480)
        base = (current or PadFormat(bus.UNKNOWN, 0, 0))._replace(width=width, height=height)
        for index, pad in source.pads.items():
            if pad.format and not pad.is_source and not source.is_sensor_or_receiver:
                # No sensor has bound, so this sink pad stands in for one.
                code = next(iter(self._ranked_codes(start)), base.code)
                base = self._set_pad(PadRef(source.name, index), base._replace(code=code), {})
        return SetupResult(self.path, *self._propagate(0, base), list(self.commands.values()))


def is_deep_bayer(code: str) -> bool:
    """Return whether a bus code is a mosaic of more than 8 bits, companded or not."""
    return bus.kind_of(code) == "bayer" and code[len("SRGGB") :] != "8_1X8"


def set_up(
    backend: DryRunBackend, path: MediaPath, format: PixelFormat | None, size: Size | None
) -> SetupResult:
    """Configure a path through a back end. The result may have another size than was asked for.

    Raises `NegotiationError` if the path cannot give the format. The caller then undoes what was changed.
    """
    try:
        return _PathSetup(backend, path, format, size).run()
    except _DeadEndError as error:
        message = f"{path_text(path)} cannot give {format or 'a picture'}. {error.reason}"
        raise NegotiationError(message, errno.EINVAL) from None
