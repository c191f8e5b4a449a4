"""numpy's .npy files: an image, or a stack of them."""

import io
import tokenize
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import images
from v4l2yuv.files.sinks import UniformSink


def npy_images(path: Path) -> Array:
    """The images in a .npy file, along the first axis. None is read until it is used."""
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise FileError(f"{path} is not a whole .npy array of numbers: {error}.") from None
    single = array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))
    if not (single or array.ndim == 3 or (array.ndim == 4 and array.shape[3] in (3, 4))) or not array.size:
        raise FileError(
            f"{path} has shape {array.shape}; an image is (height, width, 3), or a stack of them."
        )
    return array[None] if single else array


class NpySink(UniformSink):
    """One frame is (height, width, 3), or a sensor's codes as `raw()` has them. More are stacked."""

    _form: tuple[Any, ...] = ()

    def _image(self, frame: Frame) -> Array:
        format = frame.layout.format
        dtype = images.depth_for(format, self.dtype)
        if not images.is_measurement(format):
            return frame.rgb(dtype=dtype)
        if dtype.kind != "f" and 8 * dtype.itemsize >= format.bits:
            return np.ascontiguousarray(frame.raw(), dtype)
        if not self.count:
            images.mention_change(self.path, format, dtype)
        return frame.rgb(dtype=dtype)

    def put(self, frame: Frame) -> None:
        self.require_same_size(frame)
        image = self._image(frame)
        self._form = self._form or (image.shape, image.dtype)
        if self._form != (image.shape, image.dtype):
            raise FileError(
                f"{self.path} cannot follow the change to {frame.layout.format} at frame {self.count}."
            )
        stacked = self.count + 1 if self.target.is_file else self.expected
        if stacked is None:
            raise UsageError("A .npy array in a pipe needs its length first: give a count.")
        header = io.BytesIO()
        shape = image.shape if self.expected == 1 else (stacked, *image.shape)
        # numpy leaves room in the header for the first axis to grow.
        np.lib.format.write_array_header_1_0(
            header, {"descr": image.dtype.str, "fortran_order": False, "shape": shape}
        )
        self.target.write(b"" if self.count else header.getvalue(), image.data)
        if self.target.is_file:
            self.target.rewrite_start(header.getvalue())

    def finish(self, success: bool) -> None:
        super().finish(success)
        if success and not self.target.is_file and 0 < self.count != self.expected:
            raise FileError(
                f"The .npy header in the pipe says {self.expected} frames, but {self.count} came."
            )
