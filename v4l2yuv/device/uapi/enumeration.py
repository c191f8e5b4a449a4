"""The formats, frame sizes and frame rates that a port enumerates."""

from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import text
from v4l2yuv.device.uapi.port import Port, fps_of
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.table import format_of_code


class FormatDescription(NamedTuple):
    """One entry of ENUM_FMT. `flags` are the V4L2_FMT_FLAG bits."""

    format: PixelFormat
    description: str
    flags: int


class SizeRange(NamedTuple):
    """One entry of ENUM_FRAMESIZES. It is a discrete size when `smallest` is `largest`."""

    smallest: tuple[int, int]
    largest: tuple[int, int]
    step: tuple[int, int] = (1, 1)

    def holds(self, size: tuple[int, int]) -> bool:
        """Say whether `size` is in the range and on its steps."""
        sides = zip(size, self.smallest, self.largest, self.step, strict=True)
        return all(low <= n <= high and (n - low) % max(step, 1) == 0 for n, low, high, step in sides)

    def __str__(self) -> str:
        ends = dict.fromkeys(f"{width}x{height}" for width, height in (self.smallest, self.largest))
        return " to ".join(ends)


class RateRange(NamedTuple):
    """One entry of ENUM_FRAMEINTERVALS, in frames a second. It is discrete when `slowest` is `fastest`."""

    slowest: float
    fastest: float

    def holds(self, fps: float) -> bool:
        """Say whether `fps` is in the range. 29.97 passes for 30."""
        return self.slowest * 0.998 <= fps <= self.fastest * 1.002

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(f"{rate:.5g}" for rate in self))


def formats(port: Port, bus_code: int = 0) -> list[FormatDescription]:
    """List the port's formats. With a `bus_code`, those that a node in a media graph makes of it."""
    entries = port.node.listing("ENUM_FMT", raw.v4l2_fmtdesc, type=port.type, mbus_code=bus_code)
    return [FormatDescription(format_of_code(e.pixelformat), text(e.description), e.flags) for e in entries]


def pixel_formats(port: Port, flag: int = 0) -> list[PixelFormat]:
    """List the port's formats without their descriptions. With a V4L2_FMT_FLAG, only those that have it."""
    return [entry.format for entry in formats(port) if entry.flags & flag == flag]


def sizes(port: Port, format: PixelFormat) -> list[SizeRange]:
    """List a format's frame sizes: several discrete ones, one range, or none if the driver does not say."""
    found = []
    for entry in port.node.listing("ENUM_FRAMESIZES", raw.v4l2_frmsizeenum, pixel_format=format.code):
        if entry.type != raw.Frmsizetypes.DISCRETE:
            s = entry.stepwise
            smallest, largest = (s.min_width, s.min_height), (s.max_width, s.max_height)
            return [SizeRange(smallest, largest, (s.step_width, s.step_height))]
        size = entry.discrete.width, entry.discrete.height
        found.append(SizeRange(size, size))
    return found


def rates(port: Port, format: PixelFormat, size: tuple[int, int]) -> list[RateRange]:
    """List the frame rates of a format at a size."""
    found = []
    fields = {"pixel_format": format.code, "width": size[0], "height": size[1]}
    for entry in port.node.listing("ENUM_FRAMEINTERVALS", raw.v4l2_frmivalenum, **fields):
        is_discrete = entry.type == raw.Frmivaltypes.DISCRETE
        slowest = fps_of(entry.discrete if is_discrete else entry.stepwise.max)
        fastest = fps_of(entry.discrete if is_discrete else entry.stepwise.min)
        if fastest:
            found.append(RateRange(slowest or 0.0, fastest))
        if not is_discrete:
            break
    return found
