"""An output file that never costs the user the one that was there."""

import contextlib
import errno
import io
import itertools
import os
import shutil
import stat
import sys
from pathlib import Path

STDIO = "-"


class OutputFile:
    """Bytes for `path`, unbuffered, so that a killed writer loses nothing that it had written.

    A file that exists stays as it is until `commit()`. Until then the bytes go beside it.
    """

    def __init__(self, path: str | os.PathLike[str], *, beside: bool = False) -> None:
        self.path = self.written = Path(path)
        self.is_file = os.fspath(path) != STDIO and (self.path.is_file() or not self.path.exists())
        self.size = 0
        if os.fspath(path) == STDIO:
            self._file = io.FileIO(sys.stdout.fileno(), "w", closefd=False)
        elif not self.is_file:
            self._file = io.FileIO(path, "w")
        elif self.path.exists() or self.path.is_symlink() or beside:
            self._file = self._open_beside()
        else:
            self._file = io.FileIO(path, "x")

    def _open_beside(self) -> io.FileIO:
        if self.path.exists():
            # Renaming would replace even a file that the user may not write.
            os.close(os.open(self.path, os.O_WRONLY))
        real = self.path.resolve()
        for number in itertools.count(1):
            self.written = real.with_name(f"{real.stem}.partial{number if number > 1 else ''}{real.suffix}")
            with contextlib.suppress(FileExistsError):
                return io.FileIO(self.written, "x")
        raise AssertionError

    def write(self, *parts: bytes | memoryview) -> None:
        """All of the parts, or after an error, none of them."""
        size = self.size
        try:
            for part in parts:
                view = memoryview(part).cast("B")
                size += len(view)
                while view:
                    view = view[self._file.write(view) or 0 :]
        except BaseException as error:
            if self.is_file:
                self._file.truncate(self.size)
                self._file.seek(self.size)
            if isinstance(error, OSError):
                error.filename = str(self.written)
            raise
        self.size = size

    def rewrite_start(self, data: bytes) -> None:
        os.pwrite(self._file.fileno(), data, 0)

    def close(self) -> None:
        self._file.close()

    def commit(self) -> None:
        self.close()
        if self.written != self.path:
            with contextlib.suppress(OSError):
                shutil.copymode(self.path, self.written)
            os.replace(self.written, self.path.resolve())
            self.written = self.path

    def discard(self) -> None:
        self.close()
        if self.is_file:
            self.written.unlink(missing_ok=True)


def write_file(path: str | os.PathLike[str], data: bytes | memoryview) -> None:
    target = OutputFile(path)
    try:
        target.write(data)
    except BaseException:
        target.discard()
        raise
    target.commit()


def replace_end(path: Path, old: bytes, new: bytes) -> None:
    """In one write. If the disk is full, the file is as it was."""
    with io.FileIO(path, "r+") as file:
        at = file.seek(-len(old), os.SEEK_END)
        try:
            if file.write(new) != len(new):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
        except OSError:
            os.pwrite(file.fileno(), old, at)
            file.truncate(at + len(old))
            raise


def is_same_file(input: str, output: str) -> bool:
    """Through any link, or the shell's redirections."""
    with contextlib.suppress(OSError, ValueError):
        a, b = (os.fstat(fd) if path == STDIO else os.stat(path) for path, fd in ((input, 0), (output, 1)))
        return stat.S_ISREG(a.st_mode) and os.path.samestat(a, b)
    return False
