"""What `output` and `encode` share: both send a file or a test pattern to a device."""

import itertools
from collections.abc import Iterator
from typing import Annotated, TypedDict

from v4l2yuv.cli.options import FormatFlags, flag, misuse, require_pattern
from v4l2yuv.cli.reading import InputStream
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.patterns import pictures as patterns

_NAMES = "bars, bars75, smpte, ramp, checkerboard[:SIDE], zoneplate, solid[:COLOUR], noise[:SEED] or chart."
Pattern = Annotated[str | None, flag("-p --pattern NAME", _NAMES)]


class StreamArguments(TypedDict):
    """The keyword arguments that Output and Encoder have in common."""

    format: FormatLike | None
    size: tuple[int, int] | None
    fps: float | None
    bytesperline: list[int] | None
    colorimetry: Colorimetry | None


def require_file_or_pattern(path: str | None, pattern: str | None) -> None:
    if (path is None) == (pattern is None):
        raise misuse("FILE", "give a file or --pattern, and not both.")
    require_pattern(pattern, "--pattern")


def stream_arguments(
    source: InputStream | None, flags: FormatFlags, to: str | None, fps: float | None
) -> StreamArguments:
    """Return the device's settings. `flags` describe its side, and a file supplies the rest."""
    return StreamArguments(
        format=to or flags.format,
        size=source.first.layout.visible.size if source else flags.sides,
        fps=fps or (source.fps if source else None),
        bytesperline=flags.padding["bytesperline"],
        colorimetry=flags.colorimetry,
    )


def pattern_frames(
    name: str, layout: Layout, colorimetry: Colorimetry | None, count: int | None
) -> Iterator[Frame | Array]:
    """Yield `count` frames of a pattern, or endless ones. A still pattern is converted only once."""
    dtype = "uint16" if layout.format.bits > 8 else "uint8"
    images = (patterns.pattern(name, layout.visible.size, index, dtype=dtype) for index in itertools.count())
    if patterns.parse(name)[0] in patterns.MOVING:
        yield from itertools.islice(images, count)
    else:
        still = Frame.from_rgb(layout, next(images), colorimetry)
        yield from itertools.islice(itertools.repeat(still), count)
