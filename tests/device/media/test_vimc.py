"""Pipeline set-up on vimc, the kernel's virtual media controller driver, checked with media-ctl."""

import json
import re

import numpy as np
import pytest

from v4l2yuv import Capture, DeviceBusyError, MediaGraph, NegotiationError, check

from drivers import ctl, open_descriptors, reload, run
from support import BARS, bar_colours, command

pytestmark = pytest.mark.guest
BUS = "platform:vimc"


def media_ctl(*arguments):
    return run("media-ctl", "-d", BUS, *arguments).decode()


def node(name):
    return media_ctl("-e", name).strip()


@pytest.fixture(autouse=True)
def _fresh_vimc():
    reload("vimc")
    yield
    run("modprobe", "-r", "vimc")


def assert_bars(frame):
    assert np.abs(bar_colours(frame.rgb(), frame.layout.height - 9) - 191 * BARS).max() <= 1


@pytest.mark.parametrize(
    ("name", "format", "size"),
    [
        ("Raw Capture 0", "GBRG", (320, 240)),
        ("Raw Capture 1", "RG12", (384, 200)),
        ("RGB/YUV Capture", "RGB3", (320, 240)),
    ],
)
def test_each_node_gives_its_bars_with_no_media_ctl(name, format, size):
    before = open_descriptors()
    for request in ({"size": (256, 160)}, {"format": format, "size": size}):
        with Capture(node(name), **request) as camera:
            frame = camera.read().copy()
        assert frame.layout.visible.size == request["size"]
        assert_bars(frame)
    assert open_descriptors() == before


def test_a_sensor_is_chosen_by_name_and_its_controls_are_the_camera_s():
    with Capture(node("RGB/YUV Capture"), sensor="sensor b", size=(160, 120)) as camera:
        assert {"test_pattern", "focus_absolute", "debayer_mean_window_size"} <= set(camera.controls)
        assert_bars(camera.read())
        camera.controls["test_pattern"] = "100% Red"
        assert camera.fresh().rgb()[110, 80].tolist() == [255, 0, 0]
    assert "100% Red" in ctl(node("Sensor B"), "-l")
    assert MediaGraph(BUS).paths()[:2] == [("Sensor A", "Raw Capture 0"), ("Sensor B", "Raw Capture 1")]
    assert '"Scaler":0 [ENABLED]' not in media_ctl("-p").split("entity 8")[0]
    with Capture(sensor="Sensor B") as camera:
        assert camera.layout.format.name == "SRGGB8"


def test_a_sensor_alone_leads_to_the_node_that_gives_the_format():
    with Capture(sensor="Sensor A", format="RGB24", size=(160, 120)) as camera:
        assert_bars(camera.read())
    for name, why in (("imx219", 'It has "Sensor A", "Sensor B"'), ("Sensor", "several sensors")):
        with pytest.raises(NegotiationError, match=why):
            Capture(sensor=name)


def test_a_log_s_times_before_a_printout_s_lines_change_nothing():
    text = media_ctl("-p")
    assert str(MediaGraph.parse(re.sub("(?m)^", "[12:00:01] ", text))) == str(MediaGraph.parse(text))


def test_a_stream_is_shared_and_never_disturbed_and_a_failure_changes_nothing():
    fresh = media_ctl("-p")
    with pytest.raises(NegotiationError, match="Debayer A"):
        Capture(node("Raw Capture 0"), format="RGB24", size=(160, 120))
    assert media_ctl("-p") == fresh
    with Capture(node("Raw Capture 0"), size=(160, 120)) as camera:
        streaming = media_ctl("-p")
        with pytest.raises(DeviceBusyError, match="Raw Capture 0"):
            Capture(node("RGB/YUV Capture"), size=(320, 240))
        with Capture(node("Raw Capture 1"), size=(128, 120)) as other:
            assert_bars(other.read())
        assert media_ctl("-p").split("entity 3")[0] == streaming.split("entity 3")[0]
        assert_bars(camera.fresh())


def test_a_pad_set_wrong_by_hand_is_named_and_the_printed_commands_mend_it():
    path = node("RGB/YUV Capture")
    Capture(path, size=(160, 120)).close()
    media_ctl("-V", '"Debayer A":0 [fmt:SRGGB8_1X8/200x100]')
    named = '"Sensor A":0 sends SRGGB8_1X8 160x120, but "Debayer A":0 expects SRGGB8_1X8 200x100.'
    assert named in MediaGraph(path).problems()
    assert named in MediaGraph.parse(media_ctl("-p")).problems()
    assert named in " ".join(str(check(path, formats=["RGB24"], sizes=[(160, 120)], frames=3)).split())
    assert named in command("graph", "-d", path, status=1).stdout.decode()
    run("sh", "-e", input=command("graph", "-d", BUS, "--commands").stdout)
    assert MediaGraph(path).problems() == []
    lines = command("graph", "-d", path, "--sensor", "Sensor B", "-s", "128x96", "--commands").stdout
    run("sh", "-e", input=lines)
    assert (
        len(run("v4l2-ctl", "-d", path, "--stream-mmap", "--stream-count=1", "--stream-to=-")) == 128 * 96 * 3
    )


def test_the_commands_for_a_printout_work_too_and_info_lists_the_modes():
    run("sh", "-e", input="\n".join(MediaGraph.parse(media_ctl("-p")).commands()).encode())
    assert MediaGraph(BUS).problems() == []
    (sensor,) = json.loads(command("info", "-d", node("Raw Capture 1"), "--json").stdout)["sensors"]
    assert sensor["name"] == "Sensor B"
    assert [mode["formats"] for mode in sensor["modes"] if mode["code"] == "SRGGB12_1X12"] == [["SRGGB12"]]
    assert b"test_pattern" in command("controls", "-d", node("Raw Capture 1")).stdout


def test_configure_and_start_set_the_graph_up_again():
    with Capture(node("RGB/YUV Capture"), size=(160, 120), start=False) as camera:
        camera.start()
        assert_bars(camera.read())
        camera.configure(size=(320, 240))
        camera.stop()
        Capture(node("RGB/YUV Capture"), size=(256, 160)).close()
        camera.start()
        assert_bars(frame := camera.read())
    assert frame.layout.visible.size == (320, 240)
