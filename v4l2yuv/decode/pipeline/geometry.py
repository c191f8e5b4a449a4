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
ROTATIONS = (0, 90, 180, 270)

_Choice = TypeVar("_Choice")


class Span(NamedTuple):
    """Where the source's rows, or its columns, go in the result. All counts are in the result's pixels."""

    # The whole picture's length after scaling, and how much of its start is cut off before any flip.
    scaled: int
    skipped: int
    # The part that is seen, the margin before that, and the result's length.
    visible: int
    margin: int
    total: int
    is_flipped: bool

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


def _span(start: int, scaled: int, total: int, is_flipped: bool) -> Span:
    visible, cut = min(scaled, total), max(-start, 0)
    skipped = scaled - visible - cut if is_flipped else cut
    return Span(scaled, skipped, visible, max(start, 0), total, is_flipped)


class Geometry(NamedTuple):
    """The arguments of `Frame.rgb` that move pixels. `checked_geometry` makes a valid one."""

    fit: str = "stretch"
    filter: str = "area"
    rotate: int = 0
    mirror: bool = False
    chroma: str = "nearest"

    @property
    def transposes(self) -> bool:
        """Whether it turns by a quarter, which is done as flips and then a transposition."""
        return self.rotate % 180 != 0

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
        left, top, width, height = self.placement(source, result)
        if self.transposes:
            return (
                _span(top, height, result.height, self.rotate == 270),
                _span(left, width, result.width, (self.rotate == 90) != self.mirror),
            )
        return (
            _span(left, width, result.width, (self.rotate == 180) != self.mirror),
            _span(top, height, result.height, self.rotate == 180),
        )


def is_scaled(source: Size, spans: tuple[Span, Span]) -> bool:
    """Whether the spans show anything but each pixel of the source once."""
    return any(span.scaled != side or span.visible != side for side, span in zip(source, spans, strict=True))


def _one_of(name: str, value: object, choices: tuple[_Choice, ...]) -> _Choice:
    if not isinstance(value, str | Real) or isinstance(value, bool) or value not in choices:
        raise UsageError(f"Unknown {name} {value!r}; choose one of {', '.join(map(str, choices))}.")
    return choices[choices.index(value)]


def checked_geometry(
    fit: object, filter: object, rotate: object = 0, mirror: object = False, chroma: object = "nearest"
) -> Geometry:
    """A caller's arguments as a `Geometry`. A wrong one raises `UsageError`."""
    if not isinstance(mirror, int | np.integer | np.bool_) or mirror not in (False, True):
        raise UsageError(f"mirror must be True or False, not {mirror!r}.")
    if not isinstance(chroma, str) or chroma not in ("nearest", "linear"):
        raise UsageError(f"Unknown chroma {chroma!r}; choose nearest or linear.")
    return Geometry(
        _one_of("fit", fit, FITS),
        _one_of("filter", filter, FILTERS),
        _one_of("rotate", rotate, ROTATIONS),
        bool(mirror),
        chroma,
    )
