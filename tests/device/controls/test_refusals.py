"""Controls that a driver will not describe, read or set. tests/device/webcam has uvcvideo's."""

import errno
import json

import pytest
from linuxpy.video import raw

from v4l2yuv import Capture, DeviceError
from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from drivers import SINGLE, ctl
from support import command, command_here

IDS = {"brightness": 0x980900, "horizontal_flip": 0x980914, "test_pattern": 0x9F0903}


class Undescribed(SimNode):
    """A node whose enumeration of controls fails, as uvcvideo's can, without saying at which control."""

    def __init__(self, names, code):
        self.broken, self.code = [IDS[name] for name in names], code
        super().__init__()

    def query_ext_ctrl(self, found):
        self._controls.query_ext_ctrl(answer := raw.v4l2_query_ext_ctrl(found.id))
        if answer.id in self.broken:
            fail(self.code)
        self._controls.query_ext_ctrl(found)


class Unreadable(SimNode):
    """A node that lists its brightness, but gives EIO when that is read."""

    def g_ext_ctrls(self, request):
        if request.controls[0].id == IDS["brightness"]:
            fail(errno.EIO)
        self._controls.g_ext_ctrls(request)


@pytest.mark.parametrize("code", [errno.EIO, errno.EPIPE])
@pytest.mark.parametrize(
    "names", [*([name] for name in IDS), ["brightness", "horizontal_flip"]], ids="+".join
)
def test_the_listing_steps_past_controls_that_cannot_be_queried(names, code, caplog):
    controls = Controls(Undescribed(names, code))
    others = dict.fromkeys(IDS.keys() - names, 1)
    controls.update(others)
    assert dict(controls) == others
    assert len(caplog.messages) == len(names)


def test_a_control_that_cannot_be_read_hides_no_other(monkeypatch, caplog):
    assert dict(Controls(Unreadable())) == {"horizontal_flip": False, "test_pattern": 0}
    assert "refused to read brightness" in caplog.text
    with pytest.raises(DeviceError, match="refused to read brightness"):
        Controls(Unreadable())["brightness"]
    monkeypatch.setattr(lookup, "open_node", lambda *_: Unreadable())
    status, printed = command_here("controls", "--json")
    rows = json.loads(printed[printed.index("[") : printed.rindex("]") + 1])
    assert (status, [row["value"] for row in rows]) == (0, [None, 0, 0])


def test_a_value_that_the_driver_changes_is_logged(caplog):
    class Halves(SimNode):
        def s_ext_ctrls(self, request):
            request.controls[0].value //= 2
            self._controls.s_ext_ctrls(request)

    Controls(Halves())["brightness"] = 10
    assert "brightness has no effect as asked: the driver made 5 of 10" in caplog.text


@pytest.mark.guest
def test_a_value_that_an_auto_control_overrides_is_logged_with_its_name(caplog):
    ctl(SINGLE, "-c", "gain_automatic=1")
    said = "gain has no effect as asked: it is inactive while gain_automatic is automatic"
    assert said in command("controls", "-d", SINGLE, "gain=123").stderr
    with Capture(SINGLE, size=(320, 180)) as camera:
        camera.controls.update(gain=123, gain_automatic=False)
        assert (camera.controls["gain"], "no effect" in caplog.text) == (123, False)
        camera.controls.update(gain=50, gain_automatic=True)
    assert said in caplog.text
