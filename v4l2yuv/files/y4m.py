"""Reads and writes YUV4MPEG2 (Y4M) streams, in FFmpeg's dialect."""

import array
import os
import re
from collections.abc import Sequence
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame, metadata_of
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files import sinks, timing
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.formats.colorimetry import Colorimetry, untagged_colorimetry
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.rate import as_fraction, is_fps
from v4l2yuv.formats.table import pixel_format
from v4l2yuv.log import log

MAGIC, _FRAME = b"YUV4MPEG2", b"FRAME\n"
_LONGEST_LINE = 1024
# FFmpeg 5 refuses a longer header, its newline aside.
_LONGEST_WRITTEN = 94
_8_BIT_FORMATS = {"420": "YUV420", "411": "YUV411P", "422": "YUV422P", "444": "YUV444M", "mono": "GREY"}
_FFMPEG_MATRICES = {"bt709": "bt709", "bt2020": "bt2020nc", "smpte240m": "smpte240m"}
_FIELDS = {"p": Field.NONE.value, "t": Field.INTERLACED_TB.value, "b": Field.INTERLACED_BT.value}
_TOP_FIRST = (Field.INTERLACED, Field.SEQ_TB, Field.INTERLACED_TB)
_BOTTOM_FIRST = (Field.SEQ_BT, Field.INTERLACED_BT)


def _format_of_tag(tag: str) -> PixelFormat:
    match = re.fullmatch(r"(420|411|422|444|mono)(?:jpeg|mpeg2|paldv|alpha|p?(9|10|12|14|16))?", tag)
    if not match:
        raise FileError(f"its colour space C{tag} is unknown.")
    sampling, bits = match.groups()
    deep = f"GRAY{bits}" if sampling == "mono" else f"YUV{sampling}P{bits}"
    return pixel_format(deep if bits else _8_BIT_FORMATS[sampling])


def _tag_of_format(format: PixelFormat) -> str:
    if not traits(format).colour:
        return "mono" if format.bits <= 8 else f"mono{16 if format.bits == 14 else format.bits}"
    # Y4M has neither 4:1:0 nor 4:4:0, but their samples fit in these.
    sampling = str(format.subsampling).replace(":", "").replace("410", "420").replace("440", "444")
    return sampling.replace("420", "420jpeg") if format.bits <= 8 else f"{sampling}p{format.bits}"


def planar_format(format: PixelFormat) -> PixelFormat:
    """Return the planar format in which Y4M holds all of a format's samples."""
    return _format_of_tag(_tag_of_format(format))


def _parse_header(line: bytes) -> tuple[StoredFormat, float | None]:
    if not line.endswith(b"\n"):
        raise FileError("it is cut short, or far too long.")
    words = line.decode("latin-1").strip().encode("unicode_escape").decode().split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extensions = dict(word[1:].lower().partition("=")[::2] for word in words if word[0] == "X")
    if not all(re.fullmatch(r"\d{1,12}", tags.get(key, "")) for key in "WH"):
        raise FileError("it lacks a width or a height.")
    chroma = tags.get("C", "420")
    layout = Layout(_format_of_tag(chroma), int(tags["W"]), int(tags["H"]))
    guess = untagged_colorimetry(layout.format, layout.visible.size)
    aspect = re.fullmatch(r"([1-9]\d{0,8}):([1-9]\d{0,8})", tags.get("A", ""))
    storage = StoredFormat(
        layout,
        Colorimetry(extensions.get("matrix", guess.matrix), extensions.get("colorrange", guess.range)),
        # The alpha plane is not read, so it counts as padding after Cr.
        sizes=(*layout.sizeimage[:2], 2 * layout.sizeimage[2]) if chroma == "444alpha" else layout.sizeimage,
        field=_FIELDS.get(tags.get("I", "")),
        pixel_aspect=(int(aspect[1]), int(aspect[2])) if aspect else None,
        siting=chroma if chroma in ("420mpeg2", "420paldv") else "",
    )
    rate = re.fullmatch(r"0*([1-9]\d{0,9}):0*([1-9]\d{0,9})", tags.get("F", ""))
    fps = int(rate[1]) / int(rate[2]) if rate else None
    return storage, fps if is_fps(fps) else None


def read_header(file: BinaryIO, name: str, start: bytes = b"") -> tuple[StoredFormat, float | None]:
    """Read the stream's header, and return its format and frame rate. `start` has been read already."""
    try:
        return _parse_header(start + file.readline(_LONGEST_LINE))
    except Error as error:
        raise FileError(f"{name} has a Y4M header that cannot be used: {error}") from None


def skip_frame_header(file: BinaryIO, name: str, number: int) -> bool:
    """Read past a frame's header, and return whether there was anything to read."""
    line = file.readline(_LONGEST_LINE)
    if not (line.startswith(b"FRAME") or _FRAME.startswith(line)):
        raise FileError(f"{name}: frame {number} does not start with FRAME. The header's size may be wrong.")
    return bool(line)


def index_y4m(file: BinaryIO, name: str, size: int) -> FrameIndex:
    """Index a file of `size` bytes from its current position."""
    storage, fps = read_header(file, name)
    first, length = file.tell(), sum(storage.sizes)
    starts: Sequence[int] = range(first + len(_FRAME), size - length + 1, len(_FRAME) + length)
    outermost = (*starts[:1], *starts[-1:])
    if any(os.pread(file.fileno(), len(_FRAME), start - len(_FRAME)) != _FRAME for start in outermost):
        # The frame headers have parameters, so each has to be read.
        starts = array.array("q")
        while skip_frame_header(file, name, len(starts)) and file.tell() + length <= size:
            starts.append(file.tell())
            file.seek(length, os.SEEK_CUR)
    end = starts[-1] + length if starts else first
    unread = "" if storage.sizes == storage.layout.sizeimage else "its alpha plane"
    return FrameIndex([FrameRun(storage, starts)], fps, size - end, unread=unread)


def _header(frame: Frame, fps: float, siting: str) -> bytes:
    """Return the header of a stream of frames like this one, which is in a planar format."""
    format, size = frame.layout.format, frame.layout.visible.size
    interlacing = "t" if frame.field in _TOP_FIRST else "b" if frame.field in _BOTTOM_FIRST else "p"
    words = ["YUV4MPEG2 W{} H{} F{}:{}".format(*size, *as_fraction(fps)), f"I{interlacing}"]
    if frame.pixel_aspect:
        words.append("A{}:{}".format(*frame.pixel_aspect))
    words.append(f"C{siting or _tag_of_format(format)}")
    # XMATRIX is our own extension: Y4M has no tag for the matrix.
    words += [f"XCOLORRANGE={frame.colorimetry.range.upper()}", f"XMATRIX={frame.colorimetry.matrix}"]
    guess = untagged_colorimetry(format, size)
    defaults = (f"XMATRIX={guess.matrix}", f"XCOLORRANGE={guess.range.upper()}", "C420jpeg")
    for default in defaults:
        if len(" ".join(words)) > _LONGEST_WRITTEN and default in words:
            words.remove(default)
    return (" ".join(words) + "\n").encode()


class Y4mSink(sinks.VideoSink):
    """Writes every frame in the planar format and the colorimetry of the first."""

    _previous = FrameMetadata()
    _dropped = 0

    def put(self, frame: Frame) -> None:
        if self.count:
            self.file.write(_FRAME, *frame.convert(self._layout, self._colorimetry).buffers)
        else:
            self._put_first(frame)
        self._dropped += timing.dropped_between(self._previous, metadata_of(frame), self.fps)
        self._previous = metadata_of(frame)

    def _put_first(self, frame: Frame) -> None:
        format = frame.layout.format
        planar = frame.convert(planar_format(format))
        self._layout, self._colorimetry = planar.layout, planar.colorimetry
        header = _header(planar, self.fps or 30, metadata_of(frame).chroma_siting)
        self.file.write(header, _FRAME, *planar.buffers)
        if traits(format).is_bayer:
            log.warning(f"{self.path} has {format}'s codes interpolated to YUV. A dump or .npy keeps them.")
        matrix = planar.colorimetry.matrix
        if traits(format).colour and (name := _FFMPEG_MATRICES.get(matrix)):
            advice = f"FFmpeg `-colorspace {name}` before its -i, or ffplay `-vf setparams=colorspace={name}`"
            log.warning(f"These frames are {matrix}, which Y4M cannot tell other programs. Give {advice}.")

    def finish(self, success: bool) -> None:
        super().finish(success)
        if self._dropped:
            advice = "Y4M has no timestamps, so it plays short. A dump, .mkv or .mp4 keeps them."
            log.warning(f"{self.path} lacks {self._dropped} dropped frames. {advice}")
