"""Whatever takes a picture takes a Pillow image, and reads its colours whatever its mode."""

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Error, Frame, Layout, Recording, compare, frame_number, pattern, save

from support import BARS

BARS_IMAGE = Image.fromarray((255 * BARS[None]).astype(np.uint8))
# BT.601's luma of each bar.
GREYS = np.array([255, 226, 179, 150, 105, 76, 29, 0])


@pytest.mark.parametrize("in_a_list", [False, True])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "RGBX", "P", "CMYK", "YCbCr", "HSV", "L", "LA", "I", "F"])
def test_save_writes_the_colours_of_every_mode(mode, in_a_list, tmp_path):
    image = BARS_IMAGE.convert(mode)
    assert save(tmp_path / "a.png", [image] if in_a_list else image) == 1
    expected = GREYS[:, None] if mode in ("L", "LA", "I", "F") else 255 * BARS
    assert np.abs(Recording(tmp_path / "a.png")[0].rgb()[0] - expected).max() <= 3


def test_save_writes_a_bilevel_image_as_black_and_white(tmp_path):
    save(tmp_path / "a.png", Image.fromarray(np.array([[True, False]])))
    assert Recording(tmp_path / "a.png")[0].gray().tolist() == [[255, 0]]


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "<i4"])
def test_save_keeps_16_bit_grey(dtype, tmp_path):
    save(tmp_path / "a.png", Image.fromarray(np.array([[1, 40000]], dtype)))
    assert Recording(tmp_path / "a.png")[0].raw().tolist() == [[1, 40000]]


def test_a_dark_16_bit_file_that_pillow_opens_as_integers_stays_dark(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 2 1 65535\n\0\1\0\xc8")
    with Image.open(tmp_path / "a.pgm") as image:
        save(tmp_path / "a.png", image)
    assert Recording(tmp_path / "a.png")[0].raw().tolist() == [[1, 200]]


def test_floats_from_0_to_1_keep_their_scale_and_wide_integers_are_refused(tmp_path):
    save(tmp_path / "a.png", Image.fromarray(np.array([[0.2, 1]], np.float32)))
    assert Recording(tmp_path / "a.png")[0].gray().tolist() == [[51, 255]]
    with pytest.raises(Error, match="do not fit in 16 bits"):
        save(tmp_path / "b.png", Image.new("I", (2, 2), 70000))


@pytest.mark.parametrize("mode", ["P", "CMYK"])
def test_compare_from_rgb_and_frame_number_read_colours_and_not_indices_or_inks(mode):
    image = BARS_IMAGE.convert(mode)
    assert compare(image, np.asarray(BARS_IMAGE)).equal
    assert (Frame.from_rgb(Layout("RGB24", 8, 1), image).rgb()[0] == 255 * BARS).all()
    chart = Image.fromarray(pattern("chart", (160, 120), 77))
    assert frame_number(chart.quantize() if mode == "P" else chart.convert(mode)) == 77
