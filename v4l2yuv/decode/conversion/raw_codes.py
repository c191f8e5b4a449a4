"""Warnings for Bayer, grey and depth codes. They are measurements, so no conversion changes them silently."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from v4l2yuv.decode.arrays import Array, Buffers
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.decode.reference import samples
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.bayer import visible_pattern, with_pattern
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, per_layout, uncropped
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.log import log

_ORDINALS = {9: "ninth", 10: "tenth", 12: "twelfth", 14: "fourteenth"}
# For a picture that is only shown, a few rows will do to find a wrongly named format.
_ROWS_SAMPLED = 16

# Its first argument is a frame's buffers.
_Program = TypeVar("_Program", bound=Callable[..., object])


def require_codes(layout: Layout) -> None:
    """Raise `LayoutError` unless the format has raw codes."""
    if not traits(layout.format).raw:
        raise LayoutError(
            f"{layout.format.name} holds no raw codes: Bayer, grey and depth formats do. "
            "For its samples use yuv() or rgb(), and from_yuv or from_rgb."
        )


def spare_bits(format: PixelFormat) -> int:
    """The mask of the bits that should be zero, in a raw format with 16 bits for each sample. Else 0."""
    packing = descriptor_of(format).packing
    if not traits(format).raw or (packing.size, len(packing.slots)) != (2, 1) or packing.big_endian:
        return 0
    return 0xFFFF & ~((1 << format.bits) - 1 << packing.slots[0].shift)


def stored_words(layout: Layout, buffers: Buffers) -> Array:
    """A view of the 16-bit words of the visible area."""
    left, top, width, height = layout.visible
    rows = samples.plane_bytes(layout, buffers, 0)[top : top + height]
    return rows[:, 2 * left : 2 * (left + width)].view("<u2")


@per_layout
def _warn_of_spare_bits(layout: Layout) -> None:
    """Log a warning once for a layout, and so once for a stream or a file."""
    format = layout.format
    place = "below its twelve" if spare_bits(format) & 1 else f"above the {_ORDINALS[format.bits]}"
    whole = f"S{traits(format).pattern}16" if traits(format).is_bayer else "Y16"
    log.warning(
        "%s: bits %s are in use, and %s leaves them out. The samples may fill each 16-bit word: "
        "%s reads it whole.",
        *(layout, place, format.name, whole),
    )


def check_spare_bits(layout: Layout, words: Array) -> bool:
    """Whether the spare bits of all these words are zero. If they are not, that is logged."""
    if np.bitwise_or.reduce(words, None) & spare_bits(layout.format):
        _warn_of_spare_bits(uncropped(layout) or layout)
        return False
    return True


def watching_spare_bits(layout: Layout, program: _Program, *, every_row: bool = False) -> _Program:
    """A program on frames of this layout that first looks for set bits which it would leave out."""
    if not spare_bits(layout.format):
        return program
    step = 1 if every_row else layout.visible.height // _ROWS_SAMPLED | 1

    def run(sources: Buffers, *others: object) -> object:
        check_spare_bits(layout, stored_words(layout, sources)[::step])
        return program(sources, *others)

    return cast(_Program, run)


def _change(old: Layout, was: Colorimetry, new: Layout, becomes: Colorimetry, geometry: Geometry) -> str:
    """What a conversion does to raw codes, as the end of a sentence. Empty if it keeps them."""
    source, target = traits(old.format), traits(new.format)
    bits, new_bits = old.format.bits, new.format.bits
    if source.stereo and not target.stereo:
        return "leaves out the right camera's picture"
    if new_bits < bits and (target.raw or bits > 8):
        return f"cuts its {bits}-bit codes to {new_bits} bits"
    if not target.raw:
        return ""
    if new_bits > bits:
        return f"rescales its codes from 0..{2**bits - 1} to 0..{2**new_bits - 1}"
    if was.range != becomes.range:
        return f"rescales its codes from {was.range} to {becomes.range} range"
    if source.is_bayer and not target.is_bayer:
        return "gives the brightness of its interpolated colours"
    pattern = visible_pattern(old, geometry.rotate, geometry.mirror)
    if source.is_bayer and new.visible.size == geometry.turned(old.visible.size):
        if pattern != visible_pattern(new):
            exact = with_pattern(new.format, pattern)
            return f"interpolates its codes, as their pattern is {pattern} here, like that of {exact}"
    elif source.is_bayer:
        return "at another size interpolates its codes"
    return ""


def warn_of_change(
    old: Layout, was: Colorimetry, new: Layout, becomes: Colorimetry, geometry: Geometry
) -> None:
    """Log a warning if converting from the old layout and colorimetry to the new changes raw codes."""
    if traits(old.format).raw and (change := _change(old, was, new, becomes, geometry)):
        log.warning(
            "Converting %s to %s %s. raw(), or a dump of the frame as it is, keeps them.",
            *(old.format, new.format, change),
        )
