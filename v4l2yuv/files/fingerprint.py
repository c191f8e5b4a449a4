"""Detects that a file was replaced, overwritten or truncated after it was indexed, while letting it grow."""

import os
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from v4l2yuv.errors import FileError

# The start and the end of some bytes of a file.
Span = tuple[int, int]

_BLOCKS, _BLOCK_BYTES = 32, 2048
# A file system's clock is coarse, FAT's by two seconds. A younger file may change, and keep its times.
_SETTLED_SECONDS = 3


def changed_error(name: object) -> FileError:
    return FileError(f"{name} has been cut, overwritten or replaced since it was opened. Open it again.")


def thinned(spans: Sequence[Span]) -> Sequence[Span]:
    """Return as many of the spans as a fingerprint samples, evenly spaced."""
    return spans[:: (len(spans) - 1) // _BLOCKS + 1] if spans else spans


class Fingerprint:
    """The inode of an open file, and a checksum of blocks that are spread over its `spans`.

    The spans must leave out whatever a writer updates as the file grows, such as a header with a length.
    A pickle leaves out the inode, because it may be opened on another machine, on a copy of the file.
    """

    # The status at which the file last passed the check, which spares the next one its reads.
    _passed: tuple[int, int, int] | None = None
    _inode: int | None = None

    def __init__(self, file: BinaryIO, spans: Sequence[Span]) -> None:
        status = os.fstat(file.fileno())
        self._inode, self._mtime = status.st_ino, status.st_mtime_ns
        self._spans = thinned(spans)
        self._checksum = self._sample(file)

    def _sample(self, file: BinaryIO) -> int:
        checksum = 0
        for start, end in self._spans:
            step = max((end - start) // (_BLOCKS // len(self._spans)), _BLOCK_BYTES)
            last = max(end - _BLOCK_BYTES, start)
            for at in (*range(start, last, step), last):
                checksum = zlib.crc32(os.pread(file.fileno(), min(_BLOCK_BYTES, end - at), at), checksum)
        return checksum

    def matches(self, path: Path) -> bool:
        """Whether `path` is still the same file, with the same bytes in those blocks."""
        status = path.stat()
        version = (status.st_ino, status.st_size, status.st_ctime_ns)
        if version == self._passed:
            return True
        # The inode alone is no proof: FAT and some network file systems number a file anew.
        is_replaced = self._inode not in (None, status.st_ino) and self._mtime != status.st_mtime_ns
        with open(path, "rb") as file:
            is_same = not is_replaced and self._sample(file) == self._checksum
        if is_same and time.time() - status.st_ctime > _SETTLED_SECONDS:
            self._passed = version
        return is_same

    def __getstate__(self) -> dict[str, object]:
        return {"_spans": self._spans, "_checksum": self._checksum}
