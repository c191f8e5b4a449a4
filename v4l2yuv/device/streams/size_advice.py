"""Explains why an output or an encoder has one size and not another."""

from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout, Size
from v4l2yuv.formats.model import PixelFormat, descriptor_of


def is_pinned(port: Port) -> bool:
    """Say whether a node whose writer sets the format is in use.

    It then offers only the format that it has.
    """
    return port.node.quirks.writer_sets_format and len(enumeration.formats(port)) == 1


def _chroma_block(format: PixelFormat) -> Size:
    """Return the size of the block of pixels that share their chroma."""
    planes = descriptor_of(format).planes
    return Size(max((p.pixels for p in planes), default=1), max((p.down for p in planes), default=1))


def round_to_subsampling(format: PixelFormat, size: tuple[int, int]) -> Size:
    """Round a size down, leaving out the pixels that would share their chroma with some beyond the edge."""
    return Size(*(side - side % step for side, step in zip(size, _chroma_block(format), strict=True)))


def subsampling_rule(format: PixelFormat, asked: tuple[int, int], taken: tuple[int, int] = (0, 0)) -> str:
    """State the subsampling's rule for the sides that break it and were adjusted.

    It is empty if there are none.
    """
    sides = zip(Size._fields, asked, taken, _chroma_block(format), strict=True)
    broken = [(name, step) for name, side, got, step in sides if side % step and side != got]
    rules = [f"a {name} that is {'even' if step == 2 else f'a multiple of {step}'}" for name, step in broken]
    return f"For {format.name} this driver needs {' and '.join(rules)}." if rules else ""


def why_adjusted(port: Port, asked: tuple[int, int], layout: Layout) -> str:
    """Say why a driver that was asked for a size gave `layout`.

    Call it before our own stream pins the node.
    """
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
    is_near = all(abs(side - got) < 8 for side, got in zip(asked, taken, strict=True))
    rule = subsampling_rule(layout.format, asked, taken) if is_near else ""
    return rule or "Its driver chose that when asked for {}x{}.".format(*asked)


def size_error(port: Port, layout: Layout, given: tuple[int, int], why: str) -> LayoutError:
    """Return the error for a picture of the wrong size.

    `why` is what decided the stream's, if that is known.
    """
    taken = layout.visible.size
    if not why:
        ranges = enumeration.sizes(port, layout.format)
        why = "Resize it, or open the device with that size."
        if ranges and not any(entry.holds(given) for entry in ranges):
            why = why_adjusted(port, given, layout)
    if given == (taken.height, taken.width):
        why += " A size is (width, height), and an array (height, width)."
    if layout.planes:
        why += ' To scale it, give fit="contain", "cover" or "stretch" (--fit).'
    return LayoutError("{} takes {}x{}, but this picture is {}x{}. {}".format(port.node, *taken, *given, why))
