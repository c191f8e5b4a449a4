"""The flags that crop, rotate and scale frames, and the code that applies them."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from v4l2yuv.cli.options import blaming, flag, misuse, parse_rectangle, parse_size
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.pipeline.geometry import checked_geometry
from v4l2yuv.files import suffixes, y4m
from v4l2yuv.files.images import image_dtype
from v4l2yuv.formats.bayer import visible_pattern, with_pattern
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane, checked_size, cropped
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import pixel_format


@dataclass
class TransformFlags:
    """The group of flags that changes the frames' geometry, in this order. It is false if none is given."""

    cut: Annotated[str | None, flag("--cut L,T,W,H", "Keep this part of each frame.")] = None
    rotate: Annotated[int, flag("--rotate DEGREES", "Then rotate clockwise: 0, 90, 180 or 270.")] = 0
    mirror: Annotated[bool, flag("--mirror", "Then flip left and right.")] = False
    resize: Annotated[str | None, flag("--resize WxH", "Then scale to this size.")] = None
    fit: Annotated[str | None, flag("--fit HOW", "stretch (the default), contain or cover.")] = None
    filter: Annotated[str | None, flag("--filter NAME", "area (the default), linear or nearest.")] = None
    # Whether --fit needs no --resize, because a device has a size of its own.
    fits_device: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._area = parse_rectangle(self.cut, "--cut")
        if self._area and not all(self._area.size):
            raise misuse("--cut", "its width and height cannot be 0.")
        with blaming("--resize"):
            self.size = None if self.resize is None else checked_size(parse_size(self.resize, "--resize"))
        with blaming("--fit"):
            self._fit = checked_geometry("stretch" if self.fit is None else self.fit, "area").fit
        with blaming("--filter"):
            self._filter = checked_geometry("stretch", "area" if self.filter is None else self.filter).filter
        with blaming("--rotate"):
            checked_geometry("stretch", "area", self.rotate)
        if (self.fit or self.filter) and not (self.size or (self.fits_device and self.fit)):
            raise misuse("--fit" if self.fit else "--filter", "it needs --resize.")

    def __bool__(self) -> bool:
        return bool(self.cut or self.rotate or self.mirror or self.resize or self.fit)

    def _cropped(self, layout: Layout) -> Layout:
        return cropped(layout, *self._area) if self._area else layout

    def result_size(self, layout: Layout) -> tuple[int, int]:
        width, height = self._cropped(layout).visible.size
        return self.size or ((height, width) if self.rotate % 180 else (width, height))

    def result_layout(self, frame: Frame, format: PixelFormat, **padding: PerPlane | None) -> Layout:
        width, height = self.result_size(frame.layout)
        return Layout(format, width, height, visible=None, **padding)

    def apply(self, frame: Frame, layout: Layout, colorimetry: Colorimetry | None = None) -> Frame:
        """Transform a frame, and convert it to `layout`."""
        if colorimetry is None and traits(frame.layout.format).compressed and traits(layout.format).has_luma:
            # A JPEG's crop is RGB, which has lost the JPEG's colorimetry.
            colorimetry = frame.colorimetry
        part = frame.crop(*self._area) if self._area else frame
        return part.convert(
            layout, colorimetry, fit=self._fit, filter=self._filter, rotate=self.rotate, mirror=self.mirror
        )

    def for_file(self, frame: Frame, kind: str, dtype: str | None = None) -> Frame:
        """Transform a frame straight to the format that the kind of file holds, so it is resampled once."""
        if not self:
            return frame
        own = frame.layout.format
        if kind in ("raw", "npy", "pgm", "dng") and traits(own).is_bayer:
            format = with_pattern(own, visible_pattern(self._cropped(frame.layout), self.rotate, self.mirror))
        elif kind in ("npy", *suffixes.PICTURES) and traits(own).colour:
            format = pixel_format("RGB48" if image_dtype(own, dtype).itemsize > 1 else "RGB24")
        else:
            format = y4m.planar_format(own) if kind == "y4m" else uncompressed(own)
        return self.apply(frame, self.result_layout(frame, format))


def uncompressed(format: PixelFormat) -> PixelFormat:
    """Return the format itself, or for JPEG, which we do not encode again, a planar one."""
    return y4m.planar_format(format) if traits(format).compressed else format
