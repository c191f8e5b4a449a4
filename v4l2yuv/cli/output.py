import contextlib
from typing import Annotated, Any

import typer

from v4l2yuv.cli import options, reading
from v4l2yuv.cli.terminal import counted, progress, say


def _follow_the_input(arguments: dict[str, Any], source: reading.Source | None, device: str | None) -> None:
    """Send a file's frames as they are, if the device can take them."""
    from v4l2yuv.device.discovery import lookup
    from v4l2yuv.device.uapi import offers, port

    with lookup.open_node(device, "output") as node:
        offered = [offer.format for offer in offers.formats(port.streaming_port(node, output=True))]
        if node.quirks.unclocked and not arguments["fps"]:
            arguments["fps"] = 30
    if source and not source.is_rgb:
        if not arguments["format"] and source.first.layout.format in offered:
            arguments["format"] = source.first.layout.format
        arguments["colorimetry"] = source.first.colorimetry


def run(
    input: reading.Input = None,
    device: options.Device = None,
    pattern: reading.Pattern = None,
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    matrix: options.Matrix = None,
    range: options.Range = None,
    to: reading.To = None,
    fps: options.Fps = None,
    count: options.Count = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start a file over at its end.")] = False,
    timeout: options.Timeout = 5,
    memory: options.Memory = "mmap",
) -> None:
    """Send a test pattern or a file to an output device. A pattern or a picture runs until Ctrl-C, or -n.

    -f, -s, --stride and --rows describe a raw input; otherwise they describe the device's side.
    """
    from v4l2yuv.device.streams.output import Output

    reading.require_one(input, pattern)
    flags = reading.Flags(format, size, stride, rows, matrix, range)
    source = reading.Source(input, flags, count) if input else None
    if loop and source and not source.file:
        raise typer.BadParameter("a pipe cannot start over; save it to a file first.", param_hint="--loop")
    arguments = reading.stream_arguments(source, flags, to, fps)
    arguments["rows"] = (source.destination if source else flags).geometry["rows"]
    _follow_the_input(arguments, source, device)
    still = source and source.file and not source.is_dump and len(source.file) == 1 and not source.fps
    endless = not source or loop or still
    with Output(device, **arguments, memory=memory, timeout=timeout or None) as out:
        frames = source.frames(again=bool(endless)) if source else reading.pattern_frames(pattern, out, count)
        total = source.count if source and not endless else count
        with progress("Sending", total) as step, contextlib.suppress(KeyboardInterrupt):
            for frame in frames:
                out.write(frame)
                step()
        sent = f"{out.layout}, {out.colorimetry}"
    say(f"Sent {counted(out.stats.delivered, 'frame')} of {sent}.")
