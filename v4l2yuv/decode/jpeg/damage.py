"""Finds out whether a JPEG holds all of its picture.

A decoder cannot say. It gives the same warning for a camera's harmless padding as for lost packets, and then
fills in what is missing. So the scan's Huffman codes are counted here, with no pixels made.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.decode import engine, jpeg
from v4l2yuv.formats.model import divide_up

CUT_SHORT = "its JPEG was cut short"
_SEQUENTIAL = (0xC0, 0xC1)
_TABLE_BYTES = 16 + 256


class _Scan(NamedTuple):
    """What `native.walk_scan` must know of a scan, which has so many minimum coded `units`.

    `tables` has the four DC and four AC Huffman tables, and `blocks` the two that each block of a unit uses.
    """

    tables: bytes
    blocks: bytes
    units: int
    restart_interval: int


def _tables(segment: bytes) -> Iterator[tuple[int, bytes]]:
    """The Huffman tables of a DHT segment, each with its number from 0 to 7."""
    while len(segment) > 17:
        size = 17 + sum(segment[1:17])
        yield (segment[0] >> 4 & 1) * 4 + (segment[0] & 3), segment[1:size][:_TABLE_BYTES]
        segment = segment[size:]


@functools.lru_cache(8)
def _scan(header: tuple[tuple[int, bytes], ...]) -> _Scan | None:
    """The scan that these header segments describe, if it is the only one and sequential."""
    standard = jpeg.START + jpeg.standard_tables()
    given = [standard[start + 4 : end] for _, start, end in jpeg.segments(standard)]
    given += [body for marker, body in header if marker == jpeg.HUFFMAN]
    tables = dict(table for body in given for table in _tables(body))
    bodies = dict(header)
    frame, scan = next((bodies[m] for m in _SEQUENTIAL if m in bodies), None), bodies[jpeg.SCAN]
    if frame is None or scan[0] != frame[5]:
        return None
    factors = [divmod(frame[7 + 3 * i], 16) if scan[0] > 1 else (1, 1) for i in range(scan[0])]
    blocks = b"".join(
        bytes([scan[2 + 2 * i] >> 4 & 3, 4 + (scan[2 + 2 * i] & 3)]) * across * down
        for i, (across, down) in enumerate(factors)
    )
    across, down = map(max, zip(*factors, strict=True))
    height, width = int.from_bytes(frame[1:3], "big"), int.from_bytes(frame[3:5], "big")
    return _Scan(
        b"".join(tables.get(index, b"").ljust(_TABLE_BYTES, b"\0") for index in range(8)),
        blocks,
        divide_up(width, 8 * across) * divide_up(height, 8 * down),
        int.from_bytes(bodies.get(jpeg.RESTARTS, b"")[:2], "big"),
    )


def _damage_by_decoding(data: bytes) -> str:
    """The check for other kinds of JPEG, and without the kernels. libjpeg reports only its first warning."""
    try:
        import simplejpeg

        simplejpeg.decode_jpeg(jpeg.as_file(data), "gray", min_width=1, min_height=1, strict=True)
    except ImportError:
        pass
    except ValueError as error:
        if any(sign in str(error).lower() for sign in ("premature", "huffman code", "instead of")):
            return f"its JPEG has lost data ({error})"
    return ""


def damage(data: bytes | memoryview, *, needs_end: bool = True) -> str:
    """What is wrong with a JPEG, as the end of a sentence. It is empty if nothing is."""
    found = list(jpeg.segments(data))
    markers = {marker for marker, _, _ in found}
    if data[:2] != jpeg.START:
        return "it has no JPEG header"
    if jpeg.SCAN not in markers:
        return CUT_SHORT
    if jpeg.QUANTISERS not in markers or not jpeg.size_of(data):
        return "its JPEG has lost part of its header"
    wanted = (*_SEQUENTIAL, jpeg.HUFFMAN, jpeg.RESTARTS, jpeg.SCAN)
    try:
        scan = _scan(tuple((m, bytes(data[start + 4 : end])) for m, start, end in found if m in wanted))
    except (IndexError, ValueError, ZeroDivisionError):
        return "its JPEG has a header that makes no sense"
    if not (scan and engine.built_levels()):
        return CUT_SHORT if needs_end and not jpeg.end_of(data) else _damage_by_decoding(bytes(data))
    from v4l2yuv.decode.engine import abi, native

    verdict, done = native.walk_scan(memoryview(data)[found[-1][2] :], *scan)
    if verdict == abi.constant("WHOLE") or (verdict == abi.constant("NO_END") and not needs_end):
        return ""
    if not jpeg.end_of(data):
        return CUT_SHORT
    if verdict == abi.constant("SURPLUS"):
        return "its JPEG has more data than its picture takes"
    return f"its JPEG has lost data, and holds {done} of its {scan.units} groups of blocks"
