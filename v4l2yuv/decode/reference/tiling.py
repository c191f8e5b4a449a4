"""Turns tiles into linear rows of bytes and back, with numpy."""

import numpy as np

from v4l2yuv.decode.arrays import Array, covering
from v4l2yuv.formats.model import Tile


def _places(plane: Array, tile: Tile, bands: slice) -> Array:
    """Each tile's number in memory, for some rows of tiles."""
    band_count, across = len(plane) // tile.rows, plane.shape[1] // tile.width
    band, column = np.ogrid[bands, :across]
    plain: Array = band * across + column
    if not tile.zigzag:
        return plain
    # Two bands share groups of 2x2 tiles, and the upper pair comes first in every other group.
    group = column // 2
    zigzag = band // 2 * 2 * across + 4 * group + 2 * ((band + group) % 2) + column % 2
    return np.where((band | 1) < band_count, zigzag, plain)


def read_rows(plane: Array, tile: Tile | None, first: int, last: int) -> Array:
    """Linear rows [first, last) of a plane, which is given as `plane_bytes` has it."""
    if tile is None:
        return plane[first:last]
    if tile.columns:
        return plane[first:last].reshape(-1, plane[0].size)
    bands = covering(first, last - first, tile.rows)
    start = first % tile.rows
    tiles = plane.reshape(-1, tile.rows, tile.width)[_places(plane, tile, bands)]
    rows: Array = tiles.swapaxes(1, 2).reshape(-1, plane.shape[1])
    return rows[start : start + last - first]


def write_rows(plane: Array, tile: Tile | None, first: int, rows: Array) -> None:
    """Store linear rows from row `first` on. They must be whole tiles, down and across."""
    if tile is None:
        plane[first : first + len(rows), : rows.shape[1]] = rows
        return
    if tile.columns:
        columns = rows.reshape(len(rows), -1, tile.width)
        plane[first : first + len(rows), : columns.shape[1]] = columns
        return
    tiles = rows.reshape(len(rows) // tile.rows, tile.rows, -1, tile.width).swapaxes(1, 2)
    places = _places(plane, tile, covering(first, len(rows), tile.rows))
    plane.reshape(-1, tile.rows, tile.width)[places[:, : tiles.shape[1]]] = tiles
