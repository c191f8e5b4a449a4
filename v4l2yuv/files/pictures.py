"""Picture files, through Pillow."""

import io
import os
import re
from pathlib import Path

import numpy as np

from v4l2yuv.decode import writing
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_image
from v4l2yuv.errors import Error, FileError, LayoutError
from v4l2yuv.files.sinks import Sink
from v4l2yuv.files.target import STANDARD, write_whole
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits

MAGICS = (b"\x89PNG\r\n", b"BM", b"II*\0", b"MM\0*", b"RIFF", b"P6\n", b"P5\n", b"GIF8")


def frame_of(image: Array) -> Frame:
    """An RGB frame of an image as `Frame.from_rgb` takes it, or a grey one of a plane."""
    if image.ndim != 2 and image.shape[2:] not in ((3,), (4,)):
        raise LayoutError(f"An image is (height, width, 3), not {image.shape}.")
    deep, size = image.dtype != np.uint8, image.shape[1::-1]
    if image.ndim == 2:
        layout = Layout("Y16" if deep else "GREY", *size)
        plane = checked_image(layout, image[..., None], or_grey=True)
        return Frame(*writing.write_image(writing.allocate(layout, None), plane)[:3])
    return Frame.from_rgb(
        Layout("RGB48" if deep else "RGB24" if image.shape[2] == 3 else "RGBA32", *size), image
    )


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


class PicturesSink(Sink):
    """A file for each frame. More than one are numbered, at a `%d` in the name or else at its end."""

    kind = "png"
    # The first of an unknown count waits here until it is known whether it needs a number.
    _held: bytes | None = None

    def _name(self, number: int, alone: bool) -> str:
        numbered, found = re.subn(r"%0?\d?d", lambda field: field[0] % number, self.path)
        if found or alone or self.path == STANDARD:
            return numbered
        stem, suffix = os.path.splitext(self.path)
        return f"{stem}-{number:04d}{suffix}"

    def _encoded(self, frame: Frame) -> bytes:
        from PIL import Image

        format = frame.layout.format
        if not traits(format).colour:
            image = frame.gray(dtype=np.uint16 if format.bits > 8 and self.kind == "png" else np.uint8)
        else:
            image = frame.rgb()
        Image.fromarray(image).save(data := io.BytesIO(), self.kind, quality=95, compress_level=3)
        return data.getvalue()

    def put(self, frame: Frame) -> None:
        data = self._encoded(frame)
        self._write_held(alone=False)
        if self.expected is None and not self.count and self._name(0, True) != self._name(0, False):
            self._held = data
        else:
            write_whole(self._name(self.count, self.expected == 1), data)

    def _write_held(self, alone: bool) -> None:
        held, self._held = self._held, None
        if held:
            write_whole(self._name(0, alone), held)

    def finish(self, success: bool) -> None:
        self._write_held(alone=success)


class JpegsSink(PicturesSink):
    kind = "jpeg"

    def _encoded(self, frame: Frame) -> bytes:
        is_jpeg = traits(frame.layout.format).compressed and str(frame.colorimetry) == "bt601 full"
        return frame.jpeg() if is_jpeg else super()._encoded(frame)
