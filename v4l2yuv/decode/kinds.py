"""How each kind of format is read and written. A format's kind picks one of these, here and nowhere else."""

from typing import Any

import numpy as np

from v4l2yuv.decode import engine, jpeg
from v4l2yuv.decode.arrays import Array, Buffers, DType
from v4l2yuv.decode.engine import readers, writers
from v4l2yuv.decode.jpeg import pixels
from v4l2yuv.decode.jpeg.damage import damage
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.reference import codes, images, samples
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits


class Handler:
    """By itself it serves a format whose bytes we only carry."""

    def _refusal(self, layout: Layout) -> LayoutError:
        return LayoutError(
            f"{layout.format.name} is not a format that v4l2yuv can decode; its bytes are in frame.buffers."
        )

    def image_job(
        self, layout: Layout, colorimetry: Colorimetry, order: str | None, dtype: DType, linear: bool
    ) -> engine.Job | None:
        """What fills an RGB array, or with no order a grey one. None leaves that to `decompress`."""
        raise self._refusal(layout)

    def decompress(self, picture: Picture, order: str | None, out: Array) -> None:
        raise self._refusal(picture.layout)

    def sample_reader(self, layout: Layout) -> readers.SampleReader:
        raise self._refusal(layout)

    def unpacked(self, picture: Picture) -> Picture:
        """The picture in a format that has planes."""
        raise self._refusal(picture.layout)

    def require_writable(self, layout: Layout) -> None:
        if not layout.planes:
            raise self._refusal(layout)

    def write_image(self, target: Picture, image: Array, order: str) -> None:
        raise self._refusal(target.layout)

    def damage(self, data: bytes | memoryview, *, needs_end: bool = True) -> str:
        """What a frame's first buffer shows to be wrong with it, other than its length."""
        return ""

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        """The layout of a frame that came in a stream of `layout`."""
        return layout

    def as_jpeg(self, picture: Picture) -> bytes:
        raise UsageError(f"This frame is {picture.layout.format.name}; only MJPEG and JPEG ones have a JPEG.")


class _Yuv(Handler):
    image_job = staticmethod(readers.image_job)
    sample_reader = staticmethod(readers.sample_reader)
    write_image = staticmethod(writers.yuv_from_image)

    def unpacked(self, picture: Picture) -> Picture:
        return picture


class _Grey(_Yuv):
    @staticmethod
    def sample_reader(layout: Layout) -> readers.SampleReader:
        def read(buffers: Buffers) -> dict[str, Array]:
            luma = samples.read(layout, buffers, layout.visible.top, sum(layout.visible[1::2]))["Y"]
            neutral = np.broadcast_to(luma.dtype.type(1 << layout.format.bits - 1), luma.shape)
            return {"Y": luma, "Cb": neutral, "Cr": neutral}

        return read


class _Rgb(Handler):
    def image_job(self, layout: Layout, colorimetry: Colorimetry, order: str | None, *_: Any) -> engine.Job:
        return lambda buffers, out, *rows: images.from_rgb(layout, colorimetry, order, buffers, out[0], *rows)

    def write_image(self, target: Picture, image: Array, order: str) -> None:
        writers.write(target, codes.reordered_rgb(target.layout, image, target.colorimetry, order))


class _Jpeg(Handler):
    def _refusal(self, layout: Layout) -> LayoutError:
        return LayoutError(f"v4l2yuv reads {layout.format.name}, but makes no frames of it.")

    def image_job(self, *_: Any) -> None:
        return None

    def decompress(self, picture: Picture, order: str | None, out: Array) -> None:
        is_jfif = picture.colorimetry == Colorimetry("bt601", "full")
        direct = is_jfif and out.dtype == np.uint8 and out.flags.c_contiguous
        if not (direct and pixels.decode_quickly(picture, order or "gray", out)):
            plain = self.unpacked(picture)
            convert = readers.image_job(plain.layout, plain.colorimetry, order, out.dtype, False)
            convert(plain.buffers, (out,), 0, len(out))

    def unpacked(self, picture: Picture) -> Picture:
        samples, visible = pixels.samples(picture), picture.layout.visible
        layout = Layout("YUV24", *samples.shape[1::-1], visible=visible)
        return Picture(layout, (samples.data.cast("B"),), picture.colorimetry)

    def damage(self, data: bytes | memoryview, *, needs_end: bool = True) -> str:
        return damage(data, needs_end=needs_end)

    def true_layout(self, layout: Layout, data: memoryview) -> Layout:
        size = jpeg.size_of(data)
        if not size or jpeg.covers(size, (layout.width, layout.height)):
            return layout
        return Layout(layout.format, *size)

    def as_jpeg(self, picture: Picture) -> bytes:
        return jpeg.as_file(bytes(picture.buffers[0]))


_HANDLERS = {"yuv": _Yuv(), "grey": _Grey(), "rgb": _Rgb(), "jpeg": _Jpeg(), "opaque": Handler()}


def handler(layout: Layout) -> Handler:
    return _HANDLERS[traits(layout.format).name]
