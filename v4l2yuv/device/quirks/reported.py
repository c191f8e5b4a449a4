"""From what a driver reports to the layout of its buffers."""

import contextlib
import mmap
from collections.abc import Iterator, Sequence
from typing import Any

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, PerPlane, Rectangle, fits, raw_layout
from v4l2yuv.formats.model import descriptor_of, divide_up, round_up


def _inside(area: Rectangle | None, reported: DriverFormat) -> Rectangle | None:
    if area is None or min(area) < 0 or not all(area[2:]) or area == (0, 0, reported.width, reported.height):
        return None
    within = area.left + area.width <= reported.width and area.top + area.height <= reported.height
    return area if within else None


def _readings(reported: DriverFormat, visible: Rectangle | None) -> Iterator[dict[str, Any]]:
    """Arguments for a Layout: the pages' reading, then those of drivers that round down."""
    format, strides = reported.format, reported.bytesperline
    plain: dict[str, Any] = {"width": reported.width, "height": reported.height, "visible": visible}
    plain["bytesperline"] = strides if all(strides) else strides[0] or None
    yield plain
    if len(strides) == 1 and strides[0]:
        # vivid takes any luma stride, and gives contiguous chroma planes its fraction rounded down.
        tied = [
            strides[0] * len(plane.components) // plane.pixels for plane in descriptor_of(format).planes[1:]
        ]
        yield plain | {"bytesperline": [strides[0], *tied]}
        # Synopsys' HDMI receiver rounds each plane's stride up by itself, so NV24's is not twice luma's.
        rows = (
            descriptor_of(format).row_bytes(i, reported.width)
            for i in range(len(descriptor_of(format).planes))
        )
        if (rounded := [round_up(row, 64) for row in rows])[0] == strides[0]:
            yield plain | {"bytesperline": rounded}
    # At an odd size the last pixels' chroma may have no room. Those pixels are left out.
    group = max(plane.pixels for plane in descriptor_of(format).planes)
    for step in (group, max(group, len(descriptor_of(format).packing.slots))):
        yield plain | {"width": reported.width - reported.width % step}
    if strides == (reported.width,):
        # v4l2loopback counts Y41P's stride in pixels.
        yield plain | {"bytesperline": None}
    if visible:
        # wave5 sizes its buffers for the picture, yet reports the padded height.
        bottom = visible.top + visible.height
        chroma = [divide_up(bottom, plane.down) for plane in descriptor_of(format).planes[1:]]
        luma = bottom if descriptor_of(format).separate else reported.height
        yield plain | {"height": bottom, "rows": [luma, *chroma]}


def layout_of(
    reported: DriverFormat, visible: Rectangle | None = None, rows: PerPlane | None = None
) -> Layout:
    """The first reading that fits the driver's `sizeimage`, or failing that the pages' own.

    sizeimage says nothing about rows: hantro and rkvdec append motion vectors to it.
    """
    format = reported.format
    if not descriptor_of(format).planes:
        return raw_layout(format, reported.width, reported.height, reported.bytesperline, reported.sizeimage)
    stated: dict[str, Any] = {} if rows is None else {"rows": rows}
    readings = [reading | stated for reading in _readings(reported, _inside(visible, reported))]
    for reading in readings:
        with contextlib.suppress(LayoutError):
            if fits(layout := Layout(format, **reading), reported.sizeimage):
                return layout
    return Layout(format, **readings[0])


def stride_implied_by_sizeimage(layout: Layout, reported: DriverFormat) -> int | None:
    """A longer stride that explains the driver's `sizeimage` when nothing more ordinary does."""
    if not layout.planes:
        return None
    size, needed, stride = reported.sizeimage[0], layout.sizeimage[0], layout.bytesperline[0]
    if size <= round_up(needed, mmap.PAGESIZE) or size % stride == 0 or size * stride % needed:
        return None
    longer = size * stride // needed
    return longer if longer % 16 == 0 and longer < stride + 256 else None


def require_buffers_fit(node: object, layout: Layout, lengths: Sequence[int]) -> None:
    if layout.planes and not fits(layout, lengths):
        raise LayoutError(
            f"{node} has buffers of {' + '.join(map(str, lengths))} bytes, but {layout} with bytesperline "
            f"{layout.bytesperline[0]} needs {' + '.join(map(str, layout.sizeimage))}. "
            "Try another size or stride."
        )
