"""Makes frames of a capture queue's buffers, so that none ever changes under its reader."""

import math
import time
from collections.abc import Sequence

from linuxpy.video import raw

from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame, frame_from_payload
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.streams.session import Stats
from v4l2yuv.device.uapi.port import Buffer
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.log import log

_SEQUENCE_RANGE = 1 << 32


def _wall_time(buffer: Buffer) -> float:
    """A timestamp on no clock that we know gives way to the time of arrival."""
    now, age = time.time(), time.monotonic() - buffer.timestamp
    monotonic = buffer.flags & raw.BufferFlag.TIMESTAMP_MASK == raw.BufferFlag.TIMESTAMP_MONOTONIC
    return now - age if -1 < age < (math.inf if monotonic else 10) else now


def damage_of(layout: Layout, buffer: Buffer, payload: Sequence[bytes | memoryview]) -> str:
    """What keeps a buffer from being a whole frame. Empty if nothing does."""
    if buffer.flags & raw.BufferFlag.ERROR:
        return "the driver flagged an error"
    for plane in buffer.planes:
        if plane.data_offset > plane.bytesused:
            return f"data_offset {plane.data_offset} is past bytesused {plane.bytesused}"
    sizes = list(map(len, payload))
    if not any(sizes):
        return "it was empty"
    if layout.planes and not fits(layout, sizes):
        return f"it had {sum(sizes)} bytes of the {sum(layout.sizeimage)} that {layout} needs"
    return handler(layout).damage(payload[0])


class CaptureQueue:
    def __init__(
        self,
        queue: BufferQueue,
        negotiated: NegotiatedFormat,
        stats: Stats,
        reserve: int = 0,
        keep_damaged: bool = False,
    ) -> None:
        self._keep_damaged = keep_damaged
        self.queue, self.negotiated, self.stats = queue, negotiated, stats
        self.last_damage = ""
        # Whether the source's standard has the bottom field first, which INTERLACED leaves unsaid.
        self.bottom_first = False
        self._sequence: int | None = None
        self._other_layout: Layout | None = None
        # Much hardware finishes a buffer only when it has the next one, so it keeps two if it can.
        queue.reserve = max(reserve, 2 if queue.count >= 4 else 1)

    def count_gap(self, buffer: Buffer) -> None:
        if self._sequence is not None:
            gap = (buffer.sequence - self._sequence) % _SEQUENCE_RANGE
            # A step back is a driver that started counting again.
            self.stats.dropped += gap - 1 if 0 < gap < _SEQUENCE_RANGE // 2 else 0
        self._sequence = buffer.sequence

    def accept(self, buffer: Buffer) -> bool:
        """Whether a dequeued buffer is to be delivered. If not, it goes back to the queue."""
        if damage := self._damage(buffer):
            self.last_damage = damage
            self.stats.damaged += 1
            if not (self._keep_damaged and any(self.queue.payload(buffer))):
                self.queue.recycle(buffer)
                return False
        return True

    def skip(self, buffer: Buffer) -> None:
        self.stats.skipped += 1
        self.queue.recycle(buffer)

    def _damage(self, buffer: Buffer) -> str:
        return damage_of(self.negotiated.layout, buffer, self.queue.payload(buffer))

    def _true_layout(self, data: memoryview) -> Layout:
        agreed = self.negotiated.layout
        found = handler(agreed).true_layout(agreed, data)
        if found is not agreed and found != self._other_layout:
            self._other_layout = found
            log.warning("%s agreed to %s, but sends %s.", self.queue.port.node, agreed, found)
        return found

    def frame(self, buffer: Buffer) -> Frame:
        """The frame in an accepted buffer: lent if the driver can spare the buffer, else copied."""
        queue = self.queue
        layout, damage = self.negotiated.layout, self._keep_damaged and self._damage(buffer)
        if queue.spare >= 0 and not queue.port.node.quirks.shares_buffers and not damage:
            loan = queue.lend(buffer)
            payload = queue.payload(buffer, loan)
        else:
            loan, payload = None, [memoryview(bytes(view)) for view in queue.payload(buffer)]
            if damage and layout.planes:
                sizes = layout.sizeimage if len(payload) > 1 else [sum(layout.sizeimage)]
                payload = [memoryview(bytes(p).ljust(n, b"\0")) for p, n in zip(payload, sizes, strict=True)]
            queue.recycle(buffer)
            self.stats.copied += 1
        is_bottom_first = self.bottom_first and buffer.field == Field.INTERLACED
        metadata = FrameMetadata(
            sequence=buffer.sequence,
            timestamp=buffer.timestamp,
            wall_time=_wall_time(buffer),
            field=Field.INTERLACED_BT if is_bottom_first else buffer.field,
            damage=damage or None,
        )
        layout = self._true_layout(payload[0])
        frame = frame_from_payload(layout, payload, self.negotiated.colorimetry, metadata, loan)
        self.stats.delivered += 1
        return frame
