"""Presents a media graph as a text tree, as JSON data, and as a diagram.

Graphviz draws the diagram if its `dot` program is installed. No package of it installs on every board, so
without it the entities are put into plain columns.
"""

import contextlib
import html
import io
import subprocess
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.model import VIDEO, Entity, Graph, Link, Pad, PadRef
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.layout import heading
from v4l2yuv.text import printable

_ARROWS = {"mismatched": "=X=>", "enabled": "===>", "disabled": "...>"}
_COLOURS = {"mismatched": "#d1242f", "enabled": "#1b1f24", "disabled": "#a8b0b9"}
_COLUMN_WIDTH, _BOX_WIDTH, _LINE_HEIGHT, _GAP = 340, 260, 16, 14
# Bounds for printouts that are no real board's. The largest real one takes dot half a second.
_MAX_INDENT, _MAX_COLUMNS, _MAX_PIXELS, _DOT_SECONDS = 200, 16, 50e6, 20


def _link_state(graph: Graph, link: Link) -> str:
    if not link.enabled:
        return "disabled"
    return "mismatched" if any(problems.of_link(graph, link)) else "enabled"


def _pad_text(graph: Graph, ref: PadRef) -> str:
    """Return a pad's index and format. For a video node's pad, that is the node's format."""
    node = graph.entity(ref).format
    format = f"{node.format} {node.width}x{node.height}" if node else graph.pad(ref).format
    return f"{ref.pad} {format or ''}".strip()


def _title(entity: Entity) -> str:
    timings = entity.dv_status and (entity.dv_status.fault or entity.dv_status.current)
    return "  ".join(filter(None, (f'"{entity.name}"', entity.function, entity.path, timings)))


def tree(graph: Graph) -> Iterator[str]:
    """Yield the lines of a tree, from the sources down. What follows an entity is shown only once."""
    shown: set[str] = set()

    def branches(name: str, indent: str) -> Iterator[str]:
        shown.add(name)
        links = sorted(graph.links_from(name), key=lambda link: (link.source.pad, not link.enabled))
        for link in links if len(indent) < _MAX_INDENT else ():
            sink, is_last = graph.entity(link.sink), link == links[-1]
            source_pad, sink_pad = (_pad_text(graph, ref) for ref in link.pads)
            arrow = _ARROWS[_link_state(graph, link)]
            line = f"{indent}{'`-' if is_last else '|-'} [{source_pad}] {arrow} [{sink_pad}]"
            if sink.name in shown:
                yield f'{line} "{sink.name}"{"  (above)" if graph.links_from(sink.name) else ""}'
            else:
                yield f"{line} {_title(sink)}"
                yield from branches(sink.name, indent + ("   " if is_last else "|  "))

    entities = graph.entities.values()
    for entity in sorted(entities, key=lambda e: (bool(graph.links_to(e.name)), e.kind == VIDEO, not e.pads)):
        if entity.name not in shown:
            yield _title(entity)
            yield from branches(entity.name, "")


def _pad_data(index: int, pad: Pad) -> dict[str, object]:
    formats = [
        {"stream": stream, "code": f.code, "width": f.width, "height": f.height, "field": f.field_name}
        | {target: rectangle for (at, target), rectangle in pad.rectangles.items() if at == stream}
        for stream, f in pad.formats.items()
    ]
    direction = "source" if pad.is_source else "sink"
    return {"index": index, "direction": direction, "must_connect": pad.must_connect, "formats": formats}


def _entity_data(entity: Entity) -> dict[str, object]:
    return {key: getattr(entity, key) for key in ("id", "name", "kind", "function", "path")} | {
        "pads": [_pad_data(index, pad) for index, pad in entity.pads.items()],
        "routes": entity.routes and [route._asdict() for route in entity.routes],
        "timings": entity.dv_status and entity.dv_status._asdict(),
        "format": entity.format and heading(entity.format),
    }


def data(graph: Graph) -> dict[str, object]:
    """Return the graph as `v4l2yuv graph --json` prints it."""
    keys = ("source", "sink", "enabled", "immutable")
    links = [{key: getattr(link, key) for key in keys} for link in graph.links]
    names = {"device": graph.device, "driver": graph.driver, "model": graph.model}
    return {**names, "entities": list(map(_entity_data, graph.entities.values())), "links": links}


class _Box(NamedTuple):
    """An entity in a diagram: a line for its name, one for its device node, and one for each pad."""

    lines: list[str]
    fill: str


class _Edge(NamedTuple):
    """A link in a diagram. Either end is an entity's name and the number of a line in its box."""

    source: tuple[str, int]
    sink: tuple[str, int]
    colour: str
    width: int


def _box(graph: Graph, entity: Entity) -> _Box:
    lines = [entity.name, entity.path]
    for index, pad in entity.pads.items():
        lines.append(f"{'out' if pad.is_source else 'in'} {_pad_text(graph, PadRef(entity.name, index))}")
    return _Box(list(map(printable, lines)), "#fff3c4" if entity.kind == VIDEO else "#dcf0ff")


def _edge(graph: Graph, link: Link) -> _Edge:
    source, sink = ((ref.entity, 2 + list(graph.entity(ref).pads).index(ref.pad)) for ref in link.pads)
    return _Edge(source, sink, _COLOURS[_link_state(graph, link)], 3 if link.enabled else 1)


def _draw_with_dot(boxes: dict[str, _Box], edges: list[_Edge], kind: str) -> bytes:
    """Have Graphviz draw a diagram. Raises `OSError` without it, and `SubprocessError` if it fails."""
    ids = {name: index for index, name in enumerate(boxes)}
    # 70 inches a side keeps a PNG below _MAX_PIXELS.
    script = ['rankdir=LR; ranksep=1; pad=0.15; size="70,70"; node [shape=plain fontname=sans fontsize=10]']
    for name, box in boxes.items():
        # dot expands escapes such as \N in a label.
        texts = (html.escape(line).replace("\\", "\\\\") for line in box.lines)
        rows = "".join(f'<tr><td port="{n}" align="left">{text}</td></tr>' for n, text in enumerate(texts))
        script.append(f'{ids[name]} [label=<<table cellborder="0" bgcolor="{box.fill}">{rows}</table>>]')
    for (source, out), (sink, into), colour, width in edges:
        script.append(f'{ids[source]}:{out}:e -> {ids[sink]}:{into}:w [color="{colour}" penwidth={width}]')
    text = "\n".join(["digraph media {", *script, "}"]).encode()
    command = ["dot", f"-T{kind}"]
    return subprocess.run(command, input=text, capture_output=True, check=True, timeout=_DOT_SECONDS).stdout


def _columns(graph: Graph) -> dict[str, int]:
    """Put each entity to the right of all that feed it, and one that nothing feeds just before its sinks."""
    columns = dict.fromkeys(graph.entities, 0)
    for link in graph.links * _MAX_COLUMNS:
        after_source = min(columns[link.source.entity] + 1, _MAX_COLUMNS)
        columns[link.sink.entity] = max(columns[link.sink.entity], after_source)
    for name in graph.entities:
        if not graph.links_to(name):
            columns[name] = min((columns[link.sink.entity] - 1 for link in graph.links_from(name)), default=0)
    return columns


def _draw_in_columns(boxes: dict[str, _Box], edges: list[_Edge], columns: dict[str, int], kind: str) -> bytes:
    """Draw a diagram without Graphviz. The boxes of a column are stacked, and the links are straight."""
    bottoms = dict.fromkeys(columns.values(), _GAP)
    rectangles = []
    # By entity and line: the left end of the line's middle, and its text.
    labels: dict[tuple[str, int], tuple[int, int, str]] = {}
    for name, box in boxes.items():
        left, top = _GAP + _COLUMN_WIDTH * columns[name], bottoms[columns[name]]
        bottom = top + _LINE_HEIGHT * len(box.lines) + 8
        rectangles.append(((left, top, left + _BOX_WIDTH, bottom), box.fill))
        labels |= {(name, n): (left, top + 12 + _LINE_HEIGHT * n, text) for n, text in enumerate(box.lines)}
        bottoms[columns[name]] = bottom + _GAP
    width, height = _COLUMN_WIDTH * max(bottoms) + _BOX_WIDTH + 2 * _GAP, max(bottoms.values())
    strokes = []
    for source, sink, colour, thickness in edges:
        (x0, y0, _), (x1, y1, _) = labels[source], labels[sink]
        strokes.append(((x0 + _BOX_WIDTH, y0, x1, y1), colour, thickness))
    if kind == "svg":
        svg = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-size="12">']
        svg.append('<rect width="100%" height="100%" fill="white"/><g font-family="sans-serif">')
        svg += ['<path d="M{0} {1}H{2}V{3}H{0}Z" fill="{4}"/>'.format(*at, fill) for at, fill in rectangles]
        svg += ['<path d="M{} {}L{} {}" stroke="{}" stroke-width="{}"/>'.format(*a, *b) for a, *b in strokes]
        svg += [f'<text x="{x + 6}" y="{y + 4}">{html.escape(text)}</text>' for x, y, text in labels.values()]
        return "\n".join([*svg, "</g></svg>\n"]).encode()
    if width * height > _MAX_PIXELS:
        raise UsageError("This graph is too large for a PNG. Ask for an .svg file.")
    from PIL import Image, ImageDraw, ImageFont

    image, font = Image.new("RGB", (width, height), "white"), ImageFont.load_default(12)
    draw = ImageDraw.Draw(image)
    for rectangle in rectangles:
        draw.rectangle(*rectangle)
    for stroke in strokes:
        draw.line(*stroke)
    for x, y, text in labels.values():
        draw.text((x + 6, y - 8), text, "black", font)
    image.save(file := io.BytesIO(), "png")
    return file.getvalue()


def picture(graph: Graph, kind: str) -> bytes:
    """Return a diagram as an "svg" or a "png" file. Enabled links are bold, and mismatched ones red."""
    boxes = {name: _box(graph, entity) for name, entity in graph.entities.items()}
    # Enabled links are drawn last, over the others.
    edges = [_edge(graph, link) for link in sorted(graph.links, key=lambda link: link.enabled)]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        return _draw_with_dot(boxes, edges, kind)
    return _draw_in_columns(boxes, edges, _columns(graph), kind)
