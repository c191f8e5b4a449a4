"""`v4l2yuv encode`."""

from collections.abc import Iterator
from typing import Annotated

from v4l2yuv.cli import options, overwriting, reading, sending, writing
from v4l2yuv.cli.terminal import say
from v4l2yuv.files import ivf, sinks, suffixes
from v4l2yuv.text import counted

_CODECS = {"264": "h264", "avc": "h264", "265": "hevc", "m2v": "mpeg2", "m4v": "mpeg4", "mjpg": "mjpeg"}
_CODECS |= {name: name for name in ("h263", "h264", "h265", "hevc", "fwht", "mjpeg")}


def codec_of(codec: str | None, path: str) -> str:
    """Return --codec, or else the codec that the coded file's suffix names."""
    return options.required(codec or _CODECS.get(suffixes.suffix_of(path)), "--codec")


def run(
    *,
    output: Annotated[str, options.flag("-o --output FILE", "The coded stream, or -.")],
    input: reading.OptionalFile = None,
    device: options.Device = None,
    codec: options.Codec = None,
    pattern: sending.Pattern = None,
    flags: options.FormatFlags,
    to: options.To = None,
    fps: options.Fps = None,
    count: options.Count = None,
    settings: options.Settings = None,
    timeout: options.Timeout = 5,
    seek: options.SeekFlags,
) -> None:
    """Encode a file or a pattern (30 frames, or -n) on a hardware codec.

    The result is a bare stream; for VP8, VP9 and AV1, an IVF file.
    """
    from v4l2yuv.device.codecs.encoder import Encoder

    sending.require_file_or_pattern(input, pattern)
    writing.require_no_terminal(output)
    overwriting.require_different(input, output)
    codec, controls = codec_of(codec, output), options.parse_controls(settings)
    source = reading.InputStream(input, flags, seek, count) if input else None
    wanted = source.output_flags if source else flags
    arguments = sending.stream_arguments(source, wanted, to, fps)
    if source:
        # The encoder then follows the frames, also where their size changes.
        arguments["size"] = None
    total = source.count if source else count or 30
    with Encoder(device, codec, **arguments, timeout=timeout or None) as encoder:
        with options.blaming("-o"):
            suffixes.require_codec(output, encoder.codec)
        encoder.controls.update(controls)
        patterns = sending.pattern_frames(str(pattern), encoder.layout, encoder.colorimetry, total)
        packets: Iterator[bytes] = encoder.encode(source.frames() if source else patterns)
        if encoder.codec in ivf.CODECS:
            rate = arguments["fps"] or 30
            packets = ivf.pieces(packets, encoder.codec, lambda: encoder.layout.visible.size, rate)
        writing.write_all(packets, sinks.BitstreamSink(output, sinks.SinkOptions("raw", total)), "Encoding")
    encoded = "{} {}x{}".format(encoder.layout.format, *encoder.layout.visible.size)
    say(f"{output}: {counted(encoder.stats.delivered, 'frame')} of {encoded} as {encoder.codec}.")
