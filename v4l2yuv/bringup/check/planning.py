"""Chooses the formats, sizes and rates that a check tries."""

import itertools
import math
from collections.abc import Sequence

from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.layout import Size
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.table import FormatLike

# No side of the first is a multiple of 8, so hidden alignment shows. Both are multiples of 4, for 4:1:0.
_SIZES = _UNALIGNED, _PLAIN, _LARGE = Size(324, 188), Size(640, 480), Size(1920, 1080)


def _default_sizes(port: Port, format: PixelFormat, current: Size, with_large: bool) -> list[Size]:
    """Return the sizes most likely to show a fault: an unaligned, a plain and perhaps a large one."""
    ranges = enumeration.sizes(port, format)
    if not ranges:
        return [current]
    if ranges[0].smallest != ranges[0].largest:
        (min_w, min_h), (max_w, max_h), _ = ranges[0]
        sizes = [Size(min(max(w, min_w), max_w), min(max(h, min_h), max_h)) for w, h in _SIZES]
    else:
        listed = sorted((Size(*entry.smallest) for entry in ranges), key=math.prod)
        usable = [size for size in listed if math.prod(size) <= math.prod(_LARGE)] or listed[:1]
        unaligned = next((size for size in usable[1:] if size.width % 64 or size.height % 16), usable[0])
        sizes = [usable[0], unaligned, usable[-1]]
    count = 3 if with_large else 2
    return list(dict.fromkeys(sizes[: count if traits(format).decodable else 1]))


def rate_for(port: Port, format: PixelFormat, size: tuple[int, int]) -> float | None:
    """Return the fastest rate up to 30 fps, so that the check is quick, or None if there is no choice."""
    rates = enumeration.rates(port, format, size)
    modest = [min(rate.fastest, 30) for rate in rates if rate.slowest <= 30.1]
    return max(modest) if modest and len({*itertools.chain(*rates)}) > 1 else None


def plan_cases(
    port: Port, formats: Sequence[FormatLike] | None, sizes: Sequence[Size] | None, output: Port | None
) -> list[tuple[PixelFormat, Size]]:
    """List the formats and sizes to check.

    `output` is the one that is looped to `port`, and may be `port` itself.
    """
    current = None if port.output else port.get_format()
    listed = list(dict.fromkeys(enumeration.pixel_formats(port))) or [port.get_format().format]
    chosen = [negotiation.listed_format(port, name) for name in formats or ()]
    if output and not chosen:
        offered = enumeration.pixel_formats(output)
        chosen = [format for format in listed if format in offered and descriptor_of(format).planes]
        chosen = chosen or [format for format in listed if traits(format).decodable]
    size = Size(current.width, current.height) if current else _UNALIGNED
    if not sizes and (port.node.quirks.writer_sets_format or output):
        # The link sets the size.
        sizes = [size]
    cases = []
    for format in chosen or listed:
        with_large = bool(formats or (current and format == current.format))
        cases += [(format, each) for each in sizes or _default_sizes(port, format, size, with_large)]
    return cases
