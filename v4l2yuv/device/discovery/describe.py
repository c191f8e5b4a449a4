"""Everything that a node says of itself, as plain data."""

import contextlib
import dataclasses
from typing import Any

from linuxpy.video import raw

from v4l2yuv.device.discovery.inventory import role_of
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.uapi import enumeration, source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import CAPTURE, M2M, OUTPUT, Port, capability_names
from v4l2yuv.errors import DeviceError, LayoutError
from v4l2yuv.formats.layout import heading
from v4l2yuv.formats.model import traits


def _current(port: Port) -> dict[str, Any] | None:
    try:
        found = port.get_format()
    except DeviceError:  # A loopback has no format until something writes to it.
        return None
    try:
        violations = [str(violation) for violation in reported.layout_of(found).violations()]
    except LayoutError as error:
        violations = [str(error)]
    fps = None
    with contextlib.suppress(DeviceError):
        fps = port.rate()
    return {
        **heading(found),
        **{name: getattr(found, name) for name in ("bytesperline", "sizeimage", "field")},
        **dataclasses.asdict(found.colorimetry),
        "fps": fps,
        "violations": violations,
    }


def _offer(port: Port, offer: enumeration.FormatDescription) -> dict[str, Any]:
    sizes = [
        size._asdict()
        | {"fps": [rate._asdict() for rate in enumeration.rates(port, offer.format, size.largest)]}
        for size in enumeration.sizes(port, offer.format)
    ]
    names = {"name": offer.format.name, "fourcc": offer.format.fourcc, "description": offer.description}
    return names | {"decoded": traits(offer.format).decodable, "sizes": sizes}


def describe(node: Node) -> dict[str, Any]:
    found: dict[str, Any] = node.identity | {"role": role_of(node)}
    found["capabilities"] = capability_names(node.caps)
    if node.caps & CAPTURE:
        found["inputs"] = [entry._asdict() for entry in source.inputs(node)]
        found["timings"] = (timings := source.timings(node)) and timings._asdict()
        found["standard"] = standards.name_of(standards.current(node))
        found["detected_standard"] = standards.name_of(standards.detected(node))
        found["crop"] = Port(node).selection(raw.SelectionTarget.CROP)
    for side, caps in (("capture", CAPTURE), ("output", OUTPUT)):
        if node.caps & (caps | M2M):
            port = Port(node, output=side == "output")
            found[side] = {
                "api": "multi-planar" if port.multiplanar else "single-planar",
                "current": _current(port),
                "formats": [_offer(port, offer) for offer in enumeration.formats(port)],
            }
    return found
