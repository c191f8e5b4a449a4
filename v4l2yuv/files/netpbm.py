"""Binary PGM and PPM. They say their largest code, so a sensor's are stored as they are."""

import math
import re
from pathlib import Path

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.images import as_frame
from v4l2yuv.formats.layout import Layout

_GAP = rb"(?:\s|#[^\n]*\n)+"
_HEADER = re.compile(rb"P([56])%b(\d{1,9})%b(\d{1,9})%b(\d{1,5})\s" % (_GAP, _GAP, _GAP))


def encode(image: Array, bits: int) -> bytes:
    header = "P{}\n{} {}\n{}\n".format(5 if image.ndim == 2 else 6, *image.shape[1::-1], 2**bits - 1)
    return header.encode() + image.astype(image.dtype.newbyteorder(">")).tobytes()


def read_deep(path: Path, start: bytes) -> Frame | None:
    """None if it is another kind of file, or has 8 bits."""
    if not (found := _HEADER.match(start)) or not 255 < (top := int(found[4])) < 65536:
        return None
    size = int(found[2]), int(found[3])
    shape = (size[1], size[0], 3) if found[1] == b"6" else size[::-1]
    Layout("RGB48" if found[1] == b"6" else "Y16", *size)
    if path.stat().st_size < found.end() + 2 * math.prod(shape):
        raise FileError("it is cut short")
    codes = np.fromfile(path, ">u2", math.prod(shape), offset=found.end()).reshape(shape).astype(np.uint16)
    if codes.ndim == 3:
        return as_frame((codes.clip(0, top) * (65535 / top) + 0.5).astype(np.uint16))
    bits = next(bits for bits in (10, 12, 14, 16) if max(top, int(codes.max())) < 2**bits)
    return Frame.from_raw(Layout(f"Y{bits}", *size), codes)
