"""How much of each job runs without the GIL, and what several threads gain from that.

The share is sampled, as a profiler does it. While the job runs in a loop, a timer interrupts its thread about
5,000 times a second of wall time, and a signal handler in C asks Python whether that thread holds the GIL.
This needs no help from the library and no list of its functions, and no other thread contends for the GIL.
It is good to about 0.01, and is first tried on two calls whose shares are known.
"""

import ctypes
import functools
import hashlib
import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from v4l2yuv import Frame, Layout

from .inputs import photograph
from .jobs import all_jobs
from .tables import noise, verdict
from .timing import SECONDS, copier

TARGET = 0.9
_SAMPLING_INTERVAL = 197e-6
_MOST_THREADS = 4


@functools.cache
def _sampler():
    source = Path(__file__).with_name("gil_sampler.c")
    with tempfile.TemporaryDirectory() as folder:
        built = f"{folder}/gil_sampler.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-pthread", source, "-o", built], check=True)
        return ctypes.CDLL(built)


def _calls_a_second(call, seconds):
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds:
        call()
        calls += 1
    return calls / elapsed


def free_share(call):
    """The share of the call's time during which its thread does not hold the GIL."""
    sampler = _sampler()
    if sampler.start_sampling():
        raise SystemExit("The GIL's sampler could not set its signal handler.")
    signal.setitimer(signal.ITIMER_REAL, _SAMPLING_INTERVAL, _SAMPLING_INTERVAL)
    try:
        _calls_a_second(call, SECONDS)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    samples, with_gil = (ctypes.c_int.in_dll(sampler, name).value for name in ("samples", "samples_with_gil"))
    return 1 - with_gil / samples


def _check_sampler():
    in_python, in_memcpy = free_share(lambda: sum(range(1000))), free_share(copier(50_000_000))
    if in_python > 0.02 or in_memcpy < 0.98:
        raise SystemExit(
            f"The sampler finds the GIL free for {in_python:.2f} of a sum in Python, "
            f"and {in_memcpy:.2f} of a memcpy. It should find 0 and 1."
        )


def _throughput(calls):
    """Calls a second, with a thread for each of these."""
    with ThreadPoolExecutor(len(calls)) as pool:
        return sum(pool.map(functools.partial(_calls_a_second, seconds=SECONDS / 4), calls))


def _gain(calls):
    """All threads' throughput over one's. Each is the best of three turns, as other load only takes away."""
    turns = [(_throughput(calls[:1]), _throughput(calls)) for _ in range(3)]
    alone, together = map(max, zip(*turns, strict=True))
    return together / alone


def _for_each(items, convert):
    def call():
        for item in items:
            convert(item)

    return call


def _calls(size, names):
    """Each row's name and call, with frames and buffers of their own."""
    yield from ((job.name, job.ours) for job in all_jobs(size, names) if job.in_gil_table)
    layouts = [Layout(name, *size) for name in names]
    data, image = noise(max(sum(layout.sizeimage) for layout in layouts)), photograph(size).copy()
    nv12 = Frame(Layout("NV12", *size), noise(size[0] * size[1] * 3 // 2))
    frames = [Frame(layout, data) for layout in layouts]
    yield "Every format in turn, from RGB", _for_each(layouts, lambda layout: Frame.from_rgb(layout, image))
    yield "Every format in turn, to NV12", _for_each(frames, lambda frame: frame.convert("NV12"))
    yield "Every format in turn, from NV12", _for_each(layouts, nv12.convert)


def gil_table(size, names):
    """The share of a job's time with the GIL free, and the throughput of several threads over one's"""
    threads = min(len(os.sched_getaffinity(0)), _MOST_THREADS)
    yield ["Job", "GIL free", "Target", f"Gain from {threads} threads"]
    _check_sampler()
    # It scales as well as the machine can. With busy or shared cores, no row gains much.
    control = functools.partial(hashlib.sha256, bytes(4_000_000))
    yield ["For comparison, SHA-256", f"{free_share(control):.2f}", "", f"{_gain([control] * threads):.2f}"]
    for copies in zip(*(_calls(size, names) for _ in range(threads)), strict=True):
        (name, *_), calls = zip(*copies, strict=True)
        for call in calls:
            call()
        share = free_share(calls[0])
        yield [name, verdict(share, share >= TARGET), f"{TARGET:g}", f"{_gain(calls):.2f}"]
