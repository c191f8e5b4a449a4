"""From the source's components to the target's: depth, range, matrix, and YUV to and from RGB."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from v4l2yuv.decode.arrays import YUV
from v4l2yuv.decode.pipeline import matrices
from v4l2yuv.decode.pipeline.description import CHROMA, Coding, End, coding
from v4l2yuv.decode.pipeline.grid import Axis, Channel, regridded
from v4l2yuv.decode.pipeline.steps import FLOATS, Blend, Constant, Mix, Node, Smooth, Table, Tint, ToRgb
from v4l2yuv.formats.colorimetry import Colorimetry

Channels = Mapping[str, Channel]
Axes = Mapping[str, tuple[Axis, Axis]]
_FULL = Colorimetry(range="full")


def _mixed(channels: Sequence[Channel], weights: Sequence[float], wanted: Coding) -> Node:
    factors = tuple(float(weight * wanted.span / c.span) for weight, c in zip(weights, channels, strict=True))
    bias = wanted.zero - sum(factor * c.zero for factor, c in zip(factors, channels, strict=True))
    if wanted.type.kind != "f":
        step = Mix(factors, bias + 0.5, 0.0, 2.0**wanted.bits - 1)
    else:
        step = Mix(factors, bias, *((0.0, 1.0) if wanted.bounded else (-math.inf, math.inf)))
    return channels[0].node.then(
        step, inputs=tuple(c.node for c in channels), bits=wanted.bits, type=wanted.type
    )


def recoded(channel: Channel, wanted: Coding) -> Node:
    """The same signal in other codes. They stay as they are if they can, and else shift if they can."""
    node, gain = channel.node, 2.0 ** (wanted.bits - channel.node.bits)
    is_whole = "f" not in (node.type.kind, wanted.type.kind)
    if is_whole and (channel.zero * gain, channel.span * gain) == (wanted.zero, wanted.span):
        return node.shifted(wanted.bits)
    return _mixed([channel], [1.0], wanted)


def clipped(channel: Channel) -> Channel:
    """A float image may overshoot a little."""
    if channel.node.type != FLOATS:
        return channel
    return channel._replace(node=recoded(channel, coding("", 32, _FULL)))


def _per_pixel(channel: Channel, linear: bool) -> Channel:
    across, down = Axis(channel.across.count), Axis(channel.down.count)
    if not linear or channel.across.factor == 1:
        return regridded(channel, across, down)
    rows, eighths = channel.down.neighbours()
    step = Smooth(Table(rows), Table(eighths, np.uint8), channel.across.factor, channel.across.start)
    node = channel.node.then(step, height=down.count, width=across.count, bits=16)
    return channel.scaled(node, 2.0 ** (16 - channel.node.bits))._replace(across=across, down=down)


def _from_yuv(channels: Channels, was: Colorimetry, target: End, linear: bool) -> dict[str, Channel]:
    """A full-range channel for each of the target's, in 8 bits if they serve it and else in 16."""
    names = [name for name in target.codings if name in "RGBY"]
    wanted = target.codings[names[0]]
    if wanted.bounded:
        bits = 8 if wanted.bits <= 8 and not wanted.zero else 16
    else:
        bits = 8 if channels["Y"].node.bits <= 8 else 16
    order = "gray" if names == ["Y"] else "bgr" if names[0] == "B" else "rgb"
    luma = _per_pixel(channels["Y"], False)
    if len(names) > 1 and "Cb" not in channels:
        return dict.fromkeys("RGB", luma)
    chroma = [
        _per_pixel(channels[c], linear)
        for c in matrices.outer_chroma(order)
        if order != "gray" and c in channels
    ]
    per_word = [
        (c.zero * 2.0 ** (16 - c.node.bits), c.span * 2.0 ** (16 - c.node.bits)) for c in (luma, *chroma)
    ]
    inputs = [c.node for c in (luma, *chroma)]
    names = ["Y"] if order == "gray" else list(order.upper())
    if len(target.codings) == 4:
        names.append("A" if "A" in target.codings else "X")
        if "A" in channels and "A" in target.codings:
            inputs.append(recoded(_per_pixel(channels["A"], False), coding("A", bits, _FULL)))
    step = ToRgb(matrices.to_rgb(per_word, was, order), len(names))
    return {
        name: Channel(
            luma.node.then(step, inputs=tuple(inputs), bits=bits, detail=index),
            0.0,
            2.0**bits - 1,
            luma.across,
            luma.down,
        )
        for index, name in enumerate(names)
    }


def _from_rgb(channels: Channels, target: End, axes: Axes) -> dict[str, Node]:
    pixels = [_per_pixel(channels[name], False) for name in "RGB"]
    matrix, nodes = matrices.yuv_from_rgb(target.colorimetry), {}
    is_fixed = all((c.node.bits, c.zero, c.span) == (8, 0, 255) for c in pixels)
    sums = [regridded(c, *axes["Cb"]) for c in pixels] if "Cb" in axes else []
    for name, weights in zip(YUV, matrix, strict=True):
        if (wanted := target.codings.get(name)) is None:
            continue
        parts = pixels if name == "Y" else sums
        if is_fixed and wanted.bits <= 8:
            fixed = (
                Blend(*matrices.to_luma(weights, *wanted[2:4]))
                if name == "Y"
                else Tint(*matrices.to_chroma(weights, *wanted[2:4]))
            )
            nodes[name] = parts[0].node.then(fixed, inputs=tuple(c.node for c in parts), bits=wanted.bits)
        else:
            nodes[name] = _mixed(parts, weights, wanted)
    return nodes


def _other_matrix(channels: Channels, was: Colorimetry, target: End, axes: Axes) -> dict[str, Node]:
    """Grey stays grey, so new chroma owes nothing to luma."""
    matrix = matrices.yuv_from_rgb(target.colorimetry) @ np.linalg.inv(matrices.yuv_from_rgb(was))
    nodes = {"Y": _mixed([_per_pixel(channels[name], False) for name in YUV], matrix[0], target.codings["Y"])}
    if "Cb" in axes:
        chroma = [regridded(channels[name], *axes[name]) for name in CHROMA]
        for name, weights in zip(CHROMA, matrix[1:, 1:], strict=True):
            nodes[name] = _mixed(chroma, weights, target.codings[name])
    return nodes


def converted(channels: Channels, was: Colorimetry, target: End, axes: Axes, linear: bool) -> dict[str, Node]:
    """Each of the target's components, on its `axes`."""
    nodes: dict[str, Node] = {}
    if "Y" in channels and (target.image or "Y" not in target.codings):
        channels = _from_yuv(channels, was, target, linear)
    elif "Y" not in channels and "Y" in target.codings:
        nodes = _from_rgb(channels, target, axes)
    elif "Cb" in channels and was.matrix != target.colorimetry.matrix:
        nodes = _other_matrix(channels, was, target, axes)
    for name, wanted in target.codings.items():
        if name in channels and name not in nodes:
            nodes[name] = recoded(regridded(channels[name], *axes[name]), wanted)
        elif name == "Y2":
            # Both of a stereo pair see a flat picture alike.
            nodes[name] = nodes["Y"]
        elif name not in nodes:
            # Chroma is neutral, alpha is opaque, and bits with no meaning are set.
            across, down = (len(axis.covered) for axis in axes[name])
            code = wanted.zero if name in CHROMA else wanted.span
            nodes[name] = Node(Constant(), (), down, across, wanted.bits, wanted.type, code)
    return nodes
