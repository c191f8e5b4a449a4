"""A driver's bytes, frame after frame, with a sidecar."""

import dataclasses
import itertools
import os
from pathlib import Path
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame, stored_bytes
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import leftover
from v4l2yuv.files.mjpeg import index_jpegs
from v4l2yuv.files.sidecar import Sidecar, encode, read_sidecar, sidecar_path
from v4l2yuv.files.sinks import OneFile
from v4l2yuv.files.storage import Index, Run, Storage
from v4l2yuv.files.target import write_whole
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.formats.model import traits
from v4l2yuv.log import log

_CODED = {".264", ".265", ".h264", ".h265", ".hevc", ".ivf", ".mjpeg", ".mjpg"}


def needs_layout(name: object) -> FileError:
    return FileError(
        f"{name} does not say what it holds. Give its format and size (-f and -s, or a Layout), "
        "or let `v4l2yuv diagnose` find them."
    )


def _sidecar(name: str, layout: Layout | None) -> Sidecar:
    try:
        sidecar = read_sidecar(name)
    except FileError as error:
        if layout is None:
            raise
        log.warning("%s", error)
        sidecar = None
    if layout is None:
        if sidecar is None:
            raise needs_layout(name)
        return sidecar
    old = sidecar and sidecar.runs[0]
    same_size = old and (old.layout.width, old.layout.height) == (layout.width, layout.height)
    if not (sidecar and old and same_size):
        return Sidecar({0: Storage.tight(layout)})
    storage = Storage.tight(layout, old.colorimetry, old.field)
    # Another reading of the same frames: they still take the room that they took.
    alike = old.layout.format == layout.format or sum(old.layout.sizeimage) == sum(layout.sizeimage)
    if alike and layout.planes and fits(layout, old.sizes):
        sizes = old.sizes if len(old.sizes) == len(layout.sizeimage) else (sum(old.sizes),)
        storage = dataclasses.replace(storage, sizes=sizes)
    return Sidecar({0: storage}, sidecar.fps)


def index_dump(file: BinaryIO, name: str, size: int, layout: Layout | None, frame_bytes: int | None) -> Index:
    sidecar, at = _sidecar(name, layout), 0
    if traits(sidecar.runs[0].layout.format).compressed:
        return index_jpegs(file, name, size, sidecar.runs[0])._replace(fps=sidecar.fps)
    runs = []
    for first, last in itertools.pairwise([*sidecar.runs, None]):
        storage = sidecar.runs[first or 0].spaced(frame_bytes)
        if not (each := sum(storage.sizes)):
            raise FileError(f"{name} holds {storage.layout} packets of many sizes, not pictures.")
        wanted = last and last - (first or 0)
        runs.append(Run(storage, range(at, size - each + 1, each)[:wanted]))
        at += each * len(runs[-1].starts)
        if len(runs[-1].starts) != wanted:
            break
    why = leftover.explanation(layout, size) if layout and size > at else "It was cut short."
    return Index(runs, sidecar.fps, size - at, why)


class DumpSink(OneFile):
    """The sidecar is written before the frames that need it, in case we are killed."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        super().__init__(path, count, fps)
        self._runs: dict[int, Storage] = {}
        self._current: Storage | None = None

    def put(self, frame: Frame) -> None:
        payload = stored_bytes(frame)
        sizes = () if traits(frame.layout.format).compressed else tuple(map(len, payload))
        now, before = Storage(frame.layout, frame.colorimetry, sizes, frame.field), self._current
        if not before or not _same_but_for_surplus(before, now):
            self._describe(self.count, now)
        elif before.sizes and frame.layout.planes:
            payload = tuple(map(_fitted, payload, before.sizes))
        elif before.sizes and before.sizes != sizes:
            # Packets of a codec that we do not know.
            self._describe(max(self._runs), dataclasses.replace(now, sizes=()))
        self.target.write(*payload)

    def _describe(self, number: int, now: Storage) -> None:
        if now.layout.planes and Path(self.path).suffix.lower() in _CODED:
            raise UsageError(
                f"{self.path} is named like a coded stream, but these frames are {now.layout.format}. "
                "Capture in that format (-f), encode them, or use .raw or .y4m."
            )
        self._runs[number] = self._current = now
        if self.target.is_file:
            write_whole(sidecar_path(self.target.written), encode(Sidecar(self._runs, self.fps)))

    def finish(self, success: bool) -> None:
        written = sidecar_path(self.target.written)
        super().finish(success)
        if self._runs and self.target.is_file:
            if not self.target.size:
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
