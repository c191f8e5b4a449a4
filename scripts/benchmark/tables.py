"""One function for each table. Each yields a header, then rows."""

import ctypes
import functools
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.formats.model import bits_of, descriptor_of

from . import peers
from .timing import aligned, cap, copier, race

# From R'G'B' to Y'CbCr in BT.601, written out apart from the library.
MATRIX = np.array([[0.299, 0.587, 0.114], [-0.299, -0.587, 0.886], [0.701, -0.587, -0.114]]) / [
    [1],
    [1.772],
    [1.402],
]
ZERO, SPAN = np.array([16, 128, 128]), np.array([219, 224, 224])
CHECKED_ROWS = 64
PR_SET_THP_DISABLE = 41
PEERS = {"OpenCV": peers.opencv, "libyuv": peers.libyuv, "swscale": peers.swscale}
KIN = ["NV12", "NV21", "YUV420", "YUV422P", "YUYV", "UYVY"]


def noise(size):
    data = aligned(size)
    data[:] = np.frombuffer(np.random.default_rng(1).bytes(size), np.uint8)
    return data


def noisy_frame(name, size):
    layout = Layout(name, *size)
    return Frame(layout, noise(sum(layout.sizeimage)))


def blank(size, channels=3, dtype=np.uint8):
    return (
        aligned(size[0] * size[1] * channels * np.dtype(dtype).itemsize)
        .view(dtype)
        .reshape(*size[::-1], channels)
    )


def top_codes(frame):
    """The first rows' codes for every pixel, on the 8-bit scale."""
    y, *chroma = frame.yuv()
    across, down = frame.layout.format.subsampling
    planes = [y, *(c[:CHECKED_ROWS].repeat(down, 0).repeat(across, 1) for c in chroma)]
    scales = [2.0 ** (8 - bits_of(frame.layout.format, name)) for name in ("Y", "Cb", "Cr")]
    return np.stack([plane[:CHECKED_ROWS] for plane in planes], -1) * scales


def colours(image, order):
    return image[:CHECKED_ROWS, :, [order.index(channel) for channel in "rgb"]]


def decoding_error(frame, image, order="rgb"):
    exact = ((top_codes(frame) - ZERO) / SPAN @ np.linalg.inv(MATRIX).T).clip(0, 1)
    return abs(colours(image, order) - exact * np.iinfo(image.dtype).max).max()


def encoding_error(frame, image, order):
    return abs(top_codes(frame) - (colours(image, order) / 255 @ MATRIX.T * SPAN + ZERO)).max()


def verdict(ratio, met):
    return f"{ratio:.2f}" if met else f"**{ratio:.2f} missed**"


def _ours(level, name, size, data, order, image, encode):
    cap(level)
    frame = Frame(Layout(name, *size), data)
    if encode:
        call = functools.partial(Frame.from_rgb, frame.layout, image, order=order)
    else:
        call = functools.partial(frame.rgb, order, out=image)
    call()
    return call, lambda: b"".join(call().buffers) if encode else image


def _against_peers(name, size, order, encode, targets):
    layout = Layout(name, *size)
    data, image = noise(sum(layout.sizeimage)), blank(size, len(order))
    if encode:
        # Even within each 2x2 block, so that it does not matter where a converter takes its chroma.
        image[:] = noise(image.size).reshape(image.shape)[::2, ::2].repeat(2, 0).repeat(2, 1)
    entries = {level: _ours(level, name, size, data, order, image, encode) for level in targets}
    entries |= {
        peer: entry for peer, make in PEERS.items() if (entry := make(layout, data, order, image, encode))
    }
    errors = {}
    for who, (call, result) in entries.items():
        call()
        errors[who] = (
            encoding_error(Frame(layout, result()), image, order)
            if encode
            else decoding_error(Frame(layout, data), result(), order)
        )
    times = race({who: call for who, (call, _) in entries.items()} | {"copy": copier(data.size + image.size)})
    fastest = min(times[peer] for peer in PEERS if peer in times)
    return [
        " to ".join([name, order.upper()][:: -1 if encode else 1]),
        *(f"{times[who]:.3f} ({errors[who]:.1f})" if who in times else "" for who in [*targets, *PEERS]),
        f"{times['copy']:.3f}",
        *(
            verdict(fastest / times[level], fastest / times[level] >= target)
            for level, target in targets.items()
        ),
    ]


def peer_table(size, names):
    """Against the peers: ms (worst error in codes), and how many times faster than the fastest of them"""
    levels = engine.built_levels()[:0:-1] or engine.built_levels()
    yield ["Conversion", *levels, *PEERS, "copy", *(f"{level} lead" for level in levels)]
    # The other targets are set for the best level, and for 1080p.
    judged = size == (1920, 1080)
    three = {level: judged * (2 if level == "avx512" else 1.2) for level in levels}
    other = {level: judged * 1.3 * (level == levels[0]) for level in levels}
    for orders, encode, targets in [
        (["rgb", "bgr"], False, three),
        (["rgba", "bgra"], False, other),
        (["rgb", "bgr", "bgra"], True, other),
    ]:
        for name in KIN:
            for order in orders if name in names else ():
                yield _against_peers(name, size, order, encode, targets)
    cap(levels[0])


def payload_of(layout):
    """What a conversion must read: the picture, without the rows that only fill tiles."""
    colour = descriptor_of(layout.format).planes
    return sum(p.stride * -(-layout.height // c.down) for p, c in zip(layout.planes, colour, strict=True))


def format_table(size, names):
    """Every format: 8-bit RGB against its copy, linear against nearest chroma, 16-bit RGB against its copy"""
    yield ["Format", "RGB ms (error)", "x copy", "linear x nearest", "16-bit ms (error)", "x copy"]
    image, deep = blank(size), blank(size, dtype=np.uint16)
    judged = size == (1920, 1080)
    for name in names:
        frame = noisy_frame(name, size)
        read = payload_of(frame.layout)
        t = race(
            {
                "linear": functools.partial(frame.rgb, chroma="linear", out=image),
                "rgb": functools.partial(frame.rgb, out=image),
                "copy": copier(read + image.nbytes),
                "deep": functools.partial(frame.rgb, dtype=np.uint16, out=deep),
                "deep copy": copier(read + deep.nbytes),
            }
        )
        frame.rgb(out=image)
        ratios = [
            (t["rgb"] / t["copy"], 4 if frame.layout.format.bits > 8 else 3),
            (t["linear"] / t["rgb"], 2),
            (t["deep"] / t["deep copy"], 3),
        ]
        rgb, linear, wide = (verdict(ratio, ratio <= limit or not judged) for ratio, limit in ratios)
        yield [
            name,
            f"{t['rgb']:.3f} ({decoding_error(frame, image):.1f})",
            rgb,
            linear,
            f"{t['deep']:.3f} ({decoding_error(frame, deep):.1f})",
            wide,
        ]


def sample_table(size, names):
    """yuv() of tiled and bit-packed formats, allocation included"""
    yield ["Format", "ms", "x copy", "libyuv ms (error)", "lead"]
    for name in names:
        frame = noisy_frame(name, size)
        planes = frame.yuv()
        if np.shares_memory(planes[0], frame.buffers[0]):
            continue
        contenders = {
            "ours": frame.yuv,
            "copy": copier(payload_of(frame.layout) + sum(p.nbytes for p in planes)),
        }
        peer = ["", ""]
        if name in ("MM21", "MT2110T"):
            contenders["libyuv"], result = peers.libyuv_detile(
                frame.layout, noise(sum(frame.layout.sizeimage))
            )
        t = race(contenders)
        if "libyuv" in t:
            lead, error = t["libyuv"] / t["ours"], abs(result().astype(int) - planes[0]).max()
            peer = [f"{t['libyuv']:.3f} ({error})", verdict(lead, lead > 1)]
        ratio = t["ours"] / t["copy"]
        yield [name, f"{t['ours']:.3f}", verdict(ratio, ratio <= 2.5 or size != (1920, 1080)), *peer]


def _peak_growth(function):
    """How far the process's resident memory rises during a call, in bytes. C's malloc counts too."""

    def kilobytes(field):
        return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    function()
    libc = ctypes.CDLL(None)
    libc.malloc_trim(0)
    # In a huge page, the first byte that is touched would count as 2 MB.
    libc.prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0)
    Path("/proc/self/clear_refs").write_text("5")
    before = kilobytes("VmRSS")
    function()
    libc.prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0)
    return 1024 * (kilobytes("VmHWM") - before)


def _import_seconds(module):
    program = f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
    return float(subprocess.check_output([sys.executable, "-c", program]))


def _seconds_a_call(function, calls=20000):
    start = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - start) / calls


def overhead_table(size, names):
    """Memory, scaling and Python's share"""
    yield ["Measure", "Result", "Target"]
    image = blank((3840, 2160))
    turned, tensor = blank((2160, 3840)), blank((640, 640), dtype=np.float32).reshape(3, 640, 640)
    peaks = {}
    for name in names:
        frame = noisy_frame(name, (3840, 2160))
        jobs = {
            "linear chroma": functools.partial(frame.rgb, chroma="linear", out=image),
            "turned": functools.partial(frame.rgb, rotate=90, out=turned),
            "at 2560x1440": functools.partial(frame.rgb, size=(2560, 1440), out=blank((2560, 1440))),
            "tensor": functools.partial(frame.tensor, (640, 640), out=tensor),
        }
        peaks |= {f"{name}, {job}": _peak_growth(call) / 1e6 for job, call in jobs.items()}
    worst = max(peaks, key=peaks.get)
    yield [
        f"Most extra memory with out= at 4K, in MB ({worst})",
        verdict(peaks[worst], peaks[worst] < 1),
        "under 1",
    ]

    contenders = {}
    for scale, sides in {1: (1920, 1080), 10: (6080, 3410)}.items():
        frame, image = noisy_frame("NV12", sides), blank(sides)
        contenders |= {
            ("ours", scale): functools.partial(frame.rgb, out=image),
            ("copy", scale): copier(image.size * 3 // 2),
        }
    t = race(contenders)
    ours, copy = (t[who, 10] / t[who, 1] / 10 for who in ("ours", "copy"))
    yield [
        "Growth of NV12's time a pixel at ten times the pixels",
        verdict(ours, ours <= copy),
        f"the copy's {copy:.2f}",
    ]

    # A 2x2 frame costs all that a call costs, and nothing else.
    call = _seconds_a_call(functools.partial(noisy_frame("NV12", (2, 2)).rgb, out=blank((2, 2))))
    share = 100 * call * 1000 / t["ours", 1]
    yield ["Python's share of a 1080p NV12 rgb(out=), in %", verdict(share, share < 5), "under 5"]

    pairs = [[_import_seconds(module) for module in ("v4l2yuv", "numpy")] for _ in range(21)]
    ratio = statistics.median(ours / numpy for ours, numpy in pairs)
    yield ["import v4l2yuv against import numpy", verdict(ratio, ratio <= 1.5), "at most 1.5"]

    frame, image = noisy_frame("NV12", (3840, 2160)), blank((3840, 2160))
    t = race({threads: functools.partial(frame.rgb, out=image, threads=threads) for threads in (1, 2)})
    yield ["Gain from threads=2, NV12 at 4K", f"{t[1] / t[2]:.2f}", ""]
