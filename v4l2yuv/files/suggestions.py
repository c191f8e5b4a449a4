"""Suggests the flags with which a dump that ends in a partial frame would be whole frames."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout, PerPlane, stated_rows, strides_of
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.text import counted

COMMON_SIZES = [
    (176, 144), (320, 180), (320, 240), (352, 288), (640, 360), (640, 400), (640, 480), (720, 480),
    (720, 576), (800, 600), (848, 480), (960, 540), (1024, 768), (1280, 720), (1280, 800), (1280, 960),
    (1280, 1024), (1600, 1200), (1920, 1080), (1920, 1200), (2560, 1440), (2592, 1944), (3840, 2160),
    (4096, 2160),
]  # fmt: skip
_MOST_SHOWN = 4
_PAGE_BYTES = 4096


class PartialLayout(NamedTuple):
    """The parts of a layout that -f, -s, --stride and --rows give. It prints as those flags."""

    format: FormatLike | None = None
    size: tuple[int, int] | None = None
    stride: PerPlane | None = None
    rows: PerPlane | None = None

    def __str__(self) -> str:
        size = self.size and "{}x{}".format(*self.size)
        stride = ",".join(map(str, self.stride)) if isinstance(self.stride, list) else self.stride
        flags = {"-f": self.format, "-s": size, "--stride": stride, "--rows": self.rows}
        return " ".join(f"{flag} {value}" for flag, value in flags.items() if value)


def _suggestions(layout: Layout, length: int) -> Iterator[PartialLayout]:
    """Yield the usual ways in which a dump's layout differs from the assumed one, the likeliest first."""
    tight = Layout(layout.format, layout.width, layout.height)
    stride, frame_bytes = strides_of(tight)[0], sum(tight.sizeimage)
    aligned_strides = [round_up(stride, step) for step in (256, 128, 64, 32, 16, 8, 4, 512, 1)]
    aligned_rows = [round_up(layout.height, step) for step in (16, 32, 8, 64, 128, 2, 1)]
    # A stride or rows that the user gave have to be taken back by name.
    unpadded_stride = None if layout.bytesperline == tight.bytesperline else tight.bytesperline[0]
    unpadded_rows = None if stated_rows(layout) == layout.height else layout.height
    unpadded = PartialLayout(stride=unpadded_stride, rows=unpadded_rows)
    yield unpadded
    yield from (unpadded._replace(rows=rows) for rows in aligned_rows)
    yield from (unpadded._replace(stride=each) for each in aligned_strides)
    # GStreamer rounds each plane's stride up by itself, and the rows to an even count.
    gstreamer = unpadded._replace(stride=[round_up(each, 4) for each in strides_of(tight)])
    yield from (gstreamer, gstreamer._replace(rows=round_up(layout.height, 2)))
    yield from (PartialLayout(stride=each, rows=rows) for each in aligned_strides for rows in aligned_rows)
    if length * stride % frame_bytes == 0 and length < 2 * frame_bytes:
        yield unpadded._replace(stride=length * stride // frame_bytes)
    nearest = sorted(COMMON_SIZES, key=lambda size: abs(size[0] * size[1] - layout.width * layout.height))
    yield from (PartialLayout(size=size) for rank, size in enumerate(nearest) if rank < 6 or size[0] >= 640)
    yield from (PartialLayout(format=name) for name in ("NV12", "YUYV", "YUV24"))


def explain_remainder(layout: Layout, length: int) -> str:
    """Return a sentence of advice for a file of `length` bytes that is not whole frames of `layout`."""
    fitting: dict[Layout, str] = {}
    for each in _suggestions(layout, length) if layout.planes else ():
        size = each.size or (layout.width, layout.height)
        with contextlib.suppress(LayoutError):
            other = Layout(each.format or layout.format, *size, bytesperline=each.stride, rows=each.rows)
            count, remainder = divmod(length, sum(other.sizeimage))
            if not remainder:
                fitting.setdefault(other, f"{each} ({counted(count, 'frame')})")
    shown = list(fitting.values())[:_MOST_SHOWN]
    # Some drivers round sizeimage up to whole pages, and v4l2-ctl stores all of it.
    page_aligned = round_up(sum(layout.sizeimage) or 1, _PAGE_BYTES)
    if length % page_aligned == 0:
        shown.insert(0, f"--frame-bytes {page_aligned}")
    if not shown:
        return "No usual stride or size explains that, so it was probably cut short."
    return f"Unless it was cut short, try {', or '.join(shown)}."


def has_derived_strides(layout: Layout) -> bool:
    """Whether the chroma strides follow from luma's, as V4L2 specifies for contiguous planes."""
    derived = Layout(layout.format, layout.width, layout.height, bytesperline=layout.bytesperline[0])
    return strides_of(derived) == strides_of(layout)


def layout_flags(layout: Layout) -> str:
    """Return the flags that describe a layout. Stride and rows are always there, to overrule a sidecar's."""
    stride = layout.bytesperline[0] if has_derived_strides(layout) else strides_of(layout)
    return str(PartialLayout(layout.format.name, (layout.width, layout.height), stride, stated_rows(layout)))
