"""Writes files so that a failure never destroys the file that had the name before."""

import contextlib
import io
import os
import shutil
import stat
import sys
from pathlib import Path

STDIO = "-"


def _create_partial(path: Path) -> io.FileIO:
    """Create NAME.partial.SUFFIX beside an existing file, with a number if that name is taken."""
    if path.exists():
        # Renaming would replace even a file that the user may not write.
        os.close(os.open(path, os.O_WRONLY))
    real = path.resolve()
    number = 1
    while True:
        with contextlib.suppress(FileExistsError):
            return io.FileIO(real.with_stem(f"{real.stem}.partial{number if number > 1 else ''}"), "x")
        number += 1


class OutputFile:
    """A file, pipe or device that is written unbuffered, so that a killed process loses no data.

    An existing file stays as it is until `commit()`. `working_path` is where the bytes go until then.
    """

    def __init__(self, path: str) -> None:
        self.path = self.working_path = Path(path)
        self.is_regular = path != STDIO and (self.path.is_file() or not self.path.exists())
        self.size = 0
        if path == STDIO:
            self._file = io.FileIO(sys.stdout.fileno(), "w", closefd=False)
        elif self.is_regular and os.path.lexists(path):
            self._file = _create_partial(self.path)
            self.working_path = Path(self._file.name)
        else:
            self._file = io.FileIO(path, "x" if self.is_regular else "w")

    def write(self, *parts: bytes | memoryview) -> None:
        """Append all of the parts. After an error, a regular file has none of them."""
        size = self.size
        try:
            for part in parts:
                view = memoryview(part).cast("B")
                size += len(view)
                while view:
                    view = view[self._file.write(view) or 0 :]
        except BaseException as error:
            if self.is_regular:
                self._file.truncate(self.size)
                self._file.seek(self.size)
            if isinstance(error, OSError):
                error.filename = str(self.working_path)
            raise
        self.size = size

    def rewrite_header(self, data: bytes) -> None:
        os.pwrite(self._file.fileno(), data, 0)

    def close(self) -> None:
        self._file.close()

    def commit(self) -> None:
        """Close the file, and move it over the one that it replaces."""
        self.close()
        if self.working_path != self.path:
            with contextlib.suppress(OSError):
                shutil.copymode(self.path, self.working_path)
            os.replace(self.working_path, self.path.resolve())

    def discard(self) -> None:
        self.close()
        if self.is_regular:
            self.working_path.unlink(missing_ok=True)


def write_file(path: str | os.PathLike[str], data: bytes | memoryview) -> None:
    """Write a whole file, or after an error leave things as they were."""
    file = OutputFile(os.fspath(path))
    try:
        file.write(data)
    except BaseException:
        file.discard()
        raise
    file.commit()


def is_same_file(input: str, output: str) -> bool:
    """Whether two paths are one regular file, also through a link or the shell's redirection of "-"."""
    with contextlib.suppress(OSError, ValueError):
        source = os.stat(0 if input == STDIO else input)
        target = os.stat(1 if output == STDIO else output)
        return stat.S_ISREG(source.st_mode) and os.path.samestat(source, target)
    return False
