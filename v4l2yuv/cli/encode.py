"""`v4l2yuv encode`."""

from collections.abc import Iterator
from typing import Annotated

from v4l2yuv.cli import options, overwriting, sending, writing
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
    send: sending.SendFlags,
    codec: options.Codec = None,
    settings: options.Settings = None,
) -> None:
    """Encode a file or a pattern (30 frames, or -n) on a hardware codec.

    The result is a bare stream; for VP8, VP9 and AV1, an IVF file.
    """
    from v4l2yuv.device.codecs.encoder import Encoder

    writing.require_no_terminal(output)
    overwriting.require_different(send.input, output)
    codec, controls = codec_of(codec, output), options.parse_controls(settings)
    source = send.open()
    arguments = send.arguments(source)
    if source:
        # The encoder then follows the frames, also where their size changes.
        arguments["size"] = None
    send.count = source.count if source else send.count or 30
    with Encoder(send.device, codec, **arguments) as encoder:
        with options.blaming("-o"):
            suffixes.require_codec(output, encoder.codec)
        encoder.controls.update(controls)
        patterns = send.pattern_frames(encoder.layout, encoder.colorimetry)
        packets: Iterator[bytes] = encoder.encode(source.frames() if source else patterns)
        if encoder.codec in ivf.CODECS:
            rate = arguments["fps"] or 30
            packets = ivf.pieces(packets, encoder.codec, lambda: encoder.layout.visible.size, rate)
        sink = sinks.BitstreamSink(output, sinks.SinkOptions("raw", send.count))
        writing.write_all(packets, sink, "Encoding")
    encoded = "{} {}x{}".format(encoder.layout.format, *encoder.layout.visible.size)
    say(f"{output}: {counted(encoder.stats.delivered, 'frame')} of {encoded} as {encoder.codec}.")
