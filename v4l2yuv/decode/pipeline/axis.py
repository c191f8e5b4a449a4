"""`Axis`: which samples belong to which pixels, along the rows or down the columns of a component."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array


class Axis(NamedTuple):
    """`length` pixels from pixel `start` on, with one sample for every `factor` of them.

    In interlaced 4:2:0 the chroma rows belong to the two fields in turn. `field_samples` is then the count of
    chroma rows in the whole plane, and otherwise 0.
    """

    length: int
    factor: int = 1
    start: int = 0
    field_samples: int = 0

    @property
    def covered(self) -> range:
        """The samples that the pixels use, leaving fields aside."""
        return range(self.start // self.factor, (self.start + self.length - 1) // self.factor + 1)

    def samples(self) -> Array:
        """The sample of each pixel."""
        pixels = np.arange(self.start, self.start + self.length)
        if not self.field_samples:
            return pixels // self.factor
        return _clamp_in_field(pixels // 4 * 2 + pixels % 2, self.field_samples)

    def neighbours(self) -> tuple[Array, Array]:
        """Each pixel's own and next nearest sample, and how many eighths of the way to that the pixel lies.

        No sample beyond the visible edge is used.
        """
        pixels = np.arange(self.start, self.start + self.length)
        pitch = 2 if self.field_samples else 1
        eighths = (2 * (pixels // pitch % self.factor) + 1 - self.factor) * 4 // self.factor
        near = self.samples()
        far = near + np.sign(eighths) * pitch
        return np.stack([near, np.where(np.isin(far, near), far, near)], 1), abs(eighths)

    def pixels(self) -> Array:
        """A row for each covered sample, with the pixels that share it. Edges stand in for missing ones."""
        samples = np.array(self.covered)[:, None]
        if self.field_samples:
            return _clamp_in_field(samples // 2 * 4 + samples % 2 + (0, 2) - self.start, self.length)
        pixels: Array = samples * self.factor + np.arange(self.factor) - self.start
        return pixels.clip(0, self.length - 1)

    def relative(self) -> Axis:
        """The same axis for a stage that holds only the covered samples."""
        fields = len(self.covered) if self.field_samples and not self.start % 4 else 0
        return Axis(self.length, self.factor, self.start % self.factor, fields)

    def flipped(self) -> Axis:
        """The relative axis, seen from its other end."""
        return Axis(self.length, self.factor, -(self.start + self.length) % self.factor)


class Grid(NamedTuple):
    """A component's two axes."""

    horizontal: Axis
    vertical: Axis

    @property
    def shape(self) -> tuple[int, int]:
        """The counts of rows and of columns of its samples."""
        return len(self.vertical.covered), len(self.horizontal.covered)


def _clamp_in_field(rows: Array, count: int) -> Array:
    """A row past the last becomes the last one of its field."""
    inside: Array = np.where(rows < count, rows, rows - 2).clip(0, count - 1)
    return inside
