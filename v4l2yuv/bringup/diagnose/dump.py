"""The bytes under diagnosis, and the measurements of them that assume no format."""

import functools
import math
import os

import numpy as np

from v4l2yuv.bringup.diagnose.strides import linear_strides
from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import UsageError
from v4l2yuv.files.signatures import START_BYTES, Signature, signature

# Two frames of 4K in any format.
_MAX_BYTES = 128 << 20
# Bytes this far apart belong to the same component in every common packing.
_SAME_COMPONENT = 12


@functools.cache
def sample_points() -> Array:
    """Return the y and x at which planes are sampled, as fractions. They are fixed, so results repeat."""
    y, x = np.random.default_rng(0).random((2, 3000))
    return np.array([np.sort(y), x])


class Dump:
    """A file or a buffer from `offset` on. `length` counts all its bytes; `head` has the first 128 MiB."""

    def __init__(self, data: object, offset: int = 0) -> None:
        if isinstance(data, str | os.PathLike):
            with open(data, "rb") as file:
                self.length = max(os.fstat(file.fileno()).st_size - offset, 0)
                count = min(self.length, _MAX_BYTES)
                self.head = np.frombuffer(np.memmap(file, "u1", "r", offset, count) if count else b"", "u1")
        else:
            try:
                view = memoryview(data)  # type: ignore[arg-type]
            except TypeError:
                raise UsageError(f"diagnose takes bytes or a path, not {type(data).__name__}.") from None
            whole = np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)[offset:]
            self.head, self.length = whole[:_MAX_BYTES], len(whole)
        self._correlations: dict[int, float] = {}
        self._discontinuities: dict[tuple[int, int], float] = {}

    @property
    def signature(self) -> Signature | None:
        """The kind of file that its magic number says it is, if it has one."""
        return signature(self.head[:START_BYTES].tobytes())

    @functools.cached_property
    def strides(self) -> list[int]:
        """The likely strides of a plane that is not tiled, best first."""
        return linear_strides(self.head, self.length)

    @functools.cached_property
    def divisors(self) -> list[int]:
        """The divisors of the length in rising order: the frame sizes that would leave nothing over."""
        small = np.arange(1, math.isqrt(self.length) + 1)
        small = small[self.length % small == 0]
        return sorted({*small.tolist(), *(self.length // small).tolist()})

    def is_blank(self, start: int, end: int, threshold: float = 0.02) -> bool:
        """Return whether neighbouring samples in a range of bytes differ by less than this, on average."""
        part, step = self.head[start:end], (end - start) >> 16 | 1
        gradient = part[_SAME_COMPONENT::step].astype(np.int16) - part[:-_SAME_COMPONENT:step]
        return len(part) > _SAME_COMPONENT and bool(np.abs(gradient).mean() < threshold)

    def correlation(self, lag: int) -> float:
        """Return the correlation of the gradients in bytes that lie `lag` apart. It is 0 past the end."""
        span = min(lag, len(self.head) - lag) - _SAME_COMPONENT
        if lag not in self._correlations and span > lag // 4:
            at = (sample_points()[0] * span).astype(np.intp) + np.array([[0], [lag]])
            # The cube root keeps a few strong edges from deciding.
            a, b = np.cbrt(self.head[at + _SAME_COMPONENT] - self.head[at].astype(np.float32))
            self._correlations[lag] = float(a @ b / ((a @ a) * (b @ b) + 1e-9) ** 0.5)
        return self._correlations.get(lag, 0)

    def periodicity(self, period: int, stride: int) -> float:
        """Return how much better bytes correlate at this lag than at one that is four rows longer."""
        return self.correlation(period) - self.correlation(period + 4 * stride)

    def discontinuity(self, at: int, stride: int) -> float:
        """Return the log of how much more the rows differ across this offset than above and below it."""
        if (at, stride) not in self._discontinuities and 3 * stride <= at <= len(self.head) - 3 * stride:
            rows = self.head[at - 3 * stride : at + 3 * stride].reshape(6, -1).astype(np.int16)
            # Each row is compared with the next but one, which in a Bayer mosaic has the same colours.
            above, *across, below = (np.abs(rows[2:] - rows[:-2]).sum(1) / stride + 0.5).tolist()
            self._discontinuities[at, stride] = math.log(min(across) / min(above, below))
        return self._discontinuities.get((at, stride), 0)

    def frame_discontinuity(self, frame_size: int, stride: int) -> float:
        """Return the least discontinuity between the first few frames, if frames have this size."""
        ends = range(frame_size, min(4 * frame_size, len(self.head) - 3 * stride), frame_size)
        return min((self.discontinuity(end, stride) for end in ends), default=0)
