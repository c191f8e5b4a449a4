"""How often diagnose() is right about photographs. docs/bringup.md explains the method."""

import argparse
import collections
import math
import time
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from v4l2yuv import FORMATS, Frame, Layout, diagnose
from v4l2yuv.formats.rules import stride_step

# Widths that need padding, and one that people have.
SIZES = [(1920, 1080), (1000, 562), (724, 484)]


def is_right(reading, data, frame):
    """Whether it gives the same picture, perhaps with Cb and Cr exchanged."""
    found, true = Frame(reading.layout, data), frame.rgb().astype(int)
    y, cb, cr = found.yuv()
    exchanged = (
        Frame.from_yuv(Layout(found.layout.format, *y.shape[::-1]), y, cr, cb)
        if found.layout.format.name != "YUV565"
        else found
    )
    return any(r.rgb().shape == true.shape and abs(r.rgb() - true).max() <= 2 for r in (found, exchanged))


def trials(photo, size, number):
    image = np.asarray(ImageOps.fit(Image.open(photo).convert("RGB"), size))
    for index, format in enumerate(FORMATS):
        align = math.lcm((4, 64, 256)[(index + number) % 3], stride_step(format))
        stride = -(-Layout(format, *size).bytesperline[0] // align) * align
        rows = -(-size[1] // 16) * 16 if (index + number) % 2 else None
        frame = Frame.from_rgb(Layout(format, *size, bytesperline=stride, rows=rows), image)
        yield frame, b"".join(frame.buffers)


def main():
    parser = argparse.ArgumentParser(prog="scripts/bench diagnosis", description=__doc__)
    parser.add_argument("photos", nargs="*", type=Path)
    parser.add_argument("--no-size", action="store_true", help="let it find the size too")
    parser.add_argument("--small", action="store_true", help="leave 1080p out")
    chosen = parser.parse_args()
    photos = chosen.photos or sorted(Path("/usr/share/backgrounds/mate/nature").glob("*.jpg"))
    sizes, total = SIZES[chosen.small :], collections.Counter()
    print("| Photograph | Size | Right, of 61 | Slowest, s | Wrong |\n|---|---|---|---|---|")
    for number, photo in enumerate(photos):
        size, wrong, slowest = sizes[number % len(sizes)], [], 0
        for frame, data in trials(photo, size, number // len(sizes)):
            start = time.perf_counter()
            readings = diagnose(data, None if chosen.no_size else size)
            slowest = max(slowest, time.perf_counter() - start)
            if not (readings and is_right(readings[0], data, frame)):
                wrong.append(
                    f"{frame.layout.format} as {readings[0].layout.format if readings else 'nothing'}"
                )
        total.update(right=61 - len(wrong), all=61)
        cells = photo.stem, f"{size[0]}x{size[1]}", 61 - len(wrong), f"{slowest:.1f}", ", ".join(wrong)
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(f"\n{total['right']} of {total['all']}: {61 * total['right'] / total['all']:.1f} of 61.")


main()
