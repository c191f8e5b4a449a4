"""Runs a pipeline with numpy, a strip of rows at a time."""

from typing import cast

import numpy as np

from v4l2yuv.decode.arrays import Array, Buffers, Memories, covering, strips
from v4l2yuv.decode.pipeline.build import Pipeline
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import Load, Transpose
from v4l2yuv.decode.reference import samples
from v4l2yuv.decode.reference.steps import compute
from v4l2yuv.formats.model import descriptor_of

# So many of the latest results are kept, as red, green and blue all ask for the same rows.
_CACHED_STRIPS = 16


class _Interpreter:
    """Computes the rows of stages on demand, from one source picture."""

    def __init__(self, source: ImageDescription, memories: Memories) -> None:
        self._source = source
        self._memories = memories
        self._strips: dict[tuple[Stage, bytes], Array] = {}
        self._whole_stages: dict[Stage, Array] = {}

    def fetch(self, stage: Stage, rows: Array) -> Array:
        """A stage's rows by their numbers."""
        if (key := (stage, rows.astype(np.int32).tobytes())) not in self._strips:
            if isinstance(stage.step, Load):
                values = self._load(stage.step.component, rows)
            elif isinstance(stage.step, Transpose):
                values = self._whole(stage.inputs[0]).T[rows]
            else:
                values = compute(stage.step, stage, rows, self.fetch)
            if len(self._strips) == _CACHED_STRIPS:
                del self._strips[next(iter(self._strips))]
            self._strips[key] = values.astype(stage.dtype, copy=False)
        return self._strips[key]

    def _whole(self, stage: Stage) -> Array:
        if stage not in self._whole_stages:
            parts = [self.fetch(stage, np.arange(*rows)) for rows in strips(0, stage.height)]
            self._whole_stages[stage] = np.vstack(parts)
        return self._whole_stages[stage]

    def _load(self, name: str, rows: Array) -> Array:
        if layout := self._source.layout:
            plane = descriptor_of(layout.format).plane_of(name) or 0
            first, end = int(rows.min()), int(rows.max()) + 1
            components = samples.read_plane(layout, cast(Buffers, self._memories), plane, first, end)
            return components[name].take(rows - first, 0)
        index, names = next(entry for entry in enumerate(self._source.arrays) if name in entry[1])
        return np.atleast_3d(self._memories[index])[rows, :, names.index(name)]


def run(pipeline: Pipeline, sources: Memories, targets: Memories, threads: int = 1) -> None:
    """Fill the targets from the sources. It uses one thread, whatever is asked for."""
    interpreter, target = _Interpreter(pipeline.source, sources), pipeline.target

    def components_of_rows(first: int, end: int) -> dict[str, Array]:
        found = {}
        for name, stage in pipeline.outputs.items():
            vertical = target.grid(name).vertical
            rows = covering(first, end - first, vertical.factor)
            found[name] = interpreter.fetch(stage, np.arange(rows.start, rows.stop) - vertical.covered.start)
        return found

    if target.layout:
        samples.write(target.layout, cast(Buffers, targets), components_of_rows)
    for array, names in zip(targets, target.arrays, strict=False):
        for first, end in strips(0, len(array)):
            for index, name in enumerate(names):
                rows = interpreter.fetch(pipeline.outputs[name], np.arange(first, end))
                np.atleast_3d(array)[first:end, :, index] = rows
