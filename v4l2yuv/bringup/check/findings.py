"""Everything that a check can find. The ids are stable: programs match on them."""

from __future__ import annotations

from dataclasses import dataclass

ERROR, WARNING, INFO = "error", "warning", "info"

# Each id's usual severity, and what to try.
KINDS = {
    "format-refused": (ERROR, "Make ENUM_FMT and S_FMT agree."),
    "layout-impossible": (
        ERROR,
        "Fix bytesperline in the driver's TRY_FMT; `v4l2yuv layout` shows legal ones.",
    ),
    "plane-count": (
        ERROR,
        "Set num_planes to the format's count, or report the other fourcc (NV12 for NV12M).",
    ),
    "sizeimage-short": (ERROR, "Compute sizeimage from the stride and the padded height of every plane."),
    "sizeimage-surplus": (
        WARNING,
        "If the picture is skewed, the hardware uses the longer stride: report that.",
    ),
    "width-alignment": (WARNING, "Round the width in the driver's TRY_FMT."),
    "height-alignment": (WARNING, "Report the padded height, and the picture as the compose rectangle."),
    "stride-alignment": (ERROR, "Round bytesperline up in the driver's TRY_FMT."),
    "hardware-alignment": (ERROR, "Round bytesperline up in the driver's TRY_FMT, or ask for that stride."),
    "stream-failed": (ERROR, "See dmesg, and the message for the call that failed."),
    "no-frames": (ERROR, "Check that the source is running, and that the driver gets its interrupts."),
    "no-signal": (ERROR, "Check the cable, the source and the input."),
    "error-flag": (ERROR, "Look for overruns and link errors in dmesg; try a smaller size or a lower rate."),
    "bytesused": (ERROR, "Set each plane's payload to data_offset plus the image, within the buffer."),
    "data-offset": (ERROR, "bytesused includes data_offset: set both."),
    "timestamps": (ERROR, "Stamp each buffer from the monotonic clock when its frame starts or ends."),
    "rate": (
        WARNING,
        "Check the clocks and blanking against what G_PARM says. Long exposures slow a camera too.",
    ),
    "dropped": (WARNING, "Check the bus's bandwidth and the interrupt latency; try a smaller size."),
    "blank": (
        ERROR,
        "Check the lens, the exposure and the source, and that the pixels reach the DMA engine.",
    ),
    "frozen": (ERROR, "Check that each buffer gets its own address, and that caches are invalidated."),
    "partly-written": (ERROR, "Check the DMA engine's line count, line length and plane addresses."),
    "chroma-swapped": (ERROR, "Swap Cb and Cr in the hardware, or report the twin format (NV21 for NV12)."),
    "wrong-range": (ERROR, "Report the true quantization, or set the hardware's to the reported one."),
    "wrong-matrix": (ERROR, "Report the true ycbcr_enc, or load the reported matrix into the hardware."),
    "wrong-stride": (
        ERROR,
        "Report the hardware's stride as bytesperline, or program it with the reported one.",
    ),
    "chroma-misplaced": (ERROR, "Compute the chroma address from bytesperline and the reported height."),
    "bits-misaligned": (
        ERROR,
        "Shift the samples to the other end of their words, or report another format.",
    ),
    "flipped": (ERROR, "Check the flip controls, and the sensor's readout direction."),
    "mismatch": (ERROR, "See the difference picture (--html), and run `v4l2yuv diagnose` on a dump."),
    "overlay": (INFO, "Turn the source's on-screen text off, for an exact comparison."),
    "not-judged": (WARNING, "Look at a dump of it with another tool."),
    "size-adjusted": (INFO, "`v4l2yuv info` lists the sizes."),
    "lost-frames": (WARNING, "Run both ends at one rate, then look for overruns."),
    "repeated-frames": (WARNING, "Run both ends at one rate, then look for underruns."),
    "torn-frames": (ERROR, "Switch buffers only between frames, and return one only when it is complete."),
    "not-restored": (WARNING, "Set the device up again by hand."),
}


@dataclass(frozen=True)
class Finding:
    """`severity` is "error", which fails the check, "warning" or "info"."""

    id: str
    severity: str
    evidence: str
    advice: str

    def __str__(self) -> str:
        return f"{self.severity} {self.id}: {self.evidence} {self.advice}"


def finding(id: str, evidence: str, severity: str | None = None) -> Finding:
    usual, advice = KINDS[id]
    return Finding(id, severity or usual, evidence, advice)
