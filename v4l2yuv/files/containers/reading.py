"""The frames of a container or of a bare coded stream, by number."""

import array
import bisect
import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, LayoutError
from v4l2yuv.files.containers import RANGES, TAGS, explained, pyav
from v4l2yuv.files.timing import measured_rate
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.table import named_format
from v4l2yuv.log import log

_MATRICES = {tags[0]: name for name, tags in TAGS.items()} | {5: "bt601", 10: "bt2020"}
# The kernel's field for each of FFmpeg's orders that is interlaced, and H.273's transfer curves for HDR.
_FIELDS = {2: 8, 3: 9, 4: 8, 5: 9}
_HDR = {16: "PQ", 18: "HLG"}


def _frame_of(picture: Any, aspect: Any, field: int | None) -> Frame:
    try:
        format = named_format(f"ffmpeg:{picture.format.name}")
    except LayoutError:
        format = None
    if not format:
        # The picture's own reformatter would keep its threads.
        deep = pyav("A video").video.reformatter.VideoReformatter().reformat(picture, format="rgb48le")
        return _frame_of(deep, aspect, field)
    geometry = {
        "bytesperline": [p.line_size for p in picture.planes],
        "rows": [p.height for p in picture.planes],
    }
    layout = Layout(format, picture.width, picture.height, **geometry)
    data = b"".join(
        memoryview(plane)[: each.size] for plane, each in zip(picture.planes, layout.planes, strict=True)
    )
    range = next((name for name, tag in RANGES.items() if tag == picture.color_range), traits(format).range)
    frame = Frame(layout, data, Colorimetry(_MATRICES.get(picture.colorspace, "bt601"), range))
    frame.field = field
    frame.pixel_aspect = (aspect.numerator, aspect.denominator) if aspect else None
    # FFmpeg's padding is not for others to see, and a phone stores its picture lying down.
    return frame.convert(format, rotate=-round(getattr(picture, "rotation", 0) / 90) % 4 * 90)


class Video:
    """It pickles as its index. A decoder stays open between frames, so that reading in order is fast."""

    def __init__(self, path: Path, name: str, reader: str) -> None:
        self._path, self._name, self._reader = path, name, reader
        self._times, self._keys = array.array("q"), array.array("q")
        self._count, self._is_timed = 0, True
        self.__setstate__({})
        with explained(name, "cannot be read"), self._open() as file:
            if not file.streams.video or not (stream := file.streams.video[0]).codec_context:
                raise FileError(f"{name} has no video that FFmpeg can decode.")
            self.codec, self._tick = str(stream.codec_context.name), stream.time_base
            self.has_more = len(file.streams) > 1
            self._field = _FIELDS.get(getattr(stream.codec_context, "field_order", 0))
            if curve := _HDR.get(stream.codec_context.color_trc):
                log.warning(
                    "%s is HDR (%s). Its codes are not tone-mapped, and no file made of them says so.",
                    *(name, curve),
                )
            self._index(file, stream)
            stated = float(stream.guessed_rate or stream.average_rate or 0)
        if not self._count:
            raise FileError(f"{name} has no whole frame.")
        measured = (
            measured_rate([float(time * self._tick) for time in self._times[:100]])
            if self._is_timed
            else None
        )
        is_near = measured and stated and abs(measured / stated - 1) < 0.02
        self.fps = measured if measured and not is_near else stated if is_fps(stated) else None

    def _open(self) -> Any:
        return pyav(self._name).open(f"file:{self._path}", "r", self._reader, metadata_errors="replace")

    def _packets(self, file: Any, stream: Any) -> Iterator[Any]:
        for packet in file.demux(stream):
            if self._reader == "avi":
                # It has only the times of decoding, and FFmpeg's guess at the others goes wrong at a gap.
                packet.pts = packet.dts
            yield packet

    def _index(self, file: Any, stream: Any) -> None:
        try:
            for packet in self._packets(file, stream):
                if packet.is_keyframe and packet.size:
                    self._keys.append(packet.pts or 0)
                # Nothing before the first keyframe can be shown.
                if (
                    packet.size
                    and self._keys
                    and not packet.is_discard
                    and (packet.pts or 0) >= self._keys[0]
                ):
                    self._times.append(packet.pts or 0)
                    self._is_timed &= packet.pts is not None
        except pyav(self._name).FFmpegError as error:
            log.warning(
                "%s is damaged or cut short after %d frames: %s.",
                self._name,
                len(self._times),
                error.strerror,
            )
        self._times, self._count = array.array("q", sorted(self._times)), len(self._times)
        self._is_timed &= len(set(self._times)) == self._count
        self._seeks = self._is_timed and not (self._reader == "avi" and stream.codec_context.has_b_frames)

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in self.__dict__.items()
            if key not in ("_lock", "_pictures", "_next", "_process")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._lock, self._next, self._process = threading.Lock(), 0, os.getpid()
        self._pictures: Iterator[tuple[int, Any, Any]] | None = None

    def __len__(self) -> int:
        return self._count

    def _key_before(self, number: int) -> int:
        return max(bisect.bisect(self._keys, self._times[number]) - 1, 0) if self._seeks else 0

    def _decoded(self, key: int) -> Iterator[tuple[int, Any, Any]]:
        """Each picture from that keyframe on, with its number and its pixels' shape."""
        with self._open() as file:
            stream, number = file.streams.video[0], -1
            # A forked child has no decoder's threads, and would wait for them for ever as it frees this one.
            stream.codec_context.thread_count = 1
            if key:
                file.seek(self._keys[key], stream=stream)
            for packet in self._packets(file, stream):
                with contextlib.suppress(pyav(self._name).InvalidDataError):
                    for picture in packet.decode():
                        is_placed = self._seeks and picture.pts is not None
                        number = bisect.bisect(self._times, picture.pts) - 1 if is_placed else number + 1
                        yield number, picture, stream.sample_aspect_ratio

    def _find(self, number: int) -> tuple[int, Any, Any] | None:
        """Some containers seek to a later place than was asked. Then an earlier keyframe is tried."""
        key = self._key_before(number)
        goes_on = (
            self._pictures and self._next <= number and self._key_before(min(self._next, number)) >= key - 1
        )
        for start in dict.fromkeys([*[None] * bool(goes_on), key, max(key - 2, 0), 0]):
            if start is not None or not self._pictures:
                self._pictures = self._decoded(start or 0)
            before = None
            for found in self._pictures:
                if found[0] >= number:
                    if found[0] == number or before or start == 0:
                        self._next = found[0] + 1
                        return found
                    break
                before = found
            else:
                if before:
                    self._pictures = None
                    return before
        self._pictures = None
        return None

    def read(self, number: int) -> Frame:
        if self._process != os.getpid():
            self.__setstate__({})
        with self._lock, explained(self._name, "cannot be read"):
            if not (found := self._find(number)):
                raise FileError(f"{self._name}: frame {number} cannot be decoded.")
            frame = _frame_of(found[1], found[2], self._field)
        if found[0] != number or found[1].is_corrupt:
            frame.damage = (
                "its decoder found errors" if found[0] == number else "it is lost, and another stands for it"
            )
            log.warning("%s: frame %d is damaged: %s.", self._name, number, frame.damage)
        if self._is_timed:
            frame.timestamp = float((self._times[number] - self._times[0]) * self._tick)
        return frame
