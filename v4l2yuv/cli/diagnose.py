import os
import shlex
import sys
from typing import Annotated

import numpy as np
import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import print_json, print_table, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files import leftover, suffixes
from v4l2yuv.files.target import STANDARD, write_whole
from v4l2yuv.formats.layout import MAX_BYTES, Layout, arguments_of, heading, stated_rows


def _flags(layout: Layout) -> str:
    """Stride and rows are always said, or a sidecar with the driver's wrong ones would supply them."""
    strides, size = [plane.stride for plane in layout.planes], (layout.width, layout.height)
    luma_says_all = layout == Layout(layout.format, *size, bytesperline=strides[0], rows=stated_rows(layout))
    geometry = {"bytesperline": strides[0] if luma_says_all else strides, "rows": stated_rows(layout)}
    return leftover.flags({"format": layout.format.name, "size": size, **geometry})


def run(
    dump: Annotated[str, typer.Argument(metavar="DUMP", help="Raw bytes of an ordinary picture, or -.")],
    size: options.Size = None,
    output: Annotated[str | None, flag("-o --output FILE", "A contact sheet: .png or .jpg.")] = None,
    json: options.Json = False,
) -> None:
    """Find the likely format, stride and rows of a dump. If it cannot tell, the exit status is 1."""
    from v4l2yuv.bringup.diagnose import diagnosis, sheet

    with options.wrong_usage("-o"):
        if output and suffixes.kind_of(output) not in ("png", "jpeg"):
            raise FileError("a contact sheet is a .png or .jpg file.")
    sides = options.optional_size(size)
    if dump != STANDARD and os.path.isfile(dump):
        data = diagnosis.as_bytes(dump)
    else:
        with sys.stdin.buffer if dump == STANDARD else open(dump, "rb") as file:
            # The writer may be a camera that never ends. This is a padded frame of any format.
            most = min(12 * (sides[0] + 256) * (sides[1] + 128), MAX_BYTES) if sides else 64 << 20
            data = np.frombuffer(file.read(most), np.uint8)
    readings = diagnosis.diagnose(data, sides)
    rows = [
        {"score": round(r.score, 3), **heading(r.layout), **arguments_of(r.layout)}
        | {"alike": [format.name for format in r.alike], "flags": _flags(r.layout)}
        for r in readings
    ]
    if json:
        print_json(rows)
    if not readings:
        few = sides and len(data) < sides[0] * sides[1]
        why = (
            f"its {len(data)} bytes are too few for {size}"
            if few
            else "it is noise, blank, compressed or of another size"
        )
        raise FileError(f"Cannot tell what {dump} holds: {why}.")
    if not json:
        table = [
            (
                f"{r.score:.2f}",
                r.layout.format,
                f"{r.layout.width}x{r.layout.height}",
                ",".join(str(plane.stride) for plane in r.layout.planes),
                r.layout.planes[0].rows,
                " ".join(map(str, r.alike)) or "-",
            )
            for r in readings
        ]
        print_table(
            ["score", "format", "size", "stride", "rows", "alike, or with Cb and Cr exchanged"], table
        )
        print(f"\nv4l2yuv convert {shlex.quote(dump)} picture.png {rows[0]['flags']} -n 1")
    if output:
        best = readings[0]
        twins = [
            Layout(f, best.layout.width, best.layout.height, **arguments_of(best.layout) | {"offsets": None})
            for f in best.alike
        ]
        shown = [
            best.layout,
            *[t for t in twins if diagnosis.exchanges_chroma(t.format, best.layout.format)][:1],
        ]
        shown += [reading.layout for reading in readings[1:]]
        write_whole(
            output,
            sheet.contact_sheet([(_flags(s), Frame(s, data)) for s in shown], suffixes.kind_of(output)),
        )
        say(f"{output}: {len(shown)} readings.")
