"""Reads and writes PNGs of 16 bits a sample. Pillow by itself cuts those in colour to 8 bits."""

import struct
import zlib
from pathlib import Path

import numpy as np

from v4l2yuv.decode.arrays import Array

_MAGIC = b"\x89PNG\r\n\x1a\n"
# Width, height, bit depth, colour type and interlace method.
_IHDR = struct.Struct(">IIBB2xB")
_GREY, _RGB, _GREY_ALPHA = 0, 2, 4
_FILTER_UP = 2


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def encode_deep(image: Array, bits: int) -> bytes:
    """Encode a grey or RGB array of uint16. `bits` is how many of the sixteen are significant."""
    height, width, channels = np.atleast_3d(image).shape
    rows = image.astype(">u2").reshape(height, -1).view(np.uint8)
    filtered = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)), 0, _FILTER_UP, axis=1)
    header = _chunk(b"IHDR", _IHDR.pack(width, height, 16, _GREY if channels == 1 else _RGB, 0))
    header += _chunk(b"sBIT", bytes([bits] * channels))
    return _MAGIC + header + _chunk(b"IDAT", zlib.compress(filtered.tobytes(), 3)) + _chunk(b"IEND", b"")


def _image_data(data: bytes) -> bytes:
    """Join the contents of the IDAT chunks."""
    parts = []
    position = len(_MAGIC)
    while position + 8 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        if name == b"IDAT":
            parts.append(data[position + 8 : position + 8 + length])
        position += length + 12
    return b"".join(parts)


def read_deep(path: Path, start: bytes) -> Array | None:
    """Decode a 16-bit PNG with colour or alpha to RGB or RGBA. Any other file gives None."""
    from PIL import Image

    if not start.startswith(_MAGIC):
        return None
    width, height, depth, colour_type, interlace = _IHDR.unpack_from(start, 16)
    if depth != 16 or colour_type == _GREY:
        return None
    data = _image_data(path.read_bytes())

    def decode(mode: str, raw_mode: str) -> Array:
        return np.asarray(Image.frombytes(mode, (width, height), data, "zip", raw_mode, interlace))

    if colour_type == _GREY_ALPHA:
        return decode("RGBA", "RGBA").view(">u2")[..., [0, 0, 0, 1]]
    # The decoder keeps one byte of each sample: the first if it is told big-endian, or else the second.
    mode = "RGB" if colour_type == _RGB else "RGBA"
    both_bytes = np.stack([decode(mode, f"{mode};16B"), decode(mode, f"{mode};16L")], axis=-1)
    return both_bytes.view(">u2")[..., 0]
