"""The packings: the ways in which formats store samples in bytes."""

import re

from v4l2yuv.formats.model import Packing, Slot


def msb_aligned(bits: int) -> Packing:
    """A sample at the top of each little-endian 16-bit word."""
    return Packing(2, (Slot(0, 16 - bits, bits),))


def lsb_aligned(bits: int) -> Packing:
    """A sample at the bottom of each little-endian 16-bit word."""
    return Packing(2, (Slot(0, 0, bits),))


def bit_fields(*widths: int) -> Packing:
    """Several samples in one little-endian 16-bit word, top bits first."""
    return Packing(2, tuple(Slot(0, sum(widths[i + 1 :]), bits) for i, bits in enumerate(widths)))


def packed_integer(fields: str, size: int, *, big_endian: bool = False) -> tuple[tuple[str, ...], Packing]:
    """The components and packing of a pixel that is one integer, with fields like "R5 G6 B5" from the top."""
    names, slots, above = [], [], 0
    for name, width in re.findall(r"([A-Z])(\d+)", fields):
        bits = int(width)
        below = 8 * size - above - bits
        byte = min(above // 8, size - 2) if big_endian else max(min(below // 8, size - 2), 0)
        slots.append(Slot(byte, below - 8 * (size - 2 - byte if big_endian else byte), bits))
        names.append(name)
        above += bits
    return tuple(names), Packing(size, tuple(slots), big_endian)


def bit_stream(bits: int, count: int, size: int) -> Packing:
    """So many samples back to back, from the bottom of a little-endian integer of `size` bytes."""
    return Packing(size, tuple(Slot(*divmod(i * bits, 8), bits) for i in range(count)))


def mipi(bits: int, count: int) -> Packing:
    """MIPI CSI-2's packing: a byte with the top of each of so many samples, and then their low bits."""
    slots = tuple(Slot(*divmod(8 * count + i * (bits - 8), 8), bits) for i in range(count))
    return Packing(count * bits // 8, slots, high_bytes=tuple(range(count)), whole=True)


BYTES = Packing(1, (Slot(0, 0, 8),))
BIG_ENDIAN_16 = Packing(2, msb_aligned(16).slots, big_endian=True)
PACKED_10LE = bit_stream(10, 4, 5)
PACKED_10BE = Packing(5, tuple(Slot(i, 6 - 2 * i, 10) for i in range(4)), big_endian=True)
THREE_IN_32 = bit_stream(10, 3, 4)
IPU3 = Packing(32, bit_stream(10, 25, 32).slots, whole=True)
MIPI_10, MIPI_12, MIPI_14 = mipi(10, 4), mipi(12, 2), mipi(14, 4)
LOW_BITS_BY_COLUMN = Packing(2, msb_aligned(10).slots, low_bits="column")
LOW_BITS_BY_RUN = Packing(2, msb_aligned(10).slots, low_bits="run")
