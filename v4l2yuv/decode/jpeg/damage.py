"""Finds out whether a JPEG holds all of its picture.

libjpeg cannot say. It gives the same warning for a camera's harmless padding as for lost packets, and then
fills in what is missing. So the scan's Huffman codes are counted here, with no pixels made.
"""

import functools

from v4l2yuv.decode import engine, jpeg

CUT_SHORT = "its JPEG was cut short"


def _damage_by_decoding(data: bytes | memoryview, needs_end: bool) -> str:
    """The check for other kinds of JPEG, and without the kernels. libjpeg reports only its first warning."""
    if needs_end and not jpeg.end_of(data):
        return CUT_SHORT
    try:
        import simplejpeg

        simplejpeg.decode_jpeg(jpeg.as_file(bytes(data)), "gray", min_width=1, min_height=1, strict=True)
    except ImportError:
        pass
    except ValueError as error:
        if any(sign in str(error).lower() for sign in ("premature", "huffman code", "instead of")):
            return f"its JPEG has lost data ({error})"
    return ""


@functools.lru_cache(16)
def _is_complete(header: bytes) -> bool:
    has_quantisers = any(marker == jpeg.QUANTISERS for marker, _, _ in jpeg.segments(header))
    return has_quantisers and bool(jpeg.size_of(header))


def damage(data: bytes | memoryview, *, needs_end: bool = True) -> str:
    """What is wrong with a JPEG, as the end of a sentence. It is empty if nothing is."""
    if data[:2] != jpeg.START:
        return "it has no JPEG header"
    if not (header := jpeg.header_of(data)):
        return CUT_SHORT
    if not _is_complete(header):
        return "its JPEG has lost part of its header"
    if not engine.built_levels():
        return _damage_by_decoding(data, needs_end)
    from v4l2yuv.decode.engine import abi, native
    from v4l2yuv.decode.jpeg.header import scan_of

    try:
        scan = scan_of(header)
    except ValueError:
        return "its JPEG has a header that makes no sense"
    if not scan:
        return _damage_by_decoding(data, needs_end)
    verdict, done = native.walk_scan(scan.struct, memoryview(data)[len(header) :])
    if verdict == abi.constant("WHOLE") or (verdict == abi.constant("NO_END") and not needs_end):
        return ""
    if not jpeg.end_of(data):
        return CUT_SHORT
    if verdict == abi.constant("SURPLUS"):
        return "its JPEG has more data than its picture takes"
    units = scan.units.width * scan.units.height
    return f"its JPEG has lost data, and holds {done} of its {units} groups of blocks"
