"""The kinds of format: YUV, grey, Bayer and so on. Other code asks for a property, never for the kind."""

from typing import NamedTuple


class Kind(NamedTuple):
    """The properties of one kind of format. decode/conversion/kinds.py picks its handler by `name`."""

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
    # Whether `raw()` gives its codes.
    raw: bool = False
    # Whether each pixel has two of them, the left camera's and the right one's.
    stereo: bool = False
    # Of a Bayer format, the colours of the 2x2 cell at its top left, by rows: "RGGB". A crop has its own,
    # which is `visible_pattern` of formats/bayer.py.
    pattern: str = ""
    # Its codes have `range` whatever a driver or a file says: light and distance have no footroom.
    fixed_range: bool = False
    # Why it is not decodable, if its name and its bytes for a pixel are known.
    refusal: str = ""

    @property
    def is_bayer(self) -> bool:
        return bool(self.pattern)


# By family. Every family that is not here is YUV.
KINDS = {
    "grey": Kind("grey", colour=False, raw=True),
    "depth": Kind("depth", colour=False, raw=True, fixed_range=True),
    "stereo": Kind("stereo", colour=False, raw=True, stereo=True),
    "bayer": Kind("bayer", has_luma=False, raw=True, fixed_range=True),
    "rgb": Kind("rgb", has_luma=False),
    "jpeg": Kind("jpeg", compressed=True, colorspace=7),
    "raw": Kind("opaque", decodable=False, range="limited"),
    "companded": Kind("opaque", decodable=False, refusal="its samples are squeezed from ten bits into eight"),
    "hsv": Kind("opaque", decodable=False, refusal="it holds hue, saturation and value"),
}
YUV_KIND = Kind("yuv", range="limited")
