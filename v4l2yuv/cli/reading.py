"""The frames that a command reads: opened by opening.py, then relabelled, filtered and counted."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from v4l2yuv.cli import opening
from v4l2yuv.cli.options import FormatFlags, SeekFlags, parse_format
from v4l2yuv.cli.terminal import say
from v4l2yuv.decode.frame import Frame, metadata_of, set_metadata
from v4l2yuv.errors import FileError
from v4l2yuv.files.suffixes import named_kind
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.text import counted

HELP = "A dump, Y4M, MJPEG, video, .npy or picture file, or - for standard input."


def _raw_format(path: str, frame: Frame, name: str | None) -> PixelFormat | None:
    """Return the raw format that -f gives a grey file, which cannot state a Bayer order or every depth."""
    stored = frame.layout.format
    if not name or stored.name not in ("GREY", "Y10", "Y12", "Y14", "Y16"):
        return None
    format = parse_format(name)
    fits_array = named_kind(path) == "npy" and format.bits <= stored.bits
    fits_picture = traits(format).is_bayer and format.bits == stored.bits
    if traits(format).raw and not traits(format).stereo and (fits_array or fits_picture):
        return format if frame.raw().max() < 1 << format.bits else None
    return None


def _relabelled(flags: FormatFlags, raw_format: PixelFormat | None, stored: Frame) -> Frame:
    """Apply what the flags say of a frame: a raw format for grey, and a colorimetry for YUV."""
    frame = stored
    if raw_format and raw_format != stored.layout.format:
        frame = Frame.from_raw(Layout(raw_format, *stored.layout.visible.size), stored.raw())
        set_metadata(frame, metadata_of(stored))
    if flags.colorimetry and traits(frame.layout.format).has_luma:
        frame.colorimetry = flags.overrule(frame.colorimetry)
    return frame


def _without_damaged(frames: Iterable[Frame], path: str) -> Iterator[Frame]:
    whole = damaged = 0
    for frame in frames:
        if frame.damage:
            damaged += 1
        else:
            whole += 1
            yield frame
    advice = "`convert --keep-damaged` gives what is left of a damaged frame."
    if not whole:
        raise FileError(f"There is no whole frame among those taken of {path}. {advice}")
    if damaged:
        say(f"Left out {counted(damaged, 'damaged frame')}. {advice}")


class InputStream:
    """A command's input, whose `first` frame has been read ahead so that the output can be set up.

    `count` is how many frames one pass gives at most, where that is known. `output_flags` are the flags that
    do not describe the input, and so describe the output. A -s that contradicts the input is an error, unless
    the command `scales` the frames to it.
    """

    def __init__(
        self, path: str, flags: FormatFlags, seek: SeekFlags, limit: int | None, scales: bool = False
    ) -> None:
        self.path, self.seek, self._limit = path, seek, limit
        self._rest, self.recording, self.is_dump, self.fps = opening.open_input(path, flags, seek)
        first = next(self._rest, None)
        if not first:
            raise FileError(f"{path} has no frame {seek.first}. The first is 0.")
        if not (self.is_dump or scales) and flags.sides not in (None, first.layout.visible.size):
            advice = f"`convert` and `output` do with --resize {flags.size}."
            raise FileError(f"{path} is {first.layout}, not {flags.size}. -s does not scale; {advice}")
        raw_format = None if self.is_dump else _raw_format(path, first, flags.format)
        self._relabel = functools.partial(_relabelled, flags, raw_format)
        self.first = self._relabel(first)
        self.count = len(self.recording[:limit]) if self.recording else limit
        self.output_flags = replace(flags, size=None)
        if traits(self.first.layout.format).has_luma:
            self.output_flags = replace(self.output_flags, matrix=None, range=None)
        if self.is_dump or opening.names_jpeg(flags):
            self.output_flags = replace(self.output_flags, format=None, stride=None, rows=None)

    def frames(self, *, loop: bool = False, keep_damaged: bool = False) -> Iterator[Frame]:
        """Return the frames, up to the limit. With `loop`, a file starts over at its end."""
        passes: Iterable[Iterable[Frame]] = [itertools.chain([self.first], self._rest)]
        if loop and self.recording:
            passes = itertools.repeat([self.first] if len(self.recording) == 1 else self.recording)
        if not keep_damaged:
            passes = (_without_damaged(frames, self.path) for frames in passes)
        return map(self._relabel, itertools.islice(itertools.chain.from_iterable(passes), self._limit))
