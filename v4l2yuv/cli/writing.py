"""What the commands that write frames share."""

import contextlib
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from v4l2yuv.cli.options import flag, wrong_usage
from v4l2yuv.cli.terminal import progress, say
from v4l2yuv.files import saving, sinks
from v4l2yuv.files.target import STANDARD

Output = Annotated[
    str, flag("-o --output FILE", ".y4m, .png, .jpg, .npy, a raw dump, or - for Y4M on standard output.")
]
Kind = Annotated[
    str | None, flag("--as KIND", f"The kind of file, if its name does not say: {', '.join(saving.KINDS)}.")
]


def require_no_terminal(path: str) -> None:
    if path == STANDARD and sys.stdout.isatty():
        raise typer.BadParameter(
            "standard output is a terminal; pipe it to a program or a file.", param_hint="-o"
        )


def kind_of(path: str, kind: str | None, hint: str = "-o") -> str:
    require_no_terminal(path)
    if kind is not None and kind not in saving.KINDS:
        raise typer.BadParameter(f"choose one of {', '.join(saving.KINDS)}.", param_hint="--as")
    with wrong_usage(hint):
        return kind or saving.kind_of(path)


def record(frames: Iterable[Any], sink: sinks.Sink, what: str, *, live: bool = False) -> None:
    """Write all the frames. A live recording also ends well on Ctrl-C, or when its reader leaves."""
    endings = (KeyboardInterrupt, BrokenPipeError) if live else ()
    try:
        with sink, progress(what, sink.expected) as step, contextlib.suppress(*endings):
            for frame in frames:
                sink.write(frame)
                step()
    finally:
        if sink.kept:
            say(f"The first {sink.count} frames are in {sink.kept}.")
