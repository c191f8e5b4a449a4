"""Conversions between formats, held to the formula and to other programs."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from scenes import jpeg_frame, noise, photograph, shot

from v4l2yuv import Colorimetry, Frame, Layout

from support import NAMES, depths, exact_rgb, exact_yuv, psnr, spread, subsampling

WIDTH, HEIGHT = 96, 64


def ffmpeg(data, *arguments):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    line = ["ffmpeg", "-v", "error", *arguments, "-f", "rawvideo", "-"]
    return np.frombuffer(subprocess.run(line, input=data, capture_output=True, check=True).stdout, np.uint8)


def flat(frame):
    return np.frombuffer(b"".join(frame.buffers), np.uint8)


def worst(a, b):
    return np.abs(np.asarray(a, float) - b).max()


def means(plane, name):
    across, down = subsampling(name)
    return plane.reshape(-1, down, plane.shape[1] // across, across).mean((1, 3))


@pytest.mark.parametrize("name", NAMES)
def test_each_format_follows_the_formula_to_and_from_rgb_and_nv12(name, rng):
    frame, nv12, bits = noise(rng, name, 48, 16), noise(rng, "NV12", 48, 16), depths(name)
    y, *chroma = frame.yuv()
    full = [y, *(spread(plane, name, y.shape) for plane in chroma)]
    found = flat(frame.convert("BGR24")).reshape(16, 48, 3)[..., ::-1]
    assert worst(found, 255 * exact_rgb(*full, bits=bits)) <= 1
    for index, plane in enumerate(frame.convert("NV12").yuv()):
        expected = full[index] * 2.0 ** (8 - bits[index])
        assert worst(plane, means(expected, "NV12") if index else expected) <= 1
    image = rng.integers(0, 256, (16, 48, 3), np.uint8)
    from_nv12 = [nv12.yuv()[0], *(spread(plane, "NV12", y.shape) for plane in nv12.yuv()[1:])]
    for source, exact in [
        (Frame(Layout("RGB24", 48, 16), image), exact_yuv(image / 255, bits=bits)),
        (nv12, [plane * 2.0 ** (n - 8) for plane, n in zip(from_nv12, bits, strict=True)]),
    ]:
        for index, plane in enumerate(source.convert(name).yuv()):
            assert worst(plane, means(exact[index], name) if index else exact[index]) <= 1


@pytest.mark.parametrize("new", [("bt709", "limited"), ("bt601", "full"), ("bt2020", "full")])
def test_another_colorimetry_follows_the_formula(new, rng):
    frame = Frame.from_rgb(Layout("YUV444M", 48, 16), rng.uniform(0.02, 0.98, (16, 48, 3)))
    exact = exact_yuv(exact_rgb(*frame.yuv()), *new)
    assert worst(frame.convert("NV24", Colorimetry(*new)).yuv(), np.array(exact)) <= 1


@pytest.mark.parametrize(
    ("old", "new", "function", "most"),
    [
        ("YUYV", "NV12", "YUY2ToNV12", 0),
        ("UYVY", "YUV420", "UYVYToI420", 0),
        ("YUV420", "YUYV", "I420ToYUY2", 0),
        ("NV12", "YUV420", "NV12ToI420", 0),
        ("YUV420", "NV21", "I420ToNV21", 0),
        ("YUV422P", "UYVY", "I422ToUYVY", 0),
        ("YUV444M", "YUV420", "I444ToI420", 0),
        ("MM21", "NV12", "MM21ToNV12", 0),
        ("RGB24", "BGR24", "RAWToRGB24", 0),
        ("BGR24", "YUV420", "RGB24ToI420", 2),
        ("ABGR32", "NV12", "ARGBToNV12", 2),
    ],
)
def test_libyuv_gives_the_same_bytes(old, new, function, most, rng):
    try:
        library = ctypes.CDLL("libyuv.so.0")
    except OSError:
        pytest.skip("needs libyuv")
    frame, layout = noise(rng, old, WIDTH, HEIGHT), Layout(new, WIDTH, HEIGHT)
    theirs, arguments = Frame(layout, bytearray(sum(layout.sizeimage))), []
    for side in (frame, theirs):
        for plane in side.layout.planes:
            start = np.frombuffer(side.buffers[plane.buffer], np.uint8).ctypes.data + plane.offset
            arguments += [ctypes.c_void_p(start), plane.stride]
    assert getattr(library, function)(*arguments, WIDTH, HEIGHT) == 0
    assert worst(flat(frame.convert(new)), flat(theirs)) <= most


@pytest.mark.parametrize(
    ("old", "new", "theirs", "most"),
    [
        ("NV12", "YUV420", ("nv12", "yuv420p"), 0),
        ("YUYV", "YUV422P", ("yuyv422", "yuv422p"), 0),
        ("YUYV", "YUV420", ("yuyv422", "yuv420p"), 1),
        ("P010", "YUV420P10", ("p010le", "yuv420p10le"), 0),
        ("RGB24", "YUV444M", ("rgb24", "yuv444p"), 1),
    ],
)
def test_ffmpeg_gives_the_same_bytes(old, new, theirs, most, rng):
    frame = noise(rng, old, WIDTH, HEIGHT)
    source = ["-f", "rawvideo", "-s", f"{WIDTH}x{HEIGHT}", "-pix_fmt", theirs[0], "-i", "-"]
    expected = ffmpeg(flat(frame).tobytes(), *source, "-pix_fmt", theirs[1])
    assert worst(flat(frame.convert(new)), expected) <= most


@pytest.mark.parametrize(
    ("old", "new", "code", "shape"),
    [
        ("NV12", "BGR24", "YUV2BGR_NV12", (-1, 640)),
        ("YUYV", "RGB24", "YUV2RGB_YUY2", (-1, 640, 2)),
        ("YUV420", "RGBA32", "YUV2RGBA_I420", (-1, 640)),
        ("BGR24", "GREY", "BGR2GRAY", (-1, 640, 3)),
        ("BGR24", "RGBA32", "BGR2RGBA", (-1, 640, 3)),
    ],
)
def test_opencv_is_within_a_code(old, new, code, shape):
    cv2, frame = pytest.importorskip("cv2"), shot(old)[0]
    expected = cv2.cvtColor(flat(frame).reshape(shape), getattr(cv2, f"COLOR_{code}"))
    assert worst(flat(frame.convert(new)), expected.ravel()) <= 1


@pytest.mark.parametrize("size", [(640, 416), (203, 101)])
@pytest.mark.parametrize(("sampling", "name"), [(0, "YUV444M"), (1, "YUV422P"), (2, "YUV420")])
def test_a_jpeg_s_own_planes_are_ffmpeg_s_with_every_decoder(sampling, name, size, without_kernels):
    frame = jpeg_frame(photograph()[: size[1], : size[0]], sampling)
    data = ffmpeg(bytes(frame.buffers[0]), "-f", "mjpeg", "-i", "-")
    shapes = [size[::-1], *[[-(-n // by) for n, by in zip(size, subsampling(name), strict=True)][::-1]] * 2]
    parts = np.split(data, np.cumsum(np.prod(shapes, 1))[:2])
    expected = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    found = frame.convert(name)
    assert found.colorimetry == Colorimetry("bt601", "full")
    assert max(map(worst, found.yuv(), expected)) <= 1
    # Pillow interpolates chroma, which is then averaged again.
    with without_kernels():
        y, *chroma = jpeg_frame(photograph()[: size[1], : size[0]], sampling).convert(name).yuv()
    assert worst(y, expected[0]) <= 1
    assert min(map(psnr, chroma, expected[1:])) >= 42


@pytest.mark.parametrize("size", [(320, 208), (80, 52), (100, 66)])
def test_pillow_alone_scales_a_jpeg_too(size, without_kernels):
    cv2, (shared, exact) = pytest.importorskip("cv2"), shot("MJPEG")
    frame = Frame(Layout("MJPEG", *shared.layout.visible.size), shared.buffers)
    expected = cv2.resize(exact, size, interpolation=cv2.INTER_AREA)
    with without_kernels():
        assert psnr(frame.rgb(size=size), expected) >= 36
        assert psnr(frame.convert(Layout("NV24", *size), fit="stretch").rgb(), expected) >= 36
