"""The ioctls of a sub-device's node: the formats, rectangles, routes and rate of its pads."""

import ctypes
import errno
from collections.abc import Sequence
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.enumeration import SizeRange
from v4l2yuv.device.uapi.node import UNSUPPORTED, Node
from v4l2yuv.device.uapi.port import fps_of
from v4l2yuv.formats import bus
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.rate import as_fraction

CROP, COMPOSE = "crop", "compose"
# As media-ctl spells them.
FIELDS = tuple(field.name.lower().replace("_", "-") for field in Field)
_TARGETS = {CROP: raw.SelectionTarget.CROP, COMPOSE: raw.SelectionTarget.COMPOSE}
_CLIENT_CAP_STREAMS, _MOST_ROUTES = 1, 256


class PadFormat(NamedTuple):
    """A pad's media bus format. `colours` are its colorspace, ycbcr_enc, quantization and xfer_func."""

    code: str
    width: int
    height: int
    field: int = Field.NONE.value
    colours: tuple[int, ...] = (0, 0, 0, 0)

    @property
    def size(self) -> tuple[int, int]:
        """(width, height)."""
        return self.width, self.height

    @property
    def field_name(self) -> str:
        """The field order as media-ctl spells it."""
        return str(FIELDS[self.field] if self.field < len(FIELDS) else self.field)

    def __str__(self) -> str:
        field = f" {self.field_name}" if self.field > Field.NONE else ""
        return f"{self.code} {self.width}x{self.height}{field}"


class Route(NamedTuple):
    """A route within a sub-device, from a sink pad's stream to a source pad's."""

    sink: int
    sink_stream: int
    source: int
    source_stream: int
    active: bool = True

    def __str__(self) -> str:
        return "{}/{}->{}/{}[{:d}]".format(*self)


def _pad_format(found: raw.v4l2_mbus_framefmt) -> PadFormat:
    colours = found.colorspace, found.ycbcr_enc, found.quantization, found.xfer_func
    return PadFormat(bus.name_of(found.code), found.width, found.height, found.field, colours)


class Subdevice(Node):
    """An open sub-device.

    `which` is 1 for the ACTIVE state, or 0 for TRY, which lasts only in this descriptor.
    """

    which = 1

    def __init__(self, path: str, name: str) -> None:
        self._name = name
        super().__init__(path)

    def _identify(self) -> None:
        self.card = self._name
        self.supports("SUBDEV_S_CLIENT_CAP", raw.v4l2_subdev_client_capability(_CLIENT_CAP_STREAMS))

    def _try(self, name: str, argument: ctypes.Structure) -> bool:
        """Do an ioctl, and say whether it worked. Sub-devices have more ways to refuse than video nodes."""
        return self.supports(name, argument, (*UNSUPPORTED, errno.EPERM, errno.ERANGE, errno.ENXIO))

    def format(self, pad: int, stream: int = 0) -> PadFormat | None:
        """Return a pad's format, or None if it has none."""
        struct = raw.v4l2_subdev_format(which=self.which, pad=pad, stream=stream)
        return _pad_format(struct.format) if self._try("SUBDEV_G_FMT", struct) else None

    def set_format(self, pad: int, stream: int, wanted: PadFormat) -> PadFormat | None:
        """Set a pad's format, and return what the driver made of it. One that takes none keeps its own."""
        struct = raw.v4l2_subdev_format(which=self.which, pad=pad, stream=stream)
        asked = struct.format
        asked.code, asked.field = bus.code_of(wanted.code), wanted.field
        asked.width, asked.height = wanted.size
        asked.colorspace, asked.ycbcr_enc, asked.quantization, asked.xfer_func = wanted.colours
        return _pad_format(asked) if self._try("SUBDEV_S_FMT", struct) else self.format(pad, stream)

    def selection(
        self, pad: int, stream: int, target: str, wanted: Rectangle | None = None
    ) -> Rectangle | None:
        """Get a rectangle, or set it and return the result. None if the driver does not."""
        struct = raw.v4l2_subdev_selection(which=self.which, pad=pad, stream=stream, target=_TARGETS[target])
        struct.r = raw.v4l2_rect(*wanted or ())
        if not self._try("SUBDEV_S_SELECTION" if wanted else "SUBDEV_G_SELECTION", struct):
            return None
        return Rectangle(struct.r.left, struct.r.top, struct.r.width, struct.r.height)

    def codes(self, pad: int, stream: int = 0) -> list[str]:
        """List a pad's media bus codes by name."""
        fields = {"which": self.which, "pad": pad, "stream": stream}
        entries = self.listing("SUBDEV_ENUM_MBUS_CODE", raw.v4l2_subdev_mbus_code_enum, **fields)
        return list(dict.fromkeys(bus.name_of(entry.code) for entry in entries))

    def sizes(self, pad: int, stream: int, code: str) -> list[SizeRange]:
        """List a pad's frame sizes for a media bus code."""
        fields = {"which": self.which, "pad": pad, "stream": stream, "code": bus.code_of(code)}
        entries = self.listing("SUBDEV_ENUM_FRAME_SIZE", raw.v4l2_subdev_frame_size_enum, **fields)
        found = (SizeRange((e.min_width, e.min_height), (e.max_width, e.max_height)) for e in entries)
        return list(dict.fromkeys(found))

    def rate(self, pad: int, wanted: float | None = None) -> float | None:
        """Get the frames a second, or set them and return the result. None if the driver does not."""
        struct = raw.v4l2_subdev_frame_interval(pad=pad)
        if wanted:
            struct.interval.denominator, struct.interval.numerator = as_fraction(wanted)
        name = "SUBDEV_S_FRAME_INTERVAL" if wanted else "SUBDEV_G_FRAME_INTERVAL"
        return fps_of(struct.interval) if self._try(name, struct) else None

    def routes(self, wanted: Sequence[Route] | None = None) -> tuple[Route, ...] | None:
        """Get the routes, or set them, which resets every format. None if the driver has none."""
        table = (raw.v4l2_subdev_route * _MOST_ROUTES)(*wanted or ())
        struct = raw.v4l2_subdev_routing(which=self.which, len_routes=len(table))
        struct.routes, struct.num_routes = ctypes.addressof(table), len(wanted or ())
        if not self._try("SUBDEV_G_ROUTING" if wanted is None else "SUBDEV_S_ROUTING", struct):
            return None
        return tuple(
            Route(r.sink_pad, r.sink_stream, r.source_pad, r.source_stream, bool(r.flags & 1))
            for r in table[: struct.num_routes]
        )
