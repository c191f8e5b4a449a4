"""How a picture is fitted to a result: its size there, its turn, and the checks of those arguments."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from v4l2yuv.errors import UsageError
from v4l2yuv.formats.layout import Rectangle

FITS = ("stretch", "contain", "cover")
FILTERS = ("area", "linear", "nearest")
TURNS = (0, 90, 180, 270)

Size = tuple[int, int]


class Geometry(NamedTuple):
    """`pad` is the margin's red, green and blue, from 0 to 1."""

    fit: str = "stretch"
    filter: str = "area"
    rotate: int = 0
    mirror: bool = False
    linear_chroma: bool = False
    pad: tuple[float, ...] = (0.0, 0.0, 0.0)

    def turned(self, size: Size) -> Size:
        return size[::-1] if self.rotate % 180 else size

    @property
    def flips(self) -> tuple[bool, bool]:
        """Whether columns, and rows, are reversed ahead of a transposition that a quarter turn needs."""
        if self.rotate % 180:
            return self.rotate == 270, (self.rotate == 90) != self.mirror
        return (self.rotate == 180) != self.mirror, self.rotate == 180

    def placement(self, source: Size, result: Size) -> Rectangle:
        """Where the whole picture lies in the result. With "cover" it reaches outside."""
        (width, height), (across, down) = self.turned(source), result
        if self.fit != "stretch":
            if (across * height <= down * width) == (self.fit == "contain"):
                down = max((2 * height * across + width) // (2 * width), 1)
            else:
                across = max((2 * width * down + height) // (2 * height), 1)
        return Rectangle(int((result[0] - across) / 2), int((result[1] - down) / 2), across, down)


def _one_of(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | Real) or isinstance(value, bool) or value not in choices:
        raise UsageError(f"Unknown {name} {value!r}; choose one of {', '.join(map(str, choices))}.")
    return choices[choices.index(value)]


def checked_geometry(
    fit: Any, filter: Any, rotate: Any = 0, mirror: Any = False, chroma: Any = "nearest"
) -> Geometry:
    if not isinstance(mirror, int | np.integer | np.bool_) or mirror not in (False, True):
        raise UsageError(f"mirror must be True or False, not {mirror!r}.")
    if not isinstance(chroma, str) or chroma not in ("nearest", "linear"):
        raise UsageError(f"Unknown chroma {chroma!r}; choose nearest or linear.")
    return Geometry(
        _one_of("fit", fit, FITS),
        _one_of("filter", filter, FILTERS),
        _one_of("rotate", rotate, TURNS),
        bool(mirror),
        chroma == "linear",
    )
