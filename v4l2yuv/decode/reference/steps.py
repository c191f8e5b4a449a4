"""The arithmetic of each step of pipeline/steps.py, in numpy. The C kernels give the same bytes."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from v4l2yuv.decode.arrays import U8, Array, reflected
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.stage import Stage

# Gives a stage's rows by their numbers.
Fetch = Callable[[Stage, Array], Array]
# Pairs of samples and their gain.
_Terms = Iterable[tuple[Array, Array | float]]


@functools.singledispatch
def compute(step: steps.Step, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    """Those rows of a stage that has this step. The caller casts them to the stage's dtype."""
    raise NotImplementedError(f"The step {type(step).__name__} has no reference in reference/steps.py.")


@compute.register
def _look_up(step: steps.LookUp, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    return step.table.value.values.take(fetch(stage.inputs[0], rows))


def _float_sum(terms: _Terms, bias: float, low: float, high: float) -> Array:
    total = np.asarray(bias, np.float32)
    for values, gain in terms:
        total = total + values.astype(np.float32) * np.asarray(gain, np.float32)
    return total.clip(np.float32(low), np.float32(high))


def _fixed_point_sum(terms: _Terms, bias: int) -> Array:
    products = (codes.astype(np.int32) * np.asarray(gain, np.int32) >> 8 for codes, gain in terms)
    return np.asarray(sum(products, start=np.int32(bias)) >> 8)


def _rounded_product(values: Array, gain: int) -> Array:
    product: Array = (values * gain + 0x4000) >> 15
    return product


@compute.register
def _weighted_sum(step: steps.WeightedSum, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    gains, bias, low, high = step.weights.value
    total = _float_sum(zip((fetch(each, rows) for each in stage.inputs), gains, strict=True), bias, low, high)
    return np.floor(total) - 128 if stage.dtype == np.int8 else total


@compute.register
def _rgb_to_luma(step: steps.RgbToLuma, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    gains, bias = step.weights.value
    return _fixed_point_sum(zip((fetch(each, rows) for each in stage.inputs), gains, strict=True), bias)


@compute.register
def _rgb_to_chroma(step: steps.RgbToChroma, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    gains, bias = step.weights.value
    rgb = (fetch(each, rows).astype(np.int32) << 15 - each.bits for each in stage.inputs)
    total = sum(map(_rounded_product, rgb, gains), start=np.asarray(bias))
    codes: Array = (total >> 7).clip(0, stage.max_code)
    return codes


def _in_16_bits(stage: Stage, rows: Array, fetch: Fetch) -> Array:
    return fetch(stage, rows).astype(np.int32) << 16 - stage.bits


def _multiply_add(values: Array, gain: float, base: Array) -> Array:
    """A fused multiply-add in single precision, which rounds once."""
    total: Array = values * float(np.float32(gain)) + base
    return total.astype(np.float32)


@compute.register
def _yuv_to_rgb(step: steps.YuvToRgb, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    matrix, inputs = step.matrix.value, stage.inputs
    if stage.channel == 3:
        opaque = np.full((len(rows), stage.width), stage.max_code)
        return fetch(inputs[3], rows) if len(inputs) > 3 else opaque
    luma = _in_16_bits(inputs[0], rows, fetch)
    # The four gains: first chroma to the first channel, first and last to green, last to the last.
    gains = ((0,), (1, 2), (3,))[stage.channel] if step.channels > 1 else ()
    chroma = {gain: _in_16_bits(inputs[1 + gain // 2], rows, fetch) - 0x8000 for gain in gains}
    if stage.bits > 8:
        total = _multiply_add(luma, matrix.luma_gain_16, np.array(matrix.bias_16, np.float32))
        for gain in gains:
            total = _multiply_add(chroma[gain], matrix.chroma_gain_16[gain], total)
        return total.clip(0, stage.max_code)
    total = (luma * matrix.luma_gain >> 16) + matrix.bias
    for gain in gains:
        total += _rounded_product(chroma[gain], matrix.chroma_gain[gain])
    return np.asarray(total >> 6).clip(0, stage.max_code)


@compute.register
def _constant(step: steps.Constant, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    return np.full((len(rows), stage.width), step.code)


@compute.register
def _select_rows(step: steps.SelectRows, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    return fetch(stage.inputs[0], step.numbers.values[rows])


@compute.register
def _select_columns(step: steps.SelectColumns, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    columns = (np.arange(stage.width) * step.stride + step.offset) // step.repeats
    return fetch(stage.inputs[0], rows).take(columns, 1)


@compute.register
def _repeat_edges(step: steps.RepeatEdges, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    return fetch(stage.inputs[0], rows).take(np.arange(stage.width) - step.before, 1, mode="clip")


@compute.register
def _add_margins(step: steps.AddMargins, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    left, top, width, height, source_left, source_top = step.placement.value
    result = np.full((len(rows), stage.width), step.background.value[stage.channel], stage.dtype)
    if (inside := (rows >= top) & (rows < top + height)).any():
        picture = fetch(stage.inputs[0], rows[inside] - top + source_top)
        result[inside, left : left + width] = picture[:, source_left : source_left + width]
    return result


@compute.register
def _box_sum(step: steps.BoxSum, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    row_sums = sum(fetch(stage.inputs[0], numbers).astype(np.int32) for numbers in step.rows.values[rows].T)
    total: Array = np.reshape(row_sums, (len(rows), -1, step.columns)).sum(2)
    return total


@compute.register
def _shift_depth(step: steps.ShiftDepth, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    codes = fetch(stage.inputs[0], rows).astype(np.int32)
    if (dropped := stage.inputs[0].bits - stage.bits) < 0:
        return codes << -dropped
    return np.asarray(np.minimum((codes + (1 << dropped - 1)) >> dropped, stage.max_code))


@compute.register
def _resample(step: steps.Resample, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    first, gains = step.filter.value.unpack()
    if is_vertical := isinstance(step, steps.VerticalFilter):
        first, gains = first[rows], gains[rows]
    if stage.dtype == U8:
        # Rounding the running sum leaves each result's gains adding up to one.
        gains = np.diff(np.floor(gains.cumsum(1) * 65536 + 0.5), prepend=0).clip(0, 65535)
    taps = range(gains.shape[1])
    if is_vertical:
        terms = ((fetch(stage.inputs[0], first + tap), gains[:, tap, None]) for tap in taps)
    else:
        terms = ((fetch(stage.inputs[0], rows).take(first + tap, 1), gains[:, tap]) for tap in taps)
    if stage.dtype == U8:
        return _fixed_point_sum(terms, 128 + len(taps) // 2)
    return _float_sum(terms, 0.5, 0, 65535)


def _interpolated(near: Array, far: Array, eighths: Array) -> Array:
    """So many eighths from `near` to `far`, by averages: exact for up to 14 bits at 2x, and 10 bits at 4x."""
    half = (near + far + 1) >> 1
    quarter = (near + half + 1) >> 1
    found: Array = np.where(eighths % 2, (quarter + np.where(eighths == 1, near, half) + 1) >> 1, quarter)
    return found


@compute.register
def _interpolate_chroma(step: steps.InterpolateChroma, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    chroma = stage.inputs[0]
    near, far = (_in_16_bits(chroma, numbers, fetch) for numbers in step.rows.values[rows].T)
    samples = _interpolated(near, far, step.eighths.values[rows, None])
    own, phase = np.divmod(np.arange(stage.width) + step.phase, step.factor)
    eighths = (2 * phase + 1 - step.factor) * 4 // step.factor
    neighbours = samples.take(own + np.sign(eighths), 1, mode="clip")
    return _interpolated(samples.take(own, 1), neighbours, abs(eighths))


def _places_in_cell(rows: Array, width: int) -> Array:
    """Each pixel's place in its 2x2 Bayer cell, from 0 to 3."""
    places: Array = rows[:, None] % 2 * 2 + np.arange(width) % 2
    return places


@compute.register
def _demosaic(step: steps.Demosaic, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    colour = step.order[stage.channel]
    if colour not in step.pattern:
        return np.full((len(rows), stage.width), stage.max_code)
    columns = reflected(np.arange(-1, stage.width + 1), stage.width)
    three_rows = (fetch(stage.inputs[0], numbers) for numbers in step.rows.values[rows].T)
    above, own, below = (codes.astype(np.int32)[:, columns] for codes in three_rows)
    vertical = above + below
    # Sums of four samples, by where the colour lies: here, beside, above and below, or at the corners.
    sums = [4 * own[:, 1:-1], 2 * (own[:, :-2] + own[:, 2:])]
    sums += [2 * vertical[:, 1:-1], vertical[:, :-2] + vertical[:, 2:]]
    if colour == "G":
        cross = (sums[1] + sums[2]) // 2
        sums = [sums[0], cross, cross, sums[0]]
    means: Array = (np.choose(_places_in_cell(rows, stage.width) ^ step.pattern.index(colour), sums) + 2) >> 2
    return means


@compute.register
def _sample_bayer(step: steps.SampleBayer, stage: Stage, rows: Array, fetch: Fetch) -> Array:
    colours = [fetch(each, rows) for each in stage.inputs]
    return np.asarray(np.choose(_places_in_cell(rows, stage.width), colours))
