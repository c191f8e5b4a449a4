"""Which format is chosen and which frame is given, and the other formats that cameras send."""

import asyncio
import errno
import time
import warnings

import numpy as np
import pytest
from linuxpy.video import raw

from v4l2yuv import (
    Capture,
    Frame,
    Layout,
    NegotiationError,
    Output,
    Recording,
    frame_number,
    pattern,
    pixel_format,
)
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.formats.driver_format import DriverFormat

from drivers import EXCLUSIVE, MULTI, S_VIDEO, SINGLE, Edits, ctl, show_bars
from support import BARS, bar_colours, command, jpeg_of

SMALL = {"format": "NV12", "size": (320, 180)}


class Webcam(SimNode):
    """Like most on USB 2: large sizes at a full rate only in MJPEG."""

    MODES = {  # noqa: RUF012
        "YUYV": {(640, 480): [30, 15], (1280, 720): [10]},
        "MJPEG": {(640, 480): [30], (1280, 720): [30], (1920, 1080): [30]},
    }

    def __init__(self):
        super().__init__(multiplanar=False)
        self.formats = list(map(pixel_format, self.MODES))
        self.format = self.adjust(DriverFormat(self.formats[0].code, 640, 480))

    def adjust(self, asked):
        return DriverFormat(asked.code, asked.width, asked.height, (0,), (asked.width * asked.height * 2,))

    def picture(self):
        return [b""]

    def enum_framesizes(self, entry):
        sizes = list(self.MODES[pixel_format(entry.pixel_format).name])
        entry.discrete.width, entry.discrete.height = (sizes[entry.index :] or fail(errno.EINVAL))[0]
        entry.type = raw.Frmsizetypes.DISCRETE

    def enum_frameintervals(self, entry):
        rates = self.MODES[pixel_format(entry.pixel_format).name].get((entry.width, entry.height), [])
        entry.discrete = raw.v4l2_fract(1, (rates[entry.index :] or fail(errno.EINVAL))[0])
        entry.type = raw.Frmivaltypes.DISCRETE


@pytest.mark.parametrize(
    ("size", "fps", "name"),
    [
        ((640, 480), 30, "YUYV"),
        ((1280, 720), None, "YUYV"),
        ((1280, 720), 29.97, "MJPEG"),
        ((1280, 720), 60, "MJPEG"),
        ((1920, 1080), None, "MJPEG"),
    ],
)
def test_without_a_format_one_is_chosen_that_can_deliver(size, fps, name):
    with Capture(Webcam(), size=size, fps=fps) as camera:
        assert camera.layout.format.name == name


def test_input_0_needs_no_selecting():
    with Capture("sim", input=0) as camera:
        assert camera.read().sequence == 0
    with pytest.raises(NegotiationError, match="no input 2"):
        Capture("sim", input=2)


def test_latest_skips_what_is_waiting_and_fresh_what_was_begun(device):
    with Capture(device, **SMALL, fps=30) as camera:
        first = camera.read().sequence
        time.sleep(0.5)
        assert camera.latest().sequence >= first + 2
        assert camera.stats.skipped >= 2
        time.sleep(0.3)
        called, now = time.monotonic(), time.time()
        frame = camera.fresh()
        assert frame.timestamp - 1 / camera.fps >= called - 0.02
        assert frame.wall_time - now == pytest.approx(frame.timestamp - called, abs=0.1)


def test_fresh_needs_no_clock():
    with Capture(Edits(lambda buffer, _: buffer._replace(flags=0))) as camera:
        time.sleep(0.05)
        called = time.monotonic()
        assert camera.fresh().timestamp - 1 / 500 >= called


def test_async_for_lets_other_tasks_run_and_loses_nothing_to_cancelling(device):
    async def main():
        async with Capture(device, **SMALL, buffers=16) as camera:
            frames, cancelled = [], 0
            while len(frames) < 5 or not cancelled:
                task = asyncio.ensure_future(anext(camera))
                await asyncio.wait([task], timeout=0.002)
                cancelled += task.cancel()
                frames += [task.result().sequence] if task.done() else []
            assert camera.stats.delivered == len(frames)
            async for _ in camera:
                asyncio.get_running_loop().call_later(0.1, camera.close)
            assert camera.stats.delivered > len(frames)

    asyncio.run(main())


@pytest.mark.guest
def test_grey_and_rgb_formats_give_the_bars(subtests):
    names = "RGB24 BGR24 ABGR32 XBGR32 BGR32 BGRA32 BGRX32 RGBA32 RGBX32 ARGB32 XRGB32 RGB32 GREY Y10 Y12 Y16"
    ctl(show_bars(SINGLE), "-c", "quantization=1")
    for name in names.split():
        with subtests.test(name), Capture(SINGLE, format=name, size=(320, 180)) as camera:
            expected = (
                BARS if "R" in name.removeprefix("GREY") else (BARS @ [0.2126, 0.7152, 0.0722])[:, None]
            )
            assert abs(bar_colours(camera.read().rgb()) - 255 * expected).max() <= 3
    ctl(SINGLE, "-c", "quantization=0")


@pytest.mark.guest
@pytest.mark.parametrize("name", ["YUYV", "YUV420M"])
def test_interlaced_and_sequential_frames_are_the_same_picture(name, tmp_path, caplog):
    ctl(MULTI, "-i", S_VIDEO, "-c", "test_pattern=4,osd_text_mode=2")
    images = []
    for field, number in (("interlaced", 4), ("seq_tb", 5), ("seq_bt", 6)):
        ctl(MULTI, "-v", f"width=720,height=576,field={field}")
        with Capture(MULTI, format=name) as camera:
            frame = camera.read()
        # The first row of 576 carries widescreen signalling, which vivid makes up at random.
        images.append(frame.rgb()[2:])
        assert frame.field == number
    command("capture", "-d", MULTI, "-o", tmp_path / "a.raw")
    ctl(MULTI, "-v", "field=interlaced")
    assert (Recording(tmp_path / "a.raw")[0].rgb()[2:] == images[2]).all()
    assert len(np.unique(images[0][:, 10], axis=0)) > 3
    # Only the rows at the squares' edges may differ, where 4:2:0 chroma is shared another way.
    assert max((image != images[0]).any((1, 2)).mean() for image in images) < (
        0.001 if name == "YUYV" else 0.1
    )
    assert caplog.text == ""


@pytest.mark.guest
def test_mjpeg_comes_through_a_real_driver():
    data = jpeg_of(pattern("chart", (64, 48), 9))
    with Output(EXCLUSIVE, format="MJPEG", size=(64, 48)) as out, Capture(EXCLUSIVE) as camera:
        out.write(data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :])
        frame = camera.read()
    assert (frame_number(frame.rgb()), frame.jpeg()) == (9, data)


@pytest.mark.guest
def test_a_crop_takes_a_part_of_the_source():
    with Capture(show_bars(SINGLE), **SMALL, crop=(640, 0, 640, 360)) as camera:
        assert abs(camera.read().rgb()[90, 40::80] - 255 * BARS[4:]).max() <= 3


@pytest.mark.guest
def test_v4l2py_s_devices_and_frames_work_here():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import v4l2py

    ctl(show_bars(SINGLE), "-v", "width=320,height=180,pixelformat=YUYV,bytesperline=704")
    with v4l2py.Device(SINGLE) as device:
        with Capture(device) as camera:
            expected = camera.read()
        for theirs in device:
            frame = Frame.from_v4l2py(theirs, expected.colorimetry)
            break
    assert (frame.layout, frame.sequence) == (Layout("YUYV", 320, 180, bytesperline=704), theirs.frame_nb)
    assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 3
