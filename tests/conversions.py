"""Seeded frames, layouts and geometries of every kind."""

import io

import numpy as np
from PIL import Image

from v4l2yuv import Colorimetry, Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.build import Pipeline
from v4l2yuv.decode.pipeline.channel import load
from v4l2yuv.decode.pipeline.description import describe_image
from v4l2yuv.formats import table

from support import WEIGHTS

# Of the other formats, one of each way to store a pixel.
SOME_OTHERS = (
    "GREY Y10 Y12 Y16 Y16_BE Y14P Y10BPACK Y12I RGB24 BGR24 ABGR32 XBGR32 BGRA32 RGBA32 XRGB32 RGB48 "
    "ABGR64_12 RGB332 RGB565 ARGB555X BGR666 RGBA1010102 SBGGR8 SGBRG10P SGRBG16 "
    "IPU3_SRGGB10 NC12 NC30 Nc30 YUVA444P GBRP10BE YUV440P"
)
FORMAT_NAMES = [format.name for format in table.FORMATS] + SOME_OTHERS.split()
FORMAT_NAMES += ["YUV420P10", "YUV422P12", "YUV444P16", "YUV420P16", "YUV420P9"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def any_colorimetry(rng):
    return Colorimetry(pick(rng, list(WEIGHTS)), pick(rng, ["limited", "full"]))


def any_layout(rng, name, size):
    """Arguments for one whose visible area has this size: tight, or with every kind of padding."""
    if rng.integers(2):
        return (name, *size), {}
    left, top, right, bottom = map(int, rng.integers(0, 6, 4))
    sides = size[0] + left + right, size[1] + top + bottom
    return (name, *sides), {"visible": (left, top, *size), "rows": sides[1] + bottom, "offsets": right}


def any_size(rng):
    return int(pick(rng, [64, 96, rng.integers(1, 9), rng.integers(1, 150)])), int(
        pick(rng, [4, rng.integers(1, 40)])
    )


def any_box(rng, size):
    """(left, top, width, height) within a picture of this size."""
    width, height = (int(rng.integers(1, side + 1)) for side in size)
    return int(rng.integers(size[0] - width + 1)), int(rng.integers(size[1] - height + 1)), width, height


def any_overhanging_box(rng, size):
    """A box that may reach outside a picture of this size, or lie wholly outside it."""
    left, top, width, height = any_box(rng, [2 * side + 2 for side in size])
    return left - size[0] // 2 - 1, top - size[1] // 2 - 1, width, height


def any_jpeg_frame(rng, size=None):
    """A frame of a sequential JPEG of noise on a gradient, in any subsampling and quality."""
    width, height = size = size or any_size(rng)
    ramp = np.add.outer(np.arange(height), np.arange(width))[..., None] * rng.integers(-9, 9, 3)
    pixels = (ramp + rng.integers(pick(rng, [1, 9, 256]), size=(height, width, 3))).astype(np.uint8)
    options = {"quality": pick(rng, [5, 50, 90, 100]), "subsampling": int(rng.integers(3))}
    options |= {"optimize": width * height < 9999 and bool(rng.integers(2))}
    options |= {"restart_marker_blocks": pick(rng, [0, 1, 3, 4])}
    Image.fromarray(pixels).convert(pick(rng, ["RGB"] * 4 + ["L"])).save(
        file := io.BytesIO(), "jpeg", **options
    )
    return Frame(Layout("MJPEG", *size), file.getvalue())


def one_step(step, source, dtype):
    """The pipeline that applies a per-sample step to a grey or RGB array, with its sources and targets."""
    order, size = "y" if source.ndim == 2 else "rgb", source.shape[1::-1]
    before, after = (describe_image(size, order, np.dtype(each), "bt601") for each in (source.dtype, dtype))
    bits = 8 * np.dtype(dtype).itemsize
    outputs = {name: load(before, name).stage.then(step, bits=bits) for name in before.codings}
    return Pipeline(before, after, outputs), (source,), (np.zeros(source.shape, dtype),)


def step_examples(rng):
    """Examples of the steps that no method of Frame uses. Each meets its reference, and runs under ASan."""
    for before, after in ("BB", "BH", "HB", "HH"):
        codes = rng.integers(0, np.iinfo(before).max + 1, pick(rng, [(5, 70), (3, 33, 3)]), before)
        entries = rng.integers(0, np.iinfo(after).max + 1, np.iinfo(before).max + 1)
        yield one_step(steps.LookUp(steps.Parameter("curve", steps.Table(entries, np.uint16))), codes, after)


def any_geometry(rng):
    return {
        "fit": pick(rng, ["stretch", "contain", "cover"]),
        "filter": pick(rng, ["area", "linear", "nearest"]),
        "rotate": pick(rng, [0, 0, 90, 180, 270]),
        "mirror": bool(rng.integers(2)),
    }


class Case:
    """A frame of random bytes, with any size, padding, colorimetry and field order."""

    def __init__(self, rng, name, size=None):
        self.size = size or any_size(rng)
        self.layout, self.colorimetry = any_layout(rng, name, self.size), any_colorimetry(rng)
        self.data = rng.bytes(sum(Layout(*self.layout[0], **self.layout[1]).sizeimage))
        self.field = pick(rng, [None, None, None, 4, 5, 6])

    def frame(self):
        frame = Frame(Layout(*self.layout[0], **self.layout[1]), self.data, self.colorimetry)
        frame.field = self.field
        return frame

    def agrees(self, use_level, work, *details, levels=None):
        results = {}
        for level in ["numpy", *(levels or engine.built_levels())]:
            with use_level(level):
                result = work(self.frame())
                results[level] = b"".join(result.buffers) if isinstance(result, Frame) else result.tobytes()
        differing = [level for level in results if results[level] != results["numpy"]]
        assert not differing, (self.layout, self.colorimetry, self.field, *details)
