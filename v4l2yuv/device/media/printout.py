"""Reads what `media-ctl -p` printed, in any release's wording and however it was pasted."""

import html
import re

from v4l2yuv.device.media.model import MISSING, OTHER, SUBDEV, VIDEO, End, Entity, Graph, Link, Pad, Reception
from v4l2yuv.device.uapi.subdev import FIELDS, PadFormat, Route
from v4l2yuv.errors import FileError
from v4l2yuv.formats import bus
from v4l2yuv.formats.layout import Rectangle

MAX_CHARACTERS = 2 << 20
_MOST_ENTITIES, _MOST_PADS, _MOST_LINKS = 512, 128, 4096
_NUMBER = r"(\d{1,9})"
_RECTANGLE = rf"\( ?(-?\d{{1,9}}), ?(-?\d{{1,9}})\)/{_NUMBER}x{_NUMBER}"
# Mail and forums rewrap lines, so these are looked for in the text as one line.
_TOKENS = {
    "start": r"Media controller API version|Device topology",
    "entity": r"entity (?P<id>\d{1,9}): (?P<name>.{1,80}?) \(\d{1,9} pads?,[^()]{0,40}\)",
    "type": r"type (?P<kind>[\w ]{1,20}?) subtype (?P<subtype>\w{1,20})",
    "node": r"device node name (?P<path>/[\w/.:-]{1,80})",
    "route": r"(?P<ends>\d{1,9}/\d{1,9} ?-> ?\d{1,9}/\d{1,9}) ?\[(?P<active>[\w, ]{0,40})\]",
    "pad": r"\bpad(?P<index>\d{1,9}): (?P<way>(?i:sink|source|input|output))(?P<more>(?:, ?\w{1,20}){0,4})",
    "link": r"""(?P<arrow>->|<-) ?(?P<quote>["'])(?P<other>.{1,80}?)(?P=quote):(?:pad)?(?P<far>\d{1,9}) ?"""
    r"\[(?P<flags>[\w, ]{0,60})\]",
    "detail": r"\[(?P<inside>[^\[\]]{1,600})\]",
}
_TOKEN = re.compile("|".join(f"(?P<_{name}>{pattern})" for name, pattern in _TOKENS.items()))
_FORMAT = re.compile(rf"(?:fmt: ?|^)(\w{{1,40}}(?: DPCM8)?)[/ ]{_NUMBER}x{_NUMBER}")
_TIMINGS = re.compile(rf"dv\.(detect|current):.*?({_NUMBER}x{_NUMBER}[pi]\d{{1,9}})")
_FAULTS = {"no-link": "has no signal", "no-lock": "cannot lock on to its signal"}
_FUNCTIONS = {"sensor": "sensor", "decoder": "decoder", "lens": "lens"}
_MARKS = str.maketrans("\u201c\u201d\u2018\u2019\u00d7", "\"\"''x", "\ufeff\u200b")


def _plain(text: str) -> str:
    """Without a terminal's colours, a log's times, a web page's escapes, or a reply's marks."""
    text = re.sub(r"\x1b\[[\d;?]{0,20}[A-Za-z]", "", text)
    text = re.sub(r"(?m)^[> \t]{0,40}\[[\d :.,+TZ/-]{5,32}\]", "", text)
    text = re.sub(r"&#?\w{1,8};", lambda found: html.unescape(found[0]), text).translate(_MARKS)
    return "\n".join(
        " ".join(line.split()).lstrip(">|#+ ").rstrip("| ")
        for line in text.splitlines()
        if line.strip(">|#+ \t")
    )


def _require(count: int, most: int, what: str) -> None:
    if count > most:
        raise FileError(f"This is no board's graph: it has more than {most} {what}.")


class _Reader:
    """Each token is a method of the same name."""

    def __init__(self) -> None:
        self.entities: dict[str, Entity] = {}
        self.links: dict[tuple[End, End], Link] = {}
        self._entity: Entity | None = None
        self._index: int | None = None

    def take(self, token: re.Match[str]) -> bool:
        """False where a second printout begins."""
        kind = str(token.lastgroup)[1:]
        if kind == "start":
            return not self.entities
        if kind == "entity":
            if token["name"] in self.entities:
                return False
            self._entity, self._index = Entity(int(token["id"]), token["name"], SUBDEV), None
            self.entities[token["name"]] = self._entity
            _require(len(self.entities), _MOST_ENTITIES, "entities")
        elif self._entity:
            getattr(self, kind)(token, self._entity)
        return True

    def type(self, token: re.Match[str], entity: Entity) -> None:
        subtype = token["subtype"].lower()
        entity.kind = SUBDEV if "subdev" in token["kind"] else VIDEO if subtype == "v4l" else OTHER
        entity.function = _FUNCTIONS.get(subtype, "")

    def node(self, token: re.Match[str], entity: Entity) -> None:
        entity.path = token["path"]
        # An old media-ctl calls the functions that it does not know a node's.
        entity.kind = SUBDEV if "subdev" in entity.path else VIDEO if "/video" in entity.path else entity.kind

    def route(self, token: re.Match[str], entity: Entity) -> None:
        sink, sink_stream, source, source_stream = map(int, re.findall(r"\d+", token["ends"]))
        route = Route(sink, sink_stream, source, source_stream, bool(re.search(r"\bACTIVE", token["active"])))
        entity.routes = (*(entity.routes or ()), route)
        _require(len(entity.routes), 256, "routes in an entity")

    def pad(self, token: re.Match[str], entity: Entity) -> None:
        self._index = int(token["index"])
        is_source = token["way"].lower() in ("source", "output")
        entity.pads[self._index] = Pad(is_source, "MUST_CONNECT" in token["more"].upper())
        _require(len(entity.pads), _MOST_PADS, "pads on an entity")

    def link(self, token: re.Match[str], entity: Entity) -> None:
        if self._index is not None:
            ends = End(entity.name, self._index), End(token["other"], int(token["far"]))
            source, sink = ends if token["arrow"] == "->" else ends[::-1]
            flags = token["flags"].upper()
            enabled = bool(re.search(r"\b(ENABLED|ACTIVE)", flags))
            self.links[source, sink] = Link(source, sink, enabled, "IMMUTABLE" in flags)
            _require(len(self.links), _MOST_LINKS, "links")

    def detail(self, token: re.Match[str], entity: Entity) -> None:
        text = token["inside"].strip()
        if text.startswith("dv."):
            _add_timings(entity, text)
        elif self._index is not None and (found := _FORMAT.search(text)):
            pad, stream = entity.pads[self._index], re.search(rf"stream:{_NUMBER}", text)
            number, field = int(stream[1]) if stream else 0, re.search(r"field:([\w-]+)", text)
            format = PadFormat(bus.as_printed(found[1].replace(" ", "_")), int(found[2]), int(found[3]))
            pad.formats[number] = (
                format._replace(field=FIELDS.index(field[1])) if field and field[1] in FIELDS else format
            )
            _require(len(pad.formats), 64, "streams on a pad")
            for target, *sides in re.findall(rf"(?:(crop|compose):|\d ){_RECTANGLE}", text):
                pad.rectangles[number, target or "crop"] = Rectangle(*map(int, sides))


def _add_timings(entity: Entity, text: str) -> None:
    known = entity.reception or Reception("", "", None)
    if text.startswith("dv.query"):
        known = known._replace(fault=_FAULTS.get(text[9:].strip(), "has a signal that it cannot use"))
    elif (found := _TIMINGS.match(text)) and found[1] == "current":
        known = known._replace(current=found[2])
    elif found:
        known = known._replace(detected=found[2], size=(int(found[3]), int(found[4])))
    entity.reception = known


def _heading(text: str, key: str) -> str:
    found = re.search(rf"^{key} (.{{1,40}})$", text, re.MULTILINE)
    return found[1] if found else ""


def _graph(reader: _Reader, heading: str) -> Graph:
    entities = reader.entities
    for link in reader.links.values():
        for end in link[:2]:
            entity = entities.setdefault(end.entity, Entity(0, end.entity, MISSING))
            entity.pads.setdefault(end.pad, Pad(end == link.source))
            _require(len(entity.pads), _MOST_PADS, "pads on an entity")
            _require(len(entities), _MOST_ENTITIES, "entities")
    device = _heading(heading, "bus info") or "/dev/media0"
    names = _heading(heading, "driver(?! version)"), _heading(heading, "model")
    return Graph(device, *names, entities, list(reader.links.values()))


def parse(text: str) -> list[Graph]:
    """Each printout in the text."""
    _require(len(text), MAX_CHARACTERS, "characters")
    lines = _plain(text)
    graphs, reader, start = [], _Reader(), 0
    for token in _TOKEN.finditer(lines.replace("\n", " ")):
        if not reader.take(token):
            graphs.append(_graph(reader, lines[start : token.start()]))
            _require(len(graphs), 64, "printouts")
            reader, start = _Reader(), token.start()
            reader.take(token)
    if reader.entities:
        graphs.append(_graph(reader, lines[start:]))
    if not graphs:
        raise FileError(
            "This is not what `media-ctl -p` prints: no line is like `- entity 1: isp (2 pads, 2 links)`."
        )
    return graphs


def decoded(data: bytes) -> str:
    """A saved printout. Windows' shells write UTF-16."""
    wide = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else wide
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return data.decode(encoding or "cp1252", "replace")
