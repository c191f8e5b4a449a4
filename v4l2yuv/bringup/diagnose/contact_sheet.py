"""Draws a dump as each of its readings would decode it, side by side."""

import io
from collections.abc import Sequence

from v4l2yuv.bringup.diagnose import diagnosis, families, features
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import divide_up

_THUMBNAIL, _CAPTION_HEIGHT, _COLUMNS = (400, 300), 24, 3


def colour_swapped(reading: diagnosis.Reading) -> Layout | None:
    """Return a reading's layout with Cb and Cr, or R and B, exchanged, if there is such a format."""
    swapped = (format for format in reading.alike if families.swaps_colours(format, reading.layout.format))
    return next((features.reinterpreted(reading.layout, format) for format in swapped), None)


def layouts_to_show(readings: Sequence[diagnosis.Reading]) -> list[Layout]:
    """Return the readings' layouts, with the best one followed by its colour-swapped form."""
    layouts = readings[0].layout, colour_swapped(readings[0]), *(reading.layout for reading in readings[1:])
    return [layout for layout in layouts if layout]


def draw(pictures: Sequence[tuple[str, Frame]], kind: str) -> bytes:
    """Return a "png" or "jpeg" file that shows each frame under its caption."""
    from PIL import Image, ImageDraw

    images = [Image.fromarray(frame.rgb()) for _, frame in pictures]
    for image in images:
        image.thumbnail(_THUMBNAIL)
    width, height = _THUMBNAIL[0] + 8, max(image.height for image in images) + _CAPTION_HEIGHT + 8
    columns, rows = min(len(images), _COLUMNS), divide_up(len(images), _COLUMNS)
    sheet = Image.new("RGB", (width * columns, height * rows), "#202020")
    for index, ((caption, _), image) in enumerate(zip(pictures, images, strict=True)):
        left, top = index % _COLUMNS * width + 4, index // _COLUMNS * height + 4
        ImageDraw.Draw(sheet).text((left, top + 2), caption, "white", font_size=14)
        sheet.paste(image, (left, top + _CAPTION_HEIGHT))
    sheet.save(file := io.BytesIO(), kind)
    return file.getvalue()
