"""The overhead table's rows on what is paid once: first calls, imports, and a command's start."""

import itertools
import statistics
import subprocess
import sys
import time

from v4l2yuv import Frame, Layout

from .tables import noise, verdict

_FIRST_CALLS = {
    "rgb()": Frame.rgb,
    "tensor()": lambda frame: frame.tensor((640, 640)),
    "convert()": lambda frame: frame.convert("YUYV"),
}
_FRAME = "from v4l2yuv import Frame, Layout; frame = Frame(Layout('NV12', 1920, 1080), b'1' * 3110400)"
# Just under 1080p. Neither side comes twice in a process, so that no cache of plans or filters serves.
_new_sizes = ((1920 - less, 1080 - less) for less in itertools.count(2, 2))


def _seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def _seconds_in_new_process(statement, setup="pass"):
    timed = f"start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return float(subprocess.check_output([sys.executable, "-c", f"import time; {setup}; {timed}"]))


def _first_calls():
    data = noise(1920 * 1080 * 3 // 2)
    for name, call in _FIRST_CALLS.items():
        frames = [Frame(Layout("NV12", *size), data) for size in itertools.islice(_new_sizes, 12)]
        call(frames.pop())
        ms = 1000 * statistics.median(_seconds(call, frame) for frame in frames)
        yield [f"First {name} on a new NV12 layout, in ms", verdict(ms, ms <= 1.5), "at most 1.5"]
    ms = 1000 * statistics.median(_seconds_in_new_process("frame.rgb()", _FRAME) for _ in range(5))
    yield ["The first conversion of a process, in ms", f"{ms:.2f}", ""]


def _listing():
    command = [sys.executable, "-m", "v4l2yuv", "list"]
    times = [_seconds(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(7)]
    seconds = statistics.median(times)
    yield ["v4l2yuv list, in s", verdict(seconds, seconds <= 0.25), "at most 0.25"]


def _imports():
    ours = ["import v4l2yuv", "from v4l2yuv import Capture"]
    turns = [{each: _seconds_in_new_process(each) for each in ["import numpy", *ours]} for _ in range(21)]
    for statement in ours:
        ratio = statistics.median(turn[statement] / turn["import numpy"] for turn in turns)
        yield [f"{statement} against import numpy", verdict(ratio, ratio <= 1.2), "at most 1.2"]


def rows():
    yield from _first_calls()
    yield from _listing()
    yield from _imports()
