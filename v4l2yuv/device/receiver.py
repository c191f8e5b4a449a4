"""Makes frames of a capture queue's buffers, so that none ever changes under its reader."""

from __future__ import annotations

from dataclasses import dataclass

from linuxpy.video import raw

from ..decode.frame import Frame
from . import reported
from .negotiate import Agreement
from .port import Buffer
from .queue import BufferQueue

_SEQUENCE_RANGE = 1 << 32


@dataclass
class Stats:
    """Counts of frames.

    `delivered` reached the caller, `copied` of them in memory of their own. `dropped` were lost before
    they reached us, `damaged` were flagged or short, and `skipped` were passed over on request.
    """

    delivered: int = 0
    dropped: int = 0
    damaged: int = 0
    copied: int = 0
    skipped: int = 0


class Receiver:
    def __init__(self, queue: BufferQueue, agreement: Agreement, stats: Stats, reserve: int = 0) -> None:
        self.queue, self.agreement, self.stats = queue, agreement, stats
        self.last_damage = ""
        self._sequence: int | None = None
        # Much hardware finishes a buffer only when it has the next one, so it keeps two if it can.
        self._reserve = max(reserve, 2 if queue.count >= 4 else 1)
        # v4l2loopback's writer fills the buffers in turn, whether or not a reader has queued them.
        self._may_lend = queue.port.node.driver != "v4l2 loopback"

    def accept(self, buffer: Buffer) -> bool:
        """Count a dequeued buffer. A damaged one goes back to the queue."""
        if self._sequence is not None:
            gap = (buffer.sequence - self._sequence) % _SEQUENCE_RANGE
            # A step back is a driver that started counting again.
            self.stats.dropped += gap - 1 if 0 < gap < _SEQUENCE_RANGE // 2 else 0
        self._sequence = buffer.sequence
        if damage := self._damage(buffer):
            self.last_damage = damage
            self.stats.damaged += 1
            self.queue.recycle(buffer)
        return not damage

    def _damage(self, buffer: Buffer) -> str:
        if buffer.flags & raw.BufferFlag.ERROR:
            return "the driver flagged an error"
        for plane in buffer.planes:
            if plane.data_offset > plane.bytesused:
                return f"data_offset {plane.data_offset} is past bytesused {plane.bytesused}"
        layout, sizes = self.agreement.layout, [len(view) for view in self.queue.payload(buffer)]
        if not any(sizes):
            return "it was empty"
        if layout.planes and not reported.fits(layout, sizes):
            return f"it had {sum(sizes)} bytes of the {sum(layout.sizeimage)} that {layout} needs"
        return ""

    def frame(self, buffer: Buffer) -> Frame:
        """The frame in an accepted buffer: lent if the driver can spare the buffer, else copied."""
        queue = self.queue
        data: list[memoryview] | list[bytes]
        if self._may_lend and len(queue.queued) + len(queue.free) >= self._reserve:
            data = queue.lend(buffer)
        else:
            data = [bytes(view) for view in queue.payload(buffer)]
            queue.recycle(buffer)
            self.stats.copied += 1
        frame = Frame(self.agreement.layout, data, self.agreement.colorimetry)
        frame.sequence, frame.timestamp, frame.field = buffer.sequence, buffer.timestamp, buffer.field
        self.stats.delivered += 1
        return frame
