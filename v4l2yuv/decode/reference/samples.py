"""Reads and writes a layout's components with numpy, through tiling, packing and interleaving."""

from collections.abc import Callable, Mapping

import numpy as np

from v4l2yuv.decode.arrays import STRIP_ROWS, Array, Buffers, covering, dtype_for_bits, strips, subsampling_of
from v4l2yuv.decode.reference import packing, tiling
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import ColourPlane, descriptor_of, round_up

# Gives, for picture rows [first, last), each component's samples that cover their visible part.
RowSource = Callable[[int, int], Mapping[str, Array]]


def plane_bytes(layout: Layout, buffers: Buffers, index: int) -> Array:
    """A view of a plane's bytes as (rows, stride), or if it is cut into columns (rows, columns, bytes)."""
    plane, tile = layout.planes[index], descriptor_of(layout.format).planes[index].tile
    if tile and tile.columns:
        shape = plane.rows, plane.stride // tile.width, tile.width
        steps = tile.width, plane.column_bytes, 1
        return np.ndarray(shape, np.uint8, buffers[plane.buffer], plane.offset, steps)
    return np.frombuffer(buffers[plane.buffer], np.uint8, plane.size, plane.offset).reshape(plane.rows, -1)


def even_spacing(plane: ColourPlane, component: str) -> slice | None:
    """A component as a slice of its plane's samples, unless it is spaced unevenly as in Y41P."""
    positions, group = plane.positions(component), len(plane.components)
    step = group // len(positions)
    return slice(positions[0], None, step) if positions == list(range(positions[0], group, step)) else None


def are_viewable(layout: Layout) -> bool:
    """Whether `read` gives views of the buffers."""
    descriptor = descriptor_of(layout.format)
    is_even = all(even_spacing(plane, name) for plane in descriptor.planes for name in plane.components)
    return packing.is_plain(descriptor.packing) and not descriptor.tile and is_even


def deinterleave(layout: Layout, index: int, samples: Array) -> dict[str, Array]:
    """The visible columns of each component in some rows of a plane's samples."""
    plane, area = descriptor_of(layout.format).planes[index], layout.visible
    found = {}
    for component in dict.fromkeys(plane.components):
        if spacing := even_spacing(plane, component):
            values = samples[:, spacing]
        else:
            groups = samples.reshape(len(samples), -1, len(plane.components))
            values = groups[..., plane.positions(component)].reshape(len(samples), -1)
        across = subsampling_of(layout.format, component).across
        found[component] = values[:, covering(area.left, area.width, across)]
    return found


def read_plane(layout: Layout, buffers: Buffers, index: int, first: int, last: int) -> dict[str, Array]:
    """The components in rows [first, last) of one plane. They are views where the layout allows."""
    descriptor, stored = descriptor_of(layout.format), plane_bytes(layout, buffers, index)
    plane, step = descriptor.planes[index], 4 if descriptor.packing.low_bits else 1
    rows = tiling.read_rows(stored, plane.tile, first - first % step, round_up(last, step))
    samples = packing.unpack(rows, descriptor.packing, plane.samples(layout.width))
    samples = samples[first % step :][: last - first].astype(dtype_for_bits(layout.format.bits), copy=False)
    return deinterleave(layout, index, samples)


def read(layout: Layout, buffers: Buffers, first: int, last: int) -> dict[str, Array]:
    """Every component's samples that cover the visible part of picture rows [first, last)."""
    found: dict[str, Array] = {}
    for index, plane in enumerate(descriptor_of(layout.format).planes):
        rows = covering(first, last - first, plane.down)
        found |= read_plane(layout, buffers, index, rows.start, rows.stop)
    return found


def write(layout: Layout, buffers: Buffers, source: RowSource) -> None:
    """Store the visible area. Rows and tiles that it does not touch are left as they are."""
    descriptor, area, dtype = descriptor_of(layout.format), layout.visible, dtype_for_bits(layout.format.bits)
    band = max(STRIP_ROWS, *(plane.tile.rows * plane.down for plane in descriptor.planes if plane.tile), 1)
    for first, last in strips(area.top, area.top + area.height, band):
        components = source(first, last)
        for index, plane in enumerate(descriptor.planes):
            rows = covering(first, last - first, plane.down)
            step = plane.tile.rows if plane.tile else 1
            start = rows.start - rows.start % step
            samples = np.zeros((round_up(rows.stop, step) - start, plane.samples(layout.width)), dtype)
            _interleave(layout, plane, samples[rows.start - start : rows.stop - start], components)
            tile_width = plane.tile.width if plane.tile else 1
            length = round_up(descriptor.row_bytes(index, layout.width), tile_width)
            packed = packing.fit(packing.pack(samples, descriptor.packing), length)
            tiling.write_rows(plane_bytes(layout, buffers, index), plane.tile, start, packed)


def _interleave(layout: Layout, plane: ColourPlane, samples: Array, components: Mapping[str, Array]) -> None:
    format, area = layout.format, layout.visible
    for component in dict.fromkeys(plane.components):
        values = components[component]
        columns = covering(area.left, area.width, subsampling_of(format, component).across)
        if spacing := even_spacing(plane, component):
            samples[:, spacing][:, columns] = values
        else:
            groups = np.arange(samples.shape[1]).reshape(-1, len(plane.components))
            samples[:, groups[:, plane.positions(component)].ravel()[columns]] = values
