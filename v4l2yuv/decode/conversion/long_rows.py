"""Converts rows that lie back to back four at a time, as one long row. Each row has a cost of its own.

That cost is a quarter of a conversion that only moves bytes.
"""

from v4l2yuv.decode.arrays import Array, Memories
from v4l2yuv.decode.conversion.programs import Runnable, program_for
from v4l2yuv.decode.pipeline.description import ImageDescription, describe_layout, pixel_grid
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import descriptor_of

_JOINED = 4


def with_long_rows(layout: Layout) -> Layout | None:
    """The same bytes as a picture with a quarter of the rows, if they can be read as one."""
    width, height = layout.visible.size
    descriptor = descriptor_of(layout.format)
    is_ragged = width % 8 or (descriptor.packing.whole and width % len(descriptor.packing.slots))
    if descriptor.tile or is_ragged or height % (_JOINED * layout.format.subsampling.down) or width > 4096:
        return None
    if layout != Layout(layout.format, width, height):
        return None
    long = Layout(layout.format, _JOINED * width, height // _JOINED)
    return long if long.sizeimage == layout.sizeimage else None


def image_program(source: ImageDescription, target: ImageDescription, geometry: Geometry) -> Runnable:
    """The program to an image or a tensor. From RGB or grey it takes long rows if it can."""
    keeps_places = target.size == source.size and not (
        geometry.rotate or geometry.mirror or any(geometry.overhang)
    )
    is_per_pixel = "Cb" not in source.codings and not (source.pattern or source.field)
    long = keeps_places and is_per_pixel and source.layout and with_long_rows(source.layout)
    if not long:
        return program_for(source, target, geometry)
    long_target = target._replace(chroma_grid=pixel_grid(long.visible.size))
    program = program_for(describe_layout(long, source.colorimetry, None), long_target, Geometry())
    shape = long.height, long.width, -1

    def run(sources: Memories, targets: tuple[Array, ...], threads: int = 1) -> None:
        if targets[0].flags.c_contiguous:
            program(sources, tuple([array.reshape(shape) for array in targets]), threads)
        else:
            program_for(source, target, geometry)(sources, targets, threads)

    return run  # type: ignore[return-value]
