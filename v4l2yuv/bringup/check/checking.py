"""`check`: takes a device through its formats, and reports what is wrong."""

import contextlib
import dataclasses
import errno
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from v4l2yuv.bringup.check import comparison, contract, loop, probe
from v4l2yuv.bringup.check.case import Case, name_of, thumbnail
from v4l2yuv.bringup.check.findings import INFO, finding
from v4l2yuv.bringup.check.planning import plan_cases, rate_for
from v4l2yuv.bringup.check.report import Report
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike, open_node
from v4l2yuv.device.media.pipeline import MediaPipeline
from v4l2yuv.device.streams import media_setup, negotiation
from v4l2yuv.device.streams.output import Output
from v4l2yuv.device.uapi import enumeration, source
from v4l2yuv.device.uapi.deadline import positive
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port, streaming_port
from v4l2yuv.errors import (
    DeviceBusyError,
    DeviceError,
    DeviceGoneError,
    Error,
    LayoutError,
    NegotiationError,
    UsageError,
)
from v4l2yuv.formats.layout import checked_size
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log
from v4l2yuv.patterns import chart
from v4l2yuv.patterns import pictures as patterns

# A busy machine can cause these once. They are reported if they happen again.
_TIMING = {"rate", "dropped", "lost-frames", "repeated-frames"}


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
    node: Node
    output: Any
    expect: str | None
    align: int | None
    frames: int
    timeout: float
    pipeline: MediaPipeline | None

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
                node = stack.enter_context(Node(self.node.path)) if self.node.closed else self.node
                port = streaming_port(node, output=False)
                if self.pipeline:
                    stack.callback(self.pipeline.undo)
                    size = self.pipeline.set_up(format, size).bus_format.size
                take = self._take(case, port, format, size)
                ratio = (out.fps or 1) / (take.negotiated.fps or out.fps or 1) if out and take else 1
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
        with open_node(self.output, "output") as node:
            offered = format in [entry.format for entry in enumeration.formats(Port(node, output=True))]
            fps = 30 if node.quirks.unclocked else None
        wanted = format if offered and descriptor_of(format).planes else None
        return Output(self.output, format=wanted, size=size, fps=fps, timeout=self.timeout)

    def _take(self, case: Case, port: Port, format: PixelFormat, size: Size) -> probe.ProbeResult | None:
        request = negotiation.FormatRequest(format, size)
        stated = negotiation.set_format(port, request, port.get_format())
        case.width, case.height = stated.width, stated.height
        case.measurements.update(bytesperline=stated.bytesperline, sizeimage=stated.sizeimage)
        case.measurements["colorimetry"] = str(stated.colorimetry)
        case.findings += contract.geometry(stated, self.align)
        request.fps = None if self.output else rate_for(port, format, (stated.width, stated.height))
        negotiated = negotiation.negotiate(port, request)
        if self.pipeline:
            negotiated = dataclasses.replace(negotiated, fps=self.pipeline.rate(None) or negotiated.fps)
        signal = source.SignalStatus((self.pipeline and self.pipeline.source) or port.node)
        take = probe.record(port, negotiated, self.frames, self.timeout)
        if signal.fault and (signal.digital or not take.buffers):
            case.findings.append(finding("no-signal", f"{port.node} {signal.fault}."))
            return None
        if take.error:
            case.findings.append(finding("stream-failed", take.error))
        elif len(take.buffers) < self.frames:
            case.findings.append(
                finding("no-frames", f"After {len(take.buffers)} frames, none came for {self.timeout:g} s.")
            )
        case.findings += contract.streaming(take, judge_rate=not port.node.quirks.unclocked)
        rate, times = contract.measured_rate(take), [buffer.timestamp for buffer in take.buffers]
        fps = rate and round(rate, 2)
        case.measurements.update(frames=len(times), dropped=contract.dropped(take), fps=fps)
        case.measurements["intervals_ms"] = np.diff(np.array(times) * 1000).round(2).tolist()
        return take

    def _judge(self, case: Case, take: probe.ProbeResult, sent: loop.Sent | None, ratio: float) -> None:
        frames = take.frames()
        name = "chart" if sent is not None else self.expect
        if not frames or not traits(frames[0].layout.format).decodable:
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
        case.pictures["picture"] = thumbnail(shown.rgb())

    def _compare(self, case: Case, frames: list[Frame], name: str, *, explain: bool) -> Frame:
        """Judge the last wrong frame, or else the last. Gives that frame."""
        size, is_chart = frames[0].layout.visible.size, patterns.parse(name)[0] == "chart"
        # A source may need a frame to settle. And a loop may show something else while its sender is late.
        judged = frames[1:] or frames
        numbers = {frame: chart.top_or_bottom(*chart.read_numbers(frame)) for frame in judged if is_chart}
        judged = [frame for frame in judged if numbers.get(frame) is not None] or judged
        image = patterns.pattern(name, size, dtype=np.uint8)
        reference = comparison.Reference(
            image, chart.static_mask(*size) if is_chart else None, 0.03 if is_chart else 0.15
        )
        frame = next((frame for frame in reversed(judged) if not reference.matches(frame)), judged[-1])
        if number := numbers.get(frame):
            image = patterns.pattern(name, size, number, dtype=np.uint8)
        case.measurements["psnr"] = psnr = comparison.psnr(frame, image)
        if any(value is not None for value in psnr.values()):
            case.pictures["difference"] = thumbnail(
                (abs(frame.rgb() - image.astype(np.int16)) * 4).clip(0, 255).astype(np.uint8)
            )
            if explain:
                case.findings += comparison.causes(frame, reference)
        return frame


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
    sensor: str | None = None,
) -> Report:
    """Check a capture device's geometry, buffers, timing and picture, in each format at a few sizes.

    `align` is the hardware's stride alignment. `source` is an output device that is looped to this
    one, and `expect` the name of the pattern that its source shows. `progress` is called with how many
    cases are done, and of how many. `sensor` is as for `Capture`.
    In a test: `report = check(...)`, then `assert report.ok, report`.
    """
    sizes = sizes and list(map(checked_size, sizes))
    formats = [formats] if isinstance(formats, str) else formats
    positive("timeout", timeout)
    good_align = align is None or (isinstance(align, int) and align > 0)
    if not (isinstance(frames, int) and 1 <= frames <= 1000 and good_align):
        raise UsageError(f"frames must be from 1 to 1000 and align from 1 up, not {frames!r} and {align!r}.")
    if expect is not None:
        patterns.pattern(expect, (2, 2))
        if source is not None or patterns.parse(expect)[0] in ("noise", "zoneplate"):
            raise UsageError(
                "Only a pattern that stands still, or the chart, can be expected; and not in a loop."
            )
    failures: list[str] = []
    with _quietly(), contextlib.ExitStack() as stack:
        node = stack.enter_context(media_setup.open_camera(device, sensor))
        pipeline = stack.enter_context(media_setup.opened_pipeline(node, sensor))
        faults = pipeline.problems() if pipeline else []
        other = None if source is None else stack.enter_context(open_node(source, "output"))
        result = Report(node.identity)
        far_end = streaming_port(other, output=True) if other else None
        # An unfed loopback offers on its capture side only what its output side is given.
        port = far_end if far_end and node.quirks.writer_sets_format else streaming_port(node, output=False)
        plan = plan_cases(port, formats, sizes, far_end)
        if pipeline and not formats:
            # The node lists what it could store of any sensor.
            possible = {format for format in dict(plan) if pipeline.can_produce(format)}
            plan = [entry for entry in plan if entry[0] in possible] or plan[:1]
        for end in (node, other):
            if end and end.quirks.writer_sets_format:
                # It takes another format only once nobody has it open.
                end.close()
            elif end:
                stack.enter_context(probe.settings_kept(end, output=end is other, failures=failures))
        checker = _Checker(node, other and other.path, expect, align, frames, timeout, pipeline)
        for done, (format, size) in enumerate(plan, 1):
            case = checker.run(format, size)
            if (earlier := next((c for c in result.cases if name_of(c) == name_of(case)), None)) is None:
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
    result.cases[0].findings[:0] = [finding("pipeline", fault) for fault in faults]
    result.cases[-1].findings += [finding("not-restored", why) for why in failures]
    return result
