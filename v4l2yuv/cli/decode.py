import itertools
import sys
from typing import Annotated

import typer

from v4l2yuv.cli import options, reading, writing
from v4l2yuv.cli.encode import codec_of
from v4l2yuv.cli.terminal import counted, say
from v4l2yuv.errors import FileError
from v4l2yuv.files import ivf, pipes
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.saving import open_sink


def run(
    input: Annotated[
        str, typer.Argument(metavar="FILE", help="A bare stream, IVF for VP8, VP9 and AV1, or -.")
    ],
    output: writing.Output,
    device: options.Device = None,
    codec: options.Codec = None,
    format: options.Format = None,
    size: options.Size = None,
    fps: options.Fps = None,
    count: options.Count = None,
    timeout: options.Timeout = 5,
    kind: writing.Kind = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
) -> None:
    """Decode a stream on a hardware codec. -f is the format that the codec should give."""
    from v4l2yuv.device.codecs.decoder import Decoder

    kind, codec, sides = writing.kind_of(output, kind), codec_of(codec, input), options.optional_size(size)
    reading.require_apart(input, output)
    with (
        sys.stdin.buffer if input == STDIO else open(input, "rb") as file,
        Decoder(device, codec, format=format, size=sides, timeout=timeout or None) as decoder,
    ):
        pipes.skip(file, offset)
        frames = decoder.decode(ivf.packets(file, input) if decoder.codec in ivf.CODECS else file)
        sink = open_sink(output, None, kind, fps)
        writing.record(itertools.islice(frames, first, count and first + count), sink, "Decoding")
    if not sink.count:
        raise FileError(
            f"{input} holds no whole {decoder.codec} frame{f' from number {first} on' * bool(first)}."
        )
    damaged = f"; {decoder.stats.damaged} more were damaged" if decoder.stats.damaged else ""
    say(f"{output}: {counted(sink.count, 'frame')} of {decoder.layout}{damaged}.")
