"""What would stop a graph from streaming, in sentences that name the entities and both values."""

from collections.abc import Iterator

from v4l2yuv.device.media import paths
from v4l2yuv.device.media.model import MISSING, SUBDEV, VIDEO, End, Graph, Link, Path, spelt
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi.subdev import PadFormat
from v4l2yuv.formats import bus
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.model import PixelFormat, traits

NO_SOURCE = (
    "No sensor or bridge is in the graph, so its driver has not bound. Check the device tree and the cable, "
    "and look in dmesg for why its probe failed."
)


def agree(sent: PadFormat, expected: PadFormat) -> bool:
    """As the kernel judges a link. An old media-ctl does not know every code."""
    is_same = sent.code == expected.code or bus.UNKNOWN in (sent.code, expected.code)
    return is_same and sent.size == expected.size and expected.field in (sent.field, Field.NONE)


def disagreement(link: Link, sent: PadFormat, expected: PadFormat, verb: str = "expects") -> str:
    both = [str(sent), str(expected)]
    if sent[:3] == expected[:3]:
        both = [f"field {format.field_name}" for format in (sent, expected)]
    return f"{link.source} sends {both[0]}, but {link.sink} {verb} {both[1]}."


def could_store(code: str, format: PixelFormat) -> bool:
    """Some nodes convert between YUV and RGB, but none to or from a sensor's raw codes."""
    is_raw = bus.is_raw(code) or traits(format).is_bayer
    return not (is_raw and bus.formats_of(code)) or format in bus.formats_of(code)


def _of_link(graph: Graph, link: Link) -> Iterator[str]:
    sent, expected = graph.pad(link.source), graph.pad(link.sink)
    for stream, format in sent.formats.items():
        if stream in expected.formats and not agree(format, expected.formats[stream]):
            yield disagreement(link, format, expected.formats[stream])
    node, code = graph.entities[link.sink.entity].format, sent.format
    if node and code and ((node.width, node.height) != code.size or not could_store(code.code, node.format)):
        yield (
            f'{link.source} sends {code}, but "{link.sink.entity}" is set to '
            f"{node.format} {node.width}x{node.height}."
        )


def is_wrong(graph: Graph, link: Link) -> bool:
    return link.enabled and any(_of_link(graph, link))


def _of_pads(graph: Graph, pads: set[End], streaming: bool) -> Iterator[str]:
    for name, entity in graph.entities.items():
        if entity.reception and any(End(name, index) in pads for index in entity.pads):
            current, detected, _, fault = entity.reception
            if fault:
                yield f'"{name}" {fault}. Check the cable and the source; many bridges need an EDID first.'
            elif entity.reception.is_stale:
                yield f'"{name}" receives {detected}, but its timings are set to {current}.'
        links = [link for link in (*graph.leaving(name), *graph.entering(name)) if link.enabled]
        for index, pad in entity.pads.items():
            if (end := End(name, index)) not in pads:
                continue
            feeding = [str(link.source) for link in links if link.sink == end]
            if len(feeding) > 1:
                yield f"{end} is fed by {' and '.join(feeding)} at once. Disable all links but one."
            if streaming and pad.must_connect and not any(end in link[:2] for link in links):
                yield f"{end} must be connected, and none of its links is enabled."


def _of_path(graph: Graph, path: Path) -> Iterator[str]:
    for link in path:
        if not link.enabled:
            yield f"The link {link} is disabled, and {spelt(path)} needs it enabled."
    for sink, source in paths.unrouted(graph, path):
        yield f"No active route leads from {sink} to {source}."


def _waiting(graph: Graph, path: Path, pads: set[End]) -> Iterator[str]:
    for link in graph.links if quirks_of(graph.driver).waits_for_all_nodes else ():
        if (
            link.enabled
            and link.sink in pads
            and link != path[-1]
            and graph.entities[link.sink.entity].kind == VIDEO
        ):
            yield f'The link {link} is enabled, so "{path[-1].sink.entity}" waits for that node to stream.'


def of_path(graph: Graph, path: Path, *, but_its_node: bool = False) -> list[str]:
    """In the pipeline that it is part of."""
    pads = graph.around(path)
    links = [link for link in graph.links if (link.enabled and link.source in pads) or link in path]
    found = [*_of_path(graph, path), *_of_pads(graph, pads, all(link.enabled for link in path))]
    found += [
        text for link in links if not (but_its_node and link == path[-1]) for text in _of_link(graph, link)
    ]
    return [*found, *_waiting(graph, path, pads)]


def paths_in_use(graph: Graph) -> list[Path]:
    """The best path, and the best of each other pipeline that has all its links enabled."""
    found: list[Path] = []
    taken: set[End] = set()
    for path in paths.all_paths(graph):
        is_whole = all(link.enabled for link in path) and not paths.unrouted(graph, path)
        if (not found or is_whole) and not {path[0].source, path[-1].sink} & taken:
            found.append(path)
            taken |= graph.around(path)
    return found


def of_graph(graph: Graph) -> list[str]:
    found = [entity.error for entity in graph.entities.values() if entity.error]
    in_use = paths_in_use(graph)
    if missing := [f'"{e.name}"' for e in graph.entities.values() if e.kind == MISSING]:
        found.append(
            f"The printout is not whole: it links to {', '.join(missing)}, and does not describe them."
        )
    elif any(entity.kind == SUBDEV for entity in graph.entities.values()) and not paths.sources(graph):
        # A codec's graph has a source too: its node.
        found += [NO_SOURCE] * bool(in_use or not graph.links)
    elif paths.sources(graph) and not in_use:
        names = ", ".join(f'"{entity.name}"' for entity in paths.sources(graph))
        found.append(f"No path leads from {names} to a node that gives pictures. Has every driver bound?")
    found += [text for path in in_use for text in of_path(graph, path)]
    return list(dict.fromkeys(found))


def needs_parameters(graph: Graph, path: Path) -> Iterator[str]:
    """An ISP on the way that is fed from a node."""
    for link in path[:-1]:
        for other in graph.entering(link.sink.entity):
            if graph.entities[other.source.entity].kind == VIDEO and other.sink != link.sink:
                yield (
                    f'"{link.sink.entity}" takes parameters from "{other.source.entity}", and gets none. '
                    "The picture may be dark and green, or not come. libcamera runs such an ISP; or capture "
                    "raw frames, and develop them."
                )
                break
