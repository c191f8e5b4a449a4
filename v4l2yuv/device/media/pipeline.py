"""The media pipeline behind one capture node, as a stream uses it: set up, then committed or undone."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.media import paths, problems, sensor, setup
from v4l2yuv.device.media.backends import ActiveBackend, TryBackend
from v4l2yuv.device.media.device import MediaDevice
from v4l2yuv.device.media.model import SUBDEV, VIDEO, MediaPath, path_text
from v4l2yuv.device.media.setup import SetupResult
from v4l2yuv.device.quirks.drivers import quirks_of
from v4l2yuv.device.uapi import media
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.subdev import Subdevice
from v4l2yuv.errors import DeviceBusyError, DeviceError, NegotiationError, UsageError
from v4l2yuv.formats import bus
from v4l2yuv.formats.layout import Size
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.log import log

_BUSY_HINT = "Stop that stream, or ask for what it has."
_MODES_HINT = "`v4l2yuv info` lists the sensor's modes."


class MediaPipeline:
    """Configures the sub-devices that feed a capture node.

    `set_up` begins a change. `commit` keeps it once the stream has started, and `undo` restores what was
    there. `graph` is the state before the last set-up, `entity` the node's, and `path` the one that the
    set-up took or would take. It is empty if nothing feeds the node.
    """

    def __init__(self, device: MediaDevice, node: Node, sensor: str | None) -> None:
        self._device, self._node, self._sensor = device, node, sensor
        self._backend: ActiveBackend | None = None
        self._restore_source: Callable[[], None] | None = None
        # Whether another node streams from this pipeline, whose rate must then stay.
        self._is_shared = False
        self._read_graph()

    def _read_graph(self) -> None:
        self.graph = self._device.read()
        self.entity = next(filter(self._device.is_own, self.graph.entities.values()))
        self._paths = paths.select_paths(self.graph, self.entity.name, self._sensor)
        self.path = self._paths[0] if self._paths else ()

    @property
    def source(self) -> Subdevice | None:
        """The sensor or bridge at the start of the path, if it has a node that can be used."""
        entity = self.graph.entity(self.path[0].source) if self.path else None
        return self._device.subdev(entity) if entity and entity.path and not entity.error else None

    def subdevs(self) -> list[Subdevice]:
        """Return the usable sub-devices on the path, each followed by its lens or flash."""
        names = [name for e in self.graph.entities_on(self.path) for name in (e.name, *e.ancillaries)]
        entities = (self.graph.entities[name] for name in names)
        return [self._device.subdev(e) for e in entities if e.kind == SUBDEV and e.path and not e.error]

    def problems(self) -> list[str]:
        """Read the graph anew, and return what would stop this node from streaming."""
        graph = self._device.read()
        if not (found := paths.select_paths(graph, self.entity.name, self._sensor)):
            return problems.of_graph(graph)
        return ([] if paths.sources(graph) else [problems.NO_SOURCE]) + problems.of_path(graph, found[0])

    def _existing_setup(self, format: PixelFormat | None, size: Size | None) -> SetupResult | None:
        """Return the present configuration, if only the node's own format must be set to meet the request."""
        sent = self.graph.pad(self.path[-1].source).format
        status = self.graph.entity(self.path[0].source).dv_status
        found = problems.of_path(self.graph, self.path, skip_node_format=True)
        # A missing signal is the one problem that no set-up would mend.
        if not sent or size not in (None, sent.size) or len(found) > bool(status and status.fault):
            return None
        offered = TryBackend(self.graph, self._device).node_formats(self.entity, sent.code)
        chosen = setup.choose_format(offered, self.entity, format)
        return SetupResult(self.path, sent, chosen, []) if chosen else None

    def _streaming_node(self, path: MediaPath) -> str | None:
        """Name a video node whose stream a change to this path would disturb, if there is one."""
        # Setting routes resets the formats of the whole entity.
        keeps_routes = not any(paths.missing_routes(self.graph, path))
        names = {ref.entity for ref in self.graph.pipeline_pads(path, by_routes=keeps_routes)}
        nodes = (e for e in self.graph.entities.values() if e.name in names and e.kind == VIDEO)
        return next((f'"{e.name}" ({e.path})' for e in nodes if self._device.is_streaming(e)), None)

    def _reconfigure(self, format: PixelFormat | None, size: Size | None) -> SetupResult:
        """Set up the first path that is idle and can give the format, or raise the best one's failure."""
        failures: list[DeviceError] = []
        for path in self._paths[: paths.MAX_ATTEMPTS]:
            if unreadable := [entity.error for entity in self.graph.entities_on(path) if entity.error]:
                raise DeviceError(unreadable[0], errno.EACCES)
            if other := self._streaming_node(path):
                sent = self.graph.pad(path[-1].source).format
                why = f"{other} is streaming, so {path_text(path)} cannot be changed. It is set to {sent}."
                failures.append(DeviceBusyError(f"{why} {_BUSY_HINT}", errno.EBUSY))
                continue
            self._backend = ActiveBackend(self.graph, self._device)
            try:
                return setup.set_up(self._backend, path, format, size)
            except NegotiationError as error:
                self._backend.undo()
                failures.append(NegotiationError(f"{error} {_MODES_HINT}", error.errno))
        raise failures[0]

    def save_source_state(self) -> None:
        """Remember the source's timings, rate and exposure for `undo`. Call it before anything sets them."""
        if self.source and not self._restore_source:
            self._restore_source = sensor.save_state(self.source, self.path[0].source.pad)

    def set_up(self, format: PixelFormat | None, size: tuple[int, int] | None) -> SetupResult:
        """Configure the pipeline and the node for a request. One that is valid for it stays as it is.

        Raises `NegotiationError` if no path gives the format, and `DeviceBusyError` if another stream is in
        the way. Whether or not it succeeds, the caller must then call `commit` or `undo`.
        """
        self._read_graph()
        if not self.path:
            reasons = " ".join(problems.of_graph(self.graph))
            raise DeviceError(f"No sensor or bridge leads to {self._node}. {reasons}".strip(), errno.ENOLINK)
        self.save_source_state()
        size = size and Size(*size)
        result = self._existing_setup(format, size)
        self._is_shared = bool(result and self._streaming_node(self.path))
        if result:
            self._backend = ActiveBackend(self.graph, self._device)
            self._backend.set_node_format(self.entity, result.format, result.bus_format)
        elif not paths.sources(self.graph):
            # Only here: a pipeline that was set up by hand may run on a receiver's test generator.
            raise DeviceError(f"{self._node} cannot be set up. {problems.NO_SOURCE}", errno.ENOLINK)
        else:
            result = self._reconfigure(format, size)
            self.path = result.path
        return result

    def rate(self, wanted: float | None) -> float | None:
        """Return the source's frame rate, after setting any `wanted` one unless another node streams too."""
        if not (source := self.source):
            return None
        pad = self.path[0].source.pad
        result = sensor.frame_rate(source, pad, wanted) if wanted and not self._is_shared else None
        return result or sensor.frame_rate(source, pad)

    def commit(self, result: SetupResult) -> None:
        """Keep a set-up whose stream has started. Log it, and what is likely to spoil its picture."""
        self._backend = self._restore_source = None
        if result.commands:
            log.warning("Set up %s for %s.", path_text(result.path), result.bus_format)
        for command in result.commands:
            log.info("As by: %s", command)
        start, code = result.path[0].source, result.bus_format.code
        first = self.source.format(start.pad) if self.source else None
        is_debayered = first and setup.is_deep_bayer(first.code) and not bus.is_raw(code)
        if is_debayered and quirks_of(self.graph.driver).demosaics_bytes_only:
            log.warning("%s is set to %s, and this demosaic keeps only the low byte.", start, first)
        # An ISP needs no parameters to pass the sensor's own mosaic and depth through.
        if not (first and bus.is_raw(code) and code.startswith(first.code[: len("SRGGB10")])):
            for note in problems.needs_parameters(self.graph, result.path):
                log.warning("%s", note)

    def undo(self) -> None:
        """Restore all that was changed since the last `commit`, as far as the drivers allow."""
        backend, self._backend = self._backend, None
        restore_source, self._restore_source = self._restore_source, None
        if backend:
            backend.undo()
        if restore_source:
            with contextlib.suppress(DeviceError):
                restore_source()

    def can_produce(self, format: PixelFormat) -> bool:
        """Return whether any path could give a format, by asking the drivers' TRY state."""
        for path in self._paths[: paths.MAX_ATTEMPTS]:
            backend = TryBackend(self.graph, self._device)
            with contextlib.suppress(NegotiationError), contextlib.closing(backend):
                return bool(setup.set_up(backend, path, format, None))
        return False

    def sensors(self) -> Iterator[dict[str, Any]]:
        """Describe each source that can feed the node, as `v4l2yuv info --json` does.

        Each of its modes has a bus code, its sizes, and the formats in which the node would store it.
        """
        backend, sources = TryBackend(self.graph, self._device), paths.sources(self.graph)
        own_paths = (path for path in paths.all_paths(self.graph) if path[-1].sink.entity == self.entity.name)
        for start in dict.fromkeys(path[0].source for path in own_paths):
            entity = self.graph.entity(start)
            if entity.path and not entity.error and entity in sources:
                node, modes = self._device.subdev(entity), []
                for code in node.codes(start.pad):
                    sizes = [size._asdict() for size in node.sizes(start.pad, 0, code)]
                    formats = list(map(str, backend.node_formats(self.entity, code)))
                    modes.append({"code": code, "sizes": sizes, "formats": formats})
                now, fps = str(self.graph.pad(start).format), sensor.frame_rate(node, start.pad)
                yield {"name": entity.name, "path": entity.path, "current": now, "fps": fps, "modes": modes}

    def close(self) -> None:
        self._device.close()


def open_pipeline(node: Node, sensor: str | None = None) -> MediaPipeline | None:
    """Open the pipeline behind a capture node. Return None for a node without V4L2_CAP_IO_MC.

    `sensor` is part of the name of the source to use. Unless it is given, a media device that cannot be
    opened is only logged: somebody with more rights may have set the pipeline up.
    """
    if sensor is not None and not isinstance(sensor, str):
        raise UsageError(f"sensor is a part of a sensor's name, not {sensor!r}.")
    try:
        media_node = media.open_media_of(node) if node.caps & raw.Capability.IO_MC else None
    except DeviceError as error:
        if sensor is not None:
            raise
        log.warning("%s is part of a media graph, which stays as it is: %s", node, error)
        return None
    if not media_node and sensor is not None:
        raise NegotiationError(f"{node} has no media graph to choose {sensor!r} from.", errno.EINVAL)
    if not media_node:
        return None
    device = MediaDevice(media_node, node)
    try:
        return MediaPipeline(device, node, sensor)
    except BaseException:
        device.close()
        raise


def media_device_of(node: Node, sensor: str | None) -> str | None:
    """Return the path of a node's media device, or None. Raise `NegotiationError` if it lacks that sensor."""
    if not (pipeline := open_pipeline(node, sensor)):
        return None
    with contextlib.closing(pipeline):
        return pipeline.graph.device


def _can_produce(node_path: str, sensor: str | None, format: PixelFormat) -> bool:
    with contextlib.suppress(DeviceError), Node(node_path) as node:
        if pipeline := open_pipeline(node, sensor):
            with contextlib.closing(pipeline):
                return pipeline.can_produce(format)
    return False


def best_node(media_path: str, sensor: str | None, format: PixelFormat | None) -> str:
    """Return the video node that ends a media device's best path, among those that can give the format."""
    with MediaDevice(media.MediaNode(media_path)) as device:
        graph = device.read()
    if not (found := paths.select_paths(graph, None, sensor)):
        reasons = " ".join(problems.of_graph(graph))
        raise DeviceError(f"{media_path} has no path to a capture node. {reasons}".strip(), errno.ENOLINK)
    nodes = list(dict.fromkeys(graph.entity(path[-1].sink).path for path in found))
    return next((node for node in nodes if format and _can_produce(node, sensor, format)), nodes[0])
