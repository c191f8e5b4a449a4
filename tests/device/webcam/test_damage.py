"""Frames that a camera or its cable spoils, and JPEGs that only look spoilt, on uvcvideo."""

from pathlib import Path

import pytest

from v4l2yuv import Capture, FrameTimeoutError, check

from support import BARS, bar_colours

pytestmark = pytest.mark.guest
SMALL = (320, 180)


def is_right(frame):
    image = frame.rgb()
    return max(abs(bar_colours(image, row) - 191 * BARS).max() for row in (0, 90, 179)) <= 2


@pytest.fixture
def nodrop(webcam):
    """For the cameras that are plugged in from now on."""
    parameter = Path("/sys/module/uvcvideo/parameters/nodrop")
    parameter.write_text("1")
    yield
    parameter.write_text("0")


def read_six(path, format, **options):
    with Capture(path, format=format, size=SMALL, buffers=10, **options) as camera:
        return [camera.read() for _ in range(6)], camera.stats


@pytest.mark.parametrize("switches", ["short-frames=3", "iso,error-bit=3"])
def test_a_raw_frame_that_the_driver_keeps_back_counts_as_dropped(plug, switches):
    frames, stats = read_six(plug(switches).path, "YUYV")
    assert all(map(is_right, frames))
    assert (stats.dropped, stats.damaged) == (2, 0)


@pytest.mark.parametrize(
    ("switches", "format"),
    [("iso,short-frames=3", "YUYV"), ("short-frames=3", "MJPG"), ("iso,lost-packets=3", "MJPG")],
)
def test_a_damaged_frame_that_arrives_is_counted_and_delivered_only_on_request(
    nodrop, plug, switches, format
):
    path = plug(switches).path
    frames, stats = read_six(path, format)
    assert all(map(is_right, frames))
    assert (stats.dropped, stats.damaged) == (0, 2)
    frames, stats = read_six(path, format, keep_damaged=True)
    assert [bool(frame.damage) for frame in frames] == [False, False, True] * 2
    (case,) = check(path, formats=[format], sizes=[SMALL], frames=4).cases
    faults = [finding.id for finding in case.findings if finding.severity != "info"]
    assert faults == ["error-flag" if format == "YUYV" else "bytesused"]


def test_a_stream_of_nothing_but_damaged_jpegs_says_so(plug):
    with (
        Capture(plug("lost-packets=1").path, format="MJPG", size=SMALL) as camera,
        pytest.raises(FrameTimeoutError, match="only damaged frames"),
    ):
        camera.read(0.5)


@pytest.mark.parametrize("switches", ["bare-jpeg", "iso,spare-byte,tall-jpeg"])
def test_an_odd_jpeg_gives_its_picture(plug, switches, caplog, capfd):
    path = plug(switches).path
    frames, stats = read_six(path, "MJPG")
    assert all(map(is_right, frames))
    assert {frame.rgb().shape for frame in frames} == {(180, 320, 3)}
    assert (stats.dropped, stats.damaged, capfd.readouterr().err) == (0, 0, "")
    assert ["320x192" in said for said in caplog.messages] == [True] * ("tall" in switches)
    report = check(path, formats=["MJPG"], sizes=[SMALL], frames=3, expect="bars75")
    assert report.ok, report


def test_a_timeout_says_that_the_driver_may_have_kept_every_frame_back(plug):
    with (
        Capture(plug("error-bit=1").path, format="MJPG", size=SMALL) as camera,
        pytest.raises(FrameTimeoutError, match=r"no frame within 0.2 s. .*nodrop=1.*check the cable"),
    ):
        camera.read(0.2)
