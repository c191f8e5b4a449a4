import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scenes import OTHERS, SOME, jpeg_frame, noise, photograph

from v4l2yuv import Frame, Layout, LayoutError, Recording, save

from support import NAMES, assert_same, psnr


def part(image, left, top, width, height):
    return image[top : top + height, left : left + width]


@pytest.mark.parametrize("name", NAMES + OTHERS)
def test_a_crop_is_a_slice_of_the_picture_in_the_same_memory(name, rng):
    frame = noise(rng, name, 152, 70)
    whole, grey = frame.rgb(), frame.gray()
    for area in [(1, 1, 149, 67), (67, 35, 50, 34), (151, 69, 1, 1), (6, 2, 3, 5)]:
        crop = frame.crop(*area)
        assert_array_equal(crop.rgb(), part(whole, *area))
        assert all(map(np.shares_memory, crop.buffers, frame.buffers))
    assert_array_equal(frame.crop(3, 5, 101, 60).gray(), part(grey, 3, 5, 101, 60))
    assert_array_equal(frame.crop(3, 5, 101, 60).crop(2, 1, 9, 8).rgb(), part(whole, 5, 6, 9, 8))


@pytest.mark.parametrize("field", [4, 5, 6, 9])
@pytest.mark.parametrize("name", ["NV12", "YUYV", "NV12_4L4"])
def test_a_crop_of_interlaced_or_stacked_fields_is_a_slice_too(name, field, rng):
    frame = noise(rng, name, 40, 32)
    frame.field = field
    for area in [(1, 1, 30, 29), (2, 2, 8, 7), (0, 3, 40, 1), (5, 20, 9, 12)]:
        crop, expected = frame.crop(*area), part(frame.rgb(), *area)
        assert_array_equal(crop.rgb(), expected)
        assert_array_equal(crop.rgb(rotate=90), np.rot90(expected, -1))
        assert_array_equal(crop.convert("YUV444M").rgb(), expected)
        assert_array_equal(crop.yuv()[0], part(frame.yuv()[0], *area))


def test_a_crop_of_a_jpeg_is_a_slice_of_its_pixels():
    frame = jpeg_frame(photograph())
    frame.sequence = 7
    crop = frame.crop(33, 17, 301, 203)
    assert_array_equal(crop.rgb(), part(frame.rgb(), 33, 17, 301, 203))
    assert np.abs(crop.gray().astype(int) - part(frame.gray(), 33, 17, 301, 203)).mean() < 0.1
    assert crop.sequence == 7


@pytest.mark.parametrize("name", SOME)
def test_a_crop_survives_files_pickles_and_copies(name, rng, tmp_path):
    frame = noise(rng, name, 64, 40)
    crop, expected = frame.crop(3, 5, 41, 31), part(frame.rgb(), 3, 5, 41, 31)
    for file in ("a.raw", "a.png", "a.npy"):
        save(tmp_path / file, crop)
    others = crop.copy(), copy.deepcopy(crop), pickle.loads(pickle.dumps(crop))
    for other in (*others, Recording(tmp_path / "a.raw")[0]):
        assert_array_equal(other.rgb(), expected)
    assert_array_equal(Image.open(tmp_path / "a.png").convert("RGB"), expected)
    assert_array_equal(np.load(tmp_path / "a.npy"), expected)


@pytest.mark.parametrize("name", ["NV12", "YUYV", "NV15"])
def test_a_crop_in_y4m_keeps_its_luma_and_at_even_values_its_chroma(name, tmp_path):
    frame = Frame.from_rgb(Layout(name, 640, 416), photograph())
    (y, cb, cr), down = frame.yuv(), frame.layout.format.subsampling[1]
    save(tmp_path / "a.y4m", [frame.crop(4, 8, 300, 200), frame.crop(5, 9, 300, 200)])
    even, odd = Recording(tmp_path / "a.y4m")
    assert_same(
        even.yuv(), [part(y, 4, 8, 300, 200), *(part(c, 2, 8 // down, 150, 200 // down) for c in (cb, cr))]
    )
    assert_array_equal(odd.yuv()[0], part(y, 5, 9, 300, 200))
    assert psnr(odd.rgb(), part(frame.rgb(), 5, 9, 300, 200)) > 36


@pytest.mark.parametrize(
    "area",
    [
        (-1, 0, 4, 4),
        (0, 0, 0, 4),
        (0, 0, 17, 4),
        (0, 5, 4, 4),
        (0.5, 0, 4, 4),
        ("0", 0, 4, 4),
        (0, 0, None, 4),
    ],
)
def test_a_bad_crop_is_refused(area, rng):
    for frame in (noise(rng, "NV12", 16, 8), jpeg_frame(photograph()[:8, :16])):
        with pytest.raises(LayoutError, match=r"left, top, width, height"):
            frame.crop(*area)
