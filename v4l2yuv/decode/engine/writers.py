"""Fills a picture, with a kernel where there is one. Padding is always zero."""

import numpy as np

from v4l2yuv.decode import engine, gains
from v4l2yuv.decode.arrays import Array, covering
from v4l2yuv.decode.engine import plan
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.reference import codes, samples
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import anatomy

_has_padding = per_layout(samples.has_padding)


def _clear_padding(target: Picture) -> None:
    if _has_padding(target.layout):
        for buffer, size in zip(target.buffers, target.layout.sizeimage, strict=True):
            np.frombuffer(buffer, np.uint8, size).fill(0)


def write(target: Picture, source: samples.RowSource) -> None:
    _clear_padding(target)
    samples.write(target.layout, target.buffers, source)


@per_layout
def _pairs_job(layout: Layout, colorimetry: Colorimetry, order: str, channels: int) -> engine.Job:
    return engine.job(plan.from_rgb(layout, gains.to_yuv(colorimetry, order), channels))


def yuv_from_image(target: Picture, image: Array, order: str) -> None:
    layout, buffers, colorimetry, *_ = target
    if image.dtype != np.uint8 or not plan.has_pairs(layout.format):
        write(target, codes.real_rgb(layout, image, colorimetry, order))
    elif anatomy(layout.format).tile or layout.visible.left % 2 or not engine.has_kernels():
        write(target, codes.fixed_point_rgb(layout, image, gains.to_yuv(colorimetry, order)))
    else:
        _clear_padding(target)
        channels = image.shape[2]
        rows = image if image.strides[1:] == (channels, 1) else np.ascontiguousarray(image)
        _pairs_job(layout, colorimetry, order, channels)(tuple(buffers), (rows,), 0, len(rows))


def _copy_rows(target: Picture, source: Picture) -> bool:
    """Copy the bytes, if only strides and offsets differ."""
    (layout, buffers, *_), (old, old_buffers, *_) = target, source
    format, area = layout.format, layout.visible
    alike = (anatomy(format).planes, anatomy(format).packing) == (
        anatomy(old.format).planes,
        anatomy(old.format).packing,
    )
    whole_units = (
        area.width % max(len(anatomy(format).packing.slots), *(p.pixels for p in anatomy(format).planes)) == 0
    )
    if not alike or not whole_units or anatomy(format).tile or any((*area[:2], *old.visible[:2])):
        return False
    _clear_padding(target)
    for index, plane in enumerate(anatomy(format).planes):
        part = covering(0, area.height, plane.down), slice(anatomy(format).row_bytes(index, area.width))
        samples.plane_bytes(layout, buffers, index)[part] = samples.plane_bytes(old, old_buffers, index)[part]
    return True


def yuv_from_yuv(target: Picture, source: Picture) -> None:
    if not (target.colorimetry == source.colorimetry and _copy_rows(target, source)):
        write(target, codes.other_yuv(target.layout, target.colorimetry, source))
