import functools
import itertools

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Error, Frame, Layout
from v4l2yuv.decode import engine

from support import NAMES, WEIGHTS, depths, exact_rgb, exact_yuv, random_samples, spread, subsampling, vector

COLORIMETRIES = list(itertools.product(WEIGHTS, ["limited", "full"]))
every_format = pytest.mark.parametrize("name", NAMES)
every_colorimetry = pytest.mark.parametrize(("matrix", "range"), COLORIMETRIES)


def test_the_kernels_were_built():
    assert engine.built_levels()


@every_colorimetry
def test_the_whole_8_bit_cube_is_within_one_code(matrix, range):
    cb, cr = np.mgrid[:256, :256].astype(np.uint8)
    pairs, pixels = Layout("YUV422P", 512, 256), Layout("YUV444M", 256, 256)
    colorimetry = Colorimetry(matrix, range)
    # The formula is linear until it clips, so luma adds the same to every pixel.
    formula = functools.partial(exact_rgb, matrix=matrix, range=range, limits=(-9, 9))
    of_chroma = (255 * (formula(0, cb, cr) - formula(0, 128, 128))).astype(np.float32)
    for luma in np.arange(256, dtype=np.uint8):
        y = np.full_like(cb, luma)
        found = Frame(pixels, [y, cb, cr], colorimetry).rgb()
        exact = (of_chroma + np.float32(255 * formula(luma, 128, 128)[0])).clip(0, 255)
        assert abs(found - exact).max() < 0.6
        assert (Frame(pairs, np.stack([y, y, cb, cr]), colorimetry).rgb()[:, 1::2] == found).all()


@every_format
def test_a_vector_gives_the_formula_s_rgb_in_every_type(name, level):
    arguments, _, buffers, (y, cb, cr) = vector(name)
    layout = Layout(*arguments)
    for matrix, range in [("bt601", "limited"), ("bt709", "full"), ("bt2020", "limited")]:
        frame = Frame(layout, buffers, Colorimetry(matrix, range))
        exact = exact_rgb(
            y, spread(cb, name, y.shape), spread(cr, name, y.shape), matrix, range, depths(name)
        )
        assert abs(frame.rgb() - 255 * exact).max() < 0.6
        assert abs(frame.rgb("bgr", dtype=np.uint16)[..., ::-1] - 65535 * exact).max() < 0.6
        floats = frame.rgb(dtype=np.float32)
        assert abs(floats - exact).max() < 1e-5
        assert (floats.min(), floats.max()) == (0, 1)
        neutral = [1 << bits - 1 for bits in depths(name)[1:]]
        assert (
            abs(frame.gray() - 255 * exact_rgb(y, *neutral, matrix, range, depths(name))[..., 0]).max() < 0.6
        )


def interpolate(chroma, axis, factor, first, count):
    """Centre-sited samples at `count` pixels from `first`. np.interp holds the edges."""
    centres = (np.arange(chroma.shape[axis]) + first // factor + 0.5) * factor - 0.5
    return np.apply_along_axis(
        lambda row: np.interp(np.arange(first, first + count), centres, row), axis, chroma
    )


@every_format
@pytest.mark.parametrize("margin", [0, 3])
def test_linear_chroma_is_centre_sited_and_stops_at_the_visible_edge(name, margin, level):
    (_, width, height), _, buffers, _ = vector(name)
    w, h = width - 2 * margin, height - 2 * margin
    frame = Frame(Layout(name, width, height, visible=(margin, margin, w, h)), buffers)
    y, *chroma = frame.yuv()
    across, down = subsampling(name)
    cb, cr = (interpolate(interpolate(c, 0, down, margin, h), 1, across, margin, w) for c in chroma)
    exact = exact_rgb(y, cb, cr, bits=depths(name))
    assert abs(frame.rgb(chroma="linear") - 255 * exact).max() < 0.6
    # Only 16-bit samples leave no spare bits for the weights.
    assert abs(frame.rgb(chroma="linear", dtype=np.uint16) - 65535 * exact).max() < (
        2.5 if name == "Y216" else 0.6
    )


@every_format
def test_every_level_gives_the_bytes_that_numpy_gives(name, use_level, rng):
    for _ in range(3):
        width, height = rng.integers(130, 400), rng.integers(5, 80)
        left, top = rng.integers(0, 4, 2)
        visible = (left, top, width - left - rng.integers(0, 3), height - top)
        data = rng.bytes(sum(Layout(name, width, height).sizeimage))
        image = rng.integers(0, 256, (visible[3], visible[2], rng.integers(3, 5)), np.uint8)
        colorimetry = Colorimetry(*COLORIMETRIES[rng.integers(8)])
        results = []
        for level in ["numpy", *engine.built_levels()]:
            with use_level(level):
                frame = Frame(Layout(name, width, height, visible=visible), data, colorimetry)
                arrays = [*frame.yuv(), frame.gray(), frame.gray(dtype=np.float32)]
                for order, dtype, chroma in itertools.product(["rgb", "bgra"], "BHf", ["nearest", "linear"]):
                    arrays.append(frame.rgb(order, dtype=dtype, chroma=chroma))
                arrays += Frame.from_rgb(frame.layout, image, colorimetry, order="bgr").buffers
                results.append([array.tobytes() for array in arrays])
            assert [a == b for a, b in zip(results[0], results[-1], strict=True)] == [True] * len(arrays), (
                level
            )


@every_format
@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), np.float32(1)])
def test_from_rgb_gives_the_formula_s_samples_with_chroma_as_the_mean(name, white, rng):
    across, down = subsampling(name)
    image = (rng.random((72, 80, 3)).round(1) * white).astype(white.dtype)
    for matrix, range in [("bt601", "limited"), ("bt709", "full")]:
        y, *chroma = exact_yuv(image / white, matrix, range, depths(name))
        means = [c.reshape(72 // down, down, -1, across).mean((1, 3)) for c in chroma]
        found = Frame.from_rgb(Layout(name, 80, 72), image, Colorimetry(matrix, range)).yuv()
        for plane, exact, bits in zip(found, [y, *means], depths(name), strict=True):
            assert abs(plane - exact.clip(0, (1 << bits) - 1)).max() < 0.55


@pytest.mark.parametrize(("name", "byte"), [("YUV32", 0), ("AYUV32", 0), ("VUYA32", 3), ("YUVA32", 3)])
def test_alpha_is_carried_where_the_format_defines_it(name, byte, level, rng):
    data = rng.integers(0, 256, (3, 70, 4), np.uint8)
    frame = Frame(Layout(name, 70, 3), data)
    alpha = data[..., byte]
    assert (frame.rgb("rgba")[..., 3] == alpha).all()
    assert (frame.rgb("bgra", dtype=np.uint16)[..., 3] == alpha.astype(int) * 257).all()
    assert bytes(Frame.from_rgb(frame.layout, frame.rgb("rgba")).buffers[0])[byte::4] == alpha.tobytes()
    assert bytes(frame.convert("VUYA32").buffers[0])[3::4] == alpha.tobytes()


@pytest.mark.parametrize("name", ["XYUV32", "VUYX32", "YUVX32", "YUV444", "YUV555", "NV12", "P010"])
def test_every_other_format_is_opaque(name, level):
    layout = Layout(name, 70, 2)
    assert (Frame(layout, bytes(layout.sizeimage[0])).rgb("rgba")[..., 3] == 255).all()


def test_black_and_white_follow_the_range(level):
    data = bytes([16, 128, 235, 128])
    assert Frame(Layout("YUYV", 2, 1), data).rgb().tolist() == [[[0] * 3, [255] * 3]]
    assert Frame(Layout("YUYV", 2, 1), data, Colorimetry(range="full")).rgb().tolist() == [
        [[16] * 3, [235] * 3]
    ]


def test_constant_luminance_is_refused_by_name_but_its_samples_are_read(rng):
    samples = random_samples(rng, "NV12", 4, 4)
    frame = Frame.from_yuv(Layout("NV12", 4, 4), *samples, Colorimetry("bt2020_const_lum"))
    assert (frame.yuv()[0] == samples[0]).all()
    with pytest.raises(Error, match="constant luminance"):
        frame.rgb()
    with pytest.raises(Error, match="constant luminance"):
        Frame.from_rgb(frame.layout, np.zeros((4, 4, 3), np.uint8), frame.colorimetry)
