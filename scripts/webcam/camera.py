"""The webcam as a UVC device: it answers control requests, and cuts frames into payloads."""

import collections
import math
import struct
import time

from webcam import controls, descriptors, pictures
from webcam.switches import Switches
from webcam.usbip import Stall

_GET_STATUS, _CLEAR_FEATURE, _GET_DESCRIPTOR, _SET_INTERFACE = 0, 1, 6, 11
_DEVICE, _CONFIGURATION, _STRING = 1, 2, 3
_CLASS, _STREAMING_INTERFACE, _COMMIT = 0x20, 1, 2
_END_OF_FRAME, _ERROR, _END_OF_HEADER = 0x02, 0x40, 0x80
_HEADER_BYTES = 12
_PROBE = struct.Struct("<HBBI10xII")


class Camera:
    """The device's state: the committed format, the controls, and the payloads that wait to be sent.

    It implements `usbip.Device`.
    """

    def __init__(self, switches: Switches) -> None:
        self._switches, self._controls = switches, controls.Controls(switches)
        self._select_mode(1, 1, 0)
        self.payloads: collections.deque[memoryview] = collections.deque()
        self._set_streaming(False)

    def _select_mode(self, format: int, frame: int, interval: int) -> None:
        """Selects the nearest format index, frame index and frame interval that the descriptors list."""
        self._format = min(max(format, 1), len(descriptors.FORMATS))
        self._fourcc, modes = list(descriptors.FORMATS.items())[self._format - 1]
        self._frame = min(max(frame, 1), len(modes))
        self._mode = modes[self._frame - 1]
        self._interval = min(self._mode.intervals, key=lambda offered: abs(offered - interval))

    @property
    def _largest_payload(self) -> int:
        return descriptors.ISO_PAYLOAD if self._switches.iso else self._mode.largest_frame + 1024

    def _set_streaming(self, on: bool) -> None:
        self.payloads.clear()
        self._number = 0
        self._exposed = self._picture() if on else b""
        self.due = time.monotonic() + self._interval / 1e7 if on else math.inf

    def control(self, request_type: int, request: int, value: int, index: int, data: bytes) -> bytes:
        """Answers a control transfer, given its setup packet's fields and its data. May raise Stall."""
        if request_type & _CLASS and index == _STREAMING_INTERFACE:
            return self._probe(request, value >> 8, data)
        if request_type & _CLASS:
            return self._controls.request(index >> 8, value >> 8, request, data)
        if request == _GET_DESCRIPTOR:
            return self._descriptor(*divmod(value, 256))
        # The host ends a bulk stream by clearing its endpoint's halt.
        if request == _CLEAR_FEATURE or (request == _SET_INTERFACE and index == _STREAMING_INTERFACE):
            self._set_streaming(request == _SET_INTERFACE and value > 0)
        return bytes(2 if request == _GET_STATUS else 0)

    def _descriptor(self, kind: int, index: int) -> bytes:
        if kind == _STRING and index < 4:
            return descriptors.string(index, self._switches)
        if kind not in (_DEVICE, _CONFIGURATION):
            raise Stall
        return (descriptors.device if kind == _DEVICE else descriptors.configuration)(self._switches)

    def _probe(self, request: int, selector: int, data: bytes) -> bytes:
        """Handles UVC's probe and commit controls, by which the host negotiates the stream."""
        if request != controls.SET_CUR:
            sizes = self._mode.largest_frame, self._largest_payload
            return _PROBE.pack(0, self._format, self._frame, self._interval, *sizes)
        _hint, format, frame, interval, *_sizes = _PROBE.unpack_from(data)
        self._select_mode(format, frame, interval)
        if selector == _COMMIT and not self._switches.iso:
            self._set_streaming(True)
        return b""

    def _picture(self) -> bytes:
        """Returns the bytes of the current frame."""
        width, height = self._mode.width, self._mode.height
        if self._fourcc == "H264":
            return pictures.h264(width, height, self._number, self._switches)
        draw = pictures.yuyv if self._fourcc == "YUYV" else pictures.jpeg
        return draw(width, height, self._controls.values["brightness"], self._switches)

    def _is_nth_frame(self, every: int) -> bool:
        return bool(every) and self._number % every == 0

    def tick(self) -> None:
        """Queues the payloads of the frame that was exposed during the last interval, and begins the next."""
        switches, step = self._switches, self._interval / 1e7
        self._number += 1
        data = self._exposed
        self._exposed = self._picture()
        self.due = max(self.due + step, time.monotonic())
        if self._is_nth_frame(switches.lost_packets):
            third = len(data) // 3
            data = data[:third] + data[third + min(third, descriptors.ISO_PAYLOAD - _HEADER_BYTES) :]
        if self._is_nth_frame(switches.short_frames):
            data = data[: len(data) * 3 // 4]
        flags = _END_OF_HEADER | self._number % 2 | _ERROR * self._is_nth_frame(switches.error_bit)
        room = self._largest_payload - _HEADER_BYTES
        for start in range(0, len(data), room):
            header = bytes([_HEADER_BYTES, flags | _END_OF_FRAME * (start + room >= len(data))])
            self.payloads.append(memoryview(header.ljust(_HEADER_BYTES, b"\0") + data[start : start + room]))
