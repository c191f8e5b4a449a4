"""Seeded frames, layouts and geometries of every kind."""

from v4l2yuv import Colorimetry, Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.formats import table

from support import WEIGHTS

# Of the other formats, one of each way to store a pixel.
SOME_OTHERS = (
    "GREY Y10 Y12 Y16 Y16_BE Y14P Y10BPACK Y12I RGB24 BGR24 ABGR32 XBGR32 BGRA32 RGBA32 XRGB32 RGB48 "
    "ABGR64_12 RGB332 RGB565 ARGB555X BGR666 RGBA1010102 SBGGR8 SGBRG10P SGRBG16 "
    "IPU3_SRGGB10 NC12 NC30 Nc30 YUVA444P GBRP10BE YUV440P"
)
ROAD_NAMES = [format.name for format in table.FORMATS] + SOME_OTHERS.split()
ROAD_NAMES += ["YUV420P10", "YUV422P12", "YUV444P16", "YUV420P16", "YUV420P9"]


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


def any_geometry(rng):
    return {
        "fit": pick(rng, ["stretch", "contain", "cover"]),
        "filter": pick(rng, ["area", "linear", "nearest"]),
        "rotate": pick(rng, [0, 0, 90, 180, 270]),
        "mirror": bool(rng.integers(2)),
    }


class Case:
    def __init__(self, rng, name):
        self.size = any_size(rng)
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
