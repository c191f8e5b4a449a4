"""Parses the output of `media-ctl -p`, in any release's wording and however it was pasted."""

import html
import re

from v4l2yuv.device.media import model
from v4l2yuv.device.media.model import OTHER, SUBDEV, VIDEO, DvStatus, Entity, Graph, Link, Pad, PadRef
from v4l2yuv.device.uapi.subdev import CROP, FIELDS, PadFormat, Route
from v4l2yuv.errors import FileError
from v4l2yuv.formats import bus
from v4l2yuv.formats.layout import Rectangle

MAX_CHARACTERS = 2 << 20
_MAX_ENTITIES, _MAX_PADS, _MAX_LINKS = 512, 128, 4096
_NUMBER = r"(\d{1,9})"
_RECTANGLE = rf"\( ?(-?\d{{1,9}}), ?(-?\d{{1,9}})\)/{_NUMBER}x{_NUMBER}"
# Mail and forums rewrap lines, so tokens are searched for in the whole text as one line.
_TOKENS = {
    "start": r"Media controller API version|Device topology",
    "entity": r"entity (?P<id>\d{1,9}): (?P<name>.{1,80}?) \(\d{1,9} pads?,[^()]{0,40}\)",
    "type": r"type (?P<kind>[\w ]{1,20}?) subtype (?P<subtype>\w{1,20})",
    "node": r"device node name (?P<path>/[\w/.:-]{1,80})",
    "route": r"(?P<ends>\d{1,9}/\d{1,9} ?-> ?\d{1,9}/\d{1,9}) ?\[(?P<active>[\w, ]{0,40})\]",
    "pad": r"\bpad(?P<index>\d{1,9}): (?P<side>(?i:sink|source|input|output))(?P<more>(?:, ?\w{1,20}){0,4})",
    "link": r"""(?P<arrow>->|<-) ?(?P<quote>["'])(?P<peer>.{1,80}?)(?P=quote):(?:pad)?"""
    r"(?P<peer_pad>\d{1,9}) ?\[(?P<flags>[\w, ]{0,60})\]",
    "brackets": r"\[(?P<inside>[^\[\]]{1,600})\]",
}
_TOKEN = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _TOKENS.items()))
_FORMAT = re.compile(rf"(?:fmt: ?|^)(\w{{1,40}}(?: DPCM8)?)[/ ]{_NUMBER}x{_NUMBER}")
_TIMINGS = re.compile(rf"dv\.(detect|current):.*?({_NUMBER}x{_NUMBER}[pi]\d{{1,9}})")
_SIGNAL_FAULTS = {"no-link": "has no signal", "no-lock": "cannot lock on to its signal"}
_TO_ASCII = str.maketrans("\u201c\u201d\u2018\u2019\u00d7", "\"\"''x", "\ufeff\u200b")


def _strip_markup(text: str) -> str:
    """Remove terminal colours, log timestamps, HTML escapes, curly quotes and a reply's quote marks."""
    text = re.sub(r"\x1b\[[\d;?]{0,20}[A-Za-z]", "", text)
    text = re.sub(r"(?m)^[> \t]{0,40}\[[\d :.,+TZ/-]{5,32}\]", "", text)
    text = re.sub(r"&#?\w{1,8};", lambda found: html.unescape(found[0]), text).translate(_TO_ASCII)
    lines = (line for line in text.splitlines() if line.strip(">|#+ \t"))
    return "\n".join(" ".join(line.split()).lstrip(">|#+ ").rstrip("| ") for line in lines)


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise FileError(f"This is no board's graph: it has more than {limit} {what}.")


def _parse_timings(status: DvStatus, text: str) -> DvStatus:
    """Add a `dv.query`, `dv.current` or `dv.detect` entry to a receiver's status."""
    if text.startswith("dv.query"):
        reason = text[len("dv.query:") :].strip()
        return status._replace(fault=_SIGNAL_FAULTS.get(reason, "has a signal that it cannot use"))
    if not (found := _TIMINGS.match(text)):
        return status
    if found[1] == "current":
        return status._replace(current=found[2])
    return status._replace(detected=found[2], size=(int(found[3]), int(found[4])))


def _parse_format(pad: Pad, text: str) -> None:
    """Add one stream's format and selection rectangles to a pad, if the text has a format."""
    if not (found := _FORMAT.search(text)):
        return
    stream = int(number[1]) if (number := re.search(rf"stream:{_NUMBER}", text)) else 0
    format = PadFormat(bus.as_printed(found[1].replace(" ", "_")), int(found[2]), int(found[3]))
    if (field := re.search(r"field:([\w-]+)", text)) and field[1] in FIELDS:
        format = format._replace(field=FIELDS.index(field[1]))
    pad.formats[stream] = format
    _check_limit(len(pad.formats), 64, "streams on a pad")
    # The oldest releases print the crop rectangle right after the size, with no name.
    for target, *sides in re.findall(rf"(?:(crop|compose):|\d ){_RECTANGLE}", text):
        pad.rectangles[stream, target or CROP] = Rectangle(*map(int, sides))


class _Parser:
    """Builds one graph from tokens. Each describes the entity, and the pad, that were named last."""

    def __init__(self) -> None:
        self.entities: dict[str, Entity] = {}
        self._links: dict[tuple[PadRef, PadRef], Link] = {}
        self._entity: Entity | None = None
        self._pad_index: int | None = None

    def starts_another(self, token: re.Match[str]) -> bool:
        """Return whether a token begins a second printout: a new header, or an entity that was seen."""
        return bool(self.entities) and (token.lastgroup == "start" or token["name"] in self.entities)

    def feed(self, token: re.Match[str]) -> None:
        if token.lastgroup == "entity":
            self._entity = self.entities[token["name"]] = Entity(int(token["id"]), token["name"], SUBDEV)
            self._pad_index = None
            _check_limit(len(self.entities), _MAX_ENTITIES, "entities")
        elif self._entity:
            self._describe(self._entity, token)

    def _describe(self, entity: Entity, token: re.Match[str]) -> None:
        """Add what a token says to the current entity."""
        match token.lastgroup:
            case "type":
                subtype = token["subtype"].lower()
                entity.kind = SUBDEV if "subdev" in token["kind"] else VIDEO if subtype == "v4l" else OTHER
                entity.function = subtype if subtype in ("sensor", "decoder", "lens") else ""
            case "node":
                entity.path = path = token["path"]
                # An old media-ctl prints the type "Node" for every function that it does not know.
                entity.kind = SUBDEV if "subdev" in path else VIDEO if "/video" in path else entity.kind
            case "route":
                sink, sink_stream, source, source_stream = map(int, re.findall(r"\d+", token["ends"]))
                active = bool(re.search(r"\bACTIVE", token["active"]))
                route = Route(sink, sink_stream, source, source_stream, active)
                entity.routes = (*(entity.routes or ()), route)
                _check_limit(len(entity.routes), 256, "routes in an entity")
            case "pad":
                self._pad_index = int(token["index"])
                is_source = token["side"].lower() in ("source", "output")
                entity.pads[self._pad_index] = Pad(is_source, "MUST_CONNECT" in token["more"].upper())
                _check_limit(len(entity.pads), _MAX_PADS, "pads on an entity")
            case "link" if self._pad_index is not None:
                pads = PadRef(entity.name, self._pad_index), PadRef(token["peer"], int(token["peer_pad"]))
                source_pad, sink_pad = pads if token["arrow"] == "->" else reversed(pads)
                flags = token["flags"].upper()
                enabled = bool(re.search(r"\b(ENABLED|ACTIVE)", flags))
                self._links[source_pad, sink_pad] = Link(source_pad, sink_pad, enabled, "IMMUTABLE" in flags)
                _check_limit(len(self._links), _MAX_LINKS, "links")
            case "brackets" if token["inside"].strip().startswith("dv."):
                entity.dv_status = _parse_timings(entity.dv_status or DvStatus(), token["inside"].strip())
            case "brackets" if self._pad_index is not None:
                _parse_format(entity.pads[self._pad_index], token["inside"].strip())

    def finish(self, text: str) -> Graph:
        """Return the graph, named as the header in its `text` says. Undescribed link ends are added."""
        for link in self._links.values():
            for ref in link.pads:
                entity = self.entities.setdefault(ref.entity, Entity(0, ref.entity, model.MISSING))
                entity.pads.setdefault(ref.pad, Pad(ref == link.source))
                _check_limit(len(entity.pads), _MAX_PADS, "pads on an entity")
                _check_limit(len(self.entities), _MAX_ENTITIES, "entities")
        keys = ("bus info", "driver(?! version)", "model")
        values = (re.search(rf"^{key} (.{{1,40}})$", text, re.MULTILINE) for key in keys)
        bus_info, driver, board = (found[1] if found else "" for found in values)
        return Graph(bus_info or "/dev/media0", driver, board, self.entities, list(self._links.values()))


def parse(text: str) -> list[Graph]:
    """Return a graph for each printout in the text. With none, or an absurd one, raise `FileError`."""
    _check_limit(len(text), MAX_CHARACTERS, "characters")
    text = _strip_markup(text)
    graphs, parser, start = [], _Parser(), 0
    for token in _TOKEN.finditer(text.replace("\n", " ")):
        if parser.starts_another(token):
            graphs.append(parser.finish(text[start : token.start()]))
            _check_limit(len(graphs), 64, "printouts")
            parser, start = _Parser(), token.start()
        parser.feed(token)
    if parser.entities:
        graphs.append(parser.finish(text[start:]))
    if not graphs:
        example = "- entity 1: isp (2 pads, 2 links)"
        raise FileError(f"This is not what `media-ctl -p` prints: no line is like `{example}`.")
    return graphs


def decode(data: bytes) -> str:
    """Return the text of a saved printout: UTF-8, Windows-1252, or the UTF-16 that Windows' shells write."""
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else unmarked
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return data.decode(encoding or "cp1252", "replace")
