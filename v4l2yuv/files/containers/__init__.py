"""MP4, Matroska and their kin, through PyAV."""

import contextlib
import errno
from collections.abc import Iterator
from typing import Any

from v4l2yuv.errors import FileError, UsageError

# H.273's numbers for each matrix, and for the primaries and the transfer curve that usually go with it.
TAGS = {"bt601": (6, 6, 6), "bt709": (1, 1, 1), "smpte240m": (7, 7, 7), "bt2020": (9, 9, 14)}
RANGES = {"limited": 1, "full": 2}


def pyav(name: object) -> Any:
    try:
        import av
    except ImportError:
        raise UsageError(
            f"{name} needs PyAV. Install it (`pip install av`), or v4l2yuv's extra `codecs`."
        ) from None
    return av


@contextlib.contextmanager
def explained(name: str, what: str) -> Iterator[None]:
    """FFmpeg's errors as ours. Those of the disk stay the system's."""
    try:
        yield
    except pyav(name).FFmpegError as error:
        if error.errno in (errno.ENOSPC, errno.EPIPE, errno.EFBIG, errno.EDQUOT, errno.EACCES):
            raise OSError(error.errno, error.strerror, name) from None
        raise FileError(f"{name} {what}: {error.strerror}.") from None
