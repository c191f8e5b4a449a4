"""Reads and sets a sensor's frame rate, and saves what a set-up changes in it besides its format."""

from collections.abc import Callable

from linuxpy.video import raw

from v4l2yuv.device.uapi import source, standards
from v4l2yuv.device.uapi.controls import Control, get_value, query, set_values
from v4l2yuv.device.uapi.subdev import Subdevice

_Id = raw.ControlID


def _control(node: Subdevice, id: int) -> Control | None:
    return query(node, id) if node.supports("QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id)) else None


def _rate_by_blanking(node: Subdevice, pad: int, wanted: float | None) -> float | None:
    """Return the rate that the pixel rate and the blanking give, after setting VBLANK for any `wanted` one.

    Drivers count blanking from the size that they send, whatever they crop or bin to get it.
    """
    format = node.format(pad)
    vblank, hblank, pixel_rate = (_control(node, id) for id in (_Id.VBLANK, _Id.HBLANK, _Id.PIXEL_RATE))
    if not (format and vblank and hblank and pixel_rate):
        return None
    line_rate = get_value(node, pixel_rate) / max(format.width + get_value(node, hblank), 1)
    if wanted and {"read_only", "grabbed"}.isdisjoint(vblank.flags):
        steps = round((line_rate / wanted - format.height - vblank.minimum) / (vblank.step or 1))
        set_values(node, [(vblank, min(vblank.minimum + max(steps, 0) * vblank.step, vblank.maximum))])
    return float(line_rate / max(format.height + get_value(node, vblank), 1)) or None


def frame_rate(node: Subdevice, pad: int, wanted: float | None = None) -> float | None:
    """Return a source's frames a second, after setting any `wanted` rate. None if the driver does not say.

    A receiver's rate is that of its DV timings. A sensor's is its frame interval, or else its blanking's.
    Some sensors report an interval that they do not let be set, and are then set by their blanking.
    """
    if timings := source.timings(node):
        return timings.fps or None
    return node.rate(pad, wanted) or _rate_by_blanking(node, pad, wanted)


def save_state(node: Subdevice, pad: int) -> Callable[[], None]:
    """Return a function that restores the present timings, TV standard, rate, blanking and exposure."""
    restore_timings, standard, fps = source.save_timings(node), standards.current(node), node.rate(pad)
    # In this order, as the blanking limits the exposure.
    controls = (_control(node, id) for id in (_Id.VBLANK, _Id.EXPOSURE))
    values = [(each, get_value(node, each)) for each in controls if each and "read_only" not in each.flags]

    def restore() -> None:
        restore_timings()
        if standard != standards.current(node):
            standards.choose(node, standard)
        if fps != node.rate(pad):
            node.rate(pad, fps)
        for control, value in values:
            if get_value(node, control) != value:
                set_values(node, [(control, value)])

    return restore
