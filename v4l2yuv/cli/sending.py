"""What `output` and `encode` share: both send a file or a test pattern to a device."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, TypedDict

from v4l2yuv.cli import options, reading
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.patterns import pictures as patterns

_NAMES = "bars, bars75, smpte, ramp, checkerboard[:SIDE], zoneplate, solid[:COLOUR], noise[:SEED] or chart."


class StreamArguments(TypedDict):
    """The keyword arguments that Output and Encoder have in common."""

    format: FormatLike | None
    size: tuple[int, int] | None
    fps: float | None
    bytesperline: list[int] | None
    colorimetry: Colorimetry | None
    timeout: float | None


@dataclass(kw_only=True)
class SendFlags:
    """The group of flags that says what to send, and to which device."""

    input: Annotated[str | None, options.argument("[FILE]", reading.HELP)] = None
    device: options.Device = None
    pattern: Annotated[str | None, options.flag("-p --pattern NAME", _NAMES)] = None
    flags: options.FormatFlags
    to: options.To = None
    fps: options.Fps = None
    count: options.Count = None
    timeout: options.Timeout = 5
    seek: options.SeekFlags

    def __post_init__(self) -> None:
        if (self.input is None) == (self.pattern is None):
            raise options.misuse("FILE", "give a file or --pattern, and not both.")
        options.require_pattern(self.pattern, "--pattern")

    def open(self, *, scales: bool = False) -> reading.InputStream | None:
        """Open the file, or return None for a pattern."""
        path = self.input
        return reading.InputStream(path, self.flags, self.seek, self.count, scales) if path else None

    def arguments(self, source: reading.InputStream | None) -> StreamArguments:
        """Return the device's settings: the flags that describe its side, and the rest from the file."""
        flags = source.output_flags if source else self.flags
        return StreamArguments(
            format=self.to or flags.format,
            size=source.first.layout.visible.size if source else flags.sides,
            fps=self.fps or (source.fps if source else None),
            bytesperline=flags.padding["bytesperline"],
            colorimetry=flags.colorimetry,
            timeout=self.timeout or None,
        )

    def pattern_frames(self, layout: Layout, colorimetry: Colorimetry | None) -> Iterator[Frame | Array]:
        """Yield `count` frames of the pattern, or endless ones. A still pattern is converted only once."""
        name, size = str(self.pattern), layout.visible.size
        dtype = "uint16" if layout.format.bits > 8 else "uint8"
        images = (patterns.pattern(name, size, index, dtype=dtype) for index in itertools.count())
        if patterns.parse(name)[0] in patterns.MOVING:
            yield from itertools.islice(images, self.count)
        else:
            still = Frame.from_rgb(layout, next(images), colorimetry)
            yield from itertools.islice(itertools.repeat(still), self.count)
