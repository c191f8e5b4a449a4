"""Collects everything that a video node says about itself, as the JSON of `v4l2yuv info`."""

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


def _current_format(port: Port) -> dict[str, object] | None:
    """Describe what G_FMT and G_PARM give, with the layout rules that the format breaks."""
    try:
        format = port.get_format()
    except DeviceError:  # A loopback has no format until something writes to it.
        return None
    try:
        violations = [str(violation) for violation in reported.layout_of(format).violations()]
    except LayoutError as error:
        violations = [str(error)]
    fps = None
    with contextlib.suppress(DeviceError):
        fps = port.rate()
    storage = {"bytesperline": format.bytesperline, "sizeimage": format.sizeimage, "field": format.field}
    colorimetry = dataclasses.asdict(format.colorimetry)
    return {**heading(format), **storage, **colorimetry, "fps": fps, "violations": violations}


def _enumerated_format(port: Port, entry: enumeration.FormatDescription) -> dict[str, object]:
    """Describe one entry of ENUM_FMT, with its frame sizes and their rates."""
    format, sizes = entry.format, []
    for size in enumeration.sizes(port, format):
        rates = [rate._asdict() for rate in enumeration.rates(port, format, size.largest)]
        sizes.append({**size._asdict(), "fps": rates})
    names = {"name": format.name, "fourcc": format.fourcc, "description": entry.description}
    return {**names, "decoded": traits(format).decodable, "sizes": sizes}


def describe(node: Node) -> dict[str, Any]:
    """Return a node's identity and capabilities, its inputs, and the formats of each of its queues."""
    found: dict[str, Any] = dict(node.identity, role=role_of(node), capabilities=capability_names(node.caps))
    if node.caps & CAPTURE:
        found["inputs"] = [entry._asdict() for entry in source.inputs(node)]
        found["timings"] = timings._asdict() if (timings := source.timings(node)) else None
        found["standard"] = standards.name_of(standards.current(node))
        found["detected_standard"] = standards.name_of(standards.detected(node))
        found["crop"] = Port(node).selection(raw.SelectionTarget.CROP)
    for queue, caps in (("capture", CAPTURE), ("output", OUTPUT)):
        if node.caps & (caps | M2M):
            port = Port(node, output=queue == "output")
            found[queue] = {
                "api": "multi-planar" if port.multiplanar else "single-planar",
                "current": _current_format(port),
                "formats": [_enumerated_format(port, entry) for entry in enumeration.formats(port)],
            }
    return found
