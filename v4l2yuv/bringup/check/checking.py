"""`check`: takes a device through its formats, and reports what is wrong."""

import contextlib
import dataclasses
import errno
import threading
from collections.abc import Callable, Sequence

from v4l2yuv.bringup.check import comparison, contract, loop, probe
from v4l2yuv.bringup.check.case import Case, name_of, thumbnail
from v4l2yuv.bringup.check.findings import INFO, finding, finding_of_error
from v4l2yuv.bringup.check.planning import plan_cases, rate_for
from v4l2yuv.bringup.check.report import Report
from v4l2yuv.device.discovery.lookup import DeviceLike, open_node
from v4l2yuv.device.streams import media_setup
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.streams.handle import DeviceHandle
from v4l2yuv.device.streams.negotiation import FormatRequest, ReportedLayoutError
from v4l2yuv.device.streams.output import Output
from v4l2yuv.device.streams.settings import read_settings
from v4l2yuv.device.streams.stream import StreamOptions
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port, streaming_port
from v4l2yuv.device.uapi.source import save_timings
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError, Error, LayoutError, UsageError
from v4l2yuv.formats.layout import Size, checked_size
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.table import FormatLike
from v4l2yuv.log import log
from v4l2yuv.patterns import pictures as patterns

# A busy machine can cause these once. They are reported if they happen again.
_TIMING_FINDINGS = {"rate", "dropped", "lost-frames", "repeated-frames"}

# Adjusted sizes and the like are the report's to tell, so a thread logs nothing while it checks a case.
_this_thread = threading.local()
log.addFilter(lambda record: not getattr(_this_thread, "is_checking", False))


@dataclasses.dataclass
class _Checker:
    """Checks one format at one size at a time. The fields are `check`'s arguments, with the device opened."""

    handle: DeviceHandle
    output_path: str | None
    expect: str | None
    align: int | None
    frames: int
    options: StreamOptions
    is_gone: bool = False

    def check(self, format: PixelFormat, size: Size) -> Case:
        """Check a case, and again if there were findings about timing, to keep only those that recur."""
        _this_thread.is_checking = True
        try:
            case = self._attempt(format, size)
            if first := {f.id for f in case.findings if f.severity != INFO} & _TIMING_FINDINGS:
                again = {f.id for f in self._attempt(format, size).findings if f.severity != INFO}
                case.findings = [f for f in case.findings if f.id not in first - again]
            return case
        finally:
            _this_thread.is_checking = False

    def _attempt(self, format: PixelFormat, size: Size) -> Case:
        """Check a case once. An error of the device becomes a finding, unless it is busy."""
        case, handle = Case(format.name, *size), self.handle
        try:
            with contextlib.ExitStack() as stack:
                out = stack.enter_context(self._open_output(format, size)) if self.output_path else None
                sent = stack.enter_context(loop.sending_chart(out)) if out else None
                if handle.node.closed:
                    handle.node = stack.enter_context(Node(handle.node.path))
                if handle.pipeline:
                    stack.callback(handle.pipeline.undo)
                result = self._probe(case, format, size)
                ratio = (out.fps or 1) / (result.negotiated.fps or out.fps or 1) if out else 1
            self._judge_frames(case, result, sent, ratio)
        except DeviceBusyError:
            raise
        except Error as error:
            # A layout that cannot be read has been reported with its numbers.
            if case.ok or not isinstance(error, LayoutError):
                case.findings.append(finding_of_error(error))
            self.is_gone = isinstance(error, DeviceGoneError)
        return case

    def _open_output(self, format: PixelFormat, size: Size) -> Output:
        with open_node(self.output_path, "output") as node:
            is_offered = format in enumeration.pixel_formats(Port(node, output=True))
            fps = 30 if node.quirks.unclocked else None
        wanted = format if is_offered and descriptor_of(format).planes else None
        return Output(self.output_path, format=wanted, size=size, fps=fps, timeout=self.options.timeout)

    def _probe(self, case: Case, format: PixelFormat, size: Size) -> probe.ProbeResult:
        """Configure and stream as `Capture` does, and judge the driver's format and buffers."""
        stream = CaptureStream(self.handle, self.options, keep_damaged=False)
        try:
            stream.configure(FormatRequest(format, size))
        except ReportedLayoutError as error:
            contract.check_format(case, error.reported, self.align)
            raise
        contract.check_format(case, stream.negotiated.reported, self.align)
        is_rate_free = not (self.output_path or self.handle.pipeline)
        if is_rate_free and (fps := rate_for(stream.port, format, (case.width, case.height))):
            stream.configure(FormatRequest(format, size, fps))
        # The media graph is put back after each case.
        stream.commit_pipeline = None
        if stream.signal.fault:
            raise stream.signal.error(self.handle.node, stream.signal.fault)
        result = probe.record(stream, self.frames)
        contract.check_stream(case, result, stream)
        return result

    def _judge_frames(
        self, case: Case, result: probe.ProbeResult, sent: loop.SendTimes | None, ratio: float
    ) -> None:
        """Judge the pixels. `sent` and `ratio` are a loop's, as `loop.check_numbers` takes them."""
        frames = result.frames
        pattern = "chart" if sent is not None else self.expect
        if not frames or not traits(frames[0].layout.format).decodable:
            if frames and pattern:
                case.findings.append(finding("not-judged", "v4l2yuv cannot decode this format."))
            return
        faults = list(contract.check_content(result, has_reference=bool(pattern)))
        case.findings += faults
        shown = frames[-1]
        if pattern:
            shown = comparison.compare_with_pattern(case, frames, pattern, explain=not faults)
        if sent is not None:
            case.findings += loop.check_numbers(frames[1:], sent, ratio, case.measurements)
        case.pictures["picture"] = thumbnail(shown.rgb())


def _restorer(port: Port, failures: list[str]) -> Callable[[], None]:
    """Return a function that gives a port its present settings again, or adds to `failures` why it cannot."""
    settings, restore_timings = read_settings(port), save_timings(port.node)

    def restore() -> None:
        try:
            restore_timings()
            settings.apply(port)
        except DeviceError as error:
            failures.append(str(error))

    return restore


def check(
    device: DeviceLike = None,
    *,
    formats: Sequence[FormatLike] | None = None,
    sizes: Sequence[tuple[int, int]] | None = None,
    align: int | None = None,
    source: DeviceLike = None,
    expect: str | None = None,
    frames: int = 10,
    timeout: float = 5.0,
    progress: Callable[[int, int], None] | None = None,
    sensor: str | None = None,
) -> Report:
    """Check a capture device's geometry, buffers, timing and picture, and return a `Report` of what is wrong.

    It streams as `Capture` does, and puts the device's settings back at the end. In a test, write
    `report = check(...)` and then `assert report.ok, report`.

    Args:
        device: The device, as for `Capture`.
        formats: The formats to check. By default, all that it lists.
        sizes: The sizes to check. By default, up to three that are likely to show faults.
        align: The hardware's stride alignment, in bytes.
        source: An output device that is looped to this one, and is sent the numbered chart.
        expect: The name of the pattern that the device's own source shows.
        frames: How many frames to read in each case.
        timeout: How many seconds to wait for each.
        progress: Called after each case with how many are done, and how many there are.
        sensor: As for `Capture`.

    Raises:
        DeviceError: The device cannot be opened, is busy, or lacks one of `formats`.
    """
    wanted_sizes = [Size(*checked_size(size)) for size in sizes or ()]
    formats = [formats] if isinstance(formats, str) else formats
    options = StreamOptions(4, "mmap", timeout)
    if timeout == 0:
        raise UsageError("timeout must be a number above 0, not 0.")
    is_good_align = align is None or (isinstance(align, int) and align > 0)
    if not (isinstance(frames, int) and 1 <= frames <= 1000 and is_good_align):
        raise UsageError(f"frames must be from 1 to 1000 and align from 1 up, not {frames!r} and {align!r}.")
    if expect is not None:
        patterns.pattern(expect, (2, 2))
        if source is not None or patterns.parse(expect)[0] in ("noise", "zoneplate"):
            message = "Only a pattern that stands still, or the chart, can be expected; and not in a loop."
            raise UsageError(message)
    failures: list[str] = []
    with contextlib.ExitStack() as stack:
        node = media_setup.open_camera(device, sensor)
        handle = stack.enter_context(contextlib.closing(DeviceHandle(node)))
        handle.pipeline = pipeline = media_setup.open_pipeline(node, sensor)
        problems = pipeline.problems() if pipeline else []
        output_node = None if source is None else stack.enter_context(open_node(source, "output"))
        output = streaming_port(output_node, output=True) if output_node else None
        report = Report(node.identity)
        # An unfed loopback offers on its capture side only what its output side is given.
        port = output if output and node.quirks.writer_sets_format else streaming_port(node, output=False)
        cases = plan_cases(port, formats, wanted_sizes, output)
        if pipeline and not formats:
            # The node lists what it could store of any sensor.
            possible = {format for format in dict(cases) if pipeline.can_produce(format)}
            cases = [(format, size) for format, size in cases if format in possible] or cases[:1]
        for end in filter(None, (Port(node), output)):
            if end.node.quirks.writer_sets_format:
                # It takes another format only once nobody has it open.
                end.node.close()
            else:
                stack.callback(_restorer(end, failures))
        checker = _Checker(handle, output_node.path if output_node else None, expect, align, frames, options)
        for done, (format, size) in enumerate(cases, 1):
            case = checker.check(format, size)
            if (earlier := next((c for c in report.cases if name_of(c) == name_of(case)), None)) is None:
                report.cases.append(case)
            if sizes and size != (case.width, case.height):
                adjusted = finding("size-adjusted", "The driver gives this size for {}x{}.".format(*size))
                (earlier or case).findings.append(adjusted)
            if progress:
                progress(done, len(cases))
            if checker.is_gone:
                break
    if not report.cases:
        raise DeviceError(f"{node} offers no format that can be checked.", errno.EINVAL)
    report.cases[0].findings[:0] = [finding("pipeline", problem) for problem in problems]
    report.cases[-1].findings += [finding("not-restored", why) for why in failures]
    return report
