"""Printing. Data goes to standard output, and progress and messages go to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TextIO, cast

from v4l2yuv.text import printable

# How often progress is printed when standard error is not a terminal.
_LOG_SECONDS = 5


class _EscapingStream:
    """Wraps a text stream, and escapes whatever a terminal would obey or the encoding lacks."""

    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        encoding = self.unescaped.encoding or "utf-8"
        return self.unescaped.write(printable(text).encode(encoding, "backslashreplace").decode(encoding))

    def __getattr__(self, name: str) -> object:
        return getattr(self.unescaped, name)


def escape_streams() -> None:
    """Keep the escape codes in names of files and devices from the terminal, whoever prints them."""
    sys.stdout = cast(TextIO, _EscapingStream(sys.stdout))
    sys.stderr = cast(TextIO, sys.stderr and _EscapingStream(sys.stderr))


def say(message: str) -> None:
    """Print a message to standard error."""
    print(message, file=sys.stderr)


def say_failure(error: Exception) -> None:
    if isinstance(error, MemoryError):
        say("There is not enough memory for a picture of this size.")
    elif isinstance(error, OSError) and error.filename:
        say(f"{error.filename}: {error.strerror}.")
    else:
        say(str(error))


def joined(values: Iterable[object], separator: str = ", ") -> str:
    return separator.join(map(str, values))


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def _cell(heading: str, value: object) -> str:
    text = "" if value is None else printable(str(value)).replace("\n", " ")
    return text or ("-" if heading else "")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """Print plain columns that are never wrapped or cut, so that grep and awk can read them.

    A cell that is None or empty is printed as "-", unless its column has no heading.
    """
    cells = [list(header), *(list(map(_cell, header, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


@contextlib.contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Show a progress bar, or in a log a line now and then. It gives a function to call after each step."""
    if not sys.stderr.isatty():
        done, due = 0, time.monotonic() + _LOG_SECONDS

        def step() -> None:
            nonlocal done, due
            done += 1
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_SECONDS
                say(f"{label}: {done} of {total}" if total else f"{label}: {done}")

        yield step
        return

    from rich import console
    from rich import progress as bars

    columns = (bars.TextColumn(label), bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    screen = console.Console(file=getattr(sys.stderr, "unescaped", sys.stderr))
    with bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        # Rich has put a stream of its own there, which keeps messages above the bar.
        sys.stderr = cast(TextIO, _EscapingStream(sys.stderr))
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
