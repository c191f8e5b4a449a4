"""A JPEG's pixels, from simplejpeg where it is installed and can give them, and else from Pillow."""

import dataclasses
import io

import numpy as np

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.layout import Layout, per_layout
from v4l2yuv.log import log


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
    if not picture.vetted and (fault := damage(picture.buffers[0], needs_end=False)):
        raise LayoutError(
            f"This {picture.layout} frame is a corrupt JPEG: {fault}. "
            "To see what is left of it, set its `damage` to any text."
        )
    return jpeg.as_file(bytes(picture.buffers[0]))


def samples(picture: Picture) -> Array:
    """(height, width, 3) of Y, Cb and Cr, at the JPEG's own size."""
    from PIL import Image

    checked_size(picture)
    try:
        with Image.open(io.BytesIO(_vetted(picture)), formats=["JPEG"]) as image:
            image.draft("YCbCr", image.size)
            return np.asarray(image.convert("YCbCr") if image.mode != "YCbCr" else image)
    except (OSError, Image.DecompressionBombError) as error:
        raise LayoutError(f"This {picture.layout} frame is a corrupt JPEG: {error}.") from None


def decode_quickly(picture: Picture, order: str, out: Array) -> bool:
    """Straight to 8-bit pixels in JPEG's own colorimetry, if simplejpeg is there and can."""
    try:
        import simplejpeg
    except ImportError:
        return False
    habits, (rows, columns) = _habits(picture.layout), out.shape[:2]
    buffer = out if checked_size(picture) == (columns, rows) else None

    def decoded(data: bytes | memoryview, strict: bool) -> bool:
        try:
            image = simplejpeg.decode_jpeg(data, order, buffer=buffer, strict=strict)
        except ValueError:
            return False
        if buffer is None:
            out[...] = image[:rows, :columns].reshape(out.shape)
        return True

    # A JPEG of which libjpeg has nothing to say needs no second look.
    if not habits.makes_libjpeg_warn and decoded(picture.buffers[0], strict=not picture.vetted):
        return True
    data = _vetted(picture)
    habits.makes_libjpeg_warn = True
    return decoded(data, strict=False)
