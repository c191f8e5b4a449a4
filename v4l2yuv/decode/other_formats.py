"""RGB and JPEG frames to RGB arrays. The kernels have no part in reordering the one or decoding the other."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..formats.colorimetry import Colorimetry, luma_weights
from ..formats.layout import Layout
from . import engine, gains, jpeg, readers, samples
from .arrays import Array, strips

_JFIF = Colorimetry("bt601", "full")


def _store(target: Array, signal: Array) -> None:
    white = 1 if target.dtype.kind == "f" else np.iinfo(target.dtype).max
    target[:] = signal.clip(0, 1) * white + (0.5 if white > 1 else 0)


def _reorder(
    layout: Layout, colorimetry: Colorimetry, order: str | None, codes: dict[str, Array], out: Array
) -> None:
    def signal(name: str) -> Array:
        zero, span = gains.scale_of(layout.format, colorimetry, name)
        return (codes[name].astype(np.float32) - zero) / span if name in codes else np.ones(1)

    if order is None:
        _store(
            out,
            np.sum([signal(c) * w for c, w in zip("RGB", luma_weights(colorimetry), strict=True)], axis=0),
        )
    for index, name in enumerate((order or "").upper()):
        if name in codes and codes[name].dtype == out.dtype and colorimetry.range == "full":
            out[..., index] = codes[name]
        else:
            _store(out[..., index], signal(name))


def rgb_job(layout: Layout, colorimetry: Colorimetry, order: str | None) -> engine.Job:
    def from_rgb(buffers: Any, images: Any, first: int, last: int) -> None:
        for top, bottom in strips(first, last):
            codes = samples.read(layout, buffers, layout.visible.top + top, layout.visible.top + bottom)
            _reorder(layout, colorimetry, order, codes, images[0][top:bottom])

    def from_jpeg(buffers: Any, images: Any, first: int, last: int) -> None:
        out = images[0]
        # A JPEG cannot be split between threads, so the one with the first rows does them all.
        if first:
            return
        direct = colorimetry == _JFIF and out.dtype == np.uint8 and out.flags.c_contiguous
        if not (direct and jpeg.decode_quickly(layout, buffers[0], order or "gray", out)):
            decoded = Layout("YUV24", layout.width, layout.height)
            job = readers.rgb_reader(decoded, colorimetry, order, out.dtype, "nearest").job
            job((jpeg.samples(layout, buffers[0]).data.cast("B"),), images, 0, len(out))

    return from_jpeg if layout.format.family == "jpeg" else from_rgb
