"""A sensor's modes and frame rate."""

from collections.abc import Callable
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.uapi import source, standards
from v4l2yuv.device.uapi.controls import Control, get_value, query, set_values
from v4l2yuv.device.uapi.subdev import Subdevice

_EXPOSURE, _VBLANK, _HBLANK, _PIXEL_RATE = 0x980911, 0x9E0901, 0x9E0902, 0x9F0902


def _control(node: Subdevice, id: int) -> Control | None:
    return query(node, id) if node.supports("QUERY_EXT_CTRL", raw.v4l2_query_ext_ctrl(id)) else None


def _by_blanking(node: Subdevice, pad: int, wanted: float | None) -> float | None:
    """Drivers count blanking from the size that they send, whatever they crop or bin to get it."""
    format, (vertical, horizontal, clock) = (
        node.format(pad),
        (_control(node, id) for id in (_VBLANK, _HBLANK, _PIXEL_RATE)),
    )
    if not (format and vertical and horizontal and clock):
        return None
    lines = get_value(node, clock) / max(format.width + get_value(node, horizontal), 1)
    if wanted and not {"read_only", "grabbed"} & set(vertical.flags):
        steps = round((lines / wanted - format.height - vertical.minimum) / (vertical.step or 1))
        set_values(
            node, [(vertical, min(vertical.minimum + max(steps, 0) * vertical.step, vertical.maximum))]
        )
    return float(lines / max(format.height + get_value(node, vertical), 1)) or None


def rate(node: Subdevice, pad: int, wanted: float | None = None) -> float | None:
    """Get the frames a second, or set them and return the result. None if the sensor does not say."""
    if timings := source.timings(node):
        return timings.fps or None
    if wanted and (found := node.rate(pad, wanted)):
        return found
    # Some sensors tell their interval, and are set by blanking all the same.
    return _by_blanking(node, pad, wanted) if wanted else node.rate(pad) or _by_blanking(node, pad, None)


def keeping(node: Subdevice, pad: int) -> Callable[[], None]:
    """A function that puts back what a new mode, rate or signal changes, besides the format."""
    restore_timings, standard, fps = source.save_timings(node), standards.current(node), node.rate(pad)
    controls = (_control(node, id) for id in (_VBLANK, _EXPOSURE))
    values = [(c, get_value(node, c)) for c in controls if c and "read_only" not in c.flags]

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


def modes(node: Subdevice, pad: int) -> list[dict[str, Any]]:
    return [
        {"code": code, "sizes": [size._asdict() for size in node.sizes(pad, 0, code)]}
        for code in node.codes(pad)
    ]
