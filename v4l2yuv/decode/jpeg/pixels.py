"""Decodes a JPEG frame: with the kernels to its own planes, or else with libjpeg.

libjpeg takes what planes.py does not: progressive, RGB and CMYK JPEGs, rare subsamplings, and damaged ones.
It takes all of them where the kernels are not built. Pillow always has it, and simplejpeg gives RGB faster.
"""

import contextlib
import functools
import io

import numpy as np

from v4l2yuv.decode import engine, jpeg
from v4l2yuv.decode.jpeg.cache import remembered
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.jpeg.upsampling import at_full_resolution
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import JFIF
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.log import log


@per_layout
def _warn_of_larger_jpegs(layout: Layout, size: tuple[int, int]) -> None:
    """Log a warning once for a layout, and so once for a camera."""
    log.warning("These %s frames hold JPEGs of %dx%d. The picture is their top left part.", layout, *size)


_size_in_header = functools.lru_cache(16)(jpeg.size_of)


def _jpeg_size(picture: Picture, header: bytes) -> tuple[int, int]:
    """The JPEG's size, which must cover the layout's."""
    layout, size = picture.layout, _size_in_header(header) if header else jpeg.size_of(picture.buffers[0])
    if not size or not jpeg.covers(size, (layout.width, layout.height)):
        found = f"a JPEG of {size[0]}x{size[1]}" if size else "no JPEG header"
        raise LayoutError(f"This {layout} frame holds {found}.")
    if size != (layout.width, layout.height):
        _warn_of_larger_jpegs(layout, size)
    return size


def _validated(picture: Picture) -> bytes:
    """The JPEG as a file for a decoder that forgives anything. Damage that nobody knows of raises."""
    if not picture.is_examined and (fault := damage(picture.buffers[0], needs_end=False)):
        raise LayoutError(
            f"This {picture.layout} frame is a corrupt JPEG: {fault}. "
            "To see what is left of it, set its `damage` to any text."
        )
    return jpeg.as_file(bytes(picture.buffers[0]))


@per_layout
def _interleaved_layout(layout: Layout, format: str, size: tuple[int, int]) -> Layout:
    return Layout(format, *size, visible=layout.visible)


def _with_pillow(picture: Picture, size: tuple[int, int], mode: str) -> Picture:
    """A value of each channel of the mode, "YCbCr" or "RGB", for every pixel."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(_validated(picture)), formats=["JPEG"]) as image:
            image.draft(mode, size)
            pixels = np.asarray(image.convert(mode) if image.mode != mode else image)
    except (OSError, Image.DecompressionBombError) as error:
        raise LayoutError(f"This {picture.layout} frame is a corrupt JPEG: {error}.") from None
    layout = _interleaved_layout(picture.layout, "RGB24" if mode == "RGB" else "YUV24", size)
    return Picture(layout, (pixels.data.cast("B"),), picture.colorimetry)


def _as_rgb(picture: Picture, size: tuple[int, int]) -> Picture:
    """libjpeg's own RGB. A JPEG that draws no warning from it needs no check of ours."""
    layout = _interleaved_layout(picture.layout, "RGB24", size)
    with contextlib.suppress(ImportError, ValueError):
        import simplejpeg

        pixels = simplejpeg.decode_jpeg(picture.buffers[0], strict=not picture.is_examined)
        return Picture(layout, (pixels.data.cast("B"),), picture.colorimetry)
    return _with_pillow(picture, size, "RGB")


def decoded(picture: Picture, target: ImageDescription | None = None, threads: int = 1) -> Picture:
    """A JPEG's pixels in the format that suits the target, or without one as 4:4:4.

    It is always decoded at full size, so that one decode serves every later conversion of its frame. Reading
    the codes takes most of the time, and no smaller size would save any of that.
    """
    is_to_rgb = target is not None and "Y" not in target.codings
    # A tensor is made of 8-bit RGB too.
    is_8_bit = target is not None and (target.coding.bits <= 8 or not target.coding.is_bounded)
    header = jpeg.header_of(picture.buffers[0])
    size = _jpeg_size(picture, header)
    decoder = None
    if engine.built_levels():
        from v4l2yuv.decode.jpeg.planes import decoder_for

        decoder = decoder_for(picture.layout, header)
    if is_to_rgb and is_8_bit and not decoder and picture.colorimetry == JFIF:
        return remembered(picture, "RGB", lambda: _as_rgb(picture, size))

    def as_stored() -> Picture:
        """YUV, or RGB for the rare JPEG that holds that or CMYK."""
        planes = decoder(picture, threads) if decoder else None
        return planes or _with_pillow(picture, size, "YCbCr" if jpeg.is_ycbcr(header) else "RGB")

    planes = remembered(picture, "as stored", as_stored)
    if target is None or (is_to_rgb and not is_8_bit):
        planes = remembered(picture, "4:4:4", functools.partial(at_full_resolution, planes))
    return planes._replace(colorimetry=picture.colorimetry)
