"""Which colour each sample of a Bayer layout has. A pattern is a 2x2 cell by rows, such as "RGGB"."""

from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.others import OTHERS


def shifted(pattern: str, left: int, top: int) -> str:
    """The pattern of the cell that starts at that pixel."""
    return pattern and "".join(pattern[(top + y) % 2 * 2 + (left + x) % 2] for y in (0, 1) for x in (0, 1))


def transposed(pattern: str) -> str:
    """The pattern with rows and columns swapped."""
    return pattern[::2] + pattern[1::2]


def visible_pattern(layout: Layout, rotate: int = 0, mirror: bool = False) -> str:
    """The pattern at the top left of the visible area, once that is turned. Empty if it is not Bayer."""
    left, top, width, height = layout.visible
    pattern = shifted(traits(layout.format).pattern, left, top)
    for _ in range(rotate // 90):
        pattern, width, height = transposed(shifted(pattern, 0, height - 1)), height, width
    return shifted(pattern, width - 1, 0) if mirror else pattern


def with_pattern(format: PixelFormat, pattern: str) -> PixelFormat:
    """The format that differs from this one in its pattern alone. If there is none, this one."""
    wanted = descriptor_of(format).planes, descriptor_of(format).packing, pattern
    alike = (
        f for f in OTHERS if (descriptor_of(f).planes, descriptor_of(f).packing, traits(f).pattern) == wanted
    )
    return format if pattern == traits(format).pattern else next(alike, format)
