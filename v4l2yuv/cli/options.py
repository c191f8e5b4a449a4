"""The flags that several commands share, and the parsers of their values."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

import typer

from v4l2yuv.errors import Error
from v4l2yuv.formats import sizes
from v4l2yuv.formats.colorimetry import MATRICES, Colorimetry
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.table import pixel_format


def flag(spelling: str, help: str, **settings: Any) -> object:
    """Declare a flag as it is typed: "--json", or with its value "-s --size WxH". `settings` are Typer's."""
    names = spelling.split()
    metavar = None if names[-1].startswith("-") else names.pop()
    return typer.Option(*names, metavar=metavar, help=help, **settings)


def argument(metavar: str, help: str) -> object:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=help, show_default=False)


def misuse(name: str, message: str) -> typer.BadParameter:
    """Return the error that blames the flag or argument `name`, and ends the command with status 2."""
    return typer.BadParameter(message, param_hint=name)


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn the library's errors in this block into a misuse of the flag `name`."""
    try:
        yield
    except Error as error:
        raise misuse(name, str(error)) from None


def _checked_memory(name: str) -> str:
    from v4l2yuv.device.uapi.queue import check_arguments

    with blaming("--memory"):
        check_arguments(1, name)
    return name


def _parse_rate(text: str) -> float:
    frames, slash, seconds = str(text).replace(":", "/").partition("/")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        fps = float(frames) / float(seconds if slash else 1)
        if is_fps(fps):
            return fps
    raise typer.BadParameter(f"{text!r} is not a rate from 0.001 to 1000000, such as 25 or 30000/1001.")


def parse_bytes(text: str) -> int:
    text = str(text).strip()
    if not re.fullmatch(r"\d{1,18}|0[xX][\da-fA-F]{1,15}", text, re.ASCII):
        raise typer.BadParameter(f"{text!r} is not a count of bytes, such as 64 or 0x40.")
    return int(text, 16 if "x" in text.lower() else 10)


def require_pattern(text: str | None, name: str) -> None:
    if text is not None:
        from v4l2yuv.patterns.pictures import pattern

        with blaming(name):
            pattern(text, (2, 2))


def required(text: str | None, name: str) -> str:
    if text is None:
        raise misuse(name, "it is needed here.")
    return text


def parse_format(text: str | None, name: str = "-f") -> PixelFormat:
    with blaming(name):
        return pixel_format(required(text, name))


def parse_size(text: str | None, name: str = "-s") -> tuple[int, int]:
    text = required(text, name)
    if size := sizes.size_of_text(text):
        return size
    if meanings := sizes.DISPUTED.get(text.strip().lower()):
        raise misuse(name, f"{text} can mean {meanings}; say which.")
    raise misuse(name, f"{text!r} is not a size such as 1920x1080 or 1080p.")


def optional_size(text: str | None) -> tuple[int, int] | None:
    return None if text is None else parse_size(text)


def _parse_numbers(text: str | None, name: str) -> list[int] | None:
    if text is None:
        return None
    parts = text.replace(",", " ").split()
    if not parts or not all(part.isdecimal() and len(part) < 13 for part in parts):
        raise misuse(name, f"{text!r} is not a whole number, or several with commas.")
    return [int(part) for part in parts]


def parse_rectangle(text: str | None, name: str) -> Rectangle | None:
    numbers = _parse_numbers(text, name)
    if numbers and len(numbers) != 4:
        raise misuse(name, "it takes left, top, width and height.")
    return Rectangle(*numbers) if numbers else None


def parse_controls(texts: list[str] | None) -> dict[str, str]:
    """Parse NAME=VALUE pairs as v4l2-ctl does. A comma starts another only before a name and `=`."""
    values = {}
    for text in texts or ():
        for pair in re.split(r",(?=\s*[A-Za-z][\w ]*=)", text):
            name, equals, value = pair.partition("=")
            if not equals:
                raise misuse("--set", f"{pair!r} is not NAME=VALUE.")
            values[name] = value
    return values


Device = Annotated[str | None, flag("-d --device DEVICE", "A path, a number, part of a name, or sim.")]
Format = Annotated[str | None, flag("-f --format FORMAT", "A fourcc; a kernel, FFmpeg or GStreamer name.")]
Size = Annotated[str | None, flag("-s --size WxH", "Width and height, as 1920x1080 or 1080p.")]
Stride = Annotated[str | None, flag("--stride BYTES", "The luma stride, or each plane's, as 2048,1024,1024.")]
Rows = Annotated[str | None, flag("--rows ROWS", "The stored luma rows, or each plane's.")]
Fps = Annotated[float | None, flag("--fps RATE", "Frames a second, as 25 or 30000/1001.", parser=_parse_rate)]
Align = Annotated[int | None, flag("--align BYTES", "The hardware's stride alignment.", min=1)]
Timeout = Annotated[float, flag("--timeout SECONDS", "For each frame. 0 is no limit.", min=0)]
Count = Annotated[int | None, flag("-n --count N", "At most this many frames.", min=1)]
Memory = Annotated[str, flag("--memory KIND", "mmap, userptr or dmabuf.", callback=_checked_memory)]
Codec = Annotated[str | None, flag("-c --codec NAME", "As h264 or fwht. Default: the coded file's suffix.")]
Settings = Annotated[list[str] | None, flag("--set NAME=VALUE", "Set a control. Repeat it, or use commas.")]
Input = Annotated[str | None, flag("-i --input INPUT", "Its number, or part of its name.")]
Sensor = Annotated[str | None, flag("--sensor NAME", "Part of its name, where a media graph has several.")]
To = Annotated[str | None, flag("--to FORMAT", "The format to convert the frames to.")]
Json = Annotated[bool, flag("--json", "Print JSON.")]
First = Annotated[int, flag("--first --skip N", "The first frame to take, counted from 0.", min=0)]
Offset = Annotated[int, flag("--offset BYTES", "What to skip at the file's start.", parser=parse_bytes)]
FrameBytes = Annotated[int | None, flag("--frame-bytes BYTES", "How far apart a dump's frames start.", min=1)]


class Padding(TypedDict):
    """The values of --stride and --rows, as the keyword arguments of Layout and Capture."""

    bytesperline: list[int] | None
    rows: list[int] | None


@dataclass
class FormatFlags:
    """The group of flags that describes frames.

    Their parsed values are `sides` for -s, `padding` for --stride and --rows, and `colorimetry`.
    """

    format: Format = None
    size: Size = None
    stride: Stride = None
    rows: Rows = None
    matrix: Annotated[str | None, flag("--matrix NAME", f"One of {', '.join(MATRICES)}.")] = None
    range: Annotated[str | None, flag("--range NAME", "limited or full.")] = None

    def __post_init__(self) -> None:
        self.colorimetry = self.overrule(Colorimetry()) if self.matrix or self.range else None
        self.sides = optional_size(self.size)
        strides = _parse_numbers(self.stride, "--stride")
        self.padding = Padding(bytesperline=strides, rows=_parse_numbers(self.rows, "--rows"))

    def overrule(self, colorimetry: Colorimetry) -> Colorimetry:
        """Apply --matrix and --range, where they are given."""
        with blaming("--matrix or --range"):
            return Colorimetry(self.matrix or colorimetry.matrix, self.range or colorimetry.range)


@dataclass
class SeekFlags:
    """The group of flags that says where in a file the frames are."""

    frame_bytes: FrameBytes = None
    first: First = 0
    offset: Offset = 0
