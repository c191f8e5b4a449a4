"""Chooses the pixel formats and the colorimetry of a converter's two sides."""

import contextlib
import errno
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.device.codecs.m2m import M2mDevice
from v4l2yuv.device.streams.negotiation import refusal
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import LayoutError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry, to_v4l2
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits


class PairRefusedError(NegotiationError):
    """The device does not make this result of this input, but may of another."""


class FormatPair(NamedTuple):
    """The format that the device is sent, and the one that it makes of it."""

    input: PixelFormat
    result: PixelFormat


def _has_alpha(format: PixelFormat) -> bool:
    return any("A" in plane.components for plane in descriptor_of(format).planes)


def _bits_per_pixel(format: PixelFormat) -> float | None:
    """Return the bits that a format stores for each pixel, or None if we cannot write it."""
    with contextlib.suppress(LayoutError):
        layout = Layout(format, 384, 384)
        handler(layout).require_writable(layout)
        return sum(layout.sizeimage) * 8 / 384**2
    return None


def _least_lossy(source: PixelFormat, listed: Iterable[PixelFormat]) -> list[PixelFormat]:
    """Sort the formats that we can write by how much of `source` they lose.

    Grey and Bayer are a last resort.
    """
    depths = {format: bits for format in listed if (bits := _bits_per_pixel(format))}

    def loss(format: PixelFormat) -> tuple[float, ...]:
        chroma = sum(max(a - b, 0) for a, b in zip(format.subsampling, source.subsampling, strict=True))
        return (
            format.bits < min(source.bits, 8),
            traits(format).colour != traits(source).colour,
            traits(format).has_luma != traits(source).has_luma,
            max(source.bits - format.bits, 0),
            chroma,
            _has_alpha(source) != _has_alpha(format),
            depths[format],
        )

    # Bayer has one sample a pixel, as grey has.
    full_colour = [f for f in depths if traits(f).colour and (traits(f).has_luma or depths[f] > 15)]
    return sorted(full_colour if full_colour and traits(source).colour else depths, key=loss)


def pairs(m2m: M2mDevice, source: PixelFormat, wanted: PixelFormat | None) -> Iterator[FormatPair]:
    """Yield the pairs that lead from `source` to `wanted`, best first, or raise if none do."""
    takes, gives = enumeration.pixel_formats(m2m.output), enumeration.pixel_formats(m2m.capture)
    inputs = [source] if source in takes else []
    if traits(source).decodable:
        inputs += [format for format in _least_lossy(source, takes) if format != source]
    if not inputs:
        names = ", ".join(format.name for format in takes)
        message = f"{m2m.node} takes {names}, not {source}; v4l2yuv makes none of those from it."
        raise NegotiationError(message, errno.EINVAL)
    for input in inputs:
        result = wanted or (source if source in gives else next(iter(_least_lossy(input, gives)), None))
        if not result:
            raise refusal(m2m.capture, "anything that v4l2yuv decodes; name a format")
        yield FormatPair(input, result)


class ColorimetryChoice:
    """The one matrix and range that a driver has for both sides, and uses only between YUV and RGB.

    `own` is the pictures' if they have luma, and `wanted` the caller's for results that have.
    """

    def __init__(
        self, port: Port, pair: FormatPair, own: Colorimetry | None, wanted: Colorimetry | None
    ) -> None:
        self._node, self._pair = port.node, pair
        self._takes_luma, self._gives_luma = (traits(format).has_luma for format in pair)
        self._wanted = wanted if self._gives_luma else None
        self._yuv = self._wanted or (own if self._takes_luma else None) or Colorimetry()
        supported = port.node.quirks.converter_colorimetries
        if supported and self._takes_luma != self._gives_luma and self._yuv not in supported:
            self._yuv = next((one for one in supported if one.matrix == self._yuv.matrix), supported[0])

    def driver_format(self, format: PixelFormat, size: tuple[int, int]) -> DriverFormat:
        """Return the argument for one side's S_FMT."""
        colorspace, ycbcr_enc, quantization = to_v4l2(self._yuv)
        if not traits(format).has_luma and self._yuv.range == "limited":
            # Many drivers copy the input's to the results, and only the default means full and limited too.
            quantization = raw.Quantization.DEFAULT
        unset = (0,) * format.memory_planes
        return DriverFormat(format.code, *size, unset, unset, Field.NONE, colorspace, ycbcr_enc, quantization)

    def settled(self, input: DriverFormat, result: DriverFormat) -> tuple[Colorimetry, Colorimetry]:
        """Return the colorimetry of the input and that of the results, from the driver's formats."""
        yuv = self._yuv
        if self._takes_luma != self._gives_luma:
            yuv = (input if self._takes_luma else result).colorimetry
        if self._wanted and yuv != self._wanted:
            makes = f"{self._node} makes {self._pair.result} in {yuv}, not {self._wanted}."
            way_out = "Ask for no colorimetry, and change it afterwards with frame.convert()."
            raise PairRefusedError(f"{makes} {way_out}", errno.EINVAL)
        rgb = Colorimetry(yuv.matrix, "full")
        return yuv if self._takes_luma else rgb, yuv if self._gives_luma else rgb
