import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from v4l2yuv.cli import options, transform, writing
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import counted, say
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import LayoutError
from v4l2yuv.files import suffixes
from v4l2yuv.files.containers import pyav
from v4l2yuv.files.containers.writing import takes_as_it_is
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.saving import open_sink
from v4l2yuv.formats.model import traits


def _lasting(frames: Iterable[Frame], seconds: float, fps: float | None) -> Iterator[Frame]:
    """By the frames' own clock, where they have one."""
    start, began = None, 0.0
    for frame in frames:
        if start is None:
            start, began = frame.timestamp or 0, time.monotonic()
        elif ((frame.timestamp or 0) - start or time.monotonic() - began) + (
            0.5 / fps if fps else 0
        ) > seconds:
            return
        yield frame


def run(
    context: typer.Context,
    output: writing.Output,
    device: options.Device = None,
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    fps: options.Fps = None,
    count: Annotated[
        int | None,
        flag("-n --count N", "Frames; 0 is until Ctrl-C. Default: 1, or 0 for - and videos.", min=0),
    ] = None,
    duration: Annotated[
        float | None, flag("-t --duration TIME", "How long, as 10, 500ms or 1:30.", parser=options.seconds)
    ] = None,
    skip: Annotated[int, flag("--skip N", "Frames to let pass first.", min=0)] = 0,
    matrix: options.Matrix = None,
    range: options.Range = None,
    timeout: options.Timeout = 5,
    memory: options.Memory = "mmap",
    input: options.Input = None,
    standard: Annotated[
        str | None, flag("--standard NAME", "Of an analogue source: PAL, NTSC, SECAM, a variant, or auto.")
    ] = None,
    sensor: options.Sensor = None,
    crop: Annotated[
        str | None, flag("--crop L,T,W,H", "The part of the source that the device takes. See also --cut.")
    ] = None,
    settings: options.Settings = None,
    reconnect: Annotated[
        bool, typer.Option("--reconnect", help="Outlast unplugging and changes of source.")
    ] = False,
    keep_damaged: Annotated[
        bool, typer.Option("--keep-damaged", help="Keep flagged and short frames.")
    ] = False,
    kind: writing.Kind = None,
    dtype: writing.Dtype = "uint8",
    develop: writing.Develop = False,
    cut: transform.Cut = None,
    rotate: transform.Rotate = 0,
    mirror: transform.Mirror = False,
    resize: transform.Resize = None,
    fit: transform.Fit = None,
    filter: transform.Filter = None,
) -> None:
    """Capture frames to a file. Without -d, from the first camera."""
    from v4l2yuv.device.streams.capture import Capture, is_coded
    from v4l2yuv.device.streams.negotiation import ANY_DECODABLE
    from v4l2yuv.device.uapi import standards

    with options.wrong_usage("--standard"):
        standards.checked(standard)
    kind = writing.kind_of(output, kind)
    options.colorimetry_of(matrix, range)
    changes = options.settings_of(settings)
    area = options.area_of(crop, "--crop")
    shape = transform.TransformOptions(cut, rotate, mirror, resize, fit, filter)
    depth, named = writing.dtype_of(context, dtype, kind), kind == "raw" and suffixes.named_format(output)
    if kind in suffixes.CONTAINERS:
        pyav(output)
    needs_pixels = kind != "raw" or bool(shape or named or develop)
    is_open_ended = output == STDIO or kind in suffixes.CONTAINERS or duration
    total = (not is_open_ended if count is None else count) or None
    with Capture(
        device,
        format=ANY_DECODABLE if format is None and needs_pixels else format,
        size=options.optional_size(size),
        fps=fps,
        **options.geometry_of(stride, rows),
        memory=memory,
        timeout=timeout or None,
        input=input,
        standard=standard,
        sensor=sensor,
        crop=area,
        reconnect=reconnect,
        keep_damaged=keep_damaged,
    ) as camera:
        is_stored = takes_as_it_is(kind, camera.layout.format.fourcc) and not shape
        if needs_pixels and not (traits(camera.layout.format).decodable or is_stored):
            raise LayoutError(
                f"v4l2yuv can decode no pixels from {camera.layout.format}, and {output} needs them. "
                + (
                    "Choose another format to cut, scale or turn them."
                    if shape
                    else "Choose another format, or keep the bytes with `--as raw` or a .raw file."
                )
            )
        if changes:
            camera.controls.update(changes)
        if changes and not is_coded(camera):
            camera.fresh()
        if is_coded(camera) and skip:
            say(f"--skip is ignored: {camera.layout.format} will not play without its first frames.")
            skip = 0

        def prepared(frame: Frame) -> Frame:
            frame.colorimetry = options.colorimetry_of(matrix, range, frame.colorimetry)
            return shape.for_file(writing.developed(frame, depth) if develop else frame, kind, depth)

        sink = open_sink(output, total and int(total), kind, camera.fps, depth)
        # Few players show MJPEG in an MP4, so it must be asked for.
        sink.reencodes = kind == "mp4" and format is None
        frames: Iterable[Frame] = itertools.islice(camera, skip, total and skip + total)
        frames = _lasting(frames, duration, camera.fps) if duration else frames
        writing.record(map(prepared, frames), sink, "Capturing", live=True)
    if not sink.count:
        raise KeyboardInterrupt
    stats, colorimetry = camera.stats, options.colorimetry_of(matrix, range, camera.colorimetry)
    lost = f"; {stats.dropped} dropped, {stats.damaged} damaged" if stats.dropped or stats.damaged else ""
    of = "of {}x{} from".format(*shape.size_of(camera.layout)) if shape else "of"
    say(f"{output}: {counted(sink.count, 'frame')} {of} {camera.layout}, {colorimetry}{lost}.")
