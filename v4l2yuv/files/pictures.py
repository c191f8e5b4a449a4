"""Frames from .npy arrays and from the pictures that Pillow reads."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .._errors import Error, FileError, LayoutError
from ..decode.arrays import Array
from ..decode.frame import Frame
from ..formats.layout import Layout

NPY_MAGIC = b"\x93NUMPY"
MAGICS = (b"\x89PNG\r\n", b"BM", b"II*\0", b"MM\0*", b"RIFF", b"P6\n", b"P5\n", b"GIF8")


def frame_of(image: Array) -> Frame:
    """An RGB frame of an image as `Frame.from_rgb` takes it, or a grey one of a plane."""
    if image.ndim != 2 and image.shape[2:] not in ((3,), (4,)):
        raise LayoutError(f"An image is (height, width, 3), not {image.shape}.")
    deep, size = image.dtype != np.uint8, image.shape[1::-1]
    if image.ndim == 2:
        return Frame.from_rgb(Layout("Y16" if deep else "GREY", *size), np.dstack([image] * 3))
    return Frame.from_rgb(
        Layout("RGB48" if deep else "RGB24" if image.shape[2] == 3 else "RGBA32", *size), image
    )


def npy_images(path: Path) -> Array:
    """The images in a .npy file, along the first axis. None is read until it is used."""
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError) as error:
        raise FileError(f"{path} is not a whole .npy array of numbers: {error}.") from None
    single = array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))
    if not (single or array.ndim == 3 or (array.ndim == 4 and array.shape[3] in (3, 4))) or not array.size:
        raise FileError(
            f"{path} has shape {array.shape}; an image is (height, width, 3), or a stack of them."
        )
    return array[None] if single else array


def read_picture(path: Path) -> Frame:
    from PIL import Image

    try:
        with Image.open(path) as image:
            if image.mode.startswith("I"):
                return frame_of(np.asarray(image).clip(0, 65535).astype(np.uint16))
            mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
            return frame_of(np.asarray(image.convert(mode)))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError, Error) as error:
        raise FileError(f"{path} is not a picture that can be read: {str(error).rstrip('.')}.") from None
