"""The webcam as a USB device: it answers requests, and cuts frames into payloads."""

import collections
import math
import struct
import time

from webcam import controls, descriptors, pictures
from webcam.switches import Switches
from webcam.usbip import Stall

_GET_STATUS, _CLEAR_FEATURE, _GET_DESCRIPTOR, _SET_INTERFACE = 0, 1, 6, 11
_CLASS, _STREAMING_INTERFACE, _COMMIT = 0x20, 1, 2
_END_OF_FRAME, _ERROR, _END_OF_HEADER = 0x02, 0x40, 0x80
_HEADER_BYTES = 12
_PROBE = struct.Struct("<HBBI10xII")


class Camera:
    def __init__(self, switches: Switches) -> None:
        self._switches, self._controls = switches, controls.Controls(switches)
        self._choose(1, 1, 0)
        self.payloads: collections.deque[memoryview] = collections.deque()
        self._run(False)

    def _choose(self, format: int, frame: int, interval: int) -> None:
        """The nearest thing on offer."""
        self._format = min(max(format, 1), len(descriptors.FORMATS))
        self._fourcc, modes = list(descriptors.FORMATS.items())[self._format - 1]
        self._frame = min(max(frame, 1), len(modes))
        self._mode = modes[self._frame - 1]
        self._interval = min(self._mode.intervals, key=lambda offered: abs(offered - interval))

    @property
    def _largest_payload(self) -> int:
        return descriptors.ISO_PAYLOAD if self._switches.iso else self._mode.largest_frame + 1024

    def _run(self, on: bool) -> None:
        self.payloads.clear()
        self._number = 0
        self._exposed = self._picture() if on else b""
        self.due = time.monotonic() + self._interval / 1e7 if on else math.inf

    def control(self, kind: int, request: int, value: int, index: int, data: bytes) -> bytes:
        if kind & _CLASS and index == _STREAMING_INTERFACE:
            return self._probe(request, value >> 8, data)
        if kind & _CLASS:
            return self._controls.request(index >> 8, value >> 8, request, data)
        if request == _GET_DESCRIPTOR:
            return self._descriptor(*divmod(value, 256))
        # The host ends a bulk stream by clearing its endpoint's halt.
        if request == _CLEAR_FEATURE or (request == _SET_INTERFACE and index == _STREAMING_INTERFACE):
            self._run(request == _SET_INTERFACE and value > 0)
        return bytes(2 if request == _GET_STATUS else 0)

    def _descriptor(self, kind: int, index: int) -> bytes:
        if kind == 3 and index < 4:
            return descriptors.string(index, self._switches)
        if kind not in (1, 2):
            raise Stall
        return (descriptors.device if kind == 1 else descriptors.configuration)(self._switches)

    def _probe(self, request: int, selector: int, data: bytes) -> bytes:
        if request != controls.SET_CUR:
            sizes = self._mode.largest_frame, self._largest_payload
            return _PROBE.pack(0, self._format, self._frame, self._interval, *sizes)
        self._choose(*_PROBE.unpack_from(data)[1:4])
        if selector == _COMMIT and not self._switches.iso:
            self._run(True)
        return b""

    def _picture(self) -> bytes:
        if self._fourcc == "H264":
            return pictures.h264(*self._mode[:2], self._number, self._switches)
        draw = pictures.yuyv if self._fourcc == "YUYV" else pictures.jpeg
        return draw(*self._mode[:2], self._controls.values["brightness"], self._switches)

    def _is_due(self, every: int) -> bool:
        return bool(every) and self._number % every == 0

    def tick(self) -> None:
        """Send the frame that was exposed during the last interval, and begin the next."""
        switches, step = self._switches, self._interval / 1e7
        self._number += 1
        data, self._exposed = self._exposed, self._picture()
        self.due = max(self.due + step, time.monotonic())
        if self._is_due(switches.lost_packets):
            third = len(data) // 3
            data = data[:third] + data[third + min(third, descriptors.ISO_PAYLOAD - _HEADER_BYTES) :]
        if self._is_due(switches.short_frames):
            data = data[: len(data) * 3 // 4]
        flags = _END_OF_HEADER | self._number % 2 | _ERROR * self._is_due(switches.error_bit)
        room = self._largest_payload - _HEADER_BYTES
        for start in range(0, len(data), room):
            header = bytes([_HEADER_BYTES, flags | _END_OF_FRAME * (start + room >= len(data))])
            self.payloads.append(memoryview(header.ljust(_HEADER_BYTES, b"\0") + data[start : start + room]))
