"""The kernels from YUV to RGB: one for any packing, and short cuts for bytes, which give the same."""

import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.engine.lowering import Lowering, Nodes, lower
from v4l2yuv.decode.engine.moves import Source
from v4l2yuv.decode.engine.program import Kind, Product, Run, Step, rowwise
from v4l2yuv.decode.engine.views import View, interleaved
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.matrices import RgbGains
from v4l2yuv.decode.pipeline.steps import Node
from v4l2yuv.formats.model import divide_up, round_up

_PICKS = struct.Struct("2H8H16B")


class Pairing(IntEnum):
    SEMI_PLANAR = 0
    PLANAR = 1
    LUMA_FIRST = 2
    CHROMA_FIRST = 3


def _gains(k: RgbGains) -> bytes:
    return struct.pack("Hh4h2f4f", k.luma_gain, k.bias, *k.chroma_gain, *k[3:5], *k.deep_chroma_gain)


def _picks(view: Source, bits: int, is_alpha: bool) -> bytes | None:
    """See struct picks. None unless every sample is one run of bits in a word, and eight of them repeat."""
    if not isinstance(view, View) or 8 % len(view.pattern.samples):
        return None
    step, places, scales = view.pattern.step * 8 // len(view.pattern.samples), [], []
    for number in range(8):
        low, high = (sample := view.pattern.sample(number))[0], sample[-1]
        if high.at + high.bits != bits or (
            len(sample) > 1 and (len(sample), low.shift + low.bits, high.shift) != (2, 8, 0)
        ):
            return None
        places += [low.byte, high.byte]
        scales.append(1 << 8 - high.shift - high.bits)
    # A byte taken twice is its value times 257, which is just how alpha scales to 16 bits.
    mask = 0xFFFF if is_alpha else 0xFFFF << 16 - bits + low.at & 0xFFFF
    return _PICKS.pack(step, mask, *scales, *places) if 0 < step <= 64 and max(places) < 64 else None


def _pixels(step: steps.ToRgb, node: Node, lowering: Lowering) -> Run:
    runs, table = [], _gains(step.gains)
    for index, (part, view) in enumerate(zip(node.inputs, lowering.sources(node.inputs), strict=True)):
        if not (picks := _picks(view, part.bits, index == 3)):
            view = lowering.made(lowering.plain([view], part), 1, part)[0]
            picks = _picks(view, part.bits, index == 3)
        assert isinstance(view, View)
        runs.append(view.run)
        table += picks or b""
    size = node.type.itemsize
    table += bytes(_PICKS.size * (4 - len(runs)))
    return rowwise(Kind.PIXELS_TO_RGB, node.width, runs, step.channels * size, (step.channels, size), table)


def _pairs(
    luma: View, chroma: Sequence[View], shapes: Sequence[tuple[int, int]], lowering: Lowering
) -> tuple[list[Run], tuple[int, bool]]:
    """The planes of pairs, and their pairing. `chroma` has a sample for each pair."""
    start, swapped = luma.run.offset, chroma[1].run.offset < chroma[0].run.offset
    ordered = chroma[:: -1 if swapped else 1]
    if luma.byte_step == 2 and all(
        view.byte_step == 4 and view.run.output == luma.run.output for view in chroma
    ):
        offsets = [view.run.offset - start for view in ordered]
        if offsets in ([1, 3], [-1, 1]):
            pairing = Pairing.LUMA_FIRST if offsets[0] > 0 else Pairing.CHROMA_FIRST
            return [luma.run._replace(offset=start + min(offsets[0], 0))], (pairing, swapped)
    runs = [lowering.mover.gather([luma], 1, 8, shapes[0])]
    if chroma[0].shares_rows(chroma[1]) and abs(chroma[0].byte_step) > 1:
        return [*runs, lowering.mover.gather(ordered, 1, 8, shapes[1])], (Pairing.SEMI_PLANAR, swapped)
    return [*runs, *(lowering.mover.gather([view], 1, 8, shapes[1]) for view in chroma)], (
        Pairing.PLANAR,
        False,
    )


def _two_by_two(count: int, lead: int) -> Array:
    return (np.arange(round_up(count + lead, 2)) - lead).clip(0, count - 1).reshape(-1, 2)


def _colour_step(kind: Kind, node: Node, inputs: list[Run], pairing: tuple[int, bool], lead: int) -> Run:
    step = node.step
    assert isinstance(step, steps.ToRgb)
    batches, rows = inputs[0].rows.shape
    outputs, numbers = [(rows, node.width * step.channels)], (step.channels, 1, *pairing)
    made = Step(kind, node.width, batches, inputs, outputs, numbers, _gains(step.gains))
    return Run(Product(made), np.arange(node.height) + lead)


def _nearest_pairs(node: Node, lowering: Lowering) -> Run | None:
    luma, *chroma = (view for view in lowering.sources(node.inputs) if isinstance(view, View))
    halved = [view.columns(2, 0) for view in chroma]
    if any(
        (a.pattern, a.run.offset) != ((b := view.columns(2, 1)).pattern, b.run.offset)
        for a, view in zip(halved, chroma, strict=True)
    ):
        return None
    shapes = [(node.height, node.width), (node.height, divide_up(node.width, 2))]
    runs, pairing = _pairs(luma, halved, shapes, lowering)
    rows, lead = np.arange(node.height)[:, None], 0
    for first in (0, 1) if len(runs) > 1 else ():
        both = _two_by_two(node.height, first)
        if all((view.run.rows[both[:, 0]] == view.run.rows[both[:, 1]]).all() for view in halved):
            rows, lead = both, first
            break
    inputs = [runs[0].taking(rows), *(run.taking(rows[:, 0]) for run in runs[1:])]
    return _colour_step(Kind.PAIRS_TO_RGB, node, inputs, pairing, lead)


def _linear_pairs(node: Node, smooth: steps.Smooth, lowering: Lowering) -> Run | None:
    """An odd row and the even one below it lie between the same two chroma rows, and are done together."""
    near, far = smooth.rows.values.T
    rows, lead, taps = np.arange(node.height)[:, None], 0, near[:, None]
    if (near != far).any():
        lead = int(near[0] == far[0])
        rows = _two_by_two(node.height, lead)
        taps = near[rows]
        if (far[rows] != taps[:, ::-1]).any() or smooth.eighths.values.max() != 2:
            return None
    stored = [part.inputs[0] for part in node.inputs[1:]]
    luma, *chroma = (view for view in lowering.sources([node.inputs[0], *stored]) if isinstance(view, View))
    runs, pairing = _pairs(
        luma, chroma, [(node.height, node.width), (stored[0].height, stored[0].width)], lowering
    )
    packed = len(runs) == 1
    # Only of a packed row is the luma split off too.
    first = runs[0]._replace(rows=chroma[0].run.rows if packed else np.full(stored[0].height, -1))
    outputs = [(1, round_up(node.width, 2))] * 3
    split = Step(
        Kind.SPLIT_PAIRS, node.width, stored[0].height, [first, *runs[1:]], outputs, (3, 1, *pairing)
    )
    inputs = [
        split.run(2).taking(taps) if packed else runs[0].taking(rows),
        *(split.run(i).taking(taps) for i in (0, 1)),
    ]
    return _colour_step(Kind.DOUBLED_TO_RGB, node, inputs, pairing, lead)


def _full(step: steps.ToRgb, node: Node, lowering: Lowering) -> Run | None:
    """For bytes that lie as one of the 4:4:4 formats has them."""
    views = [view for view in lowering.sources(node.inputs) if isinstance(view, View)]
    ways, together = views[1].byte_step, views[1:3] if views[1].byte_step < 3 else views
    start = min(view.run.offset for view in together)
    if ways == 1:
        runs, places = [view.run for view in views], [0, 1, 2]
    else:
        runs = [views[0].run] * (ways == 2) + [views[1].run._replace(offset=start)]
        places = [0] * (ways == 2) + [view.run.offset - start + (ways == 2) for view in together]
        if not all(view.shares_rows(views[1]) and view.run.offset - start < ways for view in together):
            return None
    steps_wanted = [1 if ways < 3 else ways, *[ways] * (len(views) - 1)]
    if (
        not 0 < ways <= 4
        or [view.byte_step for view in views] != steps_wanted
        or (len(views) > 3 and ways < 4)
    ):
        return None
    numbers = (ways, step.channels, len(views) > 3, *places)
    return rowwise(Kind.FULL_TO_RGB, node.width, runs, step.channels, numbers, _gains(step.gains))


@lower.register
def _(step: steps.ToRgb, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    node, run = nodes[0], None
    if len(node.inputs) == 3 and node.bits == node.inputs[0].bits == 8:
        chroma = node.inputs[1]
        if isinstance(chroma.step, steps.Smooth):
            if (chroma.inputs[0].bits, chroma.step.factor, chroma.step.phase) == (8, 2, 0):
                run = _linear_pairs(node, chroma.step, lowering)
        elif chroma.bits == 8:
            run = _nearest_pairs(node, lowering)
    # With its wide permutes, AVX-512 picks any packing faster than that.
    if (
        not run
        and step.channels > 1
        and {part.bits for part in (node, *node.inputs)} == {8}
        and engine.level() != "avx512"
    ):
        run = _full(step, node, lowering)
    channels = interleaved(run or _pixels(step, node, lowering), step.channels, node.type.itemsize, node.bits)
    return [channels[node.detail] for node in nodes]
