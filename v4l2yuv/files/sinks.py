"""Writes frames in the kind of file that a name asks for."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path

import numpy as np

from .._errors import UsageError
from ..decode.frame import Frame
from .target import STANDARD, Target, write_whole

KINDS = ("raw", "png", "jpeg", "npy")
_SUFFIXES = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}
# A raw dump under one of these names would pass for what it is not.
_FOREIGN = {".avi", ".bmp", ".gif", ".mkv", ".mov", ".mp4", ".npz", ".ppm", ".tif", ".tiff", ".webm", ".webp"}


def kind_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix in _FOREIGN:
        raise UsageError(f"{path}: {suffix} files are not supported. Use .png, .jpg, .npy or .raw.")
    return _SUFFIXES.get(suffix, "raw")


class Sink:
    """Takes frames in a `with` block. After an error, what was written is kept, and `kept` says where."""

    def __init__(self, path: str, count: int | None) -> None:
        self.path, self.expected, self.count = path, count, 0
        self.kept: Path | None = None

    def write(self, frame: Frame) -> None:
        self._write(frame)
        self.count += 1

    def _write(self, frame: Frame) -> None:
        raise NotImplementedError

    def _finish(self, success: bool) -> None:
        pass

    def __enter__(self) -> Sink:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        self._finish(error is None)


class _Pictures(Sink):
    """A file for each frame. More than one are numbered, at a `%d` in the name or else at its end."""

    def __init__(self, path: str, count: int | None, kind: str) -> None:
        super().__init__(path, count)
        self._kind = kind

    def _name(self) -> str:
        numbered, found = re.subn(r"%0?\d?d", lambda field: field[0] % self.count, self.path)
        if found or self.expected == 1 or self.path == STANDARD:
            return numbered
        stem, suffix = os.path.splitext(self.path)
        return f"{stem}-{self.count:04d}{suffix}"

    def _write(self, frame: Frame) -> None:
        from PIL import Image

        data = io.BytesIO()
        Image.fromarray(frame.rgb()).save(data, self._kind, quality=95, compress_level=3)
        write_whole(self._name(), data.getvalue())


class _OneFile(Sink):
    def __init__(self, path: str, count: int | None) -> None:
        super().__init__(path, count)
        self._target = Target(path)

    def _finish(self, success: bool) -> None:
        if not self.count:
            self._target.discard()
        elif success:
            self._target.commit()
        else:
            self._target.close()
            self.kept = self._target.written if self._target.is_file else None


class _Raw(_OneFile):
    def _write(self, frame: Frame) -> None:
        self._target.write(*frame.buffers)


class _Npy(_OneFile):
    """One frame is (height, width, 3); more are (frames, height, width, 3)."""

    def _write(self, frame: Frame) -> None:
        image = frame.rgb()
        stacked = self.count + 1 if self._target.is_file else self.expected
        if stacked is None:
            raise UsageError("A .npy array in a pipe needs its length first: give a count.")
        header = io.BytesIO()
        shape = image.shape if self.expected == 1 else (stacked, *image.shape)
        # numpy leaves room in the header for the first axis to grow.
        np.lib.format.write_array_header_1_0(header, {"descr": "|u1", "fortran_order": False, "shape": shape})
        self._target.write(b"" if self.count else header.getvalue(), image.data)
        if self._target.is_file:
            self._target.rewrite_start(header.getvalue())


def open_sink(path: str, count: int | None, kind: str | None = None) -> Sink:
    """`count` is how many frames will come, if that is known."""
    kind = kind or kind_of(path)
    if kind in ("png", "jpeg"):
        return _Pictures(path, count, kind)
    return {"raw": _Raw, "npy": _Npy}[kind](path, count)
