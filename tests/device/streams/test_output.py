"""Output on the simulated node. test_loops.py has the real drivers."""

import dataclasses
import errno
import time

import numpy as np
import pytest

from v4l2yuv import (
    Capture,
    Colorimetry,
    DeviceError,
    Frame,
    FrameTimeoutError,
    Layout,
    LayoutError,
    NegotiationError,
    Output,
    pattern,
)
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.streams import output
from v4l2yuv.device.uapi.node import DmaBuf
from v4l2yuv.device.uapi.poller import Poller
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import Field

from drivers import Screen, during_a_wait
from support import BARS, NAMES, assert_same, exact_yuv, random_samples, vector


class Stuck(Screen):
    """An output that never finishes a buffer."""

    def catch_up(self):
        pass


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("memory", ["mmap", "userptr", "dmabuf"])
def test_a_frame_in_the_stream_s_format_arrives_byte_for_byte(name, memory):
    (_, *size), _, buffers, _ = vector(name)
    with Output(screen := Screen(), format=name, size=size, memory=memory) as out:
        out.write(Frame(Layout(name, *size), buffers))
    assert screen.shown == [buffers]


def test_planes_are_repacked_for_the_driver_s_stride(rng):
    y, cb, cr = random_samples(rng, "YUV420", 720, 576)
    with Output(screen := Screen(multiplanar=False), format="YU12", size=(720, 576), bytesperline=768) as out:
        out.write(Frame.from_yuv(Layout("YUV420", 720, 576), y, cb, cr))
        out.write(Frame.from_yuv(Layout("NV12MT", 720, 576), y, cb, cr))
    for (data,) in screen.shown:
        planes = np.split(np.frombuffer(data, np.uint8), [442368, 552960])
        assert len(data) == 663552
        assert_same(
            [p.reshape(len(e), -1)[:, : e.shape[1]] for p, e in zip(planes, (y, cb, cr), strict=True)],
            (y, cb, cr),
        )


def test_the_payload_is_exact_though_the_buffer_is_larger():
    class Roomy(Screen):
        def adjust(self, asked):
            return DriverFormat(asked.code, 1920, 1080, (1920,), (3112960,))

    with Output(screen := Roomy(), format="YV12") as out:
        out.write(pattern("bars", (1920, 1080)))
    assert len(screen.shown[0][0]) == 3110400


def test_images_and_frames_of_other_formats_take_the_driver_s_colorimetry():
    bars = pattern("bars", (8, 2))
    with Output(
        screen := Screen(), format="YUV444M", size=(8, 2), colorimetry=Colorimetry("bt709", "full")
    ) as out:
        out.write(bars)
        out.write(bars[..., ::-1], order="bgr")
        out.write(Frame.from_rgb(Layout("YUV48_12", 8, 2), bars))
        out.write(Frame(Layout("RGB24", 8, 2), bars))
    assert screen.format.colorimetry == Colorimetry("bt709", "full")
    found = np.array([[list(plane[:8]) for plane in planes] for planes in screen.shown])
    assert found.shape == (4, 3, 8)
    assert abs(found - exact_yuv(BARS, "bt709", "full")).max() < 0.6


def test_the_first_frame_fills_in_size_and_colorimetry_and_later_ones_stay_exact(caplog):
    arguments, _, buffers, _ = vector("NV12")
    with Output(screen := Screen()) as out:
        out.write(Frame(Layout(*arguments), buffers, Colorimetry("bt709")))
        assert (screen.format.width, screen.format.colorimetry.matrix, caplog.text) == (
            arguments[1],
            "bt709",
            "",
        )
        for _ in range(2):
            out.write(Frame(Layout(*arguments), buffers))
    assert screen.shown == [buffers] * 3
    assert caplog.text.count("bt601 limited frames go out unchanged") == 1


def test_a_wrong_picture_is_named_and_the_stream_goes_on():
    with Output(screen := Screen(), size=(64, 48)) as out:
        with pytest.raises(LayoutError, match="takes 64x48, but this picture is 32x48"):
            out.write(pattern("bars", (32, 48)))
        with pytest.raises(LayoutError, match="shape"):
            out.write(np.zeros((3, 48, 64), np.uint8))
        out.write(pattern("bars", (64, 48)))
    assert len(screen.shown) == 1
    with pytest.raises(DeviceError, match="closed"):
        out.write(pattern("bars", (64, 48)))


@pytest.mark.parametrize("insists", [False, True])
def test_rows_in_order_never_go_out_as_one_field_after_the_other(insists):
    class Sequential(Screen):
        def adjust(self, asked):
            return dataclasses.replace(
                super().adjust(asked), field=Field.SEQ_TB if insists else asked.field or Field.SEQ_TB
            )

    if insists:
        with pytest.raises(NegotiationError, match="one field after the other"):
            Output(Sequential())
    else:
        with Output(screen := Sequential()):
            assert screen.format.field == Field.INTERLACED_TB


def test_closing_lets_queued_frames_finish():
    with Output(screen := Screen(), size=(64, 48), fps=50) as out:
        for index in range(6):
            out.write(pattern("noise", (64, 48), index))
    assert len({planes[0] for planes in screen.shown}) == 6


def test_pacing_does_not_drift_and_does_not_burst_after_a_stall(monkeypatch):
    class Clock:
        now = 100.0

        def monotonic(self):
            return self.now

        def oversleep(self, seconds):
            self.now += seconds + 0.003

    class Unpaced(Screen):
        def s_parm(self, struct):
            fail(errno.ENOTTY)

    clock, times = Clock(), []
    monkeypatch.setattr(output, "time", clock)
    with Output(Unpaced(), size=(8, 8), fps=25, buffers=32) as out:
        monkeypatch.setattr(out._handle.poller, "wait", clock.oversleep)
        for index in range(24):
            clock.now += 10 if index == 20 else 0.011
            out.write(pattern("bars", (8, 8)))
            times.append(clock.now)
    assert times[19] - times[0] == pytest.approx(19 / 25, abs=0.004)
    assert np.diff(times[20:]) == pytest.approx([0.04] * 3, abs=0.004)


def test_a_driver_that_takes_nothing_gives_a_timeout_and_close_still_returns(caplog):
    with Output(Stuck(), size=(8, 8), timeout=0.05) as out:
        for _ in range(4):
            out.write(pattern("bars", (8, 8)))
        with pytest.raises(FrameTimeoutError, match=r"took no frame within 0\.05 s"):
            out.write(pattern("bars", (8, 8)))
    assert "did not take its last 4 frames" in caplog.text


def test_a_frame_that_is_taken_while_the_writer_is_held_up_is_in_time(monkeypatch):
    """The driver takes the frame just after `close` has looked for it, and then the time is up."""
    screen, watch = Screen(), Poller.watch
    screen.catch_up = lambda: None

    def held_up(*arguments, **options):
        if vars(screen).pop("catch_up", None):
            time.sleep(0.5)
        return watch(*arguments, **options)

    with Output(screen, size=(8, 8)) as out:
        out.write(pattern("bars", (8, 8)))
        monkeypatch.setattr(Poller, "watch", held_up)
    assert len(screen.shown) == 1


def test_closing_from_another_thread_ends_a_waiting_write():
    out = Output(Stuck(), size=(8, 8), buffers=2, timeout=None)
    for _ in range(2):
        out.write(pattern("bars", (8, 8)))
    with during_a_wait(out.close), pytest.raises(DeviceError, match="closed"):
        out.write(pattern("bars", (8, 8)))


def test_the_cpu_touches_a_dma_buf_only_between_a_start_and_an_end(monkeypatch):
    calls = []
    monkeypatch.setattr(DmaBuf, "sync", lambda self, end, write: calls.append((self.fd, end, write)))
    with Capture("sim", memory="dmabuf", fps=500) as camera:
        fd = camera.read().export()[0].fd
        assert calls == [(fd, False, False)]
        camera.read()
        assert calls[1] == (fd, True, False)
    calls.clear()
    with Output(Screen(), size=(8, 8), memory="dmabuf") as out:
        out.write(pattern("bars", (8, 8)))
    assert [call[1:] for call in calls] == [(False, True), (True, True)]


def test_a_captured_frame_is_shared_only_if_its_layout_is_the_driver_s():
    with Capture("sim", fps=500) as camera:
        for stride, copied in [(640, 0), (768, 9)]:
            with Output(screen := Screen(), bytesperline=stride, memory="dmabuf") as out:
                for _ in range(9):
                    out.write(frame := camera.read())
                    time.sleep(0.001)
            assert (out.stats.copied, len(screen.shown)) == (copied, 9)
            assert_same(Frame(out.layout, screen.shown[-1]).yuv(), frame.yuv())
