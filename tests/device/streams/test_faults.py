"""Hardware that misbehaves: by vivid's injection controls, and on the simulated node for what vivid lacks."""

import errno
import functools
import math
import os
import signal
import subprocess
import time

import pytest

from v4l2yuv import (
    Capture,
    DeviceBusyError,
    DeviceError,
    DeviceGoneError,
    FrameTimeoutError,
    NoSignalError,
    Recording,
    SourceChangedError,
    frame_number,
    pattern,
)
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from drivers import (
    MULTI,
    SINGLE,
    Edits,
    Reports,
    buffer_mappings,
    ctl,
    during_a_wait,
    open_descriptors,
    show_bars,
    silent_camera,
    with_plane,
)
from support import BARS, COMMAND, bar_colours, command, jpeg_of

SMALL = {"format": "NV12", "size": (320, 180)}
on_vivid = pytest.mark.guest


@pytest.fixture(params=[SINGLE, MULTI])
def vivid(request):
    return show_bars(request.param)


def read_on(camera, count=50):
    return [camera.read().sequence for _ in range(count)]


@on_vivid
def test_unplugging_raises_and_close_frees_everything(vivid):
    before = open_descriptors(), buffer_mappings()
    with Capture(vivid, **SMALL, timeout=None) as camera:
        frame = camera.read()
        camera.controls["disconnect"] = 1
        for _ in range(2):
            with pytest.raises(DeviceGoneError, match="unplugged"):
                camera.read()
    del camera
    assert (open_descriptors(), buffer_mappings()) == before
    assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 3


def test_unplugging_is_noticed_even_if_the_driver_wakes_nobody():
    class Silent(SimNode):
        def sys_ready_at(self, events):
            return math.inf

        def dqbuf(self, struct):
            self.dqbuf = lambda struct: fail(errno.ENODEV)
            fail(errno.EAGAIN)

    with Capture(Silent(), timeout=None) as camera, pytest.raises(DeviceGoneError):
        camera.read()


@on_vivid
def test_reconnect_resumes_with_the_same_device_and_its_settings(fresh_vivid, caplog):
    with Capture(MULTI, format="NV21M", size=(320, 180), input="HDMI", reconnect=True, timeout=0.5) as camera:
        controls = camera.controls
        controls.update(test_pattern="100% Colorbar", osd_text_mode=2, horizontal_flip=True)
        kept = camera.read(timeout=5)
        controls["disconnect"] = 1
        assert camera.read(timeout=20).layout == kept.layout
        controls["disconnect"] = 1
        camera._reader._reconnector.reconnect = lambda: None
        with pytest.raises(DeviceGoneError, match="did not return"):
            camera.read()
        del camera._reader._reconnector.reconnect
        subprocess.run(["modprobe", "-r", "vivid"], check=True)
        with subprocess.Popen(["modprobe", "vivid"]):
            assert next(camera).layout == kept.layout
        assert camera._handle.node.bus == "platform:vivid-001"
        assert abs(bar_colours(camera.fresh(timeout=5).rgb())[::-1] - 255 * BARS).max() <= 3
        assert controls["horizontal_flip"] is True
    assert caplog.text.count("is back") == 2


@on_vivid
def test_the_command_outlasts_unplugging_only_when_asked(fresh_vivid, tmp_path):
    arguments = ("capture", "-d", MULTI, "-s", "320x180", "-n", 3, "--set", "disconnect=1")
    assert "gone" in command(*arguments, "-o", tmp_path / "a.raw", status=1).stderr
    assert "is back" in command(*arguments, "--reconnect", "-o", tmp_path / "a.raw").stderr
    assert len(Recording(tmp_path / "a.raw")) == 3


@on_vivid
def test_flagged_and_dropped_frames_are_counted(vivid):
    with Capture(vivid, **SMALL) as camera:
        camera.controls["inject_v4l2_buf_flag_error"] = 1
        read_on(camera, 10)
        assert camera.stats.damaged == 1
    ctl(vivid, "-c", "percentage_of_dropped_buffers=50")
    with Capture(vivid, **SMALL) as camera:
        numbers = read_on(camera, 20)
        camera.controls["percentage_of_dropped_buffers"] = 0
    assert camera.stats.dropped == numbers[-1] - numbers[0] + 1 - len(set(numbers)) > 0


@on_vivid
def test_a_wrapping_sequence_is_no_loss(fresh_vivid):
    ctl(show_bars(SINGLE), "-c", "wrap_sequence_number=1,wrap_timestamp=1")
    with Capture(SINGLE, **SMALL) as camera:
        assert camera.read().sequence > 1 << 31
        frame = next(frame for frame in camera if frame.sequence < 1 << 31)
    assert camera.stats.dropped < 128
    assert abs(frame.wall_time - time.time()) < 60


@on_vivid
@pytest.mark.parametrize("call", ["REQBUFS", "QBUF", "STREAMON"])
def test_a_failed_start_names_the_call_and_leaves_the_device_free(vivid, call):
    ctl(vivid, "-c", f"inject_vidioc_{call.lower()}_error=1")
    before = open_descriptors(), buffer_mappings()
    with pytest.raises(DeviceError, match=f"VIDIOC_{call} failed"):
        Capture(vivid, **SMALL)
    assert buffer_mappings() == before[1]
    with Capture(vivid, **SMALL) as camera:
        assert len(read_on(camera, 3)) == 3


@on_vivid
def test_a_refused_buffer_is_one_error_and_a_failed_queue_is_the_end(vivid):
    with Capture(vivid, **SMALL) as camera:
        camera.controls["inject_vidioc_qbuf_error"] = 1
        with pytest.raises(DeviceError, match="QBUF"):
            read_on(camera)
        assert (len(read_on(camera, 9)), camera.stats.copied) == (9, 0)
        camera.controls["inject_fatal_streaming_error"] = 1
        with pytest.raises(DeviceError, match="has given up"):
            read_on(camera)


@pytest.fixture(params=["sim", pytest.param(SINGLE, marks=on_vivid)])
def silent(request):
    """A camera that is waiting for a frame that does not come."""
    with silent_camera(request.param, **SMALL) as camera:
        yield camera


def test_close_from_another_thread_ends_the_loop(silent):
    with during_a_wait(silent.close):
        assert list(silent) == []


@pytest.mark.parametrize("call", ["dqbuf", "qbuf"])
def test_close_from_a_signal_handler_ends_the_loop_wherever_it_lands(call):
    camera = Capture(node := Edits(lambda buffer, _: buffer))
    plain, old = getattr(node, call), signal.signal(signal.SIGUSR1, lambda *_: camera.close())
    camera.read()
    setattr(node, call, lambda struct: (plain(struct), signal.raise_signal(signal.SIGUSR1)))
    frames = list(camera)
    signal.signal(signal.SIGUSR1, old)
    assert node.closed
    assert len(frames) <= 1
    assert all(abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 2 for frame in frames)


def test_a_signal_does_not_end_a_wait_but_ctrl_c_does(silent):
    seen, old = [], signal.signal(signal.SIGUSR1, lambda *_: seen.append(1))
    send_signal = functools.partial(os.kill, os.getpid(), signal.SIGUSR1)
    with during_a_wait(send_signal), pytest.raises(FrameTimeoutError, match="no frame within"):
        silent.read(timeout=1)
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with during_a_wait(send_signal), pytest.raises(KeyboardInterrupt):
        silent.read()
    signal.signal(signal.SIGUSR1, old)
    assert seen == [1]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_a_recording_well(stop):
    arguments = [*COMMAND, "capture", "-d", "sim", "-n", "0", "-o", "-"]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.read(10**6)
        process.send_signal(stop)
        _, said = process.communicate()
    assert (process.returncode, b"frames of NV12 640x480" in said) == (0, True)


@on_vivid
def test_no_signal_and_a_changed_source_are_told_apart(fresh_vivid):
    with Capture("/dev/video2", input="hdmi", format="NV12", timeout=2) as camera:
        assert (camera.timings, camera.inputs[3][::2]) == ((1280, 720, 60, False), (3, True))
        camera.controls["dv_timings_signal_mode"] = "No Signal"
        with pytest.raises(NoSignalError, match="has no signal on input 3"):
            camera.read(timeout=0.3)
        camera.controls["dv_timings_signal_mode"] = "Current DV Timings"
        kept = camera.read()
        camera.controls.update(dv_timings_signal_mode="Selected DV Timings", dv_timings=0)
        with pytest.raises(SourceChangedError, match="640x480p"):
            camera.read()
        assert (camera.read().rgb().shape, kept.rgb().shape) == ((480, 640, 3), (720, 1280, 3))
        assert {event.kind for event in camera.events()} == {"source_change"}
    ctl("/dev/video2", "-c", "dv_timings=2")
    with Capture("/dev/video2", reconnect=True) as camera:
        assert camera.layout.width == 720
        camera.controls["dv_timings"] = 0
        assert camera.read().layout.width == 640


@pytest.mark.parametrize("size", [656448 * 460800 // 721920, 0])
def test_short_frames_are_skipped_and_nothing_else_is_an_error(size):
    def every_other(buffer, memory):
        return with_plane(buffer, bytesused=size) if buffer.slot % 2 else buffer

    with Capture(Edits(every_other)) as camera:
        assert all(len(camera.read().buffers[0]) == 460800 for _ in range(6))
        assert camera.stats.damaged > 0
    with Capture(Edits(lambda buffer, _: with_plane(buffer, bytesused=size)), timeout=None) as camera:
        with pytest.raises(DeviceError, match="only damaged frames"):
            camera.read()
        assert camera.stats.delivered == 0


def test_a_short_frame_that_is_kept_is_filled_up_and_marked():
    with Capture(Edits(lambda buffer, _: with_plane(buffer, bytesused=640)), keep_damaged=True) as camera:
        frame = camera.read()
    assert "640 bytes of the 460800" in frame.damage
    assert frame.yuv()[0][:2, 0].tolist() == [235, 0]


@pytest.mark.parametrize(("keep", "delivered"), [(False, 1), (True, 8)])
def test_jpegs_without_an_end_are_counted_or_passed(keep, delivered):
    data = jpeg_of(pattern("chart", (64, 48), 5))

    class Webcam(Reports):
        made = 0

        def process(self, buffer, memory):
            self.made += 1
            return with_plane(super().process(buffer, memory), bytesused=len(data) - 2 * (self.made % 8 > 0))

    with Capture(Webcam("MJPG", 64, 48, (0,), (9999,), [data], colorspace=8), keep_damaged=keep) as camera:
        assert [frame_number(camera.read().rgb()) for _ in range(delivered)] == [5] * delivered
    assert (camera.stats.damaged, camera.colorimetry.range) == (7, "full")


@pytest.mark.parametrize(
    ("call", "code", "caps", "error", "message"),
    [
        ("streamon", errno.EINVAL, 0x25200001, DeviceError, "media-ctl .* libcamera"),
        ("streamon", errno.ENOSPC, 0x04200001, DeviceError, "USB bandwidth. Use a smaller size, .* MJPEG"),
        ("s_fmt", errno.EBUSY, 0x04200001, DeviceBusyError, "in use by another program"),
    ],
)
def test_an_error_says_what_to_do(call, code, caps, error, message):
    node = SimNode(multiplanar=False)
    node.caps = caps
    setattr(node, call, lambda _: fail(code))
    with pytest.raises(error, match=message):
        Capture(node, format="YUYV")
    assert node.closed
