"""JPEGs one after the other, in a file or a pipe."""

import array
import mmap
from collections.abc import Iterator
from typing import BinaryIO

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.storage import Index, Run, Storage
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log

_READ_BYTES, _LARGEST_JPEG = 1 << 20, 64 << 20


def index_jpegs(file: BinaryIO, name: str, size: int, storage: Storage | None = None) -> Index:
    starts, ends = array.array("q"), array.array("q")
    with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        if not (sides := jpeg.size_of(data)):
            raise FileError(f"{name} does not start with a JPEG's header.")
        at = 0
        while at >= 0 and (end := jpeg.end_of(data, at)):
            starts.append(at)
            ends.append(end)
            at = data.find(jpeg.START + b"\xff", end)
            data.madvise(mmap.MADV_DONTNEED)
    storage = storage or Storage.tight(Layout("MJPEG", *sides))
    return Index([Run(storage, starts, ends)], None, size - at if at >= 0 else 0)


def piped_jpegs(file: BinaryIO, name: str, start: bytes) -> Iterator[Frame]:
    """Each as soon as it has come, for the writer may be a camera."""
    held, number = start, 0
    while more := getattr(file, "read1", file.read)(_READ_BYTES):
        held += more
        while (at := held.find(jpeg.START + b"\xff")) >= 0 and (end := jpeg.end_of(held, at)):
            layout = Layout("MJPEG", *jpeg.size_of(held, at) or (0, 0))
            yield Storage.tight(layout).frame(held[at:end], number)
            held, number = held[end:], number + 1
        if len(held) > _LARGEST_JPEG:
            raise FileError(f"{name}: JPEG number {number} has no end.")
    if not number:
        raise FileError(f"{name} ended within its first JPEG.")
    if jpeg.START in held:
        log.warning("%s ended within JPEG number %d.", name, number)
