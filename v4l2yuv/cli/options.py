"""The flags that commands share, and how their text is read."""

import contextlib
import re
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from v4l2yuv.errors import Error
from v4l2yuv.formats import sizes
from v4l2yuv.formats.colorimetry import MATRICES, Colorimetry
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.table import pixel_format


def flag(spelling: str, help: str, **more: Any) -> Any:
    """A flag as it is typed, such as "-s --size WxH". The last word names its value."""
    *names, metavar = spelling.split()
    return typer.Option(*names, metavar=metavar, help=help, **more)


def _memory(name: str) -> str:
    from v4l2yuv.device.uapi.queue import check_arguments

    with wrong_usage("--memory"):
        check_arguments(1, name)
    return name


def _rate(text: str) -> float:
    frames, slash, seconds = str(text).replace(":", "/").partition("/")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        if is_fps(fps := float(frames) / float(seconds if slash else 1)):
            return fps
    raise typer.BadParameter(f"{text!r} is not a rate from 0.001 to 1000000, such as 25 or 30000/1001.")


def byte_count(text: str) -> int:
    if not re.fullmatch(r"\d{1,18}|0[xX][\da-fA-F]{1,15}", text := str(text).strip(), re.ASCII):
        raise typer.BadParameter(f"{text!r} is not a count of bytes, such as 64 or 0x40.")
    return int(text, 16 if "x" in text.lower() else 10)


def seconds(text: str) -> float:
    number = r"(\d{1,9}(?:\.\d*)?|\.\d+)"
    found = re.fullmatch(
        rf"(?:(?:(\d{{1,4}}):)?(\d{{1,4}}):)?{number} ?(ms|s|m|min|h)?", str(text).strip(), re.ASCII
    )
    unit = {"ms": 0.001, "m": 60, "min": 60, "h": 3600}.get(found[4], 1) if found else 0
    if not found or not (
        total := 3600 * int(found[1] or 0) + 60 * int(found[2] or 0) + float(found[3]) * unit
    ):
        raise typer.BadParameter(f"{text!r} is not a duration, such as 10, 2.5s, 500ms, 5m or 1:30.")
    return total


Device = Annotated[str | None, flag("-d --device DEVICE", "A path, a number, part of a name, or sim.")]
Format = Annotated[str | None, flag("-f --format FORMAT", "A fourcc; a kernel, FFmpeg or GStreamer name.")]
Size = Annotated[str | None, flag("-s --size WxH", "Width and height, as 1920x1080 or 1080p.")]
Stride = Annotated[str | None, flag("--stride BYTES", "The luma stride, or each plane's, as 2048,1024,1024.")]
Rows = Annotated[str | None, flag("--rows ROWS", "The stored luma rows, or each plane's.")]
Matrix = Annotated[str | None, flag("--matrix NAME", f"One of {', '.join(MATRICES)}.")]
Range = Annotated[str | None, flag("--range NAME", "limited or full.")]
Fps = Annotated[float | None, flag("--fps RATE", "Frames a second, as 25 or 30000/1001.", parser=_rate)]
Align = Annotated[int | None, flag("--align BYTES", "The hardware's stride alignment.", min=1)]
Timeout = Annotated[float, flag("--timeout SECONDS", "0 waits for good.", min=0)]
Count = Annotated[int | None, flag("-n --count N", "At most this many frames.", min=1)]
Memory = Annotated[str, flag("--memory KIND", "mmap, userptr or dmabuf.", callback=_memory)]
Codec = Annotated[str | None, flag("-c --codec NAME", "As h264 or fwht. Default: the coded file's suffix.")]
Settings = Annotated[
    list[str] | None, flag("--set NAME=VALUE", "Set a control first. Repeat it, or use commas.")
]
Input = Annotated[str | None, flag("-i --input INPUT", "Its number, or part of its name.")]
Sensor = Annotated[str | None, flag("--sensor NAME", "Part of its name, where a media graph has several.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@contextlib.contextmanager
def wrong_usage(hint: str) -> Iterator[None]:
    """An error in this block is the flag's fault, and ends the command with status 2."""
    try:
        yield
    except Error as error:
        raise typer.BadParameter(str(error), param_hint=hint) from None


def require_pattern(name: str | None, hint: str) -> None:
    from v4l2yuv.patterns.pictures import pattern

    if name is not None:
        with wrong_usage(hint):
            pattern(name, (2, 2))


def required(text: str | None, hint: str) -> str:
    if text is None:
        raise typer.BadParameter("it is needed here.", param_hint=hint)
    return text


def format_of(text: str | None, hint: str = "-f") -> PixelFormat:
    with wrong_usage(hint):
        return pixel_format(required(text, hint))


def size_of(text: str | None, hint: str = "-s") -> tuple[int, int]:
    text = required(text, hint)
    if size := sizes.size_of_text(text):
        return size
    if meanings := sizes.DISPUTED.get(text.strip().lower()):
        raise typer.BadParameter(f"{text} can mean {meanings}; say which.", param_hint=hint)
    raise typer.BadParameter(f"{text!r} is not a size such as 1920x1080 or 1080p.", param_hint=hint)


def optional_size(text: str | None) -> tuple[int, int] | None:
    return None if text is None else size_of(text)


def numbers(text: str | None, hint: str) -> list[int] | None:
    if text is None:
        return None
    parts = text.replace(",", " ").split()
    if not parts or not all(part.isdecimal() and len(part) < 13 for part in parts):
        raise typer.BadParameter(f"{text!r} is not a whole number, or several with commas.", param_hint=hint)
    return [int(part) for part in parts]


def area_of(text: str | None, hint: str) -> Any:
    if (area := numbers(text, hint)) and len(area) != 4:
        raise typer.BadParameter("it takes left, top, width and height.", param_hint=hint)
    return area


def geometry_of(stride: str | None, rows: str | None) -> dict[str, Any]:
    return {"bytesperline": numbers(stride, "--stride"), "rows": numbers(rows, "--rows")}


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
        return Colorimetry(matrix or base.matrix, range or base.range)


def size_list(texts: list[str] | None) -> list[tuple[int, int]]:
    """Commas lie between sizes, but 1920,1080 is one."""
    return [
        size_of(part)
        for text in texts or ()
        for part in ([text] if sizes.size_of_text(text) else text.split(","))
    ]
