"""The peers' ways to decode a JPEG. Each function gives a contender.

libyuv's MJPGToARGB is not among them: it takes a JPEG's codes for limited range, and so gives other colours.
"""

import ctypes
import functools

import av
import cv2

from v4l2yuv import Layout

from . import box_jobs, libyuv, tensor_peers
from .tensor_jobs import TENSOR
from .timing import buffer

_REDUCED = {2: cv2.IMREAD_REDUCED_COLOR_2, 4: cv2.IMREAD_REDUCED_COLOR_4}


def _i420_planes(size):
    width, height = size
    return buffer(height, width), buffer(height // 2, width // 2), buffer(height // 2, width // 2)


def _given(data):
    return data.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(data.size)


def _libyuv_decoder(data, size):
    """A call that decodes to 4:2:0, and the planes that it fills."""
    planes = _i420_planes(size)
    return libyuv.bound("MJPGToI420", *_given(data), *planes, *size, *size), planes


def _plane_converter(name, planes, size):
    """A call that converts the planes to three bytes a pixel, in new memory."""
    function = getattr(libyuv.library, name)
    given = [value for plane in planes for value in (plane.ctypes.data_as(ctypes.c_void_p), plane.strides[0])]

    def call():
        result, address = libyuv.new_result(3 * size[0] * size[1])
        function(*given, ctypes.c_void_p(address), 3 * size[0], *size)
        return result

    return call


def _libyuv_letterbox(planes, size, filter):
    """Shrink the planes, then convert."""
    small = tensor_peers.fitted(size, TENSOR)
    shrunk, image = _i420_planes(small), buffer(*small[::-1], 4)
    steps = [
        libyuv.bound("I420Scale", *planes, *size, *shrunk, *small, filter),
        libyuv.bound("J420ToARGB", *shrunk, image, *small),
    ]
    return tensor_peers.letterbox(TENSOR, small[1], steps, tensor_peers.from_bgra(image))


def _in_turn(*steps):
    return lambda: [step() for step in steps][-1]


def opencv_image(data, flags):
    return functools.partial(cv2.imdecode, data, flags)


def libyuv_bgr(data, size):
    decode, planes = _libyuv_decoder(data, size)
    return _in_turn(decode, _plane_converter("J420ToRGB24", planes, size))


def libyuv_yuv420(data, size):
    target = Layout("YUV420", *size)
    given, places, length = _given(data), libyuv.places(target), sum(target.sizeimage)

    def call():
        result, address = libyuv.new_result(length)
        libyuv.library.MJPGToI420(*given, *libyuv.planes_at(address, places), *size, *size)
        return result

    return call


def pyav_quarter(data):
    decoder, reformatter = av.CodecContext.create("mjpeg", "r"), av.video.reformatter.VideoReformatter()
    decoder.thread_count = 1
    decoder.options = {"lowres": "2"}

    def call():
        (frame,) = decoder.decode(av.Packet(data))
        return reformatter.reformat(frame, format="bgr24", interpolation="POINT", threads=1).to_ndarray()

    return call


def libyuv_tensor(data, size, filter):
    """A full decode."""
    decode, planes = _libyuv_decoder(data, size)
    return _in_turn(decode, _libyuv_letterbox(planes, size, filter))


def opencv_resize(interpolation):
    return lambda image, target: cv2.resize(
        image, libyuv.size_of(target), dst=target, interpolation=interpolation
    )


def libyuv_resize(image, target):
    libyuv.bound("RGBScale", image, *libyuv.size_of(image), target, *libyuv.size_of(target), libyuv.BOX)()


def opencv_tensor(data, size, resize, reduced=False, writer=tensor_peers.from_rgb):
    """A full decode, or the smallest that covers the tensor. Python's imdecode takes no buffer to reuse."""
    small = tensor_peers.fitted(size, TENSOR)
    flags, scaled = cv2.IMREAD_COLOR_RGB, buffer(*small[::-1], 3)
    if reduced:
        by = max(by for by in _REDUCED if size[0] // by >= small[0])
        flags |= _REDUCED[by] & ~cv2.IMREAD_COLOR_BGR
    steps = [lambda: resize(cv2.imdecode(data, flags), scaled)]
    return tensor_peers.letterbox(TENSOR, small[1], steps, writer(scaled))


def libyuv_pipeline(data, size, count):
    """One decode, then a letterboxed tensor, a batch of boxes and an RGB image."""
    decode, planes = _libyuv_decoder(data, size)
    starts, stride = [plane.ctypes.data for plane in planes], size[0]

    def planes_of(left, top):
        in_chroma = top // 2 * (stride // 2) + left // 2
        y = ctypes.c_void_p(starts[0] + top * stride + left)
        u, v = ctypes.c_void_p(starts[1] + in_chroma), ctypes.c_void_p(starts[2] + in_chroma)
        return y, stride, u, stride // 2, v, stride // 2

    tensor = _libyuv_letterbox(planes, size, libyuv.BILINEAR)
    batch = box_jobs.batch_of(box_jobs.libyuv_way("J420ToARGB", planes_of), size, count)
    image = _plane_converter("J420ToRAW", planes, size)
    return _in_turn(decode, lambda: (tensor(), batch(), image()))


def opencv_pipeline(data, size, count):
    """One decode, then a letterboxed tensor, a batch of boxes and an RGB image."""
    small = tensor_peers.fitted(size, TENSOR)
    image, scaled = None, buffer(*small[::-1], 3)

    def rgb_of(left, top, width, height):
        return image[top : top + height, left : left + width]

    steps = [lambda: cv2.resize(image, small, dst=scaled)]
    tensor = tensor_peers.letterbox(TENSOR, small[1], steps, tensor_peers.from_rgb(scaled))
    batch = box_jobs.batch_of(box_jobs.opencv_way(rgb_of), size, count)

    def call():
        nonlocal image
        image = cv2.imdecode(data, cv2.IMREAD_COLOR_RGB)
        return tensor(), batch(), image

    return call
