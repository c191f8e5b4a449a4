"""Predicts what STREAMON would refuse in a media graph, in sentences that name the pads and both values."""

from collections.abc import Iterator

from v4l2yuv.device.media import paths
from v4l2yuv.device.media.model import MISSING, SUBDEV, VIDEO, Graph, Link, MediaPath, PadRef, path_text
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi.subdev import PadFormat
from v4l2yuv.formats import bus
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.model import PixelFormat, traits

NO_SOURCE = (
    "No sensor or bridge is in the graph, so its driver has not bound. Check the device tree and the cable, "
    "and look in dmesg for why its probe failed."
)


def format_mismatch(link: Link, sent: PadFormat, expected: PadFormat, verb: str = "expects") -> str:
    """Say how the formats at a link's ends fail the kernel's link validation. Empty if they pass."""
    # An old media-ctl does not know every code.
    same_code = sent.code == expected.code or bus.UNKNOWN in (sent.code, expected.code)
    if same_code and sent.size == expected.size and expected.field in (sent.field, Field.NONE):
        return ""
    only_field = (sent.code, sent.size) == (expected.code, expected.size)
    source, sink = (f"field {each.field_name}" if only_field else each for each in (sent, expected))
    return f"{link.source} sends {source}, but {link.sink} {verb} {sink}."


def can_store(code: str, format: PixelFormat) -> bool:
    """Return whether a video node could store a bus code in a pixel format.

    Some nodes convert between YUV and RGB, but none to or from a sensor's raw samples.
    """
    is_raw = bus.is_raw(code) or traits(format).is_bayer
    return not (is_raw and bus.formats_of(code)) or format in bus.formats_of(code)


def of_link(graph: Graph, link: Link) -> Iterator[str]:
    """Yield the mismatches between a link's source pad and its sink pad or video node."""
    source, sink = graph.pad(link.source), graph.pad(link.sink)
    for stream, format in source.formats.items():
        if stream in sink.formats and (mismatch := format_mismatch(link, format, sink.formats[stream])):
            yield mismatch
    sent, node = source.format, graph.entity(link.sink).format
    if node and sent and ((node.width, node.height) != sent.size or not can_store(sent.code, node.format)):
        setting = f"{node.format} {node.width}x{node.height}"
        yield f'{link.source} sends {sent}, but "{link.sink.entity}" is set to {setting}.'


def _of_entity(graph: Graph, name: str, pipeline: set[PadRef], is_linked: bool) -> Iterator[str]:
    """Yield an entity's faults within a pipeline. MUST_CONNECT only counts once the path `is_linked`."""
    status, links = graph.entities[name].dv_status, graph.enabled_links(name)
    pads = [ref for index in graph.entities[name].pads if (ref := PadRef(name, index)) in pipeline]
    if pads and status and status.fault:
        yield f'"{name}" {status.fault}. Check the cable and the source; many bridges need an EDID first.'
    elif pads and status and status.is_stale:
        yield f'"{name}" receives {status.detected}, but its timings are set to {status.current}.'
    for ref in pads:
        feeding = [str(link.source) for link in graph.links_to(name) if link.enabled and link.sink == ref]
        if len(feeding) > 1:
            yield f"{ref} is fed by {' and '.join(feeding)} at once. Disable all links but one."
        if is_linked and graph.pad(ref).must_connect and not any(ref in link.pads for link in links):
            yield f"{ref} must be connected, and none of its links is enabled."


def of_path(graph: Graph, path: MediaPath, *, skip_node_format: bool = False) -> list[str]:
    """Return the problems of a path, and of the rest of the pipeline that would stream with it."""
    pipeline, node = graph.pipeline_pads(path), path[-1].sink.entity
    disabled = [link for link in path if not link.enabled]
    found = [f"The link {link} is disabled, and {path_text(path)} needs it enabled." for link in disabled]
    found += [f"No active route leads from {a} to {b}." for a, b in paths.missing_routes(graph, path)]
    for name in graph.entities:
        found += _of_entity(graph, name, pipeline, not disabled)
    links = [link for link in graph.links if (link.enabled and link.source in pipeline) or link in path]
    for link in links:
        if not (skip_node_format and link == path[-1]):
            found += of_link(graph, link)
    if quirks_of(graph.driver).waits_for_all_nodes:
        idle = (link for link in links if link not in path and graph.entity(link.sink).kind == VIDEO)
        found += [f'The link {link} is enabled, so "{node}" waits for that node to stream.' for link in idle]
    return found


def of_graph(graph: Graph) -> list[str]:
    """Return the problems of a graph as a whole, and those of each path in use."""
    entities = graph.entities.values()
    found = [entity.error for entity in entities if entity.error]
    in_use = paths.paths_in_use(graph)
    sources = ", ".join(f'"{entity.name}"' for entity in paths.sources(graph))
    if missing := ", ".join(f'"{entity.name}"' for entity in entities if entity.kind == MISSING):
        found.append(f"The printout is not whole: it links to {missing}, and does not describe them.")
    elif sources and not in_use:
        found.append(f"No path leads from {sources} to a capture node. Has every driver bound?")
    # A codec's graph has links and no path, and needs no sensor: its source is a video node.
    elif not sources and any(entity.kind == SUBDEV for entity in entities) and (in_use or not graph.links):
        found.append(NO_SOURCE)
    found += [text for path in in_use for text in of_path(graph, path)]
    return list(dict.fromkeys(found))


def needs_parameters(graph: Graph, path: MediaPath) -> Iterator[str]:
    """Yield a note for each ISP on a path that takes parameter buffers from a video node."""
    for link in path[:-1]:
        side_inputs = (other.source for other in graph.links_to(link.sink.entity) if other.sink != link.sink)
        if node := next((ref.entity for ref in side_inputs if graph.entity(ref).kind == VIDEO), None):
            yield (
                f'"{link.sink.entity}" takes parameters from "{node}", and gets none. The picture may be '
                "dark and green, or not come. Use libcamera for such an ISP, or capture raw and develop it."
            )
