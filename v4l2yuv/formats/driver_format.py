"""A format as a driver states it, which need not be a layout that can exist."""

from dataclasses import dataclass

from v4l2yuv.formats.colorimetry import Colorimetry, from_v4l2
from v4l2yuv.formats.model import PixelFormat
from v4l2yuv.formats.table import format_of_code


@dataclass(frozen=True)
class DriverFormat:
    """The fields of a struct v4l2_pix_format. `bytesperline` and `sizeimage` are for each memory plane."""

    code: int
    width: int
    height: int
    bytesperline: tuple[int, ...] = (0,)
    sizeimage: tuple[int, ...] = (0,)
    field: int = 0
    colorspace: int = 0
    ycbcr_enc: int = 0
    quantization: int = 0
    xfer_func: int = 0

    @property
    def format(self) -> PixelFormat:
        return format_of_code(self.code)

    @property
    def colorimetry(self) -> Colorimetry:
        return from_v4l2(self.format, self.colorspace, self.ycbcr_enc, self.quantization)
