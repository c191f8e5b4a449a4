"""Converts boxes of a picture to a batch of tensors: the work of `Frame.tensors`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from v4l2yuv.decode.arrays import U8, Array, empty
from v4l2yuv.decode.conversion import boxes as box_rules
from v4l2yuv.decode.conversion import images
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.conversion.reformatting import croppable
from v4l2yuv.decode.conversion.requests import ArrayTarget, TensorRequest, require_room
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline.description import describe_image
from v4l2yuv.decode.pipeline.geometry import Overhang
from v4l2yuv.formats.layout import Rectangle, Size, cropped

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _fill_one(picture: Picture, box: Rectangle, target: ArrayTarget, out: Array, threads: int) -> None:
    """One box by way of a crop: the definition of what `BoxProgram` does, for any filter and any frame."""
    width, height = picture.layout.visible.size
    left, top = max(box.left, 0), max(box.top, 0)
    right, bottom = min(box.left + box.width, width), min(box.top + box.height, height)
    inside = Size(right - left, bottom - top)
    overhang = Overhang(
        left - box.left, top - box.top, box.left + box.width - right, box.top + box.height - bottom
    )
    geometry, description = target.geometry._replace(overhang=overhang), target.description
    arrays = target.arrays_of(out)
    if min(inside) < 1 or not all(span.visible for span in geometry.spans(inside, description.size)):
        for array, names in zip(arrays, description.arrays, strict=True):
            array[...] = [description.background_code(name) for name in names]
        return
    crop = cropped(picture.layout, left, top, *inside)
    program = images.program_to(crop, picture.colorimetry, picture.field, target._replace(geometry=geometry))
    program(tuple(picture.buffers), arrays, min(threads, description.size.height))


def _fill(picture: Picture, boxes: Array, request: TensorRequest, out: Array, threads: int) -> None:
    source, is_jpeg = picture, not picture.layout.planes
    if is_jpeg:
        # A JPEG's crop is RGB24. The same pixels are made here, but only within the boxes.
        rgb = describe_image(picture.layout.visible.size, "rgb", U8, "bt601")
        source = handler(picture.layout).decoded(picture, rgb, threads)
    layout, buffers, colorimetry, field, _, _ = source
    _, program = images.box_conversion(layout, colorimetry, field, request, is_jpeg)
    if program and program(tuple(buffers), boxes.tobytes(), out, threads):
        return
    source = croppable(picture)
    target, _ = images.box_conversion(source.layout, source.colorimetry, source.field, request, False)
    for box, result in zip(boxes, out, strict=True):
        _fill_one(source, Rectangle(*box.tolist()), target, result, threads)


def to_batch(
    picture: Picture,
    boxes: ArrayLike,
    box_format: str,
    request: TensorRequest,
    out: Array | None,
    threads: int,
) -> Array:
    """A tensor for each of a caller's boxes, in `out` if that is given."""
    threads = images.checked_threads(threads)
    target, _ = images.box_conversion(picture.layout, picture.colorimetry, picture.field, request, False)
    rows = box_rules.checked_rows(boxes, box_format)
    shape = (len(rows), *target.shape)
    if out is None:
        require_room(shape, target.dtype)
    whole = box_rules.whole_boxes(rows, box_format)
    can_fill = (
        out is not None and images.is_apart(out, shape, target.dtype, picture) and out.flags.c_contiguous
    )
    result = out if out is not None and can_fill else empty(shape, target.dtype)
    if len(whole):
        _fill(picture, whole, request, result, threads)
    if out is None or can_fill:
        return result
    out[...] = result
    return out
