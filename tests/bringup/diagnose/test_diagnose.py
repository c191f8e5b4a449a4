"""`diagnose` on dumps of one photograph, stored by this library and by FFmpeg."""

import gzip
import json
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Error, Frame, Layout, diagnose, pixel_format, save
from v4l2yuv.bringup.diagnose import classifier, features
from v4l2yuv.bringup.diagnose.dump import Dump

from drivers import ffmpeg
from support import NAMES, SPECIFIED, command, psnr

ROCKET = Path(__file__).parent / "rocket.jpg"
with Image.open(ROCKET) as file:
    PHOTO = np.asarray(file)[:204, :300]
SIZE = (300, 204)


def dump(name, image=PHOTO, **geometry):
    return b"".join(Frame.from_rgb(Layout(name, *image.shape[1::-1], **geometry), image).buffers)


def test_the_classifier_was_trained_on_exactly_the_features_that_are_extracted():
    """A feature that it has no weight for would be ignored, and one that is missing read as 0."""
    found = features.extract(Dump(dump("RGBA32")), None)
    names = {name for candidate in found for name in candidate.features}
    assert names == set(json.loads(classifier.WEIGHTS.read_text())["names"])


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


@pytest.mark.parametrize(
    ("foreign", "size", "count"),
    [
        ("yuv420p", (318, 212), 1),
        ("yuv420p", (96, 64), 15),
        ("yuv420p10le", (320, 214), 3),
        ("uyvy422", (320, 214), 1),
        ("rgb24", (301, 203), 1),
        ("bgra", (320, 214), 2),
        ("rgb565le", (320, 214), 1),
        ("gray", (317, 211), 1),
        ("gray12le", (320, 214), 1),
        ("gray16le", (320, 214), 1),
    ],
)
def test_ffmpeg_s_dumps_are_read_with_no_size_and_no_name(foreign, size, count):
    source = "-loop", 1, "-i", ROCKET, "-vf", "crop={}:{}:n:0:exact=1".format(*size), "-frames", count
    best = diagnose(ffmpeg(*source, "-pix_fmt", foreign, "-f", "rawvideo", "-"))[0]
    assert pixel_format(foreign) in (best.layout.format, *best.alike)
    assert (best.layout, best.score < 0.9) == (Layout(best.layout.format, *size), True)


@pytest.mark.parametrize(("name", "kind", "top"), [("SBGGR8", "u1", 255), ("SGRBG12", "<u2", 4095)])
def test_a_sensor_s_mosaic_is_read(name, kind, top, rng):
    y, x = np.indices(PHOTO.shape[:2])
    colours = np.array(["RGB".index(letter) for letter in name[1:5]])[y % 2 * 2 + x % 2]
    light = (PHOTO / 255) ** 2.2 * (0.6, 0.9, 0.5) + rng.normal(0.06, 0.002, PHOTO.shape)
    best = diagnose((light[y, x, colours] * top).astype(kind).tobytes())[0]
    assert pixel_format(name) in (best.layout.format, *best.alike)
    assert best.layout == Layout(best.layout.format, *SIZE)


@pytest.mark.parametrize(
    ("suffix", "word"), [("y4m", "Y4M"), ("jpg", "JPEG"), ("png", "PNG"), ("mkv", "Matroska")]
)
def test_a_file_that_says_what_it_is_is_believed(suffix, word, tmp_path):
    save(tmp_path / f"a.{suffix}", PHOTO)
    (found,) = diagnose((tmp_path / f"a.{suffix}").rename(tmp_path / "a_64x64.nv12"))
    assert (word in found.kind, found.layout.visible.size, found.score) == (True, SIZE, 1)


def test_a_coded_stream_is_named(caplog, rng):
    assert diagnose(bytes.fromhex("000000016742c01ed9000000000168cb8cb2") + rng.bytes(9999)) == []
    assert "H.264" in caplog.text


def test_a_name_settles_the_colours_and_a_false_one_is_overruled(tmp_path, caplog):
    def best(name):
        (tmp_path / name).write_bytes(dump("NV12"))
        return diagnose(tmp_path / name)[0]

    for name in ("NV12", "NV21"):
        assert best(f"cam_300x204.{name.lower()}").layout == Layout(name, *SIZE)
    assert best("cam_300x204.nv21").score < 0.9
    assert caplog.text == ""
    assert best("cam_204x300.yuyv").layout.visible.size == SIZE
    assert best("cam_204x300.yuyv").score < 0.9
    assert "Its name says YUYV 204x300, but the bytes fit NV12 300x204 better." in caplog.text


def test_a_sidecar_is_a_hint_before_the_name(tmp_path):
    save(tmp_path / "a.raw", Frame.from_rgb(Layout("NV21", *SIZE), PHOTO[..., ::-1]))
    assert diagnose(tmp_path / "a.raw")[0].layout == Layout("NV21", *SIZE)


def test_a_height_that_cuts_the_picture_off_gets_a_warning(tmp_path, caplog):
    (tmp_path / "cam_300x150.yuyv").write_bytes(dump("YUYV"))
    assert diagnose(tmp_path / "cam_300x150.yuyv")[0].layout == Layout("YUYV", *SIZE)
    diagnose(dump("NV12"), (300, 150))
    assert "the picture goes on for 204 rows" in caplog.text


@pytest.mark.parametrize(("name", "count"), [("YUYV", 512), ("NV12", 64), ("RGB24", 54)])
def test_a_header_is_distinguished_from_a_trailer(name, count, rng, caplog):
    data = dump(name, np.clip(PHOTO + np.linspace(0, 90, SIZE[0])[:, None], 0, 255).astype(np.uint8))
    diagnose(data + rng.bytes(count))
    assert "header" not in caplog.text
    assert all(each.score < 0.5 for each in diagnose(rng.bytes(count) + data))
    assert f"Try --offset {count}." in caplog.text


def test_a_blank_start_is_named(caplog):
    assert diagnose(bytes(91800) + dump("NV12") * 2)[0].layout == Layout("NV12", *SIZE)
    assert "--first 1 shows a picture" in caplog.text


def test_what_cannot_be_read_exits_with_its_reason(tmp_path):
    save(tmp_path / "whole.png", PHOTO)
    for data, reason in (
        (gzip.compress(dump("NV12")), "gzip"),
        ((tmp_path / "whole.png").read_bytes()[:9999], "truncated"),
        (b"", "it is empty"),
    ):
        (tmp_path / "a").write_bytes(data)
        assert reason in command("diagnose", tmp_path / "a", status=1).stderr


def test_of_a_huge_file_only_the_start_is_read(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.write(dump("NV12") * 20)
        file.truncate(91800 * 80_000)
    tracemalloc.start()
    try:
        assert diagnose(tmp_path / "huge")[0].layout.visible.size == SIZE
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_a_size_that_the_bytes_contradict_gets_a_warning(caplog):
    assert diagnose(dump("NV12"), SIZE)
    assert caplog.text == ""
    diagnose(dump("NV12"), SIZE[::-1])
    assert "rows that lie 300 bytes apart" in caplog.text


def test_several_frames_and_a_surplus_do_not_mislead():
    for data in (dump("NV12") * 4, dump("NV12") + bytes(1000)):
        assert diagnose(data, SIZE)[0].layout == Layout("NV12", *SIZE)


@pytest.mark.parametrize("size", [SIZE, None])
def test_noise_a_blank_and_too_few_bytes_give_no_reading(size, rng):
    noise, blank = rng.integers(0, 256, PHOTO.shape, np.uint8), np.full_like(PHOTO, 90)
    dumps = [
        dump(name, image, bytesperline=768)
        for name in (("NV12", "P010", "MM21") if size else ("YUYV", "NV15"))
        for image in (noise, blank)
    ]
    for data in (*dumps, rng.bytes(91800), bytes(91800), b"", b"abc"):
        assert diagnose(data, size) == []
    with pytest.raises(Error, match="bytes or a path"):
        diagnose(3.5, size)


def test_the_command_prints_a_convert_command_that_works_and_draws_a_sheet(tmp_path):
    # The sidecar has the wrong stride and rows, as if a driver had misreported them.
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
