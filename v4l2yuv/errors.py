"""The exceptions that every layer raises."""

from __future__ import annotations

from v4l2yuv.text import printable


class Error(Exception):
    """The base class of every exception of this package. Its message is safe to print to a terminal."""

    def __str__(self) -> str:
        return printable(super().__str__())


class LayoutError(Error, ValueError):
    """A format, size, stride or buffer cannot hold the picture that was asked for."""


class UsageError(Error, ValueError):
    """An argument is invalid, for a reason that has nothing to do with a layout."""


class FileError(Error, ValueError):
    """A file is malformed or has changed, or cannot hold the frames that are written to it."""


class FrameTimeoutError(Error, TimeoutError):
    """No frame came in time. The stream is still usable."""


class DeviceError(Error, OSError):
    """A device failed, or refused a request. `errno` is the kernel's, where it gave one."""

    def __init__(self, message: str = "", errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno

    def __reduce__(self) -> tuple[type[DeviceError], tuple[str, int | None]]:
        return type(self), (str(self), self.errno)


class NoSignalError(FrameTimeoutError, DeviceError):
    """No frame came because the input has no signal. The stream is still usable."""


class SourceChangedError(DeviceError):
    """The input signal changed its size or frame rate. The next read gives frames in the new format."""


class DeviceBusyError(DeviceError):
    """Another program, or another object in this one, is using the device."""


class DeviceGoneError(DeviceError):
    """The device was unplugged."""


class NegotiationError(DeviceError):
    """The device does not offer the format, size or rate that was asked for."""
