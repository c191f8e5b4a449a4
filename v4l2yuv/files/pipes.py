"""Frames from a pipe, one after the other."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import leftover, y4m
from v4l2yuv.files.dump import needs_layout
from v4l2yuv.files.mjpeg import piped_jpegs
from v4l2yuv.files.recording import Recording, kind_of_file
from v4l2yuv.files.storage import Storage
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log


class Pipe:
    """What a Recording is to a file. It can be walked once."""

    fps: float | None = None

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        self._start = file.read(len(y4m.MAGIC))
        if not self._start:
            raise FileError(f"{name} is empty.")
        self._y4m: Storage | None = None
        if self._start == y4m.MAGIC:
            self._y4m, self.fps = y4m.read_header(file, name, self._start)
            self._start = b""

    def describes_itself(self, as_dump: bool) -> bool:
        return bool(self._y4m) or kind_of_file(Path("/dev/stdin"), self._start, as_dump) != "dump"

    def frames(self, layout: Layout | None, frame_bytes: int | None = None) -> Iterator[Frame]:
        if self._y4m or (layout and layout.planes):
            return self._fixed(self._y4m or Storage.tight(layout).spaced(frame_bytes))  # type: ignore[arg-type]
        if not self.describes_itself(False):
            raise needs_layout(self._name)
        is_jpeg = self._start.startswith(jpeg.START)
        return piped_jpegs(self._file, self._name, self._start) if is_jpeg else self._through_a_file()

    def _through_a_file(self) -> Iterator[Frame]:
        with tempfile.NamedTemporaryFile(prefix="v4l2yuv-") as spool:
            spool.write(self._start)
            shutil.copyfileobj(self._file, spool)
            spool.flush()
            yield from Recording(spool.name)

    def _fixed(self, storage: Storage) -> Iterator[Frame]:
        each, held = sum(storage.sizes), self._start
        for number in itertools.count():
            if self._y4m:
                y4m.skip_frame_header(self._file, self._name, number)
            data, held = held[:each], held[each:]
            data += self._file.read(each - len(data))
            if len(data) < each:
                break
            yield storage.frame(data, number, self._name)
        layout, size = storage.layout, number * each + len(data)
        why = "It was cut short." if self._y4m else leftover.explanation(layout, size)
        message = f"{self._name} ended {len(data)} bytes into frame {number}, of {each} for {layout}. {why}"
        if not number:
            raise FileError(message)
        if data:
            log.warning("%s", message)
