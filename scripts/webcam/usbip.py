"""The device's end of a USB/IP link: it takes the host's transfers, and answers them."""

import collections
import errno
import select
import socket
import struct
import time
from typing import NamedTuple, Protocol

_HEADER = struct.Struct(">5I5i8s")
_PACKET = struct.Struct(">4I")
_SUBMIT, _UNLINK, _SUBMITTED, _UNLINKED = 1, 2, 3, 4
VIDEO_ENDPOINT, STATUS_ENDPOINT = 1, 3


class Stall(Exception):
    """The device refuses a control transfer."""


class Device(Protocol):
    """A USB video device, as `serve` needs it."""

    # The video payloads that wait to be sent, and the monotonic time at which `tick` is next due.
    payloads: collections.deque[memoryview]
    due: float

    def control(self, request_type: int, request: int, value: int, index: int, data: bytes) -> bytes:
        """Answers a control transfer, or raises Stall."""

    def tick(self) -> None:
        """Adds the next frame to `payloads`."""


class _Transfer(NamedTuple):
    """A URB that the host has submitted to the video endpoint.

    `room` is the length of its buffer, and `packets` has the offset and length of each isochronous packet.
    """

    number: int
    room: int
    packets: list[tuple[int, int]]


def _receive(link: socket.socket, count: int) -> bytes:
    data = link.recv(count, socket.MSG_WAITALL) if count else b""
    if len(data) < count:
        raise ConnectionError
    return data


def _answer(
    link: socket.socket, number: int, status: int, length: int, *data: bytes, packets: int = 0
) -> None:
    """Completes URB `number`."""
    header = _HEADER.pack(_SUBMITTED, number, 0, 0, 0, status, length, 0, packets, 0, b"")
    link.sendall(b"".join([header, *data]))


def _send_video(link: socket.socket, transfer: _Transfer, payloads: collections.deque[memoryview]) -> None:
    """Completes a video URB with as much of the waiting payloads as it takes."""
    if not transfer.packets:
        # A bulk payload runs on through as many transfers as it needs. A short one ends it.
        data = payloads[0][: transfer.room]
        payloads[0] = payloads[0][transfer.room :]
        if len(data) < transfer.room:
            payloads.popleft()
        _answer(link, transfer.number, 0, len(data), data)
        return
    parts = [payloads.popleft() if payloads else b"" for _ in transfer.packets]
    table = [_PACKET.pack(*place, len(part), 0) for place, part in zip(transfer.packets, parts, strict=True)]
    _answer(link, transfer.number, 0, sum(map(len, parts)), *parts, *table, packets=len(parts))


def _take_message(link: socket.socket, device: Device, waiting: dict[int, _Transfer]) -> None:
    """Reads one command from the host. It answers a control URB, and adds a video URB to `waiting`."""
    command, number, _, inward, endpoint, victim, room, _, count, _, setup = _HEADER.unpack(
        _receive(link, _HEADER.size)
    )
    if command == _UNLINK:
        waiting.pop(victim, None)
        link.sendall(_HEADER.pack(_UNLINKED, number, 0, 0, 0, -errno.ECONNRESET, 0, 0, 0, 0, b""))
        return
    data = _receive(link, 0 if inward else room)
    table = _receive(link, max(count, 0) * _PACKET.size)
    packets = [(offset, length) for offset, length, _, _ in _PACKET.iter_unpack(table)]
    if endpoint == VIDEO_ENDPOINT:
        waiting[number] = _Transfer(number, room, packets)
    elif endpoint != STATUS_ENDPOINT:
        try:
            reply = device.control(*struct.unpack("<BBHH", setup[:6]), data)[:room]
        except Stall:
            _answer(link, number, -errno.EPIPE, 0)
        else:
            _answer(link, number, 0, len(reply if inward else data), reply)


def serve(link: socket.socket, device: Device) -> None:
    """Answers the host for `device`, until the link closes with a ConnectionError."""
    waiting: dict[int, _Transfer] = {}
    while True:
        if waiting and not device.payloads and time.monotonic() >= device.due:
            device.tick()
        while waiting and device.payloads:
            _send_video(link, waiting.pop(next(iter(waiting))), device.payloads)
        pause = min(max(device.due - time.monotonic(), 0), 1) if waiting else None
        if select.select([link], [], [], pause)[0]:
            _take_message(link, device, waiting)
