"""Pictures to arrays. What depends on a format's kind is left to its handler."""

import math
from typing import Any

import numpy as np

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import YUV, Array, DType, checked_dtype, checked_order, empty, sample_type
from v4l2yuv.decode.conversion import raw_codes, writing
from v4l2yuv.decode.conversion.jobs import job_for
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.decode.pipeline import description, fields
from v4l2yuv.decode.pipeline.geometry import Geometry, Size, checked_geometry
from v4l2yuv.decode.reference import samples
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, checked_size, per_layout
from v4l2yuv.formats.model import traits

_TENSOR_TYPES = (np.dtype(np.float32), np.dtype(np.float16), np.dtype(np.uint8))
_Prepared = tuple[tuple[int, ...], DType, description.End, Geometry, engine.Job | None]


def _prepared(
    layout: Layout,
    colorimetry: Colorimetry,
    field: int | None,
    target: description.End,
    geometry: Geometry,
    shape: tuple[int, ...],
) -> _Prepared:
    dtype = next(iter(target.codings.values())).type
    if (
        target.size != geometry.turned(layout.visible.size)
        and (size := math.prod(shape) * dtype.itemsize) > MAX_BYTES
    ):
        raise LayoutError(f"A {dtype} result with shape {shape} has {size} bytes, past the limit of 2 GiB.")
    handler(layout).require_readable(layout)
    if not layout.planes:
        return shape, dtype, target, geometry, None
    job = job_for(description.of_layout(layout, checked(colorimetry), field), target, geometry)
    return shape, dtype, target, geometry, raw_codes.watched(layout, job)


@per_layout
def _for_image(
    layout: Layout,
    colorimetry: Colorimetry,
    field: int | None,
    order: str | None,
    dtype: Any,
    size: Size | None,
    *how: Any,
) -> _Prepared:
    geometry, channels = checked_geometry(*how), () if order is None else (len(checked_order(order)),)
    size = size or geometry.turned(layout.visible.size)
    target = description.of_image(size, order or "y", checked_dtype(dtype), checked(colorimetry).matrix)
    return _prepared(layout, colorimetry, field, target, geometry, (*size[::-1], *channels))


@per_layout
def _for_tensor(
    layout: Layout,
    colorimetry: Colorimetry,
    field: int | None,
    order: str,
    dtype: Any,
    size: Size,
    numbers: Any,
    *how: Any,
) -> _Prepared:
    if not isinstance(order, str) or order not in ("rgb", "bgr"):
        raise UsageError(f"Unknown order {order!r} for a tensor; choose rgb or bgr.")
    dtype, (pad, mean, std) = checked_dtype(dtype, _TENSOR_TYPES), numbers
    if not all(0 <= value <= 255 for value in pad):
        raise UsageError(f"pad runs from 0 to 255, and {pad} does not.")
    if min(map(abs, std)) < 1e-30:
        raise UsageError(f"std cannot be 0, as in {std}.")
    if dtype.kind != "f" and (set(mean), set(std)) != ({0}, {1}):
        raise UsageError(
            "A uint8 tensor has values from 0 to 255, and takes no mean or std. Use a float dtype."
        )
    geometry = checked_geometry(*how)._replace(pad=tuple(pad[order.index(name)] / 255 for name in "rgb"))
    return _prepared(
        layout,
        colorimetry,
        field,
        description.of_tensor(size, order, dtype, mean, std),
        geometry,
        (3, *size[::-1]),
    )


def _three(name: str, value: Any) -> tuple[float, ...]:
    try:
        values = tuple(map(float, np.ravel(value) if hasattr(value, "__len__") else [value]))
    except (TypeError, ValueError, OverflowError):
        values = ()
    if isinstance(value, str | bytes) or len(values) not in (1, 3) or not all(map(math.isfinite, values)):
        raise UsageError(f"{name} must be a number, or one for each of three channels, not {value!r}.")
    return values * (3 // len(values))


def _target(
    out: Array, shape: tuple[int, ...], dtype: DType, picture: Picture, row: tuple[int, ...]
) -> Array:
    """`out` itself if the kernels can fill it, else an array to fill in its stead."""
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        raise UsageError(f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.")
    flags = out.flags
    if not flags.writeable:
        raise UsageError("out is read-only.")
    is_apart = not any(np.may_share_memory(out, buffer) for buffer in picture.buffers)
    return out if is_apart and (flags.c_contiguous or out[row].flags.c_contiguous) else empty(shape, dtype)


def _filled(picture: Picture, prepared: _Prepared, out: Array | None, threads: int) -> Array:
    shape, dtype, target, geometry, job = prepared
    is_planar = len(target.arrays) > 1
    result = (
        empty(shape, dtype) if out is None else _target(out, shape, dtype, picture, (0, 0)[: 1 + is_planar])
    )
    into = tuple(result) if is_planar else (result,)
    if threads != 1 and not (isinstance(threads, int | np.integer) and threads > 1):
        raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
    if job is None and not handler(picture.layout).fills(picture, target, geometry, result):
        picture = handler(picture.layout).unpacked(picture, target, geometry)
        job = job_for(description.of_picture(picture), target, geometry)
    if job and threads == 1:
        job(tuple(picture.buffers), into)
    elif job:
        engine.in_threads(job, tuple(picture.buffers), into, min(int(threads), len(into[0])))
    if out is None or out is result:
        return result
    out[...] = result
    return out


def to_image(
    picture: Picture, order: str | None, dtype: Any, out: Array | None, threads: int, size: Any, *how: Any
) -> Array:
    """With no order, luma alone. `how` is for `checked_geometry`."""
    size = None if size is None else checked_size(size)
    prepared = _for_image(picture.layout, picture.colorimetry, picture.field, order, dtype, size, *how)
    return _filled(picture, prepared, out, threads)


def to_tensor(
    picture: Picture, order: str, dtype: Any, out: Array | None, size: Any, numbers: dict[str, Any], *how: Any
) -> Array:
    """`numbers` are pad, mean and std."""
    threes = tuple(_three(*entry) for entry in numbers.items())
    prepared = _for_tensor(
        picture.layout, picture.colorimetry, picture.field, order, dtype, checked_size(size), threes, *how
    )
    return _filled(picture, prepared, out, 1)


def _plain_yuv(picture: Picture) -> Picture:
    """The picture as YUV samples with their rows in order: this one, if that is what it is."""
    layout, _, colorimetry, field, _ = picture
    format, size = layout.format, layout.visible.size
    handler(layout).require_readable(layout)
    if not traits(format).has_luma:
        format_name = "YUV444P16" if format.bits > 8 else "YUV444M"
        return writing.write_picture(blank(Layout(format_name, *size), colorimetry), picture)
    if fields.are_sequential(layout, field):
        return writing.write_picture(blank(Layout(format, *size), colorimetry), picture)
    return handler(layout).unpacked(picture)


@per_layout
def _gatherer(layout: Layout, with_all: bool) -> tuple[engine.Job, dict[str, tuple[int, int]], DType] | None:
    if samples.are_viewable(layout):
        return None
    target = description.of_samples(layout, with_all)
    shapes = {
        name: (len(down.covered), len(across.covered))
        for name in target.codings
        for across, down in [target.axes(name)]
    }
    return (
        job_for(description.as_codes(description.of_layout(layout, Colorimetry(), None)), target, Geometry()),
        shapes,
        sample_type(layout.format),
    )


def components(layout: Layout, buffers: Any, with_all: bool = False) -> dict[str, Array]:
    """The samples that cover the visible area: views where the layout allows. `with_all`, not YUV alone."""
    if not (gatherer := _gatherer(layout, with_all)):
        return samples.read(layout, buffers, layout.visible.top, layout.visible.top + layout.visible.height)
    job, shapes, dtype = gatherer
    # One allocation for all: malloc hands several large ones back to the kernel after every frame.
    memory, found = empty((sum(map(math.prod, shapes.values())),), dtype), {}
    for name, shape in shapes.items():
        found[name], memory = memory[: math.prod(shape)].reshape(shape), memory[math.prod(shape) :]
    job(tuple(buffers), tuple(found.values()))
    return found


def _codes(layout: Layout, buffers: Any) -> dict[str, Array]:
    if spare := raw_codes.spare_bits(layout.format):
        words = raw_codes.stored_words(layout, buffers)
        if raw_codes.fit_their_bits(layout, words) and not spare & 1:
            return {"Y": words}
    return components(layout, buffers)


def to_codes(picture: Picture) -> Array:
    layout, buffers, colorimetry, field, _ = picture
    handler(layout).require_readable(layout)
    raw_codes.require_codes(layout)
    if fields.are_sequential(layout, field):
        whole = Layout(layout.format, layout.width, layout.height, visible=layout.visible)
        layout, buffers, *_ = writing.write_picture(blank(whole, colorimetry), picture)
    found = _codes(layout, buffers)
    result = np.stack([found["Y"], found["Y2"]], 2) if "Y2" in found else found["Y"]
    result.flags.writeable = False
    return result


def to_samples(picture: Picture) -> tuple[Array, Array, Array]:
    layout, buffers, *_ = _plain_yuv(picture)
    found = _codes(layout, buffers) if traits(layout.format).raw else components(layout, buffers)
    if "Cb" not in found:
        found["Cb"] = found["Cr"] = np.broadcast_to(
            found["Y"].dtype.type(1 << layout.format.bits - 1), found["Y"].shape
        )
    y, cb, cr = (found[name] for name in YUV)
    y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
    return y, cb, cr
