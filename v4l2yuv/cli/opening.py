"""Opens a command's input file or pipe. The flags, a sidecar and the name together say what a dump holds."""

import contextlib
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from v4l2yuv.cli.options import FormatFlags, SeekFlags, misuse, parse_format, parse_size
from v4l2yuv.cli.terminal import say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files import dump, signatures
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.pipes import PipeReader
from v4l2yuv.files.recording import Recording, is_stream, kind_of_file
from v4l2yuv.files.sidecar import has_sidecar, read_sidecar, sidecar_path, usable_sidecar
from v4l2yuv.files.suggestions import PartialLayout
from v4l2yuv.formats.layout import MAX_SIDE, Layout, stated_rows
from v4l2yuv.formats.model import descriptor_of, traits
from v4l2yuv.formats.table import pixel_format
from v4l2yuv.text import counted


class OpenedInput(NamedTuple):
    """An input's frames from --first on, as it stores them. `recording` is None for a pipe."""

    frames: Iterator[Frame]
    recording: Recording | None
    is_dump: bool
    fps: float | None


def names_jpeg(flags: FormatFlags) -> bool:
    """Whether -f is MJPEG or JPEG."""
    with contextlib.suppress(Error):
        return flags.format is not None and traits(pixel_format(flags.format)).compressed
    return False


def _layout_of(flags: FormatFlags, base: Layout | None = None) -> Layout | None:
    """Return the layout that the flags give, completed from `base`. None means that they say nothing."""
    if not (flags.format or flags.size or flags.stride or flags.rows):
        return None
    format = base.format if base and not flags.format else parse_format(flags.format)
    if names_jpeg(flags) and not (base or flags.size):
        # Each JPEG has its own size.
        return Layout(format, MAX_SIDE, MAX_SIDE)
    width, height = (base.width, base.height) if base and not flags.size else parse_size(flags.size)
    has_planes = base and base.planes and descriptor_of(format).planes
    if not (base and has_planes) or (width, height) != (base.width, base.height):
        return Layout(format, width, height, **flags.padding)
    strides, rows = flags.padding["bytesperline"], flags.padding["rows"]
    if descriptor_of(format).row_bytes(0, width) == descriptor_of(base.format).row_bytes(0, width):
        strides = strides or list(base.bytesperline if format == base.format else base.bytesperline[:1])
        rows = rows or [stated_rows(base)]
    return Layout(format, width, height, bytesperline=strides, rows=rows, visible=base.visible)


def open_recording(path: str, flags: FormatFlags, seek: SeekFlags) -> tuple[Recording, bool]:
    """Open a whole file, and also return whether it is a dump."""
    has_layout = bool(flags.format and flags.size)
    with open(path, "rb") as file:
        length = max(os.fstat(file.fileno()).st_size - seek.offset, 0)
        start = os.pread(file.fileno(), signatures.START_BYTES, seek.offset) if length else b""
    is_dump = kind_of_file(Path(path), start, has_layout=has_layout) == "dump"
    layout = None
    if is_dump and length:
        # A broken sidecar is an error, unless the flags say all that is needed.
        sidecar = read_sidecar(path) if has_sidecar(path) and not has_layout else usable_sidecar(path)
        base = sidecar.layout if sidecar else None
        is_partial = (flags.format or flags.size or flags.stride or flags.rows) and not has_layout
        if is_partial and not base and not names_jpeg(flags):
            format = parse_format(flags.format) if flags.format else None
            given = PartialLayout(format, flags.sides, flags.padding["bytesperline"], flags.padding["rows"])
            layout = dump.layout_by_name(path, length, seek.frame_bytes, given)
        layout = layout or _layout_of(flags, base)
    recording = Recording(path, layout, frame_bytes=seek.frame_bytes, offset=seek.offset)
    if layout and has_layout and layout.planes != (_layout_of(flags) or layout).planes:
        say(f"With {sidecar_path(path)} it is {layout!r}; --stride and --rows overrule that.")
    return recording, is_dump


def open_bytes(path: str) -> BinaryIO:
    """Open a file, a pipe or "-" for reading."""
    return sys.stdin.buffer if path == STDIO else open(path, "rb")


def open_input(path: str, flags: FormatFlags, seek: SeekFlags) -> OpenedInput:
    if path == STDIO and sys.stdin.isatty():
        raise misuse("FILE", "standard input is a terminal; pipe a stream into it.")
    if path == STDIO or is_stream(path):
        pipe = PipeReader(open_bytes(path), "Standard input" if path == STDIO else path, seek.offset)
        is_dump = pipe.is_dump(has_layout=bool(flags.format and flags.size))
        frames = pipe.frames(_layout_of(flags) if is_dump else None, seek.frame_bytes)
        return OpenedInput(itertools.islice(frames, seek.first, None), None, is_dump, pipe.fps)
    whole, is_dump = open_recording(path, flags, seek)
    recording = whole[seek.first :]
    if not recording:
        frame_count = counted(len(whole), "frame")
        raise FileError(f"{path} has {frame_count}, so no frame {seek.first}. The first is 0.")
    return OpenedInput(iter(recording), recording, is_dump, recording.fps)
