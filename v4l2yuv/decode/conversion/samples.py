"""Reads a picture's stored samples: the work of `Frame.yuv` and `Frame.raw`."""

import math

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array, Buffers, dtype_for_bits, empty
from v4l2yuv.decode.conversion import raw_codes
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.programs import Runnable, program_for
from v4l2yuv.decode.conversion.reformatting import write_picture
from v4l2yuv.decode.picture import Picture, blank
from v4l2yuv.decode.pipeline import fields
from v4l2yuv.decode.pipeline.description import describe_layout, describe_samples
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.decode.reference import samples
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.formats.model import traits


@per_layout
def _unpacking(layout: Layout, with_all: bool) -> tuple[Runnable, dict[str, tuple[int, int]]] | None:
    """The program that unpacks a layout's components, and their shapes. None if views of them will do."""
    if samples.are_viewable(layout):
        return None
    source = describe_layout(layout, Colorimetry(), None)._replace(pattern="")
    target = describe_samples(layout, with_all)
    shapes = {name: target.grid(name).shape for name in target.codings}
    return program_for(source, target, Geometry()), shapes


def read_components(layout: Layout, buffers: Buffers, with_all: bool = False) -> dict[str, Array]:
    """The samples that cover the visible area, by component. They are views where the layout allows.

    RGB and alpha are sure to be among them only `with_all`.
    """
    if not (unpacking := _unpacking(layout, with_all)):
        return samples.read(layout, buffers, layout.visible.top, layout.visible.top + layout.visible.height)
    program, shapes = unpacking
    # One allocation for all: malloc hands several large ones back to the kernel after every frame.
    memory = empty((sum(map(math.prod, shapes.values())),), dtype_for_bits(layout.format.bits))
    arrays = {}
    for name, shape in shapes.items():
        arrays[name] = memory[: math.prod(shape)].reshape(shape)
        memory = memory[math.prod(shape) :]
    program(tuple(buffers), tuple(arrays.values()))
    return arrays


def _raw_components(layout: Layout, buffers: Buffers) -> dict[str, Array]:
    """As `read_components`, but right-aligned 16-bit codes are a view too if their spare bits are 0."""
    if spare := raw_codes.spare_bits(layout.format):
        words = raw_codes.stored_words(layout, buffers)
        if raw_codes.check_spare_bits(layout, words) and not spare & 1:
            return {"Y": words}
    return read_components(layout, buffers)


def to_codes(picture: Picture) -> Array:
    """The read-only codes of a Bayer, grey or depth picture."""
    layout = picture.layout
    handler(layout).require_readable(layout)
    raw_codes.require_codes(layout)
    if fields.are_sequential(layout, picture.field):
        interleaved = Layout(layout.format, layout.width, layout.height, visible=layout.visible)
        picture = write_picture(blank(interleaved, picture.colorimetry), picture)
    found = _raw_components(picture.layout, picture.buffers)
    codes = np.stack([found["Y"], found["Y2"]], 2) if "Y2" in found else found["Y"]
    codes.flags.writeable = False
    return codes


def _as_yuv(picture: Picture) -> Picture:
    """The picture as uncompressed YUV with its rows in order: this one, if that is what it is."""
    layout = picture.layout
    format, size = layout.format, layout.visible.size
    handler(layout).require_readable(layout)
    if not traits(format).has_luma:
        layout = Layout("YUV444P16" if format.bits > 8 else "YUV444M", *size)
    elif fields.are_sequential(layout, picture.field):
        layout = Layout(format, *size)
    else:
        return picture if layout.planes else _as_yuv(handler(layout).decoded(picture))
    return write_picture(blank(layout, picture.colorimetry), picture)


def to_yuv(picture: Picture) -> tuple[Array, Array, Array]:
    """The read-only Y, Cb and Cr of any picture. A grey one has neutral chroma."""
    layout, buffers, *_ = _as_yuv(picture)
    found = _raw_components(layout, buffers)
    if "Cb" not in found:
        neutral = found["Y"].dtype.type(1 << layout.format.bits - 1)
        found["Cb"] = found["Cr"] = np.broadcast_to(neutral, found["Y"].shape)
    y, cb, cr = (found[name] for name in YUV)
    y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
    return y, cb, cr
