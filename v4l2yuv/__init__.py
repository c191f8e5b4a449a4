"""Video4Linux2 for Python: every YUV format of the kernel, exactly and fast.

The names in `__all__` are the public interface. Everything else, submodules included, is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from . import moved
from .decode.frame import Frame
from .errors import (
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
from .formats.colorimetry import Colorimetry
from .formats.layout import Layout
from .formats.table import FORMATS, pixel_format

if TYPE_CHECKING:
    from .bringup.check.checking import check
    from .bringup.diagnose.diagnosis import diagnose
    from .device.codecs.decoder import Decoder
    from .device.codecs.encoder import Encoder
    from .device.discovery.inventory import devices, watch
    from .device.streams.capture import Capture
    from .device.streams.output import Output
    from .files.recording import Recording
    from .files.saving import save
    from .patterns.chart import frame_number
    from .patterns.pictures import pattern

__version__ = "0.1.0"

moved.keep_old_names()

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
    "Capture": "device.streams.capture",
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

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
