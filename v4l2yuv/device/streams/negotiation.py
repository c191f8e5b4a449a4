"""Negotiates a format with a driver, which adjusts what it dislikes instead of refusing it."""

from __future__ import annotations

import contextlib
import errno
import math
import numbers
from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import TypedDict

from linuxpy.video import raw

from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import format_selection
from v4l2yuv.device.uapi import enumeration, source, standards
from v4l2yuv.device.uapi.port import M2M, Port
from v4l2yuv.errors import DeviceError, DeviceGoneError, LayoutError, NegotiationError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked, to_v4l2
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import MAX_BYTES, Layout, PerPlane, Rectangle, checked_size
from v4l2yuv.formats.model import PixelFormat, descriptor_of
from v4l2yuv.formats.rate import checked_fps
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log

# As a format: the device's own if we can decode that, or else another.
ANY_DECODABLE = "any decodable format"


class ReportedLayoutError(LayoutError):
    """The format that a driver has `reported` is no layout that can exist."""

    reported: DriverFormat


class FormatOptions(TypedDict, total=False):
    """The arguments of `Capture.configure`."""

    format: FormatLike | None
    size: tuple[int, int] | None
    fps: float | None
    bytesperline: PerPlane | None
    rows: PerPlane | None
    colorimetry: Colorimetry | None
    crop: tuple[int, int, int, int] | None
    input: int | str | None
    standard: str | None


def _are_counts(values: tuple[int, ...], limit: int) -> bool:
    return all(isinstance(n, numbers.Integral) and 0 <= int(n) < limit for n in values)


@dataclass
class FormatRequest:
    """The validated format that a caller asks of a stream. None leaves a thing as the device has it.

    With `is_colorimetry_hint`, `colorimetry` is only offered to an output, and the driver's answer stands.
    With `needs_pixels`, a format that we cannot decode is not kept.
    """

    format: FormatLike | None = None
    size: tuple[int, int] | None = None
    fps: float | None = None
    bytesperline: PerPlane | None = None
    rows: PerPlane | None = None
    colorimetry: Colorimetry | None = None
    crop: tuple[int, int, int, int] | None = None
    input: int | str | None = None
    standard: str | None = None
    is_colorimetry_hint: bool = False
    needs_pixels: bool = False

    def __post_init__(self) -> None:
        if self.format is ANY_DECODABLE:
            self.format, self.needs_pixels = None, True
        if self.size is not None:
            self.size = checked_size(self.size)
        self.fps = checked_fps(self.fps)
        self.standard = standards.checked(self.standard)
        if (crop := self.crop) is not None:
            is_rectangle = isinstance(crop, tuple | list) and len(crop) == 4 and _are_counts(crop, 1 << 31)
            if not (is_rectangle and all(Rectangle(*crop).size)):
                raise LayoutError(f"crop must be (left, top, width, height), not {crop!r}.")
        if self.colorimetry is not None:
            checked(self.colorimetry)
        if not _are_counts(self.strides, MAX_BYTES):
            rule = "bytesperline must be a count of bytes, or one a plane"
            raise LayoutError(f"{rule}, not {self.bytesperline!r}.")

    @property
    def strides(self) -> tuple[int, ...]:
        """`bytesperline` as a tuple, which is empty if none was given."""
        given = self.bytesperline
        return () if given is None else tuple(given) if isinstance(given, Sized) else (given,)

    def updated(self, options: FormatOptions) -> FormatRequest:
        """Return this request with other options, and without those that only suited the old ones."""
        known = FormatOptions.__annotations__
        if unknown := [name for name in options if name not in known]:
            raise UsageError(f"configure() cannot change {unknown[0]}. It takes {', '.join(known)}.")
        is_reshaped = "format" in options or "size" in options
        request = replace(self, bytesperline=None, rows=None) if is_reshaped else self
        if "input" in options:
            request = replace(request, standard=None)
        return replace(request, **options)


@dataclass(frozen=True)
class NegotiatedFormat:
    """The outcome of a negotiation: what the driver `reported`, and what we take that to mean."""

    reported: DriverFormat
    layout: Layout
    colorimetry: Colorimetry
    fps: float | None = None


def refusal(port: Port, wanted: object, verb: str = "does not offer") -> NegotiationError:
    """Return the error for a format that a port will not have, with a list of those that it offers."""
    names = ", ".join(format.name for format in enumeration.pixel_formats(port)) or "no list of formats"
    message = f"{port.node} {verb} {wanted}. It offers {names}."
    if not port.output and source.timings(port.node):
        message += " On a receiver the source decides the format; name none to follow it."
    return NegotiationError(message, errno.EINVAL)


def resolve_format(port: Port, wanted: FormatLike) -> PixelFormat:
    """Look up a format by any spelling. It need not be in our table if the device lists it."""
    with contextlib.suppress(LayoutError):
        return pixel_format(wanted)
    spelling = str(wanted).strip().upper().removeprefix("V4L2_PIX_FMT_")
    # Some fourccs differ only in case, so the exact spelling comes first.
    for format in sorted(enumeration.pixel_formats(port), key=lambda format: format.fourcc != wanted):
        if wanted == format.code or spelling == format.fourcc.upper():
            return format
    raise refusal(port, repr(wanted))


def listed_format(port: Port, wanted: FormatLike) -> PixelFormat:
    """Look up a format, and refuse it unless the port lists it or, having no list, is set to it."""
    format = resolve_format(port, wanted)
    if format not in (enumeration.pixel_formats(port) or [port.get_format().format]):
        raise refusal(port, format.name)
    return format


def require_interleaved(port: Port, is_interleaved: bool) -> None:
    """Refuse an output whose driver insists on separate fields."""
    if not is_interleaved:
        message = f"{port.node} takes one field after the other only, and v4l2yuv writes rows in order."
        raise NegotiationError(message, errno.EINVAL)


def _format_to_set(port: Port, request: FormatRequest, current: DriverFormat) -> DriverFormat:
    """Return the argument for S_FMT: the current format, changed as far as the request says."""
    format = current.format if request.format is None else resolve_format(port, request.format)
    width, height = request.size or (current.width, current.height)
    wanted = replace(current, code=format.code, width=width, height=height)
    if wanted != current or request.strides or (port.output and request.size):
        strides = (0,) * format.memory_planes
        if descriptor_of(format).planes and width and height:
            # This also refuses a size past our limits before the driver allocates for it.
            layout = Layout(format, width, height, bytesperline=request.bytesperline or None)
            strides = layout.bytesperline if request.bytesperline else strides
        elif request.strides:
            strides = request.strides
        wanted = replace(wanted, bytesperline=strides, sizeimage=(0,) * len(strides))
    if port.output and request.size:
        wanted = replace(wanted, field=Field.NONE)
    elif port.output and wanted.field in SEQUENTIAL_FIELDS:
        wanted = replace(wanted, field=interleaved_field(wanted.field) or Field.ANY)
    if port.output and request.colorimetry:
        colorspace, ycbcr_enc, quantization = to_v4l2(request.colorimetry)
        wanted = replace(wanted, colorspace=colorspace, ycbcr_enc=ycbcr_enc, quantization=quantization)
    return wanted


def _set_and_get(port: Port, wanted: DriverFormat) -> DriverFormat:
    answer = port.set_format(wanted)
    # Receivers and decoders may echo a request, and tell what they really give only when asked.
    return answer if port.output else port.get_format()


def _set_again(port: Port, current: DriverFormat) -> DriverFormat:
    """Set the format that the port already has.

    Some drivers size buffers in S_FMT alone; others refuse it.
    """
    fps = port.rate()
    try:
        result = _set_and_get(port, current)
    except DeviceGoneError:
        raise
    except DeviceError:
        return current
    # uvcvideo has just gone back to its default rate.
    if fps and port.rate() != fps:
        port.rate(fps)
    return result


def set_format(port: Port, request: FormatRequest, current: DriverFormat) -> DriverFormat:
    """Do S_FMT for a request, and return what the driver made of it. Another pixel format is an error."""
    wanted = _format_to_set(port, request, current)
    # Setting an output's format is what gives v4l2loopback its buffers, and a codec its raw side.
    if wanted == current and not port.output:
        return _set_again(port, current)
    try:
        result = _set_and_get(port, wanted)
    except DeviceError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTTY):
            raise
        raise refusal(port, f"{wanted.format.name} at {wanted.width}x{wanted.height}", "refused") from None
    if result.code != wanted.code:
        with contextlib.suppress(DeviceError):
            port.set_format(current)
        if wanted.format in enumeration.pixel_formats(port):
            raise refusal(port, wanted.format.name, f"keeps {result.format.name} in place of")
        raise refusal(port, wanted.format.name)
    return result


def _visible(
    port: Port, request: FormatRequest, result: DriverFormat, before: Rectangle | None
) -> Rectangle | None:
    """Settle where the picture lies in a buffer.

    `before` is where it lay ahead of S_FMT, if that still holds.
    """
    area = port.selection(port.picture_target)
    if before and area != before and not (request.size or request.crop):
        # S_FMT has reset it. A decoder's is a fact of the stream; a camera's is a setting.
        return before if port.node.caps & M2M else port.selection(port.picture_target, before) or area
    if area and request.size:
        # A scaler keeps its old rectangle when the buffer grows.
        width, height = request.size
        whole = Rectangle(0, 0, min(width, result.width), min(height, result.height))
        if area != whole:
            area = port.selection(port.picture_target, whole) or area
    return area


def _layout(port: Port, request: FormatRequest, result: DriverFormat, visible: Rectangle | None) -> Layout:
    """Work out the layout of the driver's buffers, and warn if its stride is unexpected or in doubt."""
    try:
        layout = reported.layout_of(result, visible, request.rows)
    except LayoutError as error:
        if request.rows is not None:
            raise
        impossible = ReportedLayoutError(f"{port.node} reports a layout that cannot exist. {error}")
        impossible.reported = result
        raise impossible from None
    stride, size = result.bytesperline[0], result.sizeimage[0]
    if request.bytesperline and request.strides[0] != stride:
        # The caller overrules the driver only when the driver's own sizeimage agrees with the caller.
        with contextlib.suppress(LayoutError):
            claimed = reported.layout_of(replace(result, bytesperline=request.strides), visible, request.rows)
            if claimed.sizeimage == result.sizeimage != layout.sizeimage:
                return claimed
        log.warning("%s gives bytesperline %d instead of %d.", port.node, stride, request.strides[0])
    elif longer := reported.stride_implied_by_sizeimage(layout, result):
        surplus = f"sizeimage {size} is {size - layout.sizeimage[0]} more than bytesperline {stride} needs"
        way_out = "If the picture is skewed, ask for that stride."
        log.warning("%s: %s, and fits a stride of %d. %s", port.node, surplus, longer, way_out)
    return layout


def warn_of_size(port: Port, wanted: tuple[int, int] | None, size: tuple[int, int], why: str = "") -> None:
    """Log it if the driver gives another size than was asked for."""
    if wanted and wanted != size:
        log.warning("%s gives %dx%d instead of %dx%d.%s", port.node, *size, *wanted, why and f" {why}")


def warn_of_rate(port: Port, wanted: float | None, fps: float | None) -> None:
    """Log it if a camera gives another rate than was asked for."""
    if wanted and not port.output and not (fps and math.isclose(fps, wanted, rel_tol=0.002)):
        given = f"{fps:.5g} fps" if fps else "its own rate"
        log.warning("%s gives %s instead of %g fps.", port.node, given, wanted)


def _set_rate(port: Port, wanted: float | None) -> float | None:
    fps = (wanted and port.rate(wanted)) or port.rate()
    if not fps and not port.output and (timings := source.timings(port.node)):
        fps = timings.fps or None
    warn_of_rate(port, wanted, fps)
    return fps


def _set_crop(port: Port, wanted: tuple[int, ...]) -> None:
    found = port.selection(raw.SelectionTarget.CROP, wanted)
    if found is None:
        raise NegotiationError(f"{port.node} cannot crop to {wanted}. Try crop=None.", errno.EINVAL)
    if found != wanted:
        log.warning("%s crops to %s instead of %s.", port.node, tuple(found), wanted)


def negotiate(port: Port, request: FormatRequest) -> NegotiatedFormat:
    """Set a port's format, rectangles and rate as near to the request as the driver allows."""
    current = port.get_format()
    current_size = current.width, current.height
    before = None if port.output else port.selection(port.picture_target)
    if request.format is None and not port.output and (request.size or request.fps or request.needs_pixels):
        size, needs_pixels = request.size or current_size, request.needs_pixels or bool(request.fps)
        best = format_selection.best_format(port, current.format, size, request.fps, needs_pixels)
        request = replace(request, format=best)
    result = set_format(port, request, current)
    require_interleaved(port, not port.output or result.field not in SEQUENTIAL_FIELDS)
    if request.crop:
        # Without a scaler, cropping changes the size.
        _set_crop(port, tuple(request.crop))
        result = port.get_format()
    # A decoder may round its size up once more.
    if not port.node.caps & M2M and (result.width, result.height) != current_size:
        before = None
    layout = _layout(port, request, result, _visible(port, request, result, before))
    warn_of_size(port, request.size, layout.visible.size)
    stated = result.colorimetry
    colorimetry = stated if request.is_colorimetry_hint else request.colorimetry or stated
    if port.output and colorimetry != stated:
        log.warning("%s is sent %s as asked, but takes it for %s.", port.node, colorimetry, stated)
    return NegotiatedFormat(result, layout, colorimetry, _set_rate(port, request.fps))
