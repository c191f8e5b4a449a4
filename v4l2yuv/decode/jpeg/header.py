"""Reads from a JPEG's header what the kernels must know to walk its scan, or to decode it."""

import functools
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.engine import abi
from v4l2yuv.formats.layout import Size
from v4l2yuv.formats.model import divide_up

_SEQUENTIAL = (0xC0, 0xC1)


class Component(NamedTuple):
    """A component of a scan: struct scan_component. It has no `quantisers` if the header lacks them."""

    across: int
    down: int
    dc_table: int
    ac_table: int
    quantisers: tuple[int, ...]


class Scan(NamedTuple):
    """A sequential scan of all of a JPEG's components, which has so many minimum coded `units` (MCUs).

    `struct` is its struct scan_header. It `is_decodable` if its components have 8 bits and quantisers, and
    come in the frame header's order.
    """

    struct: bytes
    units: Size
    components: tuple[Component, ...]
    is_decodable: bool


def _huffman_tables(segment: bytes) -> Iterator[tuple[int, bytes]]:
    """The tables of a DHT segment, each with its number: 0 to 3 for DC, and 4 to 7 for AC."""
    while len(segment) > 17:
        size = 17 + sum(segment[1:17])
        yield (segment[0] >> 4 & 1) * 4 + (segment[0] & 3), segment[1:size][: abi.constant("HUFFMAN_BYTES")]
        segment = segment[size:]


def _quantiser_tables(segment: bytes) -> Iterator[tuple[int, tuple[int, ...]]]:
    """The tables of a DQT segment, each with its number. Their values have one byte, or two."""
    while segment:
        size = 2 if segment[0] >> 4 else 1
        end = 1 + 64 * size
        if len(segment) < end:
            return
        yield segment[0] & 15, struct.unpack(">64H" if size == 2 else "64B", segment[1:end])
        segment = segment[end:]


@functools.lru_cache(8)
def _all_huffman_tables(segments: tuple[bytes, ...]) -> bytes:
    """The eight tables, as the struct has them. MJPEG leaves them out, and then means the standard ones."""
    tables = dict(table for segment in segments for table in _huffman_tables(segment))
    if not tables.keys() >= {0, 1, 4, 5}:
        standard = jpeg.START + jpeg.standard_tables()
        bodies = (standard[start + 4 : end] for _, start, end in jpeg.segments(standard))
        tables = dict(table for body in bodies for table in _huffman_tables(body)) | tables
    count, size = abi.constant("HUFFMAN_TABLES"), abi.constant("HUFFMAN_BYTES")
    return b"".join(tables.get(number, b"").ljust(size, b"\0") for number in range(count))


def _components(frame: bytes, scan: bytes, quantisers: dict[int, tuple[int, ...]]) -> Iterator[Component]:
    count = scan[0]
    if not 1 <= count <= abi.constant("MAX_COMPONENTS"):
        raise ValueError("the count of components is out of range")
    for index in range(count):
        factors, table = frame[7 + 3 * index : 9 + 3 * index]
        # A component that is alone has one block in an MCU, whatever its factors say.
        across, down = divmod(factors, 16) if count > 1 else (1, 1)
        if not (1 <= across <= 4 and 1 <= down <= 4):
            raise ValueError("a sampling factor is out of range")
        dc, ac = divmod(scan[2 + 2 * index], 16)
        yield Component(across, down, dc & 3, 4 + (ac & 3), quantisers.get(table, ()))


def _scan(segments: Sequence[tuple[int, bytes]]) -> Scan | None:
    bodies = dict(segments)
    frame, scan = next((bodies[m] for m in _SEQUENTIAL if m in bodies), None), bodies[jpeg.SCAN]
    if frame is None or scan[0] != frame[5]:
        return None
    given = (body for marker, body in segments if marker == jpeg.QUANTISERS)
    quantisers = dict(table for body in given for table in _quantiser_tables(body))
    components = tuple(_components(frame, scan, quantisers))
    height, width = int.from_bytes(frame[1:3], "big"), int.from_bytes(frame[3:5], "big")
    units = Size(
        divide_up(width, 8 * max(component.across for component in components)),
        divide_up(height, 8 * max(component.down for component in components)),
    )
    if not all(units):
        raise ValueError("the picture is empty")
    fields = abi.struct(
        "scan_header",
        units_across=units.width,
        units_down=units.height,
        restart_interval=int.from_bytes(bodies.get(jpeg.RESTARTS, b"")[:2], "big"),
        component_count=len(components),
        components=tuple(abi.struct("scan_component", **each._asdict()) for each in components),
    )
    tables = _all_huffman_tables(tuple(body for marker, body in segments if marker == jpeg.HUFFMAN))
    memoryview(fields.tables).cast("B")[:] = tables
    is_in_order = frame[6::3] == scan[1 : 1 + 2 * len(components) : 2]
    has_quantisers = all(component.quantisers for component in components)
    return Scan(bytes(fields), units, components, frame[0] == 8 and is_in_order and has_quantisers)


@functools.lru_cache(16)
def scan_of(header: bytes) -> Scan | None:
    """The scan that a JPEG's header leads up to, if it is the only one and sequential.

    A header that makes no sense raises `ValueError`.
    """
    try:
        return _scan([(marker, header[start + 4 : end]) for marker, start, end in jpeg.segments(header)])
    except LookupError:
        raise ValueError("a segment is missing or too short") from None
