"""Decodes a JPEG to its own Y, Cb and Cr planes with the system's libturbojpeg, if there is one.

No Python package serves for this. simplejpeg and Pillow give no planes, PyAV takes a quarter longer, and
PyTurboJPEG refuses the libturbojpeg 2 of Debian 12 and Raspberry Pi OS. The planes are sized from the
library's own reading of the header, never from ours, so the two cannot disagree about where it writes.
"""

import ctypes
import functools

from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import round_up
from v4l2yuv.formats.table import pixel_format

# Values of its enums TJSAMP, TJCS and TJERR.
_FORMATS = {0: "YUV444M", 1: "YUV422P", 2: "YUV420", 5: "YUV411P"}
_YCBCR = 1
_WARNING = 0


@functools.cache
def _library() -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL("libturbojpeg.so.0")
    except OSError:
        return None
    library.tjInitDecompress.restype = ctypes.c_void_p
    return library


@per_layout
def _planar_layout(layout: Layout, format: str, size: tuple[int, int]) -> Layout:
    """The library fills planes up to whole chroma samples."""
    width, height = map(round_up, size, pixel_format(format).subsampling)
    return Layout(format, width, height, visible=layout.visible)


def decode_planes(picture: Picture, size: tuple[int, int]) -> tuple[Picture, bool] | None:
    """The planes of a JPEG of this size, and whether the library warned. None if it is missing, or fails."""
    if not ((library := _library()) and (handle := ctypes.c_void_p(library.tjInitDecompress()))):
        return None
    data = bytes(picture.buffers[0])
    jpeg = handle, data, ctypes.c_ulong(len(data))
    width, height, sampling, colour_space = header = [ctypes.c_int(-1) for _ in range(4)]
    try:
        library.tjDecompressHeader3(*jpeg, *map(ctypes.byref, header))
        is_usual = sampling.value in _FORMATS and colour_space.value == _YCBCR
        if not is_usual or (width.value, height.value) != size:
            return None
        result = blank(_planar_layout(picture.layout, _FORMATS[sampling.value], size), picture.colorimetry)
        planes = result.layout.planes
        starts = [ctypes.c_char.from_buffer(result.buffers[plane.buffer], plane.offset) for plane in planes]
        pointers = (ctypes.c_void_p * 3)(*map(ctypes.addressof, starts))
        strides = (ctypes.c_int * 3)(*(plane.stride for plane in planes))
        status = library.tjDecompressToYUVPlanes(*jpeg, pointers, width, strides, height, 0)
        return None if status and library.tjGetErrorCode(handle) != _WARNING else (result, bool(status))
    finally:
        library.tjDestroy(handle)
