"""Checks that a driver keeps V4L2's rules, and that there is a live picture in its buffers."""

import itertools
from collections.abc import Iterator

import numpy as np

from v4l2yuv.bringup.check.case import Case, Measurements
from v4l2yuv.bringup.check.findings import INFO, Finding, finding
from v4l2yuv.bringup.check.probe import ProbeResult
from v4l2yuv.decode.arrays import YUV
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams.capture_queue import sequence_step
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.errors import FrameTimeoutError, LayoutError, NoSignalError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.formats.model import descriptor_of, traits

_RATE_TOLERANCE = 0.1


def check_format(case: Case, stated: DriverFormat, align: int | None) -> None:
    """Add the format that a driver reports to a case, with what is wrong with it."""
    case.width, case.height = stated.width, stated.height
    case.measurements.update({"bytesperline": stated.bytesperline, "sizeimage": stated.sizeimage})
    case.measurements["colorimetry"] = str(stated.colorimetry)
    case.findings += _check_geometry(stated, align)


def _check_geometry(stated: DriverFormat, align: int | None) -> Iterator[Finding]:
    """Check the planes, strides and sizes that a driver reports."""
    format = stated.format
    if not descriptor_of(format).planes:
        return
    if len(stated.sizeimage) != format.memory_planes:
        why = f"{format.name} has {format.memory_planes} memory planes, not {len(stated.sizeimage)}."
        yield finding("plane-count", why)
        return
    try:
        layout = Layout(format, stated.width, stated.height, bytesperline=stated.bytesperline)
    except LayoutError as error:
        yield finding("layout-impossible", str(error))
        return
    yield from (finding(violation.rule, str(violation)) for violation in layout.violations(align))
    if not fits(layout, stated.sizeimage):
        why = f"sizeimage is {list(stated.sizeimage)}, and the planes need {list(layout.sizeimage)}."
        yield finding("sizeimage-short", why)
    elif longer := reported.stride_implied_by_sizeimage(layout, stated):
        why = f"sizeimage {stated.sizeimage[0]} fits a stride of {longer}, not {stated.bytesperline[0]}."
        yield finding("sizeimage-surplus", why)


def check_stream(case: Case, result: ProbeResult, stream: CaptureStream) -> None:
    """Add to a case how its stream ended, and what is wrong with the buffers and their timing."""
    if isinstance(result.error, NoSignalError) and not result.buffers:
        raise result.error
    if isinstance(result.error, FrameTimeoutError):
        why = f"After {len(result.buffers)} frames, none came for {stream.options.timeout:g} s."
        case.findings.append(finding("no-frames", why))
    elif result.error:
        case.findings.append(finding("stream-failed", str(result.error)))
    case.findings += _check_buffers(result)
    case.findings += _check_timing(result, case.measurements, not stream.port.node.quirks.unclocked)


def _check_buffers(result: ProbeResult) -> Iterator[Finding]:
    """Check the flags and payloads of the dequeued buffers. The first wrong payload ends it."""
    buffers, count = result.buffers, len(result.buffers)
    if flagged := sum(buffer.has_error for buffer in buffers):
        # Many sources begin with a partial frame, and a driver that flags it is right.
        is_excused = flagged == 1 < count and buffers[0].has_error
        why = f"{flagged} of {count} buffers have V4L2_BUF_FLAG_ERROR."
        yield finding("error-flag", why, INFO if is_excused else None)
    is_compressed = traits(result.negotiated.layout.format).compressed
    for buffer, damage in zip(buffers, result.damages, strict=True):
        if buffer.has_error:
            continue
        for plane, length in zip(buffer.planes, result.lengths, strict=False):
            if plane.data_offset and plane.data_offset >= plane.bytesused:
                why = f"data_offset {plane.data_offset} is not below bytesused {plane.bytesused}."
                yield finding("data-offset", why)
                return
            if plane.bytesused > length:
                yield finding("bytesused", f"bytesused {plane.bytesused} is more than the buffer's {length}.")
                return
        if damage:
            # No driver can tell that a compressed first frame is partial.
            is_excused = is_compressed and buffer is buffers[0] and count > 1
            why = f"Frame {buffer.sequence} is not whole: {damage}."
            yield finding("bytesused", why, INFO if is_excused else None)
            if not is_excused:
                return


def _check_timing(result: ProbeResult, measurements: Measurements, judge_rate: bool) -> Iterator[Finding]:
    """Check the timestamps, the rate and the sequence numbers, and add them to `measurements`."""
    times = [buffer.timestamp for buffer in result.buffers]
    # The first frame may come early or late, and is left out.
    steps = [sequence_step(a.sequence, b.sequence) for a, b in itertools.pairwise(result.buffers[1:])]
    dropped = sum(max(step - 1, 0) for step in steps)
    seconds = times[-1] - times[1] if len(times) >= 4 else 0
    # Dropped frames count too, so that this is the source's rate.
    rate = (sum(steps) or len(steps)) / seconds if seconds > 0 else None
    measurements.update({"frames": len(times), "dropped": dropped, "fps": rate and round(rate, 2)})
    measurements["intervals_ms"] = np.diff(np.array(times) * 1000).round(2).tolist()
    promised = result.negotiated.fps
    if backwards := next(((a, b) for a, b in itertools.pairwise(times) if b <= a), None):
        yield finding("timestamps", "Timestamp {1:.6f} follows {0:.6f}.".format(*backwards))
    elif judge_rate and promised and rate and abs(rate / promised - 1) > _RATE_TOLERANCE:
        yield finding("rate", f"It promises {promised:.4g} fps and gives {rate:.4g}.")
    if dropped:
        yield finding("dropped", f"{dropped} frames were dropped among {len(times)}, with buffers waiting.")


def _unwritten(result: ProbeResult) -> str | None:
    """Say which rows or columns of a frame still hold the canary, if any do."""
    layout, planes = result.frames[0].layout, result.buffers[-1].planes
    canaries = [canary[plane.data_offset :] for canary, plane in zip(result.canaries, planes, strict=False)]
    if not layout.planes or not fits(layout, list(map(len, canaries))):
        return None
    before = Frame(layout, canaries).yuv()[: 3 if traits(layout.format).colour else 1]
    for frame in result.frames:
        for name, old, new in zip(YUV, before, Frame(layout, frame.buffers).yuv(), strict=False):
            same = old == new
            for axis, what in ((1, "rows"), (0, "columns")):
                if same.shape[axis] >= 8 and len(left := np.flatnonzero(same.all(axis))):
                    lines = f"{len(left)} of {name}'s {same.shape[1 - axis]} {what}"
                    return f"In frame {frame.sequence}, {lines} were never written, from number {left[0]}."
    return None


def check_content(result: ProbeResult, *, has_reference: bool) -> Iterator[Finding]:
    """Check that the frames were written whole and, unless a known picture will judge them, are live."""
    if unwritten := _unwritten(result):
        yield finding("partly-written", unwritten)
    if unwritten or has_reference:
        return
    frames = result.frames
    planes = frames[-1].yuv()
    one_code = 1 << max(frames[-1].layout.format.bits - 8, 0)
    if all(np.ptp(plane[::3, ::3]) <= one_code for plane in planes):
        yield finding("blank", "Every pixel is Y {}, Cb {}, Cr {}.".format(*(p[0, 0] for p in planes)))
    elif len(frames) > 2 and all(bytes(frame.buffers[0]) == bytes(frames[0].buffers[0]) for frame in frames):
        # A sensor's noise never repeats. A test pattern or a desktop may well stand still.
        is_drawn = np.mean(planes[0][1::2] == planes[0][:-1:2]) > 0.8
        why = "The picture looks drawn, so that may be right." if is_drawn else "A camera's never are."
        yield finding("frozen", f"All {len(frames)} frames are identical. {why}", INFO if is_drawn else None)
