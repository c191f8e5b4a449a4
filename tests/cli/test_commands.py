"""capture, formats, layout, info and --version, on the simulated node and on vivid."""

import json
import os
import re

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Frame, Layout, Output
from v4l2yuv.decode import engine
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.sim.node import SimNode

from drivers import LOOPBACK, MULTI, WEBCAM, ctl, guest, show_bars
from support import BARS, NAMES, bar_colours, command, command_here

SIM = ("capture", "-d", "sim", "-s", "64x32", "--fps", 500)


def has_bars(image):
    return abs(bar_colours(np.asarray(image)) - 255 * BARS).max() <= 3


@pytest.mark.parametrize("device", ["sim", guest(MULTI)])
def test_capture_writes_a_png(device, tmp_path):
    device = device if device == "sim" else show_bars(device)
    done = command("capture", "-d", device, "-f", "nv12m", "-s", "320x180", "-o", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (320, 180)
        assert has_bars(image)
    assert done.stdout == b""


@pytest.mark.parametrize(
    ("name", "files"), [("a.png", ["a-0000.png", "a-0001.png"]), ("%02d.png", ["00.png", "01.png"])]
)
def test_several_pictures_are_numbered(name, files, tmp_path):
    command(*SIM, "-n", 2, "-o", tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == files


@pytest.mark.parametrize(("count", "shape"), [(1, (32, 64, 3)), (12, (12, 32, 64, 3))])
def test_capture_writes_an_array(count, shape, tmp_path):
    command(*SIM, "-n", count, "-o", tmp_path / "a.npy")
    array = np.load(tmp_path / "a.npy")
    assert array.shape == shape
    assert has_bars(array.reshape(-1, 32, 64, 3)[-1])


def test_a_raw_dump_keeps_the_driver_s_stride(tmp_path):
    command(*SIM, "-f", "NV12M", "--stride", 80, "-n", 2, "-o", tmp_path / "a.raw")
    data = (tmp_path / "a.raw").read_bytes()
    assert len(data) == 2 * 80 * 48
    assert has_bars(Frame(Layout("NV12M", 64, 32, bytesperline=80), data[80 * 48 :]))
    assert command(*SIM, "-f", "NV12M", "--stride", 80, "-n", 2, "-o", "-", "--as", "raw").stdout == data


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("capture", "-d", "/dev/video999", "-o", "a.png"), 1, "does not exist"),
        ((*SIM, "-f", "ZZ99", "-o", "a.png"), 1, "It offers NV12"),
        ((*SIM, "-o", "missing/a.png"), 1, "No such file"),
        ((*SIM, "-o", "a.heic"), 2, "not supported"),
        ((*SIM, "--matrix", "x", "-o", "a.png"), 2, "bt709"),
        ((*SIM, "--memory", "x", "-o", "a.png"), 2, "userptr"),
        ((*SIM, "--crop", "1,2", "-o", "a.png"), 2, "width and height"),
        ((*SIM, "-o", "a.h264"), 1, "named like a coded stream"),
        (("check", "-d", "sim", "--expect", "x"), 2, "Unknown pattern"),
        (SIM, 2, "-o"),
        (("layout", "-f", "NV13", "-s", "8x8"), 2, "Did you mean"),
        (("layout", "-f", "NV12", "-s", "8"), 2, "1920x1080"),
        (("layout", "-f", "NV12MT", "-s", "1920x1088", "--stride", 1984), 1, "2048"),
    ],
)
def test_a_failure_is_a_short_message_and_leaves_files_alone(arguments, status, message, tmp_path):
    (tmp_path / "a.png").write_text("old")
    assert message in command(*arguments, status=status, cwd=tmp_path).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.png", "old")]


def test_formats_lists_them_all():
    assert sorted(row["name"] for row in json.loads(command("formats", "--json").stdout)) == sorted(NAMES)
    assert len(command("formats").stdout.splitlines()) == 62


def test_layout_prints_planes_and_violations():
    text = command("layout", "-f", "NV12", "-s", "1920x1080", "--rows", 1088).stdout.decode()
    assert text.splitlines()[3].split() == ["CbCr", "0", "2088960", "1920", "544", "1044480"]
    found = json.loads(
        command("layout", "-f", "YUYV", "-s", "848x480", "--align", 64, "--json", status=1).stdout
    )
    assert (found["sizeimage"], found["violations"][0]["nearest"]) == ([814080], 1728)


@pytest.mark.parametrize(("device", "count"), [("sim", 61), guest(MULTI, 33)])
def test_info_lists_what_a_device_offers(device, count):
    found = json.loads(command("info", "-d", device, "--json").stdout)
    assert "video_capture_mplane" in found["capabilities"]
    assert sum(offer["name"] in NAMES for offer in found["capture"]["formats"]) == count
    assert b"multi-planar" in command("info", "-d", device).stdout


@pytest.mark.guest
def test_info_lists_a_webcam_s_sizes_and_rates():
    ctl(MULTI, "-i", WEBCAM)
    listed = ctl(MULTI, "--list-frameintervals", "width=1280,height=720,pixelformat=YUYV")
    rates = ", ".join(f"{float(rate):g}" for rate in re.findall(r"([\d.]+) fps", listed))
    assert f"1280x720 at {rates} fps" in command("info", "-d", MULTI).stdout.decode()


def test_version_names_the_kernels():
    assert f"kernels: {engine.level()}" in command("--version").stdout.decode()
    assert b"kernels: portable" in command("--version", env=os.environ | {engine.VARIABLE: "portable"}).stdout
    assert "avx2" in command("--version", status=1, env=os.environ | {engine.VARIABLE: "mmx"}).stderr


@pytest.mark.parametrize(
    ("text", "frames", "seconds"),
    [
        ("30000/1001", 30000, 1001),
        ("24000:1001", 24000, 1001),
        ("59.94", 60000, 1001),
        ("25/2", 25, 2),
        ("30", 30, 1),
    ],
)
def test_a_fractional_frame_rate_reaches_the_driver_and_the_file_exactly(
    text, frames, seconds, monkeypatch, tmp_path
):
    monkeypatch.setattr(lookup, "open_node", lambda *_: node)
    node = SimNode()
    assert command_here("capture", "-s", "64x32", "--fps", text, "-o", tmp_path / "a.y4m")[0] == 0
    assert node.interval == (seconds, frames)
    assert f" F{frames}:{seconds} ".encode() in (tmp_path / "a.y4m").read_bytes()
    assert command_here("convert", tmp_path / "a.y4m", tmp_path / "b.y4m", "--fps", "48000/1001")[0] == 0
    assert b" F48000:1001 " in (tmp_path / "b.y4m").read_bytes()


@pytest.mark.guest
def test_a_real_driver_is_given_an_ntsc_rate_as_its_exact_fraction():
    with Output(LOOPBACK, format="YUYV", size=(64, 32), fps=30000 / 1001) as out:
        out.write(np.zeros((32, 64, 3), np.uint8))
        assert "(30000/1001)" in ctl(LOOPBACK, "--get-parm")


@pytest.mark.parametrize("text", ["30/0", "30/", "/", "0", "-30/1", "nan", "inf/inf", "1/2/3", "fast"])
def test_an_invalid_frame_rate_is_wrong_usage(text):
    status, printed = command_here("capture", "-d", "sim", "--fps", text, "-o", "a.y4m")
    assert (status, "such as 25 or 30000/1001" in printed) == (2, True)
