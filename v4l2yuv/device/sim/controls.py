"""The simulated camera's controls."""

import errno
import os
from typing import NoReturn

import numpy as np
from linuxpy.video import raw

from v4l2yuv.decode.arrays import Array
from v4l2yuv.patterns.pictures import pattern

_PATTERNS = ("bars", "bars75", "smpte", "ramp", "checkerboard", "zoneplate", "chart")
_BRIGHTNESS, _FLIP, _PATTERN = raw.ControlID.BRIGHTNESS, raw.ControlID.HFLIP, raw.ControlID.TEST_PATTERN
# Name, type, minimum and maximum.
_CONTROLS = {
    _BRIGHTNESS: (b"Brightness", raw.CtrlType.INTEGER, -128, 127),
    _FLIP: (b"Horizontal Flip", raw.CtrlType.BOOLEAN, 0, 1),
    _PATTERN: (b"Test Pattern", raw.CtrlType.MENU, 0, len(_PATTERNS) - 1),
}


def fail(code: int) -> NoReturn:
    """Fail an ioctl with this errno, as a driver would."""
    raise OSError(code, os.strerror(code))


class SimControls:
    """The control ioctls, as methods of the same names.

    `changed` says that the picture must be drawn anew.
    """

    def __init__(self) -> None:
        self._values = dict.fromkeys(_CONTROLS, 0)
        self.changed = False

    def image(self, size: tuple[int, int]) -> Array:
        """Draw the RGB picture that the controls ask for."""
        self.changed = False
        image = pattern(_PATTERNS[self._values[_PATTERN]], size, dtype=np.uint8)
        levels = (np.arange(256) + self._values[_BRIGHTNESS]).clip(0, 255).astype(np.uint8)
        image = levels[image] if self._values[_BRIGHTNESS] else image
        return image[:, ::-1] if self._values[_FLIP] else image

    def query_ext_ctrl(self, found: raw.v4l2_query_ext_ctrl) -> None:
        id, wants_next = found.id & 0xFFFFFFF, found.id & raw.ControlFlag.NEXT_CTRL
        ids = [each for each in _CONTROLS if (each > id if wants_next else each == id)] or fail(errno.EINVAL)
        found.id = ids[0]
        found.name, found.type, found.minimum, found.maximum = _CONTROLS[found.id]
        found.step = 1

    def querymenu(self, item: raw.v4l2_querymenu) -> None:
        item.name = _PATTERNS[item.index].encode()

    def g_ext_ctrls(self, request: raw.v4l2_ext_controls) -> None:
        for entry in request.controls[: request.count]:
            entry.value = self._values[entry.id]

    def s_ext_ctrls(self, request: raw.v4l2_ext_controls) -> None:
        self._values |= {entry.id: entry.value for entry in request.controls[: request.count]}
        self.changed = True
