"""Converts between frames and the image arrays that picture files and .npy files hold."""

import numpy as np

from v4l2yuv.decode.arrays import Array, DType
from v4l2yuv.decode.conversion import writing
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import checked_image
from v4l2yuv.decode.pillow import image_array, is_pillow_image
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log

# The formats of 8 and of 16 bits for an image with so many channels.
_FORMATS = {1: ("GREY", "Y16"), 3: ("RGB24", "RGB48"), 4: ("RGBA32", "RGBA64")}


def is_one_picture(given: object) -> bool:
    """Whether this is a single frame, image array or Pillow image, as opposed to a sequence of them."""
    is_array = isinstance(given, np.ndarray) and given.ndim < 4
    return is_array or isinstance(given, Frame) or is_pillow_image(given)


def _pixels(image: object) -> Array:
    """Return the pixels of an array or a Pillow image.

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
    """Make an RGB or grey frame of an image array or a Pillow image. A frame is returned as it is."""
    if isinstance(picture, Frame):
        return picture
    image = _pixels(picture)
    if image.ndim != 2 and image.shape[2:] not in ((3,), (4,)):
        raise LayoutError(f"An image is (height, width, 3), not {image.shape}.")
    height, width, channels = np.atleast_3d(image).shape
    shallow, deep = _FORMATS[channels]
    layout = Layout(shallow if image.dtype == np.uint8 else deep, width, height)
    pixels = checked_image(layout, np.atleast_3d(image), or_grey=True)
    return Frame(layout, writing.write_image(writing.allocate(layout, None), pixels).buffers)


def is_sensor_data(format: PixelFormat) -> bool:
    """Whether a format's codes should be saved unchanged: Bayer, stereo, depth, and grey above 8 bits."""
    kind = traits(format)
    return kind.raw and (format.bits > 8 or kind.is_bayer or kind.stereo)


def image_dtype(format: PixelFormat, requested: str | None) -> DType:
    """Choose the sample type of a picture file. Deep YUV is video, which most programs want in 8 bits."""
    is_deep = format.bits > 8 and (traits(format).raw or not traits(format).has_luma)
    return np.dtype(requested or (np.uint16 if is_deep else np.uint8))


def codes_of(frame: Frame) -> Array:
    """Return a raw frame's codes as one plane, with a stereo pair side by side."""
    codes = frame.raw()
    return codes if codes.ndim == 2 else np.hstack([codes[..., 0], codes[..., 1]])


def image_of(frame: Frame, dtype: DType) -> Array:
    """Return a frame as an RGB array, or as one plane if it has no colour."""
    format = frame.layout.format
    if traits(format).colour:
        return frame.rgb(dtype=dtype)
    if is_sensor_data(format):
        # As full-range grey, so that no code is clipped, whatever range the driver claims.
        codes = codes_of(frame)
        layout = Layout(f"GRAY{format.bits}" if format.bits > 8 else "GREY", *codes.shape[::-1])
        frame = Frame.from_raw(layout, codes)
    return frame.gray(dtype=dtype)


def warn_of_changed_codes(path: str, format: PixelFormat, dtype: DType, *, is_lossy: bool = False) -> None:
    """Warn if a file of `image_of` arrays does not keep a sensor's codes as they are."""
    is_bayer, bits = traits(format).is_bayer, 8 * dtype.itemsize
    white = 1 if dtype.kind == "f" else 2**bits - 1
    changes = {
        "interpolated to RGB": is_bayer,
        "compressed with loss": is_lossy,
        f"cut from {format.bits} to {bits} bits": bits < format.bits,
        f"scaled from 0..{2**format.bits - 1} to 0..{white}": bits > format.bits,
    }
    text = " and ".join(change for change, applies in changes.items() if applies)
    if text and is_sensor_data(format):
        advice = "A .npy or .pgm file, or a dump, keeps them."
        developing = " --develop or develop() makes a picture to look at." if is_bayer else ""
        log.warning(f"{path} has {format}'s codes {text}. {advice}{developing}")
