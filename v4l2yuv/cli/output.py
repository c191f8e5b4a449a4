import contextlib
from typing import Annotated, Any

import typer

from v4l2yuv.cli import options, reading, transform
from v4l2yuv.cli.terminal import counted, progress, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout


def _follow_the_input(
    arguments: dict[str, Any], source: reading.Source | None, device: str | None, reshaped: bool
) -> None:
    """Send a file's frames as they are, if the device can take them."""
    from v4l2yuv.device.discovery import lookup
    from v4l2yuv.device.uapi import enumeration, port

    with lookup.open_node(device, "output") as node:
        offered = [offer.format for offer in enumeration.formats(port.streaming_port(node, output=True))]
        if node.quirks.unclocked and not arguments["fps"]:
            arguments["fps"] = 30
    if source and not source.is_rgb:
        own = source.first.layout.format
        if not arguments["format"] and (own := transform.writable(own) if reshaped else own) in offered:
            arguments["format"] = own
        arguments["colorimetry"] = source.first.colorimetry


def _shaped(frame: Frame, shape: transform.TransformOptions, out: Any, *, fills: bool) -> Frame:
    """Unless it `fills` whatever size the device has, `write` says why another is not taken."""
    if not out.layout.planes:
        raise LayoutError(f"v4l2yuv cannot cut, scale or turn frames into {out.layout.format}. Use --to.")
    layout = out.layout if fills else shape.layout_for(frame, out.layout.format)
    return shape.into(frame, layout, out.colorimetry)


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
    frame_bytes: reading.FrameBytes = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
    cut: transform.Cut = None,
    rotate: transform.Rotate = 0,
    mirror: transform.Mirror = False,
    resize: transform.Resize = None,
    fit: transform.Fit = None,
    filter: transform.Filter = None,
) -> None:
    """Send a test pattern or a file to an output device. A pattern or a picture runs until Ctrl-C, or -n.

    -f, -s, --stride and --rows describe a raw input; otherwise they describe the device's side.
    """
    from v4l2yuv.device.streams.output import Output

    reading.require_one(input, pattern)
    flags = reading.Flags(format, size, stride, rows, matrix, range)
    shape = transform.TransformOptions(cut, rotate, mirror, resize, fit, filter, has_size=True)
    scales = bool(flags.sides and (flags.sides == shape.size or (fit and not resize)))
    source = (
        reading.Source(input, flags, count, frame_bytes, first=first, offset=offset, scales=scales)
        if input
        else None
    )
    if loop and source and not source.file:
        raise typer.BadParameter("a pipe cannot start over; save it to a file first.", param_hint="--loop")
    arguments = reading.stream_arguments(source, flags, to, fps)
    arguments["rows"] = (source.destination if source else flags).geometry["rows"]
    if shape:
        given = source.first.layout if source else flags.sides and Layout("RGB24", *flags.sides)
        arguments["size"] = shape.size_of(given) if given else shape.size
    if scales and source and not source.is_dump:
        arguments["size"] = flags.sides
    _follow_the_input(arguments, source, device, bool(shape))
    still = source and source.file and not source.is_dump and len(source.file) == 1 and not source.fps
    endless = not source or loop or still
    with Output(device, **arguments, memory=memory, timeout=timeout or None) as out:
        if source:
            frames = source.frames(again=bool(endless))
        elif shape:
            frames = reading.sized_pattern_frames(pattern, flags.sides or out.layout.visible.size, count)
        else:
            frames = reading.pattern_frames(pattern, out, count)
        total = source.count if source and not endless else count
        with progress("Sending", total) as step, contextlib.suppress(KeyboardInterrupt):
            for frame in frames:
                out.write(_shaped(frame, shape, out, fills=shape.fits or not source) if shape else frame)
                step()
        sent = f"{out.layout}, {out.colorimetry}"
    say(f"Sent {counted(out.stats.delivered, 'frame')} of {sent}.")
