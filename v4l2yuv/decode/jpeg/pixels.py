"""Decodes a JPEG frame, with the fastest decoder that is installed and can give what the target needs.

libturbojpeg gives planes, simplejpeg gives RGB, grey and interleaved YUV, and Pillow is always there.
"""

import contextlib
import dataclasses
import io

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.jpeg import turbojpeg
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import JFIF
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.log import log

_UNCHANGED = Geometry()


@dataclasses.dataclass
class _StreamHistory:
    """What has been seen of the frames of one layout, and so of one camera."""

    has_larger_jpegs: bool = False
    makes_libjpeg_warn: bool = False


@per_layout
def _history(layout: Layout) -> _StreamHistory:
    return _StreamHistory()


def _jpeg_size(picture: Picture) -> tuple[int, int]:
    """The size in the JPEG's header, which must cover the layout's."""
    layout, size = picture.layout, jpeg.size_of(picture.buffers[0])
    if not size or not jpeg.covers(size, (layout.width, layout.height)):
        found = f"a JPEG of {size[0]}x{size[1]}" if size else "no JPEG header"
        raise LayoutError(f"This {layout} frame holds {found}.")
    if size != (layout.width, layout.height) and not _history(layout).has_larger_jpegs:
        _history(layout).has_larger_jpegs = True
        log.warning("These %s frames hold JPEGs of %dx%d. The picture is their top left part.", layout, *size)
    return size


def _validated(picture: Picture) -> bytes:
    """The JPEG as a file for a decoder that forgives anything. Damage that nobody knows of raises."""
    if not picture.is_examined and (fault := damage(picture.buffers[0], needs_end=False)):
        raise LayoutError(
            f"This {picture.layout} frame is a corrupt JPEG: {fault}. "
            "To see what is left of it, set its `damage` to any text."
        )
    return jpeg.as_file(bytes(picture.buffers[0]))


def _with_simplejpeg(picture: Picture, order: str, **options: object) -> Array | None:
    """The pixels in one of simplejpeg's orders, or in "YUV". None if it is not installed, or cannot."""
    try:
        import simplejpeg
    except ImportError:
        return None

    is_yuv, colours = order == "YUV", order.replace("YUV", "RGB")

    def decode(data: bytes | memoryview, strict: bool) -> Array:
        data = jpeg.marked_as_rgb(data) if is_yuv else data
        image: Array = simplejpeg.decode_jpeg(data, colours, fastupsample=is_yuv, strict=strict, **options)
        return image

    history = _history(picture.layout)
    # A JPEG that draws no warning from libjpeg needs no check of our own.
    if not history.makes_libjpeg_warn:
        with contextlib.suppress(ValueError):
            return decode(picture.buffers[0], not picture.is_examined)
    data = _validated(picture)
    history.makes_libjpeg_warn = True
    with contextlib.suppress(ValueError):
        return decode(data, False)
    return None


def _with_pillow(picture: Picture, size: tuple[int, int]) -> Array:
    """Y, Cb and Cr for every pixel."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(_validated(picture)), formats=["JPEG"]) as image:
            image.draft("YCbCr", size)
            return np.asarray(image.convert("YCbCr") if image.mode != "YCbCr" else image)
    except (OSError, Image.DecompressionBombError) as error:
        raise LayoutError(f"This {picture.layout} frame is a corrupt JPEG: {error}.") from None


def _takes_libjpeg_rgb(picture: Picture, target: ImageDescription) -> bool:
    """Whether libjpeg's own 8-bit RGB, or grey, is what the target needs."""
    is_8_bit = target.coding.bits <= 8 or not target.coding.is_bounded
    return picture.colorimetry == JFIF and is_8_bit and (target.is_image or "Y" not in target.codings)


def decode_into(picture: Picture, target: ImageDescription, geometry: Geometry, out: Array) -> bool:
    """Decode straight into `out`, if no more than that is asked for. Return whether it was done."""
    is_whole = _jpeg_size(picture) == target.size == picture.layout.visible.size
    is_upright = len(target.arrays) == 1 and not (geometry.rotate or geometry.mirror)
    if not (is_whole and is_upright and _takes_libjpeg_rgb(picture, target) and out.flags.c_contiguous):
        return False
    return _with_simplejpeg(picture, "".join(target.arrays[0]).replace("Y", "GRAY"), buffer=out) is not None


def _can_reduce(side: int, wanted: int, by: int) -> bool:
    """Scaling afterwards blurs a second time, so it must have nothing left to do, or a good deal."""
    # At an eighth, 4:2:2 has one chroma sample for every two pixels, and none of its detail.
    return side // by >= 2 * wanted if by == 8 else side // by == wanted or 2 * (side // by) >= 3 * wanted


def _reduction(
    picture: Picture, jpeg_size: tuple[int, int], target: ImageDescription, geometry: Geometry
) -> int:
    """By how much libjpeg may shrink as it decodes. That averages, so it serves the area filter alone."""
    visible = picture.layout.visible.size
    scaled = geometry.turned(geometry.placement(visible, target.size).size)
    sides = list(zip(visible, jpeg_size, scaled, strict=True))
    for by in (8, 4, 2) if geometry.filter == "area" else ():
        if all(side % by == whole % by == 0 and _can_reduce(side, new, by) for side, whole, new in sides):
            return by
    return 1


def decoded(
    picture: Picture, target: ImageDescription | None = None, geometry: Geometry = _UNCHANGED
) -> Picture:
    """The JPEG's pixels in the format and at the scale that best suit the target, or else as YUV24."""
    jpeg_size = _jpeg_size(picture)
    by = _reduction(picture, jpeg_size, target, geometry) if target else 1
    width, height = (side // by for side in jpeg_size)
    scale = {"min_width": width, "min_height": height, "min_factor": by} if by > 1 else {}
    format, image = "YUV24", None
    if target and _takes_libjpeg_rgb(picture, target):
        format, order = ("GREY", "GRAY") if "Y" in target.codings else ("RGB24", "RGB")
        image = _with_simplejpeg(picture, order, **scale)
    elif target and not target.is_image and "Y" in target.codings:
        if by == 1 and (found := turbojpeg.decode_planes(picture, jpeg_size)):
            planes, has_warned = found
            if has_warned and not picture.is_examined:
                _validated(picture)
            return planes
        image = _with_simplejpeg(picture, "YUV", **scale)
    if image is None:
        format, image = "YUV24", _with_pillow(picture, (width, height))
    layout = Layout(format, width, height, visible=[side // by for side in picture.layout.visible])
    return Picture(layout, (image.data.cast("B"),), picture.colorimetry)
