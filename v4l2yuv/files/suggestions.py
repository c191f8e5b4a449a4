"""Says which other layouts would leave no bytes over at the end of a dump."""

import contextlib
from collections.abc import Iterator
from typing import Any

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout, stated_rows, strides_of
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import pixel_format

COMMON_SIZES = [
    (176, 144), (320, 180), (320, 240), (352, 288), (640, 360), (640, 400), (640, 480), (720, 480),
    (720, 576), (800, 600), (848, 480), (960, 540), (1024, 768), (1280, 720), (1280, 800), (1280, 960),
    (1280, 1024), (1600, 1200), (1920, 1080), (1920, 1200), (2560, 1440), (2592, 1944), (3840, 2160),
    (4096, 2160),
]  # fmt: skip
_MOST_SHOWN = 4
_PAGE = 4096


def _changes(layout: Layout, size: int) -> Iterator[dict[str, Any]]:
    """The likeliest first."""
    tight = Layout(layout.format, layout.width, layout.height)
    strides = strides_of(tight)
    aligned = [round_up(strides[0], step) for step in (256, 128, 64, 32, 16, 8, 4, 512, 1)]
    padded = [round_up(layout.height, step) for step in (16, 32, 8, 64, 128, 2, 1)]
    yield {}
    yield from ({"rows": rows} for rows in padded)
    yield from ({"bytesperline": stride} for stride in aligned)
    # GStreamer rounds each plane's stride up by itself, and the rows to an even count.
    for rows in ({}, {"rows": round_up(layout.height, 2)}):
        yield {"bytesperline": [round_up(stride, 4) for stride in strides], **rows}
    yield from ({"bytesperline": stride, "rows": rows} for stride in aligned for rows in padded)
    if size * strides[0] % sum(tight.sizeimage) == 0 and size < 2 * sum(tight.sizeimage):
        yield {"bytesperline": size * strides[0] // sum(tight.sizeimage)}
    nearest = sorted(COMMON_SIZES, key=lambda s: abs(s[0] * s[1] - layout.width * layout.height))
    yield from ({"size": other} for other in nearest[:6] + [s for s in nearest[6:] if s[0] >= 640])
    yield from ({"format": name} for name in ("NV12", "YUYV", "YUV24"))


def flags(change: dict[str, Any]) -> str:
    """The command line's way to say some of a Layout's arguments."""
    names = {"format": "-f", "size": "-s", "bytesperline": "--stride", "rows": "--rows"}
    words = []
    for key, value in change.items():
        parts = value if isinstance(value, list | tuple) else [value]
        words.append(f"{names[key]} {('x' if key == 'size' else ',').join(map(str, parts))}")
    return " ".join(words)


def explain_remainder(layout: Layout, size: int) -> str:
    """A sentence for a file of `size` bytes that is no whole count of such frames."""
    found: dict[Layout, str] = {}
    resets: dict[str, Any] = {"rows": layout.height} if stated_rows(layout) != layout.height else {}
    tight = Layout(layout.format, layout.width, layout.height) if layout.planes else layout
    resets |= {"bytesperline": tight.bytesperline[0]} if tight.bytesperline != layout.bytesperline else {}
    for change in _changes(layout, size) if layout.planes else ():
        # What was given and is no part of this reading has to be taken back.
        change = change if {"size", "format"} & set(change) else resets | change
        arguments = dict(change)
        format = pixel_format(arguments.pop("format", layout.format))
        width, height = arguments.pop("size", (layout.width, layout.height))
        with contextlib.suppress(LayoutError):
            other = Layout(format, width, height, **arguments)
            count, rest = divmod(size, sum(other.sizeimage))
            if not rest:
                found.setdefault(other, f"{flags(change)} ({count} frame{'s' * (count != 1)})")
    hints = list(found.values())[:_MOST_SHOWN]
    # Some drivers round sizeimage up to whole pages, and v4l2-ctl stores all of it.
    if size % (paged := round_up(sum(layout.sizeimage) or 1, _PAGE)) == 0:
        hints.insert(0, f"--frame-bytes {paged}")
    if not hints:
        return "No usual stride or size explains that, so it was probably cut short."
    return f"Unless it was cut short, try {', or '.join(hints)}."


def layout_flags(layout: Layout) -> str:
    """Stride and rows are always said, or a sidecar with the driver's wrong ones would supply them."""
    strides, rows = strides_of(layout), stated_rows(layout)
    luma_says_all = (
        layout.planes
        == Layout(layout.format, layout.width, layout.height, bytesperline=strides[0], rows=rows).planes
    )
    geometry = {"bytesperline": strides[0] if luma_says_all else strides, "rows": rows}
    return flags({"format": layout.format.name, "size": (layout.width, layout.height), **geometry})
