"""`v4l2yuv diagnose`."""

import os
import shlex
from typing import TYPE_CHECKING, Annotated

import typer

from v4l2yuv.cli import opening, options, overwriting
from v4l2yuv.cli.terminal import joined, print_json, print_table, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import pipes, suffixes
from v4l2yuv.files.output_file import STDIO, write_file
from v4l2yuv.files.suggestions import layout_flags
from v4l2yuv.formats.layout import MAX_BYTES, arguments_of, heading, strides_of

if TYPE_CHECKING:
    from v4l2yuv.bringup.diagnose.diagnosis import Reading

# A best score below this is presented as a guess.
_UNSURE = 0.5


def _read_pipe(path: str, size: tuple[int, int] | None, offset: int) -> bytes:
    """Read enough for a padded frame of any format. The writer may be a camera that never ends."""
    with opening.open_bytes(path) as file:
        pipes.skip(file, offset)
        return file.read(min(12 * (size[0] + 256) * (size[1] + 128), MAX_BYTES) if size else 64 << 20)


def _as_json(reading: "Reading", seek_flags: str) -> dict[str, object]:
    layout = reading.layout
    return {
        "score": round(reading.score, 3),
        **heading(layout),
        **(arguments_of(layout) if layout.planes else {}),
        "alike": [format.name for format in reading.alike],
        "kind": reading.kind,
        "flags": layout_flags(layout) + seek_flags if reading.kind == "a dump" else "",
    }


def _row(reading: "Reading") -> list[object]:
    layout = reading.layout
    geometry = [joined(layout.visible.size, "x"), joined(strides_of(layout), ","), layout.planes[0].rows]
    return [f"{reading.score:.2f}", layout.format, *geometry, joined(reading.alike, " ")]


def _why_unknown(length: int, offset: int, size: tuple[int, int] | None) -> str:
    if not length:
        return f"it has no bytes after {offset}" if offset else "it is empty"
    if size and length < size[0] * size[1]:
        return f"its {length} bytes are too few for {joined(size, 'x')}"
    at_size = f" at {joined(size, 'x')}" if size else ""
    return f"as it stands it looks like noise, a blank or compressed data{at_size}"


def run(
    dump: Annotated[str, options.argument("DUMP", "Raw bytes of an ordinary picture, or -.")],
    size: options.Size = None,
    output: Annotated[str | None, options.flag("-o --output FILE", "A contact sheet: .png or .jpg.")] = None,
    json: options.Json = False,
    first: options.First = 0,
    offset: options.Offset = 0,
) -> None:
    """Find the likely format, size, stride and rows of a dump. If it cannot tell, the exit status is 1."""
    from v4l2yuv.bringup.diagnose import contact_sheet, diagnosis
    from v4l2yuv.bringup.diagnose.dump import Dump

    if output and suffixes.named_kind(output) not in ("png", "jpeg"):
        raise options.misuse("-o", "a contact sheet is a .png or .jpg file.")
    overwriting.require_different(dump, output)
    sides = options.optional_size(size)
    is_file = dump != STDIO and os.path.isfile(dump)
    data, start = (dump, offset) if is_file else (_read_pipe(dump, sides, offset), 0)
    readings = diagnosis.diagnose(data, sides, offset=start, first=first)
    examined = Dump(data, start)
    seek_flags = (f" --offset {offset}" if offset else "") + (f" --first {first}" if first else "")
    if json:
        print_json([_as_json(reading, seek_flags) for reading in readings])
    if not readings and examined.signature:
        raise typer.Exit(1)
    if not readings:
        raise FileError(f"Cannot tell what {dump} holds: {_why_unknown(examined.length, offset, sides)}.")
    best = readings[0]
    if examined.signature:
        needs = "no flags, and no sheet is drawn" if output else "no flags"
        (say if json else print)(f"{dump} is {best.kind}, and holds {best.layout}. It needs {needs}.")
        return
    if not json:
        header = ["score", "format", "size", "stride", "rows", "alike, or with other colours"]
        print_table(header, map(_row, readings))
        if best.score < _UNSURE:
            print("\nCannot tell for sure: these are guesses. -o draws them, and a known size (-s) helps.")
        if swapped := contact_sheet.colour_swapped(best):
            print(f"\nIf the colours come out wrong, try -f {swapped.format}.")
        name = shlex.quote(f"./{dump}" if dump.startswith("-") and dump != STDIO else dump)
        print(f"\nv4l2yuv convert {name} picture.png {layout_flags(best.layout)}{seek_flags} -n 1")
    if output:
        layouts = contact_sheet.layouts_to_show(readings)
        frames = [Frame(each, diagnosis.frame_bytes(data, start, first, each)) for each in layouts]
        labelled = [(layout_flags(frame.layout), frame) for frame in frames]
        write_file(output, contact_sheet.draw(labelled, suffixes.kind_to_write(output)))
        say(f"{output}: {len(layouts)} readings.")
