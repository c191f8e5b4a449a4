import os
import shlex
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v4l2yuv.cli import options, reading
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import print_json, print_table, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import pipes, suffixes, suggestions
from v4l2yuv.files.output_file import STDIO, write_file
from v4l2yuv.formats.layout import MAX_BYTES, arguments_of, heading, strides_of

if TYPE_CHECKING:
    from v4l2yuv.bringup.diagnose.diagnosis import Reading

_UNSURE = 0.5


def _piped(path: str, size: tuple[int, int] | None, offset: int) -> bytes:
    with sys.stdin.buffer if path == STDIO else open(path, "rb") as file:
        pipes.skip(file, offset)
        # The writer may be a camera that never ends. This is a padded frame of any format.
        return file.read(min(12 * (size[0] + 256) * (size[1] + 128), MAX_BYTES) if size else 64 << 20)


def _row(found: "Reading", start: str) -> dict[str, Any]:
    layout, is_dump = found.layout, found.kind == "a dump"
    return (
        {"score": round(found.score, 3), **heading(layout), **(arguments_of(layout) if layout.planes else {})}
        | {"alike": [format.name for format in found.alike], "kind": found.kind}
        | {"flags": suggestions.layout_flags(layout) + start if is_dump else ""}
    )


def _print(readings: list["Reading"]) -> None:
    rows = [
        (
            f"{r.score:.2f}",
            r.layout.format,
            "{}x{}".format(*r.layout.visible.size),
            ",".join(map(str, strides_of(r.layout))),
            r.layout.planes[0].rows,
            " ".join(map(str, r.alike)) or "-",
        )
        for r in readings
    ]
    print_table(["score", "format", "size", "stride", "rows", "alike, or with other colours"], rows)
    if readings[0].score < _UNSURE:
        print("\nCannot tell for sure: these are guesses. -o draws them, and -s helps if you know the size.")


def run(
    dump: Annotated[str, typer.Argument(metavar="DUMP", help="Raw bytes of an ordinary picture, or -.")],
    size: options.Size = None,
    output: Annotated[str | None, flag("-o --output FILE", "A contact sheet: .png or .jpg.")] = None,
    json: options.Json = False,
    first: reading.First = 0,
    offset: reading.Offset = 0,
) -> None:
    """Find the likely format, size, stride and rows of a dump. If it cannot tell, the exit status is 1."""
    from v4l2yuv.bringup.diagnose import contact_sheet, diagnosis
    from v4l2yuv.bringup.diagnose.dump import Dump

    if output and suffixes.named_kind(output) not in ("png", "jpeg"):
        raise typer.BadParameter("a contact sheet is a .png or .jpg file.", param_hint="-o")
    reading.require_apart(dump, output)
    sides, is_file = options.optional_size(size), dump != STDIO and os.path.isfile(dump)
    data, start = (dump, offset) if is_file else (_piped(dump, sides, offset), 0)
    readings = diagnosis.diagnose(data, sides, offset=start, first=first)
    sign = (looked_at := Dump(data, start)).signature
    skipping = f" --offset {offset}" * bool(offset) + f" --first {first}" * bool(first)
    if json:
        print_json([_row(each, skipping) for each in readings])
    if sign and not readings:
        raise typer.Exit(1)
    if sign:
        needs = "no flags, and no sheet is drawn" if output else "no flags"
        (say if json else print)(
            f"{dump} is {sign.description}, and holds {readings[0].layout}. It needs {needs}."
        )
        return
    if not readings:
        why = "as it stands it looks like noise, a blank or compressed data" + f" at {size}" * bool(size)
        if not looked_at.length:
            why = f"it has no bytes after {offset}" if offset else "it is empty"
        elif sides and looked_at.length < sides[0] * sides[1]:
            why = f"its {looked_at.length} bytes are too few for {size}"
        raise FileError(f"Cannot tell what {dump} holds: {why}.")
    if not json:
        _print(readings)
        if twin := contact_sheet.colour_swapped(readings[0]):
            print(f"\nIf the colours come out wrong, try -f {twin.format}.")
        name = shlex.quote(f"./{dump}" if dump.startswith("-") and dump != STDIO else dump)
        flags = suggestions.layout_flags(readings[0].layout)
        print(f"\nv4l2yuv convert {name} picture.png {flags}{skipping} -n 1")
    if output:
        shown = contact_sheet.layouts_to_show(readings)
        frames = [
            (suggestions.layout_flags(each), Frame(each, diagnosis.frame_bytes(data, start, first, each)))
            for each in shown
        ]
        write_file(output, contact_sheet.draw(frames, suffixes.kind_of(output)))
        say(f"{output}: {len(shown)} readings.")
