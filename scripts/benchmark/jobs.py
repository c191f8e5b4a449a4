"""Whole jobs beside the peers. Every contender allocates its result, and starts from the same bytes."""

import ctypes
import functools
import random
import statistics

import cv2
import numpy as np

from v4l2yuv import Frame, Layout, pattern

from . import peers
from .tables import blank, noise, noisy_frame, payload_of, verdict
from .timing import copier, race

_LIBYUV = {"YUV420": "I420", "YUV422P": "I422", "YUYV": "YUY2", "YUV420P10": "I010", "YUV444M": "I444"}
_LIBYUV |= {
    "RGB24": "RAW",
    "BGR24": "RGB24",
    "XBGR32": "ARGB",
    "ABGR32": "ARGB",
    "RGBA32": "ABGR",
    "GREY": "J400",
}
_OPENCV = {
    ("BGR24", "RGB24"): cv2.COLOR_BGR2RGB,
    ("BGR24", "GREY"): cv2.COLOR_BGR2GRAY,
    ("BGR24", "ABGR32"): cv2.COLOR_BGR2BGRA,
    ("XBGR32", "RGB24"): cv2.COLOR_BGRA2RGB,
    ("ABGR32", "RGBA32"): cv2.COLOR_BGRA2RGBA,
    ("GREY", "RGB24"): cv2.COLOR_GRAY2RGB,
}
# What users call for these is no `convert`.
_AS_IMAGE = {"RGB24": Frame.rgb, "GREY": Frame.gray, "RGBA32": lambda frame: frame.rgb("rgba")}
REPACKINGS = [
    *(("YUYV", to) for to in ("NV12", "YUV420", "YUV422P")),
    ("UYVY", "NV12"),
    *(("YUV420", to) for to in ("YUYV", "NV12", "YUV420P10")),
    ("YUV422P", "UYVY"),
    ("NV12", "YUV420"),
    ("NV21", "NV12"),
    *(("MM21", to) for to in ("NV12", "YUV420", "YUYV")),
    ("MT2110T", "P010"),
    ("P010", "NV12"),
    ("P010", "YUV420P10"),
    ("YUV420P10", "P010"),
    ("YUV420P10", "YUV420"),
    ("YUV444M", "NV12"),
    ("VUYA32", "NV12"),
    *_OPENCV,
]


def _fresh(size):
    """Memory for a result, and an address in it on a cache line."""
    memory = np.empty(size + 64, np.uint8)
    address = memory.__array_interface__["data"][0]
    return memory, address + -address % 64


def _places(layout):
    """Each plane's offset from the frame's start, and its stride as libyuv counts it."""
    starts = np.cumsum([0, *layout.sizeimage])
    unit = 2 if layout.format.bits > 8 and layout.format.family != "tiled" else 1
    return [(int(starts[plane.buffer]) + plane.offset, plane.stride // unit) for plane in layout.planes]


def _planes(address, places):
    return [value for offset, stride in places for value in (ctypes.c_void_p(address + offset), stride)]


def _libyuv(source, data, target):
    names = [_LIBYUV.get(layout.format.name, layout.format.name) for layout in (source, target)]
    name = "To".join(names).replace("MT2110T", "MT2T").replace("VUYA32", "AYUV")
    given, places, size = _planes(data.ctypes.data, _places(source)), _places(target), sum(target.sizeimage)
    if name == "P010ToNV12":
        # Debian's libyuv predates this function, which is these two calls.
        def call():
            memory, address = _fresh(size)
            for plane, rows in enumerate((source.height, source.height // 2)):
                ends = *given[2 * plane : 2 * plane + 2], *_planes(address, places[plane : plane + 1])
                peers.library.Convert16To8Plane(*ends, 256, source.width, rows)
            return memory

        return call
    if not (function := getattr(peers.library, name, None)):
        return None

    def call():
        memory, address = _fresh(size)
        assert function(*given, *_planes(address, places), source.width, source.height) == 0
        return memory

    return call


def _row(job, ours, others, target):
    times = race({"ours": ours} | {name: call for name, call in others.items() if call})
    best = min(others.keys() & times.keys(), key=times.get)
    lead = times[best] / times["ours"]
    return [
        job,
        f"{times['ours']:.3f}",
        f"{times[best]:.3f}",
        best,
        verdict(lead, lead >= target),
        f"{target:g}",
    ]


def _repackings(size, names):
    for old, new in REPACKINGS:
        if len(names) < 61 and not {old, new} & set(names):
            continue
        source, target = Layout(old, *size), Layout(new, *size)
        data = noise(sum(source.sizeimage))
        frame, others = Frame(source, data), {"libyuv": _libyuv(source, data, target)}
        if code := _OPENCV.get((old, new)):
            others["OpenCV"] = functools.partial(cv2.cvtColor, data.reshape(*size[::-1], -1), code)
        ours = (
            functools.partial(_AS_IMAGE[new], frame)
            if new in _AS_IMAGE
            else functools.partial(frame.convert, new)
        )
        yield _row(f"{old} to {new}", ours, others, 0.9)


def _geometry(size):
    (width, height), small = size, (size[0] // 3, size[1] // 3)
    layout, reduced = Layout("NV12", *size), Layout("NV12", *small)
    data = noise(sum(layout.sizeimage))
    frame, planes = Frame(layout, data), data.reshape(-1, width)

    def libyuv_scaled():
        (_, between), (image, address) = kept = (
            _fresh(sum(reduced.sizeimage)),
            _fresh(3 * small[0] * small[1]),
        )
        middle = _planes(between, _places(reduced))
        peers.library.NV12Scale(*_planes(data.ctypes.data, _places(layout)), *size, *middle, *small, 3)
        peers.library.NV12ToRAW(*middle, ctypes.c_void_p(address), 3 * small[0], *small)
        return kept, image

    def opencv_rgb():
        return cv2.cvtColor(planes, cv2.COLOR_YUV2RGB_NV12)

    def opencv_tensor():
        """OpenCV's fastest way: shrink the planes, convert, and multiply straight into the tensor."""
        rows = 640 * height // width
        top = (640 - rows) // 2
        luma = cv2.resize(planes[:height], (640, rows))
        chroma = cv2.resize(planes[height:].reshape(height // 2, -1, 2), (320, rows // 2))
        image = cv2.cvtColorTwoPlane(luma, chroma, cv2.COLOR_YUV2RGB_NV12)
        tensor = np.empty((3, 640, 640), np.float32)
        tensor[:, :top] = tensor[:, top + rows :] = 114 / 255
        np.multiply(image.transpose(2, 0, 1), np.float32(1 / 255), out=tensor[:, top : top + rows])
        return tensor

    yuv = functools.partial(_libyuv, layout, data)
    yield _row("NV12 to RGB", frame.rgb, {"libyuv": yuv(Layout("RGB24", *size)), "OpenCV": opencv_rgb}, 1.5)
    job = "NV12 to RGB at {}x{}, area".format(*small)
    yield _row(job, functools.partial(frame.rgb, size=small), {"libyuv": libyuv_scaled}, 1.2)
    turned = {"OpenCV": lambda: cv2.rotate(opencv_rgb(), cv2.ROTATE_90_CLOCKWISE)}
    yield _row("NV12 to RGB, turned by 90 degrees", functools.partial(frame.rgb, rotate=90), turned, 1.2)
    job = "NV12 to a 640x640 letterboxed float tensor, linear"
    yield _row(job, functools.partial(frame.tensor, (640, 640)), {"OpenCV": opencv_tensor}, 3)


def _moving_boxes(size):
    """Every call has a box of a new place and size. The peer slices the planes, converts and resizes."""
    width, height = size
    for name in ("NV12", "YUYV"):
        data = noise(sum(Layout(name, *size).sizeimage))
        frame, planes = Frame(Layout(name, *size), data), data.reshape(-1, width * (1 + (name == "YUYV")))
        ours, theirs = _boxes(size), _boxes(size)

        def opencv(planes=planes, name=name, boxes=theirs):
            left, top, across, down = next(boxes)
            if name == "YUYV":
                part = planes[top : top + down, 2 * left : 2 * (left + across)].reshape(down, across, 2)
                image = cv2.cvtColor(part, cv2.COLOR_YUV2RGB_YUYV)
            else:
                luma, chroma = planes[:height], planes[height:].reshape(height // 2, -1, 2)
                part = chroma[top // 2 : (top + down) // 2, left // 2 : (left + across) // 2]
                image = cv2.cvtColorTwoPlane(
                    luma[top : top + down, left : left + across], part, cv2.COLOR_YUV2RGB_NV12
                )
            image = cv2.resize(image, (224, 224), interpolation=cv2.INTER_LINEAR)
            return np.multiply(
                image.transpose(2, 0, 1), np.float32(1 / 255), out=np.empty((3, 224, 224), np.float32)
            )

        def tensor(frame=frame, boxes=ours):
            return frame.crop(*next(boxes)).tensor((224, 224), fit="stretch")

        yield _row(f"A moving box of {name} to a 224x224 tensor", tensor, {"OpenCV": opencv}, 1)


def _boxes(size):
    """Boxes with even sides of 280 to 360 pixels. The range is narrow, since the fastest calls count."""
    rng = random.Random(1)
    while True:
        across, down = rng.randrange(280, 360, 2), rng.randrange(280, 360, 2)
        yield rng.randrange(0, size[0] - across, 2), rng.randrange(0, size[1] - down, 2), across, down


def _jpeg(size):
    grain = np.random.default_rng(1).normal(10, 3, (*size[::-1], 3))
    data = peers.webcam_jpeg((pattern("chart", size) * 0.9 + grain).clip(0, 255).astype(np.uint8))
    frame, target = Frame(Layout("MJPEG", *size), data), Layout("YUV420", *size)

    def libyuv_planes():
        memory, address = _fresh(sum(target.sizeimage))
        given = ctypes.c_void_p(data.ctypes.data), ctypes.c_size_t(data.size)
        assert peers.library.MJPGToI420(*given, *_planes(address, _places(target)), *size, *size) == 0
        return memory

    def opencv(flags):
        return {"OpenCV": functools.partial(cv2.imdecode, data, flags)}

    yield _row("MJPEG to BGR", functools.partial(frame.rgb, "bgr"), opencv(cv2.IMREAD_COLOR), 0.9)
    yield _row("MJPEG to YUV420", functools.partial(frame.convert, "YUV420"), {"libyuv": libyuv_planes}, 0.9)
    quarter = functools.partial(frame.rgb, "bgr", size=(size[0] // 4, size[1] // 4))
    yield _row("MJPEG to BGR at a quarter size", quarter, opencv(cv2.IMREAD_REDUCED_COLOR_4), 0.9)


def job_table(size, names):
    """Whole jobs against the fastest peer, allocation included"""
    yield ["Job", "Ours ms", "Peer ms", "Peer", "Lead", "Target"]
    if "NV12" in names:
        yield from _geometry(size)
        yield from _moving_boxes(size)
        yield from _jpeg(size)
    yield from _repackings(size, names)


def conversion_table(size, names):
    """Every format to and from RGB and NV12, as a multiple of a copy of the same traffic"""
    jobs = ["to RGB", "from RGB", "to NV12", "from NV12"]
    yield ["Format", *jobs]
    image, plain, ratios = blank(size), noisy_frame("NV12", size), []
    image[:] = noise(image.size).reshape(image.shape)
    for name in names:
        frame = noisy_frame(name, size)
        own, layout = payload_of(frame.layout), frame.layout
        calls = (
            frame.rgb,
            functools.partial(Frame.from_rgb, layout, image),
            functools.partial(frame.convert, "NV12"),
            functools.partial(plain.convert, layout),
        )
        copies = {"rgb": copier(own + image.size), "NV12": copier(own + image.size // 2)}
        times = race(dict(zip(jobs, calls, strict=True)) | copies)
        ratios.append([times[job] / times["NV12" if "NV12" in job else "rgb"] for job in jobs])
        yield [
            name,
            *(
                f"{verdict(ratio, ratio <= 6)} ({times[job]:.2f} ms)"
                for ratio, job in zip(ratios[-1], jobs, strict=True)
            ),
        ]
    for label, pick, limit in (("Median", statistics.median, 3), ("Worst", max, 6)):
        yield [label, *(verdict(found, found <= limit) for found in map(pick, zip(*ratios, strict=True)))]
