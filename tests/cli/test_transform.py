"""The flags --cut, --rotate, --mirror, --resize, --fit and --filter."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scenes import shot, turned

from v4l2yuv import Error, LayoutError, Recording, pattern, save
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.streams.output_queue import OutputQueue

from support import BARS, bar_colours, command_here, psnr

FLAGS = ["--cut", "33,16,400,200", "--rotate", 90, "--mirror", "--resize", "120x200", "--fit", "contain"]


def expected_of(exact):
    part = turned(exact[16:216, 33:433], 90, True).reshape(200, 2, 100, 2, 3).mean((1, 3))
    return np.pad(part, [(0, 0), (10, 10), (0, 0)])


def run(*arguments):
    status, said = command_here(*arguments)
    assert status == 0, said
    return said


def picture_in(path):
    return np.asarray(Image.open(path)) if path.suffix == ".jpg" else Recording(path)[0].rgb()


@pytest.fixture
def sent(monkeypatch):
    """Collect each frame that the simulated output node is sent."""
    frames, send = [], OutputQueue.send

    def recording_send(self, prepared, timestamp):
        data = [bytes(view) for view in self.next_free()]
        frames.append(Frame(self.negotiated.layout, data, self.negotiated.colorimetry))
        send(self, prepared, timestamp)

    monkeypatch.setattr(OutputQueue, "send", recording_send)
    return frames


@pytest.mark.parametrize(
    "output", ["a.raw", "a.y4m", "a.png", "a.jpg", "a.npy", "b.raw --to P010", "b.y4m --to-range full"]
)
@pytest.mark.parametrize("name", ["NV12", "MM21", "BGR24", "MJPEG"])
def test_convert_transforms_any_input_for_any_file(name, output, tmp_path):
    (frame, exact), (file, *more) = shot(name), output.split()
    save(tmp_path / "in.raw", frame)
    run("convert", tmp_path / "in.raw", tmp_path / file, *more, *FLAGS)
    assert psnr(picture_in(tmp_path / file), expected_of(exact)) >= (43 if file[2:] in ("png", "npy") else 31)


def test_a_cut_dump_holds_that_part_alone_and_deep_samples_stay(tmp_path):
    frame = shot("P010")[0]
    save(tmp_path / "in.raw", frame)
    run("convert", tmp_path / "in.raw", tmp_path / "a.raw", "--cut", "2,4,64,32")
    assert (tmp_path / "a.raw").stat().st_size == 64 * 32 * 3
    assert_array_equal(Recording(tmp_path / "a.raw")[0].yuv()[1], frame.yuv()[1][2:18, 1:33])
    halving = ("--resize", "320x208", "--filter", "nearest")
    run("convert", tmp_path / "in.raw", tmp_path / "a.npy", "--dtype", "uint16", *halving)
    assert_array_equal(np.load(tmp_path / "a.npy"), frame.rgb(dtype=np.uint16)[1::2, 1::2])


@pytest.mark.parametrize("file", ["a.raw", "a.y4m", "a.png"])
def test_capture_transforms_what_the_device_gives(file, tmp_path):
    flags = ["-s", "640x360", "--set", "test_pattern=bars", "--mirror", "--resize", "160x40"]
    assert "of 160x40 from" in run("capture", "-d", "sim", *flags, "-o", tmp_path / file)
    image = picture_in(tmp_path / file)
    assert image.shape == (40, 160, 3)
    assert np.abs(bar_colours(image) - 255 * BARS[::-1]).max() <= 2


@pytest.mark.parametrize("name", ["NV12", "MJPEG"])
def test_output_transforms_a_file(name, sent, tmp_path):
    frame, exact = shot(name)
    save(tmp_path / "in.raw", frame)
    run("output", "-d", "sim", tmp_path / "in.raw", *FLAGS)
    assert psnr(sent[0].rgb(), expected_of(exact)) >= 31


def test_output_transforms_a_pattern(sent):
    run("output", "-d", "sim", "-p", "bars", "-s", "320x64", "--rotate", 90, "-n", 2)
    assert len(sent) == 2
    assert np.abs(sent[1].rgb().astype(int) - turned(pattern("bars", (320, 64)), 90, False)).max() <= 2


def test_output_fits_a_file_to_the_size_that_the_device_takes(sent, tmp_path):
    save(tmp_path / "a.png", np.full((1, 9000, 3), 255, np.uint8))
    with pytest.raises(LayoutError, match="--fit"):
        run("output", "-d", "sim", tmp_path / "a.png", "-n", 1)
    run("output", "-d", "sim", tmp_path / "a.png", "-n", 1, "--fit", "cover")
    assert sent[0].rgb().min() == 255


@pytest.mark.parametrize(
    "flags",
    [
        "--cut 1,2,3",
        "--cut 0,0,0,4",
        "--cut -1,0,4,4",
        "--rotate 45",
        "--resize 64",
        "--resize 0x4",
        "--resize 99999x4",
        "--fit fill --resize 8x8",
        "--filter cubic --resize 8x8",
        "--filter linear",
    ],
)
def test_a_bad_flag_is_wrong_usage_before_anything_is_opened(flags, tmp_path):
    out, none = tmp_path / "a.png", tmp_path / "none"
    for start in (["capture", "-d", none, "-o", out], ["convert", none, out], ["output", "-d", "sim", none]):
        status, said = command_here(*start, *flags.split())
        assert (status, flags.split()[0] in said) == (2, True), said


def test_a_cut_outside_the_picture_and_another_size_say_what_is_wrong(tmp_path):
    save(tmp_path / "in.y4m", shot("NV12")[0])
    for flags, expected in [("--cut 600,0,64,64", "640x416 picture"), ("-s 64x64", "--resize 64x64")]:
        with pytest.raises(Error, match=expected):
            run("convert", tmp_path / "in.y4m", tmp_path / "a.png", *flags.split())
    assert not (tmp_path / "a.png").exists()
