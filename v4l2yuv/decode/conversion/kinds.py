"""What differs between formats with planes, JPEG, and those that cannot be decoded.

A format's kind picks its handler here, and nowhere else.
"""

from v4l2yuv.decode import jpeg
from v4l2yuv.decode.jpeg import pixels
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits


class Handler:
    """The handler of formats whose planes a pipeline reads and writes as they are."""

    def require_readable(self, layout: Layout) -> None:
        """Raise `LayoutError` if frames of this layout cannot be converted."""

    def require_writable(self, layout: Layout) -> None:
        """Raise `LayoutError` if frames of this layout cannot be made."""
        self.require_readable(layout)

    def decoded(self, picture: Picture, target: ImageDescription | None = None, threads: int = 1) -> Picture:
        """The picture in a format that has planes: one that suits the target, or with none 4:4:4."""
        return picture

    def damage(self, data: bytes | memoryview, *, needs_end: bool = True) -> str:
        """What a frame's first buffer shows to be wrong with it, other than its length. Empty if nothing."""
        return ""

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        """The layout of a frame that came in a stream of `layout`. A JPEG may state another size."""
        return layout

    def as_jpeg(self, picture: Picture) -> bytes:
        """The picture as a JPEG file, if it is one."""
        raise UsageError(f"This frame is {picture.layout.format.name}; only MJPEG and JPEG ones have a JPEG.")


class _OpaqueHandler(Handler):
    def require_readable(self, layout: Layout) -> None:
        why = f", as {reason}" if (reason := traits(layout.format).refusal) else ""
        raise LayoutError(
            f"{layout.format.name} is not a format that v4l2yuv can decode{why}; "
            "its bytes are in frame.buffers."
        )


class _JpegHandler(Handler):
    decoded = staticmethod(pixels.decoded)
    damage = staticmethod(damage)

    def require_writable(self, layout: Layout) -> None:
        raise LayoutError(f"v4l2yuv reads {layout.format.name}, but makes no frames of it.")

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        size = jpeg.size_of(data)
        if not size or jpeg.covers(size, (layout.width, layout.height)):
            return layout
        return Layout(layout.format, *size)

    def as_jpeg(self, picture: Picture) -> bytes:
        return jpeg.as_file(bytes(picture.buffers[0]))


_HANDLERS = {"jpeg": _JpegHandler(), "opaque": _OpaqueHandler()}
_PLANES = Handler()


def handler(layout: Layout) -> Handler:
    """The handler for a layout's kind of format."""
    return _HANDLERS.get(traits(layout.format).name, _PLANES)
