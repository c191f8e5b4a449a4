"""The Bayer stages of a pipeline: a Bayer source is demosaiced first, and a Bayer target is sampled last."""

from collections.abc import Mapping

import numpy as np

from v4l2yuv.decode.arrays import reflected
from v4l2yuv.decode.pipeline import description
from v4l2yuv.decode.pipeline.channel import Channel, load, recoded
from v4l2yuv.decode.pipeline.description import Codings, ImageDescription, coding_of, pixel_grid
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import Demosaic, SampleBayer, Table
from v4l2yuv.formats.layout import widened


def with_neighbours(source: ImageDescription) -> ImageDescription:
    """The source as it is read. Bayer takes a border of one pixel too, so that a crop changes no colour."""
    if not (source.pattern and source.layout):
        return source
    return description.describe_layout(widened(source.layout, 1), source.colorimetry, source.field)


def _working_depth(source: ImageDescription, target: ImageDescription) -> int:
    """Before demosaicing there is a third of the samples, so that is the cheapest place to change depth."""
    bits = source.codings["Y"].bits
    deepest = max(target.codings.values(), key=lambda coding: coding.bits)
    if not deepest.is_bounded:
        return 8 if bits == 8 else 16
    return bits if bits == deepest.bits else 8 if deepest.bits <= 8 else 16


def demosaiced(source: ImageDescription, target: ImageDescription, is_scaled: bool) -> dict[str, Channel]:
    """Red, green and blue, made in the target's order, with an opaque fourth where that saves a step."""
    bordered = with_neighbours(source)
    coding = coding_of("Y", _working_depth(source, target), source.colorimetry)
    stored = load(bordered, "Y")
    codes = recoded(stored._replace(stage=stored.stage.rows(stored.grid.vertical.samples())), coding)
    order = "".join(target.codings)
    if order not in ("RGBA", "RGBX", "BGRA", "BGRX") or is_scaled or target.codings["G"] != coding:
        order = "BGR" if order.strip("AX") == "BGR" else "RGB"
    rows = reflected(np.arange(codes.height)[:, None] + (-1, 0, 1), codes.height)
    step = Demosaic(Table(rows), bordered.pattern, order)
    left, top = (a.start - b.start for a, b in zip(source.grid("Y"), bordered.grid("Y"), strict=True))
    width, height = source.size
    channels = {}
    for index, name in enumerate(order):
        stage = codes.then(step, channel=index).rows(np.arange(height) + top).columns(width, 1, left)
        channels[name] = Channel(stage, coding.zero, coding.span, pixel_grid(source.size))
    return channels


def as_rgb(target: ImageDescription) -> ImageDescription:
    """A Bayer target with all three colours at every pixel. Any other target is returned as it is."""
    if not target.pattern:
        return target
    return target._replace(codings=Codings(dict.fromkeys("RGB", target.codings["Y"])), pattern="")


def sampled(rgb: Mapping[str, Stage], pattern: str) -> Stage:
    """The Bayer samples of a picture."""
    return rgb["G"].then(SampleBayer(), inputs=[rgb[name] for name in pattern])
