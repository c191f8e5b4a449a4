"""PNGs of 16 bits a sample, of which Pillow reads the top eight and writes only grey."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array

MAGIC = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _GREY_AND_ALPHA = 0, 2, 4
_FROM_ABOVE = 2


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def encode_deep(image: Array, bits: int) -> bytes:
    """Grey or RGB. `bits` is how many of the sixteen are significant."""
    rows = image.astype(">u2").reshape(len(image), -1).view(np.uint8)
    filtered = np.pad(
        np.diff(rows, axis=0, prepend=np.uint8(0)), ((0, 0), (1, 0)), constant_values=_FROM_ABOVE
    )
    header = struct.pack(">IIBB3x", *image.shape[1::-1], 16, _GREY if image.ndim == 2 else _RGB)
    chunks = {b"IHDR": header, b"sBIT": bytes([bits] * (1 if image.ndim == 2 else 3))}
    chunks |= {b"IDAT": zlib.compress(filtered.tobytes(), 3), b"IEND": b""}
    return MAGIC + b"".join(map(_chunk, chunks, chunks.values()))


def is_deep_colour(start: bytes) -> bool:
    return start.startswith(MAGIC) and start[24:25] == b"\x10" and start[25] != _GREY


def read_deep(path: Path, start: bytes) -> Array:
    """Told that the samples are little-endian, Pillow keeps their other byte."""
    from PIL import Image

    def decoded(old: str, new: str) -> Array:
        with Image.open(path) as image:
            tile: Any = image.tile[0]
            # It is a plain tuple before Pillow 11.
            image.tile = [getattr(tile, "_make", tuple)((*tile[:3], tile[3].replace(old, new)))]  # type: ignore[list-item, unused-ignore]
            return np.asarray(image).astype(np.uint16)

    if start[25] == _GREY_AND_ALPHA:
        both = decoded("LA;16B", "RGBA")
        return np.asarray(both[..., 0::2] << 8 | both[..., 1::2])[..., [0, 0, 0, 1]]
    return np.asarray(decoded("16B", "16B") << 8 | decoded("16B", "16L"))
