"""Reads a port's settings and sets them again: after a failed `configure`, a stop, unplugging or a check."""

from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi import source, standards
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle


class PortSettings(NamedTuple):
    """All that a negotiation may change on a port. `rectangles` are the crop and compose ones, by target."""

    input: int
    standard: int
    format: DriverFormat
    rectangles: dict[int, Rectangle | None]
    fps: float | None

    def apply(self, port: Port) -> None:
        """Set whatever the port has otherwise. It must have no buffers."""
        source.select_input(port.node, self.input)
        if self.standard and standards.current(port.node) != self.standard:
            standards.choose(port.node, self.standard)
        # Each may limit the other, so the rectangles are set on both sides of the format.
        for _ in range(2):
            if port.get_format() != self.format:
                port.set_format(self.format)
            for target, rectangle in self.rectangles.items():
                if rectangle and port.selection(target) != rectangle:
                    port.selection(target, rectangle)
        if self.fps and port.rate() != self.fps:
            port.rate(self.fps)


def read_settings(port: Port) -> PortSettings:
    """Return a port's settings as they are now."""
    rectangles = {t: port.selection(t) for t in (raw.SelectionTarget.CROP, raw.SelectionTarget.COMPOSE)}
    input, standard = source.current_input(port.node), standards.current(port.node)
    return PortSettings(input, standard, port.get_format(), rectangles, port.rate())
