"""The formats, sizes and rates that a running camera could change to, as a menu would list them."""

import contextlib
from typing import Any

from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import SizeRange
from v4l2yuv.errors import DeviceError
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.sizes import NAMED

_USUAL_RATES = (5, 10, 15, 25, 30, 50, 60, 120)


def modes(feed: CaptureStream) -> dict[str, list[Any]]:
    """Sizes are those of the current format, and rates those of its size. A range gives usual ones."""
    port, pipeline, now = feed.port, feed.pipeline, feed.receiver.negotiated
    format, size = now.layout.format, now.layout.visible.size
    formats = [entry.format for entry in enumeration.formats(port) if traits(entry.format).decodable]
    ranges, rates = enumeration.sizes(port, format), enumeration.rates(port, format, size)
    if pipeline:
        with contextlib.suppress(DeviceError):
            formats = list(filter(pipeline.can_produce, formats))
        own = pipeline.path[0].source.entity
        listed_modes = [mode for s in pipeline.sensors() if s["name"] == own for mode in s["modes"]]
        ranges = [SizeRange(**each) for mode in listed_modes for each in mode["sizes"]] or ranges
    sizes = {size, *(each.largest for each in ranges if each.smallest == each.largest)}
    sizes |= {usual for usual in NAMED.values() if any(each.holds(usual) for each in ranges)}
    listed = {each.fastest for each in rates if each.slowest == each.fastest}
    listed |= {
        rate for rate in _USUAL_RATES if not rates or any(r.slowest < rate <= r.fastest for r in rates)
    }
    return {
        "formats": list(dict.fromkeys(each.name for each in (*formats, format))),
        "sizes": ["{}x{}".format(*each) for each in sorted(sizes)],
        "rates": [
            f"{rate:.5g}" for rate in sorted({round(r, 3) for r in (*listed, now.fps) if r and now.fps})
        ],
    }
