"""Agrees a format with a driver, which adjusts what it dislikes instead of refusing it."""

import contextlib
import dataclasses
import errno
import math
import numbers
from dataclasses import dataclass
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import choice
from v4l2yuv.device.uapi import offers, source
from v4l2yuv.device.uapi.offers import Size
from v4l2yuv.device.uapi.port import M2M, Port
from v4l2yuv.errors import DeviceError, DeviceGoneError, LayoutError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry, checked, to_v4l2
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import MAX_BYTES, Layout, PerPlane, Rectangle, checked_size
from v4l2yuv.formats.model import PixelFormat, descriptor_of
from v4l2yuv.formats.rate import checked_fps
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log

# As a format: the device's own if we can decode that, or else another.
WITH_PIXELS: Any = object()


@dataclass
class Wish:
    """What a caller asked of a stream. None leaves a thing as the device has it."""

    format: FormatLike | None = None
    size: Size | None = None
    fps: float | None = None
    bytesperline: PerPlane | None = None
    rows: PerPlane | None = None
    colorimetry: Colorimetry | None = None
    crop: tuple[int, int, int, int] | None = None
    # If not, `colorimetry` is only offered to an output, and the driver's answer stands.
    insists: bool = True
    needs_pixels: bool = False

    def __post_init__(self) -> None:
        if self.format is WITH_PIXELS:
            self.format, self.needs_pixels = None, True
        if self.size is not None:
            self.size = checked_size(self.size)
        self.fps = checked_fps(self.fps)
        crop: Any = self.crop
        if crop is not None and not (
            isinstance(crop, tuple | list)
            and len(crop) == 4
            and all(isinstance(n, numbers.Integral) and 0 <= int(n) < 1 << 31 for n in crop)
            and all(crop[2:])
        ):
            raise LayoutError(f"crop must be (left, top, width, height), not {crop!r}.")
        if self.colorimetry is not None:
            checked(self.colorimetry)
        if not all(
            isinstance(stride, numbers.Integral) and 0 <= int(stride) < MAX_BYTES for stride in self.strides
        ):
            raise LayoutError(
                f"bytesperline must be a count of bytes, or one a plane, not {self.bytesperline!r}."
            )

    @property
    def strides(self) -> tuple[Any, ...]:
        given: Any = self.bytesperline
        return () if given is None else tuple(given) if hasattr(given, "__len__") else (given,)


@dataclass(frozen=True)
class Agreement:
    reported: DriverFormat
    layout: Layout
    colorimetry: Colorimetry
    fps: float | None


def refusal(port: Port, wanted: object, how: str = "does not offer") -> NegotiationError:
    names = ", ".join(offer.format.name for offer in offers.formats(port)) or "no list of formats"
    return NegotiationError(f"{port.node} {how} {wanted}. It offers {names}.", errno.EINVAL)


def offered_format(port: Port, wanted: FormatLike) -> PixelFormat:
    """A format by any spelling, which need not be in our table if the device lists it."""
    with contextlib.suppress(LayoutError):
        return pixel_format(wanted)
    spelling = str(wanted).strip().upper().removeprefix("V4L2_PIX_FMT_")
    listed = [offer.format for offer in offers.formats(port)]
    # Some fourccs differ only in case, so the exact spelling comes first.
    for format in sorted(listed, key=lambda format: format.fourcc != wanted):
        if wanted == format.code or spelling == format.fourcc.upper():
            return format
    raise refusal(port, repr(wanted))


def _request(current: DriverFormat, format: PixelFormat, wish: Wish, output: bool) -> DriverFormat:
    width, height = wish.size or (current.width, current.height)
    request = dataclasses.replace(current, code=format.code, width=width, height=height)
    if request != current or wish.strides or (output and wish.size):
        strides = (0,) * format.memory_planes
        if descriptor_of(format).planes and width and height:
            # This also refuses a size past our limits before the driver allocates for it.
            layout = Layout(format, width, height, bytesperline=wish.bytesperline or None)
            strides = layout.bytesperline if wish.bytesperline else strides
        elif wish.strides:
            strides = wish.strides
        request = dataclasses.replace(request, bytesperline=strides, sizeimage=(0,) * len(strides))
    if output and wish.size:
        request = dataclasses.replace(request, field=Field.NONE)
    elif output and request.field in SEQUENTIAL_FIELDS:
        request = dataclasses.replace(request, field=interleaved_field(request.field) or Field.ANY)
    if output and wish.colorimetry:
        space, encoding, levels = to_v4l2(wish.colorimetry)
        request = dataclasses.replace(request, colorspace=space, ycbcr_enc=encoding, quantization=levels)
    return request


def _format_refusal(port: Port, wanted: str, how: str) -> NegotiationError:
    error = refusal(port, wanted, how)
    if port.output or not source.timings(port.node):
        return error
    why = "On a receiver the source decides the format; name none to follow it."
    return NegotiationError(f"{error} {why}", errno.EINVAL)


def _store(port: Port, request: DriverFormat) -> DriverFormat:
    answer = port.set_format(request)
    # Receivers and decoders may echo a request, and tell what they really give only when asked.
    return answer if port.output else port.get_format()


def _confirm(port: Port, current: DriverFormat) -> DriverFormat:
    """Some drivers size buffers in S_FMT alone, so it is sent though nothing differs. Others refuse any."""
    fps = port.rate()
    try:
        result = _store(port, current)
    except DeviceGoneError:
        raise
    except DeviceError:
        return current
    # uvcvideo has just gone back to its default rate.
    if fps and port.rate() != fps:
        port.rate(fps)
    return result


def set_format(port: Port, wish: Wish, current: DriverFormat, *, always: bool = False) -> DriverFormat:
    """What the driver made of the wish. With `always`, it may not refuse the format that it has either."""
    format = current.format if wish.format is None else offered_format(port, wish.format)
    request = _request(current, format, wish, port.output)
    if request == current and not always:
        return _confirm(port, current)
    try:
        result = _store(port, request)
    except DeviceError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTTY):
            raise
        raise _format_refusal(port, f"{format.name} at {request.width}x{request.height}", "refused") from None
    if result.code != format.code:
        with contextlib.suppress(DeviceError):
            port.set_format(current)
        listed = format in [offer.format for offer in offers.formats(port)]
        how = f"keeps {result.format.name} in place of" if listed else "does not offer"
        raise _format_refusal(port, format.name, how)
    return result


def _visible(port: Port, wish: Wish, result: DriverFormat, before: Rectangle | None) -> Rectangle | None:
    """`before` is the rectangle that a capture port had ahead of S_FMT, if its size is still the same."""
    target = raw.SelectionTarget.CROP if port.output else raw.SelectionTarget.COMPOSE
    area = port.selection(target)
    if before and area != before and not (wish.size or wish.crop):
        # S_FMT has reset it. A decoder's is a fact of the stream; a camera's is a setting.
        return before if port.node.caps & M2M else port.selection(target, before) or area
    if area and wish.size:
        # A scaler keeps its old rectangle when the buffer grows.
        whole = (0, 0, min(wish.size[0], result.width), min(wish.size[1], result.height))
        if area != whole:
            area = port.selection(target, whole) or area
    return area


def _layout(port: Port, wish: Wish, result: DriverFormat, visible: Rectangle | None) -> Layout:
    try:
        layout = reported.layout_of(result, visible, wish.rows)
    except LayoutError as error:
        if wish.rows is not None:
            raise
        raise LayoutError(f"{port.node} reports a layout that cannot exist. {error}") from None
    if wish.bytesperline and wish.strides[0] != result.bytesperline[0]:
        # The caller overrules the driver only when the driver's own sizeimage agrees with the caller.
        claimed = dataclasses.replace(result, bytesperline=wish.strides)
        with contextlib.suppress(LayoutError):
            other = reported.layout_of(claimed, visible, wish.rows)
            if other.sizeimage == result.sizeimage != layout.sizeimage:
                return other
        log.warning(
            "%s gives bytesperline %d instead of %d.", port.node, result.bytesperline[0], wish.strides[0]
        )
    elif longer := reported.stride_implied_by_sizeimage(layout, result):
        size = result.sizeimage[0]
        log.warning(
            "%s: sizeimage %d is %d more than bytesperline %d needs, and fits a stride of %d. "
            "If the picture is skewed, ask for that stride.",
            *(port.node, size, size - layout.sizeimage[0], result.bytesperline[0], longer),
        )
    return layout


def _rate(port: Port, wanted: float | None) -> float | None:
    fps = (wanted and port.rate(wanted)) or port.rate()
    if not fps and not port.output and (timings := source.timings(port.node)):
        fps = timings.fps or None
    mention_rate(port, wanted, fps)
    return fps


def mention_rate(port: Port, wanted: float | None, fps: float | None) -> None:
    if wanted and not port.output and not (fps and math.isclose(fps, wanted, rel_tol=0.002)):
        log.warning(
            "%s gives %s instead of %g fps.", port.node, f"{fps:.5g} fps" if fps else "its own rate", wanted
        )


def _crop(port: Port, wanted: tuple[int, int, int, int]) -> None:
    found = port.selection(raw.SelectionTarget.CROP, wanted)
    if found is None:
        raise NegotiationError(f"{port.node} cannot crop to {tuple(wanted)}.", errno.EINVAL)
    if found != tuple(wanted):
        log.warning("%s crops to %s instead of %s.", port.node, tuple(found), tuple(wanted))


def agree(port: Port, wish: Wish) -> Agreement:
    current = port.get_format()
    before = None if port.output else port.selection(raw.SelectionTarget.COMPOSE)
    if wish.format is None and not port.output and (wish.size or wish.fps or wish.needs_pixels):
        size = wish.size or (current.width, current.height)
        able = choice.able_format(port, current.format, size, wish.fps, wish.needs_pixels or bool(wish.fps))
        wish = dataclasses.replace(wish, format=able)
    # Setting an output's format is what gives v4l2loopback its buffers, and a codec its raw side.
    result = set_format(port, wish, current, always=port.output)
    if port.output and result.field in SEQUENTIAL_FIELDS:
        raise NegotiationError(
            f"{port.node} takes one field after the other only, and v4l2yuv writes rows in order.",
            errno.EINVAL,
        )
    if wish.crop:
        # Without a scaler, cropping changes the size.
        _crop(port, wish.crop)
        result = port.get_format()
    # A decoder may round its size up once more.
    if not port.node.caps & M2M and (result.width, result.height) != (current.width, current.height):
        before = None
    layout = _layout(port, wish, result, _visible(port, wish, result, before))
    if wish.size and layout.visible.size != wish.size:
        log.warning("%s gives %dx%d instead of %dx%d.", port.node, *layout.visible.size, *wish.size)
    colorimetry = (wish.insists and wish.colorimetry) or result.colorimetry
    if port.output and colorimetry != result.colorimetry:
        log.warning(
            "%s is sent %s as asked, but takes it for %s.", port.node, colorimetry, result.colorimetry
        )
    return Agreement(result, layout, colorimetry, _rate(port, wish.fps))
