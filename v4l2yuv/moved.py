"""A pickle names the module of each class in it, so the modules of past releases still lead to those."""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "_errors": "errors",
    "bringup.diagnosis": "bringup.diagnose.diagnosis",
    "bringup.findings": "bringup.check.findings",
    "bringup.report": "bringup.check.report",
    "device.capture": "device.streams.capture",
    "device.controls.panel": "device.controls.mapping",
    "device.encoder": "device.codecs.encoder",
    "device.events": "device.uapi.events",
    "device.inventory": "device.discovery.inventory",
    "device.source": "device.uapi.source",
    "device.stream": "device.streams.stream",
    "device.streams.session": "device.streams.stream",
    "files.storage": "files.index",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        # Only classes are wanted. Whatever looks through all modules must not make us import anything.
        if not name[0].isupper():
            raise AttributeError(name)
        return getattr(importlib.import_module(f"v4l2yuv.{_MOVED[self.__name__.partition('.')[2]]}"), name)


def keep_old_names() -> None:
    sys.modules.update({f"v4l2yuv.{old}": _Moved(f"v4l2yuv.{old}") for old in _MOVED})
