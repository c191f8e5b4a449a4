"""Unpacks linear rows of bytes to right-aligned samples, and packs them again, with numpy."""

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.model import Packing, divide_up

_PAIR_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)


def is_plain(packing: Packing) -> bool:
    """Whether the bytes are the samples, so that a view of them will do."""
    return len(packing.slots) == 1 and packing.slots[0].bits == 8 * packing.size and not packing.big_endian


def fit(rows: Array, columns: int) -> Array:
    """The rows cut, or filled with zeros, to a length."""
    missing = columns - rows.shape[1]
    return np.pad(rows, ((0, 0), (0, missing))) if missing > 0 else rows[:, :columns]


def unpack(rows: Array, packing: Packing, count: int) -> Array:
    """The first `count` samples of each row. Split low bits need rows in whole fours."""
    if packing.low_bits:
        return _join_low_bits(rows, packing)[:, :count]
    units = divide_up(count, len(packing.slots))
    rows = fit(rows, units * packing.size)
    if is_plain(packing):
        return rows.view(f"<u{packing.size}")
    samples = np.zeros((len(rows), units, len(packing.slots)), np.uint16)
    for index in range(len(packing.slots)):
        for byte, shift, bits, at in packing.pieces(index):
            part = rows[:, byte :: packing.size] >> shift & (1 << bits) - 1
            samples[..., index] |= part.astype(np.uint16) << at
    return samples.reshape(len(rows), -1)[:, :count]


def pack(samples: Array, packing: Packing) -> Array:
    """The inverse of `unpack`. A row is filled with zeros to a whole unit of the packing."""
    if packing.low_bits:
        return _split_low_bits(samples, packing)
    if is_plain(packing):
        return np.ascontiguousarray(samples, f"<u{packing.size}").view(np.uint8)
    per_unit = len(packing.slots)
    units = divide_up(samples.shape[1], per_unit)
    samples = fit(samples, units * per_unit)
    rows = np.zeros((len(samples), units * packing.size), np.uint8)
    for index in range(per_unit):
        codes = samples[:, index::per_unit]
        for byte, shift, bits, at in packing.pieces(index):
            rows[:, byte :: packing.size] |= (codes >> at & (1 << bits) - 1).astype(np.uint8) << shift
    return rows


def _blocks(rows: Array, width: int) -> Array:
    """Rows as (band, block, bytes or samples), where a block is four rows of `width`."""
    return rows.reshape(len(rows) // 4, 4, -1, width).swapaxes(1, 2).reshape(len(rows) // 4, -1, 4 * width)


def _rows(blocks: Array) -> Array:
    """The inverse of `_blocks`."""
    return blocks.reshape(*blocks.shape[:2], 4, -1).swapaxes(1, 2).reshape(4 * len(blocks), -1)


def _join_low_bits(rows: Array, packing: Packing) -> Array:
    """The samples of MT2110 rows, whose two low bits are stored apart."""
    blocks = _blocks(rows, 20)
    pairs = blocks[..., :16, None] >> _PAIR_SHIFTS & 3
    if packing.low_bits == "column":
        pairs = pairs.swapaxes(2, 3)
    return _rows(blocks[..., 16:].astype(np.uint16) << 2 | pairs.reshape(*blocks.shape[:2], 64))


def _split_low_bits(samples: Array, packing: Packing) -> Array:
    blocks = _blocks(fit(samples, divide_up(samples.shape[1], 16) * 16), 16)
    pairs = (blocks & 3).astype(np.uint8)
    if packing.low_bits == "column":
        pairs = pairs.reshape(*blocks.shape[:2], 4, 16).swapaxes(2, 3)
    low = np.bitwise_or.reduce(pairs.reshape(*blocks.shape[:2], 16, 4) << _PAIR_SHIFTS, axis=3)
    return _rows(np.concatenate([low, (blocks >> 2).astype(np.uint8)], axis=2))
