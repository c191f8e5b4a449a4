"""Maps a file's suffix to the kind of file, the codec or the pixel format that it promises."""

import functools
import os
from pathlib import Path

from v4l2yuv.errors import UsageError
from v4l2yuv.files.names import format_of_word
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.formats.model import PixelFormat

PICTURES = ("png", "jpeg", "tiff", "bmp", "pgm", "ppm", "dng")
CONTAINERS = ("mp4", "mkv", "mov", "webm", "avi", "ts", "flv")
KINDS = ("raw", "y4m", "npy", *PICTURES, *CONTAINERS)
_KIND_OF_SUFFIX = {kind: kind for kind in KINDS if kind != "raw"}
_KIND_OF_SUFFIX |= {"jpg": "jpeg", "jpe": "jpeg", "jfif": "jpeg", "tif": "tiff", "pnm": "ppm"}
_KIND_OF_SUFFIX |= {"m4v": "mp4", "m2ts": "ts", "mts": "ts"}
# The codecs that a bitstream may be in, by its suffix.
FOURCCS = {
    **dict.fromkeys(("264", "h264", "avc"), ("H264",)),
    **dict.fromkeys(("265", "h265", "hevc"), ("HEVC",)),
    **dict.fromkeys(("mjpeg", "mjpg"), ("MJPG", "JPEG")),
    **dict.fromkeys(("m1v", "m2v"), ("MPG1", "MPG2")),
    "h263": ("H263",),
    "fwht": ("FWHT",),
    "m4v": ("MPG4",),
    "ivf": ("VP80", "VP90", "AV01"),
}
# Well-known kinds of file that we do not write. A dump under such a name would pass for one of them.
_UNSUPPORTED = """3g2 3gp 7z apng arw asf av1 avif bz2 cr2 cr3 csv dcm dds dpx exr f4v fit fits gif gifv
gz h5 h266 hdf5 hdr heic heif htm html ico j2k jp2 json jxl mat mp3 mpeg mpg mpo mxf nef npz nut obu
ogg ogv pam pbm pcx pdf pfm pickle pkl psd pt qoi qt rar svg tar tga txt vob vp8 vp9 vvc wav webp
wmv xml xz yaml zip zst""".split()  # noqa: SIM905


def suffix_of(path: str | os.PathLike[str]) -> str:
    """Return the suffix in lower case, without its dot."""
    return Path(path).suffix[1:].lower()


def named_kind(path: str | os.PathLike[str]) -> str | None:
    """Return the kind of file that the suffix names, "unsupported", or None if it may be a dump's."""
    suffix = suffix_of(path)
    return "unsupported" if suffix in _UNSUPPORTED else _KIND_OF_SUFFIX.get(suffix)


def kind_to_write(path: str) -> str:
    """Return the one of KINDS that frames are written in under this name."""
    kind = named_kind(path)
    if kind == "unsupported" or suffix_of(path) == "ivf":
        raise UsageError(f"{path}: its suffix is not supported. Use .y4m, .mp4, .png, .jpg, .npy or .raw.")
    return "y4m" if path == STDIO else kind or "raw"


@functools.lru_cache(64)
def named_format(path: str) -> PixelFormat | None:
    """Return the pixel format that the suffix names, as NV12 for x.nv12."""
    return format_of_word(Path(path).suffix[1:])


def require_codec(path: str, fourcc: str) -> None:
    """Refuse a name for a bitstream in that codec if its suffix promises something else."""
    suffix = suffix_of(path)
    is_neutral = not (suffix in FOURCCS or named_kind(path) or named_format(path))
    if not is_neutral and fourcc not in FOURCCS.get(suffix, ()):
        right = next((name for name, fourccs in FOURCCS.items() if fourcc in fourccs), "bin")
        raise UsageError(f"{path} would hold a bare {fourcc} stream, which .{suffix} is not. Use .{right}.")
