import pickle

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Error, Frame, Layout, LayoutError

from support import (
    NAMES,
    assert_same,
    depths,
    exact_rgb,
    exact_yuv,
    random_samples,
    spread,
    subsampling,
    vector,
)


@pytest.fixture
def frame(rng):
    return Frame(Layout("NV12M", 130, 70), [rng.bytes(9100), rng.bytes(4550)], Colorimetry("bt709"))


def test_a_surplus_is_ignored_and_planes_may_come_back_to_back(frame):
    luma, chroma = map(bytes, frame.buffers)
    for buffers in ([luma + b"xx", chroma + b"x"], luma + chroma + b"x", [bytearray(luma + chroma)]):
        assert Frame(frame.layout, buffers).buffers == (luma, chroma)


@pytest.mark.parametrize(
    ("buffers", "message"),
    [
        (bytes(13649), "13649 bytes, 1 short of the 13650"),
        ([bytes(9100), bytes(4000)], "buffer 1 has 4000"),
        (b"", "0 bytes"),
        ([bytes(9100)] * 3, "2 buffers"),
        ("text", "bytes-like"),
    ],
)
def test_buffers_that_do_not_hold_the_picture_are_refused(frame, buffers, message):
    with pytest.raises(LayoutError, match=message):
        Frame(frame.layout, buffers)


def test_a_copy_and_a_pickle_keep_everything_but_the_memory(frame):
    memory = bytearray(b"".join(frame.buffers))
    original = Frame(frame.layout, memory, frame.colorimetry)
    original.sequence, original.timestamp, original.field = 7, 1.5, 1
    twins = [original.copy(), pickle.loads(pickle.dumps(original))]
    memory[:] = bytes(len(memory))
    for twin in twins:
        assert (twin.sequence, twin.timestamp, twin.field) == (7, 1.5, 1)
        np.testing.assert_array_equal(np.asarray(twin), frame.rgb())


@pytest.mark.parametrize(
    "view", [np.s_[:70, :130], np.s_[69::-1, 5:135], np.s_[:140:2, :260:2], np.s_[:70, :130, ::-1]]
)
def test_out_may_be_any_part_of_a_larger_array(frame, view, level):
    canvas, expected = np.zeros((2, 150, 300, 3), np.uint8)
    out = canvas[view]
    assert frame.rgb(out=out) is out
    expected[view] = frame.rgb()
    np.testing.assert_array_equal(canvas, expected)


@pytest.mark.parametrize("name", ["NV12", "NV12MT", "YUV410", "MT2110R", "NV12_10BE_8L128"])
@pytest.mark.parametrize("chroma", ["nearest", "linear"])
def test_threads_change_nothing(name, chroma, level, rng):
    layout = Layout(name, 200, 203, visible=(0, 3, 200, 200))
    frame = Frame(layout, rng.bytes(sum(layout.sizeimage)))
    for threads in (2, 3, 500):
        np.testing.assert_array_equal(frame.rgb(chroma=chroma, threads=threads), frame.rgb(chroma=chroma))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": "grb"}, "rgb, bgr"),
        ({"order": None}, "rgb, bgr"),
        ({"dtype": np.int32}, "uint8, uint16 or float32"),
        ({"chroma": "cubic"}, "nearest or linear"),
        ({"threads": 0}, "threads"),
        ({"out": np.zeros((70, 130, 4), np.uint8)}, r"must be uint8 with shape \(70, 130, 3\)"),
        ({"out": np.zeros((70, 130, 3), np.uint16)}, "must be uint8"),
        ({"out": np.broadcast_to(np.uint8(0), (70, 130, 3))}, "read-only"),
        ({"out": bytearray(27300)}, "numpy array"),
    ],
)
def test_a_wrong_argument_is_named(frame, options, message):
    with pytest.raises(Error, match=message):
        frame.rgb(**options)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((6, 4, 3), np.uint8), r"must be \(4, 6, 3\)"),
        (np.zeros((4, 6, 3), int), "int64"),
        (np.full((4, 6, 3), 255.0), "0 to 1"),
        (np.full((4, 6, 3), np.nan), "nan"),
    ],
)
def test_a_wrong_image_is_named(image, message):
    with pytest.raises(Error, match=message):
        Frame.from_rgb(Layout("NV12", 6, 4), image)


@pytest.mark.parametrize("name", NAMES)
def test_converting_between_formats_with_the_same_samples_is_exact(name):
    (_, width, height), _, buffers, samples = vector(name)
    for other in NAMES:
        if (depths(other), subsampling(other)) == (depths(name), subsampling(name)):
            source = Frame.from_yuv(Layout(other, width, height), *samples)
            assert list(source.convert(Layout(name, width, height)).buffers) == buffers


def test_converting_scales_depth_repeats_chroma_and_averages_it(rng):
    y, cb, cr = random_samples(rng, "NV12", 10, 6)
    frame = Frame.from_yuv(Layout("NV12", 10, 6), y, cb, cr)
    assert_same(frame.convert("P010").yuv(), [plane.astype(int) * 4 for plane in (y, cb, cr)])
    full = frame.convert("YUV24")
    assert_same(full.yuv(), [y, spread(cb, "NV12", y.shape), spread(cr, "NV12", y.shape)])
    assert_same(full.convert("MM21").yuv(), [y, cb, cr])
    y, cb, cr = random_samples(rng, "NV24", 10, 6)
    mean = Frame.from_yuv(Layout("NV24", 10, 6), y, cb, cr).convert("NV12").yuv()[1]
    assert abs(mean - cb.reshape(3, 2, 5, 2).mean((1, 3))).max() <= 0.5


def test_converting_to_another_colorimetry_keeps_the_colours(rng):
    samples = [plane.round().astype(int) for plane in exact_yuv(rng.random((9, 9, 3)), bits=(12,) * 3)]
    frame = Frame.from_yuv(Layout("YUV48_12", 9, 9), *samples)
    other = frame.convert(frame.layout, Colorimetry("bt709", "full"))
    assert (
        abs(exact_rgb(*other.yuv(), "bt709", "full", (12,) * 3) - exact_rgb(*samples, bits=(12,) * 3)).max()
        < 5e-4
    )


def test_converting_does_not_scale(frame):
    with pytest.raises(LayoutError, match="does not scale"):
        frame.convert(Layout("NV12", 64, 64))
