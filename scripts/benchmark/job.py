"""A job and its contenders, and the check that they all make the same picture."""

import dataclasses
from collections.abc import Callable

import numpy as np

from v4l2yuv import Frame


@dataclasses.dataclass
class Job:
    """One row of the jobs table. Each contender is a call without arguments, which returns its result.

    `peers` are the ways that `target`, a lead, is set against. `other_methods` get a row without a target
    if they are faster still. `least_psnr` is in dB, `level` caps our kernels, and `in_gil_table` marks the
    jobs that several cameras' threads are expected to run at once.
    """

    name: str
    ours: Callable
    peers: dict
    target: float
    other_methods: dict = dataclasses.field(default_factory=dict)
    least_psnr: float = 33
    level: str | None = None
    in_gil_table: bool = False


def _arrays(result):
    """A result is an array, a frame, or a tuple of arrays."""
    if isinstance(result, Frame):
        return [np.frombuffer(b"".join(result.buffers), "<u2" if result.layout.format.bits > 8 else np.uint8)]
    return list(result) if isinstance(result, tuple) else [result]


def _psnr(ours, theirs):
    """In dB, with our largest sample as the peak. A frame, or libyuv's result, is a flat array."""
    if 1 in (ours.ndim, theirs.ndim):
        theirs = theirs.view(ours.dtype).reshape(ours.shape)
    if (theirs.shape, theirs.dtype) != (ours.shape, ours.dtype):
        return -np.inf
    error = np.mean(np.square(ours.astype(np.float32) - theirs))
    return 10 * np.log10(float(ours.max()) ** 2 / error) if error else np.inf


def check_same_picture(job):
    """Call each contender once, and stop the benchmark if a peer's picture is not ours."""
    ours = _arrays(job.ours())
    for name, call in (job.peers | job.other_methods).items():
        psnr = min(_psnr(*pair) for pair in zip(ours, _arrays(call()), strict=True))
        if not psnr >= job.least_psnr:
            raise SystemExit(
                f"{job.name}: the picture from {name} has a PSNR of {psnr:.1f} dB against ours, "
                f"and needs {job.least_psnr}. One of the two does another job."
            )
