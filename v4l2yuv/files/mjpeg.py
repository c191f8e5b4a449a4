"""JPEGs one after the other, in a file or a pipe."""

import array
import dataclasses
import itertools
import mmap
import re
from collections.abc import Iterator
from typing import BinaryIO

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.errors import FileError
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log

_READ_BYTES, _LARGEST_JPEG = 1 << 20, 64 << 20
_START = jpeg.START + b"\xff"
_PADDING = re.compile(rb"[\0\xff]*")
# What an HTTP server sends between pictures: a boundary and headers.
_MULTIPART = re.compile(rb"(?i)[\0\xff]*[\r\n]*(?:--|HTTP/|content-|\Z)[\t\r\n -~]{0,4096}")


class _Gaps:
    """Counts what lies between JPEGs, other than a driver's padding and a server's headers."""

    def __init__(self) -> None:
        self._bytes, self._first = 0, 0

    def add(self, data: jpeg.Data, start: int, end: int, number: int) -> None:
        if not (_PADDING.fullmatch(data, start, end) or _MULTIPART.fullmatch(data, start, end)):
            self._first = self._first if self._bytes else number
            self._bytes += end - start

    def __str__(self) -> str:
        return f"{self._bytes} bytes that belong to no JPEG" * bool(self._bytes)

    def mention(self, name: str, count: int) -> None:
        # What follows a single picture is its maker's business.
        if self._bytes and (count, self._first) != (1, 1):
            log.warning(
                "%s has %d bytes that belong to no JPEG, the first of them ahead of frame %d. "
                "They were skipped; a frame may have lost its start.",
                *(name, self._bytes, self._first),
            )


def _has_more_pictures(data: jpeg.Data, start: int = 0) -> bool:
    """A photograph whose other JPEGs are a preview, a gain map or a second eye's, and no later frames."""
    return any(
        marker == 0xE2 and data[at + 4 : at + 8] == b"MPF\0" for marker, at, _ in jpeg.segments(data, start)
    )


def _storage(before: StoredFormat | None, size: tuple[int, int], *, stated: bool = False) -> StoredFormat:
    """A size that was `stated` stands for JPEGs that a camera rounded up."""
    if before is None:
        return StoredFormat.tight(Layout("MJPEG", *size))
    own = before.layout.width, before.layout.height
    if size == own or (stated and jpeg.covers(size, own)):
        return before
    return dataclasses.replace(before, layout=Layout(before.layout.format, *size))


def index_jpegs(file: BinaryIO, name: str, size: int, stated: StoredFormat | None = None) -> FrameIndex:
    runs: list[tuple[StoredFormat, array.array[int], array.array[int]]] = []
    gaps, done, count = _Gaps(), file.tell(), 0
    with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        while (at := data.find(_START, done)) >= 0:
            sides, extent = jpeg.size_of(data, at), jpeg.extent(data, at)
            gaps.add(data, done, at, count)
            if sides:
                storage = _storage(stated or (runs[-1][0] if runs else None), sides, stated=bool(stated))
                if not runs or (extent and storage != runs[-1][0]):
                    runs.append((storage, array.array("q"), array.array("q")))
            # The last one may lack no more than its end marker.
            if not extent and damage(data[at : at + _LARGEST_JPEG], needs_end=False):
                break
            done = extent[0] if extent else size
            if sides:
                runs[-1][1].append(at)
                runs[-1][2].append(done)
                count += 1
            else:
                gaps.add(data, at, done, count)
            if count == 1 and _has_more_pictures(data, at):
                return FrameIndex(
                    [FrameRun(*runs[0])], None, 0, left_out="its further pictures" * (done < size)
                )
            data.madvise(mmap.MADV_DONTNEED)
        else:
            gaps.add(data, done, size, count)
    if not runs:
        raise FileError(f"{name} does not start with a JPEG's header.")
    if count:
        gaps.mention(name, count)
    return FrameIndex([FrameRun(*run) for run in runs], None, size - at if at >= 0 else 0, left_out=str(gaps))


def _pieces(file: BinaryIO, name: str, held: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each JPEG with what lay ahead of it. The last pair has no JPEG, and what was left over."""
    for more in itertools.chain([b""], iter(lambda: getattr(file, "read1", file.read)(_READ_BYTES), b"")):
        held += more
        while (at := held.find(_START)) >= 0 and (extent := jpeg.extent(held, at)):
            yield held[:at], held[at : extent[0]]
            held = held[extent[0] :]
        if len(held) > _LARGEST_JPEG:
            raise FileError(f"{name} has a JPEG with no end within {_LARGEST_JPEG >> 20} MiB.")
    # The last one may lack no more than its end marker.
    if (at := held.find(_START)) >= 0 and not damage(held[at:], needs_end=False):
        yield held[:at], held[at:]
        held = b""
    yield held, b""


def piped_jpegs(file: BinaryIO, name: str, start: bytes) -> Iterator[Frame]:
    """Each as soon as it has come, for the writer may be a camera."""
    number, storage, gaps, is_cut = 0, None, _Gaps(), False
    for ahead, data in _pieces(file, name, start):
        is_cut = not data and _START in ahead
        gaps.add(ahead, 0, ahead.index(_START) if is_cut else len(ahead), number)
        if sides := jpeg.size_of(data):
            storage = _storage(storage, sides)
            yield storage.frame(data, number, name)
            if not number and _has_more_pictures(data):
                return
            number += 1
        else:
            gaps.add(data, 0, len(data), number)
    if not number:
        raise FileError(f"{name} ended within its first JPEG." if is_cut else f"{name} has no JPEG's header.")
    gaps.mention(name, number)
    if is_cut:
        log.warning("%s ended within JPEG number %d.", name, number)
