"""Decodes a sequential JPEG, which is what cameras send, to its own Y, Cb and Cr planes with the kernels.

The samples are those of libjpeg's accurate transform. docs/architecture.md says why no library does this.
"""

import functools
from collections.abc import Callable

from v4l2yuv.decode import engine, jpeg
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.jpeg.header import Scan, scan_of
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.formats.layout import Layout, Size, per_layout
from v4l2yuv.formats.model import round_up

# By how many luma blocks a chroma block serves, across and down.
_FORMATS: dict[tuple[float, float], str] = {(1, 1): "YUV444M", (2, 1): "YUV422M", (2, 2): "YUV420M"}


@per_layout
def _planar_layout(layout: Layout, units: Size, blocks: tuple[tuple[int, int], ...]) -> Layout | None:
    """The layout of planes with these blocks in an MCU, as kernels/jpeg.h wants it. None if unusual."""
    (across, down), *chroma = blocks
    format = _FORMATS.get((across / chroma[0][0], down / chroma[0][1])) if chroma else "GREY"
    if not format or len(set(chroma)) > 1 or max(across, down) > 2:
        return None
    columns = round_up(units.width, abi.constant("BLOCKS_IN_A_GROUP"))
    strides = [8 * columns * count for count, _ in blocks]
    rows = [8 * units.height * count for _, count in blocks]
    return Layout(format, layout.width, layout.height, bytesperline=strides, rows=rows)


@functools.lru_cache(16)
def _decodable_scan(header: bytes) -> tuple[Scan, tuple[tuple[int, int], ...]] | None:
    """The header's scan and each component's blocks in an MCU, if the kernels can decode it."""
    try:
        scan = scan_of(header)
    except ValueError:
        return None
    if not (scan and scan.is_decodable and jpeg.is_ycbcr(header)):
        return None
    return scan, tuple((component.across, component.down) for component in scan.components)


def decoder_for(layout: Layout, header: bytes) -> Callable[[Picture, int], Picture | None] | None:
    """What decodes a JPEG with this header, which covers the layout. None if it is of another kind."""
    if not (found := _decodable_scan(header)):
        return None
    scan, blocks = found
    planar = _planar_layout(layout, scan.units, blocks)
    return functools.partial(_decode, scan, len(header), planar) if planar else None


def _decode(scan: Scan, start: int, layout: Layout, picture: Picture, threads: int) -> Picture | None:
    """The planes of the scan at byte `start`, or None if it is damaged."""
    planes, coded = blank(layout, picture.colorimetry), picture.buffers[0][start:]
    # The level "numpy" has no transform of its own, and takes the portable one.
    level = native.levels().index(engine.level()) if engine.has_kernels() else 0
    verdict = native.decode_scan(level, scan.struct, coded, tuple(planes.buffers), threads)
    return planes if verdict in (abi.constant("WHOLE"), abi.constant("NO_END")) else None
