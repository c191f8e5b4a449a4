"""Reads a coded stream's size and colorimetry from its headers, which many drivers do not pass on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.device.codecs.bitstream import FFMPEG_NAMES, CodedBuffer, has_pyav
from v4l2yuv.formats.colorimetry import CONSTANT_LUMINANCE, Colorimetry, guess_matrix
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Size

# Where a header lies. FFmpeg must decode a picture to tell of it, so it is asked only when this changes.
_TO_NEXT = rb".*?(?=\0\0\x01|\Z)"
_MPEG = rb"\0\0\x01\xb3.*?(?=\0\0\x01[\0\xb8]|\Z)"
_JPEG = rb"\xff[\xc0-\xc2]\0..{5}"
_HEADERS = {
    "H264": rb"\0\0\x01[\x27\x47\x67]" + _TO_NEXT,
    "HEVC": rb"\0\0\x01\x42\x01" + _TO_NEXT,
    "MPG4": rb"\0\0\x01[\x20-\x2f]" + _TO_NEXT,
    "MPG1": _MPEG,
    "MPG2": _MPEG,
    "JPEG": _JPEG,
    "MJPG": _JPEG,
    "VP80": rb"(?<=\A.{3})\x9d\x01\x2a.{4}",
    "VP90": rb"\A.\x49\x83\x42.{5}",
}
_SEARCHED_BYTES = 1 << 14
# An encoder may send the parameter sets apart from their picture.
_MOST_PROBED_BUFFERS = 4
_MOST_HELD_BYTES = 8 << 20
# FFmpeg's numbers. Those of the matrices are H.273's.
_MATRICES = {1: "bt709", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020", 10: CONSTANT_LUMINANCE}
_RANGES = {1: "limited", 2: "full"}
_FIXED = {"JPEG": Colorimetry(range="full"), "MJPG": Colorimetry(range="full"), "VP80": Colorimetry()}


class StreamHeader(NamedTuple):
    """What a sequence header says. The matrix and the range are None where it does not."""

    size: Size
    matrix: str | None = None
    range: str | None = None


_WithHeader = tuple[CodedBuffer, StreamHeader | None]


def _probe(fourcc: str, buffers: list[CodedBuffer]) -> StreamHeader | None:
    """Decode one picture with FFmpeg to learn its header, or return None if these bytes hold none."""
    import av

    try:
        context = av.CodecContext.create(FFMPEG_NAMES[fourcc], "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        packet = av.Packet(b"".join(buffer.data for buffer in buffers))
        frames = context.decode(packet) or context.decode(None)
    except (av.FFmpegError, ValueError):
        return None
    if not frames:
        return None
    matrix, range = (getattr(frames[0], name, 0) for name in ("colorspace", "color_range"))
    return StreamHeader(Size(frames[0].width, frames[0].height), _MATRICES.get(matrix), _RANGES.get(range))


def _track_headers(buffers: Iterator[CodedBuffer], fourcc: str) -> Iterator[_WithHeader]:
    """Pair each buffer with its header. Those from a new header on are held back until it has been probed."""
    pattern = re.compile(_HEADERS.get(fourcc, b""), re.DOTALL)
    header_bytes, header = None, None
    held: list[CodedBuffer] = []
    for buffer in buffers:
        found = pattern.search(buffer.data, 0, _SEARCHED_BYTES)
        if found and found[0] != header_bytes:
            header_bytes = found[0]
        elif not held:
            yield buffer, header
            continue
        held.append(buffer)
        if (probed := _probe(fourcc, held)) or len(held) >= _MOST_PROBED_BUFFERS:
            header = probed or header
            yield from ((each, header) for each in held)
            held.clear()
    yield from ((each, header) for each in held)


def with_headers(buffers: Iterator[CodedBuffer], fourcc: str, needed: bool) -> Iterator[_WithHeader]:
    """Pair each buffer with the header in force.

    If one is `needed`, what comes before the first is left out.
    """
    if fourcc not in FFMPEG_NAMES or not has_pyav():
        yield from ((buffer, None) for buffer in buffers)
        return
    pairs = _track_headers(buffers, fourcc)
    first: list[_WithHeader] = []
    length = 0
    while needed and length < _MOST_HELD_BYTES and (pair := next(pairs, None)):
        buffer, header = pair
        if header:
            first = [pair]
            break
        first.append(pair)
        length += len(buffer.data)
    yield from first
    yield from pairs


def colorimetry_of(
    fourcc: str, size: Size, reported: DriverFormat, header: StreamHeader | None = None
) -> Colorimetry:
    """Return what the header says, or else the driver, or else what players assume of the codec and size."""
    usual = reported.colorimetry
    if not (reported.colorspace or reported.ycbcr_enc):
        fixed = _FIXED.get(fourcc) or Colorimetry(guess_matrix(size), usual.range)
        usual = Colorimetry(fixed.matrix, usual.range if reported.quantization else fixed.range)
    return Colorimetry(header.matrix or usual.matrix, header.range or usual.range) if header else usual
