"""`Recording`: a file as a lazy sequence of frames."""

from __future__ import annotations

import array
import bisect
import copy
import dataclasses
import itertools
import mmap
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, SupportsIndex, overload

from .._errors import FileError, UsageError
from .._log import log
from ..decode import jpeg
from ..decode.frame import Frame, checked_layout
from ..formats.colorimetry import Colorimetry, checked
from ..formats.layout import Layout
from . import leftover, pictures, y4m
from .storage import Sidecar, Storage, read_sidecar, sidecar_path

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".npy")


class _Run(NamedTuple):
    """Frames stored alike. Only those that differ in size have `ends`."""

    storage: Storage
    starts: Sequence[int]
    ends: Sequence[int] = ()


def kind_of_file(path: Path, start: bytes, as_dump: bool) -> str:
    """By its first bytes. But a dump may begin with any bytes, so a sidecar or a layout comes first."""
    if start.startswith(y4m.MAGIC):
        return "y4m"
    if (as_dump or sidecar_path(path).is_file()) and path.suffix.lower() not in _PICTURE_SUFFIXES:
        return "dump"
    if start.startswith(pictures.NPY_MAGIC):
        return "npy"
    if start.startswith(jpeg.START + b"\xff"):
        return "jpeg"
    return "picture" if start.startswith(pictures.MAGICS) or path.suffix.lower() == ".png" else "dump"


def needs_layout(name: object) -> FileError:
    return FileError(
        f"{name} does not say what it holds. Give its format and size (-f and -s, or a Layout), "
        "or let `v4l2yuv diagnose` find them."
    )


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
        self._frame_bytes = frame_bytes
        self.path = Path(path).absolute()
        self.fps: float | None = None
        self.remainder = 0
        self._name = os.fspath(path)
        self._colorimetry = colorimetry and checked(colorimetry)
        self._runs: list[_Run] = []
        if self.path.exists() and not (self.path.is_file() or self.path.is_dir()):
            raise FileError(f"{path} is a pipe or a device, and a Recording needs a file.")
        with open(path, "rb") as file:
            self._kind = kind_of_file(self.path, file.read(16), layout is not None)
            if (layout, frame_bytes) != (None, None) and self._kind != "dump":
                raise UsageError(f"{path} says what it holds, so it takes no layout.")
            count = self._index(file, file.seek(0, os.SEEK_END), layout and checked_layout(layout))
        self._firsts = list(itertools.accumulate((len(run.starts) for run in self._runs), initial=0))
        self._numbers = range(count or self._firsts[-1])

    def _index(self, file: BinaryIO, size: int, layout: Layout | None) -> int:
        """Find the frames. Gives their count if they are not in runs."""
        file.seek(0)
        if not size:
            raise FileError(f"{self._name} is empty.")
        if self._kind in ("npy", "picture"):
            return len(pictures.npy_images(self.path)) if self._kind == "npy" else 1
        if self._kind == "y4m":
            self._index_y4m(file, size)
        elif self._kind == "jpeg":
            self._index_jpegs(file, size, None)
        else:
            self._index_dump(file, size, layout)
        return 0

    def _report(self, why: str = "It was probably cut short.") -> None:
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

    def _index_y4m(self, file: BinaryIO, size: int) -> None:
        storage, self.fps = y4m.read_header(file, self._name)
        at, each = file.tell(), sum(storage.sizes)
        step = len(y4m.FRAME) + each
        starts: Sequence[int] = range(at + len(y4m.FRAME), size - each + 1, step)
        ends = (starts[0], starts[-1]) if starts else ()
        if any(os.pread(file.fileno(), 6, start - 6) != y4m.FRAME for start in ends):
            # Frame headers may carry words of their own.
            starts = found = array.array("q")
            while y4m.skip_frame_header(file, self._name, len(found)) and file.tell() + each <= size:
                found.append(file.tell())
                file.seek(each, os.SEEK_CUR)
        self._runs, self.remainder = [_Run(storage, starts)], size - (starts[-1] + each if starts else at)
        self._report()

    def _index_jpegs(self, file: BinaryIO, size: int, storage: Storage | None) -> None:
        starts, ends = array.array("q"), array.array("q")
        with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            if not (sides := jpeg.size_of(data)):
                raise FileError(f"{self._name} does not start with a JPEG's header.")
            at = 0
            while at >= 0 and (end := jpeg.end_of(data, at)):
                starts.append(at)
                ends.append(end)
                at = data.find(jpeg.START + b"\xff", end)
                data.madvise(mmap.MADV_DONTNEED)
        storage = storage or Storage.tight(Layout("MJPEG", *sides))
        self._runs, self.remainder = [_Run(storage, starts, ends)], size - at if at >= 0 else 0
        self._report()

    def _sidecar(self, layout: Layout | None) -> Sidecar:
        try:
            sidecar = read_sidecar(self._name)
        except FileError as error:
            if layout is None:
                raise
            log.warning("%s", error)
            sidecar = None
        if layout is None:
            if sidecar is None:
                raise needs_layout(self._name)
            return sidecar
        old = sidecar and sidecar.runs[0]
        same_size = old and (old.layout.width, old.layout.height) == (layout.width, layout.height)
        if not (sidecar and old and same_size):
            return Sidecar({0: Storage.tight(layout)})
        storage = Storage.tight(layout, old.colorimetry, old.field)
        # Another reading of the same frames: they still take the room that they took.
        alike = old.layout.format == layout.format or sum(old.layout.sizeimage) == sum(layout.sizeimage)
        if alike and layout.planes and layout._fits(old.sizes):
            sizes = old.sizes if len(old.sizes) == len(layout.sizeimage) else (sum(old.sizes),)
            storage = dataclasses.replace(storage, sizes=sizes)
        return Sidecar({0: storage}, sidecar.fps)

    def _index_dump(self, file: BinaryIO, size: int, layout: Layout | None) -> None:
        sidecar, at = self._sidecar(layout), 0
        self.fps = sidecar.fps
        if sidecar.runs[0].layout.format.family == "jpeg":
            self._index_jpegs(file, size, sidecar.runs[0])
            return
        for first, last in itertools.pairwise([*sidecar.runs, None]):
            storage = sidecar.runs[first or 0].spaced(self._frame_bytes)
            if not (each := sum(storage.sizes)):
                raise FileError(f"{self._name} holds {storage.layout} packets of many sizes, not pictures.")
            wanted = last and last - (first or 0)
            self._runs.append(_Run(storage, range(at, size - each + 1, each)[:wanted]))
            at += each * len(self._runs[-1].starts)
            if len(self._runs[-1].starts) != wanted:
                break
        self.remainder = size - at
        if self.remainder:
            self._report(leftover.explanation(layout, size) if layout else "It was cut short.")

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
            frame = storage.frame(data, number)
        elif self._kind == "npy":
            frame = pictures.frame_of(pictures.npy_images(self.path)[number])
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
