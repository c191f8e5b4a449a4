"""The vocabulary in which the format table is written."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Literal, NamedTuple

from v4l2yuv.formats.kinds import KINDS, YUV_KIND, Kind

_BIG_ENDIAN_FLAG = 1 << 31


def divide_up(value: int, divisor: int) -> int:
    return -(-value // divisor)


def round_up(value: int, step: int) -> int:
    return divide_up(value, step) * step


def fourcc_code(text: str) -> int:
    """The kernel's number for a fourcc such as "NV12", "Y10" or "NT12-BE"."""
    letters = text.removesuffix("-BE")
    code = int.from_bytes(letters.ljust(4).encode("ascii"), "little")
    return code if letters == text else code | _BIG_ENDIAN_FLAG


def fourcc_text(code: int) -> str:
    letters = (code & ~_BIG_ENDIAN_FLAG).to_bytes(4, "little").rstrip(b" ")
    if not letters or not all(32 <= letter < 127 for letter in letters):
        return f"{code:#010x}"
    return letters.decode() + ("-BE" if code & _BIG_ENDIAN_FLAG else "")


class Slot(NamedTuple):
    """A sample's place: `bits` bits, `shift` above the bottom of the word that starts at `byte`."""

    byte: int
    shift: int
    bits: int


class BitRange(NamedTuple):
    """Bits [at, at + bits) of a sample lie in one byte, from bit `shift` up."""

    byte: int
    shift: int
    bits: int
    at: int


@functools.cache
def bit_field(byte: int, shift: int, bits: int, order: int = 1) -> tuple[BitRange, ...]:
    """So many bits of a number whose lowest byte is `byte`, and whose others follow in that `order`."""
    pieces = []
    for low in range(shift // 8 * 8, shift + bits, 8):
        start, stop = max(low, shift), min(low + 8, shift + bits)
        pieces.append(BitRange(byte + low // 8 * order, start - low, stop - start, start - shift))
    return tuple(pieces)


@dataclass(frozen=True)
class Packing:
    """How a run of samples is stored: `size` bytes hold one sample for each slot, and repeat."""

    size: int
    slots: tuple[Slot, ...]
    big_endian: bool = False
    # MediaTek stores 16x4 samples as 16 bytes of their two low bits, then 64 of the high eight. A byte
    # of low bits serves a column or a run of four. The slots then describe the words that this gives.
    low_bits: Literal["column", "run"] | None = None
    # The byte that holds each sample's top eight bits. Its slot then has the place of the others alone.
    tops: tuple[int, ...] = ()
    # Whether a row ends with all `size` bytes, however few of their samples it has.
    whole: bool = False

    def bytes_for(self, samples: int) -> int:
        if self.whole:
            samples = round_up(samples, len(self.slots))
        if self.low_bits:
            return divide_up(samples * 10, 8)
        return divide_up(samples * self.size, len(self.slots))

    def slot(self, sample: int) -> Slot:
        """The place of a row's nth sample."""
        unit, index = divmod(sample, len(self.slots))
        byte, shift, bits = self.slots[index]
        return Slot(unit * self.size + byte, shift, bits)

    def pieces(self, sample: int) -> tuple[BitRange, ...]:
        """The bits of a row's nth sample, from its lowest up."""
        byte, shift, bits = self.slot(sample)
        if self.tops:
            unit, index = divmod(sample, len(self.slots))
            return *bit_field(byte, shift, bits - 8), BitRange(
                unit * self.size + self.tops[index], 0, 8, bits - 8
            )
        return bit_field(byte + 1, shift, bits, -1) if self.big_endian else bit_field(byte, shift, bits)


class Tile(NamedTuple):
    """`width` bytes by `rows` rows, stored together. `zigzag` orders tiles in 2x2 groups.

    With `columns` they are stored from the top of the picture to its bottom, and then the next ones across.
    """

    width: int
    rows: int
    zigzag: bool = False
    columns: bool = False

    @property
    def stride_step(self) -> int:
        return self.width * (2 if self.zigzag else 1)


class Subsampling(NamedTuple):
    """How many luma samples, across and down, share one chroma sample."""

    across: int
    down: int

    def __str__(self) -> str:
        chroma = 4 // self.across
        return f"4:{chroma}:{chroma if self.down == 1 else 0}"


@dataclass(frozen=True)
class ColourPlane:
    """A row is groups of `components`, each covering `pixels` pixels, and serves `down` picture rows."""

    components: tuple[str, ...]
    pixels: int = 1
    down: int = 1
    tile: Tile | None = None

    @property
    def name(self) -> str:
        return "".join(dict.fromkeys(self.components))

    def samples(self, width: int) -> int:
        return divide_up(width, self.pixels) * len(self.components)

    def positions(self, component: str) -> list[int]:
        """Where in a group a component's samples stand."""
        return [index for index, name in enumerate(self.components) if name == component]


@dataclass(frozen=True)
class FormatDescriptor:
    """What the package knows of a format, and its users need not. `separate` planes have a buffer each."""

    kind: Kind
    planes: tuple[ColourPlane, ...]
    packing: Packing
    separate: bool

    @property
    def tile(self) -> Tile | None:
        """That of the first plane."""
        return self.planes[0].tile

    @property
    def shares_columns(self) -> bool:
        """Whether each column has chroma below its luma. `bytesperline` then counts a column's rows."""
        return bool(self.planes and self.tile and self.tile.columns and not self.separate)

    def plane_of(self, component: str) -> int | None:
        return next((i for i, plane in enumerate(self.planes) if component in plane.components), None)

    def row_bytes(self, plane: int, width: int) -> int:
        return self.packing.bytes_for(self.planes[plane].samples(width))


@dataclass(frozen=True, repr=False, eq=False)
class PixelFormat:
    """One row of the format table. Get one from `pixel_format()` or `FORMATS`.

    `name` is the kernel's, without its prefix; `fourcc` is text and `code` the kernel's number.
    `family` is "semi-planar", "tiled", "planar" or "packed"; outside `FORMATS` also "grey", "depth",
    "stereo", "bayer", "rgb" or "jpeg". We cannot decode "companded", "hsv" or "raw", an unknown fourcc.
    """

    name: str
    fourcc: str
    family: str
    subsampling: Subsampling
    _planes: tuple[ColourPlane, ...]
    _packing: Packing
    _separate: bool = False
    _pattern: str = ""
    # Where its name says one, as yuvj420p does.
    _range: str = ""

    @property
    def code(self) -> int:
        return int(self.fourcc, 16) if len(self.fourcc) == 10 else fourcc_code(self.fourcc)

    @property
    def bits(self) -> int:
        """The depth of the deepest component."""
        return max(slot.bits for slot in self._packing.slots)

    @property
    def memory_planes(self) -> int:
        """How many buffers a frame comes in."""
        return len(self._planes) if self._separate else 1

    @functools.cached_property
    def _descriptor(self) -> FormatDescriptor:
        kind = KINDS.get(self.family, YUV_KIND)
        kind = kind._replace(pattern=self._pattern, range=self._range or kind.range)
        return FormatDescriptor(kind, self._planes, self._packing, self._separate)

    @functools.cached_property
    def _identity(self) -> str:
        return repr(self._descriptor)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PixelFormat) and self.fourcc == other.fourcc

    def __hash__(self) -> int:
        return hash(self.fourcc)

    def __repr__(self) -> str:
        return f"pixel_format({self.name!r})"

    def __str__(self) -> str:
        return self.name


def descriptor_of(format: PixelFormat) -> FormatDescriptor:
    return format._descriptor


def identity_of(format: PixelFormat) -> str:
    """A text that is the same only for formats that behave alike. It is cheap to hash and compare."""
    return format._identity


def traits(format: PixelFormat) -> Kind:
    return format._descriptor.kind


def bits_of(format: PixelFormat, component: str) -> int:
    for plane in format._planes:
        if component in plane.components:
            return format._packing.slot(plane.components.index(component)).bits
    return format.bits


def variant(format: PixelFormat, *, planes: int | None = None, packing: Packing | None = None) -> PixelFormat:
    """A format's first planes, or its samples packed in another way: what a faulty driver may have stored."""
    return dataclasses.replace(format, _planes=format._planes[:planes], _packing=packing or format._packing)


def range_in_name(format: PixelFormat) -> str | None:
    return format._range or None
