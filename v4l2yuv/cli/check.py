"""`v4l2yuv check`."""

import os
from typing import Annotated

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import progress
from v4l2yuv.files.output_file import STDIO, write_file
from v4l2yuv.formats.sizes import size_of_text


def run(
    device: options.Device = None,
    formats: Annotated[list[str] | None, flag("-f --format FORMAT", "Only these. Default: all.")] = None,
    sizes: Annotated[list[str] | None, flag("-s --size WxH", "Only these. Default: a few.")] = None,
    align: options.Align = None,
    source: Annotated[str | None, flag("--from DEVICE", "An output that is looped to this input.")] = None,
    expect: Annotated[str | None, flag("--expect PATTERN", "What the source shows, as bars75.")] = None,
    count: Annotated[int, flag("-n --count N", "Frames for each format and size.", min=1, max=1000)] = 10,
    timeout: Annotated[float, flag("--timeout SECONDS", "For each frame.", min=0.001)] = 5,
    json: options.Json = False,
    junit: Annotated[str | None, flag("--junit FILE", "Also write JUnit XML.")] = None,
    html: Annotated[str | None, flag("--html FILE", "Also write a page with pictures and plots.")] = None,
    sensor: options.Sensor = None,
) -> None:
    """Check a capture device in each of its formats. An error among the findings gives exit status 1."""
    from v4l2yuv.bringup.check.checking import check

    options.require_pattern(expect, "--expect")
    for name, path in (("--junit", junit), ("--html", html)):
        if path and not os.path.isdir(os.path.dirname(path) or "."):
            raise options.misuse(name, f"the folder of {path} does not exist.")
    # Commas separate sizes, but 1920,1080 is one.
    sizes = [part for text in sizes or () for part in ([text] if size_of_text(text) else text.split(","))]
    with progress("Checking", None) as step:
        report = check(
            device,
            formats=[name for text in formats or () for name in text.split(",")] or None,
            sizes=[options.parse_size(text) for text in sizes] or None,
            align=align,
            source=source,
            expect=expect,
            frames=count,
            timeout=timeout,
            sensor=sensor,
            progress=lambda done, total: step(),
        )
    if STDIO not in (junit, html):
        print(report.json().rstrip() if json else report, flush=True)
    for path, render in ((junit, report.junit), (html, report.html)):
        if path:
            write_file(path, render().encode())
    if not report.ok:
        raise typer.Exit(1)
