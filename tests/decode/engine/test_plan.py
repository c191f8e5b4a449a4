"""The kernels give the bytes that numpy gives, whatever the two ends and the geometry."""

# ruff: noqa: B023
import numpy as np
import pytest

from v4l2yuv import Colorimetry, Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.formats import table

from support import WEIGHTS

NAMES = [format.name for format in (*table.FORMATS, *table.OTHERS) if format.family != "jpeg"]
NAMES += ["YUV420P10", "YUV422P12", "YUV444P16", "YUV420P16", "YUV420P9"]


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

    def agrees(self, use_level, work, *details):
        results = {}
        for level in ["numpy", *engine.built_levels()]:
            with use_level(level):
                frame = Frame(Layout(*self.layout[0], **self.layout[1]), self.data, self.colorimetry)
                frame.field = self.field
                result = work(frame)
                results[level] = b"".join(result.buffers) if isinstance(result, Frame) else result.tobytes()
        differing = [level for level in results if results[level] != results["numpy"]]
        assert not differing, (self.layout, self.colorimetry, self.field, *details)


@pytest.mark.parametrize("name", NAMES)
def test_into_every_other_format(name, use_level, rng):
    for other in NAMES:
        case = Case(rng, name)
        target, colorimetry = (
            any_layout(rng, other, case.size),
            pick(rng, [None, None, None, any_colorimetry(rng)]),
        )
        case.agrees(
            use_level,
            lambda frame: frame.convert(Layout(*target[0], **target[1]), colorimetry),
            target,
            colorimetry,
        )


@pytest.mark.parametrize("name", NAMES)
def test_into_other_formats_scaled_and_turned(name, use_level, rng):
    for _ in range(10):
        case, how = Case(rng, name), any_geometry(rng)
        size = pick(rng, [case.size[:: -1 if how["rotate"] % 180 else 1], any_size(rng)])
        target = any_layout(rng, pick(rng, NAMES), size)
        case.agrees(
            use_level, lambda frame: frame.convert(Layout(*target[0], **target[1]), **how), target, how
        )


@pytest.mark.parametrize("name", NAMES)
def test_into_images_and_tensors(name, use_level, rng):
    for _ in range(4):
        case, how, dtype = Case(rng, name), any_geometry(rng), pick(rng, "BBHf")
        how["size"] = pick(rng, [None, any_size(rng)])
        rgb = how | {
            "order": pick(rng, ["rgb", "bgr", "rgba", "bgra"]),
            "chroma": pick(rng, ["nearest", "linear"]),
        }
        case.agrees(use_level, lambda frame: frame.rgb(dtype=dtype, threads=3, **rgb), rgb, dtype)
        case.agrees(use_level, lambda frame: frame.gray(dtype=dtype, **how), how, dtype)
        tensor = how | {"size": any_size(rng), "dtype": pick(rng, "feB")}
        if tensor["dtype"] != "B":
            tensor |= {
                "mean": pick(rng, [0, (0.485, 0.456, 0.406)]),
                "std": pick(rng, [1, 1e5, 1e-5, (0.2, 0.3, 0.4)]),
            }
        with np.errstate(over="ignore"):
            case.agrees(use_level, lambda frame: frame.tensor(**tensor), tensor)
