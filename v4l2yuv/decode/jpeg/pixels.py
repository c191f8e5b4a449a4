"""A JPEG's pixels, from simplejpeg where it is installed and can give them, and else from Pillow."""

import contextlib
import dataclasses
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.jpeg import planes
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.log import log

_JFIF, _PLAIN = Colorimetry("bt601", "full"), Geometry()


@dataclasses.dataclass
class _Habits:
    """What has been seen of the frames of one layout, and so of one camera."""

    is_larger: bool = False
    makes_libjpeg_warn: bool = False


@per_layout
def _habits(layout: Layout) -> _Habits:
    return _Habits()


def checked_size(picture: Picture) -> tuple[int, int]:
    """The JPEG's own size, which covers the layout's."""
    layout, size = picture.layout, jpeg.size_of(picture.buffers[0])
    if not size or not jpeg.covers(size, (layout.width, layout.height)):
        found = f"a JPEG of {size[0]}x{size[1]}" if size else "no JPEG header"
        raise LayoutError(f"This {layout} frame holds {found}.")
    if size != (layout.width, layout.height) and not _habits(layout).is_larger:
        _habits(layout).is_larger = True
        log.warning("These %s frames hold JPEGs of %dx%d. The picture is their top left part.", layout, *size)
    return size


def _vetted(picture: Picture) -> bytes:
    """The JPEG for a decoder that forgives anything."""
    if not picture.is_examined and (fault := damage(picture.buffers[0], needs_end=False)):
        raise LayoutError(
            f"This {picture.layout} frame is a corrupt JPEG: {fault}. "
            "To see what is left of it, set its `damage` to any text."
        )
    return jpeg.as_file(bytes(picture.buffers[0]))


def _by_simplejpeg(
    picture: Picture, decode: Callable[[Any, bytes | memoryview, bool], Array]
) -> Array | None:
    """`decode` takes the module, the data and whether to be strict. None if it is not there, or cannot."""
    try:
        import simplejpeg
    except ImportError:
        return None
    habits = _habits(picture.layout)
    # A JPEG of which libjpeg has nothing to say needs no second look.
    if not habits.makes_libjpeg_warn:
        with contextlib.suppress(ValueError):
            return decode(simplejpeg, picture.buffers[0], not picture.is_examined)
    data = _vetted(picture)
    habits.makes_libjpeg_warn = True
    with contextlib.suppress(ValueError):
        return decode(simplejpeg, data, False)
    return None


def _by_pillow(picture: Picture, size: tuple[int, int]) -> Array:
    """Y, Cb and Cr for every pixel."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(_vetted(picture)), formats=["JPEG"]) as image:
            image.draft("YCbCr", size)
            return np.asarray(image.convert("YCbCr") if image.mode != "YCbCr" else image)
    except (OSError, Image.DecompressionBombError) as error:
        raise LayoutError(f"This {picture.layout} frame is a corrupt JPEG: {error}.") from None


def _is_plain_rgb(picture: Picture, target: ImageDescription) -> bool:
    """Whether libjpeg's own 8-bit RGB, or grey, is what the target needs."""
    wanted = next(iter(target.codings.values()))
    is_shallow = wanted.bits <= 8 or not wanted.is_bounded
    return picture.colorimetry == _JFIF and is_shallow and (target.is_image or "Y" not in target.codings)


def decode_into(picture: Picture, target: ImageDescription, geometry: Geometry, out: Array) -> bool:
    is_whole = checked_size(picture) == target.size == picture.layout.visible.size
    is_upright = len(target.arrays) == 1 and not (geometry.rotate or geometry.mirror)
    if not (is_whole and is_upright and _is_plain_rgb(picture, target) and out.flags.c_contiguous):
        return False
    order = "".join(target.arrays[0]).replace("Y", "GRAY")
    found = _by_simplejpeg(
        picture, lambda module, data, strict: module.decode_jpeg(data, order, buffer=out, strict=strict)
    )
    return found is not None


def _is_room(side: int, wanted: int, by: int) -> bool:
    """What is left for the road to do would blur a second time, unless that is nothing, or a good deal."""
    # At an eighth, 4:2:2 has one chroma sample for every two pixels, and none of its detail.
    return side >= 2 * wanted if by == 8 else side == wanted or 2 * side >= 3 * wanted


def _reduction(
    picture: Picture, own: tuple[int, int], target: ImageDescription | None, geometry: Geometry
) -> int:
    """By how much libjpeg may shrink as it decodes. That averages, so it serves the area filter alone."""
    if target is None or geometry.filter != "area":
        return 1
    size = picture.layout.visible.size
    wanted = geometry.turned(geometry.placement(size, target.size)[2:])
    sides = list(zip(size, own, wanted, strict=True))
    fitting = (
        by
        for by in (8, 4, 2)
        if all(
            not side % by and not whole % by and _is_room(side // by, least, by)
            for side, whole, least in sides
        )
    )
    return next(fitting, 1)


def decoded(picture: Picture, target: ImageDescription | None = None, geometry: Geometry = _PLAIN) -> Picture:
    own = checked_size(picture)
    by = _reduction(picture, own, target, geometry)
    size, visible = (own[0] // by, own[1] // by), [side // by for side in picture.layout.visible]
    least = {"min_width": size[0], "min_height": size[1], "min_factor": by} if by > 1 else {}
    format, image = "YUV24", None
    if target and _is_plain_rgb(picture, target):
        format, order = ("GREY", "GRAY") if "Y" in target.codings else ("RGB24", "RGB")
        image = _by_simplejpeg(
            picture, lambda module, data, strict: module.decode_jpeg(data, order, strict=strict, **least)
        )
    elif target and not target.is_image and "Y" in target.codings:
        if by == 1 and (found := planes.decoded(picture, lambda: _vetted(picture))):
            return found
        image = _by_simplejpeg(
            picture,
            lambda module, data, strict: module.decode_jpeg(
                planes.disguised(data), "RGB", fastupsample=True, strict=strict, **least
            ),
        )
    if image is None:
        format, image = "YUV24", _by_pillow(picture, size)
    return Picture(Layout(format, *size, visible=visible), (image.data.cast("B"),), picture.colorimetry)
