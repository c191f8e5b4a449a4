"""The catalogue of all that a check can find. The ids are stable: programs match on them."""

from dataclasses import dataclass

from v4l2yuv.errors import Error, LayoutError, NegotiationError, NoSignalError

ERROR, WARNING, INFO = "error", "warning", "info"

# What to try for each id, by its usual severity.
_ERRORS = {
    "format-refused": "Make ENUM_FMT and S_FMT agree.",
    "layout-impossible": "Fix bytesperline in the driver's TRY_FMT; `v4l2yuv layout` shows legal ones.",
    "plane-count": "Set num_planes to the format's count, or report the other fourcc (NV12 for NV12M).",
    "sizeimage-short": "Compute sizeimage from the stride and the padded height of every plane.",
    "stride-alignment": "Round bytesperline up in the driver's TRY_FMT.",
    "hardware-alignment": "Round bytesperline up in the driver's TRY_FMT, or ask for that stride.",
    "stream-failed": "See dmesg, and the message for the call that failed.",
    "no-frames": "Check that the source is running, and that the driver gets its interrupts.",
    "no-signal": "Check the cable, the source and the input.",
    "error-flag": "Look for overruns and link errors in dmesg; try a smaller size or a lower rate.",
    "bytesused": "Set each plane's payload to data_offset plus the image, within the buffer. "
    "From a USB camera, a JPEG that is not whole has lost packets: check the cable, and try a smaller size.",
    "data-offset": "bytesused includes data_offset: set both.",
    "timestamps": "Stamp each buffer from the monotonic clock when its frame starts or ends.",
    "blank": "Check the lens, the exposure and the source, and that the pixels reach the DMA engine.",
    "frozen": "Check that each buffer gets its own address, and that caches are invalidated.",
    "partly-written": "Check the DMA engine's line count, line length and plane addresses.",
    "chroma-swapped": "Swap Cb and Cr in the hardware, or report the twin format (NV21 for NV12).",
    "wrong-range": "Report the true quantization, or set the hardware's to the reported one.",
    "wrong-matrix": "Report the true ycbcr_enc, or load the reported matrix into the hardware.",
    "wrong-stride": "Report the hardware's stride as bytesperline, or program it with the reported one.",
    "chroma-misplaced": "Compute the chroma address from bytesperline and the reported height.",
    "bits-misaligned": "Shift the samples to the other end of their words, or report another format.",
    "flipped": "Check the flip controls, and the sensor's readout direction.",
    "mismatch": "See the difference picture (--html), and run `v4l2yuv diagnose` on a dump.",
    "torn-frames": "Switch buffers only between frames, and return one only when it is complete.",
}
_WARNINGS = {
    "sizeimage-surplus": "If the picture is skewed, the hardware uses the longer stride: report that.",
    "width-alignment": "Round the width in the driver's TRY_FMT.",
    "height-alignment": "Report the padded height, and the picture as the compose rectangle.",
    "rate": "Check the clocks and blanking against what G_PARM says. Long exposures slow a camera too.",
    "dropped": "Check the bus's bandwidth and the interrupt latency; try a smaller size.",
    "not-judged": "Look at a dump of it with another tool.",
    "lost-frames": "Run both ends at one rate, then look for overruns.",
    "repeated-frames": "Run both ends at one rate, then look for underruns.",
    "pipeline": "v4l2yuv sets the graph up by itself. For other programs, see `v4l2yuv graph`.",
    "not-restored": "Set the device up again by hand.",
}
_INFOS = {
    "overlay": "Turn the source's on-screen text off, for an exact comparison.",
    "size-adjusted": "`v4l2yuv info` lists the sizes.",
}
KINDS = _ERRORS | _WARNINGS | _INFOS


@dataclass(frozen=True)
class Finding:
    """One thing that a check found.

    `id` names its kind, and never changes. `severity` is "error", which fails the check, "warning" or "info".
    `evidence` is what was seen, and `advice` what to try.
    """

    id: str
    severity: str
    evidence: str
    advice: str

    def __str__(self) -> str:
        return f"{self.severity} {self.id}: {self.evidence} {self.advice}"


def finding(id: str, evidence: str, severity: str | None = None) -> Finding:
    """Make a finding of a known kind, by default with that kind's usual severity."""
    usual = ERROR if id in _ERRORS else WARNING if id in _WARNINGS else INFO
    return Finding(id, severity or usual, evidence, KINDS[id])


def finding_of_error(error: Error) -> Finding:
    """Make the finding for an error that ended a case."""
    ids = {NegotiationError: "format-refused", LayoutError: "layout-impossible", NoSignalError: "no-signal"}
    return finding(next((ids[kind] for kind in ids if isinstance(error, kind)), "stream-failed"), str(error))
