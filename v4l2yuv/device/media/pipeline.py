"""The media pipeline behind one capture node."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Callable, Iterator
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.media import paths, problems, sensor, setup
from v4l2yuv.device.media.backends import ActiveBackend, TryBackend
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import SUBDEV, VIDEO, Path, entity_names, spelt
from v4l2yuv.device.media.setup import Result
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi import media
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.subdev import Subdevice
from v4l2yuv.errors import DeviceBusyError, DeviceError, NegotiationError, UsageError
from v4l2yuv.formats import bus
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.log import log

_MOST_PATHS = 8


class MediaPipeline:
    """`graph` is as it was before the last set-up, and `path` the one that it took or would take."""

    def __init__(self, board: MediaDevice, node: Node, sensor: str | None) -> None:
        self.board, self._node, self._sensor = board, node, sensor
        self._bench: ActiveBackend | None = None
        self._restore: Callable[[], None] | None = None
        self._is_shared = False
        self._read()

    def _read(self) -> None:
        self.graph = graph = self.board.read()
        self.entity = next(entity for entity in graph.entities.values() if self.board.is_own(entity))
        self._paths = paths.chosen_paths(graph, self.entity.name, self._sensor)
        self.path = self._paths[0] if self._paths else ()

    @property
    def source(self) -> Subdevice | None:
        entity = self.graph.entities[self.path[0].source.entity] if self.path else None
        return self.board.subdev(entity) if entity and entity.path and not entity.error else None

    def subdevs(self) -> list[Subdevice]:
        """Those on the path, each followed by its lens or flash."""
        entities = self.graph.entities
        names = [
            n
            for name in (entity_names(self.path) if self.path else ())
            for n in (name, *entities[name].ancillaries)
        ]
        usable = (e for e in map(entities.__getitem__, names) if e.kind == SUBDEV and e.path and not e.error)
        return list(map(self.board.subdev, usable))

    def problems(self) -> list[str]:
        """As things are now."""
        graph = self.board.read()
        found = paths.chosen_paths(graph, self.entity.name, self._sensor)
        unbound = [problems.NO_SOURCE] * (not paths.sources(graph))
        return unbound + problems.of_path(graph, found[0]) if found else problems.of_graph(graph)

    def _as_it_is(self, format: PixelFormat | None, size: Size | None) -> Result | None:
        sent = self.graph.pad(self.path[-1].source).format
        faults = problems.of_path(self.graph, self.path, but_its_node=True)
        reception = self.graph.entities[self.path[0].source.entity].reception
        # No set-up brings a signal.
        if not sent or size not in (None, sent.size) or len(faults) > bool(reception and reception.fault):
            return None
        stored = setup.node_format(TryBackend(self.graph, self.board), self.entity, sent.code, format)
        return Result(self.path, sent, stored, []) if stored else None

    def _streaming(self, path: Path) -> str | None:
        """A node whose stream a change to this path would disturb. New routes reset a whole entity."""
        pads = self.graph.around(path, by_routes=not paths.unrouted(self.graph, path))
        names = {end.entity for end in pads}
        nodes = (
            entity for name, entity in self.graph.entities.items() if name in names and entity.kind == VIDEO
        )
        return next((f'"{e.name}" ({e.path})' for e in nodes if self.board.is_streaming(e)), None)

    def _change(self, format: PixelFormat | None, size: Size | None) -> Result:
        failures: list[DeviceError] = []
        for path in self._paths[:_MOST_PATHS]:
            if unread := [
                self.graph.entities[name].error
                for name in entity_names(path)
                if self.graph.entities[name].error
            ]:
                raise DeviceError(unread[0], errno.EACCES)
            if other := self._streaming(path):
                sent = self.graph.pad(path[-1].source).format
                why = f"{other} is streaming, so {spelt(path)} cannot be changed. It is set to {sent}."
                failures.append(
                    DeviceBusyError(f"{why} Stop that stream, or ask for what it has.", errno.EBUSY)
                )
                continue
            self._bench = ActiveBackend(self.graph, self.board)
            try:
                return setup.set_up(self._bench, path, format, size)
            except NegotiationError as error:
                failures.append(error)
                self._bench.undo()
        hint = " `v4l2yuv info` lists the sensor's modes." * isinstance(failures[0], NegotiationError)
        raise type(failures[0])(f"{failures[0]}{hint}", failures[0].errno)

    def save_source_state(self) -> None:
        """The source's timings and rate, before anything else sets them."""
        if self.source and not self._restore:
            self._restore = sensor.keeping(self.source, self.path[0].source.pad)

    def set_up(self, format: PixelFormat | None, size: Size | None) -> Result:
        """Until `keep`, `undo` puts back what this changed, whether or not it worked."""
        self._read()
        if not self.path:
            found = problems.of_graph(self.graph)
            raise DeviceError(
                f"No sensor or bridge leads to {self._node}. {' '.join(found)}".strip(), errno.ENOLINK
            )
        self.save_source_state()
        self._is_shared = False
        if result := self._as_it_is(format, size):
            self._is_shared = bool(self._streaming(self.path))
            self._bench = ActiveBackend(self.graph, self.board)
            self._bench.set_node(self.entity, result.format, result.bus_format)
        elif not paths.sources(self.graph):
            # But one that was set up by hand may run on a receiver's test generator.
            raise DeviceError(f"{self._node} cannot be set up. {problems.NO_SOURCE}", errno.ENOLINK)
        else:
            result = self._change(format, size)
            self.path = result.path
        return result

    def rate(self, wanted: float | None) -> float | None:
        if not (source := self.source):
            return None
        pad = self.path[0].source.pad
        now = sensor.rate(source, pad)
        if not wanted or self._is_shared:
            return now
        return sensor.rate(source, pad, wanted) or now

    def commit(self, result: Result) -> None:
        """The stream has started."""
        self._bench = self._restore = None
        if result.commands:
            log.warning("Set up %s for %s.", spelt(result.path), result.bus_format)
        for command in result.commands:
            log.info("As by: %s", command)
        first = self.source and self.source.format(result.path[0].source.pad)
        is_deep = first and bus.kind_of(first.code) == "bayer" and not first.code.endswith("8_1X8")
        if (
            is_deep
            and not bus.is_raw(result.bus_format.code)
            and quirks_of(self.graph.driver).demosaics_bytes_only
        ):
            log.warning(
                "%s is set to %s, and this demosaic keeps only the low byte.", result.path[0].source, first
            )
        if not (
            first and bus.is_raw(result.bus_format.code) and result.bus_format.code[:7] == first.code[:7]
        ):
            for note in problems.needs_parameters(self.graph, result.path):
                log.warning("%s", note)

    def undo(self) -> None:
        bench, restore, self._bench, self._restore = self._bench, self._restore, None, None
        if bench:
            bench.undo()
        with contextlib.suppress(DeviceError):
            if restore:
                restore()

    def can_produce(self, format: PixelFormat) -> bool:
        for path in self._paths[:_MOST_PATHS]:
            with (
                contextlib.suppress(NegotiationError),
                contextlib.closing(TryBackend(self.graph, self.board)) as bench,
            ):
                return bool(setup.set_up(bench, path, format, None))
        return False

    def sensors(self) -> Iterator[dict[str, Any]]:
        """Those that can feed the node. Each mode has the formats in which the node would store it."""
        bench, every = TryBackend(self.graph, self.board), paths.all_paths(self.graph)
        for start in dict.fromkeys(p[0].source for p in every if p[-1].sink.entity == self.entity.name):
            entity = self.graph.entities[start.entity]
            if entity.path and not entity.error and entity in paths.sources(self.graph):
                node = self.board.subdev(entity)
                modes = [
                    mode | {"formats": list(map(str, bench.node_formats(self.entity, mode["code"])))}
                    for mode in sensor.modes(node, start.pad)
                ]
                now = {"current": str(self.graph.pad(start).format), "fps": sensor.rate(node, start.pad)}
                yield {"name": entity.name, "path": entity.path, **now, "modes": modes}

    def close(self) -> None:
        self.board.close()


def open_pipeline(node: Node, sensor: str | None = None) -> MediaPipeline | None:
    """None for a node that needs no set-up."""
    if sensor is not None and not isinstance(sensor, str):
        raise UsageError(f"sensor is a part of a sensor's name, not {sensor!r}.")
    try:
        found = media.open_media_of(node) if node.caps & raw.Capability.IO_MC else None
    except DeviceError as error:
        if sensor is not None:
            raise
        # Somebody with more rights may have set it up.
        log.warning("%s is part of a media graph, which stays as it is: %s", node, error)
        return None
    if not found:
        if sensor is not None:
            raise NegotiationError(
                f"{node} has no media graph to choose the sensor {sensor!r} from.", errno.EINVAL
            )
        return None
    board = MediaDevice(found, node)
    try:
        return MediaPipeline(board, node, sensor)
    except BaseException:
        board.close()
        raise


def media_device_of(node: Node, sensor: str | None) -> str | None:
    """Raises if it has a graph in which that sensor does not feed it."""
    if not (pipeline := open_pipeline(node, sensor)):
        return None
    with contextlib.closing(pipeline):
        return pipeline.graph.device


def _can_produce(path: str, sensor: str | None, format: PixelFormat) -> bool:
    with contextlib.suppress(DeviceError), Node(path) as node:
        if pipeline := open_pipeline(node, sensor):
            with contextlib.closing(pipeline):
                return pipeline.can_produce(format)
    return False


def best_node(path: str, sensor: str | None, format: PixelFormat | None) -> str:
    """Of a media device, the video node at the end of the best path that can give the format."""
    with MediaDevice(media.MediaNode(path)) as board:
        graph = board.read()
    if not (found := paths.chosen_paths(graph, None, sensor)):
        raise DeviceError(
            f"{path} has no path to a capture node. {' '.join(problems.of_graph(graph))}".strip(),
            errno.ENOLINK,
        )
    nodes = list(dict.fromkeys(graph.entities[each[-1].sink.entity].path for each in found))
    return next((node for node in nodes if format and _can_produce(node, sensor, format)), nodes[0])
