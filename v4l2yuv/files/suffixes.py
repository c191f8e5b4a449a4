"""What a file's suffix promises. It gets that, or a refusal."""

import functools
import os
from pathlib import Path

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import UsageError
from v4l2yuv.files.names import format_of_word
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.formats.colorimetry import checked
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import pixel_format
from v4l2yuv.log import log

PICTURES = ("png", "jpeg", "tiff", "bmp", "pgm", "ppm", "dng")
# With FFmpeg's names for them.
CONTAINERS = {
    "mp4": "mp4",
    "mkv": "matroska",
    "mov": "mov",
    "webm": "webm",
    "avi": "avi",
    "ts": "mpegts",
    "flv": "flv",
}
KINDS = ("raw", "y4m", "npy", *PICTURES, *CONTAINERS)
_SPELLINGS = {
    "jpg": "jpeg",
    "jpe": "jpeg",
    "jfif": "jpeg",
    "tif": "tiff",
    "pnm": "ppm",
    "m4v": "mp4",
    "m2ts": "ts",
    "mts": "ts",
}
_CODED = {
    "H264": "264 h264 avc",
    "HEVC": "265 h265 hevc",
    "MJPG JPEG": "mjpeg mjpg",
    "H263": "h263",
    "FWHT": "fwht",
}
_CODED |= {"MPG1 MPG2": "m1v m2v", "MPG4": "m4v", "VP80 VP90 AV01": "ivf"}
_FOURCCS = {suffix: fourccs.split() for fourccs, suffixes in _CODED.items() for suffix in suffixes.split()}
# A dump under one of these would pass for what it is not.
_FOREIGN = """3g2 3gp 7z apng arw asf av1 avif bz2 cr2 cr3 csv dcm dds dpx exr f4v fit fits gif gifv
gz h5 h266 hdf5 hdr heic heif htm html ico j2k jp2 json jxl mat mp3 mpeg mpg mpo mxf nef npz nut obu
ogg ogv pam pbm pcx pdf pfm pickle pkl psd pt qoi qt rar svg tar tga txt vob vp8 vp9 vvc wav webp
wmv xml xz yaml zip zst""".split()  # noqa: SIM905


def suffix_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower()


def named_kind(path: str | os.PathLike[str]) -> str | None:
    """None where the suffix says no more than that it may be a dump."""
    suffix = _SPELLINGS.get(suffix_of(path), suffix_of(path))
    return suffix if suffix in KINDS[1:] else "foreign" if suffix in _FOREIGN else None


def kind_of(path: str | os.PathLike[str]) -> str:
    """Of a file that is to be written."""
    if (kind := named_kind(path)) == "foreign" or suffix_of(path) == "ivf":
        raise UsageError(
            f"{path}: .{suffix_of(path)} files are not supported. Use .y4m, .mp4, .png, .jpg, .npy or .raw."
        )
    return "y4m" if path == STDIO else kind or "raw"


@functools.lru_cache(64)
def named_format(path: str) -> PixelFormat | None:
    """As NV12 for x.nv12."""
    return format_of_word(Path(path).suffix[1:])


def require_codec(path: str, fourcc: str) -> None:
    """For a bare stream of that codec, or IVF."""
    suffix = suffix_of(path)
    if fourcc not in _FOURCCS.get(suffix, [fourcc]) or (
        suffix not in _FOURCCS and (named_kind(path) or named_format(path))
    ):
        right = next((f".{name}" for name, fourccs in _FOURCCS.items() if fourcc in fourccs), ".bin")
        raise UsageError(
            f"{path} would hold a bare {fourcc} stream, which .{suffix} does not say. Use {right}."
        )


def as_named(path: str, frame: Frame, *, is_first: bool) -> Frame:
    """A frame as a dump of that name must hold it."""
    own, suffix, wanted = frame.layout.format, suffix_of(path), named_format(path)
    if suffix in _FOURCCS and own.fourcc not in _FOURCCS[suffix]:
        raise UsageError(
            f"{path} is named like a coded stream of {_FOURCCS[suffix][0]}, but these frames are {own}. "
            "Capture in that format (-f), encode them, or use .raw, .y4m or .mp4."
        )
    if suffix == "yuv" and (traits(own).compressed or not traits(own).has_luma):
        wanted = pixel_format("YUV420")
    if wanted is None or wanted == own:
        return frame
    if not traits(own).decodable or (traits(own).raw and (own.bits > 8 or traits(own).is_bayer)):
        raise UsageError(
            f"{path} is named for {wanted}, but these frames are {own}, whose numbers would not survive. "
            f"Use .raw, or ask for {wanted} (`convert --to`)."
        )
    if is_first:
        log.warning("%s gets %s as its name says, made of %s.", path, wanted, own)
    # A JPEG's full range is no reason to make full-range video of it.
    return frame.convert(wanted, checked(None, wanted) if traits(own).compressed else None)
