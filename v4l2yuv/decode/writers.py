"""Arrays into buffers: from RGB, from samples, and from another layout. Padding is always zero."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import LayoutError, UsageError
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout
from ..formats.model import PixelFormat, Subsampling
from . import engine, gains, plan, readers, samples
from .arrays import YUV, Array, Buffers, covering, subsampling_of
from .reference import rounded_product


def allocate(layout: Layout) -> tuple[memoryview, ...]:
    """Uninitialised buffers, for one of the writers below to fill."""
    readers.require_known(layout)
    memory = readers.empty((sum(layout.sizeimage),), np.dtype(np.uint8)).data
    return split(memory, layout.sizeimage)


def split(memory: memoryview, sizes: tuple[int, ...]) -> tuple[memoryview, ...]:
    parts = []
    for size in sizes:
        parts.append(memory[:size])
        memory = memory[size:]
    return tuple(parts)


def _clear_padding(layout: Layout, buffers: Buffers) -> None:
    if "padded" not in layout._cache:
        layout._cache["padded"] = samples.has_padding(layout)
    if layout._cache["padded"]:
        for buffer, size in zip(buffers, layout.sizeimage, strict=True):
            np.frombuffer(buffer, np.uint8, size).fill(0)


def _block_sums(values: Array, layout: Layout, first: int, sub: Subsampling) -> Array:
    """Sums over the blocks that share a sample. Edge pixels stand in for those that a block lacks."""
    if sub == (1, 1):
        return values
    left = layout.visible.left
    rows, columns = values.shape
    margins = (
        (first % sub.down, -(first + rows) % sub.down),
        (left % sub.across, -(left + columns) % sub.across),
    )
    whole = np.pad(values, margins, mode="edge")
    parts = (whole[y :: sub.down, x :: sub.across] for y in range(sub.down) for x in range(sub.across))
    return functools.reduce(np.add, parts)


def _quantise(
    layout: Layout, colorimetry: Colorimetry, first: int, signals: Mapping[str, Array]
) -> dict[str, Array]:
    """Codes from a real signal for every pixel."""
    format, codes = layout.format, {}
    for name, signal in signals.items():
        if format._plane_of(name) is not None:
            sub = subsampling_of(format, name)
            zero, span = gains.scale_of(format, colorimetry, name)
            scaled = _block_sums(signal, layout, first, sub) * (span / (sub.across * sub.down)) + (zero + 0.5)
            codes[name] = scaled.clip(0, (1 << format._bits_of(name)) - 1).astype(np.uint16)
    return codes


def _transform(matrix: Array, channels: list[Array]) -> dict[str, Array]:
    return {
        name: channels[0] * float(row[0]) + channels[1] * float(row[1]) + channels[2] * float(row[2])
        for name, row in zip(YUV, matrix, strict=True)
    }


def _checked_image(layout: Layout, image: Any) -> Array:
    array = np.asarray(image)
    expected = (layout.visible.height, layout.visible.width)
    if array.shape not in ((*expected, 3), (*expected, 4)):
        raise LayoutError(
            f"{layout}: the image has shape {array.shape}; it must be {(*expected, 3)} or {(*expected, 4)}."
        )
    if array.dtype.kind == "f":
        # Filters overshoot a little, and that is clipped. More than that is a wrong scale.
        if not (low := array.min()) >= -1 or not (high := array.max()) <= 2:
            high = array.max()
            raise UsageError(f"A float image runs from 0 to 1, but this one runs from {low:g} to {high:g}.")
    elif array.dtype.kind != "u" or array.itemsize > 2:
        raise UsageError(f"An image must be uint8, uint16 or float, not {array.dtype}.")
    return array


def write_rgb(
    layout: Layout, buffers: Buffers, image: Any, colorimetry: Colorimetry, order: str = "rgb"
) -> None:
    """Encode an RGB or RGBA image of the visible area."""
    readers.require_known(layout)
    readers.checked_order(order)
    array = _checked_image(layout, image)
    _clear_padding(layout, buffers)
    area, format = layout.visible, layout.format
    if format.family == "rgb":
        source = _reordered_rgb(layout, array, colorimetry, order)
    elif array.dtype != np.uint8 or not plan.has_pairs(format):
        source = _real_rgb(layout, array, colorimetry, order)
    elif format._planes[0].tile or area.left % 2 or not engine.has_kernels():
        source = _fixed_point_rgb(layout, array, gains.to_yuv(colorimetry, order))
    else:
        channels = array.shape[2]
        key = ("from_rgb", colorimetry, order, channels)
        if key not in layout._cache:
            layout._cache[key] = engine.job(plan.from_rgb(layout, gains.to_yuv(colorimetry, order), channels))
        if array.strides[1:] != (channels, 1):
            array = np.ascontiguousarray(array)
        layout._cache[key](tuple(buffers), (array,), 0, area.height)
        return
    samples.write(layout, buffers, source)


def _reordered_rgb(layout: Layout, image: Array, colorimetry: Colorimetry, order: str) -> samples.RowSource:
    white = 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max
    unchanged = white == (1 << layout.format.bits) - 1 and colorimetry.range == "full"

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = dict(zip(order[:3].upper() + "A", np.moveaxis(rows, 2, 0), strict=False))
        if unchanged:
            return channels
        return _quantise(layout, colorimetry, first, {c: (v / white).clip(0, 1) for c, v in channels.items()})

    return source


def _real_rgb(layout: Layout, image: Array, colorimetry: Colorimetry, order: str) -> samples.RowSource:
    matrix = gains.yuv_from_rgb(colorimetry)[:, :: -1 if order.startswith("b") else 1]
    white = 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = [rows[..., i].astype(np.float32).clip(0, white) for i in range(image.shape[2])]
        signals = _transform(matrix / white, channels)
        if len(channels) == 4:
            signals["A"] = channels[3] / white
        return _quantise(layout, colorimetry, first, signals)

    return source


def _fixed_point_rgb(layout: Layout, image: Array, k: gains.ToYuv) -> samples.RowSource:
    """What the kernel rgb_to_pairs computes, byte for byte."""
    sub = layout.format.subsampling

    def source(first: int, last: int) -> dict[str, Array]:
        rows = image[first - layout.visible.top : last - layout.visible.top]
        channels = [rows[..., i].astype(np.int32) for i in range(3)]
        luma = np.sum(
            [values * gain >> 8 for values, gain in zip(channels, k.luma_gain, strict=True)], axis=0
        )
        codes = {"Y": (luma + k.luma_bias) >> 8}
        sums = [_block_sums(values, layout, first, sub) << 7 - sub.down for values in channels]
        for name, row in zip(("Cb", "Cr"), k.chroma_gain, strict=True):
            chroma = np.sum(list(map(rounded_product, sums, row)), axis=0)
            codes[name] = ((chroma + 0x4040) >> 7).clip(0, 255)
        return codes

    return source


def _rows_of(layout: Layout, components: Mapping[str, Array], first: int, last: int) -> dict[str, Array]:
    """The part of whole visible components that covers picture rows [first, last)."""
    found = {}
    for name, values in components.items():
        down = subsampling_of(layout.format, name).down
        found[name] = values[covering(first - layout.visible.top // down * down, last - first, down)]
    return found


def write_yuv(layout: Layout, buffers: Buffers, planes: tuple[Any, Any, Any]) -> None:
    if layout.format.family == "rgb":
        raise LayoutError(f"{layout} holds no YUV samples. Use from_rgb, or convert a YUV frame.")
    components = {
        name: _checked_samples(layout, name, plane) for name, plane in zip(YUV, planes, strict=True)
    }
    _clear_padding(layout, buffers)
    samples.write(layout, buffers, lambda first, last: _rows_of(layout, components, first, last))


def _checked_samples(layout: Layout, name: str, plane: Any) -> Array:
    values, area = np.asarray(plane), layout.visible
    across, down = subsampling_of(layout.format, name)
    rows, columns = covering(area.top, area.height, down), covering(area.left, area.width, across)
    shape = (rows.stop - rows.start, columns.stop - columns.start)
    if values.shape != shape:
        raise LayoutError(f"{layout}: {name} has shape {values.shape}; it must be {shape}.")
    if values.dtype.kind not in "ui":
        raise LayoutError(f"{layout}: {name} must hold whole codes, not {values.dtype}.")
    top = (1 << layout.format._bits_of(name)) - 1
    limits = np.iinfo(values.dtype)
    if (limits.min < 0 and values.min() < 0) or (limits.max > top and values.max() > top):
        raise LayoutError(
            f"{layout}: {name} runs from {values.min()} to {values.max()}; "
            f"its codes are right-aligned, 0 to {top}."
        )
    return values


def _same_samples(a: PixelFormat, b: PixelFormat) -> bool:
    return a.subsampling == b.subsampling and all(a._bits_of(name) == b._bits_of(name) for name in YUV)


def copy_rows(layout: Layout, buffers: Buffers, old: Layout, old_buffers: Buffers) -> bool:
    """Copy the bytes, if only strides and offsets differ."""
    format, area = layout.format, layout.visible
    alike = (format._planes, format._packing) == (old.format._planes, old.format._packing)
    whole_units = area.width % max(len(format._packing.slots), *(p.pixels for p in format._planes)) == 0
    if not alike or not whole_units or format._planes[0].tile or any((*area[:2], *old.visible[:2])):
        return False
    _clear_padding(layout, buffers)
    for index, plane in enumerate(format._planes):
        part = covering(0, area.height, plane.down), slice(format._row_bytes(index, area.width))
        samples.plane_bytes(layout, buffers, index)[part] = samples.plane_bytes(old, old_buffers, index)[part]
    return True


def write_converted(
    layout: Layout,
    buffers: Buffers,
    colorimetry: Colorimetry,
    old: Layout,
    old_buffers: Buffers,
    was: Colorimetry,
) -> None:
    """Lay a picture out anew, without going through RGB. Samples that need not change do not."""
    readers.require_known(old)
    readers.require_known(layout)
    area, old_area = layout.visible, old.visible
    if colorimetry == was and copy_rows(layout, buffers, old, old_buffers):
        return
    across, down = old.format.subsampling
    shift = old_area.top - area.top
    in_phase = shift % down == 0 and (old_area.left - area.left) % across == 0
    unchanged = in_phase and colorimetry == was and _same_samples(layout.format, old.format)
    matrix = None
    if colorimetry.matrix != was.matrix and old.format.family != "grey":
        matrix = gains.yuv_from_rgb(colorimetry) @ np.linalg.inv(gains.yuv_from_rgb(was))

    def source(first: int, last: int) -> dict[str, Array]:
        codes = samples.read(old, old_buffers, first + shift, last + shift)
        codes.pop("X", None)
        if unchanged:
            return codes
        signals = {}
        for name, values in codes.items():
            zero, span = gains.scale_of(old.format, was, name)
            sub = subsampling_of(old.format, name)
            pixels = ((values - zero) / span).repeat(sub.down, 0).repeat(sub.across, 1)
            top, left = (first + shift) % sub.down, old_area.left % sub.across
            signals[name] = pixels[top : top + last - first, left : left + area.width]
        if matrix is not None:
            signals |= _transform(matrix, [signals[name] for name in YUV])
        return _quantise(layout, colorimetry, first, signals)

    _clear_padding(layout, buffers)
    samples.write(layout, buffers, source)
