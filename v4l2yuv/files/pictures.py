"""Picture files. Pillow does all but the deep ones."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import images, netpbm, png, tiff
from v4l2yuv.files.images import as_frame
from v4l2yuv.files.output_file import STDIO, write_file
from v4l2yuv.files.signatures import START_BYTES
from v4l2yuv.files.sinks import Sink
from v4l2yuv.formats.model import traits

_ORIENTATION = 0x112
# What sets each of EXIF's orientations upright: degrees clockwise, and then a mirror.
_TURNS = {
    2: (0, True),
    3: (180, False),
    4: (180, True),
    5: (90, True),
    6: (90, False),
    7: (270, True),
    8: (270, False),
}


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        # The libraries raise whatever their parsers run into.
        raise FileError(f"{path} is not a picture that can be read: {str(error).rstrip('.')}.") from None


def upright(frame: Frame, orientation: Any) -> Frame:
    if orientation not in _TURNS:
        return frame
    (rotate, mirror), format = _TURNS[orientation], frame.layout.format
    return frame.convert("RGB24" if traits(format).compressed else format, rotate=rotate, mirror=mirror)


def jpeg_upright(frame: Frame) -> Frame:
    """One that its EXIF turns is decoded."""
    from PIL import Image

    data = frame.buffers[0]
    at = next(
        (
            at
            for marker, at, _ in jpeg.segments(data)
            if marker == 0xE1 and bytes(data[at + 4 : at + 8]) == b"Exif"
        ),
        None,
    )
    if at is None or frame.damage:
        return frame
    exif = Image.Exif()
    with contextlib.suppress(FileError), _reading(Path()):
        exif.load(bytes(data[at + 4 : at + 2 + int.from_bytes(data[at + 2 : at + 4], "big")]))
        return upright(frame, exif.get(_ORIENTATION))
    return frame


def picture_count(path: Path) -> int:
    """The frames of an animation, or the pages of a TIFF."""
    from PIL import Image

    with contextlib.suppress(FileError), _reading(path), Image.open(path) as image:
        return int(getattr(image, "n_frames", 1))
    return 1


def read_picture(path: Path, number: int = 0) -> Frame:
    from PIL import Image

    with open(path, "rb") as file:
        start = file.read(START_BYTES)
    with _reading(path):
        frame = tiff.read_deep(path, number) if start[:2] in (b"II", b"MM") else netpbm.read_deep(path, start)
        if frame:
            return frame
        with Image.open(path) as image:
            image.seek(number)
            if png.is_deep_colour(start) and not number:
                array = png.read_deep(path, start)
            elif image.mode.startswith("I") or image.mode == "F":
                array = np.asarray(image)
                if image.mode != "F" and not 0 <= array.min() <= array.max() <= 65535:
                    raise FileError("its numbers do not fit in 16 bits")
                array = array if image.mode == "F" else array.astype(np.uint16)
            else:
                mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
                array = np.asarray(image.convert(mode))
            # Pillow turns a TIFF by itself.
            return upright(as_frame(array), image.format != "TIFF" and image.getexif().get(_ORIENTATION))


class PicturesSink(Sink):
    """A file for each frame. More than one are numbered, at a `%d` in the name or else at its end."""

    kind = "png"
    # The first of an unknown count waits here until it is known whether it needs a number.
    _held: bytes | None = None

    def _name(self, number: int, alone: bool) -> str:
        numbered, found = re.subn(r"%0?\d?d", lambda field: field[0] % number, self.path)
        if found or alone or self.path == STDIO:
            return numbered
        stem, suffix = os.path.splitext(self.path)
        return f"{stem}-{number:04d}{suffix}"

    def _encoded(self, frame: Frame) -> bytes:
        from PIL import Image

        format, kind = frame.layout.format, self.kind
        if kind == "dng":
            return tiff.encode_dng(frame)
        if kind == "jpeg" and traits(format).compressed and str(frame.colorimetry) == "bt601 full":
            return frame.jpeg()
        if kind == "pgm" and images.is_measurement(format) and not self.dtype:
            return netpbm.encode(images.codes_of(frame), format.bits)
        dtype = images.depth_for(format, np.uint8 if kind in ("jpeg", "bmp") else self.dtype)
        if not self.count:
            images.mention_change(self.path, format, dtype, is_lossy=kind == "jpeg")
        if kind == "ppm" or (kind == "pgm" and traits(format).colour):
            image = frame.rgb(dtype=dtype) if kind == "ppm" else frame.gray(dtype=dtype)
        else:
            image = images.image_of(frame, dtype)
        if kind in ("pgm", "ppm"):
            return netpbm.encode(image, 8 * dtype.itemsize)
        if kind == "tiff":
            return tiff.encode(image)
        if dtype.itemsize > 1:
            return png.encode_deep(image, format.bits if traits(format).raw else 16)
        Image.fromarray(image).save(data := io.BytesIO(), kind, quality=95, compress_level=3)
        return data.getvalue()

    def put(self, frame: Frame) -> None:
        data = self._encoded(frame)
        self._write_held(alone=False)
        if self.expected is None and not self.count and self._name(0, True) != self._name(0, False):
            self._held = data
        else:
            write_file(self._name(self.count, self.expected == 1), data)

    def _write_held(self, alone: bool) -> None:
        held, self._held = self._held, None
        if held:
            write_file(self._name(0, alone), held)

    def finish(self, success: bool) -> None:
        self.replaces_a_dump = self.count == 1 and self.expected in (None, 1)
        self._write_held(alone=success)
