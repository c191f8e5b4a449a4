"""`Recording`, which reads any kind of file as a lazy sequence of frames."""

from __future__ import annotations

import bisect
import copy
import dataclasses
import itertools
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import SupportsIndex, overload

from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_layout
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import mjpeg, npy, pictures, suffixes, y4m
from v4l2yuv.files.containers.reading import Video
from v4l2yuv.files.dump import index_dump
from v4l2yuv.files.fingerprint import Fingerprint, Span, changed_error
from v4l2yuv.files.images import as_frame
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.files.sidecar import JsonObject, StampTable, has_sidecar, usable_sidecar
from v4l2yuv.files.signatures import START_BYTES, signature
from v4l2yuv.files.timing import dropped_between
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout, arguments_of, heading
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.log import log
from v4l2yuv.text import counted

_INDEXERS = {"y4m": y4m.index_y4m, "jpeg": mjpeg.index_jpegs}
# Pickles of the first release name the class so.
_Run = FrameRun


def kind_of_file(path: Path, start: bytes, *, has_layout: bool) -> str:
    """Return dump, y4m, jpeg, npy, picture or video for a file whose first START_BYTES are `start`.

    A dump may begin with any bytes, so a sidecar or a caller's layout counts for more than a signature.
    """
    if start.startswith(y4m.MAGIC):
        return "y4m"
    found, named = signature(start), suffixes.named_kind(path)
    if named not in ("png", "jpeg", "npy"):
        if has_sidecar(path):
            # Frames that differ in length are packets, such as a camera's H.264.
            sidecar = usable_sidecar(path) if found and found.kind == "coded" else None
            holds_packets = sidecar and not all(run.sizes for run in sidecar.runs.values())
            return "video" if holds_packets else "dump"
        if has_layout and not (named and found):
            return "dump"
    if found:
        found.require_readable(path)
        return "video" if found.demuxer else found.kind
    if suffixes.suffix_of(path) in ("mjpeg", "mjpg"):
        return "jpeg"
    if named in suffixes.CONTAINERS:
        raise FileError(f"{path} is no {named} file. If it is a dump, give -f and -s, or a Layout.")
    return "picture" if named == "png" else "dump"


def checked_offset(offset: object) -> int:
    """Validate an `offset` argument."""
    if isinstance(offset, bool) or not isinstance(offset, SupportsIndex) or operator.index(offset) < 0:
        raise UsageError(f"offset must be a count of bytes, not {offset!r}.")
    return operator.index(offset)


class Recording(Sequence[Frame]):
    """A file as a sequence of frames, each of which is read when it is used.

    The file is a raw dump, a Y4M or MJPEG stream, a video, a .npy array or a picture. A dump needs its
    sidecar, a name that says its format and size, or a `layout`, which overrules those. `colorimetry`
    overrules the file's. `offset` is the count of bytes before the first frame. `frame_bytes` is how far
    apart a dump's frames start, if padding follows each.

    `path` is the file's absolute path and `fps` its frame rate, or None. `remainder` counts the bytes of a
    partial last frame, which is also logged. A slice is a Recording too, and both pickle as little more
    than a path.

    It has the frames that the file had when it was opened. The file may go on growing, and if it is cut,
    the frames before the cut can still be read. If it is overwritten or replaced, reading a frame raises
    `Error`. So does opening a file that cannot be used.
    """

    # A dump, Y4M or MJPEG has `_runs`, and `_firsts` has the number of each run's first frame. `_numbers`
    # are the file's frames that this slice has. Pickles of past releases lack the attributes set here.
    _video: Video | None = None
    _stamps: StampTable | None = None
    _fingerprint: Fingerprint | None = None
    _image_type = _left_out = ""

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
        if is_stream(path):
            raise FileError(f"{path} is a pipe or a device, and a Recording needs a file.")
        with open(path, "rb") as file:
            size, offset = os.fstat(file.fileno()).st_size, checked_offset(offset)
            if offset >= size:
                raise FileError(f"{path} has no bytes after {offset}." if size else f"{path} is empty.")
            start = os.pread(file.fileno(), START_BYTES, file.seek(offset))
            self._kind = kind_of_file(self.path, start, has_layout=layout is not None)
            if self._kind == "dump":
                layout = layout and checked_layout(layout)
                index, self._stamps = index_dump(file, self._name, size, layout, frame_bytes)
                count, spans = self._use_index(index, offset, size)
            elif layout is not None or frame_bytes is not None:
                raise UsageError(f"{path} says what it holds, so it takes no layout.")
            elif self._kind in _INDEXERS:
                count, spans = self._use_index(_INDEXERS[self._kind](file, self._name, size), offset, size)
            elif offset:
                raise UsageError(f"An offset is for dumps, Y4M and MJPEG, and {path} has none there.")
            else:
                count, spans = self._open_with_library(start, size)
            self._fingerprint = Fingerprint(file, spans)
        self._numbers = range(count)

    def _use_index(self, index: FrameIndex, offset: int, size: int) -> tuple[int, Sequence[Span]]:
        """Take over the index of a dump, Y4M or MJPEG. Return its frame count, and spans to fingerprint."""
        self._runs, self.fps, self.remainder, advice, self._left_out = index
        self._firsts = list(itertools.accumulate((len(run.starts) for run in self._runs), initial=0))
        count, storage = self._firsts[-1], self._runs[-1].storage
        frame = f"{storage.layout} frame" + (f" of {sum(storage.sizes)} bytes" if storage.sizes else "")
        left = f"{self.remainder} bytes"
        if not count:
            raise FileError(f"{self._name} has {left} of picture, less than one {frame}. {advice}")
        if self.remainder:
            whole = counted(count, "whole frame")
            log.warning(f"{self._name} has {whole}, then {left} of a partial {frame}. {advice}")
        _, first_frame = self._locate(0)
        # The first frame is sampled closely, because a shorter file in this one's place has only its start.
        return count, [first_frame, (offset, size - self.remainder)]

    def _open_with_library(self, start: bytes, size: int) -> tuple[int, Sequence[Span]]:
        """Open a video, an array or a picture. Return its count of frames, and the spans to fingerprint."""
        if (found := signature(start)) and found.demuxer:
            self._video = Video(self.path, self._name, found.demuxer)
            self.fps = self._video.fps
            return len(self._video), self._video.packet_spans
        if self._kind == "npy":
            images = npy.map_images(self.path)
            self._image_type = npy.image_type(images[0])
            return len(images), [(size - images.nbytes, size)]
        count, spans = pictures.index_pictures(self.path, start)
        return count, spans or [(0, size)]

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        # Pickles of past releases say only whether the sidecar has stamps.
        if vars(self).pop("_is_stamped", False):
            self._stamps = StampTable(self.path)

    def _locate(self, number: int) -> tuple[StoredFormat, Span]:
        """Return how a frame of a dump, Y4M or MJPEG is stored, and where."""
        which = bisect.bisect(self._firsts, number) - 1
        (storage, starts, ends), index = self._runs[which], number - self._firsts[which]
        return storage, (starts[index], ends[index] if ends else starts[index] + sum(storage.sizes))

    def _load(self, number: int) -> Frame:
        """Read a frame with the reader of this kind of file."""
        if self._video:
            return self._video.read(number)
        if self._kind == "picture":
            return pictures.read_picture(self.path, number)
        if self._kind == "npy":
            images = npy.map_images(self.path)
            if number >= len(images) or self._image_type not in ("", npy.image_type(images[0])):
                raise changed_error(self._name)
            return as_frame(images[number])
        storage, (start, end) = self._locate(number)
        with open(self.path, "rb") as file:
            file.seek(start)
            data = file.read(end - start)
        if len(data) < end - start:
            raise FileError(f"{self._name} has been cut since it was opened; frame {number} is gone.")
        frame = storage.frame(data, number, self._name)
        return pictures.upright_jpeg(frame) if self._kind == "jpeg" else frame

    def _require_unchanged(self) -> None:
        if self._fingerprint and not self._fingerprint.matches(self.path):
            raise changed_error(self._name)

    def _read(self, number: int) -> Frame:
        self._require_unchanged()
        frame = self._load(number)
        # It may have been replaced in the meantime.
        self._require_unchanged()
        frame.sequence = number
        if frame.timestamp is None and self.fps:
            frame.timestamp = number / self.fps
        if self._stamps and (stamp := self._stamps.get(number)):
            frame.sequence = number if stamp.sequence is None else stamp.sequence
            frame.timestamp, frame.wall_time, frame.field = stamp.timestamp, stamp.wall_time, stamp.field
        # A JPEG that had to be turned upright is RGB by now, and the caller's colorimetry is not about that.
        if self._colorimetry and (self._kind != "jpeg" or traits(frame.layout.format).compressed):
            frame.colorimetry = self._colorimetry
        return frame

    @property
    def layout(self) -> Layout:
        """The layout of the file's first frame."""
        return self._runs[0].storage.layout if self._kind in ("dump", "y4m") else self._read(0).layout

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


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether a path is a pipe, a socket or a device, which cannot be indexed."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def frame_offset(recording: Recording, index: int) -> int:
    """Return where a frame's bytes start in the file, or -1 for a video, an array or a picture."""
    if not recording._runs:
        return -1
    _, (start, _) = recording._locate(recording._numbers[index])
    return start


def loss_on_rewrite(recording: Recording) -> str:
    """Say what a file would lose if its frames were written back to it, or return ""."""
    unread = f"its last {recording.remainder} bytes" if recording.remainder else recording._left_out
    if unread:
        return f"{unread} would not be read"
    if recording._video:
        return "it would be encoded again, with loss"
    has_alpha = not recording._runs and descriptor_of(recording.layout.format).plane_of("A") is not None
    return "its alpha would not be written" if has_alpha else ""


def describe(recording: Recording) -> JsonObject:
    """Summarise a file for `v4l2yuv info`. Only its first and last frames are read."""
    first, last, fps = recording[0], recording[-1], recording.fps
    duration = dropped = None
    if first.timestamp is not None and last.timestamp is not None:
        duration = last.timestamp - first.timestamp + (1 / fps if fps else 0)
    if recording._stamps:
        stamps = filter(None, map(recording._stamps.get, recording._numbers))
        dropped = sum(dropped_between(before, after, fps) for before, after in itertools.pairwise(stamps))
    return {
        "path": recording._name,
        "kind": recording._kind,
        "codec": recording._video.codec if recording._video else None,
        "frames": len(recording),
        **heading(first.layout),
        **(arguments_of(first.layout) if first.layout.planes else {}),
        **dataclasses.asdict(first.colorimetry),
        "field": first.field,
        "pixel_aspect": first.pixel_aspect,
        "fps": fps,
        "duration": duration,
        "dropped": dropped,
        "wall_time": first.wall_time,
        "changes": max(len(recording._runs) - 1, 0),
        "remainder": recording.remainder,
    }
