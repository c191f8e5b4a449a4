"""The table of drivers' quirks. Other code asks for a property, and never for a driver's name."""

import errno
from collections.abc import Mapping
from typing import NamedTuple

from v4l2yuv.formats.colorimetry import Colorimetry


class DriverQuirks(NamedTuple):
    """How one driver departs from the usual behaviour. The defaults describe a driver that does not."""

    name: str
    # A writer shares the reader's buffers, and fills them in turn whether or not they are queued.
    shares_buffers: bool = False
    # It passes frames on as they are written, and has no rate of its own.
    unclocked: bool = False
    # It accepts any format from a writer, and keeps that from STREAMON until every file handle is closed.
    writer_sets_format: bool = False
    # A writer that closes without streaming leaves it with no capabilities, until another streams and closes.
    needs_reset: bool = False
    # Every second node is a metadata node, which tells the role of one that cannot be opened.
    pairs_with_metadata: bool = False
    # Its media pipeline starts only once every node with an enabled link streams.
    waits_for_all_nodes: bool = False
    # Its demosaic accepts Bayer samples of more than 8 bits, and keeps their low byte.
    demosaics_bytes_only: bool = False
    # The only YUV encodings that a converter implements, whatever it accepts. Empty if it can be believed.
    converter_colorimetries: tuple[Colorimetry, ...] = ()
    # A converter applies the crop rectangle to its capture queue, and the compose one to its output queue.
    swaps_rectangles: bool = False
    # What to tell the user, by a failed ioctl's name or by one of the situations of advice.py.
    advice: Mapping[str, str] = {}
    # What each errno means when a control ioctl gives it.
    control_faults: Mapping[int, str] = {}


_START_WRITER = "Start the program that feeds it first."
_BT601, _BT709 = Colorimetry("bt601"), Colorimetry("bt709")

_DRIVERS = (
    DriverQuirks(
        "v4l2 loopback",
        shares_buffers=True,
        unclocked=True,
        writer_sets_format=True,
        needs_reset=True,
        advice={
            "G_FMT": _START_WRITER,
            "no capture": _START_WRITER,
            "no signal": _START_WRITER,
            "no output": "Another program is writing to it.",
            "both roles": "shows as both a camera and an output, and browsers leave such a device out. "
            "If one should see it, load v4l2loopback with exclusive_caps=1, or 1,1 for two devices.",
        },
    ),
    DriverQuirks("rp1-cfe", waits_for_all_nodes=True),
    DriverQuirks("vimc", demosaics_bytes_only=True),
    # The converters are described from their source in Linux 6.12.
    DriverQuirks("vim2m", converter_colorimetries=(_BT601,)),
    DriverQuirks("rockchip-rga", converter_colorimetries=(_BT601, _BT709)),
    DriverQuirks("exynos-gsc", converter_colorimetries=(_BT601, _BT709), swaps_rectangles=True),
    DriverQuirks(
        "uvcvideo",
        pairs_with_metadata=True,
        advice={
            "no frame": "Its driver keeps damaged frames back unless loaded with nodrop=1, so all may have "
            "been damaged: check the cable, and try a smaller size or a lower rate."
        },
        control_faults={
            errno.EBUSY: "the camera is not ready; try again in a moment",
            errno.EACCES: "the camera is in the wrong state for it; an automatic mode may hold it",
            errno.EREMOTE: "the camera lacks the power for it; try a powered hub or another port",
            errno.ERANGE: "the camera finds the value out of range, whatever range it declares",
            errno.EIO: "the camera lists it, but its firmware rejects it",
            errno.EINVAL: "the camera finds the value invalid",
            errno.EPIPE: "the camera stalled the request and gave no reason",
            errno.ETIMEDOUT: "the camera did not answer",
        },
    ),
)


def quirks_of(name: str) -> DriverQuirks:
    """Return the quirks of the driver that VIDIOC_QUERYCAP calls `name`."""
    return next((driver for driver in _DRIVERS if driver.name == name), None) or DriverQuirks(name)
