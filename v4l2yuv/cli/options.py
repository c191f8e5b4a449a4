"""The flags that commands share, and how their text is read."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Annotated

import typer

from v4l2yuv.errors import Error
from v4l2yuv.formats.colorimetry import MATRICES, Colorimetry
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.table import pixel_format


def text_option(*flags: str, metavar: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*flags, metavar=metavar, help=help, show_default=False)
    return option


def _memory(name: str) -> str:
    from v4l2yuv.device.uapi.queue import check_arguments

    with wrong_usage("--memory"):
        check_arguments(1, name)
    return name


Device = Annotated[
    str | None,
    text_option("-d", "--device", metavar="DEVICE", help="A path, a number, part of a name, or sim."),
]
Format = Annotated[
    str | None, text_option("-f", "--format", metavar="FORMAT", help="A kernel name or a fourcc.")
]
Size = Annotated[
    str | None, text_option("-s", "--size", metavar="WxH", help="Width and height, as 1920x1080.")
]
Stride = Annotated[
    str | None,
    text_option("--stride", metavar="BYTES", help="The luma stride, or each plane's, as 2048,1024,1024."),
]
Rows = Annotated[
    str | None, text_option("--rows", metavar="ROWS", help="The stored luma rows, or each plane's.")
]
Matrix = Annotated[str | None, text_option("--matrix", metavar="NAME", help=f"One of {', '.join(MATRICES)}.")]
Range = Annotated[str | None, text_option("--range", metavar="NAME", help="limited or full.")]
Fps = Annotated[
    float | None, typer.Option("--fps", min=0.001, max=1e6, metavar="RATE", help="Frames a second.")
]
Align = Annotated[
    int | None, typer.Option("--align", min=1, metavar="BYTES", help="The hardware's stride alignment.")
]
Timeout = Annotated[float, typer.Option("--timeout", min=0, metavar="SECONDS", help="0 waits for good.")]
Count = Annotated[
    int | None, typer.Option("-n", "--count", min=1, metavar="N", help="At most this many frames.")
]
Memory = Annotated[
    str,
    typer.Option("--memory", metavar="KIND", help="mmap, userptr or dmabuf.", callback=_memory),
]
Codec = Annotated[
    str | None,
    text_option("-c", "--codec", metavar="NAME", help="As h264 or fwht. Default: the coded file's suffix."),
]
Settings = Annotated[
    list[str] | None,
    text_option("--set", metavar="NAME=VALUE", help="Set a control first. Repeat it, or use commas."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@contextlib.contextmanager
def wrong_usage(flag: str) -> Iterator[None]:
    """An error in this block is the flag's fault, and ends the command with status 2."""
    try:
        yield
    except Error as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None


def require_pattern(name: str | None, flag: str) -> None:
    from v4l2yuv.patterns.pictures import pattern

    if name is not None:
        with wrong_usage(flag):
            pattern(name, (2, 2))


def required(text: str | None, flag: str) -> str:
    if text is None:
        raise typer.BadParameter("it is needed here.", param_hint=flag)
    return text


def format_of(text: str, flag: str = "-f") -> PixelFormat:
    with wrong_usage(flag):
        return pixel_format(text)


def size_of(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d{1,12})\s*[xX\u00d7]\s*(\d{1,12})\s*", text)):
        raise typer.BadParameter(f"{text!r} is not a size such as 1920x1080.", param_hint="-s")
    return int(match[1]), int(match[2])


def optional_size(text: str | None) -> tuple[int, int] | None:
    return None if text is None else size_of(text)


def numbers(text: str | None, flag: str) -> list[int] | None:
    if text is None:
        return None
    parts = text.replace(",", " ").split()
    if not parts or not all(part.isdecimal() and len(part) < 13 for part in parts):
        raise typer.BadParameter(f"{text!r} is not a whole number, or several with commas.", param_hint=flag)
    return [int(part) for part in parts]


def settings_of(texts: list[str] | None) -> dict[str, str]:
    """Controls as v4l2-ctl takes them. A comma starts another only before a name and `=`."""
    found = {}
    for part in (part for text in texts or () for part in re.split(r",(?=\s*[A-Za-z][\w ]*=)", text)):
        name, equals, value = part.partition("=")
        if not equals:
            raise typer.BadParameter(f"{part!r} is not NAME=VALUE.", param_hint="--set")
        found[name] = value
    return found


def colorimetry_of(matrix: str | None, range: str | None, base: Colorimetry | None = None) -> Colorimetry:
    """`base` with whichever of its parts the flags replace."""
    base = base or Colorimetry()
    with wrong_usage("--matrix or --range"):
        return Colorimetry((matrix or base.matrix).lower(), (range or base.range).lower())
