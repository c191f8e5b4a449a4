"""`PlanBuilder`: walks a pipeline's graph, and has each step lowered to kernel calls."""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from v4l2yuv.decode.arrays import U16
from v4l2yuv.decode.engine.calls import Rows
from v4l2yuv.decode.engine.gather import Gatherer
from v4l2yuv.decode.engine.views import Operand, View, view_of
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import PerSampleStep, Step
from v4l2yuv.formats.model import bit_field

Stages = Sequence[Stage]


@functools.singledispatch
def lower(step: Step, stages: Stages, builder: PlanBuilder) -> None:
    """Make the kernel calls for some stages that have this step and one shape, and record their operands.

    lowering.py, resampling.py and yuv_to_rgb.py register a function for each kind of step.
    """
    raise NotImplementedError(f"The step {type(step).__name__} is no PerSampleStep, and has no lowering.")


@dataclass
class PlanBuilder:
    """The state of one compilation. `lowered` has the operand of each stage that is done."""

    # The source's components.
    loaded: Mapping[str, View]
    # For a bit depth, the left shift that the target applies to it: 6 for P010's 10 bits.
    shifts: Mapping[int, int]
    # Whether the target is a tensor, whose channels are best kept apart.
    is_planar_image: bool
    level: str
    # The stages that the target stores.
    outputs: Collection[Stage]
    gatherer: Gatherer = field(default_factory=Gatherer)
    lowered: dict[Stage, Operand] = field(default_factory=dict)
    # Rows that several stages ask for, and that must be made only once.
    shared_rows: dict[Hashable, Rows] = field(default_factory=dict)

    def operands(self, stages: Stages) -> list[Operand]:
        """The stages' operands. Stages with the same step and shape are lowered together, to share calls."""
        groups: dict[Hashable, dict[Stage, None]] = {}
        for stage in stages:
            if stage not in self.lowered:
                shapes = tuple(each.signature for each in (stage, *stage.inputs))
                groups.setdefault((stage.step, shapes), {})[stage] = None
        # A tensor's channels each have their own gains, but the calls that lead up to those can be shared.
        if len(groups) > 1 and all(isinstance(s.step, PerSampleStep) and len(s.inputs) == 1 for s in stages):
            self.input_operands(stages)
        for group in groups.values():
            if pending := [stage for stage in group if stage not in self.lowered]:
                lower(pending[0].step, pending, self)
        return [self.lowered[stage] for stage in stages]

    def input_operands(self, stages: Stages) -> list[Operand]:
        """The operand of each stage's first input."""
        return self.operands([stage.inputs[0] for stage in stages])

    def views(self, stages: Stages) -> list[View]:
        """The stages' operands, with any constant one made into rows."""
        pairs = zip(stages, self.operands(stages), strict=True)
        return [view if isinstance(view, View) else self.unpacked(view, stage) for stage, view in pairs]

    def unpacked(self, operand: Operand, like: Stage) -> View:
        """The operand in rows of its own."""
        return channels_of(self.interleave([operand], like), 1, like)[0]

    def interleave(self, operands: Sequence[Operand], like: Stage, shift: int = 0) -> Rows:
        """Rows with the operands' samples in turn, in the type and shape of a stage."""
        shape = like.height, like.width
        return self.gatherer.interleave(operands, like.dtype.itemsize, like.bits, shape, shift)

    def planar_rows(self, stages: Stages) -> list[Rows]:
        """Rows for each stage that hold its samples alone."""
        for stage, operand in zip(stages, self.operands(stages), strict=True):
            if stage not in self.shared_rows:
                self.shared_rows[stage] = self.interleave([operand], stage)
        return [self.shared_rows[stage] for stage in stages]

    def bundles(self, stages: Stages, most: int = 4, *, may_have_gaps: bool = False) -> list[Stages]:
        """The stages in bundles, each of which one kernel call can serve.

        Up to `most` stages whose inputs lie interleaved are one bundle, in that order. Else each is its own.
        If they `may_have_gaps`, bytes with others between them count as interleaved, as those of XRGB do.
        """
        views = [operand for operand in self.input_operands(stages) if isinstance(operand, View)]
        if 1 < len(views) == len(stages) <= most and _are_interleaved(views, may_have_gaps):
            return [sorted(stages, key=lambda stage: views[stages.index(stage)].offset)]
        return [[stage] for stage in stages]

    def input_rows(self, bundle: Stages, shift: int = 0) -> Rows:
        """The inputs of a bundle, interleaved."""
        return self.interleave(self.input_operands(bundle), bundle[0].inputs[0], shift)

    def assign(self, bundle: Stages, rows: Rows, shift: int = 0) -> None:
        """Record that the rows hold the bundle's stages, interleaved."""
        self.lowered.update(zip(bundle, channels_of(rows, len(bundle), bundle[0], shift), strict=True))

    def target_shift(self, stage: Stage) -> int:
        """How far up the target would store this stage's codes. A kernel that can shift saves a pass."""
        return self.shifts.get(stage.bits, 0) if stage.dtype == U16 else 0


def _are_interleaved(views: Sequence[View], may_have_gaps: bool) -> bool:
    """Whether they lie interleaved, or so that it costs no more to gather them that way."""
    if not all(views[0].shares_rows(view) for view in views):
        return False
    if not (pitch := views[0].byte_pitch):
        return True
    starts = sorted(view.offset for view in views)
    if may_have_gaps and starts[-1] - starts[0] < pitch:
        return True
    return all((start - starts[0]) * len(views) == index * abs(pitch) for index, start in enumerate(starts))


def channels_of(rows: Rows, count: int, like: Stage, shift: int = 0) -> list[View]:
    """A view of each of the interleaved channels that a kernel has made, in the type of a stage."""
    size = like.dtype.itemsize
    return [view_of(rows, (bit_field(i * size, shift, like.bits),), count * size, True) for i in range(count)]
