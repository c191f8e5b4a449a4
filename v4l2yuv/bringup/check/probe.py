"""Records all that a driver says of its buffers, wrong or not, while frames are read as by `Capture`."""

import contextlib
import functools
import time
from dataclasses import dataclass, field

import numpy as np

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.capture_reader import DamagedStreamError, FrameReader, PendingRead
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.streams.stream import Stats
from v4l2yuv.device.uapi.port import Buffer, Port
from v4l2yuv.errors import DeviceBusyError, DeviceError, FrameTimeoutError

_MOST_BUFFER_BYTES = 128 << 20


@dataclass
class ProbeResult:
    """What came of asking for `wanted` buffers.

    `frames` are the whole ones, and `error` is what ended it early.

    `damages` say for each of the `buffers` what keeps it from being a whole frame. `lengths` are those of a
    buffer's planes, and `canaries` the noise that was in each before the driver got it.
    """

    negotiated: NegotiatedFormat
    wanted: int
    buffers: list[Buffer] = field(default_factory=list)
    damages: list[str] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    canaries: list[bytes] = field(default_factory=list)
    error: DeviceError | FrameTimeoutError | None = None


class _ProbeQueue(CaptureQueue):
    """A capture queue that fills each buffer with noise before QBUF, and records it after DQBUF."""

    def __init__(
        self, result: ProbeResult, port: Port, _: int, memory: str, negotiated: NegotiatedFormat, stats: Stats
    ) -> None:
        # With a buffer for almost every frame, none is dropped through any fault of ours. The last comes
        # in a used one, as some drivers clear a new buffer, and that would hide what they leave unwritten.
        affordable = _MOST_BUFFER_BYTES // (sum(negotiated.reported.sizeimage) or 1)
        count = max(3, min(result.wanted - 2, 32, affordable))
        # The frames are kept, so all are copied.
        super().__init__(port, count, memory, negotiated, stats, reserve=1 << 30)
        self._result, result.lengths = result, self.lengths
        if not port.node.quirks.shares_buffers:
            result.canaries = [np.random.default_rng(i).bytes(size) for i, size in enumerate(self.lengths)]

    def refill(self) -> None:
        missing = self._result.wanted - len(self._result.buffers)
        while self.free and len(self.queued) < missing + 2:
            for view, canary in zip(self.next_free(), self._result.canaries, strict=False):
                view[:] = canary
            self.enqueue()

    def dequeue(self) -> Buffer | None:
        if len(self._result.buffers) < self._result.wanted and (buffer := super().dequeue()):
            damage = self.damage(buffer) or ("" if all(self.payload(buffer)) else "a plane was empty")
            self._result.buffers.append(buffer)
            self._result.damages.append(damage)
            return buffer
        return None

    def frame(self, buffer: Buffer) -> Frame:
        # The latency is measured on our clock, and a driver may use another.
        is_on_our_clock = abs(time.monotonic() - buffer.timestamp) < 5
        frame = super().frame(buffer if is_on_our_clock else buffer._replace(timestamp=time.monotonic()))
        self._result.frames.append(frame)
        return frame


def record(stream: CaptureStream, count: int) -> ProbeResult:
    """Start a configured stream, read until `count` buffers have come or none does in time, and stop it."""
    result = ProbeResult(stream.negotiated, count)
    stream.make_queue = functools.partial(_ProbeQueue, result)
    try:
        stream.start()
        reader, read = FrameReader(stream), PendingRead(stream.options.deadline())
        while (before := len(result.buffers)) < count:
            with contextlib.suppress(DamagedStreamError):
                reader.attempt(read)
            if len(result.buffers) > before:
                read = PendingRead(stream.options.deadline())
            else:
                stream.handle.poller.wait(read.deadline.left)
    except DeviceBusyError:
        raise
    except (DeviceError, FrameTimeoutError) as error:
        result.error = error
    finally:
        stream.handle.stop()
    return result
