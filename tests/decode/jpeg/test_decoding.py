"""The kernels decode a JPEG as libjpeg does, and a frame is decoded once."""

import gc
import io
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Frame, Layout, LayoutError, pattern
from v4l2yuv.decode import engine
from v4l2yuv.decode.engine import native
from v4l2yuv.decode.jpeg import cache, pixels

from conversions import any_jpeg_frame, pick
from drivers import ffmpeg


def by_libjpeg(frame, mode="YCbCr"):
    image = Image.open(io.BytesIO(frame.buffers[0]))
    image.draft(mode, image.size)
    return np.asarray(image.convert(mode)).astype(int)


def jpeg_frame(name="chart", size=(320, 240), mode="RGB", **options):
    Image.fromarray(pattern(name, size)).convert(mode).save(file := io.BytesIO(), "jpeg", **options)
    return Frame(Layout("MJPEG", *size), file.getvalue())


@pytest.fixture
def decodes(monkeypatch):
    """The name of the decoder, for each time that one runs."""
    found, kernels, pillow = [], native.decode_scan, pixels._with_pillow
    monkeypatch.setattr(native, "decode_scan", lambda *given: found.append("kernels") or kernels(*given))
    monkeypatch.setattr(pixels, "_with_pillow", lambda *given: found.append("pillow") or pillow(*given))
    as_rgb = pixels._as_rgb
    monkeypatch.setattr(pixels, "_as_rgb", lambda *given: found.append("libjpeg") or as_rgb(*given))
    return found


def test_every_sample_is_libjpeg_s_and_every_pixel_within_a_code(level, decodes, rng):
    for _ in range(40):
        # libjpeg does not interpolate chroma in rows of four pixels or fewer.
        frame = any_jpeg_frame(rng, (int(rng.integers(5, 200)), int(rng.integers(1, 70))))
        assert abs(frame.rgb(threads=int(rng.integers(1, 5))) - by_libjpeg(frame, "RGB")).max() <= 1
        assert np.array_equal(np.dstack(frame.yuv()), by_libjpeg(frame))
    assert decodes == ["kernels"] * 40


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize("size", [(320, 240), (333, 241)])
def test_every_way_to_rgb_gives_the_same_pixels_up_to_the_edges(size, subsampling):
    """Planes of 320x240 have no padding, so their rows lie back to back."""
    frame = jpeg_frame("noise", size, subsampling=subsampling)
    image = frame.rgb()
    assert abs(image - by_libjpeg(frame, "RGB")).max() <= 1
    for other in (frame.convert("RGB24"), frame.convert("XBGR32"), frame.crop(0, 0, *size)):
        assert np.array_equal(other.rgb(), image)
    assert np.array_equal(frame.tensor(size, dtype="B", axes="hwc"), image)
    assert np.array_equal(frame.tensors([(0, 0, *size)], size, dtype="B", axes="hwc")[0], image)


def test_every_level_gives_the_same_pixels(use_level, rng):
    for _ in range(10):
        data, results = any_jpeg_frame(rng), set()
        for level in ("numpy", *engine.built_levels()):
            with use_level(level):
                frame = Frame(Layout("MJPEG", *data.layout.visible.size), data.buffers)
                results.add((frame.rgb().tobytes(), frame.tensor((20, 20)).tobytes()))
        assert len(results) == 1


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("restarts", [0, 1, 7, 40, 5000])
def test_threads_share_a_large_jpeg_at_its_restart_markers(restarts, threads, decodes):
    frame = jpeg_frame("noise", (650, 300), quality=97, subsampling=1, restart_marker_blocks=restarts)
    assert np.array_equal(frame.gray(threads=threads), by_libjpeg(frame)[..., 0])
    assert decodes == ["kernels"]


def test_damage_in_any_thread_s_share_is_reported():
    data = bytes(jpeg_frame("noise", restart_marker_rows=1).buffers[0])
    for at in (len(data) // 5, len(data) // 2, len(data) - 900):
        with pytest.raises(LayoutError, match="corrupt JPEG"):
            Frame(Layout("MJPEG", 320, 240), data[:at] + data[at + 300 :]).tensor((64, 64), threads=3)


@pytest.mark.parametrize("name", ["yuvj420p", "yuvj422p", "yuvj444p"])
def test_ffmpeg_s_own_arrangements_of_blocks_are_read(name, decodes):
    data = ffmpeg("-f", "lavfi", "-i", "testsrc2=330x250", "-frames", 1, "-pix_fmt", name, "-f", "mjpeg", "-")
    frame = Frame(Layout("MJPEG", 330, 250), data)
    assert np.array_equal(np.dstack(frame.yuv()), by_libjpeg(frame))
    assert decodes == ["kernels"]


@pytest.mark.parametrize(
    ("options", "decoder"),
    [
        ({"progressive": True}, "libjpeg"),
        ({"keep_rgb": True}, "libjpeg"),
        ({"mode": "CMYK"}, "libjpeg"),
        ({"qtables": [[300] * 64] * 2}, "kernels"),
    ],
    ids=["progressive", "RGB", "CMYK", "16-bit quantisers"],
)
def test_a_jpeg_that_no_camera_sends_is_read_too(options, decoder, decodes):
    frame = jpeg_frame(**options)
    assert abs(frame.rgb() - by_libjpeg(frame, "RGB")).max() <= 1
    assert np.array_equal(frame.tensors([(3, 4, 50, 60)], (8, 8))[0], frame.crop(3, 4, 50, 60).tensor((8, 8)))
    assert decodes == [decoder]
    assert abs(frame.yuv()[0] - by_libjpeg(frame, "RGB") @ (0.299, 0.587, 0.114)).mean() < 2


def test_a_frame_is_decoded_once_whatever_is_made_of_it(decodes):
    frame = jpeg_frame()
    frame.tensor((32, 32), filter="area")
    frame.gray(size=(40, 30))
    frame.tensors([(0, 0, 50, 50), (300, 200, 50, 50)], (16, 16))
    frame.crop(1, 2, 30, 40).rgb()
    frame.convert("NV12")
    frame.yuv()
    frame.rgb(dtype=np.uint16)
    assert abs(frame.rgb() - by_libjpeg(frame, "RGB")).max() <= 1
    assert decodes == ["kernels"]


def test_a_result_does_not_depend_on_what_was_asked_for_before(rng):
    first, second = jpeg_frame(), jpeg_frame()
    second.rgb()[...] = 0
    second.crop(0, 0, 9, 9)
    size = pick(rng, [(40, 30), (80, 60), (160, 120)])
    assert np.array_equal(first.rgb(size=size), second.rgb(size=size))


def test_a_frame_over_a_buffer_that_is_filled_again_shows_the_new_jpeg():
    pictures = [jpeg_frame("bars"), jpeg_frame("chart")]
    buffer = bytearray(100_000)
    frame = Frame(pictures[0].layout, buffer)
    for picture in pictures:
        buffer[: len(picture.buffers[0])] = picture.buffers[0]
        assert np.array_equal(frame.rgb(), picture.rgb())
        assert np.array_equal(frame.crop(5, 5, 90, 90).rgb(), picture.rgb()[5:95, 5:95])


def test_the_planes_go_with_their_frame_and_not_into_its_pickle():
    frame = jpeg_frame(subsampling=0)
    stored = pickle.dumps(frame)
    frame.rgb()
    memory = weakref.ref(cache._entries[weakref.ref(frame)].pictures["as stored"].buffers[0].obj)
    assert pickle.dumps(frame) == stored
    gc.disable()
    try:
        del frame
        assert memory() is None
    finally:
        gc.enable()


def test_frames_that_are_kept_do_not_all_keep_their_planes(monkeypatch, decodes):
    monkeypatch.setattr(cache, "MOST_BYTES", 1 << 20)
    first = jpeg_frame()
    frames = [Frame(first.layout, first.buffers) for _ in range(60)]
    first.gray()
    tracemalloc.start()
    for frame in frames:
        frame.gray()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1.3 * (1 << 20)
    for frame in frames[-4:]:
        frame.rgb()
    assert len(decodes) == 61
