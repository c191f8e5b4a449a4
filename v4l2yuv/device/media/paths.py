"""The ways from a source to a node that gives pictures, by a graph's structure alone."""

import errno
from collections.abc import Iterator
from itertools import pairwise

from v4l2yuv.device.media.model import MISSING, SUBDEV, VIDEO, End, Entity, Graph, Link, Path, entity_names
from v4l2yuv.errors import NegotiationError, UsageError

# The largest boards take a few thousand.
_MOST_STEPS, _LONGEST = 100_000, 32


def _is_source(entity: Entity) -> bool:
    """A receiver may have sink pads for its connectors."""
    is_fed = not all(pad.is_source for pad in entity.pads.values())
    return not is_fed or entity.function in ("sensor", "decoder") or entity.reception is not None


def _roots(graph: Graph) -> list[Entity]:
    return [
        entity
        for entity in graph.entities.values()
        if entity.kind in (SUBDEV, MISSING) and graph.leaving(entity.name)
        if not any(map(graph.carries_pictures, graph.entering(entity.name)))
    ]


def sources(graph: Graph) -> list[Entity]:
    """Sensors and bridges."""
    return list(filter(_is_source, _roots(graph)))


def unrouted(graph: Graph, path: Path) -> list[tuple[End, End]]:
    """The pads within an entity that no active route joins, though it has routes."""
    return [
        (before.sink, after.source)
        for before, after in pairwise(path)
        if (routes := graph.entities[before.sink.entity].routes) is not None
        if not any(r.active and (r.sink, r.source) == (before.sink.pad, after.source.pad) for r in routes)
    ]


def _rank(graph: Graph, path: Path) -> tuple[object, ...]:
    pads = [end.pad for link in path for end in link[:2]]
    ids = [graph.entities[name].id for name in entity_names(path)]
    # A route counts as a link within an entity.
    missing = sum(not link.enabled for link in path) + len(unrouted(graph, path))
    return missing, len(path), pads, ids


def all_paths(graph: Graph) -> list[Path]:
    """The best first. With no source they start where one would be linked."""
    usable = {
        name: [
            link
            for link in graph.leaving(name)
            if (link.enabled or not link.immutable) and graph.carries_pictures(link)
        ]
        for name in graph.entities
    }
    steps = iter(range(_MOST_STEPS))

    def onwards(path: tuple[Link, ...], seen: tuple[str, ...]) -> Iterator[Path]:
        for link in usable[seen[-1]]:
            if next(steps, None) is None or len(path) > _LONGEST:
                raise UsageError("This graph has more or longer paths than any board's, too many to list.")
            if graph.entities[link.sink.entity].kind == VIDEO:
                yield *path, link
            elif link.sink.entity not in seen:
                yield from onwards((*path, link), (*seen, link.sink.entity))

    found = [path for entity in sources(graph) or _roots(graph) for path in onwards((), (entity.name,))]
    return sorted(found, key=lambda path: _rank(graph, path))


def chosen_paths(graph: Graph, node: str | None, sensor: str | None) -> list[Path]:
    """Those to that video entity and from that sensor, as far as they are named. All have one source."""
    found = [path for path in all_paths(graph) if node in (None, path[-1].sink.entity)]
    names = list(dict.fromkeys(path[0].source.entity for path in found))
    if sensor is not None:
        key = sensor.strip().lower()
        meant = [name for name in names if name.lower() == key] or [n for n in names if key in n.lower()]
        if len(meant) != 1:
            listed = ", ".join(f'"{name}"' for name in meant or names) or "none"
            where = f'"{node}"' if node else graph.device
            has = (
                f"several sensors with {sensor!r} in their names:"
                if meant
                else f"no sensor {sensor!r}. It has"
            )
            raise NegotiationError(f"{where} has {has} {listed}.", errno.EINVAL)
        names = meant
    return [path for path in found if path[0].source.entity == names[0]]
