"""Moving boxes to tensors. Every call has boxes of new places and sizes, and reuses its buffers.

The peers slice the planes, convert and resize. Each `_way` function gives a call that writes one box to a
(3, 224, 224) target.
"""

import ctypes
import functools

import cv2

from v4l2yuv import Frame, Layout

from . import libyuv, tensor_peers
from .inputs import BOX_SIDES, moving_batches, moving_boxes, nv12_planes, photograph_as
from .job import Job
from .timing import buffer

TENSOR = (224, 224)
BATCH = 32


def opencv_way(rgb_of, writer=tensor_peers.from_rgb):
    """`rgb_of(left, top, width, height)` gives a box's pixels."""
    scaled = buffer(*TENSOR[::-1], 3)
    write = writer(scaled)

    def call(box, target):
        cv2.resize(rgb_of(*box), TENSOR, dst=scaled)
        write(target)

    return call


def libyuv_way(name, planes_of):
    """`planes_of(left, top)` gives the function's arguments for the planes of a box with that corner."""
    converted, scaled = buffer(max(BOX_SIDES), max(BOX_SIDES), 4), buffer(*TENSOR[::-1], 4)
    between, result = ((ctypes.c_void_p(each.ctypes.data), each.strides[0]) for each in (converted, scaled))
    convert, write = getattr(libyuv.library, name), tensor_peers.from_bgra(scaled)

    def call(box, target, keep=converted):
        left, top, width, height = box
        convert(*planes_of(left, top), *between, width, height)
        libyuv.library.ARGBScale(*between, width, height, *result, *TENSOR, libyuv.BILINEAR)
        write(target)

    return call


def batch_of(way, size, count):
    """A contender that fills a batch with the next boxes, one at a time."""
    batches, batch = moving_batches(size, count), tensor_peers.new_tensor(TENSOR, count)

    def call():
        for box, target in zip(next(batches).tolist(), batch, strict=True):
            way(box, target)
        return batch

    return call


def _one_of(way, size):
    boxes, tensor = moving_boxes(size), tensor_peers.new_tensor(TENSOR)

    def call():
        way(next(boxes), tensor)
        return tensor

    return call


def _ways(name, rgb_of, planes_of):
    return {
        "libyuv + OpenCV": libyuv_way(name, planes_of),
        "OpenCV": opencv_way(rgb_of),
        "OpenCV + np.multiply": opencv_way(rgb_of, tensor_peers.from_rgb_with_numpy),
    }


def _nv12_ways(size, data):
    luma, chroma = nv12_planes(size, data)
    image = buffer(max(BOX_SIDES), max(BOX_SIDES), 3)
    luma_start, chroma_start, stride = luma.ctypes.data, chroma.ctypes.data, size[0]

    def rgb_of(left, top, width, height):
        y = luma[top : top + height, left : left + width]
        uv = chroma[top // 2 : (top + height) // 2, left // 2 : (left + width) // 2]
        return cv2.cvtColorTwoPlane(y, uv, cv2.COLOR_YUV2RGB_NV12, dst=image[:height, :width])

    def planes_of(left, top):
        y = ctypes.c_void_p(luma_start + top * stride + left)
        uv = ctypes.c_void_p(chroma_start + top // 2 * stride + left)
        return y, stride, uv, stride

    return _ways("NV12ToARGB", rgb_of, planes_of)


def _yuyv_ways(size, data):
    pixels, image = data.reshape(*size[::-1], 2), buffer(max(BOX_SIDES), max(BOX_SIDES), 3)
    start, stride = data.ctypes.data, 2 * size[0]

    def rgb_of(left, top, width, height):
        part = pixels[top : top + height, left : left + width]
        return cv2.cvtColor(part, cv2.COLOR_YUV2RGB_YUYV, dst=image[:height, :width])

    def planes_of(left, top):
        return ctypes.c_void_p(start + top * stride + 2 * left), stride

    return _ways("YUY2ToARGB", rgb_of, planes_of)


def _our_box(frame, boxes, out):
    return frame.crop(*next(boxes)).tensor(TENSOR, fit="stretch", out=out)


def our_batch(size, count):
    """A function of a frame, which fills a batch with the next boxes."""
    batches, out = moving_batches(size, count), tensor_peers.new_tensor(TENSOR, count)
    return lambda frame: frame.tensors(next(batches), TENSOR, fit="stretch", out=out)


def jobs(size):
    for name, ways_of in {"NV12": _nv12_ways, "YUYV": _yuyv_ways}.items():
        layout = Layout(name, *size)
        data = photograph_as(layout)
        frame, ways = Frame(layout, data), ways_of(size, data)
        yield Job(
            f"One moving box of {name} to a 224x224 tensor",
            functools.partial(_our_box, frame, moving_boxes(size), tensor_peers.new_tensor(TENSOR)),
            {peer: _one_of(way, size) for peer, way in ways.items()},
            target=1.5,
            in_gil_table=True,
        )
        yield Job(
            f"{BATCH} moving boxes of {name} to 224x224 tensors",
            functools.partial(our_batch(size, BATCH), frame),
            {peer: batch_of(way, size, BATCH) for peer, way in ways.items()},
            target=2,
            in_gil_table=True,
        )
