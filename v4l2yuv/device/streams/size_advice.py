"""Why a stream that takes pictures has one size and not another."""

from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, descriptor_of


def is_pinned(port: Port) -> bool:
    """A node whose writer sets the format offers only the one that it has while it is in use."""
    return port.node.quirks.writer_sets_format and len(enumeration.formats(port)) == 1


def _steps(format: PixelFormat) -> Size:
    planes = descriptor_of(format).planes
    return max((p.pixels for p in planes), default=1), max((p.down for p in planes), default=1)


def evened(format: PixelFormat, size: Size) -> Size:
    """Without the pixels that would share their chroma with some beyond the edge."""
    across, down = _steps(format)
    return size[0] - size[0] % across, size[1] - size[1] % down


def oddness(format: PixelFormat, size: Size, taken: Size = (0, 0)) -> str | None:
    """What is wrong with the sides that were not taken, if they are odd."""
    odd = [
        f"a {name} that is {'even' if step == 2 else f'a multiple of {step}'}"
        for name, side, got, step in zip(("width", "height"), size, taken, _steps(format), strict=True)
        if side % step and side != got
    ]
    return f"For {format.name} this driver needs {' and '.join(odd)}." if odd else None


def obstacle(port: Port, asked: Size, layout: Layout) -> str:
    """Why a driver that was asked for a size gave `layout`. Our own stream would pin it too, so ask first."""
    if is_pinned(port):
        return "Another program has pinned its format: close its readers, or turn its keep_format off."
    ranges, taken = enumeration.sizes(port, layout.format), layout.visible.size
    if len(ranges) == 1 and ranges[0].smallest != ranges[0].largest:
        smallest, largest, step = ranges[0]
        if any(side > most for side, most in zip(asked, largest, strict=True)):
            return "The largest that it takes is {}x{}.".format(*largest)
        if any(side < least <= got for side, least, got in zip(asked, smallest, taken, strict=True)):
            return "The smallest that it takes is {}x{}.".format(*smallest)
        if max(step) > 1 and not ranges[0].holds(asked):
            return "Its sizes go from {}x{} in steps of {}x{}.".format(*smallest, *step)
    elif ranges and not any(entry.holds(asked) for entry in ranges):
        return f"It offers only {', '.join(map(str, ranges))}."
    near = all(abs(side - got) < 8 for side, got in zip(asked, taken, strict=True))
    odd = oddness(layout.format, asked, taken) if near else None
    return odd or "Its driver chose that when asked for {}x{}.".format(*asked)


def mismatch(port: Port, layout: Layout, given: Size, why: str | None) -> LayoutError:
    taken = layout.visible.size
    if not why:
        ranges = enumeration.sizes(port, layout.format)
        possible = not ranges or any(entry.holds(given) for entry in ranges)
        why = "Resize it, or open the device with that size." if possible else obstacle(port, given, layout)
    if given == taken[::-1]:
        why += " A size is (width, height), and an array (height, width)."
    if layout.planes:
        why += ' To scale it, give fit="contain", "cover" or "stretch" (--fit).'
    return LayoutError("{} takes {}x{}, but this picture is {}x{}. {}".format(port.node, *taken, *given, why))
