"""Reads and writes binary PGM and PPM. Their header has the largest code, so raw codes need no scaling."""

import re
from pathlib import Path

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.images import as_frame
from v4l2yuv.formats.layout import Layout

_SPACE = rb"(?:\s|#[^\n]*\n)+"
_HEADER = re.compile(rb"P([56])%b(\d{1,9})%b(\d{1,9})%b(\d{1,5})\s" % (_SPACE, _SPACE, _SPACE))


def encode(image: Array, bits: int) -> bytes:
    """Encode a grey array as PGM, or an RGB array as PPM."""
    height, width = image.shape[:2]
    header = f"P{5 if image.ndim == 2 else 6}\n{width} {height}\n{2**bits - 1}\n"
    return header.encode() + image.astype(image.dtype.newbyteorder(">")).tobytes()


def read_deep(path: Path, start: bytes) -> Frame | None:
    """Read a PGM or PPM of more than 8 bits. Any other file gives None."""
    header = _HEADER.match(start)
    if not header or not 255 < int(header[4]) < 65536:
        return None
    variant, width, height, maxval = map(int, header.groups())
    length = Layout("RGB48" if variant == 6 else "Y16", width, height).sizeimage[0]
    if path.stat().st_size < header.end() + length:
        raise FileError("it is cut short")
    codes = np.fromfile(path, ">u2", length // 2, offset=header.end()).astype(np.uint16)
    if variant == 6:
        scaled = codes.clip(0, maxval) * (65535 / maxval) + 0.5
        return as_frame(scaled.astype(np.uint16).reshape(height, width, 3))
    bits = next(bits for bits in (10, 12, 14, 16) if max(maxval, int(codes.max())) < 2**bits)
    return Frame.from_raw(Layout(f"Y{bits}", width, height), codes.reshape(height, width))
