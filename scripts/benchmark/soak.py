"""Captures for long and reopens often. Fails if descriptors, mappings or memory grow."""

import argparse
import collections
import ctypes
import logging
import os
import re
import sys
from pathlib import Path

from v4l2yuv import Capture

# A leak of one small object a frame, or of one page a reopening, is more than this.
MOST_GROWTH_KB = 512


def usage():
    # malloc keeps some freed frames, more or fewer from one moment to the next.
    ctypes.CDLL(None).malloc_trim(0)
    resident = re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())
    mappings = Path("/proc/self/maps").read_text().splitlines()
    buffers = sum("/dev/video" in line or "v4l2yuv-sim" in line or "dmabuf" in line for line in mappings)
    return len(os.listdir("/proc/self/fd")), buffers, int(resident[1])


def streaming(open_camera, count):
    """Frames are kept for a while now and then, so that some are lent and some are copied."""
    kept = collections.deque(maxlen=6)
    with open_camera() as camera:
        for number in range(count):
            frame = camera.read()
            frame.rgb()
            kept.append(frame.yuv()[0])
            if number % 50 >= 10:
                kept.clear()
            yield


def reopening(open_camera, count):
    for _ in range(count):
        with open_camera() as camera:
            luma = camera.read().yuv()[0]
        # The array outlives its stream.
        luma.sum()
        del luma
        yield


def is_flat(name, steps, count):
    """Prints a row: use after the first tenth of the steps, and the most at any later tenth."""
    first, *later = [usage() for done, _ in enumerate(steps, 1) if done % (count // 10) == 0]
    most = list(map(max, zip(*later, strict=True)))
    cells = (f"{a} to {b}" for a, b in zip(first, most, strict=True))
    print(f"| {count:,} {name} |", " | ".join(cells), "|", flush=True)
    return most[0] <= first[0] and most[1] <= first[1] and most[2] <= first[2] + MOST_GROWTH_KB


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("-d", "--device", default="sim")
    parser.add_argument("-n", "--frames", type=int, default=100_000)
    parser.add_argument("--reopenings", type=int, default=200)
    parser.add_argument("--memory", default="mmap")
    chosen = parser.parse_args()
    if min(chosen.frames, chosen.reopenings) < 10:
        parser.error("it takes at least 10 frames and 10 reopenings")

    # It asks for a rate that no camera has, and would be told so at every reopening.
    logging.getLogger("v4l2yuv").setLevel(logging.ERROR)

    def open_camera():
        return Capture(chosen.device, size=(320, 180), fps=1000, memory=chosen.memory, timeout=30)

    print("| Run | Descriptors | Buffer mappings | Resident kB |\n|---|---|---|---|")
    flat = [
        is_flat(f"frames, {chosen.device}", streaming(open_camera, chosen.frames), chosen.frames),
        is_flat(f"reopenings, {chosen.device}", reopening(open_camera, chosen.reopenings), chosen.reopenings),
    ]
    sys.exit(None if all(flat) else "Something grew.")


main()
