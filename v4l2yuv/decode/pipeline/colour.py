"""The colour stages of a pipeline: from the source's components to the target's depth, range and matrix."""

from collections.abc import Mapping

import numpy as np

from v4l2yuv.decode.arrays import CHROMA, YUV
from v4l2yuv.decode.pipeline import matrices, steps
from v4l2yuv.decode.pipeline.axis import Grid
from v4l2yuv.decode.pipeline.channel import Channel, recoded, regridded, weighted_sum
from v4l2yuv.decode.pipeline.description import (
    FULL_RANGE,
    Coding,
    Codings,
    ImageDescription,
    coding_of,
    pixel_grid,
)
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import Parameter, Table
from v4l2yuv.formats.colorimetry import Colorimetry

Channels = Mapping[str, Channel]
Grids = Mapping[str, Grid]


def _per_pixel(channel: Channel, interpolate: bool = False) -> Channel:
    """The channel with a sample for every pixel: the nearest one, or an interpolated one."""
    horizontal, vertical = channel.grid
    grid = pixel_grid((horizontal.length, vertical.length))
    if not interpolate or horizontal.factor == 1:
        return regridded(channel, grid)
    rows, eighths = vertical.neighbours()
    step = steps.InterpolateChroma(Table(rows), Table(eighths, np.uint8), horizontal.factor, horizontal.start)
    stage = channel.stage.then(step, height=vertical.length, width=horizontal.length, bits=16)
    return channel.amplified(stage, 2.0 ** (16 - channel.stage.bits))._replace(grid=grid)


def _yuv_to_rgb(
    channels: Channels, source: Colorimetry, target: ImageDescription, interpolate: bool
) -> Channels:
    """Full-range RGB or grey, in 8 bits if those serve the target and else in 16."""
    colours = [name for name in target.codings if name in "RGBY"]
    coding = target.codings[colours[0]]
    if coding.is_bounded:
        bits = 8 if coding.bits <= 8 and not coding.zero else 16
    else:
        bits = 8 if channels["Y"].stage.bits <= 8 else 16
    order = "Y" if colours == ["Y"] else "BGR" if colours[0] == "B" else "RGB"
    luma = _per_pixel(channels["Y"])
    if order != "Y" and "Cb" not in channels:
        return dict.fromkeys("RGB", luma)
    yuv = [luma]
    if order != "Y":
        yuv += [_per_pixel(channels[name], interpolate) for name in matrices.outer_chroma(order)]
    scales = [(c.zero * 2.0 ** (16 - c.stage.bits), c.span * 2.0 ** (16 - c.stage.bits)) for c in yuv]
    inputs = [channel.stage for channel in yuv]
    if len(target.codings) == 4:
        order += "A" if "A" in target.codings else "X"
        if "A" in channels and "A" in target.codings:
            inputs.append(recoded(_per_pixel(channels["A"]), coding_of("A", bits, FULL_RANGE)))
    step = steps.YuvToRgb(Parameter("matrix", matrices.rgb_gains(scales, source, order)), len(order))
    stages = [luma.stage.then(step, inputs=inputs, bits=bits, channel=n) for n in range(len(order))]
    return {order[stage.channel]: Channel(stage, 0.0, stage.max_code, luma.grid) for stage in stages}


def _rgb_to_yuv(channels: Channels, target: ImageDescription, grids: Grids) -> dict[str, Stage]:
    """8-bit pictures are converted in fixed point, and all others in floats."""
    pixels = [_per_pixel(channels[name]) for name in "RGB"]
    sums = [regridded(channel, grids["Cb"]) for channel in pixels] if "Cb" in grids else []
    is_8_bit = all((channel.stage.bits, channel.zero, channel.span) == (8, 0, 255) for channel in pixels)
    stages = {}
    for name, row in zip(YUV, matrices.yuv_from_rgb(target.colorimetry), strict=True):
        if (coding := target.codings.get(name)) is None:
            continue
        rgb = pixels if name == "Y" else sums
        if not is_8_bit or coding.bits > 8:
            stages[name] = weighted_sum(rgb, row, coding, f"{name} weights")
            continue
        weigh = matrices.luma_from_rgb if name == "Y" else matrices.chroma_from_rgb
        kind = steps.RgbToLuma if name == "Y" else steps.RgbToChroma
        step = kind(Parameter(f"{name} weights", weigh(row, coding.zero, coding.span)))
        stages[name] = rgb[0].stage.then(step, inputs=[channel.stage for channel in rgb], bits=coding.bits)
    return stages


def _grey(channels: Channels, tensor: ImageDescription, grids: Grids) -> Channel:
    """The codes of `Frame.gray` that a grey tensor is made of: 8 bits if RGB has no more, else 16."""
    coding = coding_of("Y", 8 if channels["G"].stage.bits <= 8 else 16, FULL_RANGE)
    stages = _rgb_to_yuv(channels, tensor._replace(codings=Codings(Y=coding)), grids)
    return Channel(stages["Y"], coding.zero, coding.span, grids["Y"])


def _yuv_to_yuv(
    channels: Channels, source: Colorimetry, target: ImageDescription, grids: Grids
) -> dict[str, Stage]:
    """A change of matrix. Grey stays grey, so the new chroma does not depend on luma."""
    matrix = matrices.yuv_from_rgb(target.colorimetry) @ np.linalg.inv(matrices.yuv_from_rgb(source))
    pixels = [_per_pixel(channels[name]) for name in YUV]
    stages = {"Y": weighted_sum(pixels, matrix[0], target.codings["Y"], "Y weights")}
    if "Cb" in grids:
        chroma = [regridded(channels[name], grids[name]) for name in CHROMA]
        for name, row in zip(CHROMA, matrix[1:, 1:], strict=True):
            stages[name] = weighted_sum(chroma, row, target.codings[name], f"{name} weights")
    return stages


def _in_coding_and_grid(channel: Channel, coding: Coding, grid: Grid, parameter: str) -> Stage:
    """Samples that are only repeated lose their low bits first, while there are fewer of them."""
    only_repeats = all(new.factor == 1 for new in grid) and any(old.factor > 1 for old in channel.grid)
    if only_repeats and coding.bits < channel.stage.bits:
        return regridded(channel._replace(stage=recoded(channel, coding, parameter)), grid).stage
    return recoded(regridded(channel, grid), coding, parameter)


def converted(
    channels: Channels, source: Colorimetry, target: ImageDescription, grids: Grids, *, interpolate: bool
) -> dict[str, Stage]:
    """Each of the target's components on its grid in `grids`, from channels in the `source` colorimetry."""
    stages: dict[str, Stage] = {}
    if "Y" in channels and (target.is_image or "Y" not in target.codings):
        channels = _yuv_to_rgb(channels, source, target, interpolate)
    elif "Y" not in channels and "Y" in target.codings and not target.coding.is_bounded:
        channels = {"Y": _grey(channels, target, grids)}
    elif "Y" not in channels and "Y" in target.codings:
        stages = _rgb_to_yuv(channels, target, grids)
    elif "Cb" in channels and source.matrix != target.colorimetry.matrix:
        stages = _yuv_to_yuv(channels, source, target, grids)
    for name, coding in target.codings.items():
        if name in channels and name not in stages:
            # A tensor's channels each have their own mean and std. Others share their gains if they can.
            parameter = "gains" if coding.is_bounded else f"{name} gains"
            stages[name] = _in_coding_and_grid(channels[name], coding, grids[name], parameter)
        elif name == "Y2":
            # Both cameras of a stereo pair see a flat picture alike.
            stages[name] = stages["Y"]
        elif name not in stages:
            # Chroma is neutral, alpha is opaque, and bits with no meaning are set.
            height, width = grids[name].shape
            step = steps.Constant(coding.zero if name in CHROMA else coding.span)
            stages[name] = Stage(step, (), height, width, coding.bits, coding.dtype)
    return stages
