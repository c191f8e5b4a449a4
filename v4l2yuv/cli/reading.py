"""What the commands that read frames share: a file, a pipe or a pattern."""

import contextlib
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import counted, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files import recording, suffixes
from v4l2yuv.files.dump import layout_by_name
from v4l2yuv.files.images import as_frame
from v4l2yuv.files.output_file import STDIO, is_same_file
from v4l2yuv.files.pipes import PipeReader
from v4l2yuv.files.sidecar import ForeignFileError, read_sidecar, sidecar_path
from v4l2yuv.files.signatures import START_BYTES
from v4l2yuv.formats.layout import MAX_SIDE, Layout, stated_rows
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.table import pixel_format

HELP = "A dump, Y4M, MJPEG, video, .npy or picture file, or - for standard input."
Input = Annotated[str | None, typer.Argument(metavar="[FILE]", help=HELP, show_default=False)]
Pattern = Annotated[
    str | None,
    flag(
        "-p --pattern NAME",
        "bars, bars75, smpte, ramp, checkerboard[:SIDE], zoneplate, solid[:COLOUR], noise[:SEED] or chart.",
    ),
]
First = Annotated[int, flag("--first --skip N", "The first frame to take, counted from 0.", min=0)]
Offset = Annotated[
    int, flag("--offset BYTES", "What to pass over at the file's start.", parser=options.byte_count)
]
FrameBytes = Annotated[
    int | None,
    flag("--frame-bytes BYTES", "How far apart a dump's frames lie, if a surplus follows each.", min=1),
]
To = Annotated[str | None, flag("--to FORMAT", "The format to turn the frames into.")]


@dataclass
class Flags:
    """They describe a dump. With any other input, they describe where its frames are going."""

    format: str | None
    size: str | None
    stride: str | None
    rows: str | None
    matrix: str | None
    range: str | None

    def __post_init__(self) -> None:
        options.colorimetry_of(self.matrix, self.range)
        self.sides = options.optional_size(self.size)
        self.geometry = options.geometry_of(self.stride, self.rows)

    @property
    def is_jpeg(self) -> bool:
        with contextlib.suppress(Error):
            return bool(self.format) and traits(pixel_format(self.format or "")).compressed
        return False

    def layout(self, base: Layout | None) -> Layout | None:
        """What they say, with the rest from a sidecar. None if they say nothing."""
        geometry: dict[str, Any] = self.geometry
        if not (self.format or self.size or any(geometry.values())):
            return None
        format = base.format if base and not self.format else options.format_of(self.format)
        if self.is_jpeg and not (base or self.size):
            # Each JPEG says its own size.
            return Layout(format, MAX_SIDE, MAX_SIDE)
        sides = (base.width, base.height) if base and not self.size else options.size_of(self.size)
        if base and base.planes and descriptor_of(format).planes and sides == (base.width, base.height):
            kept: dict[str, Any] = {"visible": base.visible}
            if descriptor_of(format).row_bytes(0, sides[0]) == descriptor_of(base.format).row_bytes(
                0, sides[0]
            ):
                same = format == base.format
                kept |= {"bytesperline": base.bytesperline[: None if same else 1], "rows": stated_rows(base)}
            geometry = kept | {key: value for key, value in geometry.items() if value}
        return Layout(format, *sides, **geometry)


class Source:
    """A command's input. `destination` has the flags that were not about it.

    With `scales`, a size that is not the input's is the destination's.
    """

    def __init__(
        self,
        path: str,
        flags: Flags,
        count: int | None,
        frame_bytes: int | None = None,
        *,
        first: int = 0,
        offset: int = 0,
        scales: bool = False,
    ) -> None:
        self._path, self._flags, self._limit = path, flags, count
        self._passed_over = "its first frames" if first else "its first bytes" if offset else ""
        self._is_replaced = False
        self.file: recording.Recording | None = None
        is_pipe = path == STDIO or (
            os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
        )
        frames = (self._from_pipe if is_pipe else self._from_file)(frame_bytes, first, offset)
        if not (found := next(frames, None)):
            raise FileError(f"{path} has no frame {first}. The first is 0.")
        self._holds = self._format_of_codes(found)
        self.first = self._relabel(found, is_first=True)
        self._frames = itertools.chain([self.first], frames)
        self.count = min(len(self.file), count or len(self.file)) if self.file else count
        if not (self.is_dump or scales) and flags.sides not in (None, self.first.layout.visible.size):
            raise FileError(
                f"{path} is {self.first.layout}, not {flags.size}. -s does not scale; "
                f"`convert` and `output` do with --resize {flags.size}."
            )
        placed = (
            (None,) * 4 if self.is_dump or flags.is_jpeg else (flags.format, None, flags.stride, flags.rows)
        )
        self.destination = Flags(*placed, *((flags.matrix, flags.range) if self.is_rgb else (None, None)))

    def _from_pipe(self, frame_bytes: int | None, first: int, offset: int) -> Iterator[Frame]:
        path, flags = self._path, self._flags
        if path == STDIO and sys.stdin.isatty():
            raise typer.BadParameter(
                "standard input is a terminal; pipe a stream into it.", param_hint="FILE"
            )
        file = sys.stdin.buffer if path == STDIO else open(path, "rb")  # noqa: SIM115
        pipe = PipeReader(file, "Standard input" if path == STDIO else path, offset)
        self.is_dump, self.fps = not pipe.describes_itself(bool(flags.format and flags.size)), pipe.fps
        return itertools.islice(
            pipe.frames(flags.layout(None) if self.is_dump else None, frame_bytes), first, None
        )

    def _from_file(self, frame_bytes: int | None, first: int, offset: int) -> Iterator[Frame]:
        self.file, self.is_dump = open_recording(self._path, self._flags, frame_bytes, offset)
        if first >= len(self.file):
            raise FileError(
                f"{self._path} has {counted(len(self.file), 'frame')}, so no frame {first}. The first is 0."
            )
        self.file, self.fps = self.file[first:], self.file.fps
        return iter(self.file)

    def require_whole_if_replaced(self, output: str) -> None:
        """The input may be the only copy."""
        if not is_same_file(self._path, output):
            return
        self._is_replaced, file = True, self.file
        if not file or output == STDIO:
            raise replaced(self._path, "it would be written while it is read")
        lost = self._passed_over or recording.left_out(file) or "its last frames" * (self.count != len(file))
        if lost:
            raise replaced(self._path, f"{lost} would not be read")
        if lost := recording.lost_in_writing(file):
            raise replaced(self._path, lost)
        stored = _described(self._path, True) if self.is_dump else None
        if stored and sum(stored.sizeimage) != sum(file.layout.sizeimage):
            raise replaced(self._path, f"its sidecar says {stored}, and it would be read as {file.layout}")

    def _format_of_codes(self, frame: Frame) -> PixelFormat | None:
        """Only -f says how deep an array's codes are, or that a grey file is a mosaic."""
        own = frame.layout.format
        if self.is_dump or not self._flags.format or own.name not in ("GREY", "Y10", "Y12", "Y14", "Y16"):
            return None
        format = options.format_of(self._flags.format)
        kind, is_array = traits(format), suffixes.named_kind(self._path) == "npy" and own.bits >= format.bits
        if kind.raw and not kind.stereo and (is_array or (kind.is_bayer and own.bits == format.bits)):
            return format if format != own and not int(frame.raw().max()) >> format.bits else None
        return None

    def _relabel(self, frame: Frame, *, is_first: bool = False) -> Frame:
        if self._holds and frame.layout.format != self._holds:
            codes, frame = frame, Frame.from_raw(Layout(self._holds, *frame.layout.visible.size), frame.raw())
            frame.sequence, frame.timestamp = codes.sequence, codes.timestamp
        if is_first:
            self.is_rgb = not traits(frame.layout.format).has_luma
        if not self.is_rgb:
            frame.colorimetry = options.colorimetry_of(
                self._flags.matrix, self._flags.range, frame.colorimetry
            )
        return frame

    def frames(self, *, again: bool = False, keep_damaged: bool = False) -> Iterator[Frame]:
        """With `again`, a file starts over at its end."""
        rounds: Iterable[Iterable[Frame]] = [self._frames]
        if again and self.file:
            rounds = itertools.repeat([self.first] if len(self.file) == 1 else self.file)
        frames = itertools.chain.from_iterable(rounds if keep_damaged else map(self._whole, rounds))
        return map(self._relabel, itertools.islice(frames, self._limit))

    def _whole(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        whole = damaged = 0
        for frame in frames:
            if frame.damage and self._is_replaced:
                raise replaced(self._path, "its damaged frames would be left out")
            if frame.damage:
                damaged += 1
            else:
                whole += 1
                yield frame
        way_out = "`convert --keep-damaged` gives what is left of a damaged frame."
        if not whole:
            raise FileError(f"There is no whole frame among those taken of {self._path}. {way_out}")
        if damaged:
            say(f"Left out {counted(damaged, 'damaged frame')}. {way_out}")


def replaced(path: str, why: str) -> FileError:
    return FileError(f"{path} is both the input and the output, and {why}. Give the output another name.")


def require_apart(input: str | None, output: str | None) -> None:
    if input and output and is_same_file(input, output):
        raise replaced(input, "would be lost")


def open_recording(
    path: str, flags: Flags, frame_bytes: int | None, offset: int
) -> tuple[recording.Recording, bool]:
    """And whether it is a dump. Its sidecar, or else its name, supplies what the flags leave out."""
    as_dump, layout = bool(flags.format and flags.size), None
    with open(path, "rb") as file:
        length = max(os.fstat(file.fileno()).st_size - offset, 0)
        start = os.pread(file.fileno(), START_BYTES, offset) if length else b""
    is_dump = recording.kind_of_file(Path(path), start, as_dump) == "dump"
    if is_dump and length:
        base = _described(path, as_dump)
        if not (base or as_dump or flags.is_jpeg) and (
            flags.format or flags.size or any(flags.geometry.values())
        ):
            format = options.format_of(flags.format) if flags.format else None
            layout = layout_by_name(
                path, length, format, flags.sides, **flags.geometry, frame_bytes=frame_bytes
            )
        layout = layout or flags.layout(base)
    found = recording.Recording(path, layout, frame_bytes=frame_bytes, offset=offset)
    if layout and as_dump and layout.planes != getattr(flags.layout(None), "planes", None):
        say(f"With {sidecar_path(path)} it is {layout!r}; --stride and --rows overrule that.")
    return found, is_dump


def _described(path: str, overruled: bool) -> Layout | None:
    try:
        sidecar = read_sidecar(path)
    except FileError as error:
        if overruled or isinstance(error, ForeignFileError):
            return None
        raise
    return sidecar.runs[0].layout if sidecar else None


def require_one(path: str | None, pattern: str | None) -> None:
    if (path is None) == (pattern is None):
        raise typer.BadParameter("give a file or --pattern, and not both.", param_hint="FILE")
    options.require_pattern(pattern, "--pattern")


def pattern_frames(name: Any, stream: Any, count: int | None) -> Iterator[Any]:
    """A pattern for an Output or an Encoder, at its size and as deep as its format."""
    from v4l2yuv.patterns import pictures as patterns

    layout, dtype = stream.layout, "uint16" if stream.layout.format.bits > 8 else "uint8"
    numbers = range(count) if count else itertools.count()
    if patterns.parse(name)[0] in patterns.MOVING:
        return (patterns.pattern(name, layout.visible.size, index, dtype=dtype) for index in numbers)
    still = Frame.from_rgb(
        layout, patterns.pattern(name, layout.visible.size, dtype=dtype), stream.colorimetry
    )
    return (still for _ in numbers)


def sized_pattern_frames(name: Any, size: tuple[int, int], count: int | None) -> Iterator[Frame]:
    """A pattern as deep RGB frames of a size of their own."""
    from v4l2yuv.patterns import pictures as patterns

    numbers = range(count) if count else itertools.count()
    frames = (as_frame(patterns.pattern(name, size, index, dtype="uint16")) for index in numbers)
    if patterns.parse(name)[0] in patterns.MOVING:
        return frames
    return itertools.islice(itertools.repeat(next(frames)), count or None)


def stream_arguments(
    source: Source | None, flags: Flags, to: str | None, fps: float | None
) -> dict[str, Any]:
    """For the Output or Encoder that the frames of a file, or else of a pattern, go to."""
    wanted = source.destination if source else flags
    coloured = wanted.matrix or wanted.range
    return {
        "format": to or wanted.format,
        "size": source.first.layout.visible.size if source else flags.sides,
        "fps": fps or (source.fps if source else None),
        "bytesperline": wanted.geometry["bytesperline"],
        "colorimetry": options.colorimetry_of(wanted.matrix, wanted.range) if coloured else None,
    }
