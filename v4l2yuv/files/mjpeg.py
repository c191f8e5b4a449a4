"""Splits an MJPEG file or pipe, which is JPEGs one after the other, into frames."""

import array
import dataclasses
import functools
import mmap
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.errors import FileError
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log

_READ_BYTES, _LARGEST_JPEG = 1 << 20, 64 << 20
_START, _APP2 = jpeg.START + b"\xff", 0xE2
_PADDING = re.compile(rb"[\0\xff]*")
# What an HTTP server sends between pictures: a boundary and headers.
_MULTIPART = re.compile(rb"(?i)[\0\xff]*[\r\n]*(?:--|HTTP/|content-|\Z)[\t\r\n -~]{0,4096}")


def _is_multi_picture(data: bytes | mmap.mmap, start: int) -> bool:
    """Whether this is an MPF photograph. Its further JPEGs are a preview or a gain map, and not frames."""
    segments = jpeg.segments(data, start)
    return any(marker == _APP2 and data[at + 4 : at + 8] == b"MPF\0" for marker, at, _ in segments)


class _Scanner:
    """Finds the JPEGs in a stream, and counts the stray bytes between them.

    `position` is how far the data has been consumed. A driver's padding and HTTP headers are not stray.
    """

    count = stray_bytes = _first_stray = 0
    is_multi_picture = False

    def __init__(self, name: str, position: int) -> None:
        self._name = name
        self.position = position

    def scan(self, data: bytes | mmap.mmap, *, is_end: bool) -> Iterator[tuple[int, tuple[int, int]]]:
        """Yield the start and the size in pixels of each whole JPEG. It ends at `position`."""
        while not self.is_multi_picture and (start := data.find(_START, self.position)) >= 0:
            extent = jpeg.extent(data, start)
            # The stream's last JPEG counts as whole if it lacks no more than its end marker.
            if not extent and (not is_end or damage(data[start : start + _LARGEST_JPEG], needs_end=False)):
                return
            end = extent[0] if extent else len(data)
            self._skip_to(data, start)
            if size := jpeg.size_of(data, start):
                self.is_multi_picture = not self.count and _is_multi_picture(data, start)
                self.position = end
                self.count += 1
                yield start, size
            else:
                self._skip_to(data, end)

    def _skip_to(self, data: bytes | mmap.mmap, end: int) -> None:
        if not any(allowed.fullmatch(data, self.position, end) for allowed in (_PADDING, _MULTIPART)):
            self._first_stray = self._first_stray if self.stray_bytes else self.count
            self.stray_bytes += end - self.position
        self.position = end

    def finish(self, data: bytes | mmap.mmap) -> int:
        """Report what was wrong with the stream, and return the length of a partial last JPEG."""
        if self.is_multi_picture:
            return 0
        start = data.find(_START, self.position)
        self._skip_to(data, len(data) if start < 0 else start)
        if not self.count:
            has_header = jpeg.size_of(data, self.position)
            fault = "ended within its first JPEG" if has_header else "does not start with a JPEG's header"
            raise FileError(f"{self._name} {fault}.")
        # Cameras append their own data to a single picture.
        if self.stray_bytes and (self.count, self._first_stray) != (1, 1):
            log.warning(
                f"{self._name} has {self.stray_bytes} bytes that belong to no JPEG, the first of them ahead "
                f"of frame {self._first_stray}. They were skipped; a frame may have lost its start."
            )
        return len(data) - self.position


# Frames that share a Layout share its conversion plans.
@functools.lru_cache(8)
def _format_for(size: tuple[int, int], stated: StoredFormat | None) -> StoredFormat:
    """Return the format of a JPEG of that size. A `stated` size also stands for one that is rounded up."""
    if not stated:
        return StoredFormat.tight(Layout("MJPEG", *size))
    if jpeg.covers(size, (stated.layout.width, stated.layout.height)):
        return stated
    return dataclasses.replace(stated, layout=Layout(stated.layout.format, *size))


def index_jpegs(file: BinaryIO, name: str, size: int, stated: StoredFormat | None = None) -> FrameIndex:
    """Index a file of `size` bytes from its current position. `stated` is the format that a dump has."""
    runs: list[FrameRun] = []
    scanner = _Scanner(name, file.tell())
    with mmap.mmap(file.fileno(), size, prot=mmap.PROT_READ) as data:
        for start, picture_size in scanner.scan(data, is_end=True):
            storage = _format_for(picture_size, stated)
            if not runs or storage != runs[-1].storage:
                starts, ends = array.array("q"), array.array("q")
                runs.append(FrameRun(storage, starts, ends))
            starts.append(start)
            ends.append(scanner.position)
            data.madvise(mmap.MADV_DONTNEED)
        remainder = scanner.finish(data)
    unread = f"{scanner.stray_bytes} bytes that belong to no JPEG" if scanner.stray_bytes else ""
    if scanner.is_multi_picture and scanner.position < size:
        unread = "its further pictures"
    return FrameIndex(runs, None, remainder, unread=unread)


def read_jpegs(read: Callable[[int], bytes], name: str, data: bytes) -> Iterator[Frame]:
    """Yield each JPEG of a pipe as soon as it has arrived. `data` has been read from the pipe already."""
    scanner = _Scanner(name, 0)
    is_end = False
    while True:
        for start, size in scanner.scan(data, is_end=is_end):
            yield _format_for(size, None).frame(data[start : scanner.position], scanner.count - 1, name)
        if is_end or scanner.is_multi_picture:
            break
        if len(data) - scanner.position > _LARGEST_JPEG:
            raise FileError(f"{name} has a JPEG with no end within {_LARGEST_JPEG >> 20} MiB.")
        more = read(_READ_BYTES)
        is_end = not more
        data = data[scanner.position :] + more
        scanner.position = 0
    if scanner.finish(data):
        log.warning(f"{name} ended within JPEG number {scanner.count}.")
