"""Frames as the arrays that pictures and .npy files hold, and back."""

from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.conversion import writing
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_image
from v4l2yuv.decode.pillow import image_array, is_pillow_image
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log

_KEEPS_THEM = "A .npy or .pgm file, or a dump, keeps them."


def is_one_picture(given: object) -> bool:
    """Whether this is a single frame, image array or Pillow image, as opposed to a sequence of them."""
    is_array = isinstance(given, np.ndarray) and given.ndim < 4
    return is_array or isinstance(given, Frame) or is_pillow_image(given)


def _pixels(image: object) -> Array:
    """The pixels of an array or a Pillow image.

    Pillow's modes I and F have no fixed scale. Its `convert` fills them with 0 to 255, but from a file they
    hold 16-bit codes, and floats from 0 to 1.
    """
    if not (is_pillow_image(image) and image.mode in ("I", "F")):
        return image_array(image)
    values = np.asarray(image)
    is_8_bit = 2 < values.max() <= 255 if image.mode == "F" else values.max() <= 255
    if is_8_bit and not image.format:
        return image_array(image)
    if image.mode == "F":
        return values
    if not 0 <= values.min() <= values.max() <= 65535:
        raise UsageError(f"Samples from {values.min()} to {values.max()} do not fit in 16 bits.")
    return values.astype(np.uint16)


def as_frame(picture: object) -> Frame:
    """An RGB or grey frame of an image array or a Pillow image. A frame is returned as it is."""
    if isinstance(picture, Frame):
        return picture
    image = _pixels(picture)
    if image.ndim != 2 and image.shape[2:] not in ((3,), (4,)):
        raise LayoutError(f"An image is (height, width, 3), not {image.shape}.")
    deep, size = image.dtype != np.uint8, image.shape[1::-1]
    if image.ndim == 2:
        layout = Layout("Y16" if deep else "GREY", *size)
        plane = checked_image(layout, image[..., None], or_grey=True)
        return Frame(*writing.write_image(writing.allocate(layout, None), plane)[:3])
    name = "RGB24" if image.shape[2] == 3 else "RGBA32"
    return Frame.from_rgb(
        Layout({"RGB24": "RGB48", "RGBA32": "RGBA64"}[name] if deep else name, *size), image
    )


def is_measurement(format: PixelFormat) -> bool:
    """Plain 8-bit grey is a picture like any other."""
    kind = traits(format)
    return kind.raw and (format.bits > 8 or kind.is_bayer or kind.stereo)


def depth_for(format: PixelFormat, dtype: Any) -> np.dtype[Any]:
    """Deep YUV is video, which most programs want in 8 bits."""
    is_deep = format.bits > 8 and (traits(format).raw or not traits(format).has_luma)
    return np.dtype(dtype or (np.uint16 if is_deep else np.uint8))


def codes_of(frame: Frame) -> Array:
    """A stereo pair lies side by side."""
    codes = frame.raw()
    return codes if codes.ndim == 2 else np.hstack([codes[..., 0], codes[..., 1]])


def image_of(frame: Frame, dtype: np.dtype[Any]) -> Array:
    """RGB, or a plane of a grey frame."""
    format = frame.layout.format
    if traits(format).colour:
        return frame.rgb(dtype=dtype)
    if not is_measurement(format):
        return frame.gray(dtype=dtype)
    # Whatever range a driver claims for them, no code may be clipped.
    codes = codes_of(frame)
    return Frame.from_raw(
        Layout(f"GRAY{format.bits}" if format.bits > 8 else "GREY", *codes.shape[::-1]), codes
    ).gray(dtype=dtype)


def mention_change(path: str, format: PixelFormat, dtype: np.dtype[Any], *, is_lossy: bool = False) -> None:
    """Of a file that holds `image_of` such frames."""
    if not is_measurement(format):
        return
    bits, top = 8 * dtype.itemsize, 1 if dtype.kind == "f" else np.iinfo(dtype).max
    changes = ["interpolated to RGB"] * traits(format).is_bayer + ["compressed with loss"] * is_lossy
    if bits < format.bits:
        changes.append(f"cut from {format.bits} to {bits} bits")
    elif bits > format.bits:
        changes.append(f"scaled from 0..{2**format.bits - 1} to 0..{top}")
    if changes:
        way = " --develop or develop() makes a picture to look at." * traits(format).is_bayer
        log.warning("%s has %s's codes %s. %s%s", path, format, " and ".join(changes), _KEEPS_THEM, way)
