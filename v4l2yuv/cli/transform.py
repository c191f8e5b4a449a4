"""The flags that cut, scale and turn frames, and what they do to one."""

from typing import Annotated, Any

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.picture import cropped
from v4l2yuv.decode.pipeline.geometry import Size, checked_geometry
from v4l2yuv.files.images import depth_for
from v4l2yuv.files.suffixes import PICTURES
from v4l2yuv.files.y4m import planar_form
from v4l2yuv.formats.bayer import visible_pattern, with_pattern
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, checked_size
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import pixel_format

_PANEL: dict[str, Any] = {"rich_help_panel": "Geometry, in this order"}
Cut = Annotated[str | None, flag("--cut L,T,W,H", "Keep this part of each frame.", **_PANEL)]
Rotate = Annotated[int, flag("--rotate DEGREES", "Clockwise: 0, 90, 180 or 270.", **_PANEL)]
Mirror = Annotated[bool, typer.Option("--mirror", help="Flip left and right.", **_PANEL)]
Resize = Annotated[str | None, flag("--resize WxH", "Scale to this size.", **_PANEL)]
Fit = Annotated[str | None, flag("--fit HOW", "stretch (the default), contain or cover.", **_PANEL)]
Filter = Annotated[str | None, flag("--filter NAME", "area (the default), linear or nearest.", **_PANEL)]


class TransformOptions:
    """False if the flags ask for nothing. With `has_size`, the destination has one to fit frames to."""

    def __init__(
        self,
        cut: str | None,
        rotate: int,
        mirror: bool,
        resize: str | None,
        fit: str | None,
        filter: str | None,
        *,
        has_size: bool = False,
    ) -> None:
        self._cut, self.fits = options.area_of(cut, "--cut"), fit is not None
        if self._cut and not all(self._cut[2:]):
            raise typer.BadParameter("its width and height cannot be 0.", param_hint="--cut")
        with options.wrong_usage("--resize"):
            self.size = None if resize is None else checked_size(options.size_of(resize, "--resize"))
        how: dict[str, Any] = {"fit": "stretch", "filter": "area"}
        for name, value in {"fit": fit, "filter": filter, "rotate": rotate}.items():
            if value is not None:
                how[name] = value
            with options.wrong_usage(f"--{name}"):
                self._geometry = checked_geometry(**how, mirror=mirror)
        if (fit or filter) and not (self.size or (has_size and fit)):
            raise typer.BadParameter("it needs --resize.", param_hint="--fit" if fit else "--filter")
        self._layouts: dict[Any, Layout] = {}

    def __bool__(self) -> bool:
        return bool(self._cut or self.size or self.fits or self._geometry.rotate or self._geometry.mirror)

    def size_of(self, layout: Layout) -> Size:
        """What its frames come to."""
        part = cropped(layout, *self._cut) if self._cut else layout
        return self.size or self._geometry.turned(part.visible.size)

    def into(self, frame: Frame, layout: Layout, colorimetry: Colorimetry | None = None) -> Frame:
        fit, filter, rotate, mirror, *_ = self._geometry
        if colorimetry is None and traits(frame.layout.format).compressed and traits(layout.format).has_luma:
            # A JPEG's crop is RGB, which would forget it.
            colorimetry = frame.colorimetry
        part = frame.crop(*self._cut) if self._cut else frame
        return part.convert(layout, colorimetry, fit=fit, filter=filter, rotate=rotate, mirror=mirror)

    def layout_for(self, frame: Frame, format: PixelFormat, **geometry: Any) -> Layout:
        """`geometry` must be the same for every frame."""
        if (key := (frame.layout, format)) not in self._layouts:
            self._layouts[key] = Layout(format, *self.size_of(frame.layout), **geometry)
        return self._layouts[key]

    def for_file(self, frame: Frame, kind: str, dtype: str | None = None) -> Frame:
        """In the format that such a file holds, so that the picture is resampled once."""
        if not self:
            return frame
        own = frame.layout.format
        keeps_codes = kind in ("raw", "npy", "pgm", "dng") and traits(own).is_bayer
        if keeps_codes:
            part = cropped(frame.layout, *self._cut) if self._cut else frame.layout
            format = with_pattern(own, visible_pattern(part, self._geometry.rotate, self._geometry.mirror))
        elif kind in ("npy", *PICTURES) and traits(own).colour:
            format = pixel_format("RGB48" if depth_for(own, dtype).itemsize > 1 else "RGB24")
        else:
            format = planar_form(own)[1] if kind == "y4m" else writable(own)
        return self.into(frame, self.layout_for(frame, format))


def writable(format: PixelFormat) -> PixelFormat:
    """JPEGs are not encoded again."""
    return planar_form(format)[1] if traits(format).compressed else format
