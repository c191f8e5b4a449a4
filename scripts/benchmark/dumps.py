"""Dumps as people have them, made of a folder of pictures and clips: many formats, sizes and flaws."""

import io
import zlib
from typing import NamedTuple

import av
import numpy as np
from PIL import Image, ImageOps

from v4l2yuv import Colorimetry, Frame, Layout
from v4l2yuv.bringup.diagnose import families
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.model import descriptor_of, round_up, traits
from v4l2yuv.formats.rules import stride_step

_UNTRIED = ["RGB332", "GBRP10", "YUV420P10BE", "SRGGB14P", "NV12_COL128", "Y8I", "XRGB444"]
_TREATMENTS = [
    *[lambda picture: picture] * 10,
    *[lambda picture: picture.rotate(90, expand=True)] * 2,
    ImageOps.flip,
    ImageOps.equalize,
    lambda picture: ImageOps.posterize(ImageOps.autocontrast(picture), 2),
    lambda picture: ImageOps.autocontrast(picture, 30),
    lambda picture: ImageOps.expand(picture, picture.width // 8, "white"),
]


class Example(NamedTuple):
    """`layout` is None for bytes that hold no picture."""

    data: bytes
    layout: Layout | None
    size: tuple[int, int]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _size(rng, own):
    kind = rng.random()
    if kind < 0.4:
        return pick(rng, COMMON_SIZES[: 14 if rng.random() < 0.95 else 19])
    if kind < 0.5 and 32 <= min(own) <= max(own) < 1100:
        return own
    width = np.exp(rng.uniform(np.log(48), np.log(1000)))
    step = pick(rng, [1, 1, 1, 2, 2, 4, 8, 10, 16, 16, 32])
    height = width / pick(rng, [1, 1, 4 / 3, 4 / 3, 16 / 9, 1.5, 0.75, 0.56, 2.4, rng.uniform(0.6, 2.2)])
    return tuple(max(round_up(int(side), step), 32) for side in (width, height))


def _pictures(rng, path, count):
    if path.suffix in (".mp4", ".avi"):
        with av.open(str(path)) as file:
            start, step = rng.integers(40), pick(rng, [1, 1, 2, 5])
            wanted = range(start, start + count * step, step)
            return [
                f.to_image()
                for n, f in zip(range(wanted.stop), file.decode(video=0), strict=False)
                if n in wanted
            ]
    with Image.open(path) as image:
        return [image.convert("RGB")] * count


def _images(rng, path, count):
    """Floats from 0 to 1. A still picture is panned over."""
    pictures = list(map(pick(rng, _TREATMENTS), _pictures(rng, path, count)))
    (width, height), zoom, pan = (
        pictures[0].size,
        pick(rng, [1, 1, rng.uniform(0.3, 1)]),
        pick(rng, [0, 0.002, 0.02]),
    )
    size, bars = _size(rng, (width, height)), rng.random() < 0.06
    gain, grain = pick(rng, [1, 1, 1, 1, rng.uniform(0.15, 1)]), pick(rng, [0, 0, 0, 0.004, 0.015])
    speckles = pick(rng, [1, 3])
    tint = 1 if rng.random() < 0.8 else rng.uniform(0.7, 1, 3)
    quality = pick(rng, [None, None, 30, 80])
    for number, picture in enumerate(pictures[: max(2, 1_500_000 // (size[0] * size[1]))]):
        left = min(number * pan, 0.2) * width
        picture = picture.crop(
            (left, 0, left + max(zoom * (width - 0.2 * width * bool(pan)), 8), max(zoom * height, 8))
        )
        fitted = ImageOps.pad(picture, size) if bars else ImageOps.fit(picture, size, Image.LANCZOS)
        if quality:
            fitted.save(coded := io.BytesIO(), "jpeg", quality=quality)
            fitted = Image.open(coded)
        image = np.asarray(fitted, np.float32) * np.float32(gain / 255 * tint)
        yield (image + grain * rng.standard_normal((*image.shape[:2], speckles), np.float32)).clip(0, 1)


def _as_sensed(rng, format):
    """Most mosaics are linear and unbalanced. Deep grey may be faint, and shallow colour dithered."""
    if traits(format).is_bayer and rng.random() < 0.7:
        gains, black = np.float32([rng.uniform(0.4, 0.9), 1, rng.uniform(0.4, 0.9)]), pick(rng, [0, 1 / 16])
        return lambda image: image**2.2 * gains * (1 - black) + black + rng.normal(0, 0.002, image.shape)
    if format.name == "Y16" and rng.random() < 0.4:
        return lambda image: 0.4 + image * 0.05 + rng.normal(0, 0.0001, image.shape)
    if format.bits < 8 and rng.random() < 0.5:
        cell = np.float32([[-3, 1], [3, -1]])[..., None] / 255
        return lambda image: image + cell[np.ix_(*(np.arange(side) % 2 for side in image.shape[:2]))]
    noise = pick(rng, [0, 0.001, 0.002]) * (format.bits > 8)
    return lambda image: image + rng.normal(0, noise, image.shape) if noise else image


def _no_picture(rng, length):
    kind = rng.integers(5)
    walk = np.cumsum(rng.normal(0, 200, length // 2)) % 65536
    words = [pick(rng, [b"the ", b"frame ", b"0.25,", b"\n", b"error "]) for _ in range(2000)]
    return [
        lambda: rng.bytes(length),
        lambda: walk.astype("<u2").tobytes(),
        lambda: walk.astype("<f4").tobytes(),
        lambda: b"".join(rng.choice(words, length // 5)),
        lambda: zlib.compress(walk.astype("<u2").tobytes(), 1)[2:],
    ][kind]()


def example(rng, path, from_a_board):
    """A board's dump is in any format as often as in another, and mostly padded."""
    formats = families.TRIED
    chances = np.array([families.prior(format) for format in formats]) ** (0 if from_a_board else 0.7)
    format = formats[rng.choice(len(formats), p=chances / chances.sum())]
    format = format if rng.random() < 0.98 else Layout(pick(rng, _UNTRIED), 2, 2).format
    images = list(_images(rng, path, pick(rng, [1] * 8 + [2, 3, 5, 10, 15, 30])))
    height, width = images[0].shape[:2]
    if traits(format).is_bayer or (format.subsampling.across > 1 and rng.random() < 0.8):
        width, height = width - width % (4 if descriptor_of(format).packing.whole else 2), height - height % 2
    geometry = {}
    if not descriptor_of(format).shares_columns and rng.random() < (0.7 if from_a_board else 0.2):
        step = np.lcm(pick(rng, [4, 16, 32, 64, 128, 256]), stride_step(format))
        geometry["bytesperline"] = round_up(Layout(format, width, height).bytesperline[0], int(step))
    if rng.random() < (0.4 if from_a_board else 0.15):
        geometry["rows"] = round_up(height, pick(rng, [8, 16, 16, 32]))
    layout, sensed = Layout(format, width, height, **geometry), _as_sensed(rng, format)
    is_video = traits(format).has_luma and traits(format).colour
    colours = Colorimetry(pick(rng, ["bt601", "bt709"]), pick(rng, ["limited", "full"])) if is_video else None
    kind = rng.random()
    if kind < 0.02:
        images = [rng.random(image.shape, np.float32) for image in images]
    frames = (Frame.from_rgb(layout, sensed(i[:height, :width]).clip(0, 1), colours) for i in images)
    data, flaw = b"".join(part for frame in frames for part in frame.buffers), rng.random()
    if kind < 0.05:
        return Example(data if kind < 0.02 else _no_picture(rng, len(data)), None, (width, height))
    if flaw < 0.04:
        data += bytes(-len(data) % 4096 or 512)
    elif flaw < 0.06 and len(images) > 1:
        data = data[: -rng.integers(1, sum(layout.sizeimage))]
    elif flaw < 0.07:
        return Example(rng.bytes(rng.integers(20, 300)) + data, None, (width, height))
    return Example(data, layout, (width, height))


def is_right(layout, alike, true):
    """But for the order of colours."""
    if true is None or (layout.width, layout.height) != (true.width, true.height):
        return False
    shapes = {families.family_key(format) for format in (layout.format, *alike)}
    places = [
        [(p.stride, p.rows) for p in each.planes[:-1]] + [each.planes[-1].stride] for each in (layout, true)
    ]
    return families.family_key(true.format) in shapes and places[0] == places[1]
