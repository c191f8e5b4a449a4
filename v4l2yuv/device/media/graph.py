"""`MediaGraph`, the public and read-only view of a board's media graph, live or from a printout."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.media import drawing, paths, printout, problems, setup
from v4l2yuv.device.media.backends import DryRunBackend, TryBackend
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import Graph, MediaPath, entity_names
from v4l2yuv.device.uapi import media
from v4l2yuv.errors import DeviceError, NegotiationError, UsageError
from v4l2yuv.formats.layout import checked_size
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log
from v4l2yuv.text import printable


def _default_media_path() -> str:
    """Return the first media device with pad formats, which a webcam's or a codec's lacks, or else any."""
    if not (found := media.paths()):
        message = "There is no media device: /dev has no mediaN. Is the board's camera driver loaded?"
        raise DeviceError(message, errno.ENOENT)
    for path in found:
        with contextlib.suppress(DeviceError), MediaDevice(media.MediaNode(path)) as device:
            if any(pad.formats for entity in device.read().entities.values() for pad in entity.pads.values()):
                return path
    return found[0]


def _open_media_device(device: lookup.DeviceLike) -> MediaDevice:
    """Open a media device, or the one that a video node belongs to."""
    name = os.fspath(device) if isinstance(device, str | os.PathLike) else ""
    if device is None:
        name = _default_media_path()
    name = f"/dev/{name}" if re.fullmatch(r"media\d+", name) else name
    if media.is_media_path(name):
        return MediaDevice(media.MediaNode(name))
    node = lookup.open_node(device, "capture")
    with contextlib.ExitStack() as stack:
        if node is not device:
            stack.enter_context(node)
        if not (media_node := media.open_media_of(node)):
            raise DeviceError(f"{node} has no media graph, and needs none.", errno.ENOENT)
        # A card's name or bus fits all of a board's nodes, and so stands for the whole graph.
        names_one_node = not name or name.isdecimal() or "video" in name or name.startswith("/")
        opened = MediaDevice(media_node, node if names_one_node else None)
        opened.push(stack.pop_all())
        return opened


class GraphSnapshot(NamedTuple):
    """One reading of a graph, with a back end that changes nothing.

    `node` names the video entity by which the graph was opened, if it was opened by one.
    """

    graph: Graph
    backend: DryRunBackend
    node: str | None = None

    def chosen(self, sensor: str | None) -> list[MediaPath]:
        """Return the best path for the node and the sensor. If neither is named, every path in use."""
        if self.node or sensor is not None:
            return paths.select_paths(self.graph, self.node, sensor)[:1]
        return paths.paths_in_use(self.graph)

    def commands(
        self, format: FormatLike | None, size: tuple[int, int] | None, sensor: str | None
    ) -> list[str]:
        """Return the commands of `MediaGraph.commands`."""
        wanted = None if format is None else pixel_format(format)
        if not (wanted or size):
            broken = (path for path in self.chosen(sensor) if problems.of_path(self.graph, path))
            return [line for path in broken for line in setup.set_up(self.backend, path, None, None).commands]
        sides, failures = checked_size(size) if size else None, []
        for path in paths.select_paths(self.graph, self.node, sensor)[: paths.MAX_ATTEMPTS]:
            try:
                return setup.set_up(self.backend, path, wanted, sides).commands
            except NegotiationError as error:
                failures.append(error)
        if not failures:
            raise NegotiationError("This graph has no path to set up.", errno.ENOLINK)
        if isinstance(self.backend, TryBackend):
            raise failures[0]
        hint = "A printout shows only the mode that was set: on the board, `v4l2yuv info` lists the others."
        raise NegotiationError(f"{failures[0]} {hint}", failures[0].errno)


class MediaGraph:
    """The media controller graph of a board's camera hardware: its entities, links and pad formats.

    `device` is a media device such as "/dev/media0", one of its video nodes in any form that `Capture` takes,
    or None for the first board. `DeviceError` is raised if it cannot be opened or has no graph.

    Nothing here changes a device. Each call reads the graph anew, and `str()` gives it as a tree.
    """

    def __init__(self, device: lookup.DeviceLike = None) -> None:
        self._device = device
        self._printed: Graph | None = None
        with snapshot_of(self) as snapshot:
            self._name = snapshot.graph.device

    @classmethod
    def parse(cls, text: str | bytes) -> MediaGraph:
        """Return the graph that `media-ctl -p` printed, which needs no device.

        The printout may be indented, quoted or within other text. Of several, the first that has a path to a
        capture node is taken. If there is none, an `Error` that is a `ValueError` is raised.
        """
        if not isinstance(text, str | bytes):
            raise UsageError(f"parse takes the text of a printout, not {type(text).__name__}.")
        graphs = printout.parse(text if isinstance(text, str) else printout.decode(text))
        index = next((index for index, graph in enumerate(graphs) if paths.all_paths(graph)), 0)
        if len(graphs) > 1:
            log.warning("The text has %d printouts, and this is number %d.", len(graphs), index + 1)
        self = object.__new__(cls)
        self._printed, self._name = graphs[index], graphs[index].device
        return self

    def paths(self) -> list[tuple[str, ...]]:
        """Return each path from a sensor or bridge to a capture node, as a tuple of entity names.

        First comes the path with the fewest links to enable, then the shortest, then that of the lowest pads.
        """
        with snapshot_of(self) as snapshot:
            return list(dict.fromkeys(map(entity_names, paths.all_paths(snapshot.graph))))

    def problems(self) -> list[str]:
        """Return what would stop streaming, as sentences that name the entities and both values.

        The list is empty if the links, routes, formats and timings of the paths in use are all valid.
        """
        with snapshot_of(self) as snapshot:
            return problems.of_graph(snapshot.graph)

    def commands(
        self,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        sensor: str | None = None,
    ) -> list[str]:
        """Return the media-ctl and v4l2-ctl command lines that would set a pipeline up.

        `format` and `size` are what the capture node is to give, and `sensor` is part of the source's name.
        With neither a format nor a size, the commands mend what `problems()` finds, so there may be none.
        `NegotiationError` is raised if no path can give the format, or if `sensor` fits none or several.
        """
        with snapshot_of(self) as snapshot:
            return snapshot.commands(format, size, sensor)

    def __str__(self) -> str:
        with snapshot_of(self) as snapshot:
            return printable("\n".join(drawing.tree(snapshot.graph)))

    def __repr__(self) -> str:
        return f"<MediaGraph of {self._name}{', from a printout' if self._printed else ''}>"


@contextlib.contextmanager
def snapshot_of(graph: MediaGraph) -> Iterator[GraphSnapshot]:
    """Read a graph once, and keep a live one's device open for the length of a block."""
    if graph._printed:
        yield GraphSnapshot(graph._printed, DryRunBackend(graph._printed))
        return
    with _open_media_device(graph._device) as device:
        state = device.read()
        node = next((entity.name for entity in state.entities.values() if device.is_own(entity)), None)
        yield GraphSnapshot(state, TryBackend(state, device), node)
