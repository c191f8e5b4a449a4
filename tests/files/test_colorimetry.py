"""Which matrix and range a file is read and written in when nobody states them."""

import io

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Frame, Layout, Recording, pattern, save
from v4l2yuv.files.pipes import PipeReader

from drivers import ffmpeg
from support import BARS, bar_colours, command_here, jpeg_of

GUESSES = [((720, 576), "bt601"), ((1024, 576), "bt601"), ((1280, 536), "bt709"), ((800, 600), "bt709")]


def encode_untagged(path, size, matrix, *options):
    """Have FFmpeg encode bars in that matrix. It writes no colour tags for raw input."""
    frame = Frame.from_rgb(Layout("YUV420", *size), pattern("bars", size), Colorimetry(matrix))
    source = ("-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "{}x{}".format(*size), "-i", "-")
    ffmpeg(*source, *options, path, input=bytes(frame.buffers[0]))


@pytest.mark.parametrize(("size", "matrix"), GUESSES)
@pytest.mark.parametrize("suffix", ["mp4", "h264", "y4m"])
def test_an_untagged_video_is_bt709_above_standard_definition(suffix, size, matrix, tmp_path):
    encode_untagged(path := tmp_path / f"a.{suffix}", size, matrix)
    (piped,) = PipeReader(io.BytesIO(path.read_bytes()), "a pipe").frames(None)
    for frame in (Recording(path)[0], piped):
        assert frame.colorimetry == Colorimetry(matrix, "limited")
        assert np.abs(bar_colours(frame.rgb()) - 255 * BARS).max() < 5


@pytest.mark.parametrize(("size", "matrix"), GUESSES)
def test_rgb_is_encoded_in_the_matrix_that_a_reader_would_guess(size, matrix, tmp_path):
    save(tmp_path / "a.mkv", pattern("bars", size))
    assert Recording(tmp_path / "a.mkv")[0].colorimetry == Colorimetry(matrix, "limited")


def test_a_tag_the_codec_and_the_caller_each_overrule_the_guess(tmp_path):
    size = (1280, 16)
    encode_untagged(tmp_path / "tagged.mp4", size, "bt601", "-colorspace", "smpte170m")
    encode_untagged(tmp_path / "mjpeg.avi", size, "bt601", "-c", "mjpeg")
    encode_untagged(tmp_path / "untagged.y4m", size, "bt601")
    assert Recording(tmp_path / "tagged.mp4")[0].colorimetry == Colorimetry("bt601", "limited")
    assert Recording(tmp_path / "mjpeg.avi")[0].colorimetry == Colorimetry("bt601", "full")
    assert Recording(tmp_path / "untagged.y4m", None, Colorimetry())[0].colorimetry.matrix == "bt601"


@pytest.mark.parametrize("size", [(1920, 16), (640, 16)])
@pytest.mark.parametrize("matrix", ["bt601", "bt709"])
def test_a_y4m_header_that_is_shortened_for_ffmpeg_still_gives_its_matrix(matrix, size, tmp_path):
    frame = Frame.from_rgb(Layout("YUV420", *size), pattern("bars", size), Colorimetry(matrix))
    frame.pixel_aspect = (123456789, 123456788)
    save(tmp_path / "a.y4m", frame, fps=30000 / 1001)
    assert (tmp_path / "a.y4m").read_bytes().index(b"\n") < 95
    assert Recording(tmp_path / "a.y4m")[0].colorimetry == Colorimetry(matrix, "limited")


@pytest.mark.parametrize(
    ("source", "format", "expected"),
    [
        ("video.raw", "nv12", "bt709 full"),
        ("video.raw", "grey", "bt709 full"),
        ("camera.mjpeg", "nv12", "bt601 limited"),
        ("camera.mjpeg", "yuvj420p", "bt601 full"),
        ("rgb.png", "nv12", "bt601 limited"),
        ("grey.raw", "nv12", "bt601 full"),
    ],
)
def test_only_video_passes_its_colorimetry_on_whether_a_flag_or_a_suffix_converts_it(
    source, format, expected, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    image = pattern("bars", (16, 8))
    save("video.raw", Frame.from_rgb(Layout("YUYV", 16, 8), image, Colorimetry("bt709", "full")))
    save("rgb.png", image)
    save("grey.raw", image[..., 0])
    (tmp_path / "camera.mjpeg").write_bytes(jpeg_of(image))
    command_here("convert", source, "by-flag.raw", "--to", format)
    save(f"by-suffix.{format}", Recording(source))
    for name in ("by-flag.raw", f"by-suffix.{format}"):
        assert str(Recording(name)[0].colorimetry) == expected
