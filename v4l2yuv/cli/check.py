from __future__ import annotations

import os
from typing import Annotated, Any

import typer

from v4l2yuv.files.target import STANDARD, write_whole

from . import options
from .terminal import progress


def _file(flag: str, what: str) -> Any:
    return options.text_option(flag, metavar="FILE", help=f"Also write {what}.")


def run(
    device: options.Device = None,
    formats: Annotated[
        list[str] | None,
        options.text_option("-f", "--format", metavar="FORMAT", help="Only these. Default: all."),
    ] = None,
    sizes: Annotated[
        list[str] | None,
        options.text_option("-s", "--size", metavar="WxH", help="Only these. Default: a few."),
    ] = None,
    align: options.Align = None,
    source: Annotated[
        str | None,
        options.text_option("--from", metavar="DEVICE", help="An output that is looped to this input."),
    ] = None,
    expect: Annotated[
        str | None,
        options.text_option("--expect", metavar="PATTERN", help="What the source shows, as bars75."),
    ] = None,
    count: Annotated[
        int, typer.Option("-n", "--count", min=1, max=1000, metavar="N", help="Frames a case.")
    ] = 10,
    timeout: Annotated[
        float, typer.Option("--timeout", min=0.001, metavar="SECONDS", help="For each frame.")
    ] = 5,
    json: options.Json = False,
    junit: Annotated[str | None, _file("--junit", "JUnit XML")] = None,
    html: Annotated[str | None, _file("--html", "a page with pictures and plots")] = None,
) -> None:
    """Check a capture device in each of its formats. An error among the findings gives exit status 1."""
    from v4l2yuv.bringup.check.checking import check

    options.require_pattern(expect, "--expect")
    for flag, path in (("--junit", junit), ("--html", html)):
        if path and not os.path.isdir(os.path.dirname(path) or "."):
            raise typer.BadParameter(f"the folder of {path} does not exist.", param_hint=flag)
    with progress("Checking", None) as step:
        report = check(
            device,
            formats=[name for text in formats or () for name in text.split(",")] or None,
            sizes=[options.size_of(size) for text in sizes or () for size in text.split(",")] or None,
            align=align,
            source=source,
            expect=expect,
            frames=count,
            timeout=timeout,
            progress=lambda done, total: step(),
        )
    if STANDARD not in (junit, html):
        print(report.json().rstrip() if json else report, flush=True)
    for path, render in ((junit, report.junit), (html, report.html)):
        if path:
            write_whole(path, render().encode())
    if not report.ok:
        raise typer.Exit(1)
