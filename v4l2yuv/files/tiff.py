"""Reads and writes DNG, and TIFFs of 16 bits a sample, through tifffile."""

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

MAGICS = (b"II", b"MM")
_PHOTOMETRIC_CFA, _ILLUMINANT_D65, _DENOMINATOR = 32803, 21, 10000
_CFA_PATTERN, _WHITE_LEVEL = 33422, 50717
# No driver reports a sensor's colour matrix, so a white-balanced sensor is assumed to see sRGB.
_XYZ_TO_SRGB = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))


def encode(image: Array, **options: Any) -> bytes:
    """Encode a grey or RGB array. `options` are those of `tifffile.imwrite`."""
    import tifffile

    options.setdefault("photometric", "minisblack" if image.ndim == 2 else "rgb")
    tifffile.imwrite(file := io.BytesIO(), image, metadata=None, software="v4l2yuv", **options)
    return file.getvalue()


def _rationals(values: Array) -> list[int]:
    return [part for value in values.ravel() for part in (round(value * _DENOMINATOR), _DENOMINATOR)]


def encode_dng(frame: Frame) -> bytes:
    """Encode a Bayer frame's codes unchanged, with estimates of its black level and white balance."""
    from v4l2yuv.decode.conversion.developing import levels

    format = frame.layout.format
    if not traits(format).is_bayer:
        raise UsageError(f"A DNG holds a Bayer frame, and this one is {format}. Use .png, .tif or .npy.")
    black, gains = levels(picture_of(frame))
    neutral = 1 / np.array(gains)
    tags = {
        33421: ("H", (2, 2)),  # CFARepeatPatternDim
        _CFA_PATTERN: ("B", ["RGB".index(name) for name in visible_pattern(frame.layout)]),
        50706: ("B", (1, 4, 0, 0)),  # DNGVersion
        50707: ("B", (1, 1, 0, 0)),  # DNGBackwardVersion
        50708: ("s", f"V4L2 {format}"),  # UniqueCameraModel
        50714: ("H", [int(black)]),  # BlackLevel
        _WHITE_LEVEL: ("H", [2**format.bits - 1]),
        50721: ("2i", _rationals(neutral[:, None] * _XYZ_TO_SRGB)),  # ColorMatrix1
        50728: ("2I", _rationals(neutral)),  # AsShotNeutral
        50778: ("H", [_ILLUMINANT_D65]),  # CalibrationIlluminant1
    }
    extras = [(code, kind, len(values) // len(kind), values, True) for code, (kind, values) in tags.items()]
    codes = frame.raw().astype(np.uint16)
    return encode(codes, photometric=_PHOTOMETRIC_CFA, subfiletype=0, extratags=extras)


def _read_bayer(page: Any) -> Frame:
    pattern = page.tags.valueof(_CFA_PATTERN, ())
    if len(pattern) != 4 or max(pattern) > 2:
        raise FileError("its colour filter array is not a Bayer pattern")
    codes = page.asarray()
    white = int(np.max(page.tags.valueof(_WHITE_LEVEL, 2**page.bitspersample - 1)))
    bits = next(bits for bits in (8, 10, 12, 14, 16, 32) if max(white, int(codes.max())) < 2**bits)
    order = "".join("RGB"[colour] for colour in pattern)
    return Frame.from_raw(Layout(f"S{order}{bits}", page.imagewidth, page.imagelength), codes)


def read_deep(path: Path, number: int) -> Frame | None:
    """Read a page that is Bayer or 16-bit colour. Any other gives None, because Pillow reads it whole."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        page: Any = file.pages[number]
        # This refuses an absurd size before anything is allocated.
        Layout("RGBA64", page.imagewidth, page.imagelength)
        # A camera's DNG starts with a thumbnail, and has the codes in a SubIFD.
        for each in (page, *(page.pages or ())):
            if each.photometric == _PHOTOMETRIC_CFA:
                return _read_bayer(each)
        if page.bitspersample != 16 or page.samplesperpixel < 3:
            return None
        return as_frame(np.moveaxis(page.asarray(), page.axes.index("S"), 2))


def pixel_spans(path: Path) -> list[tuple[int, int]]:
    """Return the start and end of each strip of the first and the last page."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        strips = (zip(file.pages[n].dataoffsets, file.pages[n].databytecounts, strict=True) for n in (0, -1))
        return [(start, start + length) for page in strips for start, length in page]
