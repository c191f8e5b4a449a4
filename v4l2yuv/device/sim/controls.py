"""The simulated camera's controls."""

import errno
import os
from typing import Any, NamedTuple, NoReturn

import numpy as np
from linuxpy.video import raw

from v4l2yuv.decode.arrays import Array
from v4l2yuv.patterns.pictures import pattern

_PATTERNS = ("bars", "bars75", "smpte", "ramp", "checkerboard", "zoneplate", "chart")
_BRIGHTNESS, _FLIP, _PATTERN = 0x980900, 0x980914, 0x9F0903


class _Entry(NamedTuple):
    name: bytes
    type: int
    minimum: int
    maximum: int


_ENTRIES = {
    _BRIGHTNESS: _Entry(b"Brightness", raw.CtrlType.INTEGER, -128, 127),
    _FLIP: _Entry(b"Horizontal Flip", raw.CtrlType.BOOLEAN, 0, 1),
    _PATTERN: _Entry(b"Test Pattern", raw.CtrlType.MENU, 0, len(_PATTERNS) - 1),
}


def fail(code: int) -> NoReturn:
    raise OSError(code, os.strerror(code))


class SimControls:
    """The control ioctls, as methods of the same names."""

    def __init__(self) -> None:
        self._values = dict.fromkeys(_ENTRIES, 0)
        self.changed = False

    def image(self, size: tuple[int, int]) -> Array:
        self.changed = False
        image = pattern(_PATTERNS[self._values[_PATTERN]], size, dtype=np.uint8)
        levels = (np.arange(256) + self._values[_BRIGHTNESS]).clip(0, 255).astype(np.uint8)
        image = levels[image] if self._values[_BRIGHTNESS] else image
        return image[:, ::-1] if self._values[_FLIP] else image

    def query_ext_ctrl(self, found: Any) -> None:
        id, following = found.id & 0xFFFFFFF, found.id & raw.ControlFlag.NEXT_CTRL
        found.id = next((n for n in _ENTRIES if (n > id if following else n == id)), 0) or fail(errno.EINVAL)
        found.name, found.type, found.minimum, found.maximum = _ENTRIES[found.id]
        found.step = 1

    def querymenu(self, item: Any) -> None:
        item.name = _PATTERNS[item.index].encode()

    def g_ext_ctrls(self, request: Any) -> None:
        for entry in request.controls[: request.count]:
            entry.value = self._values[entry.id]

    def s_ext_ctrls(self, request: Any) -> None:
        self._values |= {entry.id: entry.value for entry in request.controls[: request.count]}
        self.changed = True
