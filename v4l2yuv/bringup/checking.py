"""`check`: takes a device through its formats, and reports what is wrong."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import (
    DeviceBusyError,
    DeviceError,
    DeviceGoneError,
    Error,
    LayoutError,
    NegotiationError,
    UsageError,
)
from .._log import log
from ..decode import chart, patterns
from ..decode.frame import Frame
from ..device import discovery, negotiate, offers, source
from ..device.discovery import DeviceLike
from ..device.node import Node
from ..device.offers import Size
from ..device.output import Output
from ..device.port import Port, streaming_port
from ..formats.layout import checked_size
from ..formats.model import PixelFormat
from ..formats.table import FormatLike
from . import comparison, contract, loop, probe, report
from .findings import INFO, finding
from .report import Case, Report

# Neither side is a multiple of 8, so any hidden alignment shows. Both are multiples of 4, for 4:1:0.
_AWKWARD, _PLAIN, _LARGE = (324, 188), (640, 480), (1920, 1080)
# A busy machine can cause these once. They are reported if they happen again.
_TIMING = {"rate", "dropped", "lost-frames", "repeated-frames"}


def _telling_sizes(port: Port, format: PixelFormat, current: Size, with_large: bool) -> list[Size]:
    ranges = offers.sizes(port, format)
    if not ranges:
        return [_AWKWARD, _PLAIN] if port.node.is_loopback else [current]
    if ranges[0].smallest != ranges[0].largest:
        (low, high, _), wanted = ranges[0], [_AWKWARD, _PLAIN, _LARGE]
        sizes = [(min(max(w, low[0]), high[0]), min(max(h, low[1]), high[1])) for w, h in wanted]
    else:
        listed = sorted((entry.smallest for entry in ranges), key=lambda size: size[0] * size[1])
        usable = [size for size in listed if size[0] * size[1] <= _LARGE[0] * _LARGE[1]] or listed[:1]
        odd = next((size for size in usable[1:] if size[0] % 64 or size[1] % 16), usable[0])
        sizes = [usable[0], odd, usable[-1]]
    return list(dict.fromkeys(sizes[: 1 if format.family == "raw" else 3 if with_large else 2]))


def _rate_for(port: Port, format: PixelFormat, size: Size) -> float | None:
    """Fast enough not to wait, if there is a choice."""
    rates = offers.rates(port, format, size)
    modest = [min(rate.fastest, 30) for rate in rates if rate.slowest <= 30.1]
    return max(modest) if modest and len({*itertools.chain(*rates)}) > 1 else None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Adjusted sizes and the like are the report's to tell."""
    quiet = logging.Filter("nothing")
    log.addFilter(quiet)
    try:
        yield
    finally:
        log.removeFilter(quiet)


@dataclasses.dataclass
class _Checker:
    capture: Callable[[], contextlib.AbstractContextManager[Node]]
    output: Any
    expect: str | None
    align: int | None
    frames: int
    timeout: float

    def run(self, format: PixelFormat, size: Size) -> Case:
        case = self._attempt(format, size)
        if first := {f.id for f in case.findings if f.severity != INFO} & _TIMING:
            again = {f.id for f in self._attempt(format, size).findings if f.severity != INFO}
            case.findings = [f for f in case.findings if f.id not in first - again]
        return case

    def _attempt(self, format: PixelFormat, size: Size) -> Case:
        case = Case(format.name, *size)
        try:
            with contextlib.ExitStack() as stack:
                out = stack.enter_context(self._output(format, size)) if self.output else None
                sent = stack.enter_context(loop.sending(out)) if out else None
                port = streaming_port(stack.enter_context(self.capture()), output=False)
                take = self._take(case, port, format, size)
                ratio = (out.fps or 1) / (take.agreement.fps or out.fps or 1) if out and take else 1
            if take:
                self._judge(case, take, sent, ratio)
        except DeviceBusyError:
            raise
        except Error as error:
            kinds = {NegotiationError: "format-refused", LayoutError: "layout-impossible"}
            # A layout that cannot be read has been reported with its numbers.
            if not (isinstance(error, LayoutError) and not case.ok):
                case.findings.append(finding(kinds.get(type(error), "stream-failed"), str(error)))
            if isinstance(error, DeviceGoneError):
                case.measurements["gone"] = True
        return case

    def _output(self, format: PixelFormat, size: Size) -> Output:
        with discovery.open_node(self.output, "output") as node:
            offered = format in [offer.format for offer in offers.formats(Port(node, output=True))]
            fps = 30 if node.is_loopback else None
        return Output(
            self.output,
            format=format if offered and format._planes else None,
            size=size,
            fps=fps,
            timeout=self.timeout,
        )

    def _take(self, case: Case, port: Port, format: PixelFormat, size: Size) -> probe.Take | None:
        wish = negotiate.Wish(format, size)
        stated = negotiate.set_format(port, wish, port.get_format())
        case.width, case.height = stated.width, stated.height
        case.measurements = {
            "bytesperline": stated.bytesperline,
            "sizeimage": stated.sizeimage,
            "colorimetry": str(stated.colorimetry),
        }
        case.findings += contract.geometry(stated, self.align)
        wish.fps = None if self.output else _rate_for(port, format, (stated.width, stated.height))
        agreement = negotiate.agree(port, wish)
        signal = source.Signal(port.node)
        take = probe.record(port, agreement, self.frames, self.timeout)
        if signal.fault and (signal.digital or not take.buffers):
            case.findings.append(finding("no-signal", f"{port.node} {signal.fault}."))
            return None
        if take.error:
            case.findings.append(finding("stream-failed", take.error))
        elif len(take.buffers) < self.frames:
            case.findings.append(
                finding("no-frames", f"After {len(take.buffers)} frames, none came for {self.timeout:g} s.")
            )
        # A loopback has no clock: its rate is the writer's.
        case.findings += contract.streaming(take, judge_rate=not port.node.is_loopback)
        rate, times = contract.measured_rate(take), [buffer.timestamp for buffer in take.buffers]
        case.measurements |= {
            "frames": len(times),
            "dropped": contract.dropped(take),
            "fps": rate and round(rate, 2),
        }
        case.measurements["intervals_ms"] = np.diff(np.array(times) * 1000).round(2).tolist()
        return take

    def _judge(self, case: Case, take: probe.Take, sent: loop.Sent | None, ratio: float) -> None:
        frames = take.frames()
        name = "chart" if sent is not None else self.expect
        if not frames or frames[0].layout.format.family == "raw":
            if frames and name:
                case.findings.append(finding("not-judged", "v4l2yuv cannot decode this format."))
            return
        content = list(contract.picture(take, frames, expected=bool(name)))
        case.findings += content
        shown = frames[-1]
        if name:
            shown = self._compare(case, frames, name, explain=not content)
        if sent is not None:
            found, counts = loop.account(frames[1:], sent, ratio)
            case.findings += found
            case.measurements |= counts
        case.pictures["picture"] = report.thumbnail(shown.rgb())

    def _compare(self, case: Case, frames: list[Frame], name: str, *, explain: bool) -> Frame:
        """Judge the last wrong frame, or else the last. Gives that frame."""
        size, is_chart = frames[0].layout.visible[2:], patterns.parse(name)[0] == "chart"
        # A source may need a frame to settle. And a loop may show something else while its sender is late.
        judged = frames[1:] or frames
        numbers = {frame: chart.either(*chart.numbers(frame)) for frame in judged if is_chart}
        judged = [frame for frame in judged if numbers.get(frame) is not None] or judged
        image = patterns.pattern(name, size, dtype=np.uint8)
        reference = comparison.Reference(
            image, chart.still_parts(*size) if is_chart else None, 0.03 if is_chart else 0.15
        )
        frame = next((frame for frame in reversed(judged) if not reference.matches(frame)), judged[-1])
        if number := numbers.get(frame):
            image = patterns.pattern(name, size, number, dtype=np.uint8)
        case.measurements["psnr"] = psnr = comparison.psnr(frame, image)
        if any(value is not None for value in psnr.values()):
            case.pictures["difference"] = report.thumbnail(
                (abs(frame.rgb() - image.astype(np.int16)) * 4).clip(0, 255).astype(np.uint8)
            )
            if explain:
                case.findings += comparison.causes(frame, reference)
        return frame


def _plan(
    port: Port, formats: Sequence[FormatLike] | None, sizes: Sequence[Size] | None, other: Port | None
) -> list[tuple[PixelFormat, Size]]:
    current = port.get_format() if not port.output else None
    listed = list(dict.fromkeys(offer.format for offer in offers.formats(port))) or [port.get_format().format]
    chosen = [negotiate.offered_format(port, name) for name in formats or ()]
    if missing := [format for format in chosen if format not in listed]:
        raise negotiate.refusal(port, missing[0].name)
    if other and not chosen:
        both = {offer.format for offer in offers.formats(other)}
        chosen = [f for f in listed if f in both and f._planes] or [f for f in listed if f.family != "raw"]
    size = (current.width, current.height) if current else _PLAIN
    if not sizes and (port.node.is_loopback or other):
        # The link sets the size.
        sizes = [size] if current else [_AWKWARD]
    return [
        (format, each)
        for format in chosen or listed
        for each in sizes
        or _telling_sizes(port, format, size, bool(formats) or bool(current and format == current.format))
    ]


def check(
    device: DeviceLike = None,
    *,
    formats: Sequence[FormatLike] | None = None,
    sizes: Sequence[Size] | None = None,
    align: int | None = None,
    source: DeviceLike = None,
    expect: str | None = None,
    frames: int = 10,
    timeout: float = 5.0,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Check a capture device's geometry, buffers, timing and picture, in each format at a few sizes.

    `align` is the hardware's stride alignment. `source` is an output device that is looped to this
    one, and `expect` the name of the pattern that its source shows. `progress` is called with how many
    cases are done, and of how many. In a test: `report = check(...)`, then `assert report.ok, report`.
    """
    sizes = sizes and list(map(checked_size, sizes))
    formats = [formats] if isinstance(formats, str) else formats
    negotiate.positive("timeout", timeout)
    if (
        not isinstance(frames, int)
        or not 1 <= frames <= 1000
        or not (align is None or (isinstance(align, int) and align > 0))
    ):
        raise UsageError(f"frames must be from 1 to 1000 and align from 1 up, not {frames!r} and {align!r}.")
    if expect is not None:
        patterns.pattern(expect, (2, 2))
        if source is not None or patterns.parse(expect)[0] in ("noise", "zoneplate"):
            raise UsageError(
                "Only a pattern that stands still, or the chart, can be expected; and not in a loop."
            )
    failures: list[str] = []
    with _quietly(), contextlib.ExitStack() as stack:
        node = stack.enter_context(discovery.open_node(device, "capture"))
        other = None if source is None else stack.enter_context(discovery.open_node(source, "output"))
        result = Report({"path": node.path, "name": node.card, "driver": node.driver, "bus": node.bus})
        far_end = streaming_port(other, output=True) if other else None
        # An unfed loopback offers on its capture side only what its output side is given.
        plan = _plan(
            far_end if far_end and node.is_loopback else streaming_port(node, output=False),
            formats,
            sizes,
            far_end,
        )
        for end in (node, other):
            if end and end.is_loopback:
                # It takes another format only once nobody has it open.
                end.close()
            elif end:
                stack.enter_context(probe.settings_kept(end, output=end is other, failures=failures))
        checker = _Checker(
            lambda: Node(node.path) if node.closed else contextlib.nullcontext(node),
            other and other.path,
            expect,
            align,
            frames,
            timeout,
        )
        for done, (format, size) in enumerate(plan, 1):
            case = checker.run(format, size)
            if (earlier := next((c for c in result.cases if c._name() == case._name()), None)) is None:
                result.cases.append(case)
            if sizes and size != (case.width, case.height):
                adjusted = finding("size-adjusted", "The driver gives this size for {}x{}.".format(*size))
                (earlier or case).findings.append(adjusted)
            if progress:
                progress(done, len(plan))
            if case.measurements.pop("gone", False):
                break
    if not result.cases:
        raise DeviceError(f"{node} offers no format that can be checked.", errno.EINVAL)
    result.cases[-1].findings += [finding("not-restored", why) for why in failures]
    return result
