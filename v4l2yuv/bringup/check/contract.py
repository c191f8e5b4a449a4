"""Does a driver keep V4L2's rules, and is there a live picture in its buffers?"""

import itertools
from collections.abc import Iterator

import numpy as np
from linuxpy.video import raw

from v4l2yuv.bringup.check.findings import INFO, Finding, finding
from v4l2yuv.bringup.check.probe import ProbeResult
from v4l2yuv.decode.arrays import YUV
from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams.capture_queue import damage_of
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.formats.model import descriptor_of, traits

_RATE_TOLERANCE = 0.1


def geometry(stated: DriverFormat, align: int | None) -> Iterator[Finding]:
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


def _payloads(take: ProbeResult) -> Iterator[Finding]:
    layout, count = take.negotiated.layout, len(take.buffers)
    # Many sources begin with a partial frame, and a driver that flags it is right.
    good = [
        (b, p) for b, p in zip(take.buffers, take.payloads, strict=True) if not b.flags & raw.BufferFlag.ERROR
    ]
    if flagged := count - len(good):
        only_first = flagged == 1 < count and take.buffers[0].flags & raw.BufferFlag.ERROR
        yield finding(
            "error-flag",
            f"{flagged} of {count} buffers have V4L2_BUF_FLAG_ERROR.",
            INFO if only_first else None,
        )
    for buffer, payload in good:
        for plane, length in zip(buffer.planes, take.lengths, strict=False):
            if plane.data_offset and plane.data_offset >= plane.bytesused:
                why = f"data_offset {plane.data_offset} is not below bytesused {plane.bytesused}."
                yield finding("data-offset", why)
                return
            if plane.bytesused > length:
                yield finding("bytesused", f"bytesused {plane.bytesused} is more than the buffer's {length}.")
                return
        if damage := damage_of(layout, buffer, payload) or ("" if all(payload) else "a plane was empty"):
            # No driver can tell that a compressed first frame is partial.
            excused = buffer is take.buffers[0] and count > 1 and traits(layout.format).compressed
            why = f"Frame {buffer.sequence} is not whole: {damage}."
            yield finding("bytesused", why, INFO if excused else None)
            if not excused:
                return


def _gaps(take: ProbeResult) -> list[int]:
    """How far the sequence moves after each frame. The first may come early or late, and is left out."""
    steps = [(b.sequence - a.sequence) % (1 << 32) for a, b in itertools.pairwise(take.buffers[1:])]
    return [step if step < 1 << 31 else 1 for step in steps]


def dropped(take: ProbeResult) -> int:
    return sum(max(step - 1, 0) for step in _gaps(take))


def measured_rate(take: ProbeResult) -> float | None:
    """Dropped frames count too, so that this is the source's rate."""
    if len(take.buffers) < 4 or (seconds := take.buffers[-1].timestamp - take.buffers[1].timestamp) <= 0:
        return None
    return (sum(_gaps(take)) or len(take.buffers) - 2) / seconds


def streaming(take: ProbeResult, *, judge_rate: bool) -> Iterator[Finding]:
    yield from _payloads(take)
    times = [buffer.timestamp for buffer in take.buffers]
    if back := next(((a, b) for a, b in itertools.pairwise(times) if b <= a), None):
        yield finding("timestamps", f"Timestamp {back[1]:.6f} follows {back[0]:.6f}.")
    promised, rate = take.negotiated.fps, measured_rate(take)
    if judge_rate and promised and rate and not back and abs(rate / promised - 1) > _RATE_TOLERANCE:
        yield finding("rate", f"It promises {promised:.4g} fps and gives {rate:.4g}.")
    if lost := dropped(take):
        yield finding("dropped", f"{lost} frames were dropped among {len(times)}, with buffers waiting.")


def _unwritten(frames: list[Frame], take: ProbeResult) -> str | None:
    """Which rows and columns of any frame still hold what the buffer held before."""
    layout, offsets = frames[0].layout, [plane.data_offset for plane in take.buffers[-1].planes]
    marks = [mark[offset:] for mark, offset in zip(take.marks, offsets, strict=False)]
    if not layout.planes or not fits(layout, list(map(len, marks))):
        return None
    before = Frame(layout, marks).yuv()[: 3 if traits(layout.format).colour else 1]
    for frame in frames:
        for name, old, new in zip(YUV, before, Frame(layout, frame.buffers).yuv(), strict=False):
            same = old == new
            for axis, what in ((1, "rows"), (0, "columns")):
                if same.shape[axis] >= 8 and len(left := np.flatnonzero(same.all(axis))):
                    return (
                        f"In frame {frame.sequence}, {len(left)} of {name}'s {same.shape[1 - axis]} {what} "
                        f"were never written, from number {left[0]}."
                    )
    return None


def picture(take: ProbeResult, frames: list[Frame], *, expected: bool) -> Iterator[Finding]:
    """`expected` is whether the picture is also held to a known one, which then judges its content."""
    if unwritten := _unwritten(frames, take):
        yield finding("partly-written", unwritten)
        return
    if expected:
        return
    planes = frames[-1].yuv()
    step = 1 << max(frames[-1].layout.format.bits - 8, 0)
    if all(np.ptp(plane[::3, ::3]) <= step for plane in planes):
        yield finding(
            "blank", "Every pixel is Y {}, Cb {}, Cr {}.".format(*(plane[0, 0] for plane in planes))
        )
    elif len(frames) > 2 and all(bytes(frame.buffers[0]) == bytes(frames[0].buffers[0]) for frame in frames):
        # A sensor's noise never repeats. A test pattern or a desktop may well stand still.
        drawn = np.mean(planes[0][1::2] == planes[0][:-1:2]) > 0.8
        why = "The picture looks drawn, so that may be right." if drawn else "A camera's never are."
        yield finding("frozen", f"All {len(frames)} frames are identical. {why}", INFO if drawn else None)
