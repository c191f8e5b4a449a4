"""Writes frames in the kind of file that a name asks for."""

from __future__ import annotations

import dataclasses
import io
import os
import re
from collections.abc import Iterable, Sized
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import FileError, UsageError
from ..decode.frame import Frame
from ..formats.colorimetry import Colorimetry
from ..formats.layout import Layout
from ..formats.rate import checked_fps
from . import pictures, storage, y4m
from .storage import Sidecar, Storage, sidecar_path
from .target import STANDARD, Target, write_whole

KINDS = ("raw", "y4m", "png", "jpeg", "npy")
_SUFFIXES = {".y4m": "y4m", ".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}
# A raw dump under one of these names would pass for what it is not.
_FOREIGN = {".avi", ".bmp", ".gif", ".mkv", ".mov", ".mp4", ".npz", ".ppm", ".tif", ".tiff", ".webm", ".webp"}
_CODED = {".264", ".265", ".h264", ".h265", ".hevc", ".ivf", ".mjpeg", ".mjpg"}


def kind_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix in _FOREIGN:
        raise UsageError(f"{path}: {suffix} files are not supported. Use .y4m, .png, .jpg, .npy or .raw.")
    return "y4m" if path == STANDARD else _SUFFIXES.get(suffix, "raw")


class Sink:
    """Takes frames in a `with` block. After an error, what was written is kept, and `kept` says where."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        self.path, self.expected, self.fps, self.count = path, count, fps, 0
        self.kept: Path | None = None

    def write(self, frame: Any) -> None:
        self._write(frame)
        self.count += 1

    def _write(self, frame: Any) -> None:
        raise NotImplementedError

    def _finish(self, success: bool) -> None:
        pass

    def __enter__(self) -> Sink:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        self._finish(error is None)


class _Pictures(Sink):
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
        if format.family == "grey":
            image = frame.gray(dtype=np.uint16 if format.bits > 8 and self.kind == "png" else np.uint8)
        else:
            image = frame.rgb()
        Image.fromarray(image).save(data := io.BytesIO(), self.kind, quality=95, compress_level=3)
        return data.getvalue()

    def _write(self, frame: Frame) -> None:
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

    def _finish(self, success: bool) -> None:
        self._write_held(alone=success)


class _Jpegs(_Pictures):
    kind = "jpeg"

    def _encoded(self, frame: Frame) -> bytes:
        is_jpeg = frame.layout.format.family == "jpeg" and str(frame.colorimetry) == "bt601 full"
        return frame.jpeg() if is_jpeg else super()._encoded(frame)


class OneFile(Sink):
    """By itself, it takes bytes."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        super().__init__(path, count, fps)
        self._target = Target(path)

    def _write(self, frame: Any) -> None:
        self._target.write(frame)

    def _finish(self, success: bool) -> None:
        if not self._target.size:
            self._target.discard()
        elif success:
            self._target.commit()
        else:
            self._target.close()
            self.kept = self._target.written if self._target.is_file else None


class _Dump(OneFile):
    """The driver's bytes. The sidecar is written before the frames that need it, in case we are killed."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        super().__init__(path, count, fps)
        self._runs: dict[int, Storage] = {}
        self._current: Storage | None = None

    def _write(self, frame: Frame) -> None:
        payload = frame._payload if len(frame._payload) == len(frame.buffers) else frame.buffers
        sizes = () if frame.layout.format.family == "jpeg" else tuple(map(len, payload))
        now, before = Storage(frame.layout, frame.colorimetry, sizes, frame.field), self._current
        if not before or not _same_but_for_surplus(before, now):
            self._describe(self.count, now)
        elif before.sizes and frame.layout.planes:
            payload = tuple(map(_fitted, payload, before.sizes))
        elif before.sizes and before.sizes != sizes:
            # Packets of a codec that we do not know.
            self._describe(max(self._runs), dataclasses.replace(now, sizes=()))
        self._target.write(*payload)

    def _describe(self, number: int, now: Storage) -> None:
        if now.layout.planes and Path(self.path).suffix.lower() in _CODED:
            raise UsageError(
                f"{self.path} is named like a coded stream, but these frames are {now.layout.format}. "
                "Capture in that format (-f), encode them, or use .raw or .y4m."
            )
        self._runs[number] = self._current = now
        if self._target.is_file:
            write_whole(sidecar_path(self._target.written), storage.encode(Sidecar(self._runs, self.fps)))

    def _finish(self, success: bool) -> None:
        written = sidecar_path(self._target.written)
        super()._finish(success)
        if self._runs and self._target.is_file:
            if not self._target.size:
                written.unlink(missing_ok=True)
            elif success:
                os.replace(written, sidecar_path(self.path))


def _fitted(data: memoryview, size: int) -> memoryview:
    return data[:size] if len(data) >= size else memoryview(bytes(data).ljust(size, b"\0"))


def _same_but_for_surplus(a: Storage, b: Storage) -> bool:
    # Top and bottom fields take turns, and that is no change.
    fields = {a.field, b.field}
    alike = (a.layout, a.colorimetry) == (b.layout, b.colorimetry)
    return alike and (len(fields) == 1 or fields == {2, 3})


class _Uniform(OneFile):
    """A kind of file whose frames must all be one size."""

    _size: tuple[int, int] | None = None

    def _require_same_size(self, frame: Frame) -> None:
        size = frame.layout.visible[2:]
        self._size = self._size or size
        if size != self._size:
            raise FileError(
                f"{self.path} holds {self._size[0]}x{self._size[1]}, and frame {self.count} is "
                f"{size[0]}x{size[1]}. A raw dump or pictures can follow a change of size."
            )


class _Y4m(_Uniform):
    _form: tuple[Layout, Colorimetry]

    def _write(self, frame: Frame) -> None:
        self._require_same_size(frame)
        if self.count:
            self._target.write(y4m.FRAME, *frame.convert(*self._form).buffers)
            return
        planar = frame.convert(y4m.planar_form(frame.layout.format)[1])
        self._form = planar.layout, planar.colorimetry
        self._target.write(y4m.header(planar, self.fps), y4m.FRAME, *planar.buffers)


class _Npy(_Uniform):
    """One frame is (height, width, 3); more are (frames, height, width, 3)."""

    dtype: Any = np.uint8

    def _write(self, frame: Frame) -> None:
        self._require_same_size(frame)
        image = frame.rgb(dtype=self.dtype)
        stacked = self.count + 1 if self._target.is_file else self.expected
        if stacked is None:
            raise UsageError("A .npy array in a pipe needs its length first: give a count.")
        header = io.BytesIO()
        shape = image.shape if self.expected == 1 else (stacked, *image.shape)
        # numpy leaves room in the header for the first axis to grow.
        np.lib.format.write_array_header_1_0(
            header, {"descr": image.dtype.str, "fortran_order": False, "shape": shape}
        )
        self._target.write(b"" if self.count else header.getvalue(), image.data)
        if self._target.is_file:
            self._target.rewrite_start(header.getvalue())

    def _finish(self, success: bool) -> None:
        super()._finish(success)
        if success and not self._target.is_file and 0 < self.count != self.expected:
            raise FileError(
                f"The .npy header in the pipe says {self.expected} frames, but {self.count} came."
            )


def open_sink(
    path: str, count: int | None, kind: str | None = None, fps: float | None = None, dtype: Any = np.uint8
) -> Sink:
    """`count` is how many frames will come, if that is known. `dtype` is that of a .npy array."""
    sinks = {"raw": _Dump, "y4m": _Y4m, "png": _Pictures, "jpeg": _Jpegs, "npy": _Npy}
    sink = sinks[kind or kind_of(path)](path, count, checked_fps(fps))
    if isinstance(sink, _Npy):
        sink.dtype = dtype
    return sink


def save(path: str | os.PathLike[str], frames: Any, *, fps: float | None = None) -> int:
    """Write a frame or an image, or an iterable of them, and return how many there were.

    The suffix chooses the kind of file: .y4m, .png, .jpg, .npy, or else a dump with its sidecar.
    """
    single = isinstance(frames, Frame) or (isinstance(frames, np.ndarray) and frames.ndim < 4)
    if not single and not isinstance(frames, Iterable):
        raise UsageError(f"save takes a frame, an image or an iterable of them, not {type(frames).__name__}.")
    items = [frames] if single else frames
    count = len(items) if isinstance(items, Sized) else None
    with open_sink(os.fspath(path), count, fps=getattr(frames, "fps", None) if fps is None else fps) as sink:
        for item in items:
            sink.write(item if isinstance(item, Frame) else pictures.frame_of(np.asarray(item)))
    return sink.count
