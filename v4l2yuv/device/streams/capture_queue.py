"""Turns a capture queue's buffers into frames, none of which ever changes under its reader."""

import math
import time
from collections.abc import Sequence

from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame, frame_from_payload
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.streams.stream import Stats
from v4l2yuv.device.uapi.port import Buffer, Port
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.log import log


def sequence_step(earlier: int, later: int) -> int:
    """Return how far a 32-bit sequence number has moved.

    A driver that began to count again has moved by 1.
    """
    step = (later - earlier) % (1 << 32)
    return step if step < 1 << 31 else 1


def _wall_time(buffer: Buffer) -> float:
    """Convert the timestamp to `time.time()`'s clock. One on an unknown clock gives way to the present."""
    now = time.time()
    age = time.monotonic() - buffer.timestamp
    return now - age if -1 < age < (math.inf if buffer.is_monotonic else 10) else now


class CaptureQueue(BufferQueue):
    """A queue of pictures from a driver, which validates and counts its buffers and makes frames of them.

    With `keep_damaged`, damaged buffers become frames too. `bottom_first` says that the source's standard has
    the bottom field first, which INTERLACED leaves unsaid. `last_damage` describes the last damaged buffer.
    """

    keep_damaged = bottom_first = False
    last_damage = ""

    def __init__(
        self, port: Port, count: int, memory: str, format: NegotiatedFormat, stats: Stats, reserve: int = 0
    ) -> None:
        super().__init__(port, count, memory, format.reported.sizeimage, format.layout)
        self.negotiated, self._stats = format, stats
        self._sequence: int | None = None
        self._warned_layout: Layout | None = None
        # Much hardware finishes a buffer only when it has the next one, so it keeps two if it can.
        self.reserve = max(reserve, 2 if self.count >= 4 else 1)

    def next_buffer(self) -> Buffer | None:
        """Dequeue a finished buffer, and count the frames that were dropped before it."""
        if buffer := self.dequeue():
            if self._sequence is not None:
                self._stats.dropped += max(sequence_step(self._sequence, buffer.sequence) - 1, 0)
            self._sequence = buffer.sequence
        return buffer

    def damage(self, buffer: Buffer) -> str:
        """Say what keeps a dequeued buffer from being a whole frame. It is empty if nothing does."""
        if buffer.has_error:
            return "the driver flagged an error"
        for plane in buffer.planes:
            if plane.data_offset > plane.bytesused:
                return f"data_offset {plane.data_offset} is past bytesused {plane.bytesused}"
        layout, payload = self.negotiated.layout, self.payload(buffer)
        sizes = list(map(len, payload))
        if not any(sizes):
            return "it was empty"
        if layout.planes and not fits(layout, sizes):
            return f"it had {sum(sizes)} bytes of the {sum(layout.sizeimage)} that {layout} needs"
        return handler(layout).damage(payload[0])

    def accept(self, buffer: Buffer) -> bool:
        """Say whether a dequeued buffer is to be delivered. If not, it is recycled."""
        if damage := self.damage(buffer):
            self.last_damage = damage
            self._stats.damaged += 1
            if not (self.keep_damaged and any(self.payload(buffer))):
                self.recycle(buffer)
                return False
        return True

    def skip(self, buffer: Buffer) -> None:
        """Recycle an accepted buffer that the caller does not want."""
        self._stats.skipped += 1
        self.recycle(buffer)

    def _actual_layout(self, data: memoryview) -> Layout:
        """Return the negotiated layout, unless the data is a JPEG of another size."""
        negotiated = self.negotiated.layout
        actual = handler(negotiated).true_layout(negotiated, data)
        if actual is not negotiated and actual != self._warned_layout:
            self._warned_layout = actual
            log.warning("%s agreed to %s, but sends %s.", self.port.node, negotiated, actual)
        return actual

    def _copy(self, buffer: Buffer, *, pad: bool) -> Sequence[memoryview]:
        """Copy a buffer's data and recycle it. With `pad`, zeros bring short planes to their full length."""
        planes = [bytes(view) for view in self.payload(buffer)]
        if pad:
            sizeimage = self.negotiated.layout.sizeimage
            sizes = sizeimage if len(planes) > 1 else [sum(sizeimage)]
            planes = [plane.ljust(size, b"\0") for plane, size in zip(planes, sizes, strict=True)]
        self.recycle(buffer)
        self._stats.copied += 1
        return [memoryview(plane) for plane in planes]

    def frame(self, buffer: Buffer) -> Frame:
        """Make a frame of an accepted buffer: in place if the driver can spare it, or else as a copy."""
        damage = self.damage(buffer) if self.keep_damaged else ""
        is_in_place = self.spare >= 0 and not self.port.node.quirks.shares_buffers and not damage
        held = self.hold(buffer) if is_in_place else None
        pad = bool(damage and self.negotiated.layout.planes)
        payload = self.payload(buffer, held) if held else self._copy(buffer, pad=pad)
        is_bottom_first = self.bottom_first and buffer.field == Field.INTERLACED
        field = Field.INTERLACED_BT.value if is_bottom_first else buffer.field
        metadata = FrameMetadata(buffer.sequence, buffer.timestamp, _wall_time(buffer), field, damage or None)
        layout = self._actual_layout(payload[0])
        frame = frame_from_payload(layout, payload, self.negotiated.colorimetry, metadata, held)
        self._stats.delivered += 1
        return frame
