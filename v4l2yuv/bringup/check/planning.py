"""Which formats, sizes and rates a check tries."""

import itertools
from collections.abc import Sequence

from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.table import FormatLike

# Neither side is a multiple of 8, so any hidden alignment shows. Both are multiples of 4, for 4:1:0.
_AWKWARD, _PLAIN, _LARGE = (324, 188), (640, 480), (1920, 1080)


def _telling_sizes(port: Port, format: PixelFormat, current: Size, with_large: bool) -> list[Size]:
    ranges = enumeration.sizes(port, format)
    if not ranges:
        return [_AWKWARD, _PLAIN] if port.node.quirks.writer_sets_format else [current]
    if ranges[0].smallest != ranges[0].largest:
        (low, high, _), wanted = ranges[0], [_AWKWARD, _PLAIN, _LARGE]
        sizes = [(min(max(w, low[0]), high[0]), min(max(h, low[1]), high[1])) for w, h in wanted]
    else:
        listed = sorted((entry.smallest for entry in ranges), key=lambda size: size[0] * size[1])
        usable = [size for size in listed if size[0] * size[1] <= _LARGE[0] * _LARGE[1]] or listed[:1]
        odd = next((size for size in usable[1:] if size[0] % 64 or size[1] % 16), usable[0])
        sizes = [usable[0], odd, usable[-1]]
    return list(dict.fromkeys(sizes[: 1 if not traits(format).decodable else 3 if with_large else 2]))


def rate_for(port: Port, format: PixelFormat, size: Size) -> float | None:
    """Fast enough not to wait, if there is a choice."""
    rates = enumeration.rates(port, format, size)
    modest = [min(rate.fastest, 30) for rate in rates if rate.slowest <= 30.1]
    return max(modest) if modest and len({*itertools.chain(*rates)}) > 1 else None


def plan_cases(
    port: Port, formats: Sequence[FormatLike] | None, sizes: Sequence[Size] | None, other: Port | None
) -> list[tuple[PixelFormat, Size]]:
    current = port.get_format() if not port.output else None
    listed = list(dict.fromkeys(entry.format for entry in enumeration.formats(port))) or [
        port.get_format().format
    ]
    chosen = [negotiation.offered_format(port, name) for name in formats or ()]
    if missing := [format for format in chosen if format not in listed]:
        raise negotiation.refusal(port, missing[0].name)
    if other and not chosen:
        both = {entry.format for entry in enumeration.formats(other)}
        chosen = [f for f in listed if f in both and descriptor_of(f).planes] or [
            f for f in listed if traits(f).decodable
        ]
    size = (current.width, current.height) if current else _PLAIN
    if not sizes and (port.node.quirks.writer_sets_format or other):
        # The link sets the size.
        sizes = [size] if current else [_AWKWARD]
    return [
        (format, each)
        for format in chosen or listed
        for each in sizes
        or _telling_sizes(port, format, size, bool(formats) or bool(current and format == current.format))
    ]
