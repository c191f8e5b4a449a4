"""Splits a coded stream into the pieces that a decoder wants in its buffers."""

import functools
import time
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from v4l2yuv.errors import UsageError

# The codecs whose frames can be found in a stream of bytes, with FFmpeg's names for them.
_PARSERS = {"H264": "h264", "HEVC": "hevc", "H263": "h263", "MPG4": "mpeg4", "MJPG": "mjpeg", "JPEG": "mjpeg"}
_PARSERS |= {"MPG1": "mpeg1video", "MPG2": "mpeg2video"}
FFMPEG_NAMES = _PARSERS | {"VP80": "vp8", "VP90": "vp9", "AV01": "libdav1d"}
_READ_BYTES = 1 << 16
# Small chunks are joined up to this length, unless one takes longer than this to come.
_JOINED_BYTES, _JOIN_SECONDS = 1 << 14, 0.005

CodedSource = bytes | bytearray | memoryview | BinaryIO | Iterable[object]


class CodedBuffer(NamedTuple):
    """Coded bytes for one of the driver's buffers, and their timestamp."""

    data: bytes
    timestamp: float = 0.0


def has_pyav() -> bool:
    """Say whether PyAV can be imported."""
    try:
        import av  # noqa: F401
    except ImportError:
        return False
    return True


def chunks_of(source: CodedSource) -> Iterator[object]:
    """Return the chunks of a bytes-like, a binary file, or an iterable of bytes-likes."""
    if isinstance(source, bytes | bytearray | memoryview):
        return iter([source])
    if hasattr(source, "read"):
        return iter(functools.partial(getattr(source, "read1", source.read), _READ_BYTES), b"")
    if isinstance(source, str) or not isinstance(source, Iterable):
        raise UsageError(f"decode takes bytes, a binary file or an iterable of bytes, not {source!r}.")
    return iter(source)


def _unpack(chunk: object) -> CodedBuffer:
    try:
        data = bytes(memoryview(chunk))  # type: ignore[arg-type]
    except TypeError:
        kind = type(chunk).__name__
        raise UsageError(f"A piece of a coded stream must be bytes-like, not {kind}.") from None
    return CodedBuffer(data, float(getattr(chunk, "timestamp", None) or 0))


def split_stream(chunks: Iterator[object], fourcc: str, is_bytestream: bool) -> Iterator[CodedBuffer]:
    """Yield whole frames wherever they can be found, even to a driver that says that it takes any bytes.

    MFC says so, yet decodes one frame a buffer. No buffer is empty.
    """
    can_parse = fourcc in _PARSERS and has_pyav()
    buffers = _joined(chunks) if is_bytestream and not can_parse else _frames(chunks, fourcc)
    return (buffer for buffer in buffers if buffer.data)


def _joined(chunks: Iterator[object]) -> Iterator[CodedBuffer]:
    """Join small chunks, but only while more come without waiting."""
    joined, asked = bytearray(), time.monotonic()
    for chunk in chunks:
        data, timestamp = _unpack(chunk)
        joined += data
        was_slow = time.monotonic() - asked > _JOIN_SECONDS
        if was_slow or len(joined) >= _JOINED_BYTES or hasattr(chunk, "timestamp"):
            yield CodedBuffer(bytes(joined), timestamp)
            joined.clear()
        asked = time.monotonic()
    yield CodedBuffer(bytes(joined))


def _frames(chunks: Iterator[object], fourcc: str) -> Iterator[CodedBuffer]:
    """Yield one frame a buffer.

    Packets from an encoder, and those of a codec with no byte stream, already are.
    """
    parser = None
    for chunk in chunks:
        buffer = _unpack(chunk)
        if fourcc not in _PARSERS or (hasattr(chunk, "timestamp") and parser is None):
            yield buffer
            continue
        if not has_pyav():
            message = f"This decoder wants one {fourcc} frame in each buffer, and finding them needs PyAV."
            raise UsageError(f"{message} Install it (`pip install av`), or v4l2yuv's extra `codecs`.")
        import av

        parser = parser or av.CodecContext.create(_PARSERS[fourcc], "r")
        # Empty bytes would tell the parser that the stream has ended.
        if buffer.data:
            yield from (CodedBuffer(bytes(packet), buffer.timestamp) for packet in parser.parse(buffer.data))
    if parser:
        yield from (CodedBuffer(bytes(packet)) for packet in parser.parse(None))
