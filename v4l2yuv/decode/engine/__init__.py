"""Chooses between the C kernels and numpy, and spreads rows over threads."""

from __future__ import annotations

import functools
import os
import warnings
from typing import TYPE_CHECKING, Any, Protocol

from v4l2yuv.errors import UsageError

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

VARIABLE = "V4L2YUV_KERNELS"
# A cap admits every level up to its own rank, so one that this CPU lacks is still a cap.
_RANKS = {"numpy": 0, "portable": 1, "neon": 2, "avx2": 2, "avx512": 3}


class Job(Protocol):
    """Fills the target's buffers or arrays from the source's, or does one part of that."""

    def __call__(self, source: Any, target: Any, part: int = 0, parts: int = 1, /) -> None: ...


def built_levels() -> tuple[str, ...]:
    """The C kernels that this installation has and this CPU can run, slowest first."""
    try:
        from v4l2yuv.decode.engine import native
    except ImportError:
        return ()
    return native.levels()


@functools.cache
def level() -> str:
    """The name of the kernels in use."""
    cap = os.environ.get(VARIABLE, "").strip().lower()
    if cap and cap not in _RANKS:
        raise UsageError(f"{VARIABLE}={cap} names no kernels; choose one of {', '.join(_RANKS)}.")
    return [name for name in ("numpy", *built_levels()) if not cap or _RANKS[name] <= _RANKS[cap]][-1]


@functools.cache
def has_kernels() -> bool:
    if not built_levels() and os.environ.get(VARIABLE, "").strip().lower() != "numpy":
        warnings.warn(
            "v4l2yuv was installed without its C kernels and converts with numpy, which is exact but far "
            "slower. Install a C compiler and Python's headers, then install v4l2yuv again.",
            RuntimeWarning,
            stacklevel=2,
        )
    return level() != "numpy"


def job(plan: bytes) -> Job:
    from v4l2yuv.decode.engine import native

    return functools.partial(native.run, native.levels().index(level()), plan)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), "v4l2yuv")


# A child has its parent's pool but none of its threads.
os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(job: Job, source: Any, target: Any, threads: int) -> None:
    """One of the parts is done in this thread."""
    others = [_pool().submit(job, source, target, part, threads) for part in range(1, threads)]
    try:
        job(source, target, 0, threads)
    finally:
        for other in others:
            other.result()
