"""`Recording`: a file as a lazy sequence of frames."""

from __future__ import annotations

import bisect
import contextlib
import copy
import dataclasses
import itertools
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, SupportsIndex, overload

from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_layout
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import pictures, suffixes, y4m
from v4l2yuv.files.containers.reading import Video
from v4l2yuv.files.dump import index_dump
from v4l2yuv.files.images import as_frame
from v4l2yuv.files.index import FrameIndex, FrameRun
from v4l2yuv.files.mjpeg import index_jpegs
from v4l2yuv.files.npy import npy_images
from v4l2yuv.files.sidecar import has_sidecar, read_sidecar
from v4l2yuv.files.signatures import START_BYTES, signature
from v4l2yuv.files.timing import Stamp, missing_between
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, arguments_of, heading
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.log import log

_INDEXERS = {"y4m": y4m.index_y4m, "jpeg": index_jpegs}
# Pickles name it so.
_Run = FrameRun


def kind_of_file(path: Path, start: bytes, as_dump: bool) -> str:
    """By its first START_BYTES. But a dump may begin with any bytes, so a sidecar or a layout comes first."""
    if start.startswith(y4m.MAGIC):
        return "y4m"
    sign, named = signature(start), suffixes.named_kind(path)
    if named not in ("png", "jpeg", "npy") and has_sidecar(path):
        return "video" if sign and sign.kind == "coded" and _has_packets(path) else "dump"
    if as_dump and not (named in ("png", "jpeg", "npy") or (named and sign)):
        return "dump"
    if sign and sign.kind == "other":
        raise FileError(f"{path} is {sign.description}, which v4l2yuv does not read as frames.")
    if sign:
        return "video" if sign.demuxer else sign.kind
    if suffixes.suffix_of(path) in ("mjpeg", "mjpg"):
        return "jpeg"
    if named in suffixes.CONTAINERS:
        raise FileError(
            f"{path} is no {named} file. If it is a dump, give its format and size (-f and -s, or a Layout)."
        )
    return "picture" if named == "png" else "dump"


def _has_packets(path: Path) -> bool:
    with contextlib.suppress(FileError):
        return any(not run.sizes for run in getattr(read_sidecar(path), "runs", {}).values())
    return False


def checked_offset(offset: Any) -> int:
    if isinstance(offset, bool) or not hasattr(offset, "__index__") or offset < 0:
        raise UsageError(f"offset must be a count of bytes, not {offset!r}.")
    return operator.index(offset)


class Recording(Sequence[Frame]):
    """The frames of a dump, a Y4M or MJPEG stream, a video, an array or a picture, each read when it is used.

    A dump needs its sidecar, a name that says its format and size, or a `layout`, which overrules those.
    `colorimetry` overrules the file's. `offset` is the count of bytes before the first frame, and
    `frame_bytes` how far apart a dump's frames lie, if each is followed by a driver's surplus.
    A slice is a Recording too, and either pickles as little more than a path. `remainder` counts the
    bytes of a partial last frame, which is also logged.
    """

    _video: Video | None = None
    _is_stamped = False
    _left_out = ""

    def __init__(
        self,
        path: str | os.PathLike[str],
        layout: Layout | None = None,
        colorimetry: Colorimetry | None = None,
        *,
        frame_bytes: int | None = None,
        offset: int = 0,
    ) -> None:
        self.path = Path(path).absolute()
        self.fps: float | None = None
        self.remainder = 0
        self._name = os.fspath(path)
        self._colorimetry = colorimetry and checked(colorimetry)
        self._runs: list[FrameRun] = []
        if self.path.exists() and not (self.path.is_file() or self.path.is_dir()):
            raise FileError(f"{path} is a pipe or a device, and a Recording needs a file.")
        with open(path, "rb") as file:
            size, offset = os.fstat(file.fileno()).st_size, checked_offset(offset)
            if offset >= size:
                raise FileError(
                    f"{path} has only {size} bytes, and none after {offset}." if size else f"{path} is empty."
                )
            start = os.pread(file.fileno(), START_BYTES, file.seek(offset))
            self._kind = kind_of_file(self.path, start, layout is not None)
            if (layout, frame_bytes) != (None, None) and self._kind != "dump":
                raise UsageError(f"{path} says what it holds, so it takes no layout.")
            if self._kind == "dump":
                layout = layout and checked_layout(layout)
                index, self._is_stamped = index_dump(file, self._name, size, layout, frame_bytes)
                self._adopt(index)
            elif self._kind in _INDEXERS:
                self._adopt(_INDEXERS[self._kind](file, self._name, size))
            elif offset:
                raise UsageError(
                    f"An offset is for dumps, Y4M and MJPEG, and {path} has none of those there."
                )
        self._firsts = list(itertools.accumulate((len(run.starts) for run in self._runs), initial=0))
        self._numbers = range(self._firsts[-1] or self._count(start))

    def _count(self, start: bytes) -> int:
        if self._kind == "video":
            self._video = Video(self.path, self._name, getattr(signature(start), "demuxer", ""))
            self.fps, self._left_out = self._video.fps, "its other streams" * self._video.has_more
            return len(self._video)
        return len(npy_images(self.path)) if self._kind == "npy" else pictures.picture_count(self.path)

    def _adopt(self, index: FrameIndex) -> None:
        self._runs, self.fps, self.remainder, why, self._left_out = index
        count, storage = sum(len(run.starts) for run in self._runs), self._runs[-1].storage
        what = f"{storage.layout} frame" + (f" of {sum(storage.sizes)} bytes" if storage.sizes else "")
        if not count:
            raise FileError(
                f"{self._name} has {self.remainder} bytes of picture, less than one {what}. {why}"
            )
        if self.remainder:
            log.warning(
                "%s has %d whole frame%s, then %d bytes of a partial %s. %s",
                *(self._name, count, "s" * (count != 1), self.remainder, what, why),
            )

    def _read(self, number: int) -> Frame:
        if self._runs:
            which = bisect.bisect(self._firsts, number) - 1
            (storage, starts, ends), index = self._runs[which], number - self._firsts[which]
            length = ends[index] - starts[index] if ends else sum(storage.sizes)
            with open(self.path, "rb") as file:
                file.seek(starts[index])
                data = file.read(length)
            if len(data) < length:
                raise FileError(f"{self._name} has been cut since it was opened; frame {number} is gone.")
            frame = storage.frame(data, number, self._name)
            frame = pictures.jpeg_upright(frame) if self._kind == "jpeg" else frame
        elif self._video:
            frame = self._video.read(number)
        elif self._kind == "npy":
            frame = as_frame(npy_images(self.path)[number])
        else:
            frame = pictures.read_picture(self.path, number)
        frame.sequence = number
        if frame.timestamp is None:
            frame.timestamp = number / self.fps if self.fps else None
        if stamp := self._stamp(number):
            frame.sequence = number if stamp.sequence is None else stamp.sequence
            frame.timestamp, frame.wall_time, frame.field = stamp[1:]
        if self._colorimetry and (self._kind != "jpeg" or traits(frame.layout.format).compressed):
            frame.colorimetry = self._colorimetry
        return frame

    def _stamp(self, number: int) -> Stamp | None:
        """They stay in the sidecar, so that a pickle is small."""
        sidecar = read_sidecar(self.path) if self._is_stamped else None
        return sidecar.stamp(number) if sidecar else None

    @property
    def layout(self) -> Layout:
        """That of the file's first frame."""
        return (self._runs[0].storage if self._runs and self._kind != "jpeg" else self._read(0)).layout

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> Recording: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Frame | Recording:
        if isinstance(index, slice):
            part = copy.copy(self)
            part._numbers = self._numbers[index]
            return part
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self._name} has {len(self)} frames, so no frame {index}.")
        return self._read(self._numbers[index])

    def __iter__(self) -> Iterator[Frame]:
        return map(self._read, self._numbers)

    def __repr__(self) -> str:
        return f"<Recording {self._name}: {len(self)} frames>"


def frame_offset(recording: Recording, index: int) -> int:
    """Where a frame's bytes start in the file. -1 if they are coded there."""
    if not recording._runs:
        return -1
    number = recording._numbers[index]
    which = bisect.bisect(recording._firsts, number) - 1
    return recording._runs[which].starts[number - recording._firsts[which]]


def left_out(recording: Recording) -> str:
    """What the file has that is in none of its frames."""
    return f"its last {recording.remainder} bytes" if recording.remainder else recording._left_out


def lost_in_writing(recording: Recording) -> str:
    """What a file of its own kind, made of its frames, would be the worse for."""
    if recording._video:
        return "it would be encoded again, with loss"
    has_alpha = not recording._runs and descriptor_of(recording.layout.format).plane_of("A") is not None
    return "its alpha would not be written" * has_alpha


def described(recording: Recording) -> dict[str, Any]:
    """What a file says of itself. Only its first and last frames are read."""
    first, last, count, fps = recording[0], recording[-1], len(recording), recording.fps
    sidecar = read_sidecar(recording.path) if recording._is_stamped else None
    stamps = filter(None, map(sidecar.stamp, recording._numbers)) if sidecar else ()
    span = (
        last.timestamp - first.timestamp
        if last.timestamp is not None and first.timestamp is not None
        else None
    )
    return {
        "path": recording._name,
        "kind": recording._kind,
        "codec": recording._video.codec if recording._video else None,
        "frames": count,
        **heading(first.layout),
        **(arguments_of(first.layout) if first.layout.planes else {}),
        **dataclasses.asdict(first.colorimetry),
        "field": first.field,
        "pixel_aspect": first.pixel_aspect,
        "fps": fps,
        "duration": None if span is None else span + (1 / fps if fps else 0),
        "dropped": sum(missing_between(*pair, fps) for pair in itertools.pairwise(stamps))
        if sidecar
        else None,
        "wall_time": first.wall_time,
        "changes": max(len(recording._runs) - 1, 0),
        "remainder": recording.remainder,
    }
