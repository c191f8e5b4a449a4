"""Knows which auto control, such as auto_exposure, overrides which manual ones, and which to set first."""

from collections.abc import Mapping

from linuxpy.video import raw

from v4l2yuv.device.uapi.controls import Control

_Id = raw.ControlID
_MANUAL_CONTROLS = {
    _Id.AUTO_WHITE_BALANCE: (_Id.WHITE_BALANCE_TEMPERATURE, _Id.RED_BALANCE, _Id.BLUE_BALANCE),
    _Id.EXPOSURE_AUTO: (_Id.EXPOSURE_ABSOLUTE, _Id.EXPOSURE, _Id.IRIS_ABSOLUTE),
    _Id.FOCUS_AUTO: (_Id.FOCUS_ABSOLUTE, _Id.FOCUS_RELATIVE),
    _Id.AUTOGAIN: (_Id.GAIN, _Id.ANALOGUE_GAIN),
    _Id.HUE_AUTO: (_Id.HUE,),
    _Id.AUTOBRIGHTNESS: (_Id.BRIGHTNESS,),
    _Id.CHROMA_AGC: (_Id.CHROMA_GAIN,),
    _Id.ISO_SENSITIVITY_AUTO: (_Id.ISO_SENSITIVITY,),
}
_AUTO_WORDS = {"auto", "automatic"}
# Of the exposure modes, manual and shutter priority leave the exposure time to the user.
_MANUAL_EXPOSURE = (1, 2)
AUTO_OFF, VALUES, AUTO_ON = range(3)


def phase_of(control: Control, value: object) -> int:
    """Return when to set a control: AUTO_OFF first, then VALUES, then AUTO_ON.

    Each phase is an ioctl of its own. uvcvideo sends one ioctl's controls in its own order, so a manual value
    could reach the camera while the auto mode is still on, and be refused.
    """
    if control.id == _Id.EXPOSURE_AUTO:
        return AUTO_OFF if value in _MANUAL_EXPOSURE else AUTO_ON
    is_named_auto = control.kind == "bool" and _AUTO_WORDS.intersection(control.name.split("_"))
    if control.id in _MANUAL_CONTROLS or is_named_auto:
        return AUTO_ON if value else AUTO_OFF
    return VALUES


def auto_control_of(control: Control, ids: Mapping[str, int]) -> str | None:
    """Return the name of the auto control, among a device's `ids`, that overrides this one.

    Standard controls are known by their ids. A driver's own are paired by name, as gain and gain_automatic.
    """
    by_id = (name for name, id in ids.items() if control.id in _MANUAL_CONTROLS.get(id, ()))
    words = {name: set(name.split("_")) for name in ids if name != control.name}
    allowed = _AUTO_WORDS.union(control.name.split("_"))
    by_name = (name for name in words if words[name] & _AUTO_WORDS and words[name] <= allowed)
    return next(by_id, None) or next(by_name, None)
