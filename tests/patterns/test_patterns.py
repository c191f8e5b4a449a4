"""The test patterns, and the frame number that the chart carries."""

import io

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Error, Frame, Layout, frame_number, pattern
from v4l2yuv.patterns import pictures as patterns

from support import BARS, NAMES, bar_colours


@pytest.mark.parametrize("name", patterns.NAMES)
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (33, 17), (7, 200), (320, 180)])
def test_every_pattern_comes_at_any_size_and_in_every_type(name, size):
    images = [pattern(name, size, 3, dtype=dtype) for dtype in (np.uint8, np.uint16, np.float32)]
    assert [(image.shape, image.dtype.char) for image in images] == [((*size[::-1], 3), c) for c in "BHf"]
    assert abs(images[1] / 65535 - images[2]).max() < 1e-5
    assert name == "noise" or abs(images[0] / 255 - images[2]).max() < 0.002
    first = images[0].copy()
    images[0] ^= 1
    assert (pattern(name, size, 3, dtype=np.uint8) == first).all()


@pytest.mark.parametrize("name", patterns.NAMES)
def test_only_the_moving_patterns_move(name):
    moved = (pattern(name, (64, 48), 0) != pattern(name, (64, 48), 1)).any()
    assert moved == (name in ("chart", "noise", "zoneplate"))


def test_bars_have_the_standard_colours_and_codes():
    assert (bar_colours(pattern("bars100", (64, 8))) == 255 * BARS).all()
    frame = Frame.from_rgb(Layout("YUV444M", 8, 1), pattern("bars75", (8, 1), dtype=np.uint16))
    # BT.801's 75% bars.
    assert [plane[0, 1:].tolist() for plane in frame.yuv()] == [
        [162, 131, 112, 84, 65, 35, 16],
        [44, 156, 72, 184, 100, 212, 128],
        [142, 44, 58, 198, 212, 114, 128],
    ]


def test_smpte_bars_have_their_three_bands():
    image = pattern("smpte", (84, 120))
    assert (image[0, 6::12] == 191 * BARS[:7]).all()
    assert (image[85, 6::12] == 191 * BARS[[6, 7, 4, 7, 2, 7, 0]]).all()
    assert image[-1, [20, 50, 70]].tolist() == [[255] * 3, [0] * 3, [10] * 3]


@pytest.mark.parametrize(("name", "codes"), [("NV12", 220), ("P010", 877), ("P012", 3505), ("Y216", 56065)])
def test_a_ramp_uses_every_code_of_a_format(name, codes):
    luma = Frame.from_rgb(Layout(name, 1280, 720), pattern("ramp", (1280, 720))).yuv()[0]
    assert len(np.unique(luma[:360])) == codes


def test_options_follow_the_name():
    assert pattern("solid:ff8000", (1, 1)).tolist() == [[[255, 128, 0]]]
    assert pattern("Solid:Cyan", (1, 1)).tolist() == [[[0, 255, 255]]]
    assert pattern("checkerboard:2", (4, 3))[::2, :, 0].tolist() == [[255, 255, 0, 0], [0, 0, 255, 255]]
    assert (pattern("noise:1", (8, 8)) != pattern("noise:2", (8, 8))).mean() > 0.9


def test_the_zone_plate_s_frequency_grows_to_nyquist():
    row = pattern("zone-plate", (401, 401))[200, :, 0]
    assert abs(row - 127.5 * (1 + np.cos(np.pi * np.arange(-200, 201) ** 2 / 401))).max() <= 0.51


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("stripes", (8, 8)), "bars, bars75"),
        (("solid:puce", (8, 8)), "RRGGBB"),
        (("checkerboard:0", (8, 8)), "from 1 up"),
        (("bars:3", (8, 8)), "takes nothing"),
        (("bars", (0, 8)), "width"),
        (("bars", (65536, 65536)), "2 GiB"),
        (("chart", (8, 8), -1), "index"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(Error, match=message):
        pattern(*arguments)


@pytest.mark.parametrize("name", NAMES)
def test_the_chart_s_number_survives_every_format(name, rng):
    size, index = (rng.integers(32, 200), rng.integers(32, 120)), rng.integers(1 << 20)
    assert frame_number(Frame.from_rgb(Layout(name, *size), pattern("chart", size, index))) == index


@pytest.mark.parametrize("index", [0, 1, 1000, (1 << 20) - 1])
def test_the_chart_s_number_survives_scaling_and_a_poor_jpeg(index):
    Image.fromarray(pattern("chart", (640, 360), index)).resize((213, 120)).save(
        file := io.BytesIO(), "jpeg", quality=5
    )
    with Image.open(file) as image:
        assert frame_number(np.asarray(image)) == index


def test_other_pictures_and_torn_charts_have_no_number():
    assert {frame_number(pattern(name, (128, 96))) for name in patterns.NAMES if name != "chart"} == {None}
    assert (
        frame_number(np.vstack([pattern("chart", (128, 96), 4)[:50], pattern("chart", (128, 96), 5)[50:]]))
        is None
    )
