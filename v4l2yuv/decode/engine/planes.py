"""The planes of a conversion's source and target, and the kernel calls that load and store them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.engine.calls import KernelCall, Region, Rows, RowShape, row_by_row, with_dependencies
from v4l2yuv.decode.engine.views import SampleBits, View, view_of
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.formats.model import Tile, bit_field, descriptor_of, divide_up, round_up

_LOW_BITS = {None: "NO_LOW_BITS", "column": "LOW_BITS_BY_COLUMN", "run": "LOW_BITS_BY_RUN"}
# The rows that are held for tiles, or for a transposition, should stay in cache.
_STRIP_BYTES = 128 << 10


class PackedPlane(NamedTuple):
    """A plane as the engine sees it: rows of groups of `group_size` bytes.

    A group has a sample of each of `names`, at `places`. `region` has all stored rows, as far to the right as
    the visible area reaches. The visible part is `rows`, and each sample's component from `first_columns` on.
    """

    names: tuple[str, ...]
    places: tuple[SampleBits, ...]
    group_size: int
    region: Region
    rows: range
    first_columns: tuple[int, ...]
    is_array: bool = False
    tile: Tile | None = None
    low_bits: str | None = None
    column_bytes: int = 0

    @property
    def tile_count(self) -> int:
        return divide_up(self.region.bytes, self.tile.width) if self.tile else 0

    @property
    def linear_tile_width(self) -> int:
        """The bytes of a tile's row once it is linear."""
        return 32 if self.low_bits else self.tile.width if self.tile else 0

    @property
    def linear_bytes(self) -> int:
        """The bytes of a row once it is linear."""
        return self.tile_count * self.linear_tile_width or self.region.bytes

    def strip_rows(self, most: int) -> int:
        """How many rows to detile or tile at once: a power of two."""
        fitting = 1 << max(_STRIP_BYTES // self.linear_bytes, 4).bit_length() - 1
        return min(most, fitting, self.tile.rows if self.tile else most)

    def call(self, kernel: str, count: int, batches: int, inputs: Sequence[Rows] = ()) -> KernelCall:
        """A call that loads this plane, or stores all its batches to it."""
        stored = range(batches if inputs else 0)
        call = KernelCall(kernel, count, batches, inputs, region=self.region, stored_batches=stored)
        if tile := self.tile:
            call.region = self.region._replace(bytes=self.region.stride)
            shape = {"width": tile.width, "rows": tile.rows, "zigzag": tile.zigzag}
            call.tiling = {**shape, "low_bits": _LOW_BITS[self.low_bits], "column_bytes": self.column_bytes}
        return call


def planes_of(image: ImageDescription, first_memory: int) -> Iterator[PackedPlane]:
    """The planes of a source or target whose memories are numbered from `first_memory`."""
    for memory, names in enumerate(image.arrays, first_memory):
        height, width = image.grid(names[0]).shape
        coding = image.codings[names[0]]
        size = coding.dtype.itemsize
        places = tuple(bit_field(index * size, 0, coding.bits) for index in range(len(names)))
        region = Region(memory, rows=height, bytes=width * len(names) * size)
        first_columns = (0,) * len(names)
        yield PackedPlane(names, places, size * len(names), region, range(height), first_columns, True)
    if layout := image.layout:
        descriptor = descriptor_of(layout.format)
        packing = descriptor.packing
        for index, (colour, stored) in enumerate(zip(descriptor.planes, layout.planes, strict=True)):
            count = math.lcm(len(colour.components), len(packing.slots))
            names = colour.components * (count // len(colour.components))
            needed = descriptor.row_bytes(index, layout.visible.left + layout.visible.width)
            yield PackedPlane(
                names,
                tuple(map(packing.pieces, range(count))),
                packing.size * count // len(packing.slots),
                Region(
                    first_memory + stored.buffer, stored.offset, stored.stride, rows=stored.rows, bytes=needed
                ),
                image.grid(names[0]).vertical.covered,
                tuple(image.grid(name).horizontal.covered.start for name in names),
                tile=colour.tile,
                low_bits=packing.low_bits,
                column_bytes=stored.column_bytes,
            )


def load_planes(planes: Sequence[PackedPlane]) -> dict[str, View]:
    """A view of each component of the source: every row, from its first visible column on."""
    views = {}
    for plane in planes:
        rows = plane.strip_rows(32) if plane.tile else 1
        kernel, count = ("detile", plane.tile_count) if plane.tile else ("load", plane.region.bytes)
        call = plane.call(kernel, count, plane.region.rows // rows)
        call.outputs = [RowShape(rows, plane.linear_bytes)]
        loaded = call.rows()
        # Split low bits are joined into clean 16-bit samples, and an array's codes were checked.
        is_clean = bool(plane.low_bits) or plane.is_array
        for name, first_column in dict(zip(plane.names, plane.first_columns, strict=True)).items():
            places = tuple(place for index, place in enumerate(plane.places) if plane.names[index] == name)
            views[name] = view_of(loaded, places, plane.group_size, is_clean).columns(1, first_column)
    return views


def store_transposed(plane: PackedPlane, columns: Rows, backwards: bool) -> KernelCall:
    """The call that stores a plane from rows that each hold one column of its groups."""
    at_once = 32 if 32 * len(plane.rows) * plane.group_size <= 3 * _STRIP_BYTES else 8
    taps = math.lcm(plane.linear_tile_width, plane.group_size) // plane.group_size if plane.tile else at_once
    batches = divide_up(len(columns.numbers), taps)
    call = plane.call("transpose", len(plane.rows), batches, [columns.select(np.arange(batches * taps))])
    call.rows_at_once = min(at_once, taps)
    place = {"top": plane.rows.start, "backwards": backwards}
    call.arguments = {"size": plane.group_size, **place, "rows_at_once": call.rows_at_once}
    return call


def _store_tiles(plane: PackedPlane, tile: Tile, rows: Rows) -> KernelCall:
    strip, first, end = plane.strip_rows(16), plane.rows.start, round_up(plane.rows.stop, tile.rows)
    call = plane.call("tile", plane.tile_count, end // strip, [rows.select(np.arange(end) - first)])
    call.stored_batches = range((first - first % tile.rows) // strip, call.batches)
    call.filled_batches = len(plane.rows) / strip
    return call


def store_planes(packed: Sequence[tuple[PackedPlane, Rows]]) -> list[KernelCall]:
    """The calls that store each plane's rows. The call that makes them does, if no other reads them."""
    calls = [_store_tiles(plane, plane.tile, rows) for plane, rows in packed if plane.tile]
    linear = [(plane, rows) for plane, rows in packed if not plane.tile]
    all_calls = with_dependencies([*calls, *(rows.call for _, rows in linear)])
    uses = [rows.origin for call in all_calls for rows in call.inputs] + [rows.origin for _, rows in linear]
    for plane, rows in linear:
        first, height = int(rows.numbers[0]), len(plane.rows)
        is_in_order = first >= 0 and (rows.numbers == np.arange(first, first + height)).all()
        if rows.offset or not is_in_order or uses.count(rows.origin) > 1:
            rows, first = row_by_row("copy", plane.region.bytes, [rows], 1), 0
        call, offset = rows.call, plane.region.offset + plane.rows.start * plane.region.stride
        call.targets[rows.output] = plane.region._replace(offset=offset, first_row=first, rows=height)
        batch_rows = call.outputs[rows.output].rows
        needed = range(first // batch_rows, divide_up(first + height, batch_rows))
        before = call.stored_batches or needed
        call.stored_batches = range(min(needed.start, before.start), max(needed.stop, before.stop))
        calls.append(call)
    return calls
