"""Derives a buffer's `Layout` from the format that a driver reports, allowing for known misreports."""

import contextlib
import mmap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, PerPlane, Rectangle, fits, raw_layout
from v4l2yuv.formats.model import descriptor_of, divide_up, round_up


class _Interpretation(NamedTuple):
    """The arguments for a `Layout` that a driver's report may mean."""

    width: int
    height: int
    bytesperline: PerPlane | None
    rows: PerPlane | None = None


def _usable_crop(crop: Rectangle | None, reported: DriverFormat) -> Rectangle | None:
    """Return a driver's visible rectangle, or None if it is empty, out of bounds or the whole picture."""
    if crop is None or min(crop) < 0 or 0 in crop.size or crop == (0, 0, reported.width, reported.height):
        return None
    is_inside = crop.left + crop.width <= reported.width and crop.top + crop.height <= reported.height
    return crop if is_inside else None


def _interpretations(reported: DriverFormat, visible: Rectangle | None) -> Iterator[_Interpretation]:
    """Yield what the V4L2 specification makes of a report, then what single drivers are known to mean."""
    descriptor, strides, width = descriptor_of(reported.format), reported.bytesperline, reported.width
    planes = descriptor.planes
    specified = _Interpretation(width, reported.height, strides if all(strides) else strides[0] or None)
    yield specified
    if len(strides) == 1 and strides[0]:
        # vivid accepts any luma stride, and gives contiguous chroma planes their fraction of it rounded down.
        chroma = [strides[0] * len(plane.components) // plane.pixels for plane in planes[1:]]
        yield specified._replace(bytesperline=[strides[0], *chroma])
        # Synopsys' HDMI receiver rounds each plane's stride up by itself, so NV24's is not twice luma's.
        aligned = [round_up(descriptor.row_bytes(index, width), 64) for index in range(len(planes))]
        if aligned[0] == strides[0]:
            yield specified._replace(bytesperline=aligned)
    # At an odd width the last pixels' chroma may have no room. Those pixels are left out.
    group = max(plane.pixels for plane in planes)
    for step in (group, max(group, len(descriptor.packing.slots))):
        yield specified._replace(width=width - width % step)
    if strides == (width,):
        # v4l2loopback counts Y41P's stride in pixels.
        yield specified._replace(bytesperline=None)
    if visible:
        # wave5 sizes its buffers for the visible picture, yet reports the padded height.
        bottom = visible.top + visible.height
        chroma = [divide_up(bottom, plane.down) for plane in planes[1:]]
        luma = bottom if descriptor.separate else reported.height
        yield specified._replace(height=bottom, rows=[luma, *chroma])


def layout_of(
    reported: DriverFormat, visible: Rectangle | None = None, rows: PerPlane | None = None
) -> Layout:
    """Return the first interpretation that fits the driver's `sizeimage`, or else the specification's.

    `visible` is the driver's crop or compose rectangle. `rows` are the stored rows if the user stated them:
    sizeimage says nothing about rows, since hantro and rkvdec append motion vectors to it.
    """
    format = reported.format
    if not descriptor_of(format).planes:
        return raw_layout(format, reported.width, reported.height, reported.bytesperline, reported.sizeimage)
    visible = _usable_crop(visible, reported)

    def build(width: int, height: int, strides: PerPlane | None, own_rows: PerPlane | None) -> Layout:
        stored_rows = own_rows if rows is None else rows
        return Layout(format, width, height, bytesperline=strides, rows=stored_rows, visible=visible)

    for interpretation in _interpretations(reported, visible):
        with contextlib.suppress(LayoutError):
            if fits(layout := build(*interpretation), reported.sizeimage):
                return layout
    return build(*next(_interpretations(reported, visible)))


def stride_implied_by_sizeimage(layout: Layout, reported: DriverFormat) -> int | None:
    """Return a longer stride that explains a surplus in `sizeimage`, if page or row padding does not."""
    if not layout.planes:
        return None
    size, needed, stride = reported.sizeimage[0], layout.sizeimage[0], layout.bytesperline[0]
    if size <= round_up(needed, mmap.PAGESIZE) or size % stride == 0 or size * stride % needed:
        return None
    longer = size * stride // needed
    return longer if longer % 16 == 0 and longer < stride + 256 else None


def require_buffers_fit(node: object, layout: Layout, lengths: Sequence[int]) -> None:
    """Raise `LayoutError` if a driver's buffers, with these plane lengths, are too small for the layout."""
    if layout.planes and not fits(layout, lengths):
        has, needs = (" + ".join(map(str, sizes)) for sizes in (lengths, layout.sizeimage))
        rule = f"{layout} with bytesperline {layout.bytesperline[0]} needs {needs}"
        raise LayoutError(f"{node} has buffers of {has} bytes, but {rule}. Try another size or stride.")
