"""A JPEG's own Y, Cb and Cr, with no detour through RGB."""

import ctypes
import functools
from collections.abc import Callable

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import pixel_format

# By luma's sampling factors, where chroma's are 1.
_FORMATS = {b"\x11": "YUV444M", b"\x21": "YUV422P", b"\x22": "YUV420", b"\x41": "YUV411P"}
_JFIF, _ADOBE = 0xE0, 0xEE
# Adobe's segment, with a colour transform of 0.
_AS_RGB = b"\xff\xee\x00\x0eAdobe\x00\x64" + bytes(5)


def _sampling(data: bytes | memoryview) -> str | None:
    """The format of a JPEG's planes, if they are Y, Cb and Cr, and one of ours."""
    found = {
        marker: bytes(data[start + 4 : end])
        for marker, start, end in jpeg.segments(data)
        if marker in (0xC0, _ADOBE)
    }
    header = found.get(0xC0, b"")
    is_rgb = found.get(_ADOBE, b"")[11:12] == b"\0" or header[6::3] == b"RGB"
    return _FORMATS.get(header[7:8]) if header[10::3] == b"\x11\x11" and not is_rgb else None


def disguised(data: bytes | memoryview) -> bytes:
    """Marked as RGB, so that a decoder hands its components over as they are."""
    if not _sampling(data):
        raise ValueError("its components are not Y, Cb and Cr")
    found = list(jpeg.segments(data))
    kept = (data[start:end] for marker, start, end in found if marker not in (_JFIF, _ADOBE))
    return b"".join([jpeg.START, _AS_RGB, *kept, data[found[-1][2] :]])


@functools.cache
def _turbojpeg() -> ctypes.CDLL | None:
    """The system's, if it has one. No Python package gives libjpeg's planes."""
    try:
        library = ctypes.CDLL("libturbojpeg.so.0")
    except OSError:
        return None
    library.tjInitDecompress.restype = ctypes.c_void_p
    return library


@per_layout
def _stored(layout: Layout, format: str, size: tuple[int, int]) -> Layout:
    sides = map(round_up, size, pixel_format(format).subsampling)
    return Layout(format, *sides, visible=layout.visible)


def decoded(picture: Picture, vetted: Callable[[], bytes]) -> Picture | None:
    """None without libturbojpeg, or if it cannot. `vetted` raises if the JPEG is damaged."""
    data = bytes(picture.buffers[0])
    if not ((library := _turbojpeg()) and (format := _sampling(data)) and (size := jpeg.size_of(data))):
        return None
    result = blank(_stored(picture.layout, format, size), picture.colorimetry)
    planes = result.layout.planes
    starts = (ctypes.addressof(ctypes.c_char.from_buffer(result.buffers[p.buffer], p.offset)) for p in planes)
    pointers, strides = (
        (ctypes.c_void_p * 3)(*starts),
        (ctypes.c_int * 3)(*(plane.stride for plane in planes)),
    )
    if not (handle := ctypes.c_void_p(library.tjInitDecompress())):
        return None
    try:
        # It scales down to the size that it is given, so it stays within the planes whatever the header says.
        failed = library.tjDecompressToYUVPlanes(
            handle, data, ctypes.c_ulong(len(data)), pointers, size[0], strides, size[1], 0
        )
        is_warning = failed and library.tjGetErrorCode(handle) == 0
    finally:
        library.tjDestroy(handle)
    if failed and not picture.is_examined:
        vetted()
    return result if not failed or is_warning else None
