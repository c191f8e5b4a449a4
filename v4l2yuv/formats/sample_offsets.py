"""Finds the bytes of a frame that hold one sample."""

from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import BitRange, descriptor_of


def _in_plane(layout: Layout, index: int, row: int, byte: int) -> int:
    """The offset, in a plane that may be tiled, of a byte of a linear row."""
    plane, tile = layout.planes[index], descriptor_of(layout.format).planes[index].tile
    if not tile:
        return row * plane.stride + byte
    column, within = divmod(byte, tile.width)
    if tile.columns:
        return column * plane.column_bytes + row * tile.width + within
    band, across = row // tile.rows, plane.stride // tile.width
    number = band * across + column
    if tile.zigzag and band | 1 < plane.rows // tile.rows:
        number = band // 2 * 2 * across + column // 2 * 4 + (band + column // 2) % 2 * 2 + column % 2
    return (number * tile.rows + row % tile.rows) * tile.width + within


def pieces_of(layout: Layout, component: str, column: int, row: int) -> list[BitRange]:
    """Where the bits of one sample of a component lie. Bytes count from the frame's first."""
    descriptor = descriptor_of(layout.format)
    index = descriptor.plane_of(component) or 0
    plane, positions = layout.planes[index], descriptor.planes[index].positions(component)
    group, which = divmod(column, len(positions))
    number = group * len(descriptor.planes[index].components) + positions[which]
    start = sum(layout.sizeimage[: plane.buffer]) + plane.offset
    if not descriptor.packing.low_bits:
        found = descriptor.packing.pieces(number)
        return [piece._replace(byte=start + _in_plane(layout, index, row, piece.byte)) for piece in found]
    block, (y, x) = start + _in_plane(layout, index, row - row % 4, number // 16 * 20), (row % 4, number % 16)
    byte, pair = (x, y) if descriptor.packing.low_bits == "column" else (4 * y + x // 4, x % 4)
    return [BitRange(block + byte, 2 * pair, 2, 0), BitRange(block + 16 + 16 * y + x, 0, 8, 2)]
