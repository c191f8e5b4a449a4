"""YUV4MPEG2 streams, as FFmpeg reads and writes them."""

import array
import os
import re
from collections.abc import Sequence
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame, metadata_of
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.files.sinks import VideoSink
from v4l2yuv.files.timing import Stamp, missing_between, stamp_of
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.rate import as_fraction, is_fps
from v4l2yuv.formats.table import pixel_format
from v4l2yuv.log import log

MAGIC, FRAME = b"YUV4MPEG2", b"FRAME\n"
LONGEST_LINE = 1024
_EIGHT_BITS = {"420": "YUV420", "411": "YUV411P", "422": "YUV422P", "444": "YUV444M", "mono": "GREY"}
_FFMPEG_MATRICES = {"bt709": "bt709", "bt2020": "bt2020nc", "smpte240m": "smpte240m"}
_FIELDS = {"p": 1, "t": 8, "b": 9}
_FIELD_LETTERS = {4: "t", 5: "t", 8: "t", 6: "b", 9: "b"}


def _format(tag: str) -> PixelFormat:
    match = re.fullmatch(r"(420|411|422|444|mono)(?:jpeg|mpeg2|paldv|alpha|p?(9|10|12|14|16))?", tag)
    if not match:
        raise FileError(f"its colour space C{tag} is unknown.")
    kind, bits = match.groups()
    return pixel_format(
        (f"GRAY{bits}" if kind == "mono" else f"YUV{kind}P{bits}") if bits else _EIGHT_BITS[kind]
    )


def _parse(line: bytes) -> tuple[StoredFormat, float | None]:
    if not line.endswith(b"\n"):
        raise FileError("it is cut short, or far too long.")
    words = ascii(line.decode("latin-1").strip())[1:-1].split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extras = dict(word[1:].lower().partition("=")[::2] for word in words if word[0] == "X")
    if not all(re.fullmatch(r"\d{1,12}", tags.get(key, "")) for key in "WH"):
        raise FileError("it lacks a width or a height.")
    layout = Layout(_format(tags.get("C", "420")), int(tags["W"]), int(tags["H"]))
    usual = checked(None, layout.format)
    colorimetry = Colorimetry(extras.get("matrix", usual.matrix), extras.get("colorrange", usual.range))
    sizes = layout.sizeimage
    if tags.get("C") == "444alpha":
        sizes = (*sizes[:2], 2 * sizes[2])
    rate = re.fullmatch(r"0*([1-9]\d{0,9}):0*([1-9]\d{0,9})", tags.get("F", ""))
    fps = int(rate[1]) / int(rate[2]) if rate else 0
    aspect = re.fullmatch(r"([1-9]\d{0,8}):([1-9]\d{0,8})", tags.get("A", ""))
    siting = tags["C"] if tags.get("C") in ("420mpeg2", "420paldv") else ""
    field = _FIELDS.get(tags.get("I", ""))
    storage = StoredFormat(
        layout, colorimetry, sizes, field, (int(aspect[1]), int(aspect[2])) if aspect else None, siting
    )
    return storage, fps if is_fps(fps) else None


def read_header(file: BinaryIO, name: object, start: bytes = b"") -> tuple[StoredFormat, float | None]:
    """How frames are stored, and their rate. `start` has been read from the file already."""
    try:
        return _parse(start + file.readline(LONGEST_LINE))
    except Error as error:
        raise FileError(f"{name} has a Y4M header that cannot be used: {error}") from None


def skip_frame_header(file: BinaryIO, name: object, number: int) -> int:
    """The length of what was read. It is a whole header only if there is more to read."""
    line = file.readline(LONGEST_LINE)
    if not (line.startswith(FRAME[:5]) or FRAME.startswith(line)):
        raise FileError(f"{name}: frame {number} does not start with FRAME. The header's size may be wrong.")
    return len(line)


def planar_form(format: PixelFormat) -> tuple[str, PixelFormat]:
    """The Y4M colour space that holds all of a format's samples, and its format."""
    # 4:1:0 and 4:4:0 have no Y4M form, but fit in these.
    kind = str(format.subsampling).replace(":", "") if traits(format).colour else "mono"
    kind = {"410": "420", "440": "444"}.get(kind, kind)
    if format.bits <= 8:
        tag = kind.replace("420", "420jpeg")
    else:
        tag = f"mono{16 if format.bits == 14 else format.bits}" if kind == "mono" else f"{kind}p{format.bits}"
    return tag, _format(tag)


def header(frame: Frame, fps: float | None, siting: str = "") -> bytes:
    """For frames like this one, which is in planar form."""
    rate, (width, height) = as_fraction(fps or 30), frame.layout.visible.size
    words = [
        f"YUV4MPEG2 W{width} H{height} F{rate[0]}:{rate[1]}",
        f"I{_FIELD_LETTERS.get(frame.field or 0, 'p')}",
    ]
    words += ["A{}:{}".format(*frame.pixel_aspect)] if frame.pixel_aspect else []
    words.append(f"C{siting or planar_form(frame.layout.format)[0]}")
    # XMATRIX is ours: Y4M has no word for the matrix.
    words += [f"XCOLORRANGE={frame.colorimetry.range.upper()}", f"XMATRIX={frame.colorimetry.matrix}"]
    # FFmpeg 5 refuses a header of 96 bytes or more. These go without saying.
    for usual in ("XMATRIX=bt601", *["XCOLORRANGE=LIMITED"] * traits(frame.layout.format).colour, "C420jpeg"):
        if len(" ".join(words)) > 94 and usual in words:
            words.remove(usual)
    return (" ".join(words) + "\n").encode()


def index_y4m(file: BinaryIO, name: str, size: int) -> FrameIndex:
    storage, fps = read_header(file, name)
    at, each = file.tell(), sum(storage.sizes)
    step = len(FRAME) + each
    starts: Sequence[int] = range(at + len(FRAME), size - each + 1, step)
    ends = (starts[0], starts[-1]) if starts else ()
    if any(os.pread(file.fileno(), 6, start - 6) != FRAME for start in ends):
        # Frame headers may carry words of their own.
        starts = found = array.array("q")
        while skip_frame_header(file, name, len(found)) and file.tell() + each <= size:
            found.append(file.tell())
            file.seek(each, os.SEEK_CUR)
    index = FrameIndex([FrameRun(storage, starts)], fps, size - (starts[-1] + each if starts else at))
    return index._replace(left_out="its alpha plane" * (storage.sizes != storage.layout.sizeimage))


class Y4mSink(VideoSink):
    _form: tuple[Layout, Colorimetry]
    _last: Stamp
    _missing = 0

    def put(self, frame: Frame) -> None:
        self.require_same_size(frame)
        if self.count:
            self._missing += missing_between(self._last, stamp_of(frame), self.fps)
            self.target.write(FRAME, *frame.convert(*self._form).buffers)
        else:
            self._put_first(frame)
        self._last = stamp_of(frame)

    def _put_first(self, frame: Frame) -> None:
        format = frame.layout.format
        planar = frame.convert(planar_form(format)[1])
        self._form = planar.layout, planar.colorimetry
        self.target.write(header(planar, self.fps, metadata_of(frame).chroma_siting), FRAME, *planar.buffers)
        if traits(format).is_bayer:
            log.warning(
                "%s has %s's codes interpolated to YUV. A dump or a .npy file keeps them.", self.path, format
            )
        if traits(format).colour and (name := _FFMPEG_MATRICES.get(planar.colorimetry.matrix)):
            log.warning(
                "These frames are %s, which Y4M cannot tell other programs. For the right colours, give "
                "FFmpeg `-colorspace %s` before its -i, or ffplay `-vf setparams=colorspace=%s`.",
                *(planar.colorimetry.matrix, name, name),
            )

    def finish(self, success: bool) -> None:
        super().finish(success)
        if self._missing:
            log.warning(
                "%s lacks %d dropped frames, and Y4M keeps no time, so it plays short. "
                "A dump, .mkv or .mp4 keeps it.",
                *(self.path, self._missing),
            )
