"""Reads frames from a pipe, where nothing can be indexed."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import dump, index, mjpeg, pictures, suggestions, y4m
from v4l2yuv.files.recording import Recording
from v4l2yuv.files.signatures import START_BYTES, Signature, signature
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits
from v4l2yuv.log import log


def skip(file: BinaryIO, count: int) -> None:
    """Read and discard `count` bytes."""
    while count and (data := file.read(min(count, 1 << 20))):
        count -= len(data)


class PipeReader:
    """Reads the frames of a pipe once, each as soon as it has arrived, because the writer may be a camera."""

    fps: float | None = None
    _y4m: index.StoredFormat | None = None

    def __init__(self, file: BinaryIO, name: str, offset: int = 0) -> None:
        self._file = file
        self._name = name
        self._read_available = getattr(file, "read1", file.read)
        skip(file, offset)
        self._start = file.read(len(y4m.MAGIC))
        if not self._start:
            raise FileError(f"{name} has nothing after {offset} bytes." if offset else f"{name} is empty.")
        if self._start == y4m.MAGIC:
            self._y4m, self.fps = y4m.read_header(file, name, self._start)
            self._start = b""

    def _signature(self) -> Signature | None:
        """Identify the stream, reading no more of it than that takes."""
        while not signature(self._start) and (more := self._read_available(START_BYTES - len(self._start))):
            self._start += more
        return signature(self._start)

    def is_dump(self, *, has_layout: bool) -> bool:
        """Whether the stream is raw frames. A caller's layout overrules every signature but Y4M's."""
        return not self._y4m and (has_layout or not self._signature())

    def frames(self, layout: Layout | None, frame_bytes: int | None = None) -> Iterator[Frame]:
        """Return the frames. `layout` and `frame_bytes` describe a dump."""
        if self._y4m:
            return self._fixed_size_frames(self._y4m)
        if layout and layout.planes:
            return self._fixed_size_frames(index.StoredFormat.tight(layout).with_frame_bytes(frame_bytes))
        found = self._signature()
        if (found and found.kind == "jpeg") or (layout and traits(layout.format).compressed):
            return map(pictures.upright_jpeg, mjpeg.read_jpegs(self._read_available, self._name, self._start))
        if not found:
            raise dump.undescribed_error(self._name)
        found.require_readable(self._name)
        return self._spooled_frames()

    def _spooled_frames(self) -> Iterator[Frame]:
        """Copy the stream to a temporary file, for the kinds of file whose readers seek."""
        with tempfile.NamedTemporaryFile(prefix="v4l2yuv-") as spool:
            spool.write(self._start)
            shutil.copyfileobj(self._file, spool)
            spool.flush()
            yield from Recording(spool.name)

    def _fixed_size_frames(self, storage: index.StoredFormat) -> Iterator[Frame]:
        layout, length = storage.layout, sum(storage.sizes)
        for number in itertools.count():
            if self._y4m:
                y4m.skip_frame_header(self._file, self._name, number)
            data, self._start = self._start[:length], self._start[length:]
            data += self._file.read(length - len(data))
            if len(data) < length:
                break
            yield storage.frame(data, number, self._name)
        total = number * length + len(data)
        advice = "It was cut short." if self._y4m else suggestions.explain_remainder(layout, total)
        message = f"{self._name} ended {len(data)} bytes into frame {number}, of {length} for {layout}."
        if not number:
            raise FileError(f"{message} {advice}")
        if data:
            log.warning(f"{message} {advice}")
