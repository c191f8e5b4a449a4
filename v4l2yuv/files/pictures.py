"""Reads and writes picture files. Pillow does those of 8 bits, and png.py, tiff.py and netpbm.py the rest."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import images, netpbm, png, signatures, sinks, tiff
from v4l2yuv.files.output_file import STDIO, write_file
from v4l2yuv.formats.colorimetry import JFIF
from v4l2yuv.formats.model import traits

_APP1, _ORIENTATION_TAG = 0xE1, 0x112
# What sets each EXIF orientation upright: a rotation in degrees clockwise, and for some a mirror after it.
_ROTATIONS: dict[object, int] = {2: 0, 3: 180, 4: 180, 5: 90, 6: 90, 7: 270, 8: 270}
_MIRRORED = (2, 4, 5, 7)
# Where a file's name takes the frame's number: %04d, or a %d or %4d that starts no word, as "50%done" does.
_NUMBER_FIELD = re.compile(r"(?<!%)%(?:0[0-9]d|[0-9]?d(?![^\W\d_]))")


@contextlib.contextmanager
def _parsing(path: object) -> Iterator[None]:
    """Silence the image libraries' warnings, and turn whatever their parsers raise into FileError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise FileError(f"{path} is not a picture that can be read: {str(error).rstrip('.')}.") from None


def _upright(frame: Frame, orientation: object) -> Frame:
    if orientation not in _ROTATIONS:
        return frame
    format = "RGB24" if traits(frame.layout.format).compressed else frame.layout.format
    return frame.convert(format, rotate=_ROTATIONS[orientation], mirror=orientation in _MIRRORED)


def upright_jpeg(frame: Frame) -> Frame:
    """Apply a JPEG's EXIF orientation. A frame that has to be turned is decoded to RGB."""
    from PIL import Image

    data = frame.buffers[0]
    for marker, start, end in jpeg.segments(data):
        if marker == _APP1 and bytes(data[start + 4 : start + 8]) == b"Exif" and not frame.damage:
            with contextlib.suppress(FileError), _parsing("The JPEG"):
                exif = Image.Exif()
                exif.load(bytes(data[start + 4 : end]))
                return _upright(frame, exif.get(_ORIENTATION_TAG))
    return frame


def index_pictures(path: Path, start: bytes) -> tuple[int, list[tuple[int, int]]]:
    """Count an animation's frames or a TIFF's pages. Also return the byte spans of a TIFF's pixels.

    What is wrong with a malformed file is reported when a frame is read.
    """
    from PIL import Image

    count, spans = 1, []
    with contextlib.suppress(FileError), _parsing(path), Image.open(path) as image:
        count = getattr(image, "n_frames", 1)
    with contextlib.suppress(FileError), _parsing(path):
        spans = tiff.pixel_spans(path) if start.startswith(tiff.MAGICS) else []
    return count, spans


def read_picture(path: Path, number: int) -> Frame:
    """Read one frame of a picture file, upright and at its full depth."""
    from PIL import Image

    with open(path, "rb") as file:
        start = file.read(signatures.START_BYTES)
    is_tiff = start.startswith(tiff.MAGICS)
    with _parsing(path):
        if frame := tiff.read_deep(path, number) if is_tiff else netpbm.read_deep(path, start):
            return frame
        with Image.open(path) as image:
            image.seek(number)
            deep = None if number else png.read_deep(path, start)
            frame = images.as_frame(image if deep is None else deep)
            # Pillow turns a TIFF by itself.
            return frame if is_tiff else _upright(frame, image.getexif().get(_ORIENTATION_TAG))


class PictureSink(sinks.Sink[Frame]):
    """Writes a file for each frame. Several are numbered, at a `%d` in the name or else at its end."""

    # The first picture of an unknown total waits here until it is known whether its name needs a number.
    _held = b""

    def _name(self, number: int, *, is_only: bool) -> str:
        # A folder that exists is meant literally, whatever its name holds.
        folder = os.path.dirname(self.path)
        literal = folder if os.path.isdir(folder) else ""
        name, fields = _NUMBER_FIELD.subn(lambda field: field[0] % number, self.path.removeprefix(literal))
        if fields or is_only or self.path == STDIO:
            return literal + name
        stem, suffix = os.path.splitext(self.path)
        return f"{stem}-{number:04d}{suffix}"

    def _encode(self, frame: Frame) -> bytes:
        from PIL import Image

        format, kind = frame.layout.format, self.options.kind
        if kind == "dng":
            return tiff.encode_dng(frame)
        if kind == "jpeg" and traits(format).compressed and frame.colorimetry == JFIF:
            return frame.jpeg()
        if kind == "pgm" and images.is_sensor_data(format) and not self.options.dtype:
            return netpbm.encode(images.codes_of(frame), format.bits)
        dtype = images.image_dtype(format, "uint8" if kind in ("jpeg", "bmp") else self.options.dtype)
        if not self.count:
            images.warn_of_changed_codes(self.path, format, dtype, is_lossy=kind == "jpeg")
        if kind == "ppm":
            return netpbm.encode(frame.rgb(dtype=dtype), 8 * dtype.itemsize)
        if kind == "pgm":
            image = frame.gray(dtype=dtype) if traits(format).colour else images.image_of(frame, dtype)
            return netpbm.encode(image, 8 * dtype.itemsize)
        image = images.image_of(frame, dtype)
        if kind == "tiff":
            return tiff.encode(image)
        if dtype.itemsize > 1:
            return png.encode_deep(image, format.bits if traits(format).raw else 16)
        Image.fromarray(image).save(data := io.BytesIO(), kind, quality=95, compress_level=3)
        return data.getvalue()

    def put(self, frame: Frame) -> None:
        data = self._encode(frame)
        self._write_held(is_only=False)
        name = self._name(self.count, is_only=self.options.total == 1)
        if self.options.total is None and not self.count and name != self._name(0, is_only=True):
            self._held = data
        else:
            write_file(name, data)

    def _write_held(self, *, is_only: bool) -> None:
        data, self._held = self._held, b""
        if data:
            write_file(self._name(0, is_only=is_only), data)

    def finish(self, success: bool) -> None:
        self.replaces_dump = self.count == 1 and self.options.total in (None, 1)
        self._write_held(is_only=success)
