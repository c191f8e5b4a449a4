"""Unplugging, coming back, and cameras that cannot be told apart, on uvcvideo."""

import contextlib
import select
import threading

import pytest

from v4l2yuv import Capture, DeviceError, DeviceGoneError, FrameTimeoutError

from drivers import ctl
from support import bar_colours

pytestmark = pytest.mark.guest
SMALL = {"format": "YUYV", "size": (320, 180)}


def is_waiting(camera):
    try:
        camera.read(0.5)
    except FrameTimeoutError as error:
        return isinstance(error, DeviceGoneError)
    return False


@pytest.mark.parametrize("switches", ["", "iso"])
def test_unplugging_ends_a_loop_and_leaves_its_frames_whole(plug, switches):
    webcam = plug(switches)
    with Capture(webcam.path, **SMALL) as camera:
        frame, controls = camera.read(), camera.controls
        before = bytes(frame.buffers[0])
        (hand := threading.Timer(0.1, webcam.unplug)).start()
        with pytest.raises(DeviceGoneError, match="unplugged"):
            all(camera)
        hand.join()
        with pytest.raises(DeviceGoneError):
            controls["gain"] = 1
    assert bytes(frame.buffers[0]) == before


def test_a_camera_that_returns_at_another_port_gets_its_format_rate_and_controls_again(plug, caplog):
    webcam = plug()
    ctl(webcam.path, "-c", "focus_automatic_continuous=0", "-v", "pixelformat=MJPG,width=320,height=240")
    ctl(webcam.path, "-p", 15)
    with Capture(webcam.path, reconnect=True) as camera:
        wanted = {"white_balance_temperature": 3000, "white_balance_automatic": False, "brightness": 40}
        camera.controls.update(wanted, focus_absolute=25, auto_exposure=1, exposure_time_absolute=50)
        wanted |= {"auto_exposure": 3, "exposure_dynamic_framerate": True}
        camera.controls.update(wanted)
        webcam.unplug()
        plug("port=1,serial=OTHER")
        assert is_waiting(camera)
        for use in (
            lambda: camera.controls.update(gain=1),
            lambda: camera.controls["gain"],
            camera.controls.keys,
        ):
            with pytest.raises(DeviceGoneError, match="is gone"):
                use()
        back = plug("port=2")
        frame = camera.read()
        assert (camera._handle.node.path, str(frame.layout), camera.fps) == (back.path, "MJPEG 320x240", 15)
        assert abs(bar_colours(frame.rgb())[7] - 40).max() <= 2
        wanted |= {"focus_absolute": 25, "focus_automatic_continuous": False}
        assert {name: camera.controls[name] for name in wanted} == wanted
    assert [said.split(") ")[1] for said in caplog.messages] == [
        "is gone; waiting for it to return.",
        "is back.",
    ]


def test_a_twin_is_never_taken_for_the_camera_and_an_ambiguous_name_lists_both(plug):
    twin, ours = plug(), plug("port=1")
    for name in ("Soft Webcam", "CAM0001"):
        with pytest.raises(DeviceError, match=f"fits several devices: {twin.path} .*-1.*, {ours.path} .*-2"):
            Capture(name)
    with Capture(ours.path, reconnect=True, **SMALL) as camera:
        ours.unplug()
        assert is_waiting(camera)
        ours = plug("port=2")
        camera.read()
        assert camera._handle.node.path == ours.path


def test_nor_is_a_twin_that_came_while_nothing_was_read_or_that_has_moved(plug):
    ours = plug()
    with Capture(ours.path, reconnect=True, **SMALL) as camera:
        twin = plug("port=1")
        ours.unplug()
        assert is_waiting(camera)
        twin.unplug()
        plug("port=2")
        assert is_waiting(camera)
        ours = plug()
        camera.read()
        assert camera._handle.node.path == ours.path


def test_one_descriptor_leads_through_configure_stop_unplugging_and_the_return(plug):
    def next_frame():
        while loop.poll(60):
            with contextlib.suppress(FrameTimeoutError):
                return camera.read(timeout=0)
        raise AssertionError("the descriptor stayed quiet")

    webcam = plug()
    with Capture(webcam.path, **SMALL, reconnect=True, start=False) as camera, select.epoll() as loop:
        loop.register(camera.fileno(), select.EPOLLIN)
        camera.controls["brightness"] = 40
        camera.start()
        assert str(next_frame().layout) == "YUYV 320x180"
        camera.configure(format="MJPEG", size=(320, 240), fps=15)
        assert str(next_frame().layout) == "MJPEG 320x240"
        camera.stop()
        webcam.unplug()
        camera.start()
        assert is_waiting(camera)
        plug("port=1")
        frame = next_frame()
        assert (str(frame.layout), camera.fps) == ("MJPEG 320x240", 15)
        assert abs(bar_colours(frame.rgb())[7] - 40).max() <= 2
