"""Parses a camera's JPEG: its segments, its size, its end and its missing tables."""

import functools
import io
import mmap
import re
from collections.abc import Iterator

START, END = b"\xff\xd8", b"\xff\xd9"
HUFFMAN, SCAN, QUANTISERS, RESTARTS = 0xC4, 0xDA, 0xDB, 0xDD
FRAME_HEADERS = {*range(0xC0, 0xD0)} - {HUFFMAN, 0xC8, 0xCC}
# Whatever lies between two of these is passed over, as libjpeg and FFmpeg do.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
_SCAN_HEADER = re.compile(rb"\xff\xda\x00(.)", re.DOTALL)
_BOUNDARY = re.compile(rb"\xff\xd9|\xff\xd8\xff")
_MOST_SEGMENTS = 1024
_LONGEST_USUAL_HEADER = 1 << 16
_JFIF, _ADOBE = 0xE0, 0xEE

Data = bytes | bytearray | memoryview | mmap.mmap


def segments(data: Data, start: int = 0) -> Iterator[tuple[int, int, int]]:
    """The marker, start and end of each segment, up to the first scan. Thumbnails lie inside segments."""
    at = start + 2
    for _ in range(_MOST_SEGMENTS if data[start:at] == START else 0):
        if not (found := _MARKER.search(data, at)) or found[0] in (START, END):
            return
        marker, begin = data[found.end() - 1], found.start()
        at = begin + 2 + max(2, int.from_bytes(data[begin + 2 : begin + 4], "big"))
        # A segment that was cut short reaches into the next JPEG.
        is_cut = data[at : at + 1] != b"\xff" and START + b"\xff" in bytes(data[begin:at])
        if at > len(data) or is_cut:
            return
        yield marker, begin, at
        if marker == SCAN:
            return


def _header_length(data: Data) -> int:
    return next((end for marker, _, end in segments(data) if marker == SCAN), 0)


_cached_header_length = functools.lru_cache(16)(_header_length)


def header_of(data: bytes | memoryview) -> bytes:
    """All that comes before the first scan's coded data. It is empty if there is no scan.

    A camera sends the same header with every frame, so what is read from one can be cached by its bytes.
    """
    if found := _SCAN_HEADER.search(data, 0, _LONGEST_USUAL_HEADER):
        header = bytes(data[: found.start() + 2 + found[1][0]])
        # The marker may have been a thumbnail's.
        if _cached_header_length(header) == len(header):
            return header
    return bytes(data[: _header_length(data)])


def extent(data: Data, start: int = 0) -> tuple[int, bool] | None:
    """Where the JPEG at `start` stops, and whether that is at its own end marker or at the next JPEG."""
    at = max((end for _, _, end in segments(data, start)), default=start + 2)
    if not (found := _BOUNDARY.search(data, at)):
        return None
    return (found.end(), True) if found[0] == END else (found.start(), False)


def end_of(data: Data, start: int = 0) -> int | None:
    """Where the JPEG at `start` ends, if it does."""
    has_scan = any(marker == SCAN for marker, _, _ in segments(data, start))
    found = extent(data, start) if has_scan else None
    return found[0] if found and found[1] else None


def size_of(data: Data, start: int = 0) -> tuple[int, int] | None:
    """The (width, height) in the header of the JPEG at `start`, if it has one."""
    for marker, at, end in segments(data, start):
        if marker in FRAME_HEADERS and end >= at + 9:
            width, height = (int.from_bytes(data[at + n : at + n + 2], "big") for n in (7, 5))
            return (width, height) if width and height else None
    return None


def is_ycbcr(data: Data) -> bool:
    """Whether a JPEG holds Y, Cb and Cr, or Y alone, and not RGB or CMYK."""
    bodies = {marker: (start + 4, end) for marker, start, end in segments(data)}
    frame = next((data[slice(*bodies[marker])] for marker in bodies.keys() & FRAME_HEADERS), b"")
    names = bytes(frame[6::3])
    if len(names) != 3 or _JFIF in bodies:
        return len(names) in (1, 3)
    # Without JFIF's segment, Adobe's says so with a colour transform of 0, or else the components' names do.
    return data[slice(*bodies[_ADOBE])][11:12] != b"\0" if _ADOBE in bodies else names != b"RGB"


def covers(size: tuple[int, int], wanted: tuple[int, int]) -> bool:
    """Whether a JPEG's size is the wanted one, or that rounded up to a camera's blocks."""
    return all(0 <= have - want < 32 for have, want in zip(size, wanted, strict=True))


@functools.cache
def standard_tables() -> bytes:
    """The Huffman segments that MJPEG leaves out. An encoder that is not asked to optimise writes those."""
    from PIL import Image

    Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "jpeg", optimize=False)
    data = file.getvalue()
    return b"".join(data[start:end] for marker, start, end in segments(data) if marker == HUFFMAN)


def as_file(data: bytes) -> bytes:
    """The JPEG as a file: with Huffman tables, an end marker, and no stray bytes in its header."""
    found = list(segments(data))
    if found and found[-1][0] == SCAN:
        tables = b"" if any(marker == HUFFMAN for marker, _, _ in found) else standard_tables()
        header = [data[start:end] for _, start, end in found[:-1]]
        data = b"".join([START, *header, tables, data[found[-1][1] :]])
    return data if end_of(data) else data + END
