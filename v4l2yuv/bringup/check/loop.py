"""Sends the chart round a loop, and accounts for the numbers that come back."""

import contextlib
import itertools
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from v4l2yuv.bringup.check.findings import INFO, Finding, finding
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.streams.output import Output
from v4l2yuv.patterns import chart
from v4l2yuv.patterns.pictures import pattern

# The chart's frames are drawn once, and their numbers go round.
_CYCLE = 16
_LEAD_IN = 3

Sent = dict[int, list[float]]


@contextlib.contextmanager
def sending(out: Output) -> Iterator[Sent]:
    """Keeps the chart going. Gives the times at which each number was written."""
    size, sent, stop = out.layout.visible.size, defaultdict(list), threading.Event()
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


def account(frames: list[Frame], sent: Sent, ratio: float) -> tuple[list[Finding], dict[str, Any]]:
    """Findings and counts. `ratio` is how many frames are sent for each that is captured."""
    read = [(frame, chart.read_numbers(frame)) for frame in frames]
    torn = sum(None not in (top, bottom) and top != bottom for _, (top, bottom) in read)
    seen = [(frame, number) for frame, both in read if (number := chart.top_or_bottom(*both)) is not None]
    lost = repeated = 0
    for (a, first), (b, second) in itertools.pairwise(seen):
        # What the capture side dropped is its own finding.
        expected = max(((b.sequence or 0) - (a.sequence or 0)) % (1 << 32), 1) * ratio
        step = (second - first) % _CYCLE
        repeated += step == 0 and ratio > 0.99
        lost += max(int(step - expected + 0.01), 0)
    delays = []
    for frame, number in seen:
        # A write returns just after its frame has gone, so a fast loop may seem a little early.
        if times := sent.get(number):
            came = frame.timestamp or 0
            went = max((when for when in times if when <= came + 0.01), default=times[0])
            delays.append(max(came - went, 0))
    why = f"{torn} of {len(frames)} frames have one number at the top and another below."
    found = [finding("torn-frames", why)] if torn else []
    if len(seen) > 2 and len({number for _, number in seen}) == 1:
        start, end = (frame.timestamp or 0 for frame in (seen[0][0], seen[-1][0]))
        # A sender that was held up itself proves nothing.
        if (count := sum(start < when < end for times in sent.values() for when in times)) > _LEAD_IN:
            found.append(finding("frozen", f"One frame kept coming back while {count} others were sent."))
            repeated = 0
    for id, count, what in (
        ("lost-frames", lost, "never came back"),
        ("repeated-frames", repeated, "came twice"),
    ):
        # Two free-running clocks slip a frame now and then.
        found += [
            finding(id, f"{count} frames {what}, among {len(seen)}.", INFO if count < len(seen) / 3 else None)
        ] * bool(count)
    latency = round(1000 * statistics.median(delays), 1) if delays else None
    return found, {"lost": lost, "repeated": repeated, "torn": torn, "latency_ms": latency}
