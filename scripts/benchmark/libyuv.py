"""Calls into the system's libyuv.

It names pixels by a little-endian word: its RAW is R, G, B in memory, its RGB24 is B, G, R, and its ARGB is
B, G, R, A. Its I formats have limited range, and its J formats the full range of JPEG.
"""

import ctypes

import numpy as np

library = ctypes.CDLL("libyuv.so.0")
# Of its enum FilterMode.
BILINEAR, BOX = 2, 3


def bound(name, *arguments):
    """A call whose arguments are converted beforehand. An array stands for its address and its stride."""
    function, converted = getattr(library, name), []
    for argument in arguments:
        is_plane = isinstance(argument, np.ndarray)
        converted += [ctypes.c_void_p(argument.ctypes.data), argument.strides[0]] if is_plane else [argument]
    return lambda keep=arguments: function(*converted)


def size_of(plane):
    return plane.shape[1], plane.shape[0]


def new_result(size):
    """Bytes that are not yet written and start on a cache line, and their address."""
    memory = np.empty(size + 64, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    start = -address % 64
    return memory[start : start + size], address + start


def places(layout):
    """Each plane's offset from the frame's start, and its stride as libyuv counts it."""
    starts = np.cumsum([0, *layout.sizeimage])
    unit = 2 if layout.format.bits > 8 and layout.format.family != "tiled" else 1
    return [(int(starts[plane.buffer]) + plane.offset, plane.stride // unit) for plane in layout.planes]


def planes_at(address, places):
    """The arguments for the planes of a frame at this address."""
    return [value for offset, stride in places for value in (ctypes.c_void_p(address + offset), stride)]


def converter(name, source, data, target):
    """A call of this function that converts `data` from one layout to another, into new memory."""
    function, given = getattr(library, name), planes_at(data.ctypes.data, places(source))
    target_places, length, size = places(target), sum(target.sizeimage), (source.width, source.height)

    def call(keep=data):
        result, address = new_result(length)
        function(*given, *planes_at(address, target_places), *size)
        return result

    return call
