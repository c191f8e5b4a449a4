"""`v4l2yuv convert`."""

from pathlib import Path
from typing import Annotated

from v4l2yuv.cli import hardware, options, overwriting, reading, writing
from v4l2yuv.cli.options import FormatFlags, argument, flag
from v4l2yuv.cli.terminal import say
from v4l2yuv.cli.transform import TransformFlags, uncompressed
from v4l2yuv.decode.frame import Frame
from v4l2yuv.files import saving, sinks, suffixes
from v4l2yuv.files.images import is_sensor_data
from v4l2yuv.formats.colorimetry import file_colorimetry
from v4l2yuv.formats.model import traits
from v4l2yuv.text import counted


def run(
    *,
    input: Annotated[str, argument("IN", reading.HELP)],
    output: Annotated[str, argument("OUT", writing.HELP)],
    flags: FormatFlags,
    seek: options.SeekFlags,
    to: options.To = None,
    to_stride: Annotated[str | None, flag("--to-stride BYTES", "As --stride, for the output.")] = None,
    to_rows: Annotated[str | None, flag("--to-rows ROWS", "As --rows, for the output.")] = None,
    to_matrix: Annotated[str | None, flag("--to-matrix NAME", "As --matrix, for the output.")] = None,
    to_range: Annotated[str | None, flag("--to-range NAME", "As --range, for the output.")] = None,
    count: options.Count = None,
    fps: options.Fps = None,
    file: writing.FileFlags,
    keep_damaged: Annotated[bool, flag("--keep-damaged", "Convert damaged JPEGs too.")] = False,
    transform: TransformFlags,
    device: Annotated[str | None, flag("-d --device DEVICE", "Do --to and --resize on this device.")] = None,
    settings: options.Settings = None,
) -> None:
    """Convert between dumps of any format, Y4M, videos, pictures and arrays.

    -f, -s, --stride and --rows describe a raw input; with any other input they describe the output.
    """
    kind = writing.kind_to_write(output, file.kind or ("raw" if to and output == "-" else None), "OUT")
    dtype = file.dtype_for(kind)
    named = suffixes.named_format(output) if kind == "raw" else None
    if to and named not in (None, options.parse_format(to, "--to")):
        raise options.misuse("--to", f"{output} is named for {named}, and would hold {to}.")
    controls = options.parse_controls(settings)
    hardware.check_flags(device, controls, transform)
    source = reading.InputStream(input, flags, seek, count, scales=flags.sides == transform.size)
    first = source.first
    rest = source.output_flags
    frames = overwriting.frames_to_write(source, output, keep_damaged)
    if named and named != first.layout.format and not (rest.format or is_sensor_data(first.layout.format)):
        to = to or Path(output).suffix[1:]
    if file.develop:
        frames = (writing.developed(frame, dtype) for frame in frames)
        if traits(first.layout.format).is_bayer:
            # -f has said what a grey file holds, and is not meant for the output.
            rest.format = None
    wanted = FormatFlags(
        format=to or rest.format,
        stride=to_stride or rest.stride,
        rows=to_rows or rest.rows,
        matrix=to_matrix or rest.matrix,
        range=to_range or rest.range,
    )
    results_per_frame = 1
    if device is not None:
        frames, results_per_frame = hardware.convert(device, controls, source, frames, transform, wanted)
        # Only the output's stride and rows are left to do.
        transform = TransformFlags()
        wanted = FormatFlags(stride=wanted.stride, rows=wanted.rows)

    def converted(frame: Frame) -> Frame:
        if fps:
            frame.timestamp = None
        if wanted == FormatFlags():
            return transform.for_file(frame, kind, dtype)
        own = frame.layout.format
        needs_yuv = kind == "y4m" and (traits(own).compressed or not traits(own).has_luma)
        name = wanted.format or ("YUV444M" if needs_yuv else None)
        format = options.parse_format(name) if name else uncompressed(own)
        colorimetry = file_colorimetry(own, frame.colorimetry, format, keep_grey=source.is_dump)
        layout = transform.result_layout(frame, format, **wanted.padding)
        return transform.apply(frame, layout, wanted.overrule(colorimetry))

    total = source.count and source.count * results_per_frame
    rate = fps or (source.fps and source.fps * results_per_frame)
    sink = saving.open_sink(output, sinks.SinkOptions(kind, total, rate, dtype))
    writing.write_all(map(converted, frames), sink, "Converting")
    say(f"{output}: {counted(sink.count, 'frame')} from {first.layout}, {first.colorimetry}.")
