"""The tables that go through the formats. Each function yields a header, then rows."""

import functools
import statistics

import numpy as np

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.formats.model import bits_of, descriptor_of

from . import peers
from .timing import aligned, buffer, cap, copier, race

# From R'G'B' to Y'CbCr in BT.601, written out apart from the library.
MATRIX = np.array([[0.299, 0.587, 0.114], [-0.299, -0.587, 0.886], [0.701, -0.587, -0.114]]) / [
    [1],
    [1.772],
    [1.402],
]
ZERO, SPAN = np.array([16, 128, 128]), np.array([219, 224, 224])
CHECKED_ROWS = 64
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
    return buffer(*size[::-1], channels, dtype=dtype)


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
