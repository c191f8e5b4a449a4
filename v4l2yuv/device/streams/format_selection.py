"""Chooses among a camera's formats for a caller who named none."""

from linuxpy.video import raw

from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log


def _decodable_formats(port: Port) -> list[PixelFormat]:
    """List the formats that we decode: uncompressed ones first, and a sensor's raw ones last."""
    found = [format for format in enumeration.pixel_formats(port) if traits(format).decodable]
    return sorted(found, key=lambda f: (traits(f).fixed_range, traits(f).compressed, not traits(f).colour))


def is_coded(port: Port, format: PixelFormat) -> bool:
    """Say whether a format is a bitstream such as H.264, whose frames depend on earlier ones."""
    flag = raw.ImageFormatFlag.COMPRESSED
    return not traits(format).decodable and format in enumeration.pixel_formats(port, flag)


def _fastest(port: Port, format: PixelFormat, size: tuple[int, int]) -> float:
    return max((rate.fastest for rate in enumeration.rates(port, format, size)), default=0)


def best_format(
    port: Port, current: PixelFormat, size: tuple[int, int], fps: float | None, needs_pixels: bool
) -> PixelFormat:
    """Return the current format if it can deliver the size and rate, or else the one that comes closest."""

    def score(format: PixelFormat) -> float:
        """Rate a format from 0, without the size, to 1. A driver that lists nothing is taken to manage."""
        sizes = enumeration.sizes(port, format)
        if sizes and not any(listed.holds(size) for listed in sizes):
            return 0
        rates = enumeration.rates(port, format, size) if fps else []
        if not fps or not rates or any(rate.holds(fps) for rate in rates):
            return 1
        return min(0.9, _fastest(port, format, size) / fps)

    kept = [current] if traits(current).decodable or not needs_pixels else []
    if kept and score(current) == 1:
        return current
    if not kept:
        # The device keeps its rate too, if a format with pixels has it.
        fps = fps or port.rate()
    # Of equals, the first wins.
    return max([*kept, *_decodable_formats(port)], key=score, default=current)


def warn_of_better(port: Port, layout: Layout, by_size_alone: bool) -> None:
    """Log it if the format that the last program left gives no pixels, or is slower than another."""
    size = layout.width, layout.height
    if is_coded(port, layout.format) and (others := _decodable_formats(port)):
        message = "%s was left in %s, which gives bytes and no pixels. For pixels,"
        log.warning(f"{message} ask for a format such as %s.", port.node, layout.format, others[0])
    elif by_size_alone and (own := _fastest(port, layout.format, size)):
        best = max([layout.format, *_decodable_formats(port)], key=lambda each: _fastest(port, each, size))
        if (rate := _fastest(port, best, size)) > 1.01 * own:
            message = "%s gives %s at no more than %.5g fps, where %s has %.5g."
            log.warning(f"{message} Ask for that rate, or that format.", port.node, layout, own, best, rate)
