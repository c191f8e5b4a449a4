import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import SOME, TURNS, jpeg_frame, noise, photograph, turned

from v4l2yuv import Frame, Layout

from support import assert_same, exact_yuv


@pytest.mark.parametrize("size", [(72, 40), (37, 23), (1, 5)])
@pytest.mark.parametrize("name", [*SOME, "MJPEG"])
def test_turning_and_mirroring_move_pixels_as_numpy_does(name, size, rng):
    frame = jpeg_frame(photograph()[: size[1], : size[0]]) if name == "MJPEG" else noise(rng, name, *size)
    rgb, grey, full = frame.rgb(), frame.gray(), frame.convert("YUV444P16").yuv()
    for rotate, mirror in TURNS:
        how, expected = {"rotate": rotate, "mirror": mirror}, turned(rgb, rotate, mirror)
        assert_array_equal(frame.rgb(**how), expected)
        assert_array_equal(frame.gray(**how), turned(grey, rotate, mirror))
        tensor = frame.tensor(expected.shape[1::-1], dtype=np.uint8, **how)
        assert_array_equal(tensor, expected.transpose(2, 0, 1))
        assert_same(frame.convert("YUV444P16", **how).yuv(), [turned(p, rotate, mirror) for p in full])


@pytest.mark.parametrize(
    "options",
    [{"order": "bgra"}, {"dtype": np.uint16}, {"dtype": np.float32}, {"chroma": "linear"}, {"threads": 3}],
)
def test_every_kind_of_image_turns(options, rng):
    frame = noise(rng, "NV12", 90, 70).crop(1, 3, 84, 66)
    for rotate, mirror in TURNS:
        found = frame.rgb(rotate=rotate, mirror=mirror, **options)
        assert_array_equal(found, turned(frame.rgb(**options), rotate, mirror))


@pytest.mark.parametrize("name", ["NV12", "YUV410", "NV15", "MM21", "MT2110T", "NV15_4L4"])
def test_square_subsampling_turns_with_every_sample_kept(name, rng):
    frame = noise(rng, name, 72, 40)
    for rotate, mirror in TURNS:
        found = frame.convert(name, rotate=rotate, mirror=mirror)
        assert_same(found.yuv(), [turned(plane, rotate, mirror) for plane in frame.yuv()])


def block_means(plane, across, down):
    plane = np.pad(plane, [(0, -plane.shape[0] % down), (0, -plane.shape[1] % across)], "edge")
    return plane.reshape(-1, down, plane.shape[1] // across, across).mean((1, 3))


@pytest.mark.parametrize("size", [(40, 24), (37, 23)])
@pytest.mark.parametrize(
    ("old", "new"), [("YUYV", "YUYV"), ("YUYV", "NV12"), ("NV12", "NV12"), ("NV12", "UYVY")]
)
def test_turned_chroma_is_the_mean_of_the_pixels_that_it_now_covers(old, new, size, rng):
    frame = noise(rng, old, *size)
    across, down = frame.layout.format.subsampling
    every = [c.repeat(down, 0).repeat(across, 1)[: size[1], : size[0]] for c in frame.yuv()[1:]]
    for rotate, mirror in TURNS:
        found = frame.convert(new, rotate=rotate, mirror=mirror)
        for plane, full in zip(found.yuv()[1:], every, strict=True):
            expected = block_means(turned(full, rotate, mirror), *found.layout.format.subsampling)
            assert np.abs(plane - expected).max() <= 0.5


def test_rgb_turns_on_its_way_to_yuv(rng):
    image = rng.integers(0, 256, (23, 37, 3), np.uint8)
    for rotate, mirror in TURNS:
        found = Frame(Layout("RGB24", 37, 23), image).convert("NV12", rotate=rotate, mirror=mirror).yuv()
        exact = exact_yuv(turned(image, rotate, mirror) / 255)
        for plane, full, by in zip(found, exact, (1, 2, 2), strict=True):
            assert np.abs(plane - block_means(full, by, by)).max() <= 1


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("rotate", [0, 90, 180, 270])
def test_nearest_picks_opencv_s_pixels_from_the_turned_picture(rotate, mirror, rng):
    image = rng.integers(0, 256, (12, 20), np.uint8)
    turned = np.rot90(image, -rotate // 90)[:, :: -1 if mirror else 1]
    size = turned.shape[1] // 2, turned.shape[0] // 2
    found = Frame(Layout("GREY", 20, 12), image).gray(
        size=size, filter="nearest", rotate=rotate, mirror=mirror
    )
    assert (found == cv2.resize(turned, size, interpolation=cv2.INTER_NEAREST_EXACT)).all()
