"""Whether a JPEG holds all of its picture.

A decoder cannot say. It gives the same warning for a camera's harmless padding as for lost packets,
and then fills in what is missing. So the scan's codes are counted here, with no pixels made.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.decode import engine, jpeg
from v4l2yuv.formats.model import divide_up

CUT_SHORT = "its JPEG was cut short"
_SEQUENTIAL = (0xC0, 0xC1)
_TABLE_BYTES = 16 + 256
# As enum verdict in kernels/huffman.h has them.
_WHOLE, _NO_END, _SURPLUS = 0, 1, 2


class _Scan(NamedTuple):
    """`blocks` has the DC and AC table of each block of a unit, and `tables` the four of each class."""

    tables: bytes
    blocks: bytes
    units: int
    restart_interval: int


def _tables(segment: bytes) -> Iterator[tuple[int, bytes]]:
    while len(segment) > 17:
        size = 17 + sum(segment[1:17])
        yield (segment[0] >> 4 & 1) * 4 + (segment[0] & 3), segment[1:size][:_TABLE_BYTES]
        segment = segment[size:]


@functools.lru_cache(8)
def _scan(header: tuple[tuple[int, bytes], ...]) -> _Scan | None:
    """None unless one scan of Huffman codes holds the whole picture, as with every camera."""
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


def _by_decoding(data: bytes) -> str:
    """For other kinds of JPEG, and without the kernels. libjpeg tells only of the first oddity."""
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
    """What is wrong with a JPEG. Empty if nothing is."""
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
        return CUT_SHORT if needs_end and not jpeg.end_of(data) else _by_decoding(bytes(data))
    from v4l2yuv.decode.engine import native

    verdict, done = native.walk_scan(memoryview(data)[found[-1][2] :], *scan)
    if verdict == _WHOLE or (verdict == _NO_END and not needs_end):
        return ""
    if not jpeg.end_of(data):
        return CUT_SHORT
    if verdict == _SURPLUS:
        return "its JPEG has more data than its picture takes"
    return f"its JPEG has lost data, and holds {done} of its {scan.units} groups of blocks"
