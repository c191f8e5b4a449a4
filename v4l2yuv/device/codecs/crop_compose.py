"""Sizes a converter's two sides, so that the whole picture and no padding comes to the size asked for."""

import dataclasses
import errno
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.codecs.format_pairs import PairRefusedError
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceError, NegotiationError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, Rectangle, with_visible
from v4l2yuv.formats.model import PixelFormat, round_up

_ROTATE, _HFLIP, _VFLIP = 0x980922, 0x980914, 0x980915
# A driver that rounds a side down is asked for the next multiple of each of these in turn.
_STEPS = (1, 2, 4, 8, 16, 32, 64, 128)


class Orientation(NamedTuple):
    """The device's controls that move the picture. `rotate` is in degrees clockwise."""

    rotate: int = 0
    hflip: int = 0
    vflip: int = 0

    def size(self, size: Size) -> Size:
        return size[::-1] if self.rotate % 180 else size

    def corner(self, spare: Size) -> Size | None:
        """Where a picture comes to lie that had `spare` pixels to its right and below it."""
        if self.rotate % 180 and self.hflip != self.vflip:
            # Drivers differ in whether they flip before they rotate.
            return None
        across, down = self.size(spare)
        return (
            across * ((self.rotate in (90, 180)) != bool(self.hflip)),
            down * ((self.rotate in (180, 270)) != bool(self.vflip)),
        )


def turn_of(node: Node) -> Orientation:
    controls = map(raw.v4l2_control, (_ROTATE, _HFLIP, _VFLIP))
    return Orientation(*(control.value if node.supports("G_CTRL", control) else 0 for control in controls))


def _text(size: Size) -> str:
    return "{}x{}".format(*size)


def _holds(outer: Size, inner: Size) -> bool:
    return outer[0] >= inner[0] and outer[1] >= inner[1]


def _too_large(port: Port, format: PixelFormat, size: Size, most: Size) -> NegotiationError:
    does, way = ("takes", "Shrink the pictures first") if port.output else ("gives", "Ask for a smaller size")
    return NegotiationError(
        f"{port.node} {does} {format} of at most {_text(most)}, not {_text(size)}. {way}, or scale in "
        "software with frame.convert(layout, fit=...), which is `convert` without -d.",
        errno.EINVAL,
    )


def require_size(port: Port, format: PixelFormat, size: Size) -> None:
    """As far as the driver's list of sizes tells."""
    if (ranges := enumeration.sizes(port, format)) and not any(_holds(one.largest, size) for one in ranges):
        raise _too_large(port, format, size, max(one.largest for one in ranges))


class QueueGeometry:
    """One queue. `request` has the size of its picture, and `answer` that of its buffers."""

    answer: DriverFormat
    layout: Layout

    def __init__(self, port: Port, request: DriverFormat) -> None:
        self.port, self._request = port, request
        self.size = request.width, request.height
        self._target = raw.SelectionTarget.CROP if port.output else raw.SelectionTarget.COMPOSE

    @property
    def room(self) -> Size:
        return self.answer.width, self.answer.height

    def ask(self, size: Size) -> Size:
        """The size that the driver made of it."""
        request = dataclasses.replace(self._request, width=size[0], height=size[1])
        does = "take" if self.port.output else "give"
        refused = f"{self.port.node} does not {does} {request.format} at {_text(size)}"
        try:
            self.answer = self.port.set_format(request)
        except DeviceError as error:
            if error.errno != errno.EINVAL:
                raise
            raise PairRefusedError(f"{refused}. `v4l2yuv info` lists its formats.", errno.EINVAL) from None
        if self.answer.code != request.code:
            raise PairRefusedError(
                f"{refused} for these pictures, and offers {self.answer.format} in its place.", errno.EINVAL
            )
        self.layout = reported.layout_of(self.answer)
        return self.room

    def enlarge(self, size: Size) -> bool:
        """Get buffers that hold a picture of this size, if the driver has any."""
        asked = size
        for step in _STEPS:
            self.ask(asked)
            # At an odd size, the layout may be narrower than the driver says.
            width, height = self.layout.width, self.layout.height
            if _holds((width, height), size):
                return True
            asked = (
                asked[0] if width >= size[0] else round_up(size[0], 2 * step),
                asked[1] if height >= size[1] else round_up(size[1], 2 * step),
            )
        return False

    def require_room(self) -> None:
        if not self.enlarge(self.size):
            self.ask((1 << 15, 1 << 15))
            raise _too_large(self.port, self._request.format, self.size, self.room)

    def follows(self, size: Size) -> bool:
        """Whether its buffers have this size whatever is asked, as a device's that only rotates."""
        return self.room == size and all(
            self.ask((max(size[0] * n // 2, 1), max(size[1] * n // 2, 1))) == size for n in (1, 4)
        )

    def select(self) -> None:
        target = self._target
        if self.port.node.quirks.swaps_rectangles:
            target = raw.SelectionTarget.COMPOSE if self.port.output else raw.SelectionTarget.CROP
        if not self.covers(self.size):
            self.port.selection(target, (0, 0, *self.size))

    def covers(self, size: Size) -> bool:
        """Whether the driver works on just this much of each buffer."""
        now = self.port.get_format()
        # On some drivers, setting one side's format changes the other's.
        if (now.code, now.width, now.height) != (self.answer.code, *self.room):
            return False
        return (self.port.selection(self._target) or (0, 0, *self.room)) == (0, 0, *size)

    def showing(self, corner: Size = (0, 0)) -> Layout:
        area = Rectangle(*corner, *self.size)
        return self.layout if area == self.layout.visible else with_visible(self.layout, area)


def _through_padding(input: QueueGeometry, results: QueueGeometry, turn: Orientation) -> Layout | None:
    """With no rectangles, padding can still be converted along and cut off, if nothing is scaled."""
    size = input.size
    for _ in _STEPS:
        if not (input.enlarge(size) and results.enlarge(turn.size(input.room))):
            return None
        if (size := turn.size(results.room)) == input.room:
            corner = turn.corner((size[0] - input.size[0], size[1] - input.size[1]))
            whole = input.covers(input.room) and results.covers(results.room)
            return results.showing(corner) if whole and corner else None
    return None


def frame(input: QueueGeometry, results: QueueGeometry, turn: Orientation) -> tuple[Layout, Layout]:
    """Set both formats. Each layout's visible area is its picture."""
    node, turned = input.port.node, turn.size(input.size)
    input.require_room()
    if results.ask(results.size) != results.size != turned and results.follows(turn.size(input.room)):
        raise NegotiationError(
            f"{node} does not scale: it makes {_text(turned)} of these pictures, not {_text(results.size)}. "
            "Ask for no size.",
            errno.EINVAL,
        )
    results.require_room()
    input.select()
    results.select()
    if not (padded := [side for side in (input, results) if not side.covers(side.size)]):
        return input.showing(), results.showing()
    side = padded[0]
    has = f"{'takes' if side is input else 'gives'} {side.answer.format} at {_text(side.room)}"
    way = "Crop or pad the pictures to a size that it takes" if side is input else "Ask for that size"
    if results.size == turned and (layout := _through_padding(input, results, turn)):
        return input.showing(), layout
    raise NegotiationError(
        f"{node} {has} in place of {_text(side.size)}, and cannot leave the rest out. {way}.", errno.EINVAL
    )
