"""What commands print. Data goes to standard output; progress and messages to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TextIO, cast

from v4l2yuv.text import printable

# In a log, a line of progress this often.
_LOG_SECONDS = 5


class _Guarded:
    """A text stream that passes no escape code on, whoever writes to it."""

    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        encoding = self.unguarded.encoding or "utf-8"
        return self.unguarded.write(printable(text).encode(encoding, "backslashreplace").decode(encoding))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


def guard_streams() -> None:
    sys.stdout, sys.stderr = (
        cast(TextIO, stream and _Guarded(stream)) for stream in (sys.stdout, sys.stderr)
    )


def say(message: str) -> None:
    print(message, file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """Plain columns that are never wrapped or cut, so that grep and awk can read them."""
    cells = [list(header), *([printable(str(cell)).replace("\n", " ") for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


@contextlib.contextmanager
def progress(what: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each step."""
    if not sys.stderr.isatty():
        done, due = 0, time.monotonic() + _LOG_SECONDS

        def step() -> None:
            nonlocal done, due
            done += 1
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_SECONDS
                say(f"{what}: {done}{f' of {total}' if total else ''}")

        yield step
        return

    from rich import console
    from rich import progress as bars

    columns = (bars.TextColumn(what), bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    screen = console.Console(file=getattr(sys.stderr, "unguarded", sys.stderr))
    with bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        # Rich has put a stream of its own there, which keeps messages above the bar.
        sys.stderr = cast(TextIO, _Guarded(sys.stderr))
        task = bar.add_task(what, total=total)
        yield lambda: bar.advance(task)
