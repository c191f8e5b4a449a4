import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from v4l2yuv.cli import hardware, options, reading, transform, writing
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import counted, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.files import suffixes
from v4l2yuv.files.images import is_measurement
from v4l2yuv.files.saving import open_sink
from v4l2yuv.formats.colorimetry import checked
from v4l2yuv.formats.model import PixelFormat, range_in_name, traits


def _is_picture(format: PixelFormat) -> bool:
    """As picture files hold them, and video files do not."""
    return traits(format).compressed or not traits(format).has_luma


def run(
    context: typer.Context,
    input: Annotated[str, typer.Argument(metavar="IN", help=reading.HELP)],
    output: Annotated[str, typer.Argument(metavar="OUT", help=writing.KINDS)],
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    matrix: options.Matrix = None,
    range: options.Range = None,
    frame_bytes: reading.FrameBytes = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
    to: reading.To = None,
    to_stride: Annotated[str | None, flag("--to-stride BYTES", "As --stride, for the output.")] = None,
    to_rows: Annotated[str | None, flag("--to-rows ROWS", "As --rows, for the output.")] = None,
    to_matrix: Annotated[str | None, flag("--to-matrix NAME", "As --matrix, for the output.")] = None,
    to_range: Annotated[str | None, flag("--to-range NAME", "As --range, for the output.")] = None,
    count: options.Count = None,
    fps: options.Fps = None,
    dtype: writing.Dtype = "uint8",
    develop: writing.Develop = False,
    kind: writing.Kind = None,
    keep_damaged: Annotated[bool, typer.Option("--keep-damaged", help="Convert damaged JPEGs too.")] = False,
    cut: transform.Cut = None,
    rotate: transform.Rotate = 0,
    mirror: transform.Mirror = False,
    resize: transform.Resize = None,
    fit: transform.Fit = None,
    filter: transform.Filter = None,
    device: hardware.Device = None,
    settings: options.Settings = None,
) -> None:
    """Convert between dumps of any format, Y4M, videos, pictures and arrays.

    -f, -s, --stride and --rows describe a raw input; with any other input they describe the output.
    """
    kind = writing.kind_of(output, kind or ("raw" if to and output == "-" else None), "OUT")
    depth, named = (
        writing.dtype_of(context, dtype, kind),
        suffixes.named_format(output) if kind == "raw" else None,
    )
    if to and named not in (None, options.format_of(to, "--to")):
        raise typer.BadParameter(f"{output} is named for {named}, and would hold {to}.", param_hint="--to")
    shape = transform.TransformOptions(cut, rotate, mirror, resize, fit, filter)
    hardware.check_flags(device, settings, fit, filter)
    flags = reading.Flags(format, size, stride, rows, matrix, range)
    source = reading.Source(
        input, flags, count, frame_bytes, first=first, offset=offset, scales=flags.sides == shape.size
    )
    source.require_whole_if_replaced(output)
    rest = source.destination
    if named and not (to or rest.format or is_measurement(source.first.layout.format)):
        to = None if named == source.first.layout.format else Path(output).suffix[1:]
    given = (to, None, to_stride, to_rows, to_matrix, to_range)
    wanted = reading.Flags(*(a or b for a, b in zip(given, dataclasses.astuple(rest), strict=True)))
    frames, each = source.frames(keep_damaged=keep_damaged), 1
    if develop:
        if traits(source.first.layout.format).is_bayer and not to and not source.is_dump:
            wanted = dataclasses.replace(wanted, format=None)
        frames = (writing.developed(frame, depth) for frame in frames)
    if device is not None:
        before = transform.TransformOptions(cut, rotate, mirror, None, None, None)
        frames, each = hardware.through(device, frames, source.first, before, wanted, shape.size, settings)
        # Only the output's stride and rows are left to do.
        shape = transform.TransformOptions(None, 0, False, None, None, None)
        wanted = reading.Flags(None, None, wanted.stride, wanted.rows, None, None)

    def converted(frame: Frame) -> Frame:
        if fps:
            frame.timestamp = None
        if not any(dataclasses.astuple(wanted)):
            return shape.for_file(frame, kind, depth)
        own = frame.layout.format
        name = wanted.format or ("YUV444M" if kind == "y4m" and _is_picture(own) else None)
        new = options.format_of(name) if name else transform.writable(own)
        layout = shape.layout_for(frame, new, **wanted.geometry)
        # A picture's full range is no reason to make full-range video of it.
        is_picture = any(
            _is_picture(f) or not (source.is_dump or traits(f).colour) for f in (own, layout.format)
        )
        base = checked(None, layout.format) if is_picture else frame.colorimetry
        base = dataclasses.replace(base, range=range_in_name(new) or base.range)
        return shape.into(frame, layout, options.colorimetry_of(wanted.matrix, wanted.range, base))

    sink = open_sink(
        output, source.count and source.count * each, kind, fps or (source.fps and source.fps * each), depth
    )
    writing.record(map(converted, frames), sink, "Converting")
    say(f"{output}: {counted(sink.count, 'frame')} from {source.first.layout}, {source.first.colorimetry}.")
