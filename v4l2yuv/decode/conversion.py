"""The roads between pictures and arrays. What depends on a format's kind is left to its handler."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from v4l2yuv.decode import engine, fields
from v4l2yuv.decode.arrays import YUV, Array, DType, checked_dtype, checked_order, empty
from v4l2yuv.decode.engine import writers
from v4l2yuv.decode.engine.readers import SampleReader
from v4l2yuv.decode.kinds import handler
from v4l2yuv.decode.picture import Picture, blank, checked_image, checked_layout, checked_samples
from v4l2yuv.decode.reference import codes
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import anatomy, traits


@per_layout
def _image_reader(
    layout: Layout, colorimetry: Colorimetry, order: str | None, dtype: Any, chroma: str
) -> tuple[tuple[int, ...], DType, engine.Job | None]:
    shape = (*layout.visible[:1:-1], *([] if order is None else [len(checked_order(order))]))
    dtype = checked_dtype(dtype)
    if chroma not in ("nearest", "linear"):
        raise UsageError(f"Unknown chroma {chroma!r}; choose nearest or linear.")
    linear = chroma == "linear" and layout.format.subsampling != (1, 1)
    return shape, dtype, handler(layout).image_job(layout, checked(colorimetry), order, dtype, linear)


def _target(out: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """`out` itself if the kernels can fill it, else an array to fill in its stead."""
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        raise UsageError(f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.")
    flags = out.flags
    if not flags.writeable:
        raise UsageError("out is read-only.")
    return out if flags.c_contiguous or out[0].flags.c_contiguous else empty(shape, dtype)


def to_image(
    picture: Picture,
    order: str | None,
    dtype: Any,
    chroma: str = "nearest",
    out: Array | None = None,
    threads: int = 1,
) -> Array:
    """With no order, luma alone."""
    layout, buffers, colorimetry, field, _ = picture
    shape, wanted, job = _image_reader(layout, colorimetry, order, dtype, chroma)
    image = empty(shape, wanted) if out is None else _target(out, shape, wanted)
    if fields.are_stacked(layout, field):
        for part, rows in fields.apart(picture):
            to_image(part, order, dtype, chroma, image[rows], threads)
    elif not (isinstance(threads, int | np.integer) and threads > 0):
        raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
    elif job is None:
        handler(layout).decompress(picture, order, image)
    elif threads == 1:
        job(buffers, (image,), 0, shape[0])
    else:
        engine.in_threads(functools.partial(job, buffers, (image,)), shape[0], int(threads))
    if out is None or out is image:
        return image
    out[...] = image
    return out


def _plain_yuv(picture: Picture) -> Picture:
    """The picture as YUV samples with their rows in order: this one, if that is what it is."""
    layout, _, colorimetry, field, _ = picture
    format, size = layout.format, layout.visible[2:]
    if not traits(format).has_luma:
        plain = Layout("YUV444P16" if format.bits > 8 else "YUV444M", *size)
        return write_picture(blank(plain, colorimetry), picture)
    if fields.are_stacked(layout, field):
        return write_samples(
            blank(Layout(format, *size), colorimetry), fields.woven_samples(picture, to_samples)
        )
    return handler(layout).unpacked(picture)


@per_layout
def _sample_reader(layout: Layout) -> SampleReader:
    return handler(layout).sample_reader(layout)


def to_samples(picture: Picture) -> tuple[Array, Array, Array]:
    plain = _plain_yuv(picture)
    found = _sample_reader(plain.layout)(plain.buffers)
    y, cb, cr = (found[name] for name in YUV)
    y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
    return y, cb, cr


def allocate(layout: Layout, colorimetry: Colorimetry | None) -> Picture:
    handler(checked_layout(layout)).require_writable(layout)
    return blank(layout, checked(colorimetry, layout.format))


def write_image(target: Picture, image: Any, order: str = "rgb") -> Picture:
    """Encode an RGB or RGBA image of the visible area."""
    writer = handler(target.layout)
    writer.require_writable(target.layout)
    checked_order(order)
    writer.write_image(target, checked_image(target.layout, image), order)
    return target


def write_samples(target: Picture, planes: Sequence[Any]) -> Picture:
    layout = target.layout
    if not traits(layout.format).has_luma:
        raise LayoutError(f"{layout} holds no YUV samples. Use from_rgb, or convert a YUV frame.")
    components = {name: checked_samples(layout, name, plane) for name, plane in zip(YUV, planes, strict=True)}
    writers.write(target, functools.partial(codes.rows_of, layout, components))
    return target


def write_picture(target: Picture, source: Picture) -> Picture:
    """Lay a picture out anew. YUV does not go through RGB."""
    new, old = target.layout, source.layout
    if new.visible[2:] != old.visible[2:]:
        raise LayoutError(
            f"A {old.visible.width}x{old.visible.height} picture does not fit {new.format.name} with "
            f"{new.visible.width}x{new.visible.height} visible; v4l2yuv does not scale."
        )
    if traits(new.format).has_luma and traits(old.format).has_luma:
        plain = _plain_yuv(source)
        handler(new).require_writable(new)
        writers.yuv_from_yuv(target, plain)
        return target
    order = "rgb" if anatomy(old.format).plane_of("A") is None else "rgba"
    exact = max(old.format.bits, new.format.bits) <= 8
    return write_image(target, to_image(source, order, np.uint8 if exact else np.uint16))


def converted(source: Picture, layout: Layout, colorimetry: Colorimetry | None) -> Picture:
    # RGB's range says nothing about the range that YUV made of it should have, nor the other way.
    if colorimetry is None and traits(layout.format).has_luma == traits(source.layout.format).has_luma:
        colorimetry = source.colorimetry
    target = write_picture(allocate(layout, colorimetry), source)
    return target._replace(field=fields.WOVEN.get(source.field, source.field))
