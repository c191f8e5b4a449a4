"""A picture's YCbCr matrix and quantization range: the type, its defaults, and V4L2's numbers for it.

The rules that choose a colorimetry when nobody states one are all written here, and nowhere else.
"""

from dataclasses import dataclass, replace

from v4l2yuv.errors import UsageError
from v4l2yuv.formats.model import PixelFormat, range_in_name, traits

# Kr and Kb, the weights of red and blue in luma.
_WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.2122, 0.0865),
}
MATRICES = tuple(_WEIGHTS)
RANGES = ("limited", "full")
CONSTANT_LUMINANCE = "bt2020_const_lum"
# Other spellings, FFmpeg's and the kernel's among them, in lower case and without punctuation.
_SPELLINGS = {
    **{f"{body}{n}": f"bt{n}" for n in (601, 709, 2020) for body in ("", "bt", "rec", "itu", "iturbt")},
    "smpte170m": "bt601", "bt470bg": "bt601", "bt2020nc": "bt2020", "bt2020ncl": "bt2020",
    "smpte240m": "smpte240m", "240m": "smpte240m", "bt2020constlum": CONSTANT_LUMINANCE,
    **dict.fromkeys(("limited", "limitedrange", "limrange", "tv", "mpeg", "studio"), "limited"),
    **dict.fromkeys(("full", "fullrange", "pc", "jpeg"), "full"),
}  # fmt: skip

# The kernel's numbers: enum v4l2_ycbcr_encoding, v4l2_colorspace and v4l2_quantization.
_ENCODINGS = {"bt601": 1, "bt709": 2, "bt2020": 6, CONSTANT_LUMINANCE: 7, "smpte240m": 8}
_EXTENDED_GAMUT = {3: "bt601", 4: "bt709"}
_SYCC = 5
_MATRIX_OF_ENCODING = (
    {number: name for name, number in _ENCODINGS.items()} | _EXTENDED_GAMUT | {_SYCC: "bt601"}
)
_COLORSPACES = {"bt601": 1, "smpte240m": 2, "bt709": 3, "bt2020": 10}
_DCI_P3, _JPEG = 12, 7
_MATRIX_OF_COLORSPACE = {number: name for name, number in _COLORSPACES.items()} | {_DCI_P3: "bt709"}
_QUANTIZATIONS = {"full": 1, "limited": 2}


@dataclass(frozen=True)
class Colorimetry:
    """Says how a picture's YUV codes map to RGB.

    `matrix` is "bt601", "bt709", "bt2020" or "smpte240m", and `range` is "limited" or "full". Other
    spellings, such as "BT.709" and "tv", are accepted. An unknown one raises a `ValueError`.

    A driver may also report "bt2020_const_lum". Such samples can be read, but constant luminance is not a
    matrix, so conversion to or from RGB is refused.
    """

    matrix: str = "bt601"
    range: str = "limited"

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if isinstance(given, str) and _SPELLINGS.get(given) != given:
                spelling = "".join(filter(str.isalnum, given.lower()))
                object.__setattr__(self, name, _SPELLINGS.get(spelling, given))
        if self.matrix not in (*MATRICES, CONSTANT_LUMINANCE):
            raise UsageError(f"Unknown matrix {self.matrix!r}; choose one of {', '.join(MATRICES)}.")
        if self.range not in RANGES:
            raise UsageError(f"Unknown range {self.range!r}; choose limited or full.")

    def __str__(self) -> str:
        return f"{self.matrix} {self.range}"


# What every JPEG decoder assumes.
JFIF = Colorimetry("bt601", "full")


def checked(colorimetry: Colorimetry | None, format: PixelFormat | None = None) -> Colorimetry:
    """Validate a `colorimetry` argument. None gives the default: BT.601, in the format's usual range."""
    if colorimetry is None:
        return Colorimetry(range=traits(format).range if format else "limited")
    if not isinstance(colorimetry, Colorimetry):
        raise UsageError(f"colorimetry must be like Colorimetry('bt709', 'full'), not {colorimetry!r}.")
    return colorimetry


def guess_matrix(size: tuple[int, int]) -> str:
    """Guess an untagged video's matrix as players do: BT.709 above standard definition, else BT.601."""
    width, height = size
    return "bt709" if width >= 1280 or height > 576 else "bt601"


def is_yuv_video(format: PixelFormat) -> bool:
    """Whether a format is uncompressed YUV with chroma, as opposed to RGB, Bayer, grey or JPEG."""
    kind = traits(format)
    return kind.has_luma and kind.colour and not kind.compressed


def untagged_colorimetry(format: PixelFormat, size: tuple[int, int]) -> Colorimetry:
    """Return the colorimetry of a video file that has no colour tags."""
    default = checked(None, format)
    return replace(default, matrix=guess_matrix(size)) if is_yuv_video(format) else default


def effective_colorimetry(format: PixelFormat, colorimetry: Colorimetry) -> Colorimetry:
    """Return the colorimetry that applies to a format's codes. Bayer and depth are always full range."""
    kind = traits(format)
    return replace(colorimetry, range=kind.range) if kind.fixed_range else colorimetry


def converted_colorimetry(source: PixelFormat, colorimetry: Colorimetry, target: PixelFormat) -> Colorimetry:
    """Return the colorimetry that a picture gets in the `target` format when the caller names none.

    It keeps its own, but for a range that the target's name states, as yuvj420p does. RGB's range says
    nothing about the range that YUV made of it should have, nor the other way, so there the default applies.
    """
    if traits(source).has_luma != traits(target).has_luma:
        return checked(None, target)
    return replace(colorimetry, range=range_in_name(target) or colorimetry.range)


def file_colorimetry(
    source: PixelFormat, colorimetry: Colorimetry, target: PixelFormat, *, keep_grey: bool
) -> Colorimetry:
    """Return `converted_colorimetry` for a file, which other programs will read with their own defaults.

    Only video passes its colorimetry on: a JPEG's full range is no reason to write full-range video.
    With `keep_grey`, grey counts as video, as a camera's does and a picture file's does not.
    """
    if not all(is_yuv_video(each) or (keep_grey and not traits(each).colour) for each in (source, target)):
        colorimetry = checked(None, target)
    return converted_colorimetry(source, colorimetry, target)


def luma_weights(colorimetry: Colorimetry) -> tuple[float, float, float]:
    """Return Kr, Kg and Kb, the weights of red, green and blue in luma."""
    if colorimetry.matrix == CONSTANT_LUMINANCE:
        raise UsageError(
            f"BT.2020 constant luminance ({CONSTANT_LUMINANCE}) is no matrix and is not converted to or "
            "from RGB. Use frame.yuv(), or pass Colorimetry('bt2020') to accept an approximation."
        )
    red, blue = _WEIGHTS[colorimetry.matrix]
    return red, 1 - red - blue, blue


def code_scale(colorimetry: Colorimetry, bits: int, *, chroma: bool) -> tuple[float, float]:
    """Return (zero, span), such that (code - zero) / span is 0..1 for luma and -0.5..0.5 for chroma."""
    step = 2.0 ** (bits - 8)
    if colorimetry.range == "full":
        return (128 * step if chroma else 0.0), 2.0**bits - 1
    return (128 * step, 224 * step) if chroma else (16 * step, 219 * step)


def from_v4l2(format: PixelFormat, colorspace: int, encoding: int, quantization: int) -> Colorimetry:
    """Interpret the fields of a driver's format. A default or unknown value gets V4L2's default."""
    if fixed := traits(format).colorspace:
        # uvcvideo passes a camera's colour descriptor on for JPEG too, though no viewer would heed it.
        colorspace, encoding, quantization = fixed, 0, 0
    matrix = _MATRIX_OF_ENCODING.get(encoding) or _MATRIX_OF_COLORSPACE.get(colorspace, "bt601")
    # xvYCC is limited by definition, but Rockchip's receiver gives that name to plain video of either range.
    if quantization in _QUANTIZATIONS.values():
        full = quantization == _QUANTIZATIONS["full"]
    elif encoding in _EXTENDED_GAMUT:
        full = False
    else:
        full = colorspace == _JPEG or traits(format).range == "full"
    return Colorimetry(matrix, "full" if full else "limited")


def to_v4l2(colorimetry: Colorimetry) -> tuple[int, int, int]:
    """Return the colorspace, ycbcr_enc and quantization that tell a driver about `colorimetry`."""
    colorspace = _COLORSPACES.get(colorimetry.matrix, _COLORSPACES["bt2020"])
    return colorspace, _ENCODINGS[colorimetry.matrix], _QUANTIZATIONS[colorimetry.range]
