"""A contact sheet of a dump's readings."""

import io
from collections.abc import Sequence

from v4l2yuv.bringup.diagnose.diagnosis import Reading
from v4l2yuv.bringup.diagnose.families import exchanges_colours
from v4l2yuv.bringup.diagnose.features import resized
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.layout import Layout

_CELL, _CAPTION, _ACROSS = (400, 300), 24, 3


def colour_swapped(reading: Reading) -> Layout | None:
    """The same with its colours the other way."""
    own = reading.layout
    twins = (resized(own, f, own.visible.size) for f in reading.alike if exchanges_colours(f, own.format))
    return next(twins, None)


def layouts_to_show(readings: Sequence[Reading]) -> list[Layout]:
    layouts = readings[0].layout, colour_swapped(readings[0]), *(reading.layout for reading in readings[1:])
    return [layout for layout in layouts if layout]


def draw(pictures: Sequence[tuple[str, Frame]], kind: str) -> bytes:
    """Each frame under its caption, as a "png" or "jpeg" file."""
    from PIL import Image, ImageDraw

    images = [Image.fromarray(frame.rgb()) for _, frame in pictures]
    for image in images:
        image.thumbnail(_CELL)
    width, height = _CELL[0] + 8, max(image.height for image in images) + _CAPTION + 8
    sheet = Image.new(
        "RGB", (width * min(len(images), _ACROSS), height * -(-len(images) // _ACROSS)), "#202020"
    )
    for index, ((caption, _), image) in enumerate(zip(pictures, images, strict=True)):
        left, top = index % _ACROSS * width + 4, index // _ACROSS * height + 4
        ImageDraw.Draw(sheet).text((left, top + 2), caption, "white", font_size=14)
        sheet.paste(image, (left, top + _CAPTION))
    sheet.save(file := io.BytesIO(), kind)
    return file.getvalue()
