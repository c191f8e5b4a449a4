"""Writes frames in the kind of file that a name asks for."""

import os
from collections.abc import Iterable, Sized
from typing import Any

from v4l2yuv.decode.arrays import checked_dtype
from v4l2yuv.errors import UsageError
from v4l2yuv.files.containers.writing import ContainerSink
from v4l2yuv.files.dump import DumpSink
from v4l2yuv.files.images import as_frame, is_one_picture
from v4l2yuv.files.npy import NpySink
from v4l2yuv.files.pictures import PicturesSink
from v4l2yuv.files.sinks import Sink
from v4l2yuv.files.suffixes import CONTAINERS, kind_of
from v4l2yuv.files.y4m import Y4mSink
from v4l2yuv.formats.rate import checked_fps

_TYPES = {"npy": "uint8 uint16 float32", "tiff": "uint8 uint16 float32", "jpeg": "uint8", "bmp": "uint8"}
_TYPES |= dict.fromkeys(("png", "pgm", "ppm"), "uint8 uint16")


def require_dtype(kind: str, dtype: Any) -> None:
    if dtype is not None and (name := checked_dtype(dtype).name) not in _TYPES.get(kind, "uint8").split():
        kinds = ", ".join(each for each, names in _TYPES.items() if name in names.split())
        raise UsageError(f"{name} is for these kinds of file, and not for {kind}: {kinds}.")


def open_sink(
    path: str, count: int | None, kind: str | None = None, fps: float | None = None, dtype: Any = None
) -> Sink:
    """`count` is how many frames will come, if that is known. `dtype` is that of an array or a picture."""
    kind, fps = kind or kind_of(path), checked_fps(fps)
    require_dtype(kind, dtype)
    if kind in CONTAINERS:
        return ContainerSink(path, count, fps, kind)
    sink = {"raw": DumpSink, "y4m": Y4mSink, "npy": NpySink}.get(kind, PicturesSink)(path, count, fps)
    sink.dtype = dtype
    if isinstance(sink, PicturesSink):
        sink.kind = kind
    return sink


def save(path: str | os.PathLike[str], frames: Any, *, fps: float | None = None, dtype: Any = None) -> int:
    """Write a frame or an image, or an iterable of them, and return how many there were.

    The suffix chooses the kind of file: .y4m, .mp4, .mkv, .png, .jpg, .dng, .npy and others, or else a dump
    with its sidecar. Without `fps`, the frames' timestamps give the rate. `dtype` is for arrays and pictures.
    """
    single = is_one_picture(frames)
    if not single and not isinstance(frames, Iterable):
        raise UsageError(f"save takes a frame, an image or an iterable of them, not {type(frames).__name__}.")
    items = [frames] if single else frames
    count, own = len(items) if isinstance(items, Sized) else None, getattr(frames, "fps", None)
    with open_sink(os.fspath(path), count, None, own if fps is None else fps, dtype) as sink:
        sink.retimes = fps is not None
        for item in items:
            sink.write(as_frame(item))
    return sink.count
