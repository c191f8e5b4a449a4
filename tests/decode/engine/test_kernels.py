"""The kernels give the bytes that numpy gives, whatever the source, the target and the geometry."""

# ruff: noqa: B023
import numpy as np
import pytest

from v4l2yuv import FORMATS, Frame, Layout
from v4l2yuv.decode import engine

from conversions import FORMAT_NAMES, Case, any_colorimetry, any_geometry, any_layout, any_size, pick


@pytest.mark.parametrize("name", FORMAT_NAMES)
def test_into_every_other_format(name, use_level, rng):
    """A plan is the same at every level, so they take turns."""
    for other in FORMAT_NAMES:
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
            levels=[pick(rng, engine.built_levels())],
        )


@pytest.mark.parametrize("name", FORMAT_NAMES)
def test_into_other_formats_scaled_and_turned(name, use_level, rng):
    for _ in range(10):
        case, how = Case(rng, name), any_geometry(rng)
        size = pick(rng, [case.size[:: -1 if how["rotate"] % 180 else 1], any_size(rng)])
        target = any_layout(rng, pick(rng, FORMAT_NAMES), size)
        case.agrees(
            use_level, lambda frame: frame.convert(Layout(*target[0], **target[1]), **how), target, how
        )


@pytest.mark.parametrize("name", FORMAT_NAMES)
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
        tensor = how | {"size": any_size(rng), "dtype": pick(rng, "feBb")}
        tensor |= {"axes": pick(rng, ["chw", "hwc"]), "align": pick(rng, ["center", "top-left"])}
        if tensor["dtype"] != "B":
            tensor |= {
                "mean": pick(rng, [0, (0.485, 0.456, 0.406)]),
                "std": pick(rng, [1, 1e5, 1e-5, 0.003, (0.2, 0.3, 0.4)]),
            }
        if not rng.integers(4):
            tensor |= {"order": "gray"} | ({"mean": 0.5, "std": 0.004} if "mean" in tensor else {})
        with np.errstate(over="ignore"):
            case.agrees(use_level, lambda frame: frame.tensor(**tensor), tensor)


@pytest.mark.parametrize("name", [entry.name for entry in FORMATS])
def test_tight_rows_that_are_joined_give_what_padded_rows_give(name):
    tight = Layout(name, 48, 32)
    frame = Frame(tight, np.random.default_rng(1).bytes(sum(tight.sizeimage)))
    for other in ("NV12", "YUYV", "YUV444M", "YUV410", "P010", "NV20"):
        padded = frame.convert(Layout(other, 48, 32, bytesperline=320))
        assert all(map(np.array_equal, frame.convert(other).yuv(), padded.yuv())), other


@pytest.mark.parametrize("rotate", [0, 90, 180, 270])
@pytest.mark.parametrize("other", ["IPU3_Y10", "Y10P", "GRAY10_LE32", "Y10"])
def test_a_packing_of_25_samples_is_mirrored_into_any_other(other, rotate, rng):
    codes = rng.integers(0, 1024, (8, 100), np.uint16)
    for old, new in (("IPU3_Y10", other), (other, "IPU3_Y10")):
        mirrored = Frame.from_raw(Layout(old, 100, 8), codes).convert(new, rotate=rotate, mirror=True)
        assert np.array_equal(mirrored.raw(), np.rot90(codes, -rotate // 90)[:, ::-1])


@pytest.mark.parametrize("name", [entry.name for entry in FORMATS])
def test_rows_of_several_vectors_from_rgb_and_to_and_from_nv12(name, use_level, rng):
    """The rows are even and tight, as the fused kernels want them, and end within a vector."""
    size = (int(rng.integers(70, 110)) * 4, 8)
    for old, new in [
        (pick(rng, ["RGB24", "BGR24", "XBGR32", "XRGB32"]), name),
        (name, "NV12"),
        ("NV12", name),
    ]:
        case = Case(rng, old, size)
        case.field = None
        case.agrees(use_level, lambda frame: frame.convert(new), new)


@pytest.mark.parametrize("name", ["NV12", "YUYV", "YUV420", "RGB24", "XRGB32", "P010"])
def test_every_ratio_of_scaling_whether_its_taps_are_gathered_or_transposed(name, use_level, rng):
    case = Case(rng, name, (600, 20))
    for width in (37, 75, 100, 149, 200, 300, 301, 450, 599, 777):
        for filter in ("linear", "area", "nearest"):
            case.agrees(
                use_level, lambda f: f.tensor((width, 9), fit="stretch", filter=filter), width, filter
            )


@pytest.mark.parametrize("name", ["BGR24", "XBGR32", "GREY", "RGB565", "Y16"])
def test_an_image_of_tight_rows_that_are_joined_is_that_of_padded_rows(name, rng):
    tight = Layout(name, 48, 32)
    frame = Frame(tight, rng.bytes(sum(tight.sizeimage)))
    padded = frame.convert(Layout(name, 48, 32, bytesperline=320))
    apart = np.zeros((32, 50, 3), np.uint8)[:, :48]
    for convert in (Frame.rgb, Frame.gray, lambda f: f.tensor((48, 32)), lambda f: f.rgb(out=apart).copy()):
        assert np.array_equal(convert(frame), convert(padded))
