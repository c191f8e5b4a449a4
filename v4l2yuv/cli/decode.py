"""`v4l2yuv decode`."""

import itertools
from typing import Annotated

from v4l2yuv.cli import encode, opening, options, overwriting, writing
from v4l2yuv.cli.terminal import say
from v4l2yuv.errors import FileError
from v4l2yuv.files import ivf, pipes, saving, sinks
from v4l2yuv.text import counted


def run(
    input: Annotated[str, options.argument("FILE", "A bare stream, IVF for VP8, VP9 and AV1, or -.")],
    output: writing.OutputPath,
    device: options.Device = None,
    codec: options.Codec = None,
    format: options.Format = None,
    size: options.Size = None,
    fps: options.Fps = None,
    count: options.Count = None,
    timeout: options.Timeout = 5,
    kind: writing.Kind = None,
    first: options.First = 0,
    offset: options.Offset = 0,
) -> None:
    """Decode a stream on a hardware codec. -f is the format that the codec should give."""
    from v4l2yuv.device.codecs.decoder import Decoder

    kind = writing.kind_to_write(output, kind)
    codec, sides = encode.codec_of(codec, input), options.optional_size(size)
    overwriting.require_different(input, output)
    file = opening.open_bytes(input)
    with file, Decoder(device, codec, format=format, size=sides, timeout=timeout or None) as decoder:
        pipes.skip(file, offset)
        frames = decoder.decode(ivf.packets(file, input) if decoder.codec in ivf.CODECS else file)
        sink = saving.open_sink(output, sinks.SinkOptions(kind, fps=fps))
        writing.write_all(itertools.islice(frames, first, count and first + count), sink, "Decoding")
    if not sink.count:
        where = f" from number {first} on" if first else ""
        raise FileError(f"{input} holds no whole {decoder.codec} frame{where}.")
    damaged = f"; {decoder.stats.damaged} more were damaged" if decoder.stats.damaged else ""
    say(f"{output}: {counted(sink.count, 'frame')} of {decoder.layout}{damaged}.")
