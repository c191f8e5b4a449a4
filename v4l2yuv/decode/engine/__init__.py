"""The engine, which compiles a pipeline to a plan of C kernels and runs it. This file chooses the level.

A level is one instruction set's version of the kernels' inner loops. "numpy" stands for the reference.
"""

import functools
import os
import warnings

from v4l2yuv.errors import UsageError

VARIABLE = "V4L2YUV_KERNELS"
# A cap admits every level up to its own rank, so one that this CPU lacks is still a cap.
_RANKS = {"numpy": 0, "portable": 1, "neon": 2, "avx2": 2, "avx512": 3}


@functools.cache
def built_levels() -> tuple[str, ...]:
    """The levels of C kernels that this installation has and this CPU can run, slowest first."""
    try:
        from v4l2yuv.decode.engine import native
    except ImportError:
        return ()
    return native.levels()


@functools.cache
def level() -> str:
    """The level in use: the fastest that the environment variable allows."""
    cap = os.environ.get(VARIABLE, "").strip().lower()
    if cap and cap not in _RANKS:
        raise UsageError(f"{VARIABLE}={cap} names no kernels; choose one of {', '.join(_RANKS)}.")
    return [name for name in ("numpy", *built_levels()) if not cap or _RANKS[name] <= _RANKS[cap]][-1]


@functools.cache
def has_kernels() -> bool:
    """Whether conversions run in C. If they do not, and that was not asked for, it warns once."""
    if not built_levels() and os.environ.get(VARIABLE, "").strip().lower() != "numpy":
        warnings.warn(
            "v4l2yuv was installed without its C kernels and converts with numpy, which is exact but far "
            "slower. Install a C compiler and Python's headers, then install v4l2yuv again.",
            RuntimeWarning,
            stacklevel=2,
        )
    return level() != "numpy"
