"""Reads and writes numpy's .npy files, which hold an image or a stack of them."""

import io
import tokenize
from pathlib import Path

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import images, sinks


def map_images(path: Path) -> Array:
    """Map a .npy file into memory, as an array with the images along its first axis."""
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise FileError(f"{path} is not a whole .npy array of numbers: {error}.") from None
    has_channels = array.ndim > 2 and array.shape[-1] in (3, 4)
    axes = array.ndim - has_channels
    if axes not in (2, 3) or not array.size:
        raise FileError(f"{path} has shape {array.shape}, not (height, width, 3) or a stack of those.")
    return array[None] if axes == 2 else array


def image_type(image: Array) -> str:
    """Describe an image's shape and sample type, which all the images of a stack share."""
    return f"{image.shape} {image.dtype}"


class NpySink(sinks.FileSink[Frame]):
    """Writes a frame as (height, width, 3), or a sensor's codes as `raw()` has them. Several are stacked."""

    _image_type = ""

    def _image(self, frame: Frame) -> Array:
        format = frame.layout.format
        dtype = images.image_dtype(format, self.options.dtype)
        if images.is_sensor_data(format) and dtype.kind != "f" and 8 * dtype.itemsize >= format.bits:
            return np.ascontiguousarray(frame.raw(), dtype)
        if not self.count:
            images.warn_of_changed_codes(self.path, format, dtype)
        return frame.rgb(dtype=dtype)

    def put(self, frame: Frame) -> None:
        self.require_same_size(frame)
        image = self._image(frame)
        self._image_type = self._image_type or image_type(image)
        if self._image_type != image_type(image):
            raise FileError(f"{self.path} cannot change to {frame.layout.format} at frame {self.count}.")
        length = self.count + 1 if self.file.is_regular else self.options.total
        if length is None:
            raise UsageError("A .npy array in a pipe needs its length first: give a count.")
        shape = image.shape if self.options.total == 1 else (length, *image.shape)
        fields = {"descr": image.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
        self.file.write(b"" if self.count else header.getvalue(), image.data)
        if self.file.is_regular:
            # numpy leaves room in the header for the first axis to grow.
            self.file.rewrite_header(header.getvalue())

    def finish(self, success: bool) -> None:
        super().finish(success)
        total = self.options.total
        if success and not self.file.is_regular and self.count not in (0, total):
            raise FileError(f"The .npy header in the pipe says {total} frames, but {self.count} came.")
