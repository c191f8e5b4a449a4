"""Which formats a converter's two sides get, and what the codes on each of them mean."""

import contextlib
import errno
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.device.streams.negotiation import refusal
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import LayoutError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry, to_v4l2
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits


class PairRefusedError(NegotiationError):
    """The device does not make this result of this input, but may of another."""


class FormatPair(NamedTuple):
    taken: PixelFormat
    given: PixelFormat


def _components(format: PixelFormat) -> set[str]:
    return {name for plane in descriptor_of(format).planes for name in plane.components}


def _frame_bytes(format: PixelFormat) -> int | None:
    """Of some picture. None if we cannot write the format."""
    with contextlib.suppress(LayoutError):
        layout = Layout(format, 384, 384)
        handler(layout).require_writable(layout)
        return sum(layout.sizeimage)
    return None


def _nearest(source: PixelFormat, listed: Iterable[PixelFormat]) -> list[PixelFormat]:
    """Those that lose least of a picture in `source` come first. One without colour is a last resort."""
    sizes = {format: size for format in listed if (size := _frame_bytes(format))}

    def is_full_colour(format: PixelFormat) -> bool:
        # A mosaic has one sample a pixel, as grey has.
        return traits(format).colour and (traits(format).has_luma or sizes[format] * 8 > 384 * 384 * 15)

    def loss(format: PixelFormat) -> tuple[object, ...]:
        chroma = sum(max(a - b, 0) for a, b in zip(format.subsampling, source.subsampling, strict=True))
        return (
            format.bits < min(source.bits, 8),
            traits(format).colour != traits(source).colour,
            traits(format).has_luma != traits(source).has_luma,
            max(source.bits - format.bits, 0),
            chroma,
            ("A" in _components(source)) != ("A" in _components(format)),
            sizes[format],
        )

    coloured = [format for format in sizes if is_full_colour(format)]
    return sorted(coloured if coloured and traits(source).colour else sizes, key=loss)


def pairs(
    input: Port, results: Port, source: PixelFormat, wanted: PixelFormat | None
) -> Iterator[FormatPair]:
    """The ways from pictures in `source` to results in `wanted`, best first. There is at least one."""
    takes, gives = ([entry.format for entry in enumeration.formats(port)] for port in (input, results))
    inputs = [source] * (source in takes)
    if traits(source).decodable:
        inputs += [format for format in _nearest(source, takes) if format != source]
    if not inputs:
        why = "v4l2yuv makes none of those from it"
        names = ", ".join(format.name for format in takes)
        raise NegotiationError(f"{input.node} takes {names}, not {source}; {why}.", errno.EINVAL)
    for taken in inputs:
        if not (given := wanted or next(iter([source] * (source in gives) or _nearest(taken, gives)), None)):
            raise refusal(results, "anything that v4l2yuv decodes; name a format")
        yield FormatPair(taken, given)


class ColorimetryChoice:
    """A driver has one matrix and range for both sides, and it uses them only between YUV and RGB.

    `own` is the pictures' if they have luma, and `wanted` the caller's for results that have.
    """

    def __init__(
        self, port: Port, pair: FormatPair, own: Colorimetry | None, wanted: Colorimetry | None
    ) -> None:
        self._node, self._pair = port.node, pair
        self._takes_luma, self._gives_luma = (traits(format).has_luma for format in pair)
        self._wanted = wanted if self._gives_luma else None
        self._video = self._wanted or (own if self._takes_luma else None) or Colorimetry()
        able = port.node.quirks.converter_colorimetries
        if able and self._takes_luma != self._gives_luma and self._video not in able:
            self._video = next((one for one in able if one.matrix == self._video.matrix), able[0])

    def fields(self, format: PixelFormat) -> dict[str, int]:
        """For one side's format."""
        space, encoding, levels = to_v4l2(self._video)
        if not traits(format).has_luma:
            # Many drivers copy the input's to the results, and only the default means full and limited too.
            levels = raw.Quantization.DEFAULT if self._video.range == "limited" else levels
        return {"colorspace": space, "ycbcr_enc": encoding, "quantization": levels}

    def agreed(self, taken: DriverFormat, given: DriverFormat) -> tuple[Colorimetry, Colorimetry]:
        """What the input must be in, and what the results are in, from what the driver says of each."""
        video = self._video
        if self._takes_luma != self._gives_luma:
            video = (taken if self._takes_luma else given).colorimetry
        if self._wanted and video != self._wanted:
            raise PairRefusedError(
                f"{self._node} makes {self._pair.given} in {video}, not {self._wanted}. Ask for no "
                "colorimetry, and change it afterwards with frame.convert().",
                errno.EINVAL,
            )
        rgb = Colorimetry(video.matrix, "full")
        return video if self._takes_luma else rgb, video if self._gives_luma else rgb
