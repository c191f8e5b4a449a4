"""`save`, and the choice of a sink for each kind of file."""

import os
from collections.abc import Iterable, Sized

from numpy.typing import DTypeLike

from v4l2yuv.decode.arrays import checked_dtype
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files import images, sinks, suffixes
from v4l2yuv.files.containers.writing import ContainerSink
from v4l2yuv.files.dump import DumpSink
from v4l2yuv.files.npy import NpySink
from v4l2yuv.files.pictures import PictureSink
from v4l2yuv.files.y4m import Y4mSink
from v4l2yuv.formats.rate import checked_fps

_SINKS = {"raw": DumpSink, "y4m": Y4mSink, "npy": NpySink} | dict.fromkeys(suffixes.CONTAINERS, ContainerSink)
# The kinds of file that hold each sample type. All hold uint8.
_DEEP_KINDS = {"uint16": ("npy", "tiff", "png", "pgm", "ppm"), "float32": ("npy", "tiff")}


def checked_file_dtype(kind: str, dtype: DTypeLike | None) -> str | None:
    """Validate a `dtype` argument for a kind of file, and return its name."""
    name = None if dtype is None else checked_dtype(dtype).name
    if name in _DEEP_KINDS and kind not in _DEEP_KINDS[name]:
        raise UsageError(f"{name} is not for {kind}, but for these files: {', '.join(_DEEP_KINDS[name])}.")
    return name


def open_sink(path: str, options: sinks.SinkOptions) -> sinks.Sink[Frame]:
    return _SINKS.get(options.kind, PictureSink)(path, options)


def save(
    path: str | os.PathLike[str], frames: object, *, fps: float | None = None, dtype: DTypeLike | None = None
) -> int:
    """Write one picture, or an iterable of them, to a file, and return how many were written.

    A picture is a `Frame`, a Pillow image, or an RGB, RGBA or grey array. The suffix of `path` chooses the
    kind of file: .y4m, .mp4, .mkv, .png, .jpg, .dng, .npy and others. An unknown suffix gives a raw dump
    with a sidecar. Picture files hold one frame each, and several are numbered: at a `%d` or `%04d` in the
    name, or else at its end.

    `fps` is the frame rate; without it the frames' timestamps give the rate. `dtype` is the sample type of
    an array or a picture file: uint8, uint16 or float32.

    An existing file is replaced only on success. A picture that the file cannot hold raises `Error`.
    """
    pictures = [frames] if images.is_one_picture(frames) else frames
    if not isinstance(pictures, Iterable):
        raise UsageError(f"save takes a frame, an image or an iterable of them, not {type(frames).__name__}.")
    kind = suffixes.kind_to_write(os.fspath(path))
    total = len(pictures) if isinstance(pictures, Sized) else None
    rate = checked_fps(getattr(frames, "fps", None) if fps is None else fps)
    retime = kind in suffixes.CONTAINERS and fps is not None
    options = sinks.SinkOptions(kind, total, rate, checked_file_dtype(kind, dtype), retime)
    with open_sink(os.fspath(path), options) as sink:
        for picture in pictures:
            sink.write(images.as_frame(picture))
    return sink.count
