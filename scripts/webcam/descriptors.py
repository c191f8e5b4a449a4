"""The webcam's USB and UVC descriptors."""

import struct
from typing import NamedTuple

from webcam import controls
from webcam.switches import Switches
from webcam.usbip import STATUS_ENDPOINT, VIDEO_ENDPOINT

NAME = "Soft Webcam"
ISO_PAYLOAD = 3 * 1024
_VIDEO, _CLASS_INTERFACE, _CLASS_ENDPOINT = 14, 0x24, 0x25
_OUTPUT_TERMINAL = 3
_GUID_TAIL = bytes.fromhex("00001000800000aa00389b71")


class Mode(NamedTuple):
    """A frame size with its frame rates, of which the first is the default."""

    width: int
    height: int
    rates: tuple[float, ...]

    @property
    def intervals(self) -> list[int]:
        """The frame intervals, in UVC's units of 100 ns."""
        return [int(10**7 / rate) for rate in self.rates]

    @property
    def largest_frame(self) -> int:
        return 2 * self.width * self.height


_SMALL = [Mode(640, 480, (30, 15)), Mode(320, 240, (30, 15, 5)), Mode(320, 180, (30, 30000 / 1001, 15))]
# USB 2 carries large pictures at the full rate only if they are compressed.
FORMATS = {
    "YUYV": [*_SMALL, Mode(1280, 720, (10, 5))],
    "MJPG": [*_SMALL, Mode(1280, 720, (30, 15)), Mode(1920, 1080, (30,))],
    "H264": [*_SMALL, Mode(1280, 720, (30,))],
}


def _descriptor(kind: int, layout: str, *values: object) -> bytes:
    """Packs a descriptor: its length, its type, and then `values` in the struct format `layout`."""
    body = struct.pack(f"<{layout}", *values)
    return bytes([len(body) + 2, kind]) + body


def _interface(number: int, setting: int, endpoints: int, subclass: int) -> bytes:
    return _descriptor(4, "7B", number, setting, endpoints, _VIDEO, subclass, 0, 0)


def _endpoint(number: int, attributes: int, packet: int, interval: int) -> bytes:
    return _descriptor(5, "BBHB", 0x80 | number, attributes, packet, interval)


def device(switches: Switches) -> bytes:
    """Returns the device descriptor."""
    # The vendor and product are pid.codes' pair for tests, for which uvcvideo has no quirk.
    return _descriptor(
        1, "H4B3H4B", 0x200, 0xEF, 2, 1, 64, 0x1209, 1, 0x100, 1, 2, 3 * bool(switches.serial), 1
    )


def string(index: int, switches: Switches) -> bytes:
    """Returns a string descriptor."""
    # String 0 lists the languages: American English.
    data = ["\u0409", "v4l2yuv", NAME, switches.serial][index].encode("utf-16-le")
    return _descriptor(3, f"{len(data)}s", data)


def _control_interface() -> bytes:
    """Returns the VideoControl interface: a camera terminal, a processing unit and an output terminal."""
    camera, processing = controls.TERMINAL, controls.PROCESSING
    units = [
        _descriptor(
            _CLASS_INTERFACE, "BBHBB3HB3s", 2, camera, 0x201, 0, 0, 0, 0, 0, 3, controls.bitmap(camera)
        ),
        _descriptor(
            _CLASS_INTERFACE, "BBBHB2sB", 5, processing, camera, 0, 2, controls.bitmap(processing), 0
        ),
        _descriptor(_CLASS_INTERFACE, "BBHBBB", 3, _OUTPUT_TERMINAL, 0x101, 0, processing, 0),
    ]
    header = _descriptor(_CLASS_INTERFACE, "BHHIBB", 1, 0x100, 13 + sum(map(len, units)), 48_000_000, 1, 1)
    status = _endpoint(STATUS_ENDPOINT, 3, 16, 8) + _descriptor(_CLASS_ENDPOINT, "BH", 3, 16)
    return b"".join([_interface(0, 0, 1, 1), header, *units, status])


def _frame(fourcc: str, index: int, mode: Mode) -> bytes:
    """Returns the frame descriptor of one mode."""
    count, bits = len(mode.rates), int(8 * mode.largest_frame * mode.rates[0])
    subtype = {"YUYV": 5, "MJPG": 7, "H264": 0x11}[fourcc]
    start = (subtype, index, 0, mode.width, mode.height, bits, bits)
    if fourcc == "H264":
        layout, middle = "IBI", (mode.intervals[0], count, 0)
    else:
        layout, middle = "IIB", (mode.largest_frame, mode.intervals[0], count)
    return _descriptor(_CLASS_INTERFACE, f"3B2H2I{layout}{count}I", *start, *middle, *mode.intervals)


def _format(index: int, fourcc: str, switches: Switches) -> bytes:
    """Returns a format descriptor, followed by its frame and colour matching descriptors."""
    modes = FORMATS[fourcc]
    if fourcc == "MJPG":
        head = _descriptor(_CLASS_INTERFACE, "5B4x", 6, index, len(modes), 0, 1)
    elif fourcc == "YUYV":
        head = _descriptor(_CLASS_INTERFACE, "3B16s2B4x", 4, index, len(modes), b"YUY2" + _GUID_TAIL, 16, 1)
    else:
        head = _descriptor(
            _CLASS_INTERFACE, "3B16s2B4xB", 0x10, index, len(modes), b"H264" + _GUID_TAIL, 0, 1, 1
        )
    colour = _descriptor(_CLASS_INTERFACE, "4B", 13, 1, 1, 1 if switches.bt709 else 4)
    return b"".join([head, *(_frame(fourcc, n, mode) for n, mode in enumerate(modes, 1)), colour])


def _streaming_interface(switches: Switches) -> bytes:
    """Returns the VideoStreaming interface, with a bulk endpoint or an isochronous alternate setting."""
    formats = b"".join(_format(n, fourcc, switches) for n, fourcc in enumerate(FORMATS, 1))
    count = len(FORMATS)
    fields = (1, count, 13 + count + len(formats), 0x80 | VIDEO_ENDPOINT, 0, _OUTPUT_TERMINAL, 0, 0, 0, 1)
    described = _descriptor(_CLASS_INTERFACE, f"BBH7B{count}x", *fields) + formats
    if not switches.iso:
        return _interface(1, 0, 1, 2) + described + _endpoint(VIDEO_ENDPOINT, 2, 512, 0)
    # Bits 11 and 12 of the packet size count the extra transactions in a microframe.
    endpoint = _endpoint(VIDEO_ENDPOINT, 5, 2 << 11 | 1024, 1)
    return _interface(1, 0, 0, 2) + described + _interface(1, 1, 1, 2) + endpoint


def configuration(switches: Switches) -> bytes:
    """Returns the configuration descriptor, with everything that belongs to it."""
    association = _descriptor(11, "6B", 0, 2, _VIDEO, 3, 0, 0)
    body = association + _control_interface() + _streaming_interface(switches)
    return _descriptor(2, "H5B", 9 + len(body), 2, 1, 0, 0x80, 250) + body
