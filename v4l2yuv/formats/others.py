"""The table of formats that are not YUV: JPEG, grey, depth, Bayer and RGB."""

from v4l2yuv.formats.model import ColourPlane, Packing, PixelFormat, Slot, Subsampling
from v4l2yuv.formats.packings import (
    BIG_ENDIAN_16,
    BYTES,
    IPU3,
    MIPI_10,
    MIPI_12,
    MIPI_14,
    PACKED_10BE,
    bit_stream,
    lsb_aligned,
    msb_aligned,
    packed_integer,
)

_FULL = Subsampling(1, 1)
PATTERNS = ("BGGR", "GBRG", "GRBG", "RGGB")


def grey(name: str, fourcc: str, packing: Packing, family: str = "grey") -> PixelFormat:
    return PixelFormat(name, fourcc, family, _FULL, (ColourPlane(("Y",)),), packing)


def stereo(name: str, packing: Packing) -> PixelFormat:
    """A format of two grey pictures: Y is the left camera's, and Y2 the right one's."""
    return PixelFormat(name, name, "stereo", _FULL, (ColourPlane(("Y", "Y2")),), packing)


def bayer(name: str, fourccs: str, packing: Packing) -> list[PixelFormat]:
    """A format for each of `PATTERNS`. Its one component is called Y, whatever the colour of a sample."""
    return [
        PixelFormat(name.format(cell), fourcc, "bayer", _FULL, (ColourPlane(("Y",)),), packing, False, cell)
        for cell, fourcc in zip(PATTERNS, fourccs.split(), strict=True)
    ]


def rgb(name: str, fourcc: str, order: str, packing: Packing = BYTES) -> PixelFormat:
    return PixelFormat(name, fourcc, "rgb", _FULL, (ColourPlane(tuple(order)),), packing)


def packed_rgb(
    name: str, fourcc: str, fields: str, size: int = 2, *, big_endian: bool = False
) -> PixelFormat:
    components, packing = packed_integer(fields, size, big_endian=big_endian)
    return rgb(name, fourcc, "".join(components), packing)


def undecodable(name: str, fourcc: str, family: str, bits: int, size: int) -> PixelFormat:
    """A format that is known by name and not decoded, with `size` bytes for a pixel."""
    return PixelFormat(name, fourcc, family, _FULL, (), Packing(size, (Slot(0, 0, bits),)))


def companded(name: str, fourccs: str) -> list[PixelFormat]:
    pairs = zip(PATTERNS, fourccs.split(), strict=True)
    return [undecodable(name.format(cell), fourcc, "companded", 10, 1) for cell, fourcc in pairs]


OTHERS: tuple[PixelFormat, ...] = (
    PixelFormat("MJPEG", "MJPG", "jpeg", _FULL, (), BYTES),
    PixelFormat("JPEG", "JPEG", "jpeg", _FULL, (), BYTES),
    grey("GREY", "GREY", BYTES),
    *(grey(f"Y{bits}", f"Y{bits}", lsb_aligned(bits)) for bits in (10, 12, 14, 16)),
    grey("Y012", "Y012", msb_aligned(12)),
    grey("Y16_BE", "Y16-BE", BIG_ENDIAN_16),
    grey("Y10P", "Y10P", MIPI_10),
    grey("Y12P", "Y12P", MIPI_12),
    grey("Y14P", "Y14P", MIPI_14),
    grey("Y10BPACK", "Y10B", PACKED_10BE),
    grey("IPU3_Y10", "ip3y", IPU3),
    grey("Z16", "Z16", msb_aligned(16), "depth"),
    stereo("Y8I", BYTES),
    stereo("Y12I", bit_stream(12, 2, 3)),
    *bayer("S{}8", "BA81 GBRG GRBG RGGB", BYTES),
    *bayer("S{}10", "BG10 GB10 BA10 RG10", lsb_aligned(10)),
    *bayer("S{}12", "BG12 GB12 BA12 RG12", lsb_aligned(12)),
    *bayer("S{}14", "BG14 GB14 GR14 RG14", lsb_aligned(14)),
    *bayer("S{}16", "BYR2 GB16 GR16 RG16", lsb_aligned(16)),
    *bayer("S{}10P", "pBAA pGAA pgAA pRAA", MIPI_10),
    *bayer("S{}12P", "pBCC pGCC pgCC pRCC", MIPI_12),
    *bayer("S{}14P", "pBEE pGEE pgEE pREE", MIPI_14),
    *bayer("IPU3_S{}10", "ip3b ip3g ip3G ip3r", IPU3),
    *companded("S{}10ALAW8", "aBA8 aGA8 agA8 aRA8"),
    *companded("S{}10DPCM8", "bBA8 bGA8 BD10 bRA8"),
    rgb("RGB24", "RGB3", "RGB"),
    rgb("BGR24", "BGR3", "BGR"),
    rgb("ABGR32", "AR24", "BGRA"),
    rgb("XBGR32", "XR24", "BGRX"),
    rgb("BGR32", "BGR4", "BGRX"),
    rgb("BGRA32", "RA24", "ABGR"),
    rgb("BGRX32", "RX24", "XBGR"),
    rgb("RGBA32", "AB24", "RGBA"),
    rgb("RGBX32", "XB24", "RGBX"),
    rgb("ARGB32", "BA24", "ARGB"),
    rgb("XRGB32", "BX24", "XRGB"),
    rgb("RGB32", "RGB4", "XRGB"),
    rgb("RGB48", "RGB6", "RGB", msb_aligned(16)),
    rgb("BGR48", "BGR6", "BGR", msb_aligned(16)),
    rgb("BGR48_12", "B312", "BGR", msb_aligned(12)),
    rgb("ABGR64_12", "B412", "BGRA", msb_aligned(12)),
    packed_rgb("RGB332", "RGB1", "R3 G3 B2", 1),
    packed_rgb("RGB444", "R444", "X4 R4 G4 B4"),
    packed_rgb("ARGB444", "AR12", "A4 R4 G4 B4"),
    packed_rgb("XRGB444", "XR12", "X4 R4 G4 B4"),
    packed_rgb("RGBA444", "RA12", "R4 G4 B4 A4"),
    packed_rgb("RGBX444", "RX12", "R4 G4 B4 X4"),
    packed_rgb("ABGR444", "AB12", "A4 B4 G4 R4"),
    packed_rgb("XBGR444", "XB12", "X4 B4 G4 R4"),
    # The kernel's page prints BA12, which is SGRBG12. Its header has this.
    packed_rgb("BGRA444", "GA12", "B4 G4 R4 A4"),
    packed_rgb("BGRX444", "BX12", "B4 G4 R4 X4"),
    packed_rgb("RGB555", "RGBO", "X1 R5 G5 B5"),
    packed_rgb("ARGB555", "AR15", "A1 R5 G5 B5"),
    packed_rgb("XRGB555", "XR15", "X1 R5 G5 B5"),
    packed_rgb("RGBA555", "RA15", "R5 G5 B5 A1"),
    packed_rgb("RGBX555", "RX15", "R5 G5 B5 X1"),
    packed_rgb("ABGR555", "AB15", "A1 B5 G5 R5"),
    packed_rgb("XBGR555", "XB15", "X1 B5 G5 R5"),
    packed_rgb("BGRA555", "BA15", "B5 G5 R5 A1"),
    packed_rgb("BGRX555", "BX15", "B5 G5 R5 X1"),
    packed_rgb("RGB565", "RGBP", "R5 G6 B5"),
    packed_rgb("RGB555X", "RGBQ", "X1 R5 G5 B5", big_endian=True),
    packed_rgb("ARGB555X", "AR15-BE", "A1 R5 G5 B5", big_endian=True),
    packed_rgb("XRGB555X", "XR15-BE", "X1 R5 G5 B5", big_endian=True),
    packed_rgb("RGB565X", "RGBR", "R5 G6 B5", big_endian=True),
    packed_rgb("BGR666", "BGRH", "B6 G6 R6", 4, big_endian=True),
    packed_rgb("RGBX1010102", "RX30", "R10 G10 B10 X2", 4),
    packed_rgb("RGBA1010102", "RA30", "R10 G10 B10 A2", 4),
    packed_rgb("ARGB2101010", "AR30", "A2 R10 G10 B10", 4),
    undecodable("HSV24", "HSV3", "hsv", 8, 3),
    undecodable("HSV32", "HSV4", "hsv", 8, 4),
)
