import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Error, Frame, Layout, diagnose, pixel_format, save

from support import NAMES, SPECIFIED, command, psnr

with Image.open(Path(__file__).parent / "rocket.jpg") as file:
    PHOTO = np.asarray(file)[:204, :300]
SIZE = (300, 204)


def dump(name, image=PHOTO, **geometry):
    return b"".join(Frame.from_rgb(Layout(name, *image.shape[1::-1], **geometry), image).buffers)


@pytest.mark.parametrize("name", NAMES)
def test_the_first_reading_is_right_given_the_size(name, rng):
    step = np.lcm(rng.choice([4, 64, 256]), int(SPECIFIED[name]["stride_align"]))
    geometry = {
        "bytesperline": -(-Layout(name, *SIZE).bytesperline[0] // step) * step,
        "rows": rng.choice([204, 208]),
    }
    best, *others = diagnose(dump(name, **geometry), SIZE)
    assert pixel_format(name) in (best.layout.format, *best.alike)
    assert best.layout == Layout(best.layout.format, *SIZE, **geometry)
    assert all(1 >= best.score >= other.score >= 0 for other in others)


@pytest.mark.parametrize(
    ("name", "stride"), [("NV12", 320), ("YUYV", 640), ("YUV420", 320), ("P010", 640), ("NV12_4L4", 384)]
)
def test_without_a_size_it_finds_the_stride_and_a_size(name, stride):
    best = diagnose(dump(name, bytesperline=stride))[0]
    assert pixel_format(name) in (best.layout.format, *best.alike)
    assert best.layout == Layout(best.layout.format, *SIZE, bytesperline=stride)


def test_a_size_that_the_bytes_contradict_is_doubted(caplog):
    assert diagnose(dump("NV12"), SIZE)
    assert caplog.text == ""
    diagnose(dump("NV12"), SIZE[::-1])
    assert "rows that lie 300 bytes apart" in caplog.text


def test_several_frames_and_a_surplus_do_not_mislead():
    for data in (dump("NV12") * 4, dump("NV12") + bytes(1000)):
        assert diagnose(data, SIZE)[0].layout == Layout("NV12", *SIZE)


@pytest.mark.parametrize("size", [SIZE, None])
def test_noise_a_blank_and_too_little_cannot_be_told(size, rng):
    noise, blank = rng.integers(0, 256, PHOTO.shape, np.uint8), np.full_like(PHOTO, 90)
    dumps = [
        dump(name, image, bytesperline=768)
        for name in ("NV12", "YUYV", "P010", "NV15", "MM21")
        for image in (noise, blank)
    ]
    for data in (*dumps, rng.bytes(91800), bytes(91800), b"", b"abc"):
        assert diagnose(data, size) == []
    with pytest.raises(Error, match="bytes or a path"):
        diagnose(3.5, size)


def test_the_command_prints_a_convert_command_that_works_and_draws_a_sheet(tmp_path):
    # The sidecar has a driver's wrong word.
    save(tmp_path / "a b.raw", Frame.from_rgb(Layout("NV12", *SIZE, bytesperline=304, rows=214), PHOTO))
    (tmp_path / "a b.raw").write_bytes(data := dump("NV12M", bytesperline=320))
    text = command("diagnose", "a b.raw", "-s", "300x204", "-o", "sheet.png", cwd=tmp_path).stdout.decode()
    assert "NV21" in text.splitlines()[1]
    command(*shlex.split(text.splitlines()[-1])[1:], cwd=tmp_path)
    with Image.open(tmp_path / "picture.png") as picture, Image.open(tmp_path / "sheet.png") as sheet:
        assert psnr(picture, PHOTO) > 30
        assert (np.asarray(sheet)[28:232, 4:304] == np.asarray(picture)).all()
    assert json.loads(command("diagnose", "-", "--json", input=data).stdout)[0]["bytesperline"] == [320, 320]
    assert "Cannot tell" in command("diagnose", "-", "-s", "64x64", input=bytes(9999), status=1).stderr
