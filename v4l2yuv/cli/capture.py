"""`v4l2yuv capture`."""

import itertools
import re
import time
from collections.abc import Iterable, Iterator
from typing import Annotated

from v4l2yuv.cli import options, writing
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import say
from v4l2yuv.cli.transform import TransformFlags
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import LayoutError
from v4l2yuv.files import containers, sinks, suffixes
from v4l2yuv.files.containers.writing import can_copy
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.saving import open_sink
from v4l2yuv.formats.model import traits
from v4l2yuv.text import counted

_DURATION = re.compile(r"(?:(?:(\d{1,4}):)?(\d{1,4}):)?(\d{1,9}(?:\.\d*)?|\.\d+) ?(ms|s|m|min|h)?", re.ASCII)
_UNIT_SECONDS = {"ms": 0.001, "m": 60, "min": 60, "h": 3600}


def _seconds(text: str) -> float:
    if match := _DURATION.fullmatch(str(text).strip()):
        hours, minutes, number, unit = match.groups("0")
        if seconds := 3600 * int(hours) + 60 * int(minutes) + float(number) * _UNIT_SECONDS.get(unit, 1):
            return seconds
    raise options.misuse("-t", f"{text!r} is not a duration, such as 10, 2.5s, 500ms, 5m or 1:30.")


_Duration = Annotated[float | None, flag("-t --duration TIME", "As 10, 500ms or 1:30.", parser=_seconds)]


def _for_duration(frames: Iterable[Frame], seconds: float, fps: float | None) -> Iterator[Frame]:
    """Yield frames for that long, by their timestamps if those advance, or else by our own clock."""
    half_interval = 0.5 / fps if fps else 0
    for number, frame in enumerate(frames):
        if not number:
            first_timestamp, began = frame.timestamp or 0, time.monotonic()
        elapsed = (frame.timestamp or 0) - first_timestamp or time.monotonic() - began
        if number and elapsed + half_interval > seconds:
            return
        yield frame


def run(
    *,
    output: writing.OutputPath,
    device: options.Device = None,
    flags: options.FormatFlags,
    fps: options.Fps = None,
    count: Annotated[int | None, flag("-n --count N", "Frames to take; 0 is until Ctrl-C.", min=0)] = None,
    duration: _Duration = None,
    skip: Annotated[int, flag("--skip N", "Frames to discard first.", min=0)] = 0,
    timeout: options.Timeout = 5,
    memory: options.Memory = "mmap",
    input: options.Input = None,
    standard: Annotated[str | None, flag("--standard NAME", "PAL, NTSC, SECAM, a variant, or auto.")] = None,
    sensor: options.Sensor = None,
    crop: Annotated[str | None, flag("--crop L,T,W,H", "Crop in the device. See also --cut.")] = None,
    settings: options.Settings = None,
    reconnect: Annotated[bool, flag("--reconnect", "Outlast unplugging and changes of source.")] = False,
    keep_damaged: Annotated[bool, flag("--keep-damaged", "Keep flagged and short frames.")] = False,
    file: writing.FileFlags,
    transform: TransformFlags,
) -> None:
    """Capture frames to a file. Without -d, from the first camera.

    Without -n or -t it takes one frame, or for a video or standard output goes on until Ctrl-C.
    """
    from v4l2yuv.device.streams.capture import Capture, stream_of
    from v4l2yuv.device.streams.negotiation import ANY_DECODABLE
    from v4l2yuv.device.uapi import standards

    with options.blaming("--standard"):
        standards.checked(standard)
    kind = writing.kind_to_write(output, file.kind)
    dtype = file.dtype_for(kind)
    controls = options.parse_controls(settings)
    if kind in suffixes.CONTAINERS:
        containers.require_pyav(output)
    if count is None and not (output == STDIO or kind in suffixes.CONTAINERS or duration):
        count = 1
    needs_pixels = kind != "raw" or transform or file.develop or suffixes.named_format(output)
    with Capture(
        device,
        format=ANY_DECODABLE if flags.format is None and needs_pixels else flags.format,
        size=flags.sides,
        fps=fps,
        **flags.padding,
        memory=memory,
        timeout=timeout or None,
        input=input,
        standard=standard,
        sensor=sensor,
        crop=options.parse_rectangle(crop, "--crop"),
        reconnect=reconnect,
        keep_damaged=keep_damaged,
    ) as camera:
        format = camera.layout.format
        if needs_pixels and not traits(format).decodable and (transform or not can_copy(kind, format.fourcc)):
            other = " to cut, scale or turn them" if transform else ", or keep the bytes: .raw or `--as raw`"
            fault = f"v4l2yuv decodes no pixels from {format}, and {output} needs them."
            raise LayoutError(f"{fault} Choose another format{other}.")
        if controls:
            camera.controls.update(controls)
        if controls and not stream_of(camera).is_coded:
            camera.fresh()
        if stream_of(camera).is_coded and skip:
            say(f"--skip is ignored: {format} will not play without its first frames.")
            skip = 0

        def prepared(frame: Frame) -> Frame:
            frame.colorimetry = flags.overrule(frame.colorimetry)
            return transform.for_file(writing.developed(frame, dtype) if file.develop else frame, kind, dtype)

        # Few players show MJPEG in an MP4, so it is copied only if -f asks for it.
        reencode = kind == "mp4" and flags.format is None
        sink = open_sink(output, sinks.SinkOptions(kind, count or None, camera.fps, dtype, reencode=reencode))
        frames: Iterable[Frame] = itertools.islice(camera, skip, skip + count if count else None)
        if duration:
            frames = _for_duration(frames, duration, camera.fps)
        writing.write_all(map(prepared, frames), sink, "Capturing", live=True)
    if not sink.count:
        raise KeyboardInterrupt
    stats, colorimetry = camera.stats, flags.overrule(camera.colorimetry)
    lost = f"; {stats.dropped} dropped, {stats.damaged} damaged" if stats.dropped or stats.damaged else ""
    size = "{}x{} from ".format(*transform.result_size(camera.layout)) if transform else ""
    say(f"{output}: {counted(sink.count, 'frame')} of {size}{camera.layout}, {colorimetry}{lost}.")
