"""The options of a tensor: its axes, alignment, threads, grey, and int8."""

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Error, Frame, Layout, pattern

from conversions import any_jpeg_frame

NAMES = ["NV12", "YUYV", "P010", "RGB24", "RGB48", "GREY", "SRGGB8", "MJPEG"]
MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


@pytest.fixture(params=NAMES)
def frame(request, rng):
    if request.param == "MJPEG":
        return any_jpeg_frame(rng, (160, 96))
    return Frame.from_rgb(Layout(request.param, 160, 96), pattern("chart", (160, 96)))


@pytest.mark.parametrize("dtype", "feBb")
@pytest.mark.parametrize("turn", [{}, {"mirror": True}, {"rotate": 90}])
def test_channels_last_has_the_same_values(frame, dtype, turn):
    options = {"dtype": dtype, "order": "bgr", "pad": (1, 20, 250), **turn}
    options |= {} if dtype == "B" else {"mean": MEAN, "std": (0.004, 0.005, 0.006)}
    last = frame.tensor((70, 80), axes="hwc", **options)
    assert (last.shape, last.dtype, last.flags.c_contiguous) == ((80, 70, 3), np.dtype(dtype), True)
    assert np.array_equal(last, frame.tensor((70, 80), **options).transpose(1, 2, 0))


@pytest.mark.parametrize(("turn", "size"), [({}, (80, 48)), ({"rotate": 270, "mirror": True}, (48, 80))])
def test_top_left_pads_only_at_the_right_and_below(frame, turn, size):
    expected = np.full((3, 80, 80), 114, np.uint8)
    expected[:, : size[1], : size[0]] = frame.tensor(size, dtype="B", **turn)
    assert np.array_equal(frame.tensor((80, 80), align="top-left", dtype="B", **turn), expected)
    assert frame.placement((80, 80), align="top-left", **turn) == (0, 0, *size)


@pytest.mark.parametrize("rotate", [0, 180])
def test_top_left_cuts_only_at_the_right_and_below(frame, rotate):
    found = frame.tensor((48, 48), fit="cover", align="top-left", rotate=rotate)
    assert np.array_equal(found, frame.tensor((80, 48), rotate=rotate)[..., :48])


def test_a_grey_tensor_is_the_grey_image_normalised(frame):
    deep = frame.layout.format.bits > 8
    grey = frame.gray(size=(80, 48), filter="linear", dtype="H" if deep else "B") / (65535 if deep else 255)
    expected = (np.pad(grey, ((16, 16), (0, 0)), constant_values=51 / 255) - 0.5) / 0.25
    found = frame.tensor((80, 80), order="gray", pad=51, mean=0.5, std=0.25)
    assert found.shape == (1, 80, 80)
    assert abs(found[0] - expected).max() < 1e-5
    last = frame.tensor((80, 80), order="gray", pad=51, mean=0.5, std=0.25, axes="hwc")
    assert np.array_equal(last, found[0, ..., None])
    plain = frame.tensor((80, 48), order="gray", dtype="B")
    assert np.array_equal(plain[0], frame.gray(size=(80, 48), filter="linear"))


def test_grey_of_rgb_follows_the_frame_s_matrix():
    green = Frame(Layout("RGB24", 2, 1), bytes([0, 255, 0] * 2), Colorimetry("bt709", "full"))
    assert green.tensor((1, 1), order="gray", dtype="B").item() == round(0.7152 * 255)


@pytest.mark.parametrize("order", ["rgb", "gray"])
@pytest.mark.parametrize(("mean", "std"), [(128 / 255, 1 / 255), (0.3, 0.002), (0, 1 / 255), (0.9, -0.01)])
def test_int8_is_the_float_tensor_rounded_and_clipped(frame, order, mean, std):
    options = {"order": order, "mean": mean, "std": std, "pad": 250}
    found = frame.tensor((70, 70), dtype=np.int8, **options)
    assert found.dtype == np.int8
    assert abs(found - frame.tensor((70, 70), **options).clip(-128, 127)).max() <= 0.5001


def test_int8_with_no_mean_or_std_says_what_it_holds(caplog):
    white = Frame(Layout("GREY", 2, 2), b"\xff" * 4)
    for _ in range(2):
        assert (white.tensor((2, 2), dtype=np.int8) == 1).all()
    assert caplog.text.count("mean=128/255, std=1/255") == 1


def test_a_mean_on_the_scale_of_0_to_255_is_pointed_out(caplog):
    frame = Frame(Layout("GREY", 2, 2), bytes(4))
    frame.tensor((2, 2), mean=MEAN, std=STD)
    assert not caplog.text
    frame.tensor((2, 2), mean=(123.7, 116.3, 103.5), std=58)
    assert "divide it and std by 255" in caplog.text


@pytest.mark.parametrize("threads", [2, 5, 1000])
def test_threads_give_the_same_tensor(frame, threads):
    for part in (frame, frame.crop(3, 5, 100, 70)):
        options = {"mean": MEAN, "std": STD}
        assert np.array_equal(
            part.tensor((70, 90), threads=threads, **options), part.tensor((70, 90), **options)
        )


@pytest.mark.parametrize("axes", ["chw", "hwc"])
@pytest.mark.parametrize("order", ["rgb", "gray"])
@pytest.mark.parametrize("size", [(40, 30), (7, 1), (1, 3)])
def test_out_may_be_any_view(frame, axes, order, size):
    for part in (frame, frame.crop(3, 5, 100, 70)):
        expected = part.tensor(size, axes=axes, order=order)
        wide = np.zeros([2 * side for side in expected.shape], np.float32)
        for out in (wide[::2, ::2, ::2], wide[tuple(map(slice, expected.shape))], np.empty_like(expected)):
            assert part.tensor(size, axes=axes, order=order, out=out) is out
            assert np.array_equal(out, expected)


def test_a_mean_that_is_changed_in_place_takes_effect():
    frame, mean = Frame(Layout("GREY", 2, 2), bytes(4)), np.zeros(3)
    assert frame.tensor((2, 2), mean=mean).max() == 0
    mean -= 1
    assert frame.tensor((2, 2), mean=mean).min() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "nchw"}, "Unknown axes 'nchw'; choose one of chw, hwc"),
        ({"axes": ["h"]}, "Unknown axes"),
        ({"align": "left"}, "Unknown align 'left'; choose one of center, top-left"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"order": "gray", "mean": MEAN}, "one channel, so mean must be one number"),
        ({"dtype": np.int16}, "float32, float16, uint8 or int8"),
        ({"mean": (1, 2)}, "mean must be a number, or one for each"),
        ({"std": float("nan")}, "std must be a number"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    frame = Frame(Layout("NV12", 16, 16), bytes(384))
    for convert in (frame.tensor, frame.crop(1, 1, 9, 9).tensor, lambda *a, **k: frame.tensors([], *a, **k)):
        with pytest.raises(Error, match=message):
            convert((8, 8), **options)
