"""Lists the formats, sizes and rates that a camera could change to, for the viewer's menus."""

import contextlib

from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.errors import DeviceError
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.sizes import NAMED

_USUAL_RATES = (5, 10, 15, 25, 30, 50, 60, 120)


def modes(stream: CaptureStream) -> dict[str, list[str]]:
    """Return "formats", the "sizes" of the current format and the "rates" of its size.

    A range gives usual ones.
    """
    port, pipeline, current = stream.port, stream.handle.pipeline, stream.negotiated
    format, size = current.layout.format, current.layout.visible.size
    formats = [each for each in enumeration.pixel_formats(port) if traits(each).decodable]
    size_ranges, rate_ranges = enumeration.sizes(port, format), enumeration.rates(port, format, size)
    if pipeline:
        with contextlib.suppress(DeviceError):
            formats = list(filter(pipeline.can_produce, formats))
        own = pipeline.path[0].source.entity
        sensor_modes = [mode for s in pipeline.sensors() if s["name"] == own for mode in s["modes"]]
        sensor_sizes = [enumeration.SizeRange(**each) for mode in sensor_modes for each in mode["sizes"]]
        size_ranges = sensor_sizes or size_ranges
    sizes = {size, *(each.largest for each in size_ranges if each.smallest == each.largest)}
    sizes |= {usual for usual in NAMED.values() if any(each.holds(usual) for each in size_ranges)}
    rates = {each.fastest for each in rate_ranges if each.slowest == each.fastest}
    spans = rate_ranges or [enumeration.RateRange(0, max(_USUAL_RATES))]
    rates |= {usual for usual in _USUAL_RATES if any(r.slowest < usual <= r.fastest for r in spans)}
    rounded = {round(rate, 3) for rate in (*rates, current.fps)} if current.fps else set()
    return {
        "formats": list(dict.fromkeys(each.name for each in (*formats, format))),
        "sizes": ["{}x{}".format(*each) for each in sorted(sizes)],
        "rates": [f"{rate:.5g}" for rate in sorted(rounded)],
    }
