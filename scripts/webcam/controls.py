"""The webcam's controls. Like a strict camera, it refuses a value while its automatic mode is on."""

from typing import NamedTuple

from webcam.switches import Switches
from webcam.usbip import Stall

TERMINAL, PROCESSING = 1, 2
SET_CUR, GET_CUR, GET_MIN, GET_MAX, GET_RES, GET_LEN, GET_INFO, GET_DEF = 1, *range(0x81, 0x88)
_NOT_READY, _WRONG_STATE, _OUT_OF_RANGE, _NO_SUCH_CONTROL, _NO_SUCH_REQUEST = 1, 2, 4, 6, 7
_REQUEST_ERROR_CODE = (0, 2)


class _Control(NamedTuple):
    """One UVC control.

    `bit` is its place in its unit's bmControls. `needs` names the control of its automatic mode, and the
    value of that control which means manual.
    """

    unit: int
    selector: int
    bit: int
    size: int
    minimum: int
    maximum: int
    default: int
    step: int = 1
    needs: tuple[str, int] | None = None


_CONTROLS = {
    # A bit for each mode, and the step says which there are: 1 is manual, 8 aperture priority.
    "exposure_mode": _Control(TERMINAL, 2, 1, 1, 1, 8, 8, step=9),
    "exposure_priority": _Control(TERMINAL, 3, 2, 1, 0, 1, 0),
    "exposure": _Control(TERMINAL, 4, 3, 4, 3, 2047, 250, needs=("exposure_mode", 1)),
    "focus": _Control(TERMINAL, 6, 5, 2, 0, 250, 0, step=5, needs=("focus_auto", 0)),
    "focus_auto": _Control(TERMINAL, 8, 17, 1, 0, 1, 1),
    "brightness": _Control(PROCESSING, 2, 0, 2, -64, 64, 0),
    "contrast": _Control(PROCESSING, 3, 1, 2, 0, 95, 32),
    "hue": _Control(PROCESSING, 6, 2, 2, -180, 180, 0, needs=("hue_auto", 0)),
    "saturation": _Control(PROCESSING, 7, 3, 2, 0, 100, 64),
    "white_balance": _Control(PROCESSING, 10, 6, 2, 2800, 6500, 4600, needs=("white_balance_auto", 0)),
    "gain": _Control(PROCESSING, 4, 9, 2, 0, 255, 0),
    "mains": _Control(PROCESSING, 5, 10, 1, 0, 2, 1),
    "hue_auto": _Control(PROCESSING, 16, 11, 1, 0, 1, 1),
    "white_balance_auto": _Control(PROCESSING, 11, 12, 1, 0, 1, 1),
}
_NAMES = {(control.unit, control.selector): name for name, control in _CONTROLS.items()}


def bitmap(unit: int) -> bytes:
    """Returns the bmControls field of a unit's descriptor."""
    bits = sum(1 << control.bit for control in _CONTROLS.values() if control.unit == unit)
    return bits.to_bytes(3, "little")


class Controls:
    """The current values of the controls, and the error code of the last request that was stalled."""

    def __init__(self, switches: Switches) -> None:
        self._switches, self._not_ready, self._error = switches, switches.not_ready, 0
        self.values = {name: control.default for name, control in _CONTROLS.items()}

    def _stall(self, code: int) -> Stall:
        self._error = code
        return Stall()

    def request(self, unit: int, selector: int, request: int, data: bytes) -> bytes:
        """Answers a UVC request to a unit's control, or raises Stall."""
        if (unit, selector) == _REQUEST_ERROR_CODE:
            return bytes([self._error])
        if not (name := _NAMES.get((unit, selector))):
            raise self._stall(_NO_SUCH_CONTROL)
        control = _CONTROLS[name]
        if request == GET_INFO:
            # It can be read and set, and one with an automatic mode changes by itself.
            return bytes([0b1011 if control.needs else 0b11])
        if name == "hue" and self._switches.broken_hue:
            raise self._stall(_NO_SUCH_CONTROL)
        if request == SET_CUR:
            self._set(name, int.from_bytes(data, "little", signed=control.minimum < 0))
            return b""
        answers = {GET_MIN: control.minimum, GET_MAX: control.maximum, GET_RES: control.step}
        answers |= {GET_CUR: self.values[name], GET_DEF: control.default}
        if request not in answers:
            raise self._stall(_NO_SUCH_REQUEST)
        return answers[request].to_bytes(control.size, "little", signed=control.minimum < 0)

    def _set(self, name: str, value: int) -> None:
        control = _CONTROLS[name]
        if self._not_ready:
            self._not_ready -= 1
            raise self._stall(_NOT_READY)
        if name == "gain" and self._switches.refuse_gain is not None:
            raise self._stall(self._switches.refuse_gain)
        if control.needs and self.values[control.needs[0]] != control.needs[1]:
            raise self._stall(_WRONG_STATE)
        if not control.minimum <= value <= control.maximum:
            raise self._stall(_OUT_OF_RANGE)
        self.values[name] = value
