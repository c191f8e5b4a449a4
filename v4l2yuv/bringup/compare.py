"""`compare`: whether two runs of frames are the same picture, whatever their layouts."""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Sized
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array, strips
from v4l2yuv.decode.conversion import reading
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files import images
from v4l2yuv.files.recording import Recording
from v4l2yuv.files.y4m import planar_form
from v4l2yuv.formats.model import descriptor_of, divide_up, traits


class Difference(NamedTuple):
    """A sample, by its place in its component, and its code on either side."""

    frame: int
    component: str
    x: int
    y: int
    a: int
    b: int


@dataclasses.dataclass(frozen=True)
class Comparison:
    """`first_difference` is a frame's index, or None. `first_sample` is the first beyond the tolerance.

    A frame that one side lacks, or that has another size there, is a difference with no sample, and `note`
    says so. `picture` shows where the first sample's frame differs. Those of consecutive parts add up.
    """

    lengths: tuple[int, int] = (0, 0)
    first_difference: int | None = None
    first_sample: Difference | None = None
    differing_frames: int = 0
    largest_error: dict[str, int] = dataclasses.field(default_factory=dict)
    note: str = ""
    picture: Array | None = dataclasses.field(default=None, repr=False, compare=False)
    # For each component: the sum over frames of the mean squared error, on a scale to 1, and their count.
    _errors: dict[str, tuple[float, int]] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def equal(self) -> bool:
        return self.first_difference is None

    @property
    def psnr(self) -> dict[str, float]:
        """In dB by component, from the mean squared error over all frames. With none it is infinite."""
        return {
            name: 10 * math.log10(n / total) if total else math.inf
            for name, (total, n) in self._errors.items()
        }

    def __add__(self, later: Comparison) -> Comparison:
        done, sample, errors, largest = (
            min(self.lengths),
            later.first_sample,
            dict(self._errors),
            dict(self.largest_error),
        )
        for name, (total, count) in later._errors.items():
            before = errors.get(name, (0, 0))
            errors[name] = before[0] + total, before[1] + count
            largest[name] = max(largest.get(name, 0), later.largest_error[name])
        first = self.first_difference
        return Comparison(
            (self.lengths[0] + later.lengths[0], self.lengths[1] + later.lengths[1]),
            done + later.first_difference if first is None and later.first_difference is not None else first,
            self.first_sample or (sample and sample._replace(frame=done + sample.frame)),
            self.differing_frames + later.differing_frames,
            largest,
            self.note or later.note,
            later.picture if self.picture is None else self.picture,
            errors,
        )

    def __radd__(self, nothing: int) -> Comparison:
        """`sum` starts with 0."""
        return self if nothing == 0 else NotImplemented


class _Samples(NamedTuple):
    planes: dict[str, Array]
    bits: int


def _is_video(frame: Frame) -> bool:
    kind = traits(frame.layout.format)
    return kind.has_luma and kind.colour and not kind.compressed


def _has_alpha(frame: Frame) -> bool:
    return descriptor_of(frame.layout.format).plane_of("A") is not None


def _samples(frame: Frame, other: Frame) -> _Samples:
    """In the terms of the side that is YUV, if one is."""
    format, own, others = frame.layout.format, traits(frame.layout.format), traits(other.layout.format)
    if own.raw and others.raw and own.stereo == others.stereo:
        return _Samples({"Y": images.codes_of(frame)}, format.bits)
    if _is_video(other) and not _is_video(frame) and own.colour:
        frame = frame.convert(planar_form(other.layout.format)[1], other.colorimetry)
    elif not (_is_video(frame) or (own.has_luma and others.has_luma)):
        bits = 16 if max(format.bits, other.layout.format.bits) > 8 else 8
        order = "rgba" if _has_alpha(frame) and _has_alpha(other) else "rgb"
        return _Samples(
            dict(zip(order.upper(), np.moveaxis(frame.rgb(order, dtype=f"uint{bits}"), 2, 0), strict=True)),
            bits,
        )
    elif format.bits < 8:
        frame = frame.convert(planar_form(format)[1])
    planes = dict(zip(YUV, frame.yuv(), strict=True))
    if _has_alpha(frame) and _has_alpha(other):
        planes["A"] = reading.components(frame.layout, frame.buffers, True)["A"]
    return _Samples(planes, frame.layout.format.bits)


def _spread(plane: Array, shape: tuple[int, ...]) -> Array:
    """Coarser chroma is repeated."""
    for axis, count in enumerate(shape):
        if plane.shape[axis] != count:
            factor = next(f for f in (2, 4, count) if f == count or divide_up(count, f) <= plane.shape[axis])
            plane = plane.take(np.arange(count) // factor, axis)
    return plane


def _picture(frame: Frame, errors: list[Array], tolerance: int) -> Array:
    """A dim picture, in which errors are red, and the largest yellow."""
    grey = frame.gray() // 3
    error = np.maximum.reduce([_spread(each[:, : grey.shape[1]], grey.shape) for each in errors])
    image, wrong = np.repeat(grey[..., None], 3, 2), error > tolerance
    image[wrong] = 255, 0, 0
    image[wrong, 1] = error[wrong] * (255 / error.max())
    return image


def _compared(a: Frame, b: Frame, tolerance: int, wants_picture: bool) -> Comparison:
    sizes = a.layout.visible.size, b.layout.visible.size
    if sizes[0] != sizes[1]:
        return Comparison(
            (1, 1), 0, None, 1, note="The sizes differ: {}x{} and {}x{}.".format(*sizes[0], *sizes[1])
        )
    sides = _samples(a, b), _samples(b, a)
    bits, first, largest, errors, maps = max(side.bits for side in sides), None, {}, {}, []
    for name in sides[0].planes:
        shape = tuple(map(max, *(side.planes[name].shape for side in sides)))
        planes, total, largest[name] = [_spread(side.planes[name], shape) for side in sides], 0, 0
        whole = np.zeros(shape, np.uint16) if wants_picture else None
        for top, bottom in strips(0, shape[0]):
            one, two = (plane[top:bottom] for plane in planes)
            if sides[0].bits == sides[1].bits and np.array_equal(one, two):
                continue
            one, two = (
                one.astype(np.int32) << bits - sides[0].bits,
                two.astype(np.int32) << bits - sides[1].bits,
            )
            error = np.abs(one - two)
            total += int(np.einsum("ij,ij->", error, error, dtype=np.int64))
            largest[name] = max(largest[name], int(error.max()))
            if not first and largest[name] > tolerance:
                y, x = divmod(int((error > tolerance).argmax()), shape[1])
                first = Difference(0, name, x, top + y, int(one[y, x]), int(two[y, x]))
            if whole is not None:
                whole[top:bottom] = error
        errors[name] = total / math.prod(shape) / (2**bits - 1) ** 2, 1
        maps += [] if whole is None else [whole]
    picture = _picture(a, maps, tolerance) if first and wants_picture else None
    return Comparison((1, 1), 0 if first else None, first, int(bool(first)), largest, "", picture, errors)


def _frames(given: Any) -> Iterable[Any]:
    if isinstance(given, str | os.PathLike):
        return Recording(given)
    if images.is_one_picture(given):
        return [given]
    if isinstance(given, bytes | bytearray | memoryview) or not isinstance(given, Iterable):
        raise UsageError(
            f"compare takes frames, recordings or iterables of frames, not {type(given).__name__}."
        )
    return given


def _as_frames(items: Iterable[Any]) -> Iterator[Frame]:
    return map(images.as_frame, items)


def compare(a: Any, b: Any, *, tolerance: int = 0) -> Comparison:
    """Compare two frames, recordings, files or iterables of frames, one pair of frames at a time.

    Codes are compared, whatever matrix and range each claims. Errors up to `tolerance` are no difference.
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | np.integer) or tolerance < 0:
        raise UsageError(f"tolerance is a count of codes from 0 up, not {tolerance!r}.")
    sides, result = (_frames(a), _frames(b)), Comparison()
    pairs = itertools.zip_longest(*map(_as_frames, sides))
    for pair in pairs:
        if pair[0] and pair[1]:
            result += _compared(pair[0], pair[1], tolerance, result.picture is None)
            continue
        longer, done = int(not pair[0]), result.lengths[0]
        side = sides[longer]
        more = len(side) - done if isinstance(side, Sized) else 1 + sum(1 for _ in pairs)
        lengths = (0, more) if longer else (more, 0)
        note = f"The lengths differ: {done + lengths[0]} and {done + lengths[1]} frames."
        return result + Comparison(lengths, 0, None, more, note=note)
    return result
