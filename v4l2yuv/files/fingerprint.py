"""Detects that a file was replaced or overwritten after it was indexed, while letting its length change."""

import os
import time
import zlib
from collections.abc import Iterator, Sequence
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
    """The inode of an open file, and the checksums of blocks that are spread over its `spans`.

    The spans must leave out whatever a writer updates as the file grows, such as a header with a length.
    A pickle leaves out the inode, because it may be opened on another machine, on a copy of the file.
    """

    # The status at which the file last passed the check, which spares the next one its reads.
    _passed: tuple[int, int, int] | None = None
    _inode: int | None = None

    def __init__(self, file: BinaryIO, spans: Sequence[Span]) -> None:
        status = os.fstat(file.fileno())
        self._inode, self._mtime, self._size = status.st_ino, status.st_mtime_ns, status.st_size
        self._spans = thinned(spans)
        blocks = (block.rstrip(b"\0") for block in self._blocks(file))
        self._checksums = [(len(block), zlib.crc32(block)) for block in blocks]

    def _blocks(self, file: BinaryIO) -> Iterator[bytes]:
        """Yield the sampled blocks. One that the file does not have in full is empty."""
        for start, end in self._spans:
            length = min(end - start, _BLOCK_BYTES)
            step = max((end - start) // (_BLOCKS // len(self._spans)), _BLOCK_BYTES)
            for at in (*range(start, end - length, step), end - length):
                block = os.pread(file.fileno(), length, at)
                yield block if len(block) == length else b""

    def matches(self, path: Path) -> bool:
        """Whether `path` is still the same file, with the same bytes in the blocks that it still has."""
        try:
            status = path.stat()
        except FileNotFoundError:
            # Nothing has taken its place, and a video's decoder may still have it open.
            return True
        version = (status.st_ino, status.st_size, status.st_ctime_ns)
        if version == self._passed:
            return True
        # The inode alone is no proof: FAT and some network file systems number a file anew.
        if self._inode not in (None, status.st_ino) and self._mtime != status.st_mtime_ns:
            return False
        with open(path, "rb") as file:
            blocks = list(self._blocks(file))
        # A writer may set a file's length first, and then fill in its zeros. Zeros alone identify no file.
        may_be_filled = status.st_size == self._size and any(length for length, _ in self._checksums)
        for block, (length, crc) in zip(blocks, self._checksums, strict=True):
            written = block[:length] if may_be_filled else block.rstrip(b"\0")
            # Blocks past a cut are passed over, but with none left nothing shows that it is the same file.
            if (block or not any(blocks)) and zlib.crc32(written) != crc:
                return False
        if time.time() - status.st_ctime > _SETTLED_SECONDS:
            self._passed = version
        return True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_inode": None, "_passed": None}
