"""`PlanBuilder`: walks a pipeline's graph, and has each step lowered to kernel calls."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence

from v4l2yuv.decode.arrays import U16
from v4l2yuv.decode.engine.calls import Rows
from v4l2yuv.decode.engine.gather import Gatherer
from v4l2yuv.decode.engine.views import Operand, View, view_of
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import Step
from v4l2yuv.formats.model import bit_field

Stages = Sequence[Stage]


@functools.singledispatch
def lower(step: Step, stages: Stages, builder: PlanBuilder) -> Sequence[Operand]:
    """Make the kernel calls for some stages that have this step and one shape, and return their operands.

    lowering.py and yuv_to_rgb.py register a function for each kind of step.
    """
    raise NotImplementedError(f"The step {type(step).__name__} is no PerSampleStep, and has no lowering.")


class PlanBuilder:
    """The state of one compilation: the operand of each stage that has been lowered so far.

    `loaded` has the source's components. `shifts` maps a bit depth to the left shift that the target applies
    to it: 6 for P010's 10 bits. A kernel that can apply it saves a pass. A target that `is_planar_image` is a
    tensor, whose channels are best kept apart.
    """

    def __init__(
        self, loaded: Mapping[str, View], shifts: Mapping[int, int], is_planar_image: bool, level: str
    ) -> None:
        self.loaded = loaded
        self.is_planar_image = is_planar_image
        self.level = level
        self.gatherer = Gatherer()
        self.lowered: dict[Stage, Operand] = {}
        self._shifts = shifts
        self._shared_rows: dict[Hashable, Rows] = {}

    def operands(self, stages: Stages) -> list[Operand]:
        """The stages' operands. Stages with the same step and shape are lowered together, to share calls."""
        groups: dict[Hashable, dict[Stage, None]] = {}
        for stage in stages:
            if stage not in self.lowered:
                shapes = tuple(
                    (each.bits, each.dtype, each.height, each.width) for each in (stage, *stage.inputs)
                )
                groups.setdefault((stage.step, shapes), {})[stage] = None
        for group in groups.values():
            if pending := [stage for stage in group if stage not in self.lowered]:
                self.lowered.update(zip(pending, lower(pending[0].step, pending, self), strict=True))
        return [self.lowered[stage] for stage in stages]

    def views(self, stages: Stages) -> list[View]:
        """The stages' operands, with any constant one made into rows."""
        return [
            operand
            if isinstance(operand, View)
            else channels_of(self.interleave([operand], stage), 1, stage)[0]
            for stage, operand in zip(stages, self.operands(stages), strict=True)
        ]

    def interleave(self, operands: Sequence[Operand], like: Stage, shift: int = 0) -> Rows:
        """Rows with the operands' samples in turn, in the type and shape of a stage."""
        return self.gatherer.interleave(
            operands, like.dtype.itemsize, like.bits, (like.height, like.width), shift
        )

    def once(self, key: Hashable, make: Callable[[], Rows]) -> Rows:
        """The rows that `make` gives, made only once for all who ask with this key."""
        if key not in self._shared_rows:
            self._shared_rows[key] = make()
        return self._shared_rows[key]

    def planar_rows(self, stages: Stages) -> list[Rows]:
        """Rows for each stage that hold its samples alone."""
        pairs = zip(stages, self.operands(stages), strict=True)
        return [
            self.once(stage, functools.partial(self.interleave, [operand], stage)) for stage, operand in pairs
        ]

    def target_shift(self, stage: Stage) -> int:
        """How far up the target would store this stage's codes."""
        return self._shifts.get(stage.bits, 0) if stage.dtype == U16 else 0

    def by_bundles(
        self, inputs: Stages, most: int, work: Callable[[list[int]], Sequence[View]]
    ) -> list[View]:
        """Call `work` once for a bundle of up to `most` inputs that lie interleaved, or else once for each.

        It gets their indices in the order in which they lie, and returns a view for each.
        """
        operands = self.operands(inputs)
        views = [operand for operand in operands if isinstance(operand, View)]
        bundles = [[index] for index in range(len(inputs))]
        if 1 < len(views) == len(operands) <= most and _are_interleaved(views):
            bundles = [sorted(range(len(views)), key=lambda index: views[index].offset)]
        results = {
            index: view for bundle in bundles for index, view in zip(bundle, work(bundle), strict=True)
        }
        return [results[index] for index in range(len(inputs))]

    def bundle_rows(self, inputs: Stages, bundle: list[int], shift: int = 0) -> Rows:
        """The interleaved rows of one bundle of the inputs."""
        return self.interleave([self.lowered[inputs[index]] for index in bundle], inputs[0], shift)


def _are_interleaved(views: Sequence[View]) -> bool:
    """Whether they lie interleaved, or so that it costs no more to gather them that way."""
    if not all(views[0].shares_rows(view) for view in views):
        return False
    if not (pitch := views[0].byte_pitch):
        return True
    starts = sorted(view.offset for view in views)
    return all((start - starts[0]) * len(views) == index * abs(pitch) for index, start in enumerate(starts))


def channels_of(rows: Rows, count: int, like: Stage, shift: int = 0) -> list[View]:
    """A view of each of the interleaved channels that a kernel has made, in the type of a stage."""
    size = like.dtype.itemsize
    return [view_of(rows, (bit_field(i * size, shift, like.bits),), count * size, True) for i in range(count)]
