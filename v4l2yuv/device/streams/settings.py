"""Saves a node's settings, to put them back after a failed `configure` or a check."""

from linuxpy.video import raw

from v4l2yuv.device.uapi import source, standards
from v4l2yuv.device.uapi.port import Port

_TARGETS = (raw.SelectionTarget.CROP, raw.SelectionTarget.COMPOSE)


class SavedSettings:
    """A port's input, timings, standard, format, rectangles and frame rate, as they are now."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._input = source.current_input(port.node)
        self._restore_timings = source.save_timings(port.node)
        self._standard = standards.current(port.node)
        self._format = port.get_format()
        self._rectangles = {target: port.selection(target) for target in _TARGETS}
        self._fps = port.rate()

    def restore(self) -> None:
        """Set again whatever has changed since. The port must have no buffers."""
        port = self._port
        if source.current_input(port.node) != self._input:
            source.select_input(port.node, self._input)
        self._restore_timings()
        if self._standard and standards.current(port.node) != self._standard:
            standards.choose(port.node, self._standard)
        # Each may limit the other, so the rectangles are set on both sides of the format.
        for _ in range(2):
            if port.get_format() != self._format:
                port.set_format(self._format)
            for target, rectangle in self._rectangles.items():
                if rectangle and port.selection(target) != rectangle:
                    port.selection(target, rectangle)
        if self._fps and port.rate() != self._fps:
            port.rate(self._fps)
