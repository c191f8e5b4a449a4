"""MJPEG, grey, RGB and field-sequential frames."""

import io
import pickle
import re

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Colorimetry, Error, Frame, Layout, LayoutError, pattern, pixel_format

from drivers import ffmpeg
from support import SPECIFIED, assert_same, exact_rgb, jpeg_of, random_samples

RGB = {
    "RGB24": "rgb24",
    "BGR24": "bgr24",
    "ABGR32": "bgra",
    "XBGR32": "bgr0",
    "BGR32": "bgr0",
    "BGRA32": "abgr",
}
RGB |= {
    "BGRX32": "0bgr",
    "RGBA32": "rgba",
    "RGBX32": "rgb0",
    "ARGB32": "argb",
    "XRGB32": "0rgb",
    "RGB32": "0rgb",
}


@pytest.mark.parametrize(("name", "theirs"), RGB.items())
def test_rgb_formats_agree_with_ffmpeg(name, theirs, rng):
    data = rng.bytes(sum(Layout(name, 6, 70).sizeimage))
    expected = ffmpeg(
        "-f",
        "rawvideo",
        "-pix_fmt",
        theirs,
        "-s",
        "6x70",
        "-i",
        "-",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgba",
        "-",
        input=data,
    )
    expected = np.frombuffer(expected, np.uint8).reshape(70, 6, 4)
    frame = Frame(Layout(name, 6, 70), data)
    assert pixel_format(theirs)._planes == frame.layout.format._planes
    assert (frame.rgb("bgr") == expected[..., 2::-1]).all()
    assert (frame.rgb("rgba", threads=2)[..., 3] == (expected[..., 3] if "a" in theirs else 255)).all()
    assert (frame.rgb(dtype=np.uint16) == expected[..., :3].astype(int) * 257).all()
    assert abs(frame.gray() - expected[..., :3] @ [0.299, 0.587, 0.114]).max() < 0.51
    assert abs(frame.yuv()[0] - frame.gray().astype(int)).max() <= 1
    assert (Frame.from_rgb(frame.layout, frame.rgb("rgba")).rgb("rgba") == frame.rgb("rgba")).all()


def test_rgb_and_yuv_each_get_their_usual_range():
    frame = Frame(Layout("BGR24", 2, 1), bytes([0] * 3 + [255] * 3)).convert("YUYV")
    assert frame.buffers[0] == bytes([16, 128, 235, 128])
    assert frame.convert("RGB24").buffers[0] == bytes([0] * 3 + [255] * 3)
    assert Frame(Layout("RGB24", 1, 1), bytes([16, 235, 126]), Colorimetry()).rgb().tolist() == [
        [[0, 255, 128]]
    ]


@pytest.mark.parametrize(("name", "bits"), [("GREY", 8), ("Y10", 10), ("Y12", 12), ("Y16", 16)])
def test_grey_codes_are_right_aligned_and_full_range(name, bits, level, rng):
    codes = rng.integers(0, 1 << bits, (5, 90), np.uint8 if bits == 8 else np.uint16)
    frame, signal = Frame(Layout(name, 90, 5), codes), codes / ((1 << bits) - 1)
    y, cb, cr = frame.yuv()
    assert ((y == codes).all(), set(cb.flat), cr.shape) == (True, {1 << bits - 1}, y.shape)
    assert abs(frame.gray(dtype=np.uint16) - signal * 65535).max() < 0.6
    assert abs(frame.rgb("rgba")[..., :3] - signal[..., None] * 255).max() < 0.6
    assert abs(frame.convert("NV12").rgb() - signal[..., None] * 255).max() < 1.1
    assert (Frame.from_rgb(frame.layout, frame.rgb(dtype=np.uint16)).yuv()[0] == codes).all()


def mjpeg(data, colorimetry=None):
    return Frame(Layout("MJPG", 64, 48), data, colorimetry)


def test_a_jpeg_decodes_with_or_without_its_tables(jpeg_decoder):
    data = jpeg_of(pattern("chart", (64, 48)))
    bare = data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]
    assert mjpeg(data).jpeg() == mjpeg(bare).jpeg() == data
    expected = np.asarray(Image.open(io.BytesIO(data))).astype(int)
    for frame in (mjpeg(data + bytes(99)), pickle.loads(pickle.dumps(mjpeg(bare)))):
        assert abs(frame.rgb() - expected).max() <= 1
        assert abs(frame.rgb("bgra", threads=2)[..., 2::-1] - expected).max() <= 1
        assert abs(frame.rgb(dtype=np.float32) * 255 - expected).max() <= 1
        assert abs(exact_rgb(*frame.yuv(), range="full") * 255 - expected).max() <= 1
        assert (frame.gray() == frame.convert("NV12").yuv()[0]).all()


def test_a_jpeg_is_full_range_unless_the_caller_says_otherwise(jpeg_decoder):
    data = jpeg_of(np.full((48, 64, 3), 16, np.uint8))
    assert (mjpeg(data).rgb().max(), mjpeg(data, Colorimetry()).rgb().max()) == (16, 0)


def test_a_bad_jpeg_is_a_clear_error(jpeg_decoder):
    with pytest.raises(Error, match="no JPEG header"):
        mjpeg(b"junk").rgb()
    with pytest.raises(Error, match="a JPEG of 8x8"):
        mjpeg(jpeg_of(pattern("bars", (8, 8)))).rgb()
    with pytest.raises(Error, match="corrupt JPEG"):
        mjpeg(re.sub(b"\xff\xdb", b"\xff\xe5", jpeg_of(pattern("bars", (64, 48))))).rgb()


@pytest.mark.parametrize("name", ["NV12", "YUV420M", "YUYV", "P010", "NV12_4L4"])
@pytest.mark.parametrize(("field", "woven"), [(5, 8), (6, 9)])
def test_sequential_fields_come_out_as_one_picture(name, field, woven, rng):
    top, bottom = (random_samples(rng, name, 16, 8) for _ in range(2))
    stacked = [np.vstack([t, b] if field == 5 else [b, t]) for t, b in zip(top, bottom, strict=True)]
    frame = Frame.from_yuv(Layout(name, 16, 16), *stacked)
    frame.field = field
    for rows, samples in ((slice(0, None, 2), top), (slice(1, None, 2), bottom)):
        assert (frame.rgb()[rows] == Frame.from_yuv(Layout(name, 16, 8), *samples).rgb()).all()
        assert_same([plane[rows] for plane in frame.yuv()], samples)
    assert_same(frame.convert(name).yuv(), frame.yuv())
    assert frame.convert(name).field == woven


@pytest.mark.parametrize("name", SPECIFIED)
def test_ffmpeg_s_and_gstreamer_s_names_mean_the_same_bytes(name):
    ours = pixel_format(name)
    for prefix, column in (("ffmpeg:", "ffmpeg_name"), ("gst:", "gstreamer_name")):
        if theirs := SPECIFIED[name][column]:
            for found in {pixel_format(prefix + theirs), pixel_format(theirs)} - {pixel_format("YUV444")}:
                assert (found._planes, found._packing) == (ours._planes, ours._packing)
    assert pixel_format(SPECIFIED[name]["fourcc"]) == ours


def test_a_name_that_ffmpeg_uses_otherwise_is_never_taken_for_ours():
    red = ffmpeg("-f", "lavfi", "-i", "color=red:8x8,format=rgb32", "-frames", 1, "-f", "rawvideo", "-")
    assert abs(Frame(Layout("ffmpeg:rgb32", 8, 8), red).rgb().astype(int) - (255, 0, 0)).max() <= 2
    for name, message in (("ffmpeg:bgr4", "not supported"), ("v210", "not supported")):
        with pytest.raises(LayoutError, match=message):
            pixel_format(name)


@pytest.mark.parametrize("name", ["NV12", "YUV420", "P010", "MM21"])
@pytest.mark.parametrize("field", [4, 8, 9])
def test_interlaced_chroma_follows_its_field(name, field, level):
    """A red top field and a blue bottom one, as FFmpeg subsamples them."""
    image = np.zeros((16, 32, 3), np.uint8)
    image[::2, :, 0] = image[1::2, :, 2] = 255
    raw = ("-f", "rawvideo", "-pix_fmt")
    data = ffmpeg(
        *raw,
        "rgb24",
        "-s",
        "32x16",
        "-i",
        "-",
        "-vf",
        "scale=interl=1",
        *raw,
        "yuv420p",
        "-",
        input=image.tobytes(),
    )
    frame = Frame(Layout("YUV420", 32, 16), data).convert(name)
    frame.field = field
    for found in (frame.rgb(), frame.rgb(chroma="linear"), frame.convert("YUYV").convert("NV21").rgb()):
        assert abs(found - image.astype(int)).max() <= 2
    assert abs(frame.crop(1, 3, 9, 10).convert("NV12").rgb() - image[3:13, 1:10].astype(int)).max() <= 2
