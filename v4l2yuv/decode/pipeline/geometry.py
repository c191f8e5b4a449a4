"""`Geometry`: how a picture is scaled, turned and placed in a result, and the checks of those arguments."""

import math
from numbers import Real
from typing import NamedTuple, TypeVar

import numpy as np

from v4l2yuv.decode.pipeline.axis import Axis
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.layout import Rectangle, Size

FITS = ("stretch", "contain", "cover")
FILTERS = ("area", "linear", "nearest")
ALIGNMENTS = ("center", "top-left")
ROTATIONS = (0, 90, 180, 270)

_Choice = TypeVar("_Choice")


class Overhang(NamedTuple):
    """How many pixels a box reaches beyond the picture on each side. They show as background."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0


class Span(NamedTuple):
    """Where the source's rows, or its columns, go in the result."""

    # In the result's pixels. The whole length after scaling, and how much of its start is cut off before
    # any flip.
    scaled: int
    skipped: int
    # The part that is seen, the margin before that, and the result's length.
    visible: int
    margin: int
    total: int
    is_flipped: bool
    # In the source's pixels: the whole length with any overhang, and the overhang at its start.
    extent: int = 0
    lead: int = 0

    def outline(self, is_filled: bool) -> "Span":
        """The span without what only a filter needs to know. If it `is_filled`, also without its margins."""
        visible, margin = (self.total, 0) if is_filled else (self.visible, self.margin)
        return Span(visible, 0, visible, margin, self.total, self.is_flipped)

    def margin_samples(self, axis: Axis) -> int:
        """How many samples of an axis of the target lie wholly in the margin before the picture."""
        return (axis.start + self.margin) // axis.factor - axis.covered.start

    def inner_axis(self, axis: Axis) -> Axis:
        """The part of an axis of the target that shows the picture, as it is before any flip."""
        inner = Axis(self.visible, axis.factor, axis.start + self.margin, axis.field_samples)
        return inner.flipped() if self.is_flipped else inner.relative()


def _span(start: int, scaled: int, total: int, is_flipped: bool, length: int, lead: int, trail: int) -> Span:
    """The span of `length` pixels between two overhangs. All that is `scaled`, and put at `start`."""
    shown, cut, extent = min(scaled, total), max(-start, 0), lead + length + trail
    skipped = scaled - shown - cut if is_flipped else cut
    # A pixel of the result shows the picture if its centre lies in it.
    first = max((2 * lead * scaled + extent - 1) // (2 * extent), skipped)
    end = min((2 * (lead + length) * scaled + extent - 1) // (2 * extent), skipped + shown)
    margin = max(start, 0) + (skipped + shown - end if is_flipped else first - skipped)
    return Span(scaled, first, max(end - first, 0), margin, total, is_flipped, extent, lead)


class Geometry(NamedTuple):
    """The arguments of `Frame.rgb` and `Frame.tensor` that move pixels. See `checked_geometry`."""

    fit: str = "stretch"
    filter: str = "area"
    rotate: int = 0
    mirror: bool = False
    chroma: str = "nearest"
    align: str = "center"
    overhang: Overhang = Overhang()

    @property
    def transposes(self) -> bool:
        """Whether it turns by a quarter, which is done as flips and then a transposition."""
        return self.rotate % 180 != 0

    def for_jpeg(self, is_to_rgb: bool) -> "Geometry":
        """The geometry for a JPEG's planes. On the way to RGB their chroma is interpolated, as by libjpeg."""
        return self._replace(chroma="linear") if is_to_rgb else self

    def turned(self, size: tuple[int, int]) -> Size:
        """A size after the rotation, or before it."""
        width, height = size
        return Size(height, width) if self.transposes else Size(width, height)

    def placement(self, source: tuple[int, int], result: tuple[int, int]) -> Rectangle:
        """Where the whole picture lies in the result. With "cover" it reaches outside."""
        source_width, source_height = self.turned(source)
        width, height = result_width, result_height = result
        if self.fit != "stretch":
            is_wider = width * source_height <= height * source_width
            if is_wider == (self.fit == "contain"):
                height = max((2 * source_height * width + source_width) // (2 * source_width), 1)
            else:
                width = max((2 * source_width * height + source_height) // (2 * source_height), 1)
        if self.align == "top-left":
            return Rectangle(0, 0, width, height)
        return Rectangle(int((result_width - width) / 2), int((result_height - height) / 2), width, height)

    def pixel_aspect(self, aspect: tuple[int, int], source: Size, result: Size) -> tuple[int, int]:
        """The (width, height) of a pixel of the result, if the source's pixels have this `aspect`."""
        width, height = self.turned(aspect)
        if self.fit == "stretch":
            width *= self.turned(source).width * result.height
            height *= self.turned(source).height * result.width
        divisor = math.gcd(width, height)
        return width // divisor, height // divisor

    def spans(self, source: Size, result: Size) -> tuple[Span, Span]:
        """The spans along the source's rows and down its columns."""
        left, top, right, bottom = self.overhang
        across, down = (source.width, left, right), (source.height, top, bottom)
        x, y, width, height = self.placement((sum(across), sum(down)), result)
        if self.transposes:
            return (
                _span(y, height, result.height, self.rotate == 270, *across),
                _span(x, width, result.width, (self.rotate == 90) != self.mirror, *down),
            )
        return (
            _span(x, width, result.width, (self.rotate == 180) != self.mirror, *across),
            _span(y, height, result.height, self.rotate == 180, *down),
        )


def is_scaled(source: Size, spans: tuple[Span, Span]) -> bool:
    """Whether the spans show anything but each pixel of the source once."""
    return any(
        {span.scaled, span.visible, span.extent} != {side} for side, span in zip(source, spans, strict=True)
    )


def one_of(name: str, value: object, choices: tuple[_Choice, ...]) -> _Choice:
    """A caller's argument that must be one of some choices. Anything else raises `UsageError`."""
    if not isinstance(value, str | Real) or isinstance(value, bool) or value not in choices:
        raise UsageError(f"Unknown {name} {value!r}; choose one of {', '.join(map(str, choices))}.")
    return choices[choices.index(value)]


def checked_geometry(
    fit: object,
    filter: object,
    rotate: object = 0,
    mirror: object = False,
    chroma: object = "nearest",
    align: object = "center",
) -> Geometry:
    """A caller's arguments as a `Geometry`. A wrong one raises `UsageError`."""
    if not isinstance(mirror, int | np.integer | np.bool_) or mirror not in (False, True):
        raise UsageError(f"mirror must be True or False, not {mirror!r}.")
    if not isinstance(chroma, str) or chroma not in ("nearest", "linear"):
        raise UsageError(f"Unknown chroma {chroma!r}; choose nearest or linear.")
    return Geometry(
        one_of("fit", fit, FITS),
        one_of("filter", filter, FILTERS),
        one_of("rotate", rotate, ROTATIONS),
        bool(mirror),
        chroma,
        one_of("align", align, ALIGNMENTS),
    )
