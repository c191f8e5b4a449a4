"""Which samples belong to which pixels, and how a component moves from one subsampling to another."""

from typing import NamedTuple

import numpy as np

from v4l2yuv.decode.arrays import Array, covering
from v4l2yuv.decode.pipeline.steps import FLOATS, Edges, Mix, Node, Sum, Table


class Axis(NamedTuple):
    """`count` pixels from pixel `start` on, with a sample for every `factor` of them.

    If samples belong to fields in turn, `field_samples` is how many the two have together.
    """

    count: int  # type: ignore[assignment]
    factor: int = 1
    start: int = 0
    field_samples: int = 0

    @property
    def covered(self) -> range:
        """The samples that the pixels use, if there are no fields."""
        part = covering(self.start, self.count, self.factor)
        return range(part.start, part.stop)

    def samples(self) -> Array:
        """Each pixel's own."""
        pixels = np.arange(self.start, self.start + self.count)
        if not self.field_samples:
            return pixels // self.factor
        return _in_field(pixels // 4 * 2 + pixels % 2, self.field_samples)

    def neighbours(self) -> tuple[Array, Array]:
        """For each pixel: its own sample and the next nearest, and how many eighths of the way to that it is.

        Nothing beyond the visible edge is used.
        """
        pixels, near = np.arange(self.start, self.start + self.count), self.samples()
        apart = 2 if self.field_samples else 1
        eighths = (2 * (pixels // apart % self.factor) + 1 - self.factor) * 4 // self.factor
        far = near + np.sign(eighths) * apart
        return np.stack([near, np.where(np.isin(far, near), far, near)], 1), abs(eighths)

    def pixels(self) -> Array:
        """A row for each covered sample: the pixels that share it. Edges stand in for missing ones."""
        samples = np.array(self.covered)[:, None]
        if self.field_samples:
            return _in_field(samples // 2 * 4 + samples % 2 + (0, 2) - self.start, self.count)
        pixels: Array = samples * self.factor + np.arange(self.factor) - self.start
        return pixels.clip(0, self.count - 1)

    def relative(self) -> "Axis":
        """The same, for a node that has the covered samples alone."""
        period = 4 if self.field_samples else self.factor
        fields = len(self.covered) if self.field_samples and not self.start % period else 0
        return Axis(self.count, self.factor, self.start % self.factor, fields)

    def flipped(self) -> "Axis":
        return Axis(self.count, self.factor, -(self.start + self.count) % self.factor)


def _in_field(rows: Array, count: int) -> Array:
    inside: Array = np.where(rows < count, rows, rows - 2).clip(0, count - 1)
    return inside


class Channel(NamedTuple):
    """A component, whose signal is (code - zero) / span."""

    node: Node
    zero: float
    span: float
    across: Axis
    down: Axis

    def scaled(self, node: Node, gain: float) -> "Channel":
        return self._replace(node=node, zero=self.zero * gain, span=self.span * gain)


def _added(parts: list[Node]) -> Node:
    step = Mix((1.0,) * len(parts), 0.0, -np.inf, np.inf)
    return parts[0].then(step, inputs=tuple(parts), bits=32) if len(parts) > 1 else parts[0]


def regridded(channel: Channel, across: Axis, down: Axis) -> Channel:
    """On another grid over the same pixels. A sample is the sum over its pixels, which `span` allows for."""
    rows = channel.down.samples()[down.pixels()]
    while rows.shape[1] > 1 and (rows[:, ::2] == rows[:, 1::2]).all():
        rows = rows[:, ::2]
    node, old, width = channel.node, channel.across, len(across.covered)
    if (old.start - across.start) % min(old.factor, across.factor):
        node, old = node.columns(old.count, 1, old.start, old.factor), Axis(old.count)
    columns = max(across.factor // old.factor, 1)
    if columns == 1:
        node = node.columns(width, across.factor, old.start - across.start, old.factor)
    elif node.width < width * columns:
        node = node.then(Edges((across.start - old.start) // old.factor), width=width * columns)
    count = rows.shape[1] * columns
    bits = node.bits + count.bit_length() - 1
    if count == 1:
        node = node.rows(rows[:, 0])
    elif node.type != FLOATS and bits <= 16:
        node = node.then(
            Sum(Table(rows), columns), height=len(rows), width=width, bits=bits, type=np.dtype("u2")
        )
    else:
        node = _added([node.rows(numbers) for numbers in rows.T])
        node = _added([node.columns(width, columns, first) for first in range(columns)])
    return channel.scaled(node, count)._replace(across=across, down=down)
