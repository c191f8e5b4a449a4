"""Sends the numbered chart to an output that is looped back, and checks the numbers that come back."""

import contextlib
import itertools
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from v4l2yuv.bringup.check.case import Measurements
from v4l2yuv.bringup.check.findings import INFO, Finding, finding
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.streams.capture_queue import sequence_step
from v4l2yuv.device.streams.output import Output
from v4l2yuv.patterns import chart
from v4l2yuv.patterns.pictures import pattern

# The chart's frames are drawn once, and their numbers go round.
_CYCLE = 16
_LEAD_IN = 3

SendTimes = dict[int, list[float]]


@contextlib.contextmanager
def sending_chart(out: Output) -> Iterator[SendTimes]:
    """Write the chart from a thread during the block.

    It yields the times at which each number was written.
    """
    sent: SendTimes = defaultdict(list)
    size, stop = out.layout.visible.size, threading.Event()
    frames = [Frame.from_rgb(out.layout, pattern("chart", size, n), out.colorimetry) for n in range(_CYCLE)]
    numbers = itertools.cycle(range(_CYCLE))

    def send(count: int | None) -> None:
        for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.islice(numbers, count)):
            out.write(frames[number])
            sent[number].append(time.monotonic())

    send(_LEAD_IN)
    with ThreadPoolExecutor(1) as pool:
        thread = pool.submit(send, None)
        try:
            yield sent
        finally:
            stop.set()
        thread.result()


def _latency_ms(numbered: list[tuple[Frame, int]], sent: SendTimes) -> float | None:
    """Return the median time from writing a number to the timestamp of the frame that brought it back."""
    delays = []
    for frame, number in numbered:
        if times := sent.get(number):
            came = frame.timestamp or 0
            # A write returns just after its frame has gone, so a fast loop may seem a little early.
            went = max((when for when in times if when <= came + 0.01), default=times[0])
            delays.append(max(came - went, 0))
    return round(1000 * statistics.median(delays), 1) if delays else None


def check_numbers(
    frames: list[Frame], sent: SendTimes, ratio: float, measurements: Measurements
) -> Iterator[Finding]:
    """Check the chart's numbers for lost, repeated and torn frames, and add the counts to `measurements`.

    `ratio` is how many frames are sent for each that is captured.
    """
    read = [(frame, chart.read_numbers(frame)) for frame in frames]
    if torn := sum(None not in (top, bottom) and top != bottom for _, (top, bottom) in read):
        why = f"{torn} of {len(frames)} frames have one number at the top and another below."
        yield finding("torn-frames", why)
    seen = [(frame, number) for frame, both in read if (number := chart.top_or_bottom(*both)) is not None]
    lost = repeated = 0
    for (a, first), (b, second) in itertools.pairwise(seen):
        # What the capture side dropped is its own finding.
        expected = max(sequence_step(a.sequence or 0, b.sequence or 0), 1) * ratio
        step = (second - first) % _CYCLE
        repeated += step == 0 and ratio > 0.99
        lost += max(int(step - expected + 0.01), 0)
    if len(seen) > 2 and len({number for _, number in seen}) == 1:
        start, end = (frame.timestamp or 0 for frame, _ in (seen[0], seen[-1]))
        # A sender that was held up itself proves nothing.
        if (count := sum(start < when < end for times in sent.values() for when in times)) > _LEAD_IN:
            yield finding("frozen", f"One frame kept coming back while {count} others were sent.")
            repeated = 0
    # Two free-running clocks slip a frame now and then.
    few = len(seen) / 3
    if lost:
        why = f"{lost} frames never came back, among {len(seen)}."
        yield finding("lost-frames", why, INFO if lost < few else None)
    if repeated:
        why = f"{repeated} frames came twice, among {len(seen)}."
        yield finding("repeated-frames", why, INFO if repeated < few else None)
    measurements.update({"lost": lost, "repeated": repeated, "torn": torn})
    measurements["latency_ms"] = _latency_ms(seen, sent)
