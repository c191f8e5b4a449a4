"""Single kernels that make all three of Y, Cb and Cr in bytes, as the target stores them.

Each is tried ahead of the steps that it stands for, and gives their bytes.
"""

import struct
from collections.abc import Mapping, Sequence

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.engine.colour import Pairing
from v4l2yuv.decode.engine.lowering import Lowering
from v4l2yuv.decode.engine.planes import PlaneRows
from v4l2yuv.decode.engine.program import Kind, Product, Run, Step
from v4l2yuv.decode.engine.views import View, view_of
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.steps import Node
from v4l2yuv.formats.model import bit_field

# A component's output, its first byte there, and the distance to the next.
_Place = tuple[int, int, int]


def _made_by(node: Node, kind: type) -> Node:
    """The node ahead of any that only move it."""
    movers = (
        (steps.Rows, steps.Columns)
        if kind is steps.Stored
        else (steps.Rows, steps.Columns, steps.Margins, steps.Transposed)
    )
    while isinstance(node.step, movers):
        node = node.inputs[0]
    return node


def _views(nodes: Sequence[Node], lowering: Lowering) -> list[View]:
    return [view for view in lowering.sources(nodes) if isinstance(view, View)]


def _provide(
    step: Step, rows: Array, nodes: Sequence[Node], places: Sequence[_Place], lowering: Lowering
) -> None:
    """`rows` are the picture's in each batch. Luma has them all, and chroma one."""
    used, luma_rows = np.unique(rows, return_index=True)
    if len(used) < nodes[0].height:
        return
    # A row that stands in for a missing neighbour is made twice. The one in order is used.
    luma_rows[0] += len(used) > 1 and rows.shape[1] > 1 and rows[0, 1] == 0
    for node, (number, offset, apart) in zip(nodes, places, strict=True):
        run = Run(Product(step, number), luma_rows if node is nodes[0] else np.arange(len(rows)), offset)
        lowering.known[node] = view_of(run, (bit_field(0, 0, 8),), apart, True)


def _in_planes(
    planes: int, rows: int, widths: tuple[int, int], swapped: bool
) -> tuple[list[tuple[int, int]], list[_Place]]:
    """The outputs, and the places of Y, Cb and Cr in them."""
    if planes == 3:
        return [(rows, widths[0]), (1, widths[1]), (1, widths[1])], [
            (0, 0, 1),
            (1 + swapped, 0, 1),
            (2 - swapped, 0, 1),
        ]
    return [(rows, widths[0]), (1, 2 * widths[1])], [(0, 0, 1), (1, swapped, 2), (1, not swapped, 2)]


def _interleaved_rgb(made: Sequence[Node], lowering: Lowering) -> tuple[Run, int, bytes]:
    """Its rows, its channels, and the gains for them."""
    views = _views(made[0].inputs, lowering)
    order = sorted(range(3), key=lambda index: views[index].run.offset)
    run, channels = views[order[0]].run, views[0].byte_step
    adjacent = all(
        views[i].shares_rows(views[0]) and views[i].run.offset == run.offset + n for n, i in enumerate(order)
    )
    if channels not in (3, 4) or not adjacent:
        run, channels, order = lowering.plain(views, made[0].inputs[0]), 3, [0, 1, 2]
    luma, cb, cr = (node.step for node in made if isinstance(node.step, steps.Blend | steps.Tint))
    luma_gains, *chroma_gains = ([step.gains[index] for index in order] for step in (luma, cb, cr))
    return run, channels, struct.pack("3HH6h", *luma_gains, luma.bias, *chroma_gains[0], *chroma_gains[1])


def _pairs_from_rgb(
    made: Sequence[Node], rows: Array, planes: Sequence[PlaneRows], lowering: Lowering
) -> None:
    names, widths = [name for plane in planes for name in plane.names], (made[0].width, made[1].width)
    swapped = len(planes) < 3 and names.index("Cr") < names.index("Cb")
    pairing = Pairing.PLANAR if len(planes) == 3 else Pairing.SEMI_PLANAR
    outputs, places = _in_planes(max(len(planes), 2), rows.shape[1], widths, swapped)
    if len(planes) == 1 and rows.shape[1] == 1:
        pairing = Pairing.LUMA_FIRST if names[0] == "Y" else Pairing.CHROMA_FIRST
        outputs, luma = [(1, 4 * widths[1])], int(names[0] != "Y")
        places = [(0, luma, 2), *((0, 1 - luma + 2 * (i ^ swapped), 4) for i in (0, 1))]
    run, channels, table = _interleaved_rgb(made, lowering)
    step = Step(
        Kind.RGB_TO_PAIRS,
        widths[0],
        len(rows),
        [run.taking(rows)],
        outputs,
        (channels, 1, pairing, swapped),
        table,
    )
    _provide(step, rows, made, places, lowering)


def _full_from_rgb(
    made: Sequence[Node], nodes: Mapping[str, Node], planes: Sequence[PlaneRows], lowering: Lowering
) -> None:
    names, (height, width) = (
        [name for plane in planes for name in plane.names],
        (made[0].height, made[0].width),
    )
    fourth = next((name for name in names if name not in YUV), None)
    outputs = [(1, width * len(plane.names)) for plane in planes]
    places = {name: (n, at, len(p.names)) for n, p in enumerate(planes) for at, name in enumerate(p.names)}
    run, channels, table = _interleaved_rgb(made, lowering)
    numbers = (len(planes[-1].names), channels, False, *(names.index(name) for name in (*YUV, fourth or "Y")))
    step = Step(Kind.RGB_TO_FULL, width, height, [run], outputs, numbers, table)
    if fourth and isinstance((opaque := _made_by(nodes[fourth], steps.Constant)).step, steps.Constant):
        made = [*made, opaque]
    _provide(
        step,
        np.arange(height)[:, None],
        made,
        [places[name] for name in (*YUV, fourth or "")[: len(made)]],
        lowering,
    )


def _from_rgb(nodes: Mapping[str, Node], planes: Sequence[PlaneRows], lowering: Lowering) -> None:
    made = [_made_by(nodes[name], steps.Blend if name == "Y" else steps.Tint) for name in YUV]
    if not isinstance(made[0].step, steps.Blend) or any(node.bits != 8 for node in made):
        return
    sums = made[1].inputs[0]
    if made[1].inputs == made[0].inputs and all(len(set(p.names)) == len(p.names) == p.size for p in planes):
        _full_from_rgb(made, nodes, planes, lowering)
    elif isinstance(sums.step, steps.Sum) and sums.step.across == 2:
        rows = sums.step.rows.values
        if rows.shape[1] <= 2 and not getattr(sums.inputs[0].step, "before", 0):
            _pairs_from_rgb(made, rows, planes, lowering)


def _from_packed_pairs(nodes: Mapping[str, Node], planes: Sequence[PlaneRows], lowering: Lowering) -> None:
    made = [nodes[name] for name in YUV]
    sums = [next(iter(node.inputs), node) for node in made[1:]]
    is_mean = (
        isinstance(made[1].step, steps.Shift)
        and isinstance(sums[0].step, steps.Sum)
        and sums[0].step.across == 1
    )
    stored = [made[0], *((node.inputs[0] for node in sums) if is_mean else made[1:])]
    if len(planes) == 1 or made[1].width != (made[0].width + 1) // 2:
        return
    if any(
        node.bits != 8 or not isinstance(_made_by(node, steps.Stored).step, steps.Stored) for node in stored
    ):
        return
    luma, cb, cr = _views(stored, lowering)
    offsets = sorted(view.run.offset - luma.run.offset for view in (cb, cr))
    is_packed = (luma.byte_step, cb.byte_step, cr.byte_step) == (2, 4, 4) and luma.run.output == cb.run.output
    chroma_rows = cb.run.rows[sums[0].step.rows.values if is_mean else np.arange(made[1].height)[:, None]]  # type: ignore[attr-defined]
    rows = chroma_rows - luma.run.rows[0]
    if not is_packed or offsets not in ([1, 3], [-1, 1]) or rows.shape[1] > 2 or made[0].bits != made[1].bits:
        return
    if rows.min() < 0 or (luma.run.rows.take(rows, mode="clip") != chroma_rows).any():
        return
    outputs, places = _in_planes(
        len(planes), rows.shape[1], (2 * made[1].width, made[1].width), cr.run.offset < cb.run.offset
    )
    inputs = [Run(luma.run.output, chroma_rows, luma.run.offset + min(offsets[0], 0))]
    step = Step(Kind.UNPACK_PAIRS, made[1].width, len(rows), inputs, outputs, (offsets[0] > 0,))
    _provide(step, rows, made, places, lowering)


def cut_short(nodes: Mapping[str, Node], planes: Sequence[PlaneRows], lowering: Lowering) -> None:
    if "Cb" in nodes and len(planes) <= 3:
        _from_rgb(nodes, planes, lowering)
        _from_packed_pairs(nodes, planes, lowering)
