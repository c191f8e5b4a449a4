"""These run on the simulated node and on vivid alike."""

import gc
import pickle

import numpy as np
import pytest

from v4l2yuv import Capture, Colorimetry, DeviceError, NegotiationError
from v4l2yuv.formats.field import Field

from drivers import buffer_mappings, open_descriptors
from support import BARS, NAMES, SPECIFIED, bar_colours, depths

SMALL = {"format": "NV12", "size": (320, 180)}


def test_the_plain_loop_gives_the_bars_in_order_and_copies_nothing(device):
    with Capture(device, **SMALL) as camera:
        seen = []
        for _, frame in zip(range(12), camera, strict=False):
            assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= 3
            seen.append((frame.sequence, frame.timestamp))
        assert (camera.stats.delivered, camera.stats.copied) == (12, 0)
    assert frame.field == Field.NONE
    # vivid counts in jiffies, and may give two frames one number.
    assert seen == sorted(set(seen))
    assert seen[-1][0] >= 10


def test_kept_frames_never_stall_the_stream_and_copying_ends_when_they_go(device):
    with Capture(device, **SMALL) as camera:
        frames = [camera.read() for _ in range(12)]
        assert len({(frame.sequence, frame.timestamp) for frame in frames}) == 12
        assert camera.stats.copied == 10
        del frames
        for _ in range(6):
            camera.read()
        assert camera.stats.copied == 10


def test_an_array_outlives_close_and_holds_nothing_of_the_device(device):
    gc.collect()
    before = open_descriptors(), buffer_mappings()
    with Capture(device, **SMALL) as camera:
        y = camera.read().yuv()[0]
        expected = y.copy()
        assert buffer_mappings() > before[1]
    del camera
    assert (open_descriptors(), buffer_mappings()) == before
    # The device is free for another size at once.
    with Capture(device, format="YUYV", size=(640, 360)) as camera:
        assert camera.read().rgb().shape == (360, 640, 3)
    np.testing.assert_array_equal(y, expected)


def test_a_loop_without_a_with_block_closes_when_it_is_left(device):
    gc.collect()
    before = open_descriptors()
    for frame in Capture(device, **SMALL):  # noqa: B007
        break
    assert open_descriptors() == before
    assert abs(bar_colours(pickle.loads(pickle.dumps(frame)).rgb()) - 255 * BARS).max() <= 3


def test_a_refused_format_lists_what_is_offered(device):
    with pytest.raises(NegotiationError, match=r"does not offer 'ZZ99'. It offers .*NV12, NV21"):
        Capture(device, format="ZZ99")


def test_an_adjusted_size_is_logged_and_used(device, caplog):
    with Capture(device, format="YUYV", size=(1, 1)) as camera:
        width, height = camera.layout.visible.size
        assert camera.read().rgb().shape == (height, width, 3)
    assert f"gives {width}x{height} instead of 1x1" in caplog.text


def test_the_count_of_buffers_is_what_the_driver_grants(device):
    with Capture(device, **SMALL, buffers=1) as camera:
        assert len([camera.read() for _ in range(5)]) == 5
        assert camera._stream.queue.count > 1


def test_the_caller_can_overrule_the_driver_s_colorimetry(device):
    with Capture(device, **SMALL, colorimetry=Colorimetry("bt709", "full")) as camera:
        assert abs(bar_colours(camera.read().rgb())[[0, 7], 0] - [235, 16]).max() <= 1


def test_a_closed_capture_says_so(device):
    camera = Capture(device, **SMALL)
    camera.close()
    camera.close()
    assert list(camera) == []
    with pytest.raises(DeviceError, match="is closed"):
        camera.read()


@pytest.mark.parametrize(
    ("device", "name"),
    [("sim", name) for name in NAMES]
    + [("sim:single", n) for n in NAMES if SPECIFIED[n]["mem_planes"] == "1"],
)
def test_the_simulated_node_shows_bars_in_every_format(device, name):
    with Capture(device, format=name, size=(130, 50), fps=1000, bytesperline=1280) as camera:
        frame = camera.read()
    assert (frame.layout.format.name, frame.layout.bytesperline[0]) == (name, 1280)
    assert abs(bar_colours(frame.rgb()) - 255 * BARS).max() <= max(2, 1.7 * 2 ** (8 - depths(name)[0]))


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("/dev/video999", {}, "does not exist"),
        (999, {}, "/dev/video999 does not exist"),
        ("/dev/null", {}, "not a video node"),
        (__file__, {}, "not a video node"),
        ("no such camera", {}, "in its name"),
        (1.5, {}, "A device is a path"),
        ("sim:single", {"format": "NV12M"}, "does not offer NV12M"),
        ("sim", {"size": "640x480"}, "width, height"),
        ("sim", {"size": (70000, 8)}, "65536"),
        ("sim", {"size": (65536, 65536)}, "2 GiB"),
        ("sim", {"bytesperline": 100}, "too short"),
        ("sim", {"fps": 0}, "fps"),
        ("sim", {"buffers": 0}, "buffers"),
        ("sim", {"memory": "tape"}, "mmap"),
        ("sim", {"timeout": -1}, "timeout"),
        ("sim", {"colorimetry": "bt709"}, "Colorimetry"),
    ],
)
def test_a_wrong_argument_is_named(device, options, message):
    with pytest.raises((DeviceError, ValueError), match=message):
        Capture(device, **options)


def test_a_closed_stream_holds_no_descriptor(device):
    gc.collect()
    before = open_descriptors()
    with Capture(device) as camera:
        camera.read()
    assert open_descriptors() == before
    assert camera.stats.delivered == 1


def test_nor_does_one_that_failed_to_start_while_its_error_is_kept():
    gc.collect()
    before = open_descriptors()
    for arguments in ({"device": "/dev/null"}, {"device": "sim", "format": "MJPEG"}):
        with pytest.raises(DeviceError) as kept:
            Capture(**arguments)
        assert (open_descriptors(), kept.tb is None) == (before, False)
