"""Carries a road out with numpy, a strip at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array, covering, strips
from v4l2yuv.decode.pipeline.description import End
from v4l2yuv.decode.pipeline.steps import Node, Stored, Transposed
from v4l2yuv.decode.reference import samples
from v4l2yuv.decode.reference.steps import compute
from v4l2yuv.formats.model import descriptor_of

# Of the rows that were last asked for, so many sets are kept. Red, green and blue all ask for the same.
_REMEMBERED = 16


class _Walk:
    def __init__(self, source: End, memory: Sequence[Any]) -> None:
        self._source, self._memory = source, memory
        self._recent: dict[object, Array] = {}
        self._upright: dict[Node, Array] = {}

    def fetch(self, node: Node, rows: Array) -> Array:
        if (key := (node, rows.astype(np.int32).tobytes())) not in self._recent:
            if isinstance(node.step, Stored):
                values = self._stored(node.detail, rows)
            elif isinstance(node.step, Transposed):
                values = self._whole(node.inputs[0]).T[rows]
            else:
                values = compute(node.step, node, rows, self.fetch)
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = values.astype(node.type, copy=False)
        return self._recent[key]

    def _whole(self, node: Node) -> Array:
        if node not in self._upright:
            self._upright[node] = np.vstack(
                [self.fetch(node, np.arange(*rows)) for rows in strips(0, node.height)]
            )
        return self._upright[node]

    def _stored(self, name: str, rows: Array) -> Array:
        if layout := self._source.layout:
            index, first = descriptor_of(layout.format).plane_of(name) or 0, int(rows.min())
            return samples.read_plane(layout, self._memory, index, first, int(rows.max()) + 1)[name].take(
                rows - first, 0
            )
        array, names = next(
            (a, names) for a, names in zip(self._memory, self._source.arrays, strict=True) if name in names
        )
        return np.atleast_3d(array)[rows, :, names.index(name)]


def run(
    source: End,
    target: End,
    nodes: Mapping[str, Node],
    memory: Sequence[Any],
    into: Sequence[Any],
    part: int = 0,
    parts: int = 1,
) -> None:
    """The first part does it all."""
    if part:
        return
    walk = _Walk(source, memory)

    def rows_of(first: int, last: int) -> dict[str, Array]:
        found = {}
        for name, node in nodes.items():
            down = target.axes(name)[1]
            rows = covering(first, last - first, down.factor)
            found[name] = walk.fetch(node, np.arange(rows.start, rows.stop) - down.covered.start)
        return found

    if target.layout:
        samples.write(target.layout, into, rows_of)
    for array, names in zip(into, target.arrays, strict=False):
        for first, last in strips(0, len(array)):
            for index, name in enumerate(names):
                np.atleast_3d(array)[first:last, :, index] = walk.fetch(nodes[name], np.arange(first, last))
