"""The planes at either end of a job, in the terms of the C: what is read, and what the rest is stored by."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.engine.program import Kind, Place, Run, Step, in_order, rowwise
from v4l2yuv.decode.engine.views import Sample, View, view_of
from v4l2yuv.decode.pipeline.description import End
from v4l2yuv.formats.model import Tile, bit_field, descriptor_of, divide_up, round_up

_LOW_BITS = {None: 0, "column": 1, "run": 2}
# The rows that are held for tiles, or for a turn, should stay in cache.
_STRIP_BYTES = 128 << 10


class PlaneRows(NamedTuple):
    """A row is units of `size` bytes, each with `samples` of these `names`. `place` has all stored rows, as
    far as the visible area reaches; `rows` are the visible ones."""

    names: Sequence[str]
    samples: Sequence[Sample]
    size: int
    place: Place
    rows: range
    tile: Tile | None = None
    low_bits: int = 0
    column_bytes: int = 0

    @property
    def tiles(self) -> int:
        return divide_up(self.place.bytes, self.tile.width) if self.tile else 0

    @property
    def tile_bytes(self) -> int:
        """A tile's width once it is linear."""
        return 32 if self.low_bits else self.tile.width if self.tile else 0

    @property
    def linear_bytes(self) -> int:
        return self.tiles * self.tile_bytes or self.place.bytes

    def tiled_step(self, kind: Kind, count: int, batches: int, inputs: Sequence[Run] = ()) -> Step:
        assert self.tile
        place = self.place._replace(bytes=self.place.stride)
        tiling = (*self.tile[:3], self.low_bits, self.column_bytes)
        return Step(kind, count, batches, inputs, plane=place, tiling=tiling)

    def strip_rows(self, most: int) -> int:
        """A power of two."""
        fitting = 1 << max(_STRIP_BYTES // self.linear_bytes, 4).bit_length() - 1
        return min(most, fitting, self.tile.rows if self.tile else most)


def planes_of(end: End, first_memory: int) -> Iterator[PlaneRows]:
    for number, names in enumerate(end.arrays, first_memory):
        across, down = end.axes(names[0])
        bits, size = end.codings[names[0]].bits, end.codings[names[0]].type.itemsize
        place = Place(number, 0, 0, 0, len(down.covered), len(across.covered) * len(names) * size)
        samples = [bit_field(index * size, 0, bits) for index in range(len(names))]
        yield PlaneRows(names, samples, size * len(names), place, range(place.rows))
    if layout := end.layout:
        form, packing = descriptor_of(layout.format), descriptor_of(layout.format).packing
        for index, (colour, stored) in enumerate(zip(form.planes, layout.planes, strict=True)):
            count = math.lcm(len(colour.components), len(packing.slots))
            needed = form.row_bytes(index, layout.visible.left + layout.visible.width)
            yield PlaneRows(
                colour.components * (count // len(colour.components)),
                [packing.pieces(number) for number in range(count)],
                packing.size * count // len(packing.slots),
                Place(first_memory + stored.buffer, stored.offset, stored.stride, 0, stored.rows, needed),
                end.axes(colour.components[0])[1].covered,
                colour.tile,
                _LOW_BITS[packing.low_bits],
                stored.column_bytes,
            )


def stored_views(source: End) -> dict[str, View]:
    """Every row of each component, from its first visible column on."""
    views = {}
    for plane in planes_of(source, 0):
        if plane.tile:
            rows = plane.strip_rows(32)
            step = plane.tiled_step(Kind.DETILE, plane.tiles, plane.place.rows // rows)
        else:
            rows, step = 1, Step(Kind.FETCH, plane.place.bytes, plane.place.rows, plane=plane.place)
        step.outputs = [(rows, plane.linear_bytes)]
        run = step.run()
        for name in dict.fromkeys(plane.names):
            samples = tuple(
                sample for other, sample in zip(plane.names, plane.samples, strict=True) if other == name
            )
            # Split low bits are joined into words, and an array's codes were checked.
            clean = bool(plane.low_bits or source.arrays)
            views[name] = view_of(run, samples, plane.size, clean).columns(
                1, source.axes(name)[0].covered.start
            )
    return views


def turning(plane: PlaneRows, run: Run, backwards: bool) -> Step:
    """`run` has a row for each unit across the plane, and in it an element for each visible row."""
    rows = 32 if 32 * len(plane.rows) * plane.size <= 3 * _STRIP_BYTES else 8
    taps = math.lcm(plane.tile_bytes, plane.size) // plane.size if plane.tile else rows
    inputs = [run.taking(np.arange(round_up(len(run.rows), taps)))]
    batches = len(inputs[0].rows) // taps
    step = Step(Kind.TURN, len(plane.rows), batches, inputs, plane=plane.place)
    if plane.tile:
        step = plane.tiled_step(Kind.TURN, len(plane.rows), batches, inputs)
    step.numbers, step.stores = (plane.size, plane.rows.start, backwards, min(rows, taps)), range(batches)
    return step


def _retiling(plane: PlaneRows, run: Run) -> Step:
    assert plane.tile
    rows, (first, last) = plane.strip_rows(16), (plane.rows.start, plane.rows.stop)
    inputs = [run.taking(np.arange(round_up(last, plane.tile.rows)) - first)]
    step = plane.tiled_step(Kind.RETILE, plane.tiles, len(inputs[0].rows) // rows, inputs)
    step.stores = range((first - first % plane.tile.rows) // rows, step.batches)
    return step


def storing(finished: Sequence[tuple[PlaneRows, Run]]) -> list[Step]:
    """The steps that store each plane's rows. The one that makes them does, if no other reads them."""
    last = [_retiling(plane, run) for plane, run in finished if plane.tile]
    linear = [(plane, run) for plane, run in finished if not plane.tile]
    read = [
        run.output
        for step in in_order([*last, *(run.output.step for _, run in linear)])
        for run in step.inputs
    ]
    read += [run.output for _, run in linear]
    for plane, run in linear:
        first = int(run.rows[0])
        in_place = (
            not run.offset and first >= 0 and (run.rows == np.arange(first, first + len(run.rows))).all()
        )
        if not in_place or read.count(run.output) > 1:
            run, first = rowwise(Kind.COPY, plane.place.bytes, [run], 1), 0
        (step, number), place = run.output, plane.place
        offset = place.offset + plane.rows.start * place.stride
        step.places[number] = place._replace(offset=offset, first=first, rows=len(plane.rows))
        rows = step.outputs[number][0]
        begin, end = first // rows, divide_up(first + len(plane.rows), rows)
        step.stores = range(
            min(begin, step.stores.start if step.stores else begin), max(end, step.stores.stop)
        )
        last.append(step)
    return last
