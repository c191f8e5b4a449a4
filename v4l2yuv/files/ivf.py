"""IVF: the plain file for codecs whose frames cannot be told apart in a stream of bytes."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from v4l2yuv.errors import FileError
from v4l2yuv.formats.rate import as_fraction
from v4l2yuv.log import log

CODECS = ("VP80", "VP90", "AV01")
_HEADER, _FRAME = struct.Struct("<4sHH4sHHIII4x"), struct.Struct("<IQ")
_LARGEST_FRAME = 256 << 20


def pieces(
    packets: Iterable[bytes], fourcc: str, size: Callable[[], tuple[int, int]], fps: float
) -> Iterator[bytes]:
    """The file, a packet at a time. `size` is asked once the first has come."""
    rate = as_fraction(fps)
    for number, packet in enumerate(packets):
        start = b"" if number else _HEADER.pack(b"DKIF", 0, _HEADER.size, fourcc.encode(), *size(), *rate, 0)
        yield start + _FRAME.pack(len(packet), number) + packet


def packets(file: BinaryIO, name: object) -> Iterator[bytes]:
    header = file.read(_HEADER.size)
    if not header.startswith(b"DKIF") or len(header) < _HEADER.size:
        raise FileError(f"{name} is no IVF file. Make one with `ffmpeg -i FILE -c copy out.ivf`.")
    file.read(max(_HEADER.unpack(header)[2] - _HEADER.size, 0))
    while start := file.read(_FRAME.size):
        length = _FRAME.unpack(start.ljust(_FRAME.size, b"\xff"))[0]
        if len(start) == _FRAME.size and length > _LARGEST_FRAME:
            raise FileError(f"{name} is damaged: it claims a frame of more than {_LARGEST_FRAME >> 20} MiB.")
        if len(start) < _FRAME.size or len(data := file.read(length)) < length:
            log.warning("%s ends in a partial frame.", name)
            return
        yield data
