"""How a contender is timed."""

import contextlib
import ctypes
import itertools
import math
import os
import random
import statistics
import time

import numpy as np

from v4l2yuv.decode import engine

SECONDS = 0.6
_BEST, _races = {}, itertools.count()


def race(contenders):
    """Each function's time in ms: the first decile, as other load only ever adds.

    They take turns, so that a slow spell hits them all.
    A turn is four calls to warm the caches, then four that count. Whoever follows a contender with
    other buffers is still a little slower, so the order is shuffled.
    """
    times = {name: [] for name in contenders}
    order = random.Random(1)
    end = time.perf_counter() + SECONDS
    while time.perf_counter() < end or min(map(len, times.values())) < 15:
        for name in order.sample(list(contenders), len(contenders)):
            for call in range(8):
                start = time.perf_counter()
                contenders[name]()
                if call >= 4:
                    times[name].append(time.perf_counter() - start)
    best = _BEST.setdefault(next(_races), {})
    for name, values in times.items():
        best[name] = min(best.get(name, math.inf), 1000 * statistics.quantiles(values, n=10)[0])
    return best


def start_over():
    """The races are run again in the same order, and each contender keeps its best time."""
    global _races
    _races = itertools.count()


def aligned(size):
    """Written memory that starts on a cache line, like a driver's buffer: every contender's best case."""
    memory = np.ones(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size]


def buffer(*shape, dtype=np.uint8):
    """An array in such memory."""
    return aligned(math.prod(shape) * np.dtype(dtype).itemsize).view(dtype).reshape(shape)


def copier(traffic):
    """The limit: one memcpy whose reads and writes add up to `traffic` bytes."""
    source, target = aligned(traffic // 2), aligned(traffic // 2)
    arguments = (target.ctypes.data, source.ctypes.data, len(source))
    return lambda keep=(source, target): ctypes.memmove(*arguments)


def cap(level):
    """Layouts made from now on use these kernels."""
    os.environ[engine.VARIABLE] = level
    engine.level.cache_clear()
    engine.has_kernels.cache_clear()


@contextlib.contextmanager
def capped(level):
    """A layout that is first converted in this block uses these kernels. None changes nothing."""
    before = engine.level()
    cap(level or before)
    try:
        yield
    finally:
        cap(before)
