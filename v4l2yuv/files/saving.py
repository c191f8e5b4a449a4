"""Writes frames in the kind of file that a name asks for."""

import os
from collections.abc import Iterable, Sized
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files.dump import DumpSink
from v4l2yuv.files.npy import NpySink
from v4l2yuv.files.pictures import JpegsSink, PicturesSink, frame_of
from v4l2yuv.files.sinks import Sink
from v4l2yuv.files.target import STANDARD
from v4l2yuv.files.y4m import Y4mSink
from v4l2yuv.formats.rate import checked_fps

KINDS = ("raw", "y4m", "png", "jpeg", "npy")
_SUFFIXES = {".y4m": "y4m", ".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}
# A raw dump under one of these names would pass for what it is not.
_FOREIGN = {".avi", ".bmp", ".gif", ".mkv", ".mov", ".mp4", ".npz", ".ppm", ".tif", ".tiff", ".webm", ".webp"}


def kind_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix in _FOREIGN:
        raise UsageError(f"{path}: {suffix} files are not supported. Use .y4m, .png, .jpg, .npy or .raw.")
    return "y4m" if path == STANDARD else _SUFFIXES.get(suffix, "raw")


def open_sink(
    path: str, count: int | None, kind: str | None = None, fps: float | None = None, dtype: Any = np.uint8
) -> Sink:
    """`count` is how many frames will come, if that is known. `dtype` is that of a .npy array."""
    sinks = {"raw": DumpSink, "y4m": Y4mSink, "png": PicturesSink, "jpeg": JpegsSink, "npy": NpySink}
    sink = sinks[kind or kind_of(path)](path, count, checked_fps(fps))
    if isinstance(sink, NpySink):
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
            sink.write(item if isinstance(item, Frame) else frame_of(np.asarray(item)))
    return sink.count
