"""DNG, and TIFFs of 16 bits a sample, through tifffile."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame, picture_of
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files.images import as_frame
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits

_MOSAIC, _D65, _SCALE = 32803, 21, 10000
_PATTERN, _WHITE = 33422, 50717
# From XYZ. No driver tells a sensor's own, so it is taken to see as sRGB does once it is balanced.
_TO_SRGB = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))


def encode(image: Array, **options: Any) -> bytes:
    import tifffile

    options.setdefault("photometric", "minisblack" if image.ndim == 2 else "rgb")
    tifffile.imwrite(file := io.BytesIO(), image, metadata=None, software="v4l2yuv", **options)
    return file.getvalue()


def _rationals(values: Array) -> list[int]:
    return [part for value in values.ravel() for part in (round(value * _SCALE), _SCALE)]


def encode_dng(frame: Frame) -> bytes:
    """The codes as they are. Black and the white balance are estimates, for a developer to start from."""
    from v4l2yuv.decode.conversion.developing import levels

    format = frame.layout.format
    if not traits(format).is_bayer:
        raise UsageError(f"A DNG holds a Bayer frame, and this one is {format}. Use .png, .tif or .npy.")
    black, gains = levels(picture_of(frame))
    neutral = 1 / np.array(gains)
    tags = {
        33421: ("H", (2, 2)),  # CFARepeatPatternDim
        _PATTERN: ("B", ["RGB".index(name) for name in visible_pattern(frame.layout)]),
        50706: ("B", (1, 4, 0, 0)),  # DNGVersion
        50707: ("B", (1, 1, 0, 0)),  # DNGBackwardVersion
        50708: ("s", f"V4L2 {format}"),  # UniqueCameraModel
        50714: ("H", [int(black)]),  # BlackLevel
        _WHITE: ("H", [2**format.bits - 1]),
        50721: ("2i", _rationals(neutral[:, None] * _TO_SRGB)),  # ColorMatrix1
        50728: ("2I", _rationals(neutral)),  # AsShotNeutral
        50778: ("H", [_D65]),  # CalibrationIlluminant1
    }
    extras = [(code, kind, len(values) // len(kind), values, True) for code, (kind, values) in tags.items()]
    return encode(frame.raw().astype(np.uint16), photometric=_MOSAIC, subfiletype=0, extratags=extras)


def _mosaic(page: Any) -> Frame:
    if (pattern := page.tags.valueof(_PATTERN, ())) and len(pattern) == 4 and max(pattern) < 3:
        codes, white = page.asarray(), int(np.max(page.tags.valueof(_WHITE, 2**page.bitspersample - 1)))
        bits = next(bits for bits in (8, 10, 12, 14, 16, 32) if max(white, int(codes.max())) < 2**bits)
        name = f"S{''.join('RGB'[colour] for colour in pattern)}{bits}"
        return Frame.from_raw(Layout(name, *codes.shape[::-1]), codes)
    raise FileError("its mosaic is not Bayer's")


def read_deep(path: Path, number: int) -> Frame | None:
    """None where Pillow loses nothing."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        page: Any = file.pages[number]
        Layout("RGBA64", page.imagewidth, page.imagelength)
        # A camera's DNG starts with a thumbnail.
        for each in (page, *(page.pages or ())):
            if each.photometric == _MOSAIC:
                return _mosaic(each)
        if page.bitspersample != 16 or page.samplesperpixel < 3:
            return None
        return as_frame(np.moveaxis(page.asarray(), page.axes.index("S"), 2))
