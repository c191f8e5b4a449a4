"""Formats, rates and frames, on uvcvideo."""

import itertools
import json
import time

import numpy as np
import pytest
from manual import PAGES, examples
from PIL import Image

from v4l2yuv import Capture, DeviceBusyError, DeviceError, check, devices

from drivers import assert_vector_kernels, ctl, run
from support import BARS, bar_colours, command
from webcam import pictures

pytestmark = pytest.mark.guest
SMALL = (320, 240)


def error_of(image, brightness=0):
    return abs(bar_colours(np.asarray(image)) - (191 * BARS + brightness)).max()


def leave_in(webcam, fourcc, width=320, height=240):
    ctl(webcam.path, "-v", f"pixelformat={fourcc},width={width},height={height}")


def test_a_camera_is_listed_once_and_its_metadata_node_is_no_camera(webcam):
    ours = [found for found in devices(metadata=True) if found.driver == "uvcvideo"]
    assert [(found.path, found.role, found.name, found.serial) for found in ours] == [
        (webcam.path, "capture", "Soft Webcam", "SHARED"),
        (webcam.metadata, "metadata", "Soft Webcam", "SHARED"),
    ]
    assert ours[0].by_id.endswith("SHARED-video-index0")
    listed = json.loads(command("list", "--json").stdout)
    assert [found["path"] for found in listed if found["serial"]] == [webcam.path]
    for name in ("soft web", "SHARED", ours[0].bus, ours[0].by_id):
        with Capture(name, format="YUYV", size=SMALL) as camera:
            assert camera._handle.node.bus == ours[0].bus
    with pytest.raises(DeviceError, match="is a metadata node"):
        Capture(webcam.metadata)


@pytest.mark.parametrize("switches", ["", "iso,bt709"])
def test_pixels_and_rates_and_a_check_with_no_false_alarm(plug, switches, caplog):
    """With bt709 the camera's descriptor names that matrix for MJPEG too, whose JPEGs keep their own."""
    path = plug(switches).path
    colours = {"YUYV": f"{'bt709' if switches else 'bt601'} limited", "MJPG": "bt601 full"}
    for format, fps in (("YUYV", 30), ("MJPG", 15)):
        with Capture(path, format=format, size=SMALL, fps=fps, buffers=8) as camera:
            frames = [camera.read() for _ in range(5)]
        assert (camera.fps, str(camera.colorimetry)) == (fps, colours[format])
        assert error_of(frames[-1].rgb()) <= 2
        assert 3 / (frames[4].timestamp - frames[1].timestamp) == pytest.approx(fps, rel=0.1)
        assert (camera.stats.dropped, camera.stats.damaged) == (0, 0)
    report = check(path, sizes=[SMALL], frames=6, expect=None if switches else "bars75")
    assert [case.format for case in report.cases] == ["YUYV", "MJPEG", "H264"]
    alarms = [(case.format, f.id) for case in report.cases for f in case.findings if f.severity != "info"]
    assert alarms == ([] if switches else [("H264", "not-judged")]), report
    assert caplog.messages == []


def test_latest_skips_to_the_newest_frame(webcam):
    with Capture(webcam.path, format="YUYV", size=SMALL) as camera:
        first = camera.read().sequence
        time.sleep(0.3)
        assert camera.latest().sequence >= first + 3
        assert camera.stats.skipped >= 2


def test_a_fresh_frame_was_exposed_after_the_call(webcam):
    """uvcvideo stamps a frame as it arrives, an interval after the camera began it."""
    with Capture(webcam.path, format="YUYV", size=SMALL, fps=5) as camera:
        camera.read()
        for brightness in (40, 20, 0):
            camera.controls["brightness"] = brightness
            assert error_of(camera.fresh().rgb(), brightness) <= 2


def test_a_size_alone_keeps_the_format_and_a_faster_one_is_named_once(webcam, caplog):
    leave_in(webcam, "YUYV")
    with Capture(webcam.path, size=SMALL), pytest.raises(DeviceBusyError):
        Capture(webcam.path)
    assert caplog.messages == []
    with Capture(webcam.path, size=(1280, 720)) as camera:
        camera.read()
        camera.read()
    assert (camera.layout.format.name, camera.fps) == ("YUYV", 10)
    (said,) = caplog.messages
    assert "no more than 10 fps, where MJPEG has 30" in said
    Capture(webcam.path, size=(1280, 720), fps=10).close()
    Capture(webcam.path, format="YUYV", size=(1280, 720)).close()
    assert caplog.messages == [said]


def test_the_rate_that_another_program_left_stays(webcam):
    leave_in(webcam, "YUYV")
    ctl(webcam.path, "-p", 15)
    with Capture(webcam.path) as camera:
        assert camera.fps == 15


def test_only_one_program_streams_but_any_may_use_controls(webcam):
    with Capture(webcam.path, format="MJPG", size=SMALL) as camera:
        assert (
            "in use by another program" in command("capture", "-d", webcam.path, "-o", "-", status=1).stderr
        )
        command("controls", "-d", webcam.path, "contrast=7")
        assert camera.controls["contrast"] == 7
        assert error_of(camera.fresh().rgb()) <= 2


def test_a_broadcast_rate_reaches_the_driver_and_the_file(webcam):
    arguments = ("-d", webcam.path, "-f", "YUYV", "-s", "320x180", "--fps", "30000/1001")
    done = command("capture", *arguments, "-n", 1, "-o", "-")
    assert b" F30000:1001 " in done.stdout[:80]
    assert "instead" not in done.stderr
    assert "29.970" in ctl(webcam.path, "-P")


def test_an_h264_recording_keeps_its_start(webcam, tmp_path):
    arguments = ("-d", webcam.path, "-f", "H264", "-s", "320x240", "-n", 4, "--set", "contrast=9")
    done = command("capture", *arguments, "--skip", 2, "-o", tmp_path / "clip.h264")
    sent = [pictures.h264(*SMALL, number, webcam.switches) for number in range(4)]
    assert (tmp_path / "clip.h264").read_bytes() == b"".join(sent)
    assert "--skip is ignored" in done.stderr
    with Capture(webcam.path, format="H264") as camera:
        time.sleep(0.2)
        assert [bytes(read().buffers[0]) for read in (camera.latest, camera.fresh)] == sent[:2]


@pytest.mark.parametrize("kind", ["png", "jpg", "npy", "y4m"])
def test_a_file_of_pixels_gets_them_from_a_camera_left_in_h264(webcam, tmp_path, kind):
    leave_in(webcam, "H264")
    path = tmp_path / f"frame.{kind}"
    assert "1 frame of YUYV 320x240" in command("capture", "-d", webcam.path, "-o", path).stderr
    if kind == "y4m":
        luma = pictures.yuyv(*SMALL, 0, webcam.switches)[::2]
        assert path.read_bytes().partition(b"FRAME\n")[2].startswith(luma)
    else:
        assert error_of(np.load(path).reshape(240, 320, 3) if kind == "npy" else Image.open(path)) <= 4


def test_leaving_h264_keeps_the_rate_and_staying_is_said(webcam, tmp_path, caplog):
    arguments = ("-d", webcam.path, "-f", "H264", "-s", "1280x720", "-o", tmp_path / "a.png")
    assert "no pixels from H264" in command("capture", *arguments, status=1).stderr
    with Capture(webcam.path) as camera:
        assert camera.layout.format.name == "H264"
    assert "was left in H264" in caplog.text
    with Capture(webcam.path, size=SMALL, fps=30) as camera:
        assert camera.read().rgb().shape == (*SMALL[::-1], 3)
    Capture(webcam.path, format="H264", size=(1280, 720)).close()
    assert "of MJPEG 1280x720" in command("capture", "-d", webcam.path, "-o", tmp_path / "a.jpg").stderr


def test_two_cameras_stream_at_once(webcam, plug):
    other = plug("iso")
    with (
        Capture(webcam.path, format="MJPG", size=SMALL) as first,
        Capture(other.path, format="YUYV", size=(320, 180)) as second,
    ):
        second.controls["brightness"] = 30
        second.fresh()
        for _ in range(2):
            assert error_of(first.read().rgb()) <= 2
            assert error_of(second.read().rgb(), 30) <= 2


def test_the_readme_s_loop_runs_as_printed(plug, fresh_vivid, monkeypatch, caplog):
    run("modprobe", "-r", "vivid")
    # A camera never ends by itself.
    monkeypatch.setattr(Capture, "__iter__", lambda self: itertools.islice(iter(self.read, None), 2))
    (loop,) = [example.text for example in examples(PAGES[0]) if "for frame in camera" in example.text]
    with plug() as first:
        assert first.path == "/dev/video0"
        exec(loop, names := {})
    assert (names["camera"].layout.format.name, names["camera"].fps) == ("MJPEG", 30)
    assert (names["image"].shape, names["y"].shape) == ((720, 1280, 3), (720, 1280))
    assert error_of(names["image"]) <= 2
    assert caplog.messages == []


def test_a_capture_runs_on_the_vector_kernels(webcam, tmp_path):
    assert_vector_kernels(
        "capture", "-d", webcam.path, "-f", "YUYV", "-s", "320x240", "-o", tmp_path / "a.png"
    )
    assert error_of(Image.open(tmp_path / "a.png")) <= 3
