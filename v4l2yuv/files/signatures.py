"""Identifies a file by its first bytes. A dump may begin with any bytes, so no short signature will do."""

import re
from typing import NamedTuple

from v4l2yuv.errors import FileError

START_BYTES = 4096
_TS_PACKET_BYTES, _TS_SYNC_BYTE = 188, 0x47


class Signature(NamedTuple):
    """A kind of file, as its first bytes show it.

    `kind` is y4m, npy, jpeg, picture, container, coded (an elementary stream) or other (not read).
    `demuxer` is FFmpeg's name for a container or a coded stream.
    """

    kind: str
    description: str
    demuxer: str = ""

    def require_readable(self, name: object) -> None:
        if self.kind == "other":
            raise FileError(f"{name} is {self.description}, which v4l2yuv does not read as frames.")


# H.264 and HEVC have the same start code before each NAL unit. Their parameter sets tell them apart.
_NAL = rb"\0\0\0?\x01"
_HEVC = rb"%b\x40\x01\x0c|(?=%b).*?%b\x40\x01\x0c.*?%b\x42\x01" % (_NAL, _NAL, _NAL, _NAL)
_H264 = rb"(?=%b).*?%b[\x27\x47\x67].{4,200}?%b[\x28\x48\x68]" % (_NAL, _NAL, _NAL)
_MULTIPART = rb"(?i:[\t\r\n -~]{0,2000}content-type:[ \t]*image/jpe?g)"
_SIGNATURES = {
    rb"YUV4MPEG2": Signature("y4m", "a Y4M stream"),
    rb"\x93NUMPY": Signature("npy", "a numpy array"),
    rb"\xff\xd8\xff": Signature("jpeg", "JPEG or MJPEG"),
    _MULTIPART: Signature("jpeg", "MJPEG saved from an HTTP stream"),
    rb"\x89PNG\r\n": Signature("picture", "a PNG picture"),
    rb"BM.{4}.{4}.{3}\0[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0": Signature("picture", "a BMP picture"),
    rb"II[*+]\0|MM\0[*+]": Signature("picture", "a TIFF or DNG picture"),
    rb"RIFF.{4}WEBP": Signature("picture", "a WebP picture"),
    rb"GIF8[79]a": Signature("picture", "a GIF picture"),
    rb"P[1-6]\s+(?:#[^\n]*\n\s*)*\d+\s+\d+\s": Signature("picture", "a PGM or PPM picture"),
    rb"\0\0.{2}ftyp(?:hei[cx]|mif1|avif)": Signature("other", "a HEIF or AVIF picture"),
    rb"\0\0.{2}(?:ftyp|styp)|.{4}moov.{4}mvhd": Signature("container", "an MP4 or MOV file", "mov"),
    rb"\x1a\x45\xdf\xa3": Signature("container", "a Matroska or WebM file", "matroska"),
    rb"RIFF.{4}AVI ": Signature("container", "an AVI file", "avi"),
    rb"FLV\x01": Signature("container", "an FLV file", "flv"),
    rb"\0\0\x01\xba": Signature("container", "an MPEG program stream", "mpeg"),
    rb"DKIF\0\0": Signature("coded", "an IVF stream", "ivf"),
    rb"\0\0\x01\xb3": Signature("coded", "an MPEG-1 or MPEG-2 stream", "mpegvideo"),
    rb"\0\0\x01\xb0.\0\0\x01": Signature("coded", "an MPEG-4 stream", "m4v"),
    rb"\x12\0\x0a[\x04-\x20].{4,32}\x32": Signature("coded", "an AV1 stream", "obu"),
    _HEVC: Signature("coded", "an HEVC stream", "hevc"),
    _H264: Signature("coded", "an H.264 stream", "h264"),
    rb"OOOO\xff\xff\xff\xff": Signature("other", "an FWHT stream, which `v4l2yuv decode` reads"),
    rb"\x1f\x8b\x08[\0-\x1f]": Signature("other", "compressed with gzip"),
    rb"\xfd7zXZ\0": Signature("other", "compressed with xz"),
    rb"\x28\xb5\x2f\xfd": Signature("other", "compressed with zstd"),
    rb"BZh[1-9]1AY&SY": Signature("other", "compressed with bzip2"),
    rb"PK\x03\x04": Signature("other", "a zip archive"),
    rb"version https://git-lfs": Signature("other", "a Git LFS pointer, and not the file that it names"),
    rb"(?i:\s*<!doctype html|\s*<html)": Signature("other", "a web page"),
}


def signature(start: bytes) -> Signature | None:
    """Identify a file by its first START_BYTES. None means that it may be a dump."""
    syncs = start[::_TS_PACKET_BYTES]
    # A flat picture may consist of sync bytes too, so they have to be rare elsewhere.
    if len(syncs) > 2 and set(syncs) == {_TS_SYNC_BYTE} and start.count(_TS_SYNC_BYTE) < len(start) // 16:
        return Signature("container", "an MPEG transport stream", "mpegts")
    matching = (found for pattern, found in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL))
    return next(matching, None)
