"""A Bayer mosaic joins the road as red, green and blue, and leaves it as one of them at each pixel."""

from dataclasses import replace

import numpy as np

from v4l2yuv.decode.arrays import reflected
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.colour import recoded
from v4l2yuv.decode.pipeline.description import End
from v4l2yuv.decode.pipeline.grid import Axis, Channel
from v4l2yuv.decode.pipeline.steps import Demosaic, Mosaic, Node, Table
from v4l2yuv.formats.layout import widened


def with_neighbours(source: End) -> End:
    """What a job reads. A mosaic's edge pixels use those around it, so that a crop changes none of them."""
    if not (source.pattern and source.layout):
        return source
    return description.of_layout(widened(source.layout, 1), source.colorimetry, source.field)


def _depth(source: End, target: End) -> int:
    """The mosaic has a third of the samples, so it is the cheapest place to change their depth."""
    own, wanted = source.codings["Y"].bits, max(target.codings.values(), key=lambda coding: coding.bits)
    if not wanted.bounded:
        return 8 if own == 8 else 16
    return own if own == wanted.bits else 8 if wanted.bits <= 8 else 16


def demosaiced(source: End, target: End, is_scaled: bool) -> dict[str, Channel]:
    """Its channels lie in the target's order, with an opaque fourth where that saves a step."""
    whole, (width, height) = with_neighbours(source), source.size
    coding = description.coding("Y", _depth(source, target), source.colorimetry)
    stored, left, top = whole.channel("Y"), *(a.start - b.start for a, b in _axes(source, whole))
    codes = recoded(stored._replace(node=stored.node.rows(stored.down.samples())), coding)
    order = "".join(target.codings)
    if order not in ("RGBA", "RGBX", "BGRA", "BGRX") or is_scaled or target.codings["G"] != coding:
        order = "BGR" if order.strip("AX") == "BGR" else "RGB"
    rows = reflected(np.arange(codes.height)[:, None] + (-1, 0, 1), codes.height)
    step = Demosaic(Table(rows), whole.pattern, order)
    nodes = {name: codes.then(step, detail=name).rows(np.arange(height) + top) for name in order}
    return {
        name: Channel(node.columns(width, 1, left), coding.zero, coding.span, Axis(width), Axis(height))
        for name, node in nodes.items()
    }


def _axes(source: End, whole: End) -> list[tuple[Axis, Axis]]:
    return list(zip(source.axes("Y"), whole.axes("Y"), strict=True))


def in_colour(target: End) -> End:
    """An end with every colour at each of a mosaic's pixels."""
    return replace(target, codings=dict.fromkeys("RGB", target.codings["Y"]), pattern="")


def mosaiced(nodes: dict[str, Node], pattern: str) -> Node:
    return nodes["G"].then(Mosaic(), inputs=tuple(nodes[name] for name in pattern))
