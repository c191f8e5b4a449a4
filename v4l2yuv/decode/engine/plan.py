"""From the road's nodes to a plan for the C."""

from collections.abc import Mapping

import numpy as np

from v4l2yuv.decode.engine import program, short_cuts
from v4l2yuv.decode.engine.lowering import Lowering
from v4l2yuv.decode.engine.moves import Source
from v4l2yuv.decode.engine.planes import PlaneRows, planes_of, stored_views, storing, turning
from v4l2yuv.decode.engine.views import View
from v4l2yuv.decode.pipeline.description import End
from v4l2yuv.decode.pipeline.steps import Node, Transposed
from v4l2yuv.formats.model import divide_up


def _units(plane: PlaneRows) -> int:
    return divide_up(plane.linear_bytes, plane.size)


def _packed(plane: PlaneRows, target: End, nodes: Mapping[str, Node], lowering: Lowering) -> program.Run:
    """The plane's visible rows. Samples outside the visible area are zero."""
    whole = {
        name: nodes[name].within(
            (_units(plane) * plane.names.count(name), nodes[name].height),
            target.axes(name)[0].covered.start,
            0,
            0,
        )
        for name in plane.names
    }
    views = dict(zip(whole, lowering.sources(list(whole.values())), strict=True))
    sources = [
        view.columns(plane.names.count(name), plane.names[:index].count(name))
        if isinstance(view, View)
        else view
        for index, name in enumerate(plane.names)
        for view in [views[name]]
    ]
    return lowering.mover.assemble(sources, plane.samples, plane.size, (len(plane.rows), _units(plane)))


def _turned(plane: PlaneRows, target: End, nodes: Mapping[str, Node], lowering: Lowering) -> program.Step:
    """Each unit of the plane is packed from as many upright rows as it has samples, and then turned whole."""
    upright = {name: nodes[name].inputs[0] for name in plane.names}
    views = dict(zip(upright, lowering.sources(list(upright.values())), strict=True))
    # Rows that would have to be reversed are stored from the bottom up instead.
    backwards = all(view.pattern.step < 0 for view in views.values() if isinstance(view, View))
    sources: list[Source] = []
    for index, name in enumerate(plane.names):
        view, node, count = views[name], upright[name], plane.names.count(name)
        rows = (
            np.arange(_units(plane)) * count
            + plane.names[:index].count(name)
            - target.axes(name)[0].covered.start
        )
        if not isinstance(view, View):
            view = lowering.made(lowering.plain([view], node), 1, node)[0]
        elif backwards:
            view = view.columns(-1, node.width - 1)
        sources.append(view._replace(run=view.run.taking(rows)))
    run = lowering.mover.assemble(sources, plane.samples, plane.size, (_units(plane), len(plane.rows)))
    return turning(plane, run, backwards)


def plan(source: End, target: End, nodes: Mapping[str, Node]) -> bytes:
    first_memory = len(source.layout.sizeimage if source.layout else source.arrays)
    planes = list(planes_of(target, first_memory))
    sample = planes[0].samples[0]
    has_words = planes[0].size == 2 * len(planes[0].samples) and len(sample) == 2
    ups = {sample[0].bits + sample[1].bits: sample[0].shift} if has_words else {}
    lowering = Lowering(stored_views(source), ups, apart=target.image and len(planes) > 1)
    short_cuts.cut_short(nodes, planes, lowering)
    # Components that are lowered in one go can share their kernels.
    is_turned = isinstance(next(iter(nodes.values())).step, Transposed)
    lowering.sources([node.inputs[0] if is_turned else node for node in nodes.values()])
    if is_turned:
        return program.encoded([_turned(plane, target, nodes, lowering) for plane in planes])
    return program.encoded(storing([(plane, _packed(plane, target, nodes, lowering)) for plane in planes]))
