"""`compare`: whether two sequences of frames hold the same pictures, whatever their layouts."""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Sized
from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array, strips
from v4l2yuv.decode.conversion.samples import read_components
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files import images, y4m
from v4l2yuv.files.recording import Recording
from v4l2yuv.formats.colorimetry import is_yuv_video
from v4l2yuv.formats.model import descriptor_of, divide_up, traits


class Difference(NamedTuple):
    """A sample that differs: its frame, its position in its component's plane, and both its values."""

    frame: int
    component: str
    x: int
    y: int
    a: int
    b: int


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The result of `compare`. The results for consecutive parts of two sequences add up, with `+` or `sum`.

    `lengths` counts each side's frames, and `differing_frames` those that differ. `first_difference` is the
    index of the first of them, or None. `first_sample` is the first sample beyond the tolerance, as
    (frame, component, x, y, a, b), and `picture` an RGB image that marks the errors in its frame.
    `largest_error` is by component. A frame that one side lacks, or has at another size, is a difference with
    no sample, and `note` says so.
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
        """Whether no frame differs by more than the tolerance."""
        return self.first_difference is None

    @property
    def psnr(self) -> dict[str, float]:
        """Each component's PSNR in dB, from its mean squared error over all frames, or infinity."""
        errors = self._errors.items()
        return {name: 10 * math.log10(n / total) if total else math.inf for name, (total, n) in errors}

    def __add__(self, later: Comparison) -> Comparison:
        """Return the result for this part followed by a `later` one, whose frame numbers are moved on."""
        errors, largest = dict(self._errors), dict(self.largest_error)
        for name, (total, count) in later._errors.items():
            earlier_total, earlier_count = errors.get(name, (0, 0))
            errors[name] = earlier_total + total, earlier_count + count
            largest[name] = max(largest.get(name, 0), later.largest_error[name])
        start, first, sample = min(self.lengths), self.first_difference, later.first_sample
        return Comparison(
            (self.lengths[0] + later.lengths[0], self.lengths[1] + later.lengths[1]),
            start + later.first_difference if first is None and later.first_difference is not None else first,
            self.first_sample or (sample and sample._replace(frame=start + sample.frame)),
            self.differing_frames + later.differing_frames,
            largest,
            self.note or later.note,
            later.picture if self.picture is None else self.picture,
            errors,
        )

    def __radd__(self, nothing: int) -> Comparison:
        """Add to the 0 that `sum` starts with."""
        return self if nothing == 0 else NotImplemented


def _comparable_planes(frame: Frame, other: Frame) -> tuple[dict[str, Array], int]:
    """Return a frame's planes, and their bit depth, in a colour model that it shares with another frame.

    Two raw frames give their samples. If either side is YUV, that model is used, and otherwise RGB.
    """
    format, other_format = frame.layout.format, other.layout.format
    own, others = traits(format), traits(other_format)
    has_alpha = all(descriptor_of(each).plane_of("A") is not None for each in (format, other_format))
    if own.raw and others.raw and own.stereo == others.stereo:
        return {"Y": images.codes_of(frame)}, format.bits
    if is_yuv_video(other_format) and not is_yuv_video(format) and own.colour:
        frame = frame.convert(y4m.planar_format(other_format), other.colorimetry)
    elif not (is_yuv_video(format) or (own.has_luma and others.has_luma)):
        order, bits = "rgba" if has_alpha else "rgb", 16 if max(format.bits, other_format.bits) > 8 else 8
        channels = np.moveaxis(frame.rgb(order, dtype=f"uint{bits}"), 2, 0)
        return dict(zip(order.upper(), channels, strict=True)), bits
    elif format.bits < 8:
        frame = frame.convert(y4m.planar_format(format))
    planes = dict(zip(YUV, frame.yuv(), strict=True))
    if has_alpha and frame.layout.format == format:
        planes["A"] = read_components(frame.layout, frame.buffers, True)["A"]
    return planes, frame.layout.format.bits


def _upsampled(plane: Array, shape: tuple[int, ...]) -> Array:
    """Bring a subsampled plane to a shape by repeating its samples."""
    for axis, count in enumerate(shape):
        if plane.shape[axis] != count:
            factor = next(f for f in (2, 4, count) if f == count or divide_up(count, f) <= plane.shape[axis])
            plane = plane.take(np.arange(count) // factor, axis)
    return plane


def _error_picture(frame: Frame, error_maps: list[Array], tolerance: int) -> Array:
    """Return a frame in dim grey, with its errors in red and the largest ones in yellow."""
    grey = frame.gray() // 3
    error = np.maximum.reduce([_upsampled(each[:, : grey.shape[1]], grey.shape) for each in error_maps])
    image, wrong = np.repeat(grey[..., None], 3, 2), error > tolerance
    image[wrong] = 255, 0, 0
    image[wrong, 1] = error[wrong] * (255 / error.max())
    return image


def _compare_frames(a: Frame, b: Frame, tolerance: int, wants_picture: bool) -> Comparison:
    """Compare one pair of frames, in strips: only the error picture needs memory of a frame's size."""
    if a.layout.visible.size != b.layout.visible.size:
        note = "The sizes differ: {}x{} and {}x{}.".format(*a.layout.visible.size, *b.layout.visible.size)
        return Comparison((1, 1), first_difference=0, differing_frames=1, note=note)
    (planes_a, bits_a), (planes_b, bits_b) = _comparable_planes(a, b), _comparable_planes(b, a)
    # A side that had to be converted has lost its alpha.
    bits, largest = max(bits_a, bits_b), {name: 0 for name in planes_a if name in planes_b}
    first, errors, error_maps = None, {}, []
    for name in largest:
        shape, squares = tuple(map(max, planes_a[name].shape, planes_b[name].shape)), 0
        plane_a, plane_b = _upsampled(planes_a[name], shape), _upsampled(planes_b[name], shape)
        if wants_picture:
            error_maps.append(np.zeros(shape, np.uint16))
        for top, bottom in strips(0, shape[0]):
            if bits_a == bits_b and np.array_equal(plane_a[top:bottom], plane_b[top:bottom]):
                continue
            strip_a = plane_a[top:bottom].astype(np.int32) << (bits - bits_a)
            strip_b = plane_b[top:bottom].astype(np.int32) << (bits - bits_b)
            error = np.abs(strip_a - strip_b)
            squares += int(np.einsum("ij,ij->", error, error, dtype=np.int64))
            largest[name] = max(largest[name], int(error.max()))
            if not first and largest[name] > tolerance:
                y, x = divmod(int((error > tolerance).argmax()), shape[1])
                first = Difference(0, name, x, top + y, int(strip_a[y, x]), int(strip_b[y, x]))
            if wants_picture:
                error_maps[-1][top:bottom] = error
        errors[name] = squares / math.prod(shape) / (2**bits - 1) ** 2, 1
    picture = _error_picture(a, error_maps, tolerance) if first and wants_picture else None
    return Comparison((1, 1), 0 if first else None, first, int(bool(first)), largest, "", picture, errors)


def _pictures(given: object) -> Iterable[object]:
    """Return one of `compare`'s arguments as a sequence of frames or images."""
    if isinstance(given, str | os.PathLike):
        return Recording(given)
    if images.is_one_picture(given):
        return [given]
    if isinstance(given, bytes | bytearray | memoryview) or not isinstance(given, Iterable):
        raise UsageError(f"compare takes frames, paths or iterables of frames, not {type(given).__name__}.")
    return given


def compare(a: object, b: object, *, tolerance: int = 0) -> Comparison:
    """Compare two pictures or sequences of pictures, one pair at a time, and return a `Comparison`.

    Either side is a `Frame`, an image, a `Recording`, a path, or an iterable of frames or images. Formats,
    strides and tiling may differ. Sample values are compared, whatever matrix and range each side claims, and
    at the greater of the two bit depths. Errors up to `tolerance` are no difference.

    A bad argument, or a file that cannot be read, raises an `Error`.
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | np.integer) or tolerance < 0:
        raise UsageError(f"tolerance is a count of codes from 0 up, not {tolerance!r}.")
    side_a, side_b, result = _pictures(a), _pictures(b), Comparison()
    pairs = itertools.zip_longest(map(images.as_frame, side_a), map(images.as_frame, side_b))
    for frame_a, frame_b in pairs:
        if frame_a and frame_b:
            result += _compare_frames(frame_a, frame_b, tolerance, result.picture is None)
            continue
        longer, done = side_a if frame_a else side_b, result.lengths[0]
        extra = len(longer) - done if isinstance(longer, Sized) else 1 + sum(1 for _ in pairs)
        lengths = (extra, 0) if frame_a else (0, extra)
        note = f"The lengths differ: {done + lengths[0]} and {done + lengths[1]} frames."
        return result + Comparison(lengths, first_difference=0, differing_frames=extra, note=note)
    return result
