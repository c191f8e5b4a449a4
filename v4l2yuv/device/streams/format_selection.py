"""Which of a camera's formats suits a caller who named none, and what that caller should know of it."""

from linuxpy.video import raw

from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log


def _readable(port: Port) -> list[PixelFormat]:
    """Those that need no decompressing come first, and a sensor's raw numbers last."""
    found = [entry.format for entry in enumeration.formats(port) if traits(entry.format).decodable]
    return sorted(found, key=lambda f: (traits(f).fixed_range, traits(f).compressed, not traits(f).colour))


def is_coded(port: Port, format: PixelFormat) -> bool:
    """Whether it is a stream such as H.264, whose frames depend on earlier ones."""
    return not traits(format).decodable and any(
        entry.format == format and entry.flags & raw.ImageFormatFlag.COMPRESSED
        for entry in enumeration.formats(port)
    )


def able_format(
    port: Port, current: PixelFormat, size: Size, fps: float | None, needs_pixels: bool
) -> PixelFormat:
    """The current format if it can deliver the size and rate. Else the one that comes closest."""

    def ability(format: PixelFormat) -> float:
        """From 0, without the size, to 1. A driver that lists nothing is taken to manage."""
        sizes = enumeration.sizes(port, format)
        if sizes and not any(listed.holds(size) for listed in sizes):
            return 0
        rates = enumeration.rates(port, format, size) if fps else []
        if not fps or not rates or any(rate.holds(fps) for rate in rates):
            return 1
        return min(0.9, max(rate.fastest for rate in rates) / fps)

    kept = [current] if traits(current).decodable or not needs_pixels else []
    if kept and ability(current) == 1:
        return current
    if not kept:
        # The device keeps its rate too, if a format with pixels has it.
        fps = fps or port.rate()
    # Of equals, the first wins.
    return max([*kept, *_readable(port)], key=ability, default=current)


def mention_better(port: Port, layout: Layout, *, by_size_alone: bool) -> None:
    """A device keeps the format that the last program left, which may not be the one to have."""

    def fastest(format: PixelFormat) -> float:
        return max(
            (rate.fastest for rate in enumeration.rates(port, format, (layout.width, layout.height))),
            default=0,
        )

    if is_coded(port, layout.format) and (others := _readable(port)):
        log.warning(
            "%s was left in %s, which gives bytes and no pixels. For pixels, ask for a format such as %s.",
            *(port.node, layout.format, others[0]),
        )
    elif by_size_alone and (own := fastest(layout.format)):
        best = max(_readable(port), key=fastest, default=layout.format)
        if (rate := fastest(best)) > 1.01 * own:
            log.warning(
                "%s gives %s at no more than %.5g fps, where %s has %.5g. Ask for that rate, or that format.",
                *(port.node, layout, own, best, rate),
            )
