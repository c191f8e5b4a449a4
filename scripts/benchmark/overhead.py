"""The table of what a conversion costs besides its pixels."""

import functools
import time

from . import memory, startup
from .tables import blank, noisy_frame, verdict
from .timing import copier, race


def _seconds_a_call(function, calls=20000):
    start = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - start) / calls


def _scaling():
    contenders = {}
    for scale, sides in {1: (1920, 1080), 10: (6080, 3410)}.items():
        frame, image = noisy_frame("NV12", sides), blank(sides)
        contenders |= {
            ("ours", scale): functools.partial(frame.rgb, out=image),
            ("copy", scale): copier(image.size * 3 // 2),
        }
    t = race(contenders)
    ours, copy = (t[who, 10] / t[who, 1] / 10 for who in ("ours", "copy"))
    yield [
        "Growth of NV12's time a pixel at ten times the pixels",
        verdict(ours, ours <= copy),
        f"the copy's {copy:.2f}",
    ]

    # A 2x2 frame costs all that a call costs, and nothing else.
    call = _seconds_a_call(functools.partial(noisy_frame("NV12", (2, 2)).rgb, out=blank((2, 2))))
    share = 100 * call * 1000 / t["ours", 1]
    yield ["Python's share of a 1080p NV12 rgb(out=), in %", verdict(share, share < 5), "under 5"]

    frame, image = noisy_frame("NV12", (3840, 2160)), blank((3840, 2160))
    t = race({threads: functools.partial(frame.rgb, out=image, threads=threads) for threads in (1, 2)})
    yield ["Gain from threads=2, NV12 at 4K", f"{t[1] / t[2]:.2f}", ""]


def overhead_table(size, names):
    """Memory, scaling, Python's share and start-up"""
    yield ["Measure", "Result", "Target"]
    yield from memory.rows(names)
    yield from _scaling()
    yield from startup.rows()
