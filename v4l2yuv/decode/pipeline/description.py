"""`ImageDescription`: the source or the target of a conversion, which is a layout's buffers or arrays."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from v4l2yuv.decode.arrays import CHROMA, YUV, DType, dtype_for_bits
from v4l2yuv.decode.pipeline.axis import Axis, Grid
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import Colorimetry, code_scale, effective_colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS
from v4l2yuv.formats.layout import Layout, Size, cache_key, per_layout
from v4l2yuv.formats.model import PixelFormat, bits_of, descriptor_of, divide_up

FULL_RANGE = Colorimetry(range="full")


class Coding(NamedTuple):
    """How a component's signal is stored: it is (code - zero) / span.

    It `is_bounded` unless it is a tensor's, with a mean and std. Bounded floats stay within 0 to 1.
    """

    bits: int
    dtype: DType
    zero: float
    span: float
    is_bounded: bool = True

    @property
    def is_float(self) -> bool:
        return self.dtype.kind == "f"

    @property
    def lowest(self) -> int:
        """The lowest code of an integer type."""
        return -(1 << self.bits - 1) if self.dtype.kind == "i" else 0


def coding_of(name: str, bits: int, colorimetry: Colorimetry) -> Coding:
    """The coding of a component at a depth. More than 16 bits means floats from 0 to 1."""
    if bits > 16:
        zero, span = 0.0, 1.0
    elif name in ("A", "X"):
        zero, span = 0.0, 2.0**bits - 1
    else:
        zero, span = code_scale(colorimetry, bits, chroma=name in CHROMA)
    return Coding(bits, dtype_for_bits(bits), zero, span)


class Codings(dict[str, Coding]):
    """The coding of each component, by name. It is never changed, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.values()))


class ImageDescription(NamedTuple):
    """All that a conversion must know of its source or target, without any pixels.

    Components are named Y, Cb, Cr, R, G, B, A for alpha, X for bits with no meaning, and Y2 for the right
    picture of a stereo pair. Bayer samples are called Y.
    """

    codings: Codings
    colorimetry: Colorimetry
    chroma_grid: Grid
    # The samples lie in a layout's buffers, or else in arrays, each with these components interleaved.
    layout: Layout | None = None
    arrays: tuple[tuple[str, ...], ...] = ()
    # The field order, if there are two fields.
    field: int | None = None
    # Whether it is a picture to look at, as from `rgb()`, `gray()` or `tensor()`, and not stored samples.
    is_image: bool = False
    # The Bayer pattern of the visible area. Without one, Bayer samples are converted as grey ones are.
    pattern: str = ""
    # The red, green and blue of any margins, from 0 to 1. For a target that has luma they are equal.
    background: tuple[float, ...] = (0.0, 0.0, 0.0)
    # Tells apart the layouts that are equal and yet convert differently.
    layout_key: object = None
    # Whether a source becomes 8-bit RGB before it is scaled, with interpolated chroma, as a JPEG's crop does.
    is_read_as_rgb: bool = False

    @property
    def size(self) -> Size:
        return Size(self.chroma_grid.horizontal.length, self.chroma_grid.vertical.length)

    @property
    def coding(self) -> Coding:
        """The coding of the first component."""
        return next(iter(self.codings.values()))

    def __str__(self) -> str:
        name = self.layout.format.name if self.layout else f"{self.coding.dtype} {''.join(self.codings)}"
        return f"{name} {self.size.width}x{self.size.height}"

    def background_code(self, name: str) -> float:
        """A component's code in the margins."""
        signals = dict(zip("RGB", self.background, strict=True)) | {"Y": self.background[0], "A": 1, "X": 1}
        coding = self.codings[name]
        code = coding.zero + signals.get(name, 0) * coding.span
        if coding.is_float:
            return code
        return math.floor(min(max(code + 0.5, coding.lowest), coding.lowest + 2**coding.bits - 1))

    def grid(self, name: str) -> Grid:
        """The axes of a component."""
        if name in CHROMA:
            return self.chroma_grid
        horizontal, vertical = self.chroma_grid
        left, top = (horizontal.start, vertical.start) if self.layout else (0, 0)
        return Grid(Axis(horizontal.length, 1, left), Axis(vertical.length, 1, top))


@functools.lru_cache(256)
def _stored_codings(format: PixelFormat, key: object, colorimetry: Colorimetry) -> Codings:
    names = [name for plane in descriptor_of(format).planes for name in plane.components]
    return Codings({name: coding_of(name, bits_of(format, name), colorimetry) for name in names})


@per_layout
def describe_layout(layout: Layout, colorimetry: Colorimetry, field: int | None) -> ImageDescription:
    """The description of a frame's visible area."""
    format, (left, top, width, height) = layout.format, layout.visible
    colorimetry = effective_colorimetry(format, colorimetry)
    field = field if field in BOTH_FIELDS else None
    across, down = format.subsampling
    field_samples = divide_up(layout.height, 2) if down == 2 and field and layout.height > 2 else 0
    grid = Grid(Axis(width, across, left), Axis(height, down, top, field_samples))
    codings = _stored_codings(format, cache_key(format), colorimetry)
    pattern, key = visible_pattern(layout), cache_key(layout)
    return ImageDescription(codings, colorimetry, grid, layout, field=field, pattern=pattern, layout_key=key)


def pixel_grid(size: tuple[int, int]) -> Grid:
    """The grid that has a sample for every pixel."""
    width, height = size
    return Grid(Axis(width), Axis(height))


@functools.lru_cache(256)
def describe_image(size: tuple[int, int], order: str, dtype: DType, matrix: str) -> ImageDescription:
    """The description of an interleaved array. `order` has a letter for each channel, and "y" is grey."""
    names, colorimetry = tuple(order.upper()), Colorimetry(matrix, "full")
    codings = Codings({name: coding_of(name, 8 * dtype.itemsize, colorimetry) for name in names})
    return ImageDescription(codings, colorimetry, pixel_grid(size), arrays=(names,), is_image=True)


def describe_tensor(
    size: tuple[int, int],
    order: str,
    dtype: DType,
    mean: Sequence[float],
    std: Sequence[float],
    matrix: str = FULL_RANGE.matrix,
    is_interleaved: bool = False,
) -> ImageDescription:
    """The description of channels that hold (signal - mean) / std, or for uint8 plain codes.

    `order` is as for `describe_image`. The `matrix` matters only to grey.
    """
    codings = Codings()
    for name, centre, spread in zip(order.upper(), mean, std, strict=True):
        normalised = Coding(8 * dtype.itemsize, dtype, -centre / spread, 1 / spread, is_bounded=False)
        codings[name] = coding_of(name, 8, FULL_RANGE) if dtype.kind == "u" else normalised
    arrays = (tuple(codings),) if is_interleaved else tuple((name,) for name in codings)
    colorimetry = Colorimetry(matrix, "full") if order == "y" else FULL_RANGE
    return ImageDescription(codings, colorimetry, pixel_grid(size), arrays=arrays, is_image=True)


@per_layout
def describe_samples(layout: Layout, with_all: bool) -> ImageDescription:
    """The description of an array for each YUV or raw component, or `with_all` for RGB and alpha too.

    Each has the samples that cover the layout's visible area.
    """
    stored = describe_layout(layout, Colorimetry(), None)
    dtype = dtype_for_bits(layout.format.bits)
    names = [name for name in stored.codings if name in (*YUV, "Y2") or (with_all and name != "X")]
    codings = Codings({name: stored.codings[name]._replace(dtype=dtype) for name in names})
    grid = Grid(*(axis.relative() for axis in stored.chroma_grid))
    return ImageDescription(codings, stored.colorimetry, grid, arrays=tuple((name,) for name in names))
