"""The one road: read, scale, change colour, flip, add margins, transpose. A job leaves out what it can."""

from dataclasses import replace

import numpy as np

from v4l2yuv.decode.pipeline import bayer, colour
from v4l2yuv.decode.pipeline.description import CHROMA, End
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.decode.pipeline.grid import Axis
from v4l2yuv.decode.pipeline.scaling import Stretch, scaled
from v4l2yuv.decode.pipeline.steps import Node, Smooth, ToRgb, Transposed
from v4l2yuv.formats.bayer import transposed


def _wanted(source: End, target: End) -> list[str]:
    """The source's components that the target has a use for."""
    unused = {"X"} | ({"A", "Y2"} - set(target.codings))
    if len(target.codings) == 1 and (target.image or source.colorimetry.matrix == target.colorimetry.matrix):
        unused |= set(CHROMA)
    return [name for name in source.codings if name not in unused]


def _mirrored(node: Node, done: dict[Node, Node]) -> Node:
    """It is cheaper to reverse YUV than the RGB that is made of it."""
    if node not in done:
        if isinstance(node.step, ToRgb) and not any(isinstance(part.step, Smooth) for part in node.inputs):
            done[node] = replace(node, inputs=tuple(_mirrored(part, done) for part in node.inputs))
        else:
            done[node] = node.columns(node.width, -1, node.width - 1)
    return done[node]


def _fill(name: str, target: End, geometry: Geometry) -> float:
    signal = geometry.pad["RGB".index(name)] if name in ("R", "G", "B") else float(name in ("A", "X"))
    wanted = target.codings[name]
    code = wanted.zero + signal * wanted.span
    return code if wanted.type.kind == "f" else int(code + 0.5)


def route(source: End, target: End, geometry: Geometry) -> dict[str, Node]:
    """Each of the target's components, over its visible area."""
    pattern, target = target.pattern, bayer.in_colour(target) if target.pattern else target
    # Until the last step, all is in the source's orientation.
    order = -1 if geometry.rotate % 180 else 1
    place, room = geometry.placement(source.size, target.size), target.size[::order]
    corner, whole, flips = place[:2][::order], place[2:][::order], geometry.flips
    counts, offsets = tuple(map(min, whole, room)), [max(at, 0) for at in corner]
    is_scaled = (whole, counts) != (source.size, source.size)

    axes, corners = {}, {}
    for name in target.codings:
        outer = target.axes(name)[::order]
        inner = [
            a._replace(count=n, start=a.start + at) for a, n, at in zip(outer, counts, offsets, strict=True)
        ]
        across, down = (a.flipped() if flip else a.relative() for a, flip in zip(inner, flips, strict=True))
        axes[name] = across, down
        corners[name] = [
            (len(o.covered), i.covered.start - o.covered.start) for o, i in zip(outer, inner, strict=True)
        ]

    if source.pattern:
        channels = bayer.demosaiced(source, target, is_scaled)
    else:
        channels = {name: colour.clipped(source.channel(name)) for name in _wanted(source, target)}
    if is_scaled:
        cut = [max(-at, 0) for at in corner]
        stretches = [
            Stretch(
                n, n - count - skipped if flip else skipped, geometry.filter, geometry.linear_chroma, flip
            )
            for n, count, skipped, flip in zip(whole, counts, cut, flips, strict=True)
        ]
        pixels = Axis(counts[0]), Axis(counts[1])
        bits = max(
            wanted.bits if wanted.bounded else channels[next(iter(channels))].node.bits
            for wanted in target.codings.values()
        )
        new_axes = {name: axes.get(name, pixels) for name in channels}
        channels = scaled(channels, new_axes, (stretches[0], stretches[1]), source.colorimetry, bits > 8)
    nodes = colour.converted(
        channels, source.colorimetry, target, axes, geometry.linear_chroma and not is_scaled
    )

    done: dict[Node, Node] = {}
    for name, node in nodes.items():
        node = _mirrored(node, done) if flips[0] else node
        node = node.rows(np.arange(node.height)[::-1]) if flips[1] else node
        (width, left), (height, top) = corners[name]
        nodes[name] = node.within((width, height), left, top, _fill(name, target, geometry))
    if pattern:
        nodes = {"Y": bayer.mosaiced(nodes, transposed(pattern) if order < 0 else pattern)}
    if order < 0:
        return {name: n.then(Transposed(), height=n.width, width=n.height) for name, n in nodes.items()}
    return nodes
