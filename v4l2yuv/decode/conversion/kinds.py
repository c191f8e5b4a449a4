"""How each kind of format gets onto the road. A format's kind picks one of these, here and nowhere else."""

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.jpeg import pixels
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import End
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits

_PLAIN = Geometry()


class Handler:
    """By itself it serves a format whose planes the road reads and writes as they are."""

    def require_readable(self, layout: Layout) -> None:
        pass

    def require_writable(self, layout: Layout) -> None:
        self.require_readable(layout)

    def fills(self, picture: Picture, target: End, geometry: Geometry, out: Array) -> bool:
        """Whether it has made the image itself, with no need of the road."""
        return False

    def unpacked(self, picture: Picture, target: End | None = None, geometry: Geometry = _PLAIN) -> Picture:
        """The picture in a format that has planes: one that suits the target, and else YUV."""
        return picture

    def damage(self, data: bytes | memoryview, *, needs_end: bool = True) -> str:
        """What a frame's first buffer shows to be wrong with it, other than its length."""
        return ""

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        """The layout of a frame that came in a stream of `layout`."""
        return layout

    def as_jpeg(self, picture: Picture) -> bytes:
        raise UsageError(f"This frame is {picture.layout.format.name}; only MJPEG and JPEG ones have a JPEG.")


class _Opaque(Handler):
    def require_readable(self, layout: Layout) -> None:
        why = f", as {reason}" if (reason := traits(layout.format).refusal) else ""
        raise LayoutError(
            f"{layout.format.name} is not a format that v4l2yuv can decode{why}; "
            "its bytes are in frame.buffers."
        )


class _Jpeg(Handler):
    fills = staticmethod(pixels.fills)
    unpacked = staticmethod(pixels.unpacked)

    def require_writable(self, layout: Layout) -> None:
        raise LayoutError(f"v4l2yuv reads {layout.format.name}, but makes no frames of it.")

    def damage(self, data: bytes | memoryview, *, needs_end: bool = True) -> str:
        return damage(data, needs_end=needs_end)

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        size = jpeg.size_of(data)
        if not size or jpeg.covers(size, (layout.width, layout.height)):
            return layout
        return Layout(layout.format, *size)

    def as_jpeg(self, picture: Picture) -> bytes:
        return jpeg.as_file(bytes(picture.buffers[0]))


_HANDLERS = {"jpeg": _Jpeg(), "opaque": _Opaque()}
_PLANES = Handler()


def handler(layout: Layout) -> Handler:
    return _HANDLERS.get(traits(layout.format).name, _PLANES)
