"""Controls, on uvcvideo. The camera refuses a value while its automatic mode is on."""

import errno
import json

import pytest

from v4l2yuv import Capture, DeviceError
from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.uapi.node import Node

from drivers import ctl
from support import command

pytestmark = pytest.mark.guest
# A switch, its automatic and manual settings, and the control that it holds, with two values.
PAIRS = [
    ("auto_exposure", 3, 1, "exposure_time_absolute", (100, 200)),
    ("white_balance_automatic", 1, 0, "white_balance_temperature", (3000, 5000)),
    ("focus_automatic_continuous", 1, 0, "focus_absolute", (50, 100)),
    ("hue_automatic", 1, 0, "hue", (-20, 20)),
]


@pytest.mark.parametrize(("switch", "automatic", "manual", "name", "values"), PAIRS)
def test_a_mode_and_its_value_are_set_in_either_order(
    webcam, caplog, switch, automatic, manual, name, values
):
    with Node(webcam.path) as node:
        controls = Controls(node)
        for order, value in zip((1, -1), values, strict=True):
            controls[switch] = automatic
            with pytest.raises(DeviceError, match=f"{name}: it is inactive while {switch} is automatic"):
                controls[name] = value
            controls.update(dict([(switch, manual), (name, value)][::order]))
            assert (controls[switch], controls[name]) == (manual, value)
        assert f"{name}: {values[1]}" in ctl(webcam.path, "-C", name)
        assert caplog.messages == []
        controls.update({switch: automatic, name: values[0]})
    assert f"{name} has no effect as asked: it is inactive while {switch} is automatic" in caplog.text


def test_the_command_sets_every_pair_at_once_by_old_names_too(webcam):
    words = "white_balance_temperature=4000,exposure_absolute=77,focus_absolute=15,hue=5"
    modes = "white_balance_temperature_auto=0,exposure_auto=manual_mode,focus_auto=off,hue_automatic=0"
    done = command("controls", "-d", webcam.path, words, modes, "--json")
    assert [row["value"] for row in json.loads(done.stdout)] == [4000, 77, 15, 5, False, 1, False, False]
    assert done.stderr == ""


def test_a_control_that_cannot_be_queried_costs_no_other(plug, webcam, caplog):
    with Node(webcam.path) as whole, Node(plug("broken-hue").path) as node:
        controls = Controls(node)
        assert set(dict(controls)) == set(Controls(whole)) - {"hue"}
        (said,) = caplog.messages
        assert "hue: the camera lists it, but its firmware rejects it (EIO)" in said
        with pytest.raises(DeviceError, match="describe hue"):
            controls.update(hue=3, gain=9, auto_exposure=1)
        assert (controls["gain"], controls["auto_exposure"]) == (9, 1)
        assert len(json.loads(command("controls", "-d", node.path, "--json").stdout)) == len(controls)


def test_a_camera_that_is_not_ready_for_a_moment_is_asked_again(plug):
    with Capture(plug("not-ready=3").path, size=(320, 180)) as camera:
        camera.controls["gain"] = 5
        assert camera.controls["gain"] == 5


@pytest.mark.parametrize(
    ("code", "number", "why"),
    [
        (0, errno.EPIPE, "stalled the request and gave no reason"),
        (1, errno.EBUSY, "is not ready"),
        (2, errno.EACCES, "is in the wrong state"),
        (3, errno.EREMOTE, "lacks the power"),
        (4, errno.ERANGE, "finds the value out of range"),
        (6, errno.EIO, "lists it, but its firmware rejects it"),
        (8, errno.EINVAL, "finds the value invalid"),
    ],
)
def test_a_refusal_names_the_control_and_the_camera_s_fault_and_costs_no_other(plug, code, number, why):
    with Node(plug(f"refuse-gain={code}").path) as node:
        controls = Controls(node)
        with pytest.raises(DeviceError, match=f"refused to set gain: the camera {why}") as caught:
            controls.update(brightness=3, gain=5, power_line_frequency=2)
        assert caught.value.errno == number
        assert [controls[name] for name in ("brightness", "gain", "power_line_frequency")] == [3, 0, 2]
        if number == errno.EPIPE:
            assert why in command("controls", "-d", node.path, "gain=5", status=1).stderr
