from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from v4l2yuv.cli import options, reading, writing
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import counted, say
from v4l2yuv.files import ivf, suffixes
from v4l2yuv.files.sinks import FileSink

_BY_SUFFIX = {"264": "h264", "avc": "h264", "265": "hevc", "m2v": "mpeg2", "m4v": "mpeg4", "mjpg": "mjpeg"}
_BY_SUFFIX |= {name: name for name in ("h263", "h264", "h265", "hevc", "fwht", "mjpeg")}


def codec_of(codec: str | None, path: str) -> str:
    return options.required(codec or _BY_SUFFIX.get(Path(path).suffix[1:].lower()), "--codec")


def run(
    output: Annotated[str, flag("-o --output FILE", "The coded stream, or -.")],
    input: reading.Input = None,
    device: options.Device = None,
    codec: options.Codec = None,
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
    settings: options.Settings = None,
    timeout: options.Timeout = 5,
    frame_bytes: reading.FrameBytes = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
) -> None:
    """Encode a file or a pattern (30 frames, or -n) on a hardware codec.

    The result is a bare stream; for VP8, VP9 and AV1, an IVF file.
    """
    from v4l2yuv.device.codecs.encoder import Encoder

    reading.require_one(input, pattern)
    writing.require_no_terminal(output)
    reading.require_apart(input, output)
    codec, changes = codec_of(codec, output), options.settings_of(settings)
    flags = reading.Flags(format, size, stride, rows, matrix, range)
    source = reading.Source(input, flags, count, frame_bytes, first=first, offset=offset) if input else None
    arguments = reading.stream_arguments(source, flags, to, fps)
    if source:
        # The encoder then follows the frames, also where their size changes.
        arguments["size"] = None
    with Encoder(device, codec, **arguments, timeout=timeout or None) as encoder:
        with options.wrong_usage("-o"):
            suffixes.require_codec(output, encoder.codec)
        encoder.controls.update(changes)
        frames = source.frames() if source else reading.pattern_frames(pattern, encoder, count or 30)
        pieces: Iterator[bytes] = encoder.encode(frames)
        if encoder.codec in ivf.CODECS:
            pieces = ivf.pieces(
                pieces, encoder.codec, lambda: encoder.layout.visible.size, arguments["fps"] or 30
            )
        writing.record(pieces, FileSink(output, source.count if source else count or 30), "Encoding")
    what = "{} {}x{}".format(encoder.layout.format, *encoder.layout.visible.size)
    say(f"{output}: {counted(encoder.stats.delivered, 'frame')} of {what} as {encoder.codec}.")
