"""Reads and writes MP4, Matroska and other containers through PyAV, which is imported on first use."""

import contextlib
import errno
import importlib
from collections.abc import Iterator

from v4l2yuv.errors import FileError, UsageError

# H.273's numbers for each matrix, and for the primaries and the transfer function that usually go with it.
COLOUR_TAGS = {"bt601": (6, 6, 6), "bt709": (1, 1, 1), "smpte240m": (7, 7, 7), "bt2020": (9, 9, 14)}
# FFmpeg's enum AVColorRange.
RANGE_TAGS = {"limited": 1, "full": 2}


def require_pyav(name: str) -> None:
    """Raise an error that says how to get PyAV, if it is missing. `name` is the file that needs it."""
    try:
        importlib.import_module("av")
    except ImportError:
        raise UsageError(f"{name} needs PyAV: `pip install av`, or v4l2yuv's extra `codecs`.") from None


@contextlib.contextmanager
def ffmpeg_errors(name: str, failure: str) -> Iterator[None]:
    """Turn FFmpeg's errors into FileError, and those that come from the file system into OSError."""
    require_pyav(name)
    import av

    try:
        yield
    except av.FFmpegError as error:
        if error.errno in (errno.ENOSPC, errno.EPIPE, errno.EFBIG, errno.EDQUOT, errno.EACCES):
            raise OSError(error.errno, error.strerror, name) from None
        raise FileError(f"{name} {failure}: {error.strerror}.") from None
