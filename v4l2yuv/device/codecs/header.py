"""What a coded stream says of its own size and colours, which many drivers do not pass on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.device.codecs.bitstream import FFMPEG_NAMES, Piece, pyav
from v4l2yuv.formats.colorimetry import CONSTANT_LUMINANCE, Colorimetry, guess_matrix
from v4l2yuv.formats.driver_format import DriverFormat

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
_MOST_PIECES = 4
_MOST_HELD_BYTES = 8 << 20
# FFmpeg's numbers. Those of the matrices are H.273's.
_MATRICES = {1: "bt709", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020", 10: CONSTANT_LUMINANCE}
_RANGES = {1: "limited", 2: "full"}
_FIXED = {"JPEG": Colorimetry(range="full"), "MJPG": Colorimetry(range="full"), "VP80": Colorimetry()}


class Header(NamedTuple):
    size: tuple[int, int]
    matrix: str | None = None
    range: str | None = None


def _probe(fourcc: str, pieces: list[Piece]) -> Header | None:
    av = pyav()
    try:
        context = av.CodecContext.create(FFMPEG_NAMES[fourcc], "r")
        context.thread_count = 1
        frames = context.decode(av.Packet(b"".join(data for data, _ in pieces))) or context.decode(None)
    except (av.FFmpegError, ValueError):
        return None
    if not frames:
        return None
    matrix, levels = (getattr(frames[0], name, 0) for name in ("colorspace", "color_range"))
    return Header((frames[0].width, frames[0].height), _MATRICES.get(matrix), _RANGES.get(levels))


def _read(pieces: Iterator[Piece], fourcc: str) -> Iterator[tuple[Piece, Header | None]]:
    pattern, known, header = re.compile(_HEADERS.get(fourcc, b""), re.DOTALL), None, None
    held: list[Piece] = []
    for piece in pieces:
        found = pattern.search(piece[0], 0, _SEARCHED_BYTES)
        if found and found[0] != known:
            known = found[0]
        elif not held:
            yield piece, header
            continue
        held.append(piece)
        if (new := _probe(fourcc, held)) or len(held) >= _MOST_PIECES:
            header = new or header
            yield from ((piece, header) for piece in held)
            held.clear()
    yield from ((piece, header) for piece in held)


def with_headers(pieces: Iterator[Piece], fourcc: str, needed: bool) -> Iterator[tuple[Piece, Header | None]]:
    """Each piece with the header in force. If one is `needed`, what comes before the first is left out."""
    if fourcc not in FFMPEG_NAMES or not pyav():
        yield from ((piece, None) for piece in pieces)
        return
    read, before, length = _read(pieces, fourcc), [], 0
    while needed and length < _MOST_HELD_BYTES and (entry := next(read, None)):
        if entry[1]:
            before = [entry]
            break
        before.append(entry)
        length += len(entry[0][0])
    yield from before
    yield from read


def colorimetry_of(
    fourcc: str, size: tuple[int, int], reported: DriverFormat, header: Header | None = None
) -> Colorimetry:
    """The stream's word, or the driver's, or else what players assume of that codec and size."""
    usual = reported.colorimetry
    if not (reported.colorspace or reported.ycbcr_enc):
        fixed = _FIXED.get(fourcc) or Colorimetry(guess_matrix(size), usual.range)
        usual = Colorimetry(fixed.matrix, usual.range if reported.quantization else fixed.range)
    return Colorimetry(header.matrix or usual.matrix, header.range or usual.range) if header else usual
