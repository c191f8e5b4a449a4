"""Starting, stopping and configuring a camera, on the simulated node and on vivid alike."""

import errno
import signal

import pytest

from v4l2yuv import Capture, DeviceBusyError, DeviceError, Error, LayoutError, NegotiationError
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.streams.handle import DeviceHandle, State

from drivers import HDMI, MULTI, SINGLE, WEBCAM, Edits, buffer_mappings, ctl, during_a_wait, show_bars
from hdmi import CODES, HD, SD, Synopsys, shown
from support import BARS, HANG_TIMEOUT, bar_colours

SMALL = {"format": "NV12", "size": (320, 180)}


def assert_shows_bars(camera, layout):
    frame = camera.read()
    assert (str(frame.layout), str(camera.layout)) == (layout, layout)
    assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 3


def test_a_stream_moves_one_state_at_a_time_and_never_leaves_closed():
    handle = DeviceHandle(SimNode())
    with pytest.raises(RuntimeError, match="from OPEN to STREAMING"):
        handle.enter(State.STREAMING)
    handle.close()
    with pytest.raises(RuntimeError, match="from CLOSED to OPEN"):
        handle.enter(State.OPEN)


def test_without_start_the_format_is_known_and_there_are_no_buffers(device):
    before = buffer_mappings()
    with Capture(device, **SMALL, start=False) as camera:
        assert (str(camera.layout), buffer_mappings()) == ("NV12 320x180", before)
        for call in (camera.read, camera.latest, camera.fresh, camera.__iter__, camera.__aiter__):
            with pytest.raises(DeviceError, match=r"is stopped. Call start\(\)"):
                call()
        camera.start()
        camera.start()
        assert_shows_bars(camera, "NV12 320x180")
    camera.stop()
    for call in (camera.start, camera.configure, camera.fileno):
        with pytest.raises(DeviceError, match="is closed"):
            call()


def test_stop_frees_the_buffers_and_keeps_the_frames_and_the_counts(device):
    before = buffer_mappings()
    with Capture(device, **SMALL) as camera:
        for count in range(1, 4):
            frame = camera.read()
            camera.stop()
            camera.stop()
            assert (buffer_mappings(), camera.stats.delivered, camera.stats.dropped) == (before, count, 0)
            assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 3
            camera.start()


def test_stop_ends_a_loop_from_inside_it_and_from_another_thread():
    with Capture("sim", fps=500) as camera:
        assert [camera.stop() for _ in camera] == [None]
    with Capture("sim", fps=0.001, timeout=None) as camera, during_a_wait(camera.stop):
        assert next(iter(camera), None) is None


@pytest.mark.parametrize("call", ["dqbuf", "qbuf"])
def test_stop_from_a_signal_handler_waits_for_the_call_that_it_interrupts(call):
    with Capture(node := Edits(lambda buffer, _: buffer)) as camera:
        plain, old = getattr(node, call), signal.signal(signal.SIGUSR1, lambda *_: camera.stop())
        camera.read()
        setattr(node, call, lambda struct: (plain(struct), signal.raise_signal(signal.SIGUSR1)))
        frames = list(camera)
        signal.signal(signal.SIGUSR1, old)
        assert (node.streaming, len(frames) <= 1) == (False, True)
        delattr(node, call)
        camera.start()
        assert_shows_bars(camera, "NV12 640x480")


@pytest.mark.parametrize("call", ["start", "configure", "read"])
def test_any_other_call_from_a_signal_handler_is_refused_amid_a_read(device, call):
    def handler(*_):
        with pytest.raises(DeviceError, match="may only stop or close it") as caught:
            getattr(camera, call)()
        refusals.append(caught.value.errno)

    def then_signal(name, argument):
        plain(name, argument)
        if name == "DQBUF":
            del node.sys_ioctl
            signal.raise_signal(signal.SIGUSR1)

    with Capture(device, **SMALL) as camera:
        node, refusals, old = camera._handle.node, [], signal.signal(signal.SIGUSR1, handler)
        plain, node.sys_ioctl = node.sys_ioctl, then_signal
        try:
            assert_shows_bars(camera, "NV12 320x180")
        finally:
            signal.signal(signal.SIGUSR1, old)
    assert refusals == [errno.EDEADLK]


def test_configure_changes_what_is_named_and_keeps_the_rest_and_the_controls(device):
    with Capture(device, **SMALL, bytesperline=384) as camera:
        kept, controls = camera.read(), camera.controls
        brightness = controls["brightness"]
        camera.configure(format="YUYV")
        assert_shows_bars(camera, "YUYV 320x180")
        camera.configure(size=(640, 360))
        assert_shows_bars(camera, "YUYV 640x360")
        assert (camera.controls is controls, controls["brightness"]) == (True, brightness)
        camera.stop()
        camera.configure(**SMALL)
        with pytest.raises(DeviceError, match="is stopped"):
            camera.read()
        camera.start()
        assert_shows_bars(camera, "NV12 320x180")
    assert (kept.layout.bytesperline, abs(bar_colours(kept.rgb()) - 255 * BARS).max() <= 3) == ((384,), True)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"format": "MJPEG"}, NegotiationError, "does not offer MJPEG. It offers"),
        ({"size": "large"}, ValueError, "width, height"),
        ({"standard": "PAM"}, ValueError, "Unknown standard"),
        ({"timeout": 1}, ValueError, "cannot change timeout. It takes format, size"),
    ],
)
def test_a_configure_that_is_plainly_wrong_does_not_interrupt_the_stream(device, options, kind, message):
    with Capture(device, **SMALL) as camera:
        last = [camera.read().sequence for _ in range(4)][-1]
        with pytest.raises(kind, match=message) as caught:
            camera.configure(**options)
        assert (isinstance(caught.value, Error), camera.read().sequence >= last) == (True, True)


@pytest.mark.parametrize(
    "options", [{"size": (640, 360), "bytesperline": 8}, {"input": 9}, {"standard": "PAL"}]
)
def test_a_configure_that_the_device_refuses_leaves_the_stream_as_it_was(device, options):
    with Capture(device, **SMALL) as camera:
        with pytest.raises((NegotiationError, LayoutError)):
            camera.configure(**options)
        assert_shows_bars(camera, "NV12 320x180")
        camera.configure(format="YUYV")
        assert_shows_bars(camera, "YUYV 320x180")


def test_a_format_that_will_not_start_is_taken_back_though_the_old_one_was_never_named():
    class NoBandwidth(SimNode):
        def streamon(self, argument):
            return fail(errno.ENOSPC) if self.format.width > 640 else super().streamon(argument)

    with Capture(NoBandwidth()) as camera:
        with pytest.raises(DeviceError, match="USB bandwidth"):
            camera.configure(format="YUYV", size=(1280, 720), fps=60)
        assert camera.fps == 30
        assert_shows_bars(camera, "NV12 640x480")


def test_a_start_that_fails_leaves_the_stream_stopped_and_may_be_tried_again():
    with Capture(node := SimNode(), start=False) as camera:
        node.streamon = lambda _: fail(errno.EIO)
        with pytest.raises(DeviceError, match="STREAMON"):
            camera.start()
        with pytest.raises(DeviceError, match="is stopped"):
            camera.read()
        del node.streamon
        camera.start()
        assert_shows_bars(camera, "NV12 640x480")


def test_a_read_that_waits_in_another_thread_gets_a_frame_of_the_new_format():
    camera = Capture("sim", fps=0.001, timeout=HANG_TIMEOUT)
    with camera, during_a_wait(lambda: camera.configure(format="YUYV", fps=100)):
        assert_shows_bars(camera, "YUYV 640x480")


def test_a_source_that_changed_while_the_stream_was_stopped_is_followed():
    with Capture(node := Synopsys(SD), reconnect=True) as camera:
        camera.stop()
        node.switch(HD)
        camera.start()
        assert shown(camera.read()) == ("NV16 1280x720", CODES)


@pytest.mark.guest
@pytest.mark.parametrize("path", [SINGLE, MULTI])
def test_another_program_may_stream_meanwhile_and_start_sets_the_format_again(path):
    with Capture(show_bars(path), **SMALL) as camera:
        camera.stop()
        with Capture(path, format="UYVY", size=(640, 360)) as other:
            assert_shows_bars(other, "UYVY 640x360")
            with pytest.raises(DeviceBusyError):
                camera.start()
        camera.start()
        assert_shows_bars(camera, "NV12 320x180")


@pytest.mark.guest
def test_configure_changes_the_input_and_a_failed_one_goes_back_to_the_old(fresh_vivid):
    with Capture(show_bars(SINGLE), **SMALL) as camera:
        camera.controls["inject_vidioc_streamon_error"] = 1
        with pytest.raises(DeviceError, match="STREAMON"):
            camera.configure(input=WEBCAM, format="YUYV", size=(640, 360))
        assert f"Video input : {HDMI}" in ctl(SINGLE, "-I")
        assert_shows_bars(camera, "NV12 320x180")
        camera.configure(input=WEBCAM, size=(640, 360), fps=15)
        assert (str(camera.read().layout), camera.fps) == ("NV12 640x360", 15)
        assert f"Video input : {WEBCAM}" in ctl(SINGLE, "-I")
