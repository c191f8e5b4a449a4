"""Tells the C kernels what to do with a layout. The structs mirror kernels/plan.h."""

import struct
from collections.abc import Sequence
from enum import IntEnum

from v4l2yuv.decode.arrays import YUV, subsampling_of
from v4l2yuv.decode.gains import ToRgb, ToYuv, outer_chroma
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, anatomy, divide_up, traits

_HEADER = struct.Struct("11q")
_PLANE = struct.Struct("10q")
_COMPONENT = struct.Struct("6q16q8q")
_TO_RGB = struct.Struct("Hh4h2f4f")
_TO_YUV = struct.Struct("3HH6h")
_LOW_BITS = {None: 0, "column": 1, "run": 2}
_UNUSED = _COMPONENT.pack(-1, *[0] * 29)


class _Task(IntEnum):
    PAIRS_TO_RGB = 0
    PIXELS_TO_RGB = 1
    RGB_TO_PAIRS = 2
    GATHER_SAMPLES = 3
    DETILE_PLANES = 4


class _Pairing(IntEnum):
    SEMI_PLANAR = 0
    PLANAR = 1
    LUMA_FIRST = 2
    CHROMA_FIRST = 3


def has_pairs(format: PixelFormat) -> bool:
    """Whether samples are bytes and two pixels share their chroma: the formats with a kernel of their own."""
    return anatomy(format).packing.size == 1 and format.subsampling.across == 2


def _pairing(format: PixelFormat, first_chroma: str) -> tuple[_Pairing, bool]:
    order = [component for plane in anatomy(format).planes for component in plane.components]
    swapped = next(component for component in order if component != "Y") != first_chroma
    if len(anatomy(format).planes) > 1:
        return (_Pairing.PLANAR if len(anatomy(format).planes) == 3 else _Pairing.SEMI_PLANAR), swapped
    return (_Pairing.LUMA_FIRST if order[0] == "Y" else _Pairing.CHROMA_FIRST), swapped


def _plane(layout: Layout, index: int) -> bytes:
    format, place = layout.format, layout.planes[index]
    colour = anatomy(format).planes[index]
    row_bytes = anatomy(format).row_bytes(index, layout.visible.left + layout.visible.width)
    tile = colour.tile or (0, 0, 0)
    low_bits = _LOW_BITS[anatomy(format).packing.low_bits]
    return _PLANE.pack(
        place.buffer, place.offset, place.stride, place.rows, row_bytes, colour.down, *tile, low_bits
    )


def _component(
    format: PixelFormat, name: str, *, repeat: int = 1, first: int = 0, right_aligned: bool = False
) -> bytes:
    """Where a component's words lie from word `first` on, `repeat` for each sample. See struct picks."""
    index = anatomy(format).plane_of(name)
    if index is None:
        return _UNUSED
    plane, packing = anatomy(format).planes[index], anatomy(format).packing
    positions = plane.positions(name)
    slots = []
    for number in range(first, first + 9):
        group, member = divmod(number // repeat, len(positions))
        slots.append(packing.slot(group * len(plane.components) + positions[member]))
    step, bits = slots.pop().byte - slots[0].byte, slots[0].bits
    # From 0 if possible: a fetched row starts on a cache line, and then so do the loads.
    start = slots[0].byte if first else 0
    places, scales = [], []
    for byte, shift, _ in slots:
        at = byte - start
        places += [at, at] if packing.size == 1 else [at + 1, at] if packing.big_endian else [at, at + 1]
        scales.append(1 if packing.size == 1 else 1 << 16 - bits - shift)
    # A byte taken twice is its value times 257, which is just how alpha scales to 16 bits.
    mask = 0xFFFF if name == "A" else 0xFFFF << 16 - bits & 0xFFFF
    across = subsampling_of(format, name).across // repeat
    shift = 16 - bits if right_aligned else 0
    return _COMPONENT.pack(index, across, start, step, mask, shift, *places, *scales)


def _plan(
    task: _Task,
    layout: Layout,
    channels: int = 0,
    channel_bytes: int = 1,
    *,
    linear: bool = False,
    pairing: tuple[int, bool] = (0, False),
    components: Sequence[bytes] = (),
    to_rgb: ToRgb | None = None,
    to_yuv: ToYuv | None = None,
) -> bytes:
    count = len(layout.planes)
    parts = [_HEADER.pack(task, *layout.visible, channels, channel_bytes, linear, *pairing, count)]
    parts += [_plane(layout, index) if index < count else bytes(_PLANE.size) for index in range(3)]
    parts += [*components, *[_UNUSED] * (4 - len(components))]
    if k := to_rgb:
        parts += [_TO_RGB.pack(k.luma_gain, k.bias, *k.chroma_gain, *k[3:5], *k.deep_chroma_gain)]
    else:
        parts += [bytes(_TO_RGB.size)]
    if to_yuv:
        parts += [_TO_YUV.pack(*to_yuv.luma_gain, to_yuv.luma_bias, *sum(to_yuv.chroma_gain, ()))]
    else:
        parts += [bytes(_TO_YUV.size)]
    return b"".join(parts)


def to_rgb(layout: Layout, gains: ToRgb, order: str, channel_bytes: int, linear: bool) -> bytes:
    format = layout.format
    chroma = () if order == "gray" else outer_chroma(order)
    channels = len(order) if chroma else 1
    if chroma and has_pairs(format) and channel_bytes == 1 and layout.visible.left % 2 == 0:
        pairing = _pairing(format, chroma[0])
        return _plan(_Task.PAIRS_TO_RGB, layout, channels, linear=linear, pairing=pairing, to_rgb=gains)
    components: list[bytes] = []
    for name in ["Y", *chroma, "A"][:channels]:
        if name in chroma and not traits(format).colour:
            # Any words will do, as their gains are zero.
            components.append(components[0])
        elif linear and name in chroma:
            components.append(_component(format, name))
        else:
            repeat = subsampling_of(format, name).across
            components.append(_component(format, name, repeat=repeat, first=layout.visible.left))
    return _plan(_Task.PIXELS_TO_RGB, layout, channels, channel_bytes, components=components, to_rgb=gains)


def from_rgb(layout: Layout, gains: ToYuv, channels: int) -> bytes:
    return _plan(_Task.RGB_TO_PAIRS, layout, channels, pairing=_pairing(layout.format, "Cb"), to_yuv=gains)


def gather_samples(layout: Layout, sample_bytes: int) -> bytes:
    components = [_component(layout.format, name, right_aligned=True) for name in YUV]
    return _plan(_Task.GATHER_SAMPLES, layout, channel_bytes=sample_bytes, components=components)


def detile_planes(layout: Layout) -> tuple[bytes, list[tuple[int, int]]]:
    """The plan, and each plane's shape in samples once it is linear."""
    format, right = layout.format, layout.visible.left + layout.visible.width
    shapes = []
    for index, plane in enumerate(anatomy(format).planes):
        assert plane.tile
        tiles = divide_up(anatomy(format).row_bytes(index, right), plane.tile.width)
        shapes.append(
            (
                layout.planes[index].rows,
                tiles * (16 if anatomy(format).packing.low_bits else plane.tile.width),
            )
        )
    return _plan(_Task.DETILE_PLANES, layout), shapes
