"""The arguments of `Frame.rgb`, `gray`, `tensor` and `tensors`, and their checks.

A request is the key under which its conversion is cached, so it is checked only when it is first seen.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from v4l2yuv.decode.arrays import F32, U8, Array, DType, checked_dtype, checked_order
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.geometry import Geometry, checked_geometry, one_of
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import MAX_BYTES, Size
from v4l2yuv.log import log

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

_I8 = np.dtype(np.int8)
_PLAIN_NUMBERS = {int, float}
_TENSOR_CHANNELS = {"rgb": "rgb", "bgr": "bgr", "gray": "y"}

# One number for all channels, or one for each.
PerChannel = float | tuple[float, ...]


class ArrayTarget(NamedTuple):
    """A request that is checked: the array to make, and how the picture gets into it.

    If the array `has_planes`, those lie along its first axis. Otherwise the picture's rows do.
    """

    shape: tuple[int, ...]
    dtype: DType
    description: ImageDescription
    geometry: Geometry
    has_planes: bool = False

    def arrays_of(self, result: Array) -> tuple[Array, ...]:
        """The arrays of the description, in an array of this shape."""
        return tuple(result) if self.has_planes else (result,)


def require_room(shape: tuple[int, ...], dtype: DType) -> None:
    """Raise `LayoutError` if a result is too large."""
    if (total := math.prod(shape) * dtype.itemsize) > MAX_BYTES:
        raise LayoutError(f"A {dtype} result with shape {shape} has {total} bytes, past the limit of 2 GiB.")


class ImageRequest(NamedTuple):
    """The arguments of `Frame.rgb`, or of `Frame.gray`. Only `size` is checked so far."""

    size: Size | None
    order: str
    dtype: DTypeLike
    fit: str
    filter: str
    rotate: int
    mirror: bool
    chroma: str = "nearest"
    is_grey: bool = False

    def checked(self, source: Size, matrix: str) -> ArrayTarget:
        """The target for a picture of this size and colour matrix."""
        geometry = checked_geometry(self.fit, self.filter, self.rotate, self.mirror, self.chroma)
        width, height = size = self.size or geometry.turned(source)
        order, dtype = "y" if self.is_grey else checked_order(self.order), checked_dtype(self.dtype)
        shape = (height, width) if self.is_grey else (height, width, len(order))
        if size != geometry.turned(source):
            require_room(shape, dtype)
        return ArrayTarget(shape, dtype, description.describe_image(size, order, dtype, matrix), geometry)


def _numbers(name: str, value: ArrayLike) -> tuple[float, ...]:
    try:
        values = tuple(map(float, np.ravel(value) if hasattr(value, "__len__") else [value]))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        values = ()
    if isinstance(value, str | bytes) or len(values) not in (1, 3) or not all(map(math.isfinite, values)):
        raise UsageError(f"{name} must be a number, or one for each of three channels, not {value!r}.")
    return values


def _per_channel(name: str, value: ArrayLike) -> PerChannel:
    numbers = value if isinstance(value, tuple) else (value,)
    is_plain = _PLAIN_NUMBERS.issuperset(map(type, numbers))
    return cast(PerChannel, value) if is_plain else _numbers(name, value)


def normalisation(
    pad: ArrayLike, mean: ArrayLike, std: ArrayLike
) -> tuple[PerChannel, PerChannel, PerChannel]:
    """A caller's arguments of one number or three each, in a form that can be hashed and cannot change."""
    if {type(pad), type(mean), type(std)} <= _PLAIN_NUMBERS:
        return pad, mean, std  # type: ignore[return-value]
    return _per_channel("pad", pad), _per_channel("mean", mean), _per_channel("std", std)


def _for_each(channels: str, name: str, value: PerChannel) -> tuple[float, ...]:
    values = _numbers(name, value)
    if channels == "y" and len(set(values)) > 1:
        raise UsageError(f"A gray tensor has one channel, so {name} must be one number, not {value!r}.")
    return (values * 3)[: len(channels)]


class TensorRequest(NamedTuple):
    """The arguments of `Frame.tensor`. Only `size` is checked so far."""

    size: Size
    order: str
    dtype: DTypeLike
    fit: str
    filter: str
    rotate: int
    mirror: bool
    align: str
    axes: str
    # Its pad, mean and std.
    normalisation: tuple[PerChannel, PerChannel, PerChannel]

    def checked(self, source: Size, matrix: str) -> ArrayTarget:
        """The target for a picture of this size and colour matrix."""
        geometry = checked_geometry(self.fit, self.filter, self.rotate, self.mirror, align=self.align)
        if not isinstance(self.order, str) or self.order not in _TENSOR_CHANNELS:
            raise UsageError(f"Unknown order {self.order!r} for a tensor; choose rgb or bgr, or gray.")
        channels, axes = _TENSOR_CHANNELS[self.order], one_of("axes", self.axes, ("chw", "hwc"))
        dtype = checked_dtype(self.dtype, (F32, np.dtype(np.float16), U8, _I8))
        pad, mean, std = map(_for_each, [channels] * 3, ("pad", "mean", "std"), self.normalisation)
        if not all(0 <= value <= 255 for value in pad):
            raise UsageError(f"pad runs from 0 to 255, and {pad} does not.")
        if min(map(abs, std)) < 1e-30:
            raise UsageError(f"std cannot be 0, as in {std}.")
        is_normalised = (set(mean), set(std)) != ({0}, {1})
        if dtype == U8 and is_normalised:
            raise UsageError(
                "A uint8 tensor has values from 0 to 255, and takes no mean or std. "
                "Use a float dtype, or int8."
            )
        if dtype == _I8 and not is_normalised:
            log.warning(
                "An int8 tensor is (value - mean) / std of values from 0 to 1, so without those it "
                "holds only 0 and 1. mean=128/255, std=1/255 gives -128 to 127."
            )
        if min(mean) > 2:
            log.warning(
                "A tensor's values run from 0 to 1. If mean %s is for 0 to 255, divide it and std by 255.",
                mean,
            )
        width, height = self.size
        shape = (len(channels), height, width) if axes == "chw" else (height, width, len(channels))
        require_room(shape, dtype)
        target = description.describe_tensor(self.size, channels, dtype, mean, std, matrix, axes == "hwc")
        background = tuple(pad[max(channels.find(name), 0)] / 255 for name in "rgb")
        return ArrayTarget(shape, dtype, target._replace(background=background), geometry, axes == "chw")
