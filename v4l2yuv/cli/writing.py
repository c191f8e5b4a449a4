"""What the commands that write frames to a file share."""

import contextlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import typer

from v4l2yuv.cli.options import blaming, flag, misuse
from v4l2yuv.cli.terminal import progress, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files import images, saving, suffixes
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.sinks import Item, Sink
from v4l2yuv.formats.model import traits

HELP = ".y4m, .mp4, .mkv, .png, .jpg, .dng, .npy and others, a raw dump, or - for Y4M on standard output."
_KINDS = ", ".join(suffixes.KINDS)
OutputPath = Annotated[str, flag("-o --output FILE", HELP)]
Kind = Annotated[str | None, flag("--as KIND", f"The kind of file, if its name does not say: {_KINDS}.")]
_Dtype = Annotated[str, flag("--dtype TYPE", "Of a picture: uint8, uint16 or float32.", show_default=False)]


def require_no_terminal(path: str) -> None:
    if path == STDIO and sys.stdout.isatty():
        raise misuse("-o", "standard output is a terminal; pipe it to a program or a file.")


def kind_to_write(path: str, kind: str | None, name: str = "-o") -> str:
    """Return the kind of file that --as names, or else the path, which is the flag or argument `name`."""
    require_no_terminal(path)
    if kind is not None and kind not in suffixes.KINDS:
        raise misuse("--as", f"choose one of {_KINDS}.")
    with blaming(name):
        return kind or suffixes.kind_to_write(path)


@dataclass
class FileFlags:
    """The group of flags that says how frames are stored."""

    context: typer.Context
    kind: Kind = None
    dtype: _Dtype = "uint8"
    develop: Annotated[bool, flag("--develop", "Make a picture to look at of each Bayer frame.")] = False

    def dtype_for(self, kind: str) -> str | None:
        """Return --dtype if it was given and the kind of file has one. Without it, codes keep their depth."""
        if getattr(self.context.get_parameter_source("dtype"), "name", "") == "DEFAULT":
            return None
        with blaming("--dtype"):
            dtype = saving.checked_file_dtype(kind if kind in suffixes.PICTURES else "npy", self.dtype)
        return dtype if kind in ("npy", *suffixes.PICTURES) else None


def developed(frame: Frame, dtype: str | None) -> Frame:
    """Develop a Bayer frame to an RGB frame with the same sequence number and times."""
    if not traits(frame.layout.format).is_bayer:
        raise UsageError(f"--develop is for Bayer frames, and these are {frame.layout.format}. Try -f.")
    result = images.as_frame(frame.develop(dtype="uint8" if dtype in (None, "uint8") else "uint16"))
    result.sequence, result.timestamp, result.wall_time = frame.sequence, frame.timestamp, frame.wall_time
    return result


def write_all(items: Iterable[Item], sink: Sink[Item], label: str, *, live: bool = False) -> None:
    """Write to a sink, showing progress. Ctrl-C or a closed pipe is the normal end of a `live` recording."""
    endings = (KeyboardInterrupt, BrokenPipeError) if live else ()
    try:
        with sink, progress(label, sink.options.total) as step, contextlib.suppress(*endings):
            for item in items:
                sink.write(item)
                step()
    finally:
        if sink.kept:
            say(f"The first {sink.count} frames are in {sink.kept}.")
