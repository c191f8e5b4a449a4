"""Cuts coded bytes into the pieces that a decoder wants in its buffers."""

import functools
import time
from collections.abc import Iterable, Iterator
from typing import Any

from v4l2yuv.errors import UsageError

# The codecs whose frames can be found in a stream of bytes, with FFmpeg's names for them.
_PARSERS = {"H264": "h264", "HEVC": "hevc", "H263": "h263", "MPG4": "mpeg4", "MJPG": "mjpeg", "JPEG": "mjpeg"}
_PARSERS |= {"MPG1": "mpeg1video", "MPG2": "mpeg2video"}
FFMPEG_NAMES = _PARSERS | {"VP80": "vp8", "VP90": "vp9", "AV01": "libdav1d"}
_READ_BYTES = 1 << 16
_WORTH_A_BUFFER = 1 << 14
_AT_ONCE = 0.005

# Coded bytes, and their timestamp.
Piece = tuple[bytes, float]


def pyav() -> Any:
    """The module, or None where it is not installed."""
    try:
        import av
    except ImportError:
        return None
    return av


def chunks_of(source: Any) -> Iterator[Any]:
    """Bytes-likes from one, from a binary file, or from an iterable of them."""
    if isinstance(source, bytes | bytearray | memoryview):
        return iter([source])
    if hasattr(source, "read"):
        return iter(functools.partial(getattr(source, "read1", source.read), _READ_BYTES), b"")
    if isinstance(source, str) or not isinstance(source, Iterable):
        raise UsageError(f"decode takes bytes, a binary file or an iterable of bytes, not {source!r}.")
    return iter(source)


def _data(chunk: Any) -> memoryview:
    try:
        return memoryview(chunk).cast("B")
    except TypeError:
        raise UsageError(
            f"A piece of a coded stream must be bytes-like, not {type(chunk).__name__}."
        ) from None


def _timestamp(chunk: Any) -> float:
    return float(getattr(chunk, "timestamp", None) or 0)


def pieces_of(chunks: Iterator[Any], fourcc: str, takes_any: bool) -> Iterator[Piece]:
    """Frames wherever they can be found: MFC says that it takes any bytes, yet decodes one a buffer."""
    return (
        _as_stream(chunks)
        if takes_any and not (fourcc in _PARSERS and pyav())
        else _as_frames(chunks, fourcc)
    )


def _as_stream(chunks: Iterator[Any]) -> Iterator[Piece]:
    """Crumbs are gathered, but only while more come without waiting."""
    held, asked = bytearray(), time.monotonic()
    for chunk in chunks:
        held += _data(chunk)
        if len(held) >= _WORTH_A_BUFFER or hasattr(chunk, "timestamp") or time.monotonic() - asked > _AT_ONCE:
            if held:
                yield bytes(held), _timestamp(chunk)
            held.clear()
        asked = time.monotonic()
    if held:
        yield bytes(held), 0.0


def _as_frames(chunks: Iterator[Any], fourcc: str) -> Iterator[Piece]:
    """One frame a piece. Packets from an encoder, and those of a codec with no byte stream, already are."""
    parser = None
    for chunk in chunks:
        data = bytes(_data(chunk))
        if fourcc not in _PARSERS or (hasattr(chunk, "timestamp") and parser is None):
            pieces = [data]
        else:
            parser = parser or _parser(fourcc)
            # Empty bytes would tell the parser that the stream has ended.
            pieces = parser.parse(data) if data else []
        yield from ((bytes(piece), _timestamp(chunk)) for piece in pieces if len(bytes(piece)))
    if parser:
        yield from ((bytes(piece), 0.0) for piece in parser.parse(None))


def _parser(fourcc: str) -> Any:
    if not (av := pyav()):
        raise UsageError(
            f"This decoder wants one {fourcc} frame in each buffer, and finding them needs PyAV. "
            "Install it (`pip install av`), or v4l2yuv's extra `codecs`."
        )
    return av.CodecContext.create(_PARSERS[fourcc], "r")
