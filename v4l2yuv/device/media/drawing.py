"""A graph as a tree, as plain data, and as a picture."""

import html
import io
from collections.abc import Iterator
from typing import Any, NamedTuple

from v4l2yuv.device.media import problems
from v4l2yuv.device.media.model import VIDEO, End, Entity, Graph, Link
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.layout import heading
from v4l2yuv.text import printable

_COLUMN, _BOX, _LINE, _GAP = 340, 260, 16, 14
_INK, _IDLE, _WRONG, _FILLS = "#1b1f24", "#a8b0b9", "#d1242f", {True: "#fff3c4", False: "#dcf0ff"}
# A link's points, colour and width.
_Stroke = tuple[list[tuple[float, float]], str, int]


def _set_to(graph: Graph, end: End) -> str:
    node = graph.entities[end.entity].format
    return f"{node.format} {node.width}x{node.height}" if node else str(graph.pad(end).format or "")


def _title(entity: Entity) -> str:
    timings = entity.reception and (entity.reception.fault or entity.reception.current)
    return "  ".join(filter(None, (f'"{entity.name}"', entity.function, entity.path, timings)))


def _branches(graph: Graph, name: str, indent: str, shown: set[str]) -> Iterator[str]:
    links = sorted(graph.leaving(name), key=lambda link: (link.source.pad, not link.enabled))
    for link in links if len(indent) < 200 else ():
        entity, is_new = graph.entities[link.sink.entity], link.sink.entity not in shown
        ends = (f"{end.pad} {_set_to(graph, end)}".strip() for end in link[:2])
        arrow = "=X=>" if problems.is_wrong(graph, link) else "===>" if link.enabled else "...>"
        title = (
            _title(entity) if is_new else f'"{entity.name}"' + "  (above)" * bool(graph.leaving(entity.name))
        )
        yield "{}{} [{}] {} [{}] {}".format(
            indent, "`-" if link == links[-1] else "|-", next(ends), arrow, next(ends), title
        )
        if is_new:
            shown.add(entity.name)
            yield from _branches(graph, entity.name, indent + ("   " if link == links[-1] else "|  "), shown)


def tree(graph: Graph) -> Iterator[str]:
    """Each entity's branches are shown once."""
    shown: set[str] = set()
    order = sorted(
        graph.entities.values(), key=lambda e: (bool(graph.entering(e.name)), e.kind == VIDEO, not e.pads)
    )
    for entity in order:
        if entity.name not in shown:
            shown.add(entity.name)
            yield _title(entity)
            yield from _branches(graph, entity.name, "", shown)


def _entity_data(entity: Entity) -> dict[str, Any]:
    pads = [
        {
            "index": index,
            "direction": "source" if pad.is_source else "sink",
            "must_connect": pad.must_connect,
            "formats": [
                {
                    "stream": stream,
                    "code": f.code,
                    "width": f.width,
                    "height": f.height,
                    "field": f.field_name,
                }
                | {target: area for (at, target), area in pad.rectangles.items() if at == stream}
                for stream, f in pad.formats.items()
            ],
        }
        for index, pad in entity.pads.items()
    ]
    names = {key: getattr(entity, key) for key in ("id", "name", "kind", "function", "path")}
    return names | {
        "pads": pads,
        "routes": entity.routes and [route._asdict() for route in entity.routes],
        "timings": entity.reception and entity.reception._asdict(),
        "format": entity.format and heading(entity.format),
    }


def data(graph: Graph) -> dict[str, Any]:
    links = [
        dict(zip(("source", "sink", "enabled", "immutable"), link, strict=False)) for link in graph.links
    ]
    names = {"device": graph.device, "driver": graph.driver, "model": graph.model}
    return names | {"entities": list(map(_entity_data, graph.entities.values())), "links": links}


class _Box(NamedTuple):
    left: int
    top: int
    lines: list[str]
    fill: str

    @property
    def height(self) -> int:
        return _LINE * len(self.lines) + 8


def _boxes(graph: Graph) -> dict[str, _Box]:
    """Each entity stands to the right of all that feed it."""
    ranks = dict.fromkeys(graph.entities, 0)
    for _ in range(16):
        for link in graph.links:
            ranks[link.sink.entity] = min(max(ranks[link.sink.entity], ranks[link.source.entity] + 1), 16)
    boxes, bottoms = {}, dict.fromkeys(ranks.values(), _GAP)
    for name, entity in graph.entities.items():
        pads = [
            f"{'out' if pad.is_source else 'in'} {i}  {_set_to(graph, End(name, i))}"
            for i, pad in entity.pads.items()
        ]
        lines = [name, entity.path, *pads]
        boxes[name] = _Box(
            _GAP + _COLUMN * ranks[name], bottoms[ranks[name]], lines, _FILLS[entity.kind == VIDEO]
        )
        bottoms[ranks[name]] += boxes[name].height + _GAP
    return boxes


def _stroke(graph: Graph, boxes: dict[str, _Box], link: Link) -> _Stroke:
    (x0, y0), (x1, y1) = (
        (box.left + side, box.top + 12 + _LINE * (2 + list(graph.entities[end.entity].pads).index(end.pad)))
        for end, side in zip(link[:2], (_BOX, 0), strict=True)
        for box in [boxes[end.entity]]
    )
    points = [(x0 + (x1 - x0) * t, y0 + (y1 - y0) * t * t * (3 - 2 * t)) for t in (n / 16 for n in range(17))]
    return (
        points,
        _WRONG if problems.is_wrong(graph, link) else _INK if link.enabled else _IDLE,
        1 + 2 * link.enabled,
    )


def _tag(name: str, inside: str = "", **attributes: object) -> str:
    words = (f'{key.replace("_", "-")}="{value}"' for key, value in attributes.items())
    return f"<{name} {' '.join(words)}>{inside}</{name}>\n"


def _svg(
    size: tuple[int, int], boxes: list[_Box], strokes: list[_Stroke], texts: list[tuple[int, int, str]]
) -> bytes:
    parts = [_tag("rect", width="100%", height="100%", fill="white")]
    parts += [
        _tag("rect", x=b.left, y=b.top, width=_BOX, height=b.height, rx=6, fill=b.fill, stroke=_IDLE)
        for b in boxes
    ]
    for points, colour, width in strokes:
        line = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts.append(_tag("polyline", points=line, fill="none", stroke=colour, stroke_width=width))
    parts += [_tag("text", html.escape(text), x=x, y=y) for x, y, text in texts]
    font = {"font_family": "sans-serif", "font_size": 12}
    return _tag(
        "svg", "".join(parts), xmlns="http://www.w3.org/2000/svg", width=size[0], height=size[1], **font
    ).encode()


def picture(graph: Graph, kind: str) -> bytes:
    """An "svg" or a "png". Enabled links are bold, and those whose ends disagree red."""
    boxes = _boxes(graph)
    strokes = [_stroke(graph, boxes, link) for link in sorted(graph.links, key=lambda link: link.enabled)]
    size = (
        max(b.left + _BOX + _GAP for b in boxes.values()),
        max(b.top + b.height + _GAP for b in boxes.values()),
    )
    texts = [
        (b.left + 6, b.top + _LINE * n, printable(line))
        for b in boxes.values()
        for n, line in enumerate(b.lines, 1)
    ]
    if kind == "svg":
        return _svg(size, list(boxes.values()), strokes, texts)
    from PIL import Image, ImageDraw, ImageFont

    if size[0] * size[1] > 50e6:
        raise UsageError("This graph is too large for a PNG. Ask for an .svg file.")
    image, font = Image.new("RGB", size, "white"), ImageFont.load_default(12)
    draw = ImageDraw.Draw(image)
    for b in boxes.values():
        draw.rounded_rectangle((b.left, b.top, b.left + _BOX, b.top + b.height), 6, b.fill, _IDLE)
    for stroke in strokes:
        draw.line(*stroke)
    for x, y, text in texts:
        draw.text((x, y - 12), text, _INK, font)
    image.save(file := io.BytesIO(), "png")
    return file.getvalue()
