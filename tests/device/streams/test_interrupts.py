"""Ctrl-C at every point of a read where Python can deliver it: as a call begins, and as one returns."""

import itertools
import os
import sys

import pytest

from v4l2yuv import Capture
from v4l2yuv.device import streams, uapi

from drivers import MULTI, Edits, guest, show_bars
from hdmi import CODES, VGA, Synopsys, shown

OURS = (os.path.dirname(streams.__file__), os.path.dirname(uapi.__file__))


def interrupted(call, point):
    """Whether `call` got as far as this point. A point that it passes again is not counted again."""
    passed, in_driver = set(), []

    def watch(frame, event, _):
        code = frame.f_code
        # Nothing lands inside a real driver, so neither does it in the simulated one.
        if code.co_name.startswith("sys_") and event in ("call", "return"):
            in_driver.append(1) if event == "call" else in_driver.pop()
        is_ours = code.co_filename.startswith(OURS) and code.co_name != "<genexpr>"
        if is_ours and not in_driver and event in ("call", "return", "c_return"):
            passed.add((code, frame.f_lasti, event))
            if len(passed) > point:
                raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False


def assert_has_every_buffer(camera):
    """Frames may hold all but the driver's two, and no buffer is in two places."""
    copied = camera.stats.copied
    frames = [camera.read() for _ in range(2)]
    queue = camera._stream.queue
    assert (camera.stats.copied, len({*queue.free, *queue.queued}), queue.spare) == (copied, 2, 0)
    assert frames[0].sequence < frames[1].sequence


@pytest.mark.parametrize("call", ["read", "latest"])
@pytest.mark.parametrize("keeps", [0, 2], ids=["in place", "copied"])
def test_ctrl_c_anywhere_in_a_read_costs_no_buffer(call, keeps):
    with Capture(Edits(lambda buffer, _: buffer), size=(16, 16), fps=1e6) as camera:
        for point in itertools.count():
            kept = [camera.read() for _ in range(keeps)]
            if not interrupted(getattr(camera, call), point):
                break
            kept.clear()
            assert_has_every_buffer(camera)
    assert point > 50


@pytest.mark.parametrize("device", ["sim", guest(MULTI)])
@pytest.mark.parametrize("name", ["QBUF", "DQBUF"])
def test_ctrl_c_as_the_driver_returns_costs_no_buffer(device, name):
    with Capture(device if device == "sim" else show_bars(device), size=(320, 180)) as camera:
        node = camera._handle.node
        plain = node.sys_ioctl

        def then_ctrl_c(called, argument):
            plain(called, argument)
            if called == name:
                del node.sys_ioctl
                raise KeyboardInterrupt

        for _ in range(5):
            camera.read()
            node.sys_ioctl = then_ctrl_c
            with pytest.raises(KeyboardInterrupt):
                camera.read()
        assert_has_every_buffer(camera)


def test_ctrl_c_anywhere_in_a_restart_leaves_the_stream_usable():
    tiny = VGA._replace(width=64, height=16)
    with Capture(node := Synopsys(tiny)) as camera:
        node.interval = (1, 10**6)
        for point in itertools.count():
            node.switch(tiny)
            if not interrupted(camera.read, point):
                break
            assert shown(camera.read(timeout=None)) == ("NV16 64x16", CODES), point
            assert_has_every_buffer(camera)
    assert point > 200
