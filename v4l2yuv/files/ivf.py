"""IVF: the plain file for codecs whose frames cannot be told apart in a stream of bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

from .._errors import FileError
from .._log import log

CODECS = ("VP80", "VP90", "AV01")
_HEADER, _FRAME = struct.Struct("<4sHH4sHHIII4x"), struct.Struct("<IQ")
_LARGEST_FRAME = 256 << 20


def header(fourcc: str, size: tuple[int, int], fps: float) -> bytes:
    rate = Fraction(fps).limit_denominator(1001)
    return _HEADER.pack(b"DKIF", 0, _HEADER.size, fourcc.encode(), *size, *rate.as_integer_ratio(), 0)


def frame_header(length: int, number: int) -> bytes:
    return _FRAME.pack(length, number)


def packets(file: BinaryIO, name: object) -> Iterator[bytes]:
    if not file.read(_HEADER.size).startswith(b"DKIF"):
        raise FileError(f"{name} is no IVF file. Make one with `ffmpeg -i FILE -c copy out.ivf`.")
    while start := file.read(_FRAME.size):
        length = _FRAME.unpack(start.ljust(_FRAME.size, b"\xff"))[0]
        if len(start) < _FRAME.size or length > _LARGEST_FRAME or len(data := file.read(length)) < length:
            log.warning("%s ends in a partial frame.", name)
            return
        yield data
