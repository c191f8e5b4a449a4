"""Which switch holds which control while an automatic mode is on."""

from collections.abc import Mapping
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.uapi.controls import Control

_Id = raw.ControlID
_HELD = {
    _Id.AUTO_WHITE_BALANCE: (_Id.WHITE_BALANCE_TEMPERATURE, _Id.RED_BALANCE, _Id.BLUE_BALANCE),
    _Id.EXPOSURE_AUTO: (_Id.EXPOSURE_ABSOLUTE, _Id.EXPOSURE, _Id.IRIS_ABSOLUTE),
    _Id.FOCUS_AUTO: (_Id.FOCUS_ABSOLUTE, _Id.FOCUS_RELATIVE),
    _Id.AUTOGAIN: (_Id.GAIN, _Id.ANALOGUE_GAIN),
    _Id.HUE_AUTO: (_Id.HUE,),
    _Id.AUTOBRIGHTNESS: (_Id.BRIGHTNESS,),
    _Id.CHROMA_AGC: (_Id.CHROMA_GAIN,),
    _Id.ISO_SENSITIVITY_AUTO: (_Id.ISO_SENSITIVITY,),
}
_AUTOMATIC = {"auto", "automatic"}
# Of exposure's modes, manual and shutter priority leave the time to the user.
_MANUAL_EXPOSURE = (1, 2)
TO_MANUAL, VALUES, TO_AUTOMATIC = range(3)


def _words(name: str) -> set[str]:
    return set(name.split("_"))


def turn_of(control: Control, value: Any) -> int:
    """When to set it. uvcvideo sends a batch in its own order, in which a value may meet its switch on."""
    if control.id == _Id.EXPOSURE_AUTO:
        return TO_MANUAL if value in _MANUAL_EXPOSURE else TO_AUTOMATIC
    if control.id in _HELD or (control.kind == "bool" and _words(control.name) & _AUTOMATIC):
        return TO_AUTOMATIC if value else TO_MANUAL
    return VALUES


def holder_of(control: Control, ids: Mapping[str, int]) -> str | None:
    """Its switch: by the kernel's ids, or for a driver's own controls by their names."""
    by_id = (name for name, id in ids.items() if control.id in _HELD.get(id, ()))
    own = _words(control.name)
    by_name = (
        name
        for name in ids
        if name != control.name and _AUTOMATIC & (words := _words(name)) and words - _AUTOMATIC <= own
    )
    return next(by_id, None) or next(by_name, None)
