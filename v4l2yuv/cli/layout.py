"""`v4l2yuv layout`."""

import dataclasses

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.terminal import print_json, print_table
from v4l2yuv.formats.layout import Layout, heading
from v4l2yuv.text import counted


def run(
    format: options.Format,
    size: options.Size,
    stride: options.Stride = None,
    rows: options.Rows = None,
    align: options.Align = None,
    json: options.Json = False,
) -> None:
    """Show a layout's planes, offsets, sizes and violations. A violation gives exit status 1."""
    padding = options.FormatFlags(stride=stride, rows=rows).padding
    layout = Layout(options.parse_format(format), *options.parse_size(size), **padding)
    if not layout.planes:
        raise options.misuse("-f", f"{layout.format.name} has no planes that v4l2yuv reads.")
    violations = layout.violations(align)
    planes = [dataclasses.asdict(plane) | {"size": plane.size} for plane in layout.planes]
    for plane in planes:
        if not plane["column_bytes"]:
            del plane["column_bytes"]
    if json:
        sizes = {"bytesperline": layout.bytesperline, "sizeimage": layout.sizeimage, "planes": planes}
        print_json(heading(layout) | sizes | {"violations": list(map(dataclasses.asdict, violations))})
    else:
        print(f"{layout}: {sum(layout.sizeimage)} bytes in {counted(len(layout.sizeimage), 'buffer')}")
        print_table(["plane", *list(planes[0])[1:]], [list(plane.values()) for plane in planes])
        print("\n".join(f"{v.rule}: {v}" for v in violations) or "No violations.")
    if violations:
        raise typer.Exit(1)
