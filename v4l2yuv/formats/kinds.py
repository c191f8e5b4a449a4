"""What a format's bytes are. Other code asks for one of these properties, and never for the kind."""

from typing import NamedTuple


class Kind(NamedTuple):
    """decode/kinds.py has each one's reader and writer."""

    name: str
    # Whether we can make a picture of it at all.
    decodable: bool = True
    # Each frame is a picture of its own length, and has no planes.
    compressed: bool = False
    colour: bool = True
    # Whether it is luma and chroma, so that a matrix says what it means.
    has_luma: bool = True
    # The range of its codes when nothing says otherwise.
    range: str = "full"
    # The kernel's colorspace that it has, whatever a driver says.
    colorspace: int | None = None


# By family. Every family that is not here is YUV.
KINDS = {
    "grey": Kind("grey", colour=False),
    "rgb": Kind("rgb", has_luma=False),
    "jpeg": Kind("jpeg", compressed=True, colorspace=7),
    "raw": Kind("opaque", decodable=False, range="limited"),
}
YUV_KIND = Kind("yuv", range="limited")
