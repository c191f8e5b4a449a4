"""Turns the Pillow images that callers pass into arrays of pixels."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import UsageError

if TYPE_CHECKING:
    from PIL.Image import Image


def is_pillow_image(picture: object) -> TypeGuard[Image]:
    """Whether this is a Pillow image. It does not import Pillow: whoever has such an image already has."""
    return isinstance(picture, getattr(sys.modules.get("PIL.Image"), "Image", ()))


def pillow_pixels(image: Image) -> Array:
    """The grey, RGB or RGBA pixels of a Pillow image, whose own array may hold palette indices, inks or hues.

    The modes I and F run from 0 to 255, as Pillow's `convert` makes them, and give floats from 0 to 1.
    """
    try:
        if image.mode in ("I", "F"):
            values = np.asarray(image, np.float32)
            if not 0 <= values.min() <= values.max() <= 255:
                raise UsageError(
                    f"A PIL image of mode {image.mode} runs from 0 to 255, but this one runs from "
                    f"{values.min():g} to {values.max():g}. Give it as a uint16 array, or as a float one "
                    "from 0 to 1."
                )
            return values / np.float32(255)
        if image.mode.startswith("I;16"):
            return np.asarray(image)
        if image.mode == "La":
            image = image.convert("LA")
        opaque_mode = "L" if image.mode in ("1", "L") else "RGB"
        mode = "RGBA" if image.has_transparency_data else opaque_mode
        return np.asarray(image if image.mode == mode else image.convert(mode))
    except UsageError:
        raise
    except (OSError, ValueError) as error:
        raise UsageError(f"This PIL image of mode {image.mode} gives no pixels: {error}.") from None


def image_array(image: object) -> Array:
    """An array of the pixels of a Pillow image, or of anything that numpy takes."""
    return pillow_pixels(image) if is_pillow_image(image) else np.asarray(image)
