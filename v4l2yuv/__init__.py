"""Video4Linux2 for Python: every YUV format of the kernel, exactly and fast.

The names in `__all__` are the public interface. Everything else, submodules included, is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from ._errors import (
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
from .decode.frame import Frame
from .formats.colorimetry import Colorimetry
from .formats.layout import Layout
from .formats.table import FORMATS, pixel_format

if TYPE_CHECKING:
    from .bringup.checking import check
    from .bringup.diagnosis import diagnose
    from .decode.chart import frame_number
    from .decode.patterns import pattern
    from .device.capture import Capture
    from .device.decoder import Decoder
    from .device.encoder import Encoder
    from .device.inventory import devices, watch
    from .device.output import Output
    from .files.recording import Recording
    from .files.sinks import save

__version__ = "0.1.0"

__all__ = [
    "FORMATS",
    "Capture",
    "Colorimetry",
    "Decoder",
    "DeviceBusyError",
    "DeviceError",
    "DeviceGoneError",
    "Encoder",
    "Error",
    "Frame",
    "FrameTimeoutError",
    "Layout",
    "LayoutError",
    "NegotiationError",
    "NoSignalError",
    "Output",
    "Recording",
    "SourceChangedError",
    "check",
    "devices",
    "diagnose",
    "frame_number",
    "pattern",
    "pixel_format",
    "save",
    "watch",
]

# Imported on first use: the kernel's structs alone take half as long to load as numpy.
_LAZY = {
    "Capture": "device.capture",
    "Decoder": "device.decoder",
    "Encoder": "device.encoder",
    "Output": "device.output",
    "Recording": "files.recording",
    "save": "files.sinks",
    "devices": "device.inventory",
    "watch": "device.inventory",
    "check": "bringup.checking",
    "diagnose": "bringup.diagnosis",
    "frame_number": "decode.chart",
    "pattern": "decode.patterns",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
