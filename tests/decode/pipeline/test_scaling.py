import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import TURNS, jpeg_frame, noise, shot, turned

from v4l2yuv import Error, Frame, Layout, LayoutError

from support import psnr

cv2 = pytest.importorskip("cv2")
FILTERS = {"area": cv2.INTER_AREA, "linear": cv2.INTER_LINEAR, "nearest": cv2.INTER_NEAREST_EXACT}
SIZES = [
    (320, 208),
    (160, 104),
    (80, 52),
    (53, 34),
    (40, 26),
    (106, 69),
    (213, 139),
    (100, 65),
    (639, 415),
    (901, 555),
    (200, 600),
    (3, 2),
    (2000, 5),
]


def resized(image, size, filter):
    if filter == "area":
        # If either side grows, OpenCV interpolates along both.
        image = cv2.resize(image, (size[0], len(image)), interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=FILTERS[filter])


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("name", ["NV12", "YUYV", "YUV410", "P010", "MT2110T", "BGR24", "MJPEG"])
def test_a_scaled_photograph_is_within_36_db_of_opencv(name, filter):
    frame, exact = shot(name)
    found = {size: psnr(frame.rgb(size=size, filter=filter), resized(exact, size, filter)) for size in SIZES}
    assert min(found.values()) >= 36, found


@pytest.mark.parametrize("size", [(32, 16), (16, 8), (21, 11), (128, 96), (91, 45)])
def test_nearest_picks_the_pixels_that_opencv_picks(size, rng):
    frame = noise(rng, "NV12", 64, 32)
    expected = cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_NEAREST_EXACT)
    assert_array_equal(frame.rgb(size=size, filter="nearest"), expected)


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("name", ["NV12", "P010", "MJPEG"])
def test_grey_deep_cropped_turned_and_yuv_results_scale_alike(name, filter):
    (frame, exact), size = shot(name), (214, 140)
    expected, how = resized(exact, size, filter), {"size": size, "filter": filter}
    assert psnr(frame.gray(**how), expected @ (0.299, 0.587, 0.114)) >= 40
    assert psnr(frame.rgb(dtype=np.uint16, **how) / 257, expected) >= 36
    assert psnr(frame.rgb("bgra", dtype=np.float32, **how)[..., 2::-1] * 255, expected) >= 36
    assert psnr(frame.crop(33, 17, 501, 303).rgb(**how), resized(exact[17:320, 33:534], size, filter)) >= 36
    for rotate, mirror in TURNS:
        found = frame.rgb(
            size=size[:: -1 if rotate % 180 else 1], filter=filter, rotate=rotate, mirror=mirror
        )
        assert psnr(found, turned(expected, rotate, mirror)) >= 36
    for format in ("NV12", "YUYV", "NV15_4L4", "RGB24"):
        found = frame.convert(Layout(format, *size), fit="stretch", filter=filter)
        wanted = Frame.from_rgb(found.layout, expected / 255, found.colorimetry)
        assert psnr(found.rgb(), wanted.rgb()) >= 36


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("name", ["NV12", "P010", "RGB24"])
def test_a_flat_field_stays_flat(name, filter):
    for colour in [(255, 255, 255), (0, 0, 0), (200, 31, 97)]:
        frame = Frame.from_rgb(Layout(name, 1000, 90), np.full((90, 1000, 3), colour, np.uint8))
        for size in [(1, 1), (33, 7), (37, 3), (333, 200), (999, 89), (3001, 1)]:
            found = frame.rgb(size=size, filter=filter)
            assert (found == found[0, 0]).all(), (colour, size)
            assert np.abs(found[0, 0].astype(int) - colour).max() <= 1


@pytest.mark.parametrize(
    ("size", "fit", "rotate", "place"),
    [
        ((320, 320), "contain", 0, (0, 56, 320, 208)),
        ((401, 104), "contain", 0, (120, 0, 160, 104)),
        ((320, 320), "contain", 90, (56, 0, 208, 320)),
        ((208, 208), "cover", 0, (-56, 0, 320, 208)),
        ((320, 101), "cover", 0, (0, -53, 320, 208)),
        ((208, 101), "cover", 270, (0, -109, 208, 320)),
        ((100, 300), "stretch", 0, (0, 0, 100, 300)),
    ],
)
@pytest.mark.parametrize("name", ["NV12", "MJPEG"])
def test_the_picture_lies_where_placement_says(name, size, fit, rotate, place):
    (frame, exact), (left, top, width, height) = shot(name), place
    assert frame.placement(size, fit, rotate=rotate) == place
    for mirror in (False, True):
        canvas = np.zeros((1000, 1000, 3))
        picture = resized(np.ascontiguousarray(turned(exact, rotate, mirror)), (width, height), "area")
        canvas[200 + top :, 200 + left :][:height, :width] = picture
        expected = canvas[200:, 200:][: size[1], : size[0]]
        how = {"fit": fit, "rotate": rotate, "mirror": mirror}
        found = frame.rgb("rgba", size=size, **how)
        assert psnr(found[..., :3], expected) >= 40
        assert not found[~expected.any(2), :3].any()
        assert (found[..., 3] == 255).all()
        assert psnr(frame.convert(Layout("YUV444M", *size), **how).rgb(), expected) >= 40


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("name", ["NV12", "YUYV", "MT2110T", "MJPEG"])
def test_a_tensor_is_opencv_s_letterboxed_blob(name, filter):
    frame, exact = shot(name)
    boxed = cv2.copyMakeBorder(
        resized(exact, (224, 146), filter), 39, 39, 0, 0, cv2.BORDER_CONSTANT, value=[114] * 3
    )
    blob = cv2.dnn.blobFromImage(boxed, 1 / 255)[0]
    found = frame.tensor((224, 224), filter=filter)
    assert (found.dtype, found.flags.c_contiguous) == (np.float32, True)
    assert psnr(found * 255, blob * 255) >= 36
    assert 0 <= found.min() <= found.max() <= 1
    np.testing.assert_allclose(found[:, :39], 114 / 255, atol=1e-6)


@pytest.mark.parametrize("rotate", [0, 90])
@pytest.mark.parametrize("name", ["NV12", "P010", "BGR24", "MJPEG"])
def test_a_tensor_takes_its_numbers_in_its_own_order(name, rotate):
    frame, exact = shot(name)
    mean, std, pad = np.array([0.406, 0.456, 0.485]), np.array([0.225, 0.3, 0.129]), (10, 120, 250)
    boxed = cv2.copyMakeBorder(
        resized(exact, (160, 104), "linear")[..., ::-1].copy(), 28, 28, 0, 0, cv2.BORDER_CONSTANT, value=pad
    )
    boxed, how = turned(boxed, rotate, False), {"order": "bgr", "pad": pad, "rotate": rotate}
    assert psnr(frame.tensor((160, 160), dtype=np.uint8, **how).transpose(1, 2, 0), boxed) >= 40
    for dtype in (np.float32, np.float16):
        found = frame.tensor((160, 160), mean=mean, std=std, dtype=dtype, **how)
        values = (found.transpose(1, 2, 0) * std + mean) * 255
        assert found.dtype == dtype
        assert psnr(values, boxed) >= 40
        np.testing.assert_allclose(values[0, 0], pad, atol=0.2)


def test_a_tensor_fills_its_place_in_a_batch_and_no_more():
    frame = shot("NV12")[0]
    expected = frame.tensor((64, 48))
    batch, last, wide = (
        np.full(shape, 7, np.float32) for shape in [(3, 3, 48, 64), (48, 64, 3), (3, 48, 80)]
    )
    for out in (batch[1], last.transpose(2, 0, 1), wide[..., 8:72], batch[1, ::-1, ::-1]):
        assert frame.tensor((64, 48), out=out) is out
        assert_array_equal(out, expected)
    assert {*batch[::2].ravel(), *wide[..., :8].ravel(), *wide[..., 72:].ravel()} == {7}


BAD = [
    *(
        ("size", value, "size|width|height")
        for value in [
            5,
            "64x48",
            (1, 2, 3),
            (0, 4),
            (4, -1),
            (4.5, 4),
            (10**6, 1),
        ]
    ),
    *(("fit", value, "fit") for value in ["fill", 1, ["cover"], [[1], 2]]),
    *(("filter", value, "filter") for value in ["cubic", None, cv2.INTER_LINEAR]),
    *(("rotate", value, "rotate") for value in [45, -90, 360, "90", None, True, False, [90]]),
    *(("mirror", value, "mirror") for value in ["yes", None, 2, np.ones(2)]),
]


@pytest.mark.parametrize(("name", "value", "said"), BAD, ids=repr)
def test_a_bad_argument_is_named(name, value, said, rng):
    for frame in (noise(rng, "NV12", 16, 8), jpeg_frame(np.zeros((8, 16, 3), np.uint8))):
        how = {"size": (8, 8), "fit": "cover", name: value}
        for call in (frame.rgb, frame.gray, frame.tensor):
            with pytest.raises(Error, match=said):
                call(**how)
        if name != "size":
            with pytest.raises(Error, match=said):
                frame.convert(Layout("NV12", *how.pop("size")), **how)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"order": "rgba"}, "order"),
        ({"dtype": np.float64}, "dtype"),
        ({"pad": 256}, "pad"),
        ({"pad": "grey"}, "pad"),
        ({"mean": (1, 2)}, "mean"),
        ({"mean": float("nan")}, "mean"),
        ({"mean": 10**400}, "mean"),
        ({"mean": None}, "mean"),
        ({"std": (1, 0, 1)}, "std"),
        ({"std": 0.5, "dtype": np.uint8}, "uint8"),
        ({"out": np.zeros((8, 8, 3), np.float32)}, "shape"),
        ({"out": np.zeros((3, 8, 8))}, "float32"),
        ({"out": [0]}, "numpy array"),
    ],
)
def test_a_tensor_s_bad_argument_is_named(options, said, rng):
    with pytest.raises(Error, match=said):
        noise(rng, "NV12", 16, 8).tensor((8, 8), **options)


def test_a_result_past_the_limits_is_refused_before_any_memory_is_taken(rng):
    frame, size = noise(rng, "NV12", 16, 8), (16384, 16384)
    tracemalloc.start()
    try:
        for call in (lambda: frame.rgb(size=size, dtype=np.float32), lambda: frame.tensor(size)):
            with pytest.raises(LayoutError, match="2 GiB"):
                call()
        with pytest.raises(LayoutError, match="fit"):
            frame.convert(Layout("NV12", *size))
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_a_sliver_covers_a_large_result(rng):
    frame = noise(rng, "RGB24", 16000, 1)
    found = frame.rgb(size=(2, 16000), fit="cover", filter="nearest")
    assert (found == frame.rgb()[0, 7999:8001]).all()
    assert frame.placement((4, 4)) == (0, 1, 4, 1)
