"""MJPEG frames: whether one is whole, its missing tables, and its pixels."""

import functools
import io
import mmap
from collections.abc import Iterator

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout

START, END = b"\xff\xd8", b"\xff\xd9"
_HUFFMAN, _SCAN = 0xC4, 0xDA
_FRAME_HEADERS = {*range(0xC0, 0xD0)} - {_HUFFMAN, 0xC8, 0xCC}

Data = bytes | mmap.mmap


def _segments(data: Data, start: int = 0) -> Iterator[tuple[int, int, int]]:
    """The marker, start and end of each segment, up to the first scan. Thumbnails lie inside segments."""
    at, marker = start + 2, 0
    while marker != _SCAN and at + 4 <= len(data) and data[at] == 0xFF:
        marker = data[at + 1]
        if marker == 0xFF:
            at += 1
            continue
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4], "big")
        yield marker, at, end
        at = end


def end_of(data: Data, start: int = 0) -> int | None:
    """Where the JPEG at `start` ends, if it does."""
    scans = [end for marker, _, end in _segments(data, start) if marker == _SCAN]
    found = data.find(END, scans[0]) if scans and data[start : start + 2] == START else -1
    return found + 2 if found >= 0 else None


def size_of(data: Data, start: int = 0) -> tuple[int, int] | None:
    for marker, at, _ in _segments(data, start):
        if marker in _FRAME_HEADERS:
            return int.from_bytes(data[at + 7 : at + 9], "big"), int.from_bytes(data[at + 5 : at + 7], "big")
    return None


@functools.cache
def _standard_tables() -> bytes:
    """An encoder that is not asked to optimise writes exactly those."""
    from PIL import Image

    Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "jpeg", optimize=False)
    data = file.getvalue()
    return b"".join(data[start:end] for marker, start, end in _segments(data) if marker == _HUFFMAN)


def as_file(data: bytes) -> bytes:
    starts = {marker: start for marker, start, _ in _segments(data)}
    if _SCAN in starts and _HUFFMAN not in starts:
        data = data[: starts[_SCAN]] + _standard_tables() + data[starts[_SCAN] :]
    return data if end_of(data) else data + END


def _checked(layout: Layout, buffer: memoryview) -> bytes:
    data = bytes(buffer)
    if (size := size_of(data) if data.startswith(START) else None) != (layout.width, layout.height):
        found = f"a JPEG of {size[0]}x{size[1]}" if size else "no JPEG header"
        raise LayoutError(f"This {layout} frame holds {found}.")
    return as_file(data)


def samples(layout: Layout, buffer: memoryview) -> Array:
    """(height, width, 3) of Y, Cb and Cr."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(_checked(layout, buffer)), formats=["JPEG"]) as image:
            image.draft("YCbCr", image.size)
            return np.asarray(image.convert("YCbCr") if image.mode != "YCbCr" else image)
    except (OSError, Image.DecompressionBombError) as error:
        raise LayoutError(f"This {layout} frame is a corrupt JPEG: {error}.") from None


def decode_quickly(layout: Layout, buffer: memoryview, order: str, out: Array) -> bool:
    """Straight to 8-bit pixels in JPEG's own colorimetry, if simplejpeg is there and can."""
    data = _checked(layout, buffer)
    try:
        import simplejpeg

        simplejpeg.decode_jpeg(data, order, buffer=out, strict=False)
    except (ImportError, ValueError):
        return False
    return True
