"""Streams a few frames and keeps all that the driver said of them, wrong or not."""

import contextlib
import select
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from linuxpy.video import raw

from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame, frame_from_payload
from v4l2yuv.device.streams.capture_queue import damage_of
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, Port
from v4l2yuv.device.uapi.queue import BufferQueue, EndOfStream
from v4l2yuv.errors import DeviceError

_MOST_BUFFER_BYTES = 128 << 20
_SELECTIONS = (raw.SelectionTarget.CROP, raw.SelectionTarget.COMPOSE)


@dataclass
class ProbeResult:
    """`marks` is what each buffer held before the driver got it. `error` is what ended it early."""

    negotiated: NegotiatedFormat
    buffers: list[Buffer] = field(default_factory=list)
    payloads: list[list[bytes]] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    marks: list[bytes] = field(default_factory=list)
    error: str | None = None

    def frames(self) -> list[Frame]:
        """Those that are whole."""
        layout, found = self.negotiated.layout, []
        for buffer, payload, arrival in zip(self.buffers, self.payloads, self.arrivals, strict=True):
            if not damage_of(layout, buffer, payload):
                true_layout = handler(layout).true_layout(layout, memoryview(payload[0]))
                frame = frame_from_payload(true_layout, payload, self.negotiated.colorimetry)
                frame.sequence, frame.field = buffer.sequence, buffer.field
                frame.timestamp = buffer.timestamp if abs(arrival - buffer.timestamp) < 5 else arrival
                found.append(frame)
        return found


def _queue_marked(queue: BufferQueue, marks: list[bytes]) -> None:
    while queue.free:
        for view, mark in zip(queue.next_free(), marks, strict=False):
            view[: len(mark)] = mark
        queue.enqueue()


def record(port: Port, negotiated: NegotiatedFormat, count: int, timeout: float) -> ProbeResult:
    take, node = ProbeResult(negotiated), port.node
    # With a buffer for almost every frame, none is dropped through any fault of ours. The last comes
    # in a used one, as some drivers clear a new buffer, and that would hide what they leave unwritten.
    wanted = max(3, min(count - 2, 32, _MOST_BUFFER_BYTES // (sum(negotiated.reported.sizeimage) or 1)))
    queue = BufferQueue(port, wanted)
    try:
        take.lengths = queue.lengths
        if not node.quirks.shares_buffers:
            take.marks = [np.random.default_rng(index).bytes(size) for index, size in enumerate(take.lengths)]
        _queue_marked(queue, take.marks)
        queue.start()
        deadline = Deadline(timeout)
        while len(take.buffers) < count:
            # Read before the attempt, so that a frame that came while we were held up is in time.
            left = deadline.left
            if not (buffer := queue.dequeue()):
                if left <= 0:
                    break
                if node.poll(select.POLLIN, min(left, 0.5)) & select.POLLERR:
                    node.sleep(0.005)
                continue
            take.arrivals.append(time.monotonic())
            take.buffers.append(buffer)
            take.payloads.append(list(map(bytes, queue.payload(buffer))))
            queue.recycle(buffer)
            if len(queue.queued) < count - len(take.buffers) + 2:
                _queue_marked(queue, take.marks)
            deadline = Deadline(timeout)
    except (DeviceError, EndOfStream) as error:
        take.error = str(error) or f"{node} ended its stream."
    finally:
        queue.release()
    return take


@contextlib.contextmanager
def settings_kept(node: Node, *, output: bool, failures: list[str]) -> Iterator[None]:
    """Put the format, the rectangles and the rate back at the end."""
    port = Port(node, output=output)
    format, rate = port.get_format(), port.rate()
    rectangles = {target: port.selection(target) for target in _SELECTIONS}
    try:
        yield
    finally:
        try:
            # Each may limit the other, so the rectangles are set on both sides of the format.
            for _ in range(2):
                if port.get_format() != format:
                    port.set_format(format)
                for target, rectangle in rectangles.items():
                    if rectangle and port.selection(target) != rectangle:
                        port.selection(target, rectangle)
            if rate and port.rate() != rate:
                port.rate(rate)
        except DeviceError as error:
            failures.append(str(error))
