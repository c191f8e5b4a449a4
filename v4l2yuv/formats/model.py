"""The types that describe a pixel format: its planes, packing, tiles and subsampling."""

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
    """The text of a fourcc number, or the number in hex if it is not printable."""
    letters = (code & ~_BIG_ENDIAN_FLAG).to_bytes(4, "little").rstrip(b" ")
    if not letters or not all(32 <= letter < 127 for letter in letters):
        return f"{code:#010x}"
    return letters.decode() + ("-BE" if code & _BIG_ENDIAN_FLAG else "")


class Slot(NamedTuple):
    """Where a sample lies: it has `bits` bits, and is shifted up by `shift` in the integer at `byte`."""

    byte: int
    shift: int
    bits: int


class BitRange(NamedTuple):
    """The part of a sample in one byte: its bits [at, at + bits) lie there from bit `shift` up."""

    byte: int
    shift: int
    bits: int
    at: int


@functools.cache
def bit_field(byte: int, shift: int, bits: int, order: int = 1) -> tuple[BitRange, ...]:
    """The parts of a bit field in an integer whose lowest byte is `byte`. `order` is -1 for big-endian."""
    pieces = []
    for low in range(shift // 8 * 8, shift + bits, 8):
        start, stop = max(low, shift), min(low + 8, shift + bits)
        pieces.append(BitRange(byte + low // 8 * order, start - low, stop - start, start - shift))
    return tuple(pieces)


class Packing(NamedTuple):
    """How a run of samples is stored: `size` bytes hold one sample for each slot, and repeat."""

    size: int
    slots: tuple[Slot, ...]
    big_endian: bool = False
    # MediaTek stores 16x4 samples as 16 bytes of their two low bits, then 64 of the high eight. A byte
    # of low bits serves a column or a run of four. The slots then describe the words that this gives.
    low_bits: Literal["column", "run"] | None = None
    # In MIPI packings, the byte that holds each sample's top eight bits. Its slot places only the rest.
    high_bytes: tuple[int, ...] = ()
    # Whether a row ends with all `size` bytes, however few of their samples it has.
    whole: bool = False

    def bytes_for(self, samples: int) -> int:
        """The bytes that a row of so many samples takes."""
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
        """The parts of a row's nth sample, from its lowest bits up."""
        byte, shift, bits = self.slot(sample)
        if self.high_bytes:
            unit, index = divmod(sample, len(self.slots))
            high = BitRange(unit * self.size + self.high_bytes[index], 0, 8, bits - 8)
            return *bit_field(byte, shift, bits - 8), high
        return bit_field(byte + 1, shift, bits, -1) if self.big_endian else bit_field(byte, shift, bits)


class Tile(NamedTuple):
    """A tile's shape: `width` bytes by `rows` rows, stored together. `zigzag` orders tiles in 2x2 groups.

    With `columns`, tiles are stored from the top of the picture to its bottom, and then the next ones across.
    """

    width: int
    rows: int
    zigzag: bool = False
    columns: bool = False

    @property
    def stride_step(self) -> int:
        """What a stride must be a multiple of."""
        return self.width * (2 if self.zigzag else 1)


class Subsampling(NamedTuple):
    """How many luma samples, across and down, share one chroma sample."""

    across: int
    down: int

    def __str__(self) -> str:
        chroma = 4 // self.across
        return f"4:{chroma}:{chroma if self.down == 1 else 0}"


class ColourPlane(NamedTuple):
    """One plane of a format. A row repeats a group of `components`, which covers so many `pixels`.

    Each of its rows serves `down` rows of the picture.
    """

    components: tuple[str, ...]
    pixels: int = 1
    down: int = 1
    tile: Tile | None = None

    @property
    def name(self) -> str:
        return "".join(dict.fromkeys(self.components))

    def samples(self, width: int) -> int:
        """How many samples a row has, in a picture of this width."""
        return divide_up(width, self.pixels) * len(self.components)

    def positions(self, component: str) -> list[int]:
        """Where in a group a component's samples stand."""
        return [index for index, name in enumerate(self.components) if name == component]


class FormatDescriptor(NamedTuple):
    """The part of a `PixelFormat` that is not public. `separate` planes have a buffer each."""

    kind: Kind
    planes: tuple[ColourPlane, ...]
    packing: Packing
    separate: bool

    @property
    def tile(self) -> Tile | None:
        """The first plane's tile, if the format is tiled."""
        return self.planes[0].tile

    @property
    def shares_columns(self) -> bool:
        """Whether each column has chroma below its luma. `bytesperline` then counts a column's rows."""
        return bool(self.planes and self.tile and self.tile.columns and not self.separate)

    def plane_of(self, component: str) -> int | None:
        """The index of the plane that holds a component."""
        return next((i for i, plane in enumerate(self.planes) if component in plane.components), None)

    def row_bytes(self, plane: int, width: int) -> int:
        """The bytes of one linear row of a plane, without padding."""
        return self.packing.bytes_for(self.planes[plane].samples(width))


@dataclass(frozen=True, repr=False, eq=False)
class PixelFormat:
    """A pixel format, such as NV12. Get one from `pixel_format()` or `FORMATS`.

    `name` is the kernel's, without its prefix; `fourcc` is text and `code` the kernel's number. `family` is
    "semi-planar", "tiled", "planar" or "packed", and outside `FORMATS` also "grey", "depth", "stereo",
    "bayer", "rgb" or "jpeg". The families "companded", "hsv" and "raw" (an unknown fourcc) cannot be decoded.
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
        """The fourcc as the kernel's number."""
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
    """The format's planes and packing."""
    return format._descriptor


def identity_of(format: PixelFormat) -> str:
    """A text that is the same only for formats that behave alike. It is cheap to hash and compare."""
    return format._identity


def traits(format: PixelFormat) -> Kind:
    """The properties of the format's kind."""
    return format._descriptor.kind


def bits_of(format: PixelFormat, component: str) -> int:
    """The depth of one component."""
    for plane in format._planes:
        if component in plane.components:
            return format._packing.slot(plane.components.index(component)).bits
    return format.bits


def variant(format: PixelFormat, *, planes: int | None = None, packing: Packing | None = None) -> PixelFormat:
    """The format with only its first planes, or another packing: what a faulty driver may have stored."""
    return dataclasses.replace(format, _planes=format._planes[:planes], _packing=packing or format._packing)


def range_in_name(format: PixelFormat) -> str | None:
    """The range that the format's name states, as yuvj420p does, or None."""
    return format._range or None
