"""What the commands that write frames share."""

import contextlib
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from v4l2yuv.cli.options import flag, wrong_usage
from v4l2yuv.cli.terminal import progress, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files import sinks, suffixes
from v4l2yuv.files.images import as_frame
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.saving import require_dtype
from v4l2yuv.formats.model import traits

KINDS = ".y4m, .mp4, .mkv, .png, .jpg, .dng, .npy and others, a raw dump, or - for Y4M on standard output."
Output = Annotated[str, flag("-o --output FILE", KINDS)]
Dtype = Annotated[
    str, flag("--dtype TYPE", "For arrays and pictures: uint8, uint16 or float32.", show_default=False)
]
Develop = Annotated[bool, typer.Option("--develop", help="Make a picture to look at of each Bayer frame.")]
Kind = Annotated[
    str | None, flag("--as KIND", f"The kind of file, if its name does not say: {', '.join(suffixes.KINDS)}.")
]


def require_no_terminal(path: str) -> None:
    if path == STDIO and sys.stdout.isatty():
        raise typer.BadParameter(
            "standard output is a terminal; pipe it to a program or a file.", param_hint="-o"
        )


def kind_of(path: str, kind: str | None, hint: str = "-o") -> str:
    require_no_terminal(path)
    if kind is not None and kind not in suffixes.KINDS:
        raise typer.BadParameter(f"choose one of {', '.join(suffixes.KINDS)}.", param_hint="--as")
    with wrong_usage(hint):
        return kind or suffixes.kind_of(path)


def dtype_of(context: typer.Context, dtype: str, kind: str) -> str | None:
    """None unless it was given: a sensor's codes keep their bits."""
    given = None if getattr(context.get_parameter_source("dtype"), "name", "") == "DEFAULT" else dtype
    with wrong_usage("--dtype"):
        require_dtype(kind if kind in suffixes.PICTURES else "npy", given)
    return given if kind in ("npy", *suffixes.PICTURES) else None


def developed(frame: Frame, dtype: str | None) -> Frame:
    """It keeps its place in the stream."""
    if not traits(frame.layout.format).is_bayer:
        raise UsageError(f"--develop is for Bayer frames, and these are {frame.layout.format}. Try -f.")
    result = as_frame(frame.develop(dtype="uint8" if dtype in (None, "uint8") else "uint16"))
    result.sequence, result.timestamp, result.wall_time = frame.sequence, frame.timestamp, frame.wall_time
    return result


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
