"""What the codes of a YUV picture mean."""

from dataclasses import dataclass, replace

from v4l2yuv.errors import UsageError
from v4l2yuv.formats.model import PixelFormat, range_in_name, traits

# The weights of red and blue in luma.
_WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.2122, 0.0865),
}
MATRICES = tuple(_WEIGHTS)
RANGES = ("limited", "full")
CONSTANT_LUMINANCE = "bt2020_const_lum"
# Other spellings, FFmpeg's and the kernel's among them, in small letters and digits alone.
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
    """A matrix ("bt601", "bt709", "bt2020", "smpte240m") and a range ("limited", "full").

    Other spellings, such as "BT.709" and "tv", are taken too.
    A driver may also report "bt2020_const_lum". Its samples can be read, but it is no matrix,
    and conversion to or from RGB is refused.
    """

    matrix: str = "bt601"
    range: str = "limited"

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if isinstance(given, str) and _SPELLINGS.get(given) != given:
                spelt = "".join(filter(str.isalnum, given.lower()))
                object.__setattr__(self, name, _SPELLINGS.get(spelt, given))
        if self.matrix not in (*MATRICES, CONSTANT_LUMINANCE):
            raise UsageError(f"Unknown matrix {self.matrix!r}; choose one of {', '.join(MATRICES)}.")
        if self.range not in RANGES:
            raise UsageError(f"Unknown range {self.range!r}; choose limited or full.")

    def __str__(self) -> str:
        return f"{self.matrix} {self.range}"


def checked(colorimetry: Colorimetry | None, format: PixelFormat | None = None) -> Colorimetry:
    """The value of a `colorimetry` argument. None means what is usual for the format."""
    if colorimetry is None:
        return Colorimetry(range=traits(format).range if format else "limited")
    if not isinstance(colorimetry, Colorimetry):
        raise UsageError(f"colorimetry must be like Colorimetry('bt709', 'full'), not {colorimetry!r}.")
    return colorimetry


def guess_matrix(size: tuple[int, int]) -> str:
    """The matrix of an untagged video, as players guess it: BT.709 above standard definition, else BT.601."""
    width, height = size
    return "bt709" if width >= 1280 or height > 576 else "bt601"


def effective_colorimetry(format: PixelFormat, colorimetry: Colorimetry) -> Colorimetry:
    """The colorimetry that applies to a format's codes. Bayer and depth are full range whatever is stated."""
    kind = traits(format)
    return replace(colorimetry, range=kind.range) if kind.fixed_range else colorimetry


def converted_colorimetry(source: PixelFormat, colorimetry: Colorimetry, target: PixelFormat) -> Colorimetry:
    """The colorimetry that a picture gets in the `target` format when the caller names none.

    It keeps its own, but for a range that the target's name states, as yuvj420p does. RGB's range says
    nothing about the range that YUV made of it should have, nor the other way, so there the default applies.
    """
    if traits(source).has_luma != traits(target).has_luma:
        return checked(None, target)
    return replace(colorimetry, range=range_in_name(target) or colorimetry.range)


def luma_weights(colorimetry: Colorimetry) -> tuple[float, float, float]:
    """The shares of red, green and blue."""
    if colorimetry.matrix == CONSTANT_LUMINANCE:
        raise UsageError(
            f"BT.2020 constant luminance ({CONSTANT_LUMINANCE}) is no matrix and is not converted to or "
            "from RGB. Use frame.yuv(), or pass Colorimetry('bt2020') to accept an approximation."
        )
    red, blue = _WEIGHTS[colorimetry.matrix]
    return red, 1 - red - blue, blue


def code_scale(colorimetry: Colorimetry, bits: int, *, chroma: bool) -> tuple[float, float]:
    """(zero, span) such that the signal is (code - zero) / span: 0..1 for luma, -0.5..0.5 for chroma."""
    step = 2.0 ** (bits - 8)
    if colorimetry.range == "full":
        return (128 * step if chroma else 0.0), 2.0**bits - 1
    return (128 * step, 224 * step) if chroma else (16 * step, 219 * step)


def from_v4l2(format: PixelFormat, colorspace: int, encoding: int, quantization: int) -> Colorimetry:
    """What a driver's fields mean. A default or unknown value falls back as V4L2's defaults do."""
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
    """The colorspace, encoding and quantization that tell a driver about `colorimetry`."""
    colorspace = _COLORSPACES.get(colorimetry.matrix, _COLORSPACES["bt2020"])
    return colorspace, _ENCODINGS[colorimetry.matrix], _QUANTIZATIONS[colorimetry.range]
