"""The formats, sizes and rates that a port offers."""

from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import text
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.table import format_of_code

Size = tuple[int, int]


class FormatDescription(NamedTuple):
    format: PixelFormat
    description: str
    flags: int


class SizeRange(NamedTuple):
    """One size when `smallest` is `largest`."""

    smallest: Size
    largest: Size
    step: Size = (1, 1)

    def holds(self, size: Size) -> bool:
        sides = zip(size, self.smallest, self.largest, self.step, strict=True)
        return all(
            low <= side <= high and (side - low) % max(step, 1) == 0 for side, low, high, step in sides
        )

    def __str__(self) -> str:
        ends = dict.fromkeys(f"{width}x{height}" for width, height in (self.smallest, self.largest))
        return " to ".join(ends)


class RateRange(NamedTuple):
    """Frames a second. One rate when `slowest` is `fastest`."""

    slowest: float
    fastest: float

    def holds(self, fps: float) -> bool:
        """29.97 passes for 30."""
        return self.slowest * 0.998 <= fps <= self.fastest * 1.002

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(f"{rate:.5g}" for rate in self))


def formats(port: Port, bus_code: int = 0) -> list[FormatDescription]:
    """With a `bus_code`, those that a node in a media graph makes of it."""
    entries = port.node.listing("ENUM_FMT", raw.v4l2_fmtdesc, type=port.type, mbus_code=bus_code)
    return [
        FormatDescription(format_of_code(entry.pixelformat), text(entry.description), entry.flags)
        for entry in entries
    ]


def sizes(port: Port, format: PixelFormat) -> list[SizeRange]:
    found = []
    for entry in port.node.listing("ENUM_FRAMESIZES", raw.v4l2_frmsizeenum, pixel_format=format.code):
        if entry.type != raw.Frmsizetypes.DISCRETE:
            s = entry.stepwise
            ends = (s.min_width, s.min_height), (s.max_width, s.max_height)
            return [SizeRange(*ends, (s.step_width, s.step_height))]
        size = entry.discrete.width, entry.discrete.height
        found.append(SizeRange(size, size))
    return found


def rates(port: Port, format: PixelFormat, size: Size) -> list[RateRange]:
    found = []
    fields = {"pixel_format": format.code, "width": size[0], "height": size[1]}
    for entry in port.node.listing("ENUM_FRAMEINTERVALS", raw.v4l2_frmivalenum, **fields):
        discrete = entry.type == raw.Frmivaltypes.DISCRETE
        ends = [entry.discrete] * 2 if discrete else [entry.stepwise.max, entry.stepwise.min]
        if all(interval.numerator for interval in ends):
            found.append(RateRange(*(interval.denominator / interval.numerator for interval in ends)))
        if not discrete:
            break
    return found
