"""Frames from a pipe, one after the other."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import suggestions, y4m
from v4l2yuv.files.dump import needs_layout
from v4l2yuv.files.index import StoredFormat
from v4l2yuv.files.mjpeg import piped_jpegs
from v4l2yuv.files.pictures import jpeg_upright
from v4l2yuv.files.recording import Recording
from v4l2yuv.files.signatures import START_BYTES, Signature, signature
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits
from v4l2yuv.log import log


def skip(file: BinaryIO, count: int) -> None:
    """Of any stream, in little memory."""
    while count and (data := file.read(min(count, 1 << 20))):
        count -= len(data)


class PipeReader:
    """What a Recording is to a file. It can be walked once."""

    fps: float | None = None

    def __init__(self, file: BinaryIO, name: str, offset: int = 0) -> None:
        self._file, self._name = file, name
        skip(file, offset)
        self._start = file.read(len(y4m.MAGIC))
        if not self._start:
            raise FileError(f"{name} has nothing after {offset} bytes." if offset else f"{name} is empty.")
        self._y4m: StoredFormat | None = None
        if self._start == y4m.MAGIC:
            self._y4m, self.fps = y4m.read_header(file, name, self._start)
            self._start = b""

    def _sign(self) -> Signature | None:
        """It waits for no more than it must, as the writer may be a camera."""
        read = getattr(self._file, "read1", self._file.read)
        while not (sign := signature(self._start)) and (more := read(START_BYTES - len(self._start))):
            self._start += more
        return sign

    def describes_itself(self, as_dump: bool) -> bool:
        return bool(self._y4m or (not as_dump and self._sign()))

    def frames(self, layout: Layout | None, frame_bytes: int | None = None) -> Iterator[Frame]:
        if self._y4m or (layout and layout.planes):
            return self._fixed(self._y4m or StoredFormat.tight(layout).with_frame_bytes(frame_bytes))  # type: ignore[arg-type]
        sign = self._sign()
        if (sign and sign.kind == "jpeg") or (layout and traits(layout.format).compressed):
            return map(jpeg_upright, piped_jpegs(self._file, self._name, self._start))
        if sign and sign.kind == "other":
            raise FileError(f"{self._name} is {sign.description}, which v4l2yuv does not read as frames.")
        if not sign:
            raise needs_layout(self._name)
        return self._through_a_file()

    def _through_a_file(self) -> Iterator[Frame]:
        with tempfile.NamedTemporaryFile(prefix="v4l2yuv-") as spool:
            spool.write(self._start)
            shutil.copyfileobj(self._file, spool)
            spool.flush()
            yield from Recording(spool.name)

    def _fixed(self, storage: StoredFormat) -> Iterator[Frame]:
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
        why = "It was cut short." if self._y4m else suggestions.explain_remainder(layout, size)
        message = f"{self._name} ended {len(data)} bytes into frame {number}, of {each} for {layout}. {why}"
        if not number:
            raise FileError(message)
        if data:
            log.warning("%s", message)
