"""HDMI receivers, as two real drivers have them behave."""

import errno
import json
import time

import pytest
from linuxpy.video import raw

from v4l2yuv import Capture, Colorimetry, DeviceError, NegotiationError, NoSignalError, SourceChangedError
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.sim.controls import fail

from hdmi import CODES, FULL_HD, HD, PLANES, SD, VGA, Rockchip, Synopsys, shown
from support import command_here


@pytest.fixture(params=[Synopsys, Rockchip])
def driver(request):
    return request.param


@pytest.mark.parametrize("reconnect", [False, True])
def test_a_glitch_that_changes_nothing_is_outlasted_without_a_word(driver, reconnect, caplog):
    with Capture(node := driver(SD), reconnect=reconnect) as camera:
        kept = camera.read()
        for _ in range(2):
            node.switch(SD)
            assert [shown(camera.read()) for _ in range(6)] == [("NV16 720x480", CODES)] * 6
        assert [event.kind for event in camera.events()] == ["source_change"] * 2
    assert (shown(kept)[1], caplog.text) == (CODES, "")


@pytest.mark.parametrize("timings", [VGA, FULL_HD], ids=["as booted", "set already"])
def test_the_format_is_set_though_nothing_differs(timings):
    node = Synopsys()
    node.timings = timings
    with Capture(node) as camera:
        frame = camera.read()
    assert (shown(frame), len(frame.buffers[0])) == (("NV16 1920x1080", CODES), 4147200)


def test_each_plane_has_a_stride_of_its_own(driver):
    with Capture(driver(SD, "NV24")) as camera:
        frame = camera.read()
    assert [(plane.offset, plane.stride) for plane in frame.layout.planes] == [(0, 768), (368640, 1472)]
    assert (shown(frame)[1], len(frame.buffers[0])) == (CODES, 1075200)


def test_a_stride_need_not_be_whole_pixels(driver):
    node = driver(SD, "BGR24")
    node.colour = {"colorspace": raw.Colorspace.SRGB}
    with Capture(node) as camera:
        assert camera.layout.bytesperline == (2176,)
        assert (camera.read().rgb() == 16).all()


@pytest.mark.parametrize(("code", "why"), [(errno.ENOLINK, "has no signal"), (errno.ENOLCK, "cannot lock")])
def test_a_loss_is_named_and_the_stream_goes_on_when_it_ends(driver, code, why):
    with Capture(node := driver(SD)) as camera:
        camera.read()
        node.lose(code)
        with pytest.raises(NoSignalError, match=why):
            [camera.read(timeout=0.02) for _ in range(5)]
        node.switch(SD)
        assert shown(camera.read()) == ("NV16 720x480", CODES)


@pytest.mark.parametrize("loss_seen", [False, True])
def test_a_signal_that_is_locked_but_not_yet_measured_is_waited_for(loss_seen):
    with Capture(node := Rockchip(SD), reconnect=True) as camera:
        time.sleep(0.01)
        if loss_seen:
            node.lose()
            with pytest.raises(NoSignalError):
                camera.read(timeout=0)
        node.lock(HD)
        with pytest.raises(NoSignalError, match="is changing"):
            camera.read(timeout=0.25)
        assert node.refusals < 10
        node.announce()
        assert shown(camera.read()) == ("NV16 1280x720", CODES)


def test_a_loop_with_reconnect_outlasts_a_signal_that_returns_as_the_time_is_up(driver):
    with Capture(node := driver(errno.ENOLINK), reconnect=True, timeout=0.25) as camera:
        poller = camera._handle.poller
        poller.wait = lambda seconds: time.sleep(max(seconds, 0)) or node.source == SD or node.switch(SD)
        assert shown(next(camera)) == ("NV16 720x480", CODES)


def test_a_loop_with_reconnect_outlasts_a_restart_that_another_reader_made(driver):
    def restart_elsewhere_as_the_time_is_up(seconds):
        del camera._handle.poller.wait
        time.sleep(max(seconds, 0))
        node.switch(SD)
        camera.read(timeout=None)
        # The loop's next attempt, which is late, finds no frame yet.
        node.dqbuf = lambda _: delattr(node, "dqbuf") or fail(errno.EAGAIN)

    with Capture(node := driver(errno.ENOLINK), reconnect=True, timeout=0.05) as camera:
        camera._handle.poller.wait = restart_elsewhere_as_the_time_is_up
        assert shown(next(camera)) == ("NV16 720x480", CODES)


def test_a_fault_with_a_good_signal_is_not_blamed_on_it(driver):
    with Capture(node := driver(SD)) as camera:
        node.dqbuf = lambda _: fail(errno.EIO)
        with pytest.raises(DeviceError, match="has given up"):
            camera.read()


@pytest.mark.parametrize(
    ("mode", "words"), [(HD, "1280x720p at 60"), (FULL_HD._replace(columns=2640), "1920x1080p at 50")]
)
def test_new_timings_are_announced_and_followed(driver, mode, words):
    with Capture(node := driver()) as camera:
        kept = camera.read()
        node.switch(mode)
        with pytest.raises(SourceChangedError, match=words):
            camera.read()
        assert shown(camera.read()) == (f"NV16 {mode.width}x{mode.height}", CODES)
        assert camera.fps == camera.timings.fps == int(words[-2:])
    assert shown(kept) == ("NV16 1920x1080", CODES)


@pytest.mark.parametrize("code", [errno.ENOLINK, errno.ENOLCK])
def test_without_a_signal_there_are_no_timings_and_the_rest_is_shown(code, monkeypatch):
    with Capture(Rockchip(code)) as camera:
        assert camera.timings is None
    monkeypatch.setattr(lookup, "open_node", lambda *_: Rockchip(code))
    found = json.loads(command_here("info", "--json")[1])
    assert (found["timings"], [offer["name"] for offer in found["capture"]["formats"]]) == (None, [*PLANES])
    status, printed = command_here("info")
    assert (status, "timings" in printed, "Now NV16" in printed) == (0, False, True)


def test_the_source_s_format_is_followed(driver, caplog):
    with Capture(node := driver(SD), reconnect=True) as camera:
        camera.read()
        node.switch(SD, "BGR24")
        assert str(camera.read().layout) == "BGR24 720x480"
    assert "has changed to BGR24 720x480" in caplog.text


def test_a_named_format_is_refused_while_the_source_sends_another(driver):
    with pytest.raises(NegotiationError, match="the source decides"):
        Capture(driver(SD, "BGR24"), format="NV16")
    with Capture(node := driver(SD), format="NV16", reconnect=True) as camera:
        node.switch(SD, "BGR24")
        with pytest.raises(NegotiationError, match="the source decides"):
            camera.read()
        node.switch(SD, "NV16")
        assert shown(camera.read()) == ("NV16 720x480", CODES)


def test_without_a_signal_the_format_is_not_blamed(driver):
    with pytest.raises(NoSignalError):
        Capture(driver(errno.ENOLINK, "BGR24"), format="NV16")


@pytest.mark.parametrize(("encoding", "matrix"), [(3, "bt601"), (4, "bt709")])
@pytest.mark.parametrize(("stated", "range", "grey"), [(0, "limited", 0), (1, "full", 16), (2, "limited", 0)])
def test_a_stated_range_wins_over_xvycc(encoding, matrix, stated, range, grey):
    node = Rockchip(SD)
    node.colour = {"ycbcr_enc": encoding, "quantization": stated}
    with Capture(node) as camera:
        assert camera.colorimetry == Colorimetry(matrix, range)
        assert (camera.read().gray() == grey).all()


def test_a_recording_has_the_source_s_rate(driver, monkeypatch, tmp_path):
    monkeypatch.setattr(lookup, "open_node", lambda *_: driver(SD))
    assert command_here("capture", "-o", tmp_path / "a.y4m")[0] == 0
    assert (tmp_path / "a.y4m").read_bytes().startswith(b"YUV4MPEG2 W720 H480 F60000:1001 Ip ")
