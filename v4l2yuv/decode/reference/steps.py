"""The arithmetic of each step of the road. The C kernels give the same bytes."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from v4l2yuv.decode.arrays import Array, reflected
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.steps import Node

# Gives a node's rows by their numbers.
Fetch = Callable[[Node, Array], Array]


@functools.singledispatch
def compute(step: steps.Step, node: Node, rows: Array, fetch: Fetch) -> Array:
    """Some rows of a node."""
    raise NotImplementedError(step)


@compute.register
def _(step: steps.Constant, node: Node, rows: Array, fetch: Fetch) -> Array:
    return np.full((len(rows), node.width), node.detail)


@compute.register
def _(step: steps.Rows, node: Node, rows: Array, fetch: Fetch) -> Array:
    return fetch(node.inputs[0], step.numbers.values[rows])


@compute.register
def _(step: steps.Columns, node: Node, rows: Array, fetch: Fetch) -> Array:
    return fetch(node.inputs[0], rows).take((np.arange(node.width) * step.times + step.plus) // step.over, 1)


@compute.register
def _(step: steps.Edges, node: Node, rows: Array, fetch: Fetch) -> Array:
    return fetch(node.inputs[0], rows).take(np.arange(node.width) - step.before, 1, mode="clip")


@compute.register
def _(step: steps.Margins, node: Node, rows: Array, fetch: Fetch) -> Array:
    inner, result = node.inputs[0], np.full((len(rows), node.width), node.detail, node.type)
    if (inside := (rows >= step.top) & (rows < step.top + inner.height)).any():
        result[inside, step.left : step.left + inner.width] = fetch(inner, rows[inside] - step.top)
    return result


@compute.register
def _(step: steps.Sum, node: Node, rows: Array, fetch: Fetch) -> Array:
    down = sum(fetch(node.inputs[0], numbers).astype(np.int32) for numbers in step.rows.values[rows].T)
    total: Array = np.reshape(down, (len(rows), -1, step.across)).sum(2)
    return total


@compute.register
def _(step: steps.Shift, node: Node, rows: Array, fetch: Fetch) -> Array:
    codes, fewer = fetch(node.inputs[0], rows).astype(np.int32), node.inputs[0].bits - node.bits
    return codes << -fewer if fewer < 0 else np.minimum((codes + (1 << fewer - 1)) >> fewer, 2**node.bits - 1)


def _fixed(parts: Iterable[tuple[Array, Array | int]], bias: int) -> Array:
    return np.asarray(
        sum((codes.astype(np.int32) * gain >> 8 for codes, gain in parts), start=np.int32(bias)) >> 8
    )


def _real(parts: Iterable[tuple[Array, Array | float]], bias: float, low: float, high: float) -> Array:
    total = np.asarray(bias, np.float32)
    for values, gain in parts:
        total = total + values.astype(np.float32) * np.asarray(gain, np.float32)
    return total.clip(np.float32(low), np.float32(high))


def _rounded_product(values: Array, gain: int) -> Array:
    product: Array = (values * gain + 0x4000) >> 15
    return product


@compute.register
def _(step: steps.Blend, node: Node, rows: Array, fetch: Fetch) -> Array:
    return _fixed(zip((fetch(part, rows) for part in node.inputs), step.gains, strict=True), step.bias)


@compute.register
def _(step: steps.Tint, node: Node, rows: Array, fetch: Fetch) -> Array:
    parts = (fetch(part, rows).astype(np.int32) << 15 - part.bits for part in node.inputs)
    total = sum(map(_rounded_product, parts, step.gains), start=np.asarray(step.bias))
    codes: Array = (total >> 7).clip(0, (1 << node.bits) - 1)
    return codes


@compute.register
def _(step: steps.Mix, node: Node, rows: Array, fetch: Fetch) -> Array:
    parts = zip((fetch(part, rows) for part in node.inputs), step.gains, strict=True)
    return _real(parts, step.bias, step.low, step.high)


@compute.register
def _(step: steps.Filter, node: Node, rows: Array, fetch: Fetch) -> Array:
    first, gains, inner = step.first.values, step.gains.values, node.inputs[0]
    taps = range(gains.shape[1])
    if isinstance(step, steps.Down):
        parts = ((fetch(inner, first[rows] + tap), gains[rows, tap, None]) for tap in taps)
    else:
        codes = fetch(inner, rows)
        parts = ((codes.take(first + tap, 1), gains[:, tap]) for tap in taps)
    return _fixed(parts, 128 + len(taps) // 2) if node.type == steps.BYTES else _real(parts, 0.5, 0, 65535)


def _towards(near: Array, far: Array, eighths: Array) -> Array:
    """By averages, which are exact for up to 14 bits at 2x, and 10 bits at 4x."""
    half = (near + far + 1) >> 1
    quarter = (near + half + 1) >> 1
    found: Array = np.where(eighths % 2, (quarter + np.where(eighths == 1, near, half) + 1) >> 1, quarter)
    return found


@compute.register
def _(step: steps.Smooth, node: Node, rows: Array, fetch: Fetch) -> Array:
    inner = node.inputs[0]
    near, far = (
        fetch(inner, numbers).astype(np.int32) << 16 - inner.bits for numbers in step.rows.values[rows].T
    )
    words = _towards(near, far, step.eighths.values[rows, None])
    own, place = np.divmod(np.arange(node.width) + step.phase, step.factor)
    eighths = (2 * place + 1 - step.factor) * 4 // step.factor
    return _towards(words.take(own, 1), words.take(own + np.sign(eighths), 1, mode="clip"), abs(eighths))


@compute.register
def _(step: steps.Demosaic, node: Node, rows: Array, fetch: Fetch) -> Array:
    if node.detail not in step.pattern:
        return np.full((len(rows), node.width), 2**node.bits - 1)
    columns = reflected(np.arange(-1, node.width + 1), node.width)
    above, own, below = (
        fetch(node.inputs[0], numbers).astype(np.int32)[:, columns] for numbers in step.rows.values[rows].T
    )
    upright = above + below
    # Sums of four samples, by where the colour lies: here, beside, above and below, or at the corners.
    sums = [
        4 * own[:, 1:-1],
        2 * (own[:, :-2] + own[:, 2:]),
        2 * upright[:, 1:-1],
        upright[:, :-2] + upright[:, 2:],
    ]
    away = (rows[:, None] % 2 * 2 + np.arange(node.width) % 2) ^ step.pattern.index(node.detail)
    if node.detail == "G":
        sums = [sums[0], *[(sums[1] + sums[2]) // 2] * 2, sums[0]]
    means: Array = (np.choose(away, sums) + 2) >> 2
    return means


@compute.register
def _(step: steps.Mosaic, node: Node, rows: Array, fetch: Fetch) -> Array:
    places = rows[:, None] % 2 * 2 + np.arange(node.width) % 2
    return np.asarray(np.choose(places, [fetch(part, rows) for part in node.inputs]))


def _fused(words: Array, gain: float, base: Array) -> Array:
    """Single precision, rounded once."""
    total: Array = words * float(np.float32(gain)) + base
    return total.astype(np.float32)


@compute.register
def _(step: steps.ToRgb, node: Node, rows: Array, fetch: Fetch) -> Array:
    k, white, deep = step.gains, 2**node.bits - 1, node.bits > 8
    if node.detail == 3:
        return (
            fetch(node.inputs[3], rows) if len(node.inputs) > 3 else np.full((len(rows), node.width), white)
        )

    def words(index: int) -> Array:
        return fetch(node.inputs[index], rows).astype(np.int32) << 16 - node.inputs[index].bits

    if deep:
        total = _fused(words(0), k.deep_luma_gain, np.array(k.deep_bias, np.float32))
    else:
        total = (words(0) * k.luma_gain >> 16) + k.bias
    # The four gains: first chroma to the first channel, first and last to green, last to the last.
    for gain in ((0,), (1, 2), (3,))[node.detail] if step.channels > 1 else ():
        chroma = words(1 + gain // 2) - 0x8000
        total = (
            _fused(chroma, k.deep_chroma_gain[gain], total)
            if deep
            else total + _rounded_product(chroma, k.chroma_gain[gain])
        )
    return (total if deep else total >> 6).clip(0, white)
