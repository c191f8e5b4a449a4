"""Finds and ranks the paths from a sensor or bridge to a capture node, from a graph's structure alone."""

import errno
from collections.abc import Iterator
from itertools import count, pairwise

from v4l2yuv.device.media.model import MISSING, SUBDEV, VIDEO, Entity, Graph, MediaPath, PadRef
from v4l2yuv.errors import NegotiationError, UsageError

# Bounds on the search. The largest boards take a few thousand steps.
_MAX_STEPS, _MAX_LINKS = 100_000, 32
# How many of the best paths a set-up tries before it gives up.
MAX_ATTEMPTS = 8


def _roots(graph: Graph) -> list[Entity]:
    """Return the sub-devices that have outgoing links, and receive no images over any link."""
    subdevs = (e for e in graph.entities.values() if e.kind in (SUBDEV, MISSING) and graph.links_from(e.name))
    return [entity for entity in subdevs if not any(map(graph.carries_images, graph.links_to(entity.name)))]


def sources(graph: Graph) -> list[Entity]:
    """Return the sensors and bridges. Any other root has a sink pad, and lacks the sensor for it."""
    return [e for e in _roots(graph) if e.is_sensor_or_receiver or all(p.is_source for p in e.pads.values())]


def missing_routes(graph: Graph, path: MediaPath) -> Iterator[tuple[PadRef, PadRef]]:
    """Yield the sink and source pad wherever a path crosses an entity whose routing table lacks the route."""
    for before, after in pairwise(path):
        entity = graph.entity(before.sink)
        routed = {(route.sink, route.source) for route in entity.active_routes}
        if entity.routes is not None and (before.sink.pad, after.source.pad) not in routed:
            yield before.sink, after.source


def changes_needed(graph: Graph, path: MediaPath) -> int:
    """Count the links and routes of a path that have yet to be enabled."""
    return sum(not link.enabled for link in path) + len(list(missing_routes(graph, path)))


def all_paths(graph: Graph) -> list[MediaPath]:
    """Return every path, best first: by fewest changes, then fewest entities, then lowest pads and ids.

    In a graph with no sensor or bridge, the paths start where one would be linked.
    """
    changeable = (link for link in graph.links if link.enabled or not link.immutable)
    usable = set(filter(graph.carries_images, changeable))
    steps = count()

    def extend(path: MediaPath, visited: tuple[str, ...]) -> Iterator[MediaPath]:
        """Yield each way to continue a path to a video node, depth first and with no loop."""
        for link in graph.links_from(visited[-1]):
            if next(steps) >= _MAX_STEPS or len(path) > _MAX_LINKS:
                raise UsageError("This graph has more or longer paths than any board's, too many to list.")
            if link in usable and graph.entity(link.sink).kind == VIDEO:
                yield *path, link
            elif link in usable and link.sink.entity not in visited:
                yield from extend((*path, link), (*visited, link.sink.entity))

    def rank(path: MediaPath) -> tuple[int, int, list[int], list[int]]:
        pads = [ref.pad for link in path for ref in link.pads]
        return changes_needed(graph, path), len(path), pads, [entity.id for entity in graph.entities_on(path)]

    starts = sources(graph) or _roots(graph)
    return sorted((path for entity in starts for path in extend((), (entity.name,))), key=rank)


def select_paths(graph: Graph, node: str | None, sensor: str | None) -> list[MediaPath]:
    """Return the paths from one source, best first.

    `node` is the name of the video entity at their end, or None for any. `sensor` is part of the source's
    name, or None for the source of the best path. If it fits none or several, `NegotiationError` is raised.
    """
    found = [path for path in all_paths(graph) if node in (None, path[-1].sink.entity)]
    matches = names = list(dict.fromkeys(path[0].source.entity for path in found))
    if sensor is not None:
        key = sensor.strip().lower()
        matches = [name for name in names if name.lower() == key] or [n for n in names if key in n.lower()]
        if len(matches) != 1:
            listed = ", ".join(f'"{name}"' for name in matches or names) or "none"
            where = f'"{node}"' if node else graph.device
            has = f"several sensors with {sensor!r} in their names:" if matches else f"no sensor {sensor!r}."
            raise NegotiationError(f"{where} has {has} {'' if matches else 'It has '}{listed}.", errno.EINVAL)
    return [path for path in found if path[0].source.entity == matches[0]]


def paths_in_use(graph: Graph) -> list[MediaPath]:
    """Return the best path, and the best of each other pipeline that has all its links and routes enabled."""
    found: list[MediaPath] = []
    taken: set[PadRef] = set()
    for path in all_paths(graph):
        if not (found and changes_needed(graph, path)) and taken.isdisjoint((path[0].source, path[-1].sink)):
            found.append(path)
            taken |= graph.pipeline_pads(path)
    return found
