"""Reads and writes IVF, the minimal container for codecs whose bitstream has no start codes."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from v4l2yuv.errors import FileError
from v4l2yuv.formats.rate import as_fraction
from v4l2yuv.log import log

CODECS = ("VP80", "VP90", "AV01")
# Magic, version, header length, fourcc, width, height, rate, scale and frame count.
_HEADER = struct.Struct("<4sHH4sHHIII4x")
# Length and presentation time.
_FRAME_HEADER = struct.Struct("<IQ")
_LARGEST_FRAME = 256 << 20


def pieces(
    packets: Iterable[bytes], fourcc: str, size: Callable[[], tuple[int, int]], fps: float
) -> Iterator[bytes]:
    """Yield an IVF file in one piece for each packet. `size` is called once the first packet has come."""
    rate = as_fraction(fps)
    for number, packet in enumerate(packets):
        header = b"" if number else _HEADER.pack(b"DKIF", 0, _HEADER.size, fourcc.encode(), *size(), *rate, 0)
        yield header + _FRAME_HEADER.pack(len(packet), number) + packet


def packets(file: BinaryIO, name: str) -> Iterator[bytes]:
    """Yield the packets of an IVF file."""
    header = file.read(_HEADER.size)
    if not header.startswith(b"DKIF") or len(header) < _HEADER.size:
        raise FileError(f"{name} is no IVF file. Make one with `ffmpeg -i FILE -c copy out.ivf`.")
    _, _, header_length, *_ = _HEADER.unpack(header)
    file.read(max(header_length - _HEADER.size, 0))
    while frame_header := file.read(_FRAME_HEADER.size):
        length = _FRAME_HEADER.unpack(frame_header)[0] if len(frame_header) == _FRAME_HEADER.size else None
        if length and length > _LARGEST_FRAME:
            raise FileError(f"{name} is damaged: it claims a frame of more than {_LARGEST_FRAME >> 20} MiB.")
        packet = file.read(length or 0)
        if len(packet) != length:
            log.warning(f"{name} ends in a partial frame.")
            return
        yield packet
