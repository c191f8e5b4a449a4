"""Pictures of another size, or a part of one, on their way to an output."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from v4l2yuv import Capture, Colorimetry, Decoder, Encoder, Error, Frame, Layout, LayoutError, Output

from drivers import DECODER, ENCODER, EXCLUSIVE, Screen
from support import exact_yuv

HALVES = np.zeros((32, 64, 3), np.uint8)
HALVES[:, :32, 0] = HALVES[:, 32:, 2] = 255


def shown(*pictures, fit=None, **options):
    with Output(screen := Screen(), **options) as out:
        for picture in pictures:
            out.write(picture, fit=fit)
        layout, colorimetry = out.layout, out.colorimetry
    return [Frame(layout, planes, colorimetry) for planes in screen.shown]


@pytest.mark.parametrize(
    "picture",
    [
        HALVES,
        HALVES / 255,
        Image.fromarray(HALVES),
        Frame.from_rgb(Layout("MM21", 64, 32), HALVES),
        Frame.from_rgb(Layout("NV12", 64, 32), HALVES, Colorimetry("bt709", "full")),
    ],
    ids=["array", "floats", "PIL", "frame", "own format"],
)
@pytest.mark.parametrize(("fit", "margin"), [("stretch", 0), ("cover", 0), ("contain", 8)])
def test_a_picture_of_another_size_is_fitted(picture, fit, margin):
    expected = np.zeros((32, 32, 3))
    expected[margin : 32 - margin] = HALVES[0, ::2]
    (frame,) = shown(picture, fit=fit, format="NV12", size=(32, 32))
    assert np.abs(frame.rgb() - expected).max() <= 2


def test_the_first_picture_sets_the_size_that_others_are_fitted_to():
    first, second = shown(HALVES, HALVES[::2, ::2], fit="contain", format="NV12")
    assert first.layout.visible.size == (64, 32)
    assert_array_equal(second.rgb(), first.rgb())


def test_a_refusal_names_fit_and_a_bad_fit_sends_nothing():
    with Output(screen := Screen(), format="YUYV", size=(32, 32)) as out:
        with pytest.raises(LayoutError, match='fit="contain"'):
            out.write(HALVES)
        with pytest.raises(Error, match="Unknown fit 'fill'"):
            out.write(HALVES[:, :32], fit="fill")
        with pytest.raises(LayoutError, match="Two channels"):
            out.write(np.zeros((16, 64, 2), np.uint8), fit="cover")
    assert screen.shown == []


@pytest.mark.parametrize("name", ["NV12", "YUYV"])
def test_a_cropped_frame_arrives_as_that_part(name, rng):
    frame = Frame.from_rgb(Layout(name, 64, 48), rng.random((48, 64, 3)))
    even, odd = shown(frame.crop(2, 4, 32, 16), frame.crop(3, 5, 32, 16), format=name)
    assert_array_equal(even.rgb(), frame.rgb()[4:20, 2:34])
    assert_array_equal(odd.yuv()[0], frame.yuv()[0][5:21, 3:35])


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
def test_a_grey_array_is_luma_and_needs_no_copy(dtype, white, rng):
    grey = (rng.random((480, 640)) * white).astype(dtype)
    y, cb, cr = shown(grey, format="NV12")[0].yuv()
    assert np.abs(y - exact_yuv(np.dstack([grey / white] * 3))[0]).max() <= 0.6
    assert {*np.unique(cb), *np.unique(cr)} == {128}
    with Output(Screen(), format="NV12", size=(32, 32)) as out:
        out.write(grey, fit="cover")
        tracemalloc.start()
        out.write(grey, fit="cover")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < grey.nbytes


@pytest.mark.guest
def test_an_encoder_fits_frames_to_the_size_of_the_first():
    first = HALVES.repeat(12, 0).repeat(10, 1)
    with Encoder(ENCODER, "fwht", format="NV12") as encoder:
        packets = list(encoder.encode([first, HALVES], fit="stretch"))
    with Decoder(DECODER, "fwht") as decoder:
        images = [frame.rgb() for frame in decoder.decode(packets)]
    assert [image.shape for image in images] == [first.shape] * 2
    assert np.abs(images[1].astype(int) - first).mean() < 8


@pytest.mark.guest
def test_a_virtual_camera_shows_a_fitted_first_picture():
    with Output(EXCLUSIVE, format="YUYV", size=(32, 32)) as out:
        out.write(HALVES, fit="contain")
        with Capture(EXCLUSIVE) as camera:
            for _ in range(2):
                out.write(HALVES, fit="contain")
            image = camera.read().rgb()
    assert np.abs(image.astype(int) - np.pad(HALVES[::2, ::2], [(8, 8), (0, 0), (0, 0)])).max() <= 2
