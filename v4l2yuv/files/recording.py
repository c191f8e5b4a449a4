"""`Recording`: a file as a lazy sequence of frames."""

from __future__ import annotations

import bisect
import copy
import itertools
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import SupportsIndex, overload

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_layout
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import pictures, y4m
from v4l2yuv.files.dump import index_dump
from v4l2yuv.files.mjpeg import index_jpegs
from v4l2yuv.files.npy import NPY_MAGIC, npy_images
from v4l2yuv.files.sidecar import sidecar_path
from v4l2yuv.files.storage import Index, Run
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".npy")
_INDEXERS = {"y4m": y4m.index_y4m, "jpeg": index_jpegs}
# Pickles name it so.
_Run = Run


def kind_of_file(path: Path, start: bytes, as_dump: bool) -> str:
    """By its first bytes. But a dump may begin with any bytes, so a sidecar or a layout comes first."""
    if start.startswith(y4m.MAGIC):
        return "y4m"
    if (as_dump or sidecar_path(path).is_file()) and path.suffix.lower() not in _PICTURE_SUFFIXES:
        return "dump"
    if start.startswith(NPY_MAGIC):
        return "npy"
    if start.startswith(jpeg.START + b"\xff"):
        return "jpeg"
    return "picture" if start.startswith(pictures.MAGICS) or path.suffix.lower() == ".png" else "dump"


class Recording(Sequence[Frame]):
    """The frames of a dump, a Y4M or MJPEG stream, a .npy array or a picture. Each is read when it is used.

    A dump needs its sidecar, or a `layout`, which overrules that. `colorimetry` overrules the file's.
    `frame_bytes` is how far apart a dump's frames lie, if each is followed by a driver's surplus.
    A slice is a Recording too, and either pickles as little more than a path. `remainder` counts the
    bytes of a partial last frame, which is also logged.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        layout: Layout | None = None,
        colorimetry: Colorimetry | None = None,
        *,
        frame_bytes: int | None = None,
    ) -> None:
        self.path = Path(path).absolute()
        self.fps: float | None = None
        self.remainder = 0
        self._name = os.fspath(path)
        self._colorimetry = colorimetry and checked(colorimetry)
        self._runs: list[Run] = []
        if self.path.exists() and not (self.path.is_file() or self.path.is_dir()):
            raise FileError(f"{path} is a pipe or a device, and a Recording needs a file.")
        with open(path, "rb") as file:
            self._kind = kind_of_file(self.path, file.read(16), layout is not None)
            if (layout, frame_bytes) != (None, None) and self._kind != "dump":
                raise UsageError(f"{path} says what it holds, so it takes no layout.")
            layout, size = layout and checked_layout(layout), os.fstat(file.fileno()).st_size
            if not size:
                raise FileError(f"{path} is empty.")
            file.seek(0)
            if self._kind == "dump":
                self._adopt(index_dump(file, self._name, size, layout, frame_bytes))
            elif self._kind in _INDEXERS:
                self._adopt(_INDEXERS[self._kind](file, self._name, size))
        self._firsts = list(itertools.accumulate((len(run.starts) for run in self._runs), initial=0))
        self._numbers = range(len(npy_images(self.path)) if self._kind == "npy" else self._firsts[-1] or 1)

    def _adopt(self, index: Index) -> None:
        self._runs, self.fps, self.remainder, why = index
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
        elif self._kind == "npy":
            frame = pictures.frame_of(npy_images(self.path)[number])
        else:
            frame = pictures.read_picture(self.path)
        frame.sequence, frame.timestamp = number, number / self.fps if self.fps else None
        frame.colorimetry = self._colorimetry or frame.colorimetry
        return frame

    @property
    def layout(self) -> Layout:
        """That of the file's first frame."""
        return (self._runs[0].storage if self._runs else self._read(0)).layout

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
