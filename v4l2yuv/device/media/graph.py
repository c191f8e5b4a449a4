"""`MediaGraph`: a board's graph, live or from a printout."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.media import drawing, paths, printout, problems, setup
from v4l2yuv.device.media.backends import DryRunBackend, TryBackend
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import Graph, Path, entity_names
from v4l2yuv.device.uapi import media
from v4l2yuv.device.uapi.media import MediaNode
from v4l2yuv.errors import DeviceError, NegotiationError, UsageError
from v4l2yuv.formats.layout import checked_size
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log
from v4l2yuv.text import printable


def _first_media() -> str:
    """A board's comes before a webcam's or a codec's, which have no pad formats."""
    found = media.paths()
    for path in found:
        with contextlib.suppress(DeviceError), MediaDevice(MediaNode(path)) as board:
            if any(pad.formats for entity in board.read().entities.values() for pad in entity.pads.values()):
                return path
    if not found:
        raise DeviceError(
            "There is no media device: /dev has no mediaN. Is the board's camera driver loaded?", errno.ENOENT
        )
    return found[0]


@contextlib.contextmanager
def _opened(device: DeviceLike) -> Iterator[MediaDevice]:
    name = os.fspath(device) if isinstance(device, str | os.PathLike) else ""
    name = _first_media() if device is None else f"/dev/{name}" if re.fullmatch(r"media\d+", name) else name
    if media.is_media_path(name):
        with MediaDevice(MediaNode(name)) as board:
            yield board
        return
    node = lookup.open_node(device, "capture")
    with contextlib.nullcontext() if node is device else node:
        if not (found := media.open_media_of(node)):
            raise DeviceError(f"{node} has no media graph, and needs none.", errno.ENOENT)
        # A name fits all of a board's nodes.
        is_one = not name or name.isdecimal() or "video" in name or name.startswith("/")
        with MediaDevice(found, node if is_one else None) as board:
            yield board


class GraphSnapshot(NamedTuple):
    """One reading. `node` is the entity of the video node that the graph was opened by."""

    graph: Graph
    bench: DryRunBackend
    node: str | None = None

    def chosen(self, sensor: str | None) -> list[Path]:
        """One for each pipeline that is in question."""
        if self.node or sensor is not None:
            return paths.chosen_paths(self.graph, self.node, sensor)[:1]
        return problems.paths_in_use(self.graph)

    def commands(
        self, format: FormatLike | None, size: tuple[int, int] | None, sensor: str | None
    ) -> list[str]:
        wanted, size = None if format is None else pixel_format(format), size and checked_size(size)
        if not (wanted or size):
            in_need = (path for path in self.chosen(sensor) if problems.of_path(self.graph, path))
            return [line for path in in_need for line in setup.set_up(self.bench, path, None, None).commands]
        failures = []
        for path in paths.chosen_paths(self.graph, self.node, sensor)[:8]:
            try:
                return setup.set_up(self.bench, path, wanted, size).commands
            except NegotiationError as error:
                failures.append(error)
        if not failures:
            raise NegotiationError("This graph has no path to set up.", errno.ENOLINK)
        hint = " A printout shows only the mode that was set: on the board, `v4l2yuv info` lists the others."
        raise NegotiationError(
            f"{failures[0]}{hint * (type(self.bench) is DryRunBackend)}", failures[0].errno
        )


class MediaGraph:
    """The entities and links of a board's camera hardware. A live one is read anew by each call.

    `device` is a media device, one of its video nodes as `Capture` takes them, or None for the first board.
    Nothing here changes a device.
    """

    def __init__(self, device: DeviceLike = None) -> None:
        self._device = device
        self._printed: Graph | None = None
        with snapshot_of(self) as view:
            self._name = view.graph.device

    @classmethod
    def parse(cls, text: str | bytes) -> MediaGraph:
        """From what `media-ctl -p` printed. Of several printouts, the first with a path is taken."""
        if not isinstance(text, str | bytes):
            raise UsageError(f"parse takes the text of a printout, not {type(text).__name__}.")
        found = printout.parse(text if isinstance(text, str) else printout.decoded(text))
        self = object.__new__(cls)
        self._printed = next((graph for graph in found if paths.all_paths(graph)), found[0])
        self._name = self._printed.device
        if len(found) > 1:
            log.warning(
                "The text has %d printouts, and this is number %d.",
                len(found),
                found.index(self._printed) + 1,
            )
        return self

    def paths(self) -> list[tuple[str, ...]]:
        """Entity names, from a source to a node that gives pictures.

        First comes the path with the fewest links to enable, then the shortest, then that of the lowest pads.
        """
        with snapshot_of(self) as view:
            return list(dict.fromkeys(map(entity_names, paths.all_paths(view.graph))))

    def problems(self) -> list[str]:
        """What would stop streaming. Each names its entities and both values."""
        with snapshot_of(self) as view:
            return problems.of_graph(view.graph)

    def commands(
        self,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        sensor: str | None = None,
    ) -> list[str]:
        """The media-ctl and v4l2-ctl commands that would set it up. With no request, those that mend it."""
        with snapshot_of(self) as view:
            return view.commands(format, size, sensor)

    def __str__(self) -> str:
        with snapshot_of(self) as view:
            return printable("\n".join(drawing.tree(view.graph)))

    def __repr__(self) -> str:
        return f"<MediaGraph of {self._name}{', from a printout' * bool(self._printed)}>"


@contextlib.contextmanager
def snapshot_of(graph: MediaGraph) -> Iterator[GraphSnapshot]:
    if graph._printed:
        yield GraphSnapshot(graph._printed, DryRunBackend(graph._printed))
        return
    with _opened(graph._device) as board:
        found = board.read()
        node = next((entity.name for entity in found.entities.values() if board.is_own(entity)), None)
        yield GraphSnapshot(found, TryBackend(found, board), node)
