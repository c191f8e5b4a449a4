"""The exceptions that every layer raises."""

from __future__ import annotations

from v4l2yuv.text import printable


class Error(Exception):
    """Base of every error of this package."""

    def __str__(self) -> str:
        return printable(super().__str__())


class LayoutError(Error, ValueError):
    """A format, geometry or buffer that cannot hold the picture asked for."""


class UsageError(Error, ValueError):
    """Any other argument that cannot be used."""


class FileError(Error, ValueError):
    """A file that does not hold what it should."""


class FrameTimeoutError(Error, TimeoutError):
    """No frame came in time. The stream is still usable."""


class DeviceError(Error, OSError):
    """A device failed or refused. `errno` is the kernel's, where it gave one."""

    def __init__(self, message: str = "", errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno

    def __reduce__(self) -> tuple[type[DeviceError], tuple[str, int | None]]:
        return type(self), (str(self), self.errno)


class NoSignalError(FrameTimeoutError, DeviceError):
    """No frame came because the input has no signal. The stream is still usable."""


class SourceChangedError(DeviceError):
    """The signal has another size or rate now. The next read follows it."""


class DeviceBusyError(DeviceError):
    """Another program, or another object in this one, is using the device."""


class DeviceGoneError(DeviceError):
    """The device was unplugged."""


class NegotiationError(DeviceError):
    """The device does not offer what was asked for."""
