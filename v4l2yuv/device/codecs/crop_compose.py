"""Sets a converter's sizes and rectangles, so that the whole picture is scaled and no padding is."""

import errno
from dataclasses import replace
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.codecs.format_pairs import PairRefusedError
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.controls import get_integer
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceError, NegotiationError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, Rectangle, Size, with_visible
from v4l2yuv.formats.model import PixelFormat, round_up

# A driver that rounds a side down is asked for the next multiple of each of these in turn.
_ALIGNMENTS = (2, 4, 8, 16, 32, 64, 128, 256)


class Orientation(NamedTuple):
    """The values of the device's controls that move the picture. `rotate` is in degrees clockwise."""

    rotate: int = 0
    hflip: int = 0
    vflip: int = 0

    def rotated(self, size: tuple[int, int]) -> Size:
        """Return a size after the rotation."""
        return Size(*reversed(size)) if self.rotate % 180 else Size(*size)

    def origin(self, padding: Size) -> tuple[int, int] | None:
        """Return the (left, top) of a picture that had `padding` to its right and below, if it is known."""
        if self.rotate % 180 and self.hflip != self.vflip:
            # Drivers differ in whether they flip before they rotate.
            return None
        across, down = self.rotated(padding)
        is_padded_left = (self.rotate in (90, 180)) != bool(self.hflip)
        is_padded_above = (self.rotate in (180, 270)) != bool(self.vflip)
        return across if is_padded_left else 0, down if is_padded_above else 0


def orientation_of(node: Node) -> Orientation:
    """Read a node's controls for rotating and flipping."""
    return Orientation(*(get_integer(node, raw.ControlID[name.upper()]) for name in Orientation._fields))


def _text(size: tuple[int, int]) -> str:
    return "{}x{}".format(*size)


def _too_large(port: Port, format: PixelFormat, size: Size, most: Size) -> NegotiationError:
    limit = f"{'takes' if port.output else 'gives'} {format} of at most {_text(most)}, not {_text(size)}"
    way_out = "Shrink the pictures first" if port.output else "Ask for a smaller size"
    other_way = "scale in software with frame.convert(layout, fit=...), which is `convert` without -d"
    return NegotiationError(f"{port.node} {limit}. {way_out}, or {other_way}.", errno.EINVAL)


def require_size(port: Port, format: PixelFormat, size: tuple[int, int]) -> None:
    """Refuse a size that is larger than any that the driver lists."""
    limits = [Size(*entry.largest) for entry in enumeration.sizes(port, format)]
    if limits and not any(most.width >= size[0] and most.height >= size[1] for most in limits):
        raise _too_large(port, format, Size(*size), max(limits))


class QueueGeometry:
    """The sizes of one side of a converter: `size` is its picture's, and `buffer_size` that of its buffers.

    `answer` is the driver's last answer to S_FMT, and `layout` what we take that to mean.
    """

    def __init__(self, port: Port, request: DriverFormat) -> None:
        self.port, self._request = port, request
        self.size = Size(request.width, request.height)

    def set_size(self, size: Size) -> Size:
        """Do S_FMT at a size, and return the size that the driver made of it."""
        request = replace(self._request, width=size.width, height=size.height)
        verb = "take" if self.port.output else "give"
        refused = f"{self.port.node} does not {verb} {request.format} at {_text(size)}"
        try:
            self.answer = self.port.set_format(request)
        except DeviceError as error:
            if error.errno != errno.EINVAL:
                raise
            raise PairRefusedError(f"{refused}. `v4l2yuv info` lists its formats.", errno.EINVAL) from None
        if self.answer.code != request.code:
            message = f"{refused} for these pictures, and offers {self.answer.format} in its place."
            raise PairRefusedError(message, errno.EINVAL)
        self.layout = reported.layout_of(self.answer)
        self.buffer_size = Size(self.answer.width, self.answer.height)
        return self.buffer_size

    def enlarge(self, size: Size) -> bool:
        """Set a format whose buffers hold a picture of this size, and say whether the driver has one."""
        asked = size
        for alignment in _ALIGNMENTS:
            self.set_size(asked)
            # At an odd size, the layout may be narrower than the driver says.
            is_wide, is_tall = self.layout.width >= size.width, self.layout.height >= size.height
            if is_wide and is_tall:
                return True
            width = asked.width if is_wide else round_up(size.width, alignment)
            asked = Size(width, asked.height if is_tall else round_up(size.height, alignment))
        return False

    def require_room(self) -> None:
        """Set a format whose buffers hold the picture, or raise with the largest size that the driver has."""
        if not self.enlarge(self.size):
            largest = self.set_size(Size(1 << 15, 1 << 15))
            raise _too_large(self.port, self._request.format, self.size, largest)

    def is_fixed_at(self, size: Size) -> bool:
        """Say whether its buffers have this size whatever is asked, as on a device that only rotates."""
        half = Size(max(size.width // 2, 1), max(size.height // 2, 1))
        double = Size(size.width * 2, size.height * 2)
        return self.buffer_size == size and self.set_size(half) == size and self.set_size(double) == size

    def select_picture(self) -> None:
        """Set the crop or compose rectangle to the picture, if the driver would work on more."""
        target = self.port.picture_target
        if self.port.node.quirks.swaps_rectangles:
            target = raw.SelectionTarget.COMPOSE if self.port.output else raw.SelectionTarget.CROP
        if not self.works_on(self.size):
            self.port.selection(target, (0, 0, *self.size))

    def works_on(self, size: Size) -> bool:
        """Say whether the driver works on just this much of each buffer."""
        now = self.port.get_format()
        # On some drivers, setting one side's format changes the other's.
        if (now.code, now.width, now.height) != (self.answer.code, *self.buffer_size):
            return False
        return (self.port.selection(self.port.picture_target) or (0, 0, *self.buffer_size)) == (0, 0, *size)

    def visible_layout(self, origin: tuple[int, int] = (0, 0)) -> Layout:
        """Return the buffers' layout, with the picture at `origin` as its visible area."""
        area = Rectangle(*origin, *self.size)
        return self.layout if area == self.layout.visible else with_visible(self.layout, area)


def _convert_with_padding(
    input: QueueGeometry, results: QueueGeometry, orientation: Orientation
) -> Layout | None:
    """Give both sides equal buffers, so that the padding is converted along, and return the results' layout.

    That needs no rectangles, but scales nothing. None if the driver has no such size.
    """
    size = input.size
    for _ in _ALIGNMENTS:
        if not (input.enlarge(size) and results.enlarge(orientation.rotated(input.buffer_size))):
            return None
        size = orientation.rotated(results.buffer_size)
        if size == input.buffer_size:
            origin = orientation.origin(Size(size.width - input.size.width, size.height - input.size.height))
            is_whole = input.works_on(input.buffer_size) and results.works_on(results.buffer_size)
            return results.visible_layout(origin) if is_whole and origin else None
    return None


def set_geometry(input: QueueGeometry, results: QueueGeometry, orientation: Orientation) -> Layout:
    """Set the formats and rectangles of both sides, and return the results' layout."""
    node, unscaled = input.port.node, orientation.rotated(input.size)
    input.require_room()
    is_scaling_refused = results.set_size(results.size) != results.size and results.size != unscaled
    if is_scaling_refused and results.is_fixed_at(orientation.rotated(input.buffer_size)):
        makes = f"it makes {_text(unscaled)} of these pictures, not {_text(results.size)}"
        raise NegotiationError(f"{node} does not scale: {makes}. Ask for no size.", errno.EINVAL)
    results.require_room()
    input.select_picture()
    results.select_picture()
    if not (side := next((side for side in (input, results) if not side.works_on(side.size)), None)):
        return results.visible_layout()
    has = f"{'takes' if side is input else 'gives'} {side.answer.format} at {_text(side.buffer_size)}"
    if results.size == unscaled and (layout := _convert_with_padding(input, results, orientation)):
        return layout
    way_out = "Crop or pad the pictures to a size that it takes" if side is input else "Ask for that size"
    message = f"{node} {has} in place of {_text(side.size)}, and cannot leave the rest out. {way_out}."
    raise NegotiationError(message, errno.EINVAL)
