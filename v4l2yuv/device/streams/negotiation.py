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
from v4l2yuv.device.streams import format_selection
from v4l2yuv.device.uapi import enumeration, source
from v4l2yuv.device.uapi.enumeration import Size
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
ANY_DECODABLE: Any = object()


@dataclass
class FormatRequest:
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
        if self.format is ANY_DECODABLE:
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
class NegotiatedFormat:
    reported: DriverFormat
    layout: Layout
    colorimetry: Colorimetry
    fps: float | None


def refusal(port: Port, wanted: object, how: str = "does not offer") -> NegotiationError:
    names = ", ".join(entry.format.name for entry in enumeration.formats(port)) or "no list of formats"
    return NegotiationError(f"{port.node} {how} {wanted}. It offers {names}.", errno.EINVAL)


def offered_format(port: Port, wanted: FormatLike) -> PixelFormat:
    """A format by any spelling, which need not be in our table if the device lists it."""
    with contextlib.suppress(LayoutError):
        return pixel_format(wanted)
    spelling = str(wanted).strip().upper().removeprefix("V4L2_PIX_FMT_")
    listed = [entry.format for entry in enumeration.formats(port)]
    # Some fourccs differ only in case, so the exact spelling comes first.
    for format in sorted(listed, key=lambda format: format.fourcc != wanted):
        if wanted == format.code or spelling == format.fourcc.upper():
            return format
    raise refusal(port, repr(wanted))


def _driver_format(
    current: DriverFormat, format: PixelFormat, request: FormatRequest, output: bool
) -> DriverFormat:
    width, height = request.size or (current.width, current.height)
    wanted_format = dataclasses.replace(current, code=format.code, width=width, height=height)
    if wanted_format != current or request.strides or (output and request.size):
        strides = (0,) * format.memory_planes
        if descriptor_of(format).planes and width and height:
            # This also refuses a size past our limits before the driver allocates for it.
            layout = Layout(format, width, height, bytesperline=request.bytesperline or None)
            strides = layout.bytesperline if request.bytesperline else strides
        elif request.strides:
            strides = request.strides
        wanted_format = dataclasses.replace(
            wanted_format, bytesperline=strides, sizeimage=(0,) * len(strides)
        )
    if output and request.size:
        wanted_format = dataclasses.replace(wanted_format, field=Field.NONE)
    elif output and wanted_format.field in SEQUENTIAL_FIELDS:
        wanted_format = dataclasses.replace(
            wanted_format, field=interleaved_field(wanted_format.field) or Field.ANY
        )
    if output and request.colorimetry:
        space, encoding, levels = to_v4l2(request.colorimetry)
        wanted_format = dataclasses.replace(
            wanted_format, colorspace=space, ycbcr_enc=encoding, quantization=levels
        )
    return wanted_format


def _format_refusal(port: Port, wanted: str, how: str) -> NegotiationError:
    error = refusal(port, wanted, how)
    if port.output or not source.timings(port.node):
        return error
    why = "On a receiver the source decides the format; name none to follow it."
    return NegotiationError(f"{error} {why}", errno.EINVAL)


def _store(port: Port, wanted_format: DriverFormat) -> DriverFormat:
    answer = port.set_format(wanted_format)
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


def set_format(
    port: Port, request: FormatRequest, current: DriverFormat, *, always: bool = False
) -> DriverFormat:
    """What the driver made of the wish. With `always`, it may not refuse the format that it has either."""
    format = current.format if request.format is None else offered_format(port, request.format)
    wanted_format = _driver_format(current, format, request, port.output)
    if wanted_format == current and not always:
        return _confirm(port, current)
    try:
        result = _store(port, wanted_format)
    except DeviceError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTTY):
            raise
        raise _format_refusal(
            port, f"{format.name} at {wanted_format.width}x{wanted_format.height}", "refused"
        ) from None
    if result.code != format.code:
        with contextlib.suppress(DeviceError):
            port.set_format(current)
        listed = format in [entry.format for entry in enumeration.formats(port)]
        how = f"keeps {result.format.name} in place of" if listed else "does not offer"
        raise _format_refusal(port, format.name, how)
    return result


def _visible(
    port: Port, request: FormatRequest, result: DriverFormat, before: Rectangle | None
) -> Rectangle | None:
    """`before` is the rectangle that a capture port had ahead of S_FMT, if its size is still the same."""
    target = raw.SelectionTarget.CROP if port.output else raw.SelectionTarget.COMPOSE
    area = port.selection(target)
    if before and area != before and not (request.size or request.crop):
        # S_FMT has reset it. A decoder's is a fact of the stream; a camera's is a setting.
        return before if port.node.caps & M2M else port.selection(target, before) or area
    if area and request.size:
        # A scaler keeps its old rectangle when the buffer grows.
        whole = (0, 0, min(request.size[0], result.width), min(request.size[1], result.height))
        if area != whole:
            area = port.selection(target, whole) or area
    return area


def _layout(port: Port, request: FormatRequest, result: DriverFormat, visible: Rectangle | None) -> Layout:
    try:
        layout = reported.layout_of(result, visible, request.rows)
    except LayoutError as error:
        if request.rows is not None:
            raise
        raise LayoutError(f"{port.node} reports a layout that cannot exist. {error}") from None
    if request.bytesperline and request.strides[0] != result.bytesperline[0]:
        # The caller overrules the driver only when the driver's own sizeimage agrees with the caller.
        claimed = dataclasses.replace(result, bytesperline=request.strides)
        with contextlib.suppress(LayoutError):
            other = reported.layout_of(claimed, visible, request.rows)
            if other.sizeimage == result.sizeimage != layout.sizeimage:
                return other
        log.warning(
            "%s gives bytesperline %d instead of %d.", port.node, result.bytesperline[0], request.strides[0]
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


def negotiate(port: Port, request: FormatRequest) -> NegotiatedFormat:
    current = port.get_format()
    before = None if port.output else port.selection(raw.SelectionTarget.COMPOSE)
    if request.format is None and not port.output and (request.size or request.fps or request.needs_pixels):
        size = request.size or (current.width, current.height)
        able = format_selection.able_format(
            port, current.format, size, request.fps, request.needs_pixels or bool(request.fps)
        )
        request = dataclasses.replace(request, format=able)
    # Setting an output's format is what gives v4l2loopback its buffers, and a codec its raw side.
    result = set_format(port, request, current, always=port.output)
    if port.output and result.field in SEQUENTIAL_FIELDS:
        raise NegotiationError(
            f"{port.node} takes one field after the other only, and v4l2yuv writes rows in order.",
            errno.EINVAL,
        )
    if request.crop:
        # Without a scaler, cropping changes the size.
        _crop(port, request.crop)
        result = port.get_format()
    # A decoder may round its size up once more.
    if not port.node.caps & M2M and (result.width, result.height) != (current.width, current.height):
        before = None
    layout = _layout(port, request, result, _visible(port, request, result, before))
    if request.size and layout.visible.size != request.size:
        log.warning("%s gives %dx%d instead of %dx%d.", port.node, *layout.visible.size, *request.size)
    colorimetry = (request.insists and request.colorimetry) or result.colorimetry
    if port.output and colorimetry != result.colorimetry:
        log.warning(
            "%s is sent %s as asked, but takes it for %s.", port.node, colorimetry, result.colorimetry
        )
    return NegotiatedFormat(result, layout, colorimetry, _rate(port, request.fps))
