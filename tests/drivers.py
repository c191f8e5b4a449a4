"""Helpers for device tests: they set up the guest's drivers, and make the simulated node misbehave."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from v4l2yuv import Capture
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi.poller import Poller
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.model import fourcc_code

# The guest's nodes, which scripts/guest/drivers.conf makes, and the numbers of vivid's inputs.
SINGLE, MULTI = "/dev/video0", "/dev/video1"
WEBCAM, S_VIDEO, HDMI = 0, 2, 3
LOOPS = {"single": ("/dev/video4", "/dev/video2"), "multi": ("/dev/video5", "/dev/video3")}
ENCODER, DECODER, STATELESS = "/dev/video6", "/dev/video7", "/dev/video8"
LOOPBACK, EXCLUSIVE = "/dev/video10", "/dev/video11"
LOOP_SIZE = (640, 480)

# The YUV formats that vivid has on both planar APIs, and those on the multi-planar one alone.
EITHER_API = """YUYV UYVY YVYU VYUY YUV444 YUV555 YUV565 YUV32 AYUV32 XYUV32 VUYA32 VUYX32 YUVA32 YUVX32
YUV420 YVU420 YUV422P NV12 NV21 NV16 NV61 NV24 NV42""".split()  # noqa: SIM905
MULTI_ONLY = "NV12M NV21M NV16M NV61M YUV420M YVU420M YUV422M YVU422M YUV444M YVU444M".split()  # noqa: SIM905


def run(*command, **options):
    """Runs a program, asserts that it succeeds, and returns its standard output as bytes."""
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode() + done.stdout.decode(errors="replace")[:2000]
    return done.stdout


def assert_vector_kernels(*arguments, **options):
    """Runs the command line, and asserts that it converted pictures, and only with vector kernels."""
    script = "import logging, v4l2yuv.cli; logging.getLogger('v4l2yuv').setLevel('DEBUG'); v4l2yuv.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, **options
    )
    levels = set(re.findall(r" runs (?:on the|in) (\w+)", done.stderr.decode()))
    assert done.returncode == 0, done.stderr.decode()
    assert levels in ({"avx2"}, {"avx512"}, {"neon"}), done.stderr.decode()


def ctl(device, *arguments):
    """Runs v4l2-ctl on a device, and returns what it prints."""
    return run("v4l2-ctl", "-d", device, *arguments).decode()


def reload(module, *options):
    """Loads a kernel module afresh, which resets its devices, and waits for their nodes."""
    run("modprobe", "-r", module)
    run("modprobe", module, *options)
    run("udevadm", "settle")


def show_bars(device):
    """Makes vivid show 100% colour bars without text, on its HDMI input, which scales to any size."""
    ctl(device, "-i", HDMI, "-c", "test_pattern=1,osd_text_mode=2", "-v", "width=1280,height=720")
    # A small size makes vivid crop its source, and the crop stays.
    ctl(device, "--set-selection", "target=crop,left=0,top=0,width=1280,height=720")
    return device


@contextlib.contextmanager
def silent_camera(device, **vivid_options):
    """Opens a camera, "sim" or one of vivid's nodes, whose next frame does not come."""
    if device == "sim":
        with Capture("sim", fps=0.001, timeout=None) as camera:
            yield camera
        return
    ctl(show_bars(device), "-c", "percentage_of_dropped_buffers=100")
    with Capture(device, **vivid_options, timeout=None) as camera:
        yield camera
    ctl(device, "-c", "percentage_of_dropped_buffers=0")


def connect(api, width=640, flag=""):
    """Loops vivid's HDMI output into a capture node, and returns the paths of both.

    Both get the first DV timings that have this width, and `flag` in v4l2-ctl's description of them.
    """
    output, capture = LOOPS[api]
    number = int(capture[-1])
    listed = ctl(output, "-o", 1, "--list-dv-timings").split("Index: ")
    index = next(entry.split()[0] for entry in listed if f"Active width: {width}" in entry and flag in entry)
    timings = ("--set-dv-bt-timings", f"index={index}")
    ctl(output, *timings)
    ctl(capture, "-i", HDMI, *timings, "-c", f"osd_text_mode=2,hdmi_00{number}_0_is_connected_to={number}")
    return output, capture


def ffmpeg(*arguments, **options):
    """Runs FFmpeg and returns its standard output. Skips the test if FFmpeg is missing."""
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    return run("ffmpeg", "-v", "error", "-y", *arguments, **options)


@contextlib.contextmanager
def repeating(action):
    """Calls `action` again and again in a thread, until the block ends."""
    stop = threading.Event()

    def repeat():
        while not stop.is_set():
            action()

    with ThreadPoolExecutor(1) as pool:
        thread = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        thread.result()


@contextlib.contextmanager
def during_a_wait(action):
    """Calls `action` in a thread soon after a stream begins to wait, however long that takes to happen."""
    timer, wait = threading.Timer(0.05, action), Poller.wait

    def start_timer_and_wait(*arguments):
        if timer.ident is None:
            timer.start()
        return wait(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Poller, "wait", start_timer_and_wait)
        yield
    timer.join()


def guest(*values, **options):
    """Returns a pytest parameter set that runs in the guest."""
    return pytest.param(*values, marks=pytest.mark.guest, **options)


def open_descriptors():
    """Counts this process's open file descriptors."""
    return len(os.listdir("/proc/self/fd"))


def buffer_mappings():
    """Counts this process's mappings of video buffers, real and simulated."""
    return sum(
        "/dev/video" in line or "v4l2yuv-sim" in line
        for line in Path("/proc/self/maps").read_text().splitlines()
    )


class Reports(SimNode):
    """A simulated camera that reports one fixed format, and whose buffers hold `data`."""

    def __init__(self, fourcc, width, height, bytesperline, sizeimage, data=None, multiplanar=True, **fields):
        self.fixed = DriverFormat(fourcc_code(fourcc), width, height, bytesperline, sizeimage, **fields)
        self.data = data or [bytes(size) for size in sizeimage]
        super().__init__(multiplanar=multiplanar)
        self.formats = [self.fixed.format]
        self.interval = (1, 500)

    def adjust(self, asked):
        return self.fixed

    def picture(self):
        return self.data


class Edits(SimNode):
    """A simulated camera that passes each finished buffer through `edit(buffer, memory)`."""

    def __init__(self, edit, **options):
        self.edit = edit
        super().__init__(**options)
        self.interval = (1, 500)

    def process(self, buffer, memory):
        return self.edit(super().process(buffer, memory), memory)


class Screen(SimNode):
    """A simulated output that keeps the planes of each buffer that it is sent, in `shown`."""

    def __init__(self, **options):
        self.shown = []
        super().__init__(output=True, **options)
        self.interval = (1, 500)

    def process(self, buffer, memory):
        self.shown.append([bytes(view[: p.bytesused]) for view, p in zip(memory, buffer.planes, strict=True)])
        return buffer


def with_plane(buffer, **changes):
    """Returns a copy of a buffer with fields of its first plane changed."""
    return buffer._replace(planes=[buffer.planes[0]._replace(**changes), *buffer.planes[1:]])
