"""Video4Linux2 for Python: every YUV format of the kernel, exactly and fast.

The names in `__all__` are the public interface. Everything else, submodules included, is private.
"""

import importlib
from typing import TYPE_CHECKING

from v4l2yuv import moved
from v4l2yuv.errors import (
    DeviceBusyError,
    DeviceError,
    DeviceGoneError,
    Error,
    FrameTimeoutError,
    LayoutError,
    NegotiationError,
    NoSignalError,
    SourceChangedError,
)
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.table import FORMATS, pixel_format

if TYPE_CHECKING:
    from v4l2yuv.bringup.check.checking import check
    from v4l2yuv.bringup.check.findings import Finding
    from v4l2yuv.bringup.check.report import Report
    from v4l2yuv.bringup.compare import Comparison, compare
    from v4l2yuv.bringup.diagnose.diagnosis import Reading, diagnose
    from v4l2yuv.decode.frame import Frame
    from v4l2yuv.device.codecs.converter import Converter
    from v4l2yuv.device.codecs.decoder import Decoder
    from v4l2yuv.device.codecs.encoder import Encoder, Packet
    from v4l2yuv.device.controls.mapping import Controls
    from v4l2yuv.device.discovery.inventory import DeviceInfo, devices, watch
    from v4l2yuv.device.media.graph import MediaGraph
    from v4l2yuv.device.streams.capture import Capture
    from v4l2yuv.device.streams.output import Output
    from v4l2yuv.device.streams.stream import Stats
    from v4l2yuv.device.uapi.controls import Control
    from v4l2yuv.files.recording import Recording
    from v4l2yuv.files.saving import save
    from v4l2yuv.formats.geometry import Plane
    from v4l2yuv.formats.model import PixelFormat
    from v4l2yuv.formats.rules import Violation
    from v4l2yuv.patterns.chart import frame_number
    from v4l2yuv.patterns.pictures import pattern

__version__ = "0.1.0"

__all__ = [
    "FORMATS", "Capture", "Colorimetry", "Comparison", "Control", "Controls", "Converter", "Decoder",
    "DeviceBusyError", "DeviceError", "DeviceGoneError", "DeviceInfo", "Encoder", "Error", "Finding", "Frame",
    "FrameTimeoutError", "Layout", "LayoutError", "MediaGraph", "NegotiationError", "NoSignalError", "Output",
    "Packet", "PixelFormat", "Plane", "Reading", "Recording", "Report", "SourceChangedError", "Stats",
    "Violation", "check", "compare", "devices", "diagnose", "frame_number", "pattern", "pixel_format", "save",
    "watch",
]  # fmt: skip

moved.keep_old_names()
# With these, `v4l2yuv.formats` has the same attributes whether or not `Frame` has been used.
importlib.import_module(".formats.bayer", __name__)
importlib.import_module(".formats.field", __name__)

# Imported on first use, because numpy and the kernel's structs are slow to load and many uses need only one:
# `v4l2yuv list` no numpy, and converting a file no structs.
_LAZY = {
    "Frame": "decode.frame",
    "compare": "bringup.compare",
    "Comparison": "bringup.compare",
    "Report": "bringup.check.report",
    "Finding": "bringup.check.findings",
    "DeviceInfo": "device.discovery.inventory",
    "PixelFormat": "formats.model",
    "Stats": "device.streams.stream",
    "Packet": "device.codecs.encoder",
    "Controls": "device.controls.mapping",
    "Control": "device.uapi.controls",
    "Reading": "bringup.diagnose.diagnosis",
    "Plane": "formats.geometry",
    "Violation": "formats.rules",
    "Capture": "device.streams.capture",
    "Converter": "device.codecs.converter",
    "MediaGraph": "device.media.graph",
    "Decoder": "device.codecs.decoder",
    "Encoder": "device.codecs.encoder",
    "Output": "device.streams.output",
    "Recording": "files.recording",
    "save": "files.saving",
    "devices": "device.discovery.inventory",
    "watch": "device.discovery.inventory",
    "check": "bringup.check.checking",
    "diagnose": "bringup.diagnose.diagnosis",
    "frame_number": "patterns.chart",
    "pattern": "patterns.pictures",
}
# Submodules that come with `Frame`, and that a program may reach as attributes without importing them.
_WITH_FRAME = ("decode", "log")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _WITH_FRAME:
            importlib.import_module(".decode.frame", __name__)
            return importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY, *_WITH_FRAME})
