"""Decodes the frames of a container or of an elementary stream, in any order."""

from __future__ import annotations

import array
import bisect
import contextlib
import os
import threading
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, LayoutError
from v4l2yuv.files import fingerprint, timing
from v4l2yuv.files.containers import COLOUR_TAGS, RANGE_TAGS, ffmpeg_errors
from v4l2yuv.formats.colorimetry import Colorimetry, untagged_colorimetry
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.rate import is_fps
from v4l2yuv.formats.table import named_format
from v4l2yuv.log import log

if TYPE_CHECKING:
    import av

_MATRICES = {tags[0]: name for name, tags in COLOUR_TAGS.items()} | {5: "bt601", 10: "bt2020"}
_RANGES = {tag: name for name, tag in RANGE_TAGS.items()}
# By FFmpeg's enum AVFieldOrder.
_FIELDS = dict.fromkeys((2, 4), Field.INTERLACED_TB.value) | dict.fromkeys((3, 5), Field.INTERLACED_BT.value)
# By H.273's number of the transfer function.
_HDR = {16: "PQ", 18: "HLG"}
_LOST = "it is lost, and another stands for it"
# The attributes that pickles of past releases have under other names.
_RENAMED = {"_reader": "_demuxer", "_tick": "_time_base", "_times": "_pts", "_keys": "_keyframes"}
_RENAMED |= {"_is_timed": "_has_pts", "_seeks": "_can_seek"}


class _Decoded(NamedTuple):
    number: int
    picture: av.VideoFrame
    pixel_aspect: Fraction | None


def _frame_of(picture: av.VideoFrame) -> Frame:
    """Copy a PyAV frame, with FFmpeg's padding. A pixel format that we lack becomes RGB48."""
    from av.video.reformatter import VideoReformatter

    format = None
    with contextlib.suppress(LayoutError):
        format = named_format(f"ffmpeg:{picture.format.name}")
    if not format:
        # The picture's own reformatter would keep its threads, which a forked child then waits for.
        return _frame_of(VideoReformatter().reformat(picture, format="rgb48le"))
    strides = [plane.line_size for plane in picture.planes]
    rows = [plane.height for plane in picture.planes]
    layout = Layout(format, picture.width, picture.height, bytesperline=strides, rows=rows)
    planes = zip(picture.planes, layout.planes, strict=True)
    data = b"".join(memoryview(theirs)[: ours.size] for theirs, ours in planes)
    guess = untagged_colorimetry(format, layout.visible.size)
    matrix = _MATRICES.get(picture.colorspace, guess.matrix)
    return Frame(layout, data, Colorimetry(matrix, _RANGES.get(picture.color_range, guess.range)))


class Video:
    """The index of a file's first video stream, and a decoder that stays open for reading in order.

    A pickle holds the index alone. `packet_spans` has the place in the file of some of the packets.
    """

    def __init__(self, path: Path, name: str, demuxer: str) -> None:
        self._path = path
        self._name = name
        self._demuxer = demuxer
        with ffmpeg_errors(name, "cannot be read"), self._open() as file:
            if not file.streams.video or not file.streams.video[0].codec_context:
                raise FileError(f"{name} has no video that FFmpeg can decode.")
            stream = file.streams.video[0]
            self.codec = stream.codec_context.name
            self._time_base = stream.time_base or Fraction(1)
            # PyAV has the field order from version 18 on.
            self._field = _FIELDS.get(getattr(stream.codec_context, "field_order", 0))
            if hdr := _HDR.get(stream.codec_context.color_trc):
                log.warning(f"{name} is HDR ({hdr}). It is not tone-mapped, and copies lose that tag.")
            self._index(file)
            self._can_seek = self._has_pts and not (demuxer == "avi" and stream.codec_context.has_b_frames)
            self.fps = self._frame_rate(float(stream.guessed_rate or stream.average_rate or 0))
        if not self._pts:
            raise FileError(f"{name} has no whole frame.")
        self._reset_decoder()

    def _open(self) -> av.container.InputContainer:
        import av

        # With the protocol and the demuxer named, FFmpeg takes no part of the path for a URL or a pattern.
        return av.open(f"file:{self._path}", "r", self._demuxer, metadata_errors="replace")

    def _packets(self, file: av.container.InputContainer) -> Iterator[av.Packet[av.VideoStream]]:
        for packet in file.demux(file.streams.video[0]):
            if self._demuxer == "avi":
                # AVI stores only decoding times, and FFmpeg's guess at the PTS goes wrong at a gap.
                packet.pts = packet.dts
            yield packet

    def _index(self, file: av.container.InputContainer) -> None:
        """Collect the presentation time (PTS) of every frame and every keyframe, without decoding."""
        import av

        times: list[int | None] = []
        spans: list[fingerprint.Span] = []
        self._keyframes = array.array("q")
        try:
            for packet in self._packets(file):
                if packet.size and packet.pos is not None:
                    spans.append((packet.pos, packet.pos + packet.size))
                if packet.size and packet.is_keyframe:
                    self._keyframes.append(packet.pts or 0)
                # Nothing before the first keyframe can be shown.
                is_decodable = self._keyframes and (packet.pts or 0) >= self._keyframes[0]
                if packet.size and is_decodable and not packet.is_discard:
                    times.append(packet.pts)
        except av.FFmpegError as error:
            log.warning(f"{self._name} is damaged or cut short after {len(times)} frames: {error.strerror}.")
        self.packet_spans = fingerprint.thinned(spans)
        self._pts = array.array("q", sorted(time or 0 for time in times))
        self._has_pts = None not in times and len(set(times)) == len(times)

    def _frame_rate(self, stated: float) -> float | None:
        """Return the rate that the file states, unless the frames' times contradict it."""
        measured = timing.measured_rate([self._timestamp(number) for number in range(min(len(self), 100))])
        if measured and abs(measured - stated) >= 0.02 * stated:
            return measured
        return stated if is_fps(stated) else None

    def _timestamp(self, number: int) -> float | None:
        return float((self._pts[number] - self._pts[0]) * self._time_base) if self._has_pts else None

    def _reset_decoder(self) -> None:
        self._lock = threading.Lock()
        self._pid = os.getpid()
        self._decoder: Iterator[_Decoded] = iter(())
        # The number of the frame that the decoder gives next.
        self._next = len(self)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lock": None, "_decoder": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({_RENAMED.get(name, name): value for name, value in state.items()})
        self._reset_decoder()

    def __len__(self) -> int:
        return len(self._pts)

    def _keyframe_before(self, number: int) -> int:
        return max(bisect.bisect(self._keyframes, self._pts[number]) - 1, 0) if self._can_seek else 0

    def _decode_from(self, keyframe: int) -> Iterator[_Decoded]:
        import av

        with self._open() as file:
            stream = file.streams.video[0]
            # A forked child lacks a decoder's threads, and would wait for them for ever as it frees this one.
            stream.codec_context.thread_count = 1
            if keyframe:
                file.seek(self._keyframes[keyframe], stream=stream)
            number = -1
            for packet in self._packets(file):
                with contextlib.suppress(av.InvalidDataError):
                    for picture in packet.decode():
                        pts = picture.pts if self._can_seek else None
                        number = number + 1 if pts is None else bisect.bisect(self._pts, pts) - 1
                        yield _Decoded(number, picture, stream.sample_aspect_ratio)

    def _decode_up_to(self, number: int, *, is_at_start: bool = False) -> _Decoded | None:
        """Return that frame, or a neighbour if it is lost. None means that the decoder was past it."""
        previous = None
        for decoded in self._decoder:
            self._next = decoded.number + 1
            if decoded.number >= number:
                return decoded if decoded.number == number or previous or is_at_start else None
            previous = decoded
        self._next = len(self)
        return previous

    def _find(self, number: int) -> _Decoded:
        keyframe = self._keyframe_before(number)
        is_just_ahead = self._next <= number and self._keyframe_before(self._next) >= keyframe - 1
        if is_just_ahead and (decoded := self._decode_up_to(number)):
            return decoded
        # Some containers seek to a later place than was asked, so earlier keyframes are tried too.
        for start in sorted({keyframe, max(keyframe - 2, 0), 0}, reverse=True):
            self._decoder = self._decode_from(start)
            if decoded := self._decode_up_to(number, is_at_start=not start):
                return decoded
        raise FileError(f"{self._name}: frame {number} cannot be decoded.")

    def read(self, number: int) -> Frame:
        """Decode a frame, and return it upright and without padding."""
        if self._pid != os.getpid():
            self._reset_decoder()
        with self._lock, ffmpeg_errors(self._name, "cannot be read"):
            found, picture, aspect = self._find(number)
            frame = _frame_of(picture)
        frame.field = self._field
        frame.pixel_aspect = aspect.as_integer_ratio() if aspect else None
        quarter_turns = -round(picture.rotation / 90) % 4
        frame = frame.convert(frame.layout.format, rotate=90 * quarter_turns)
        frame.timestamp = self._timestamp(number)
        if found != number or picture.is_corrupt:
            frame.damage = "its decoder found errors" if found == number else _LOST
            log.warning(f"{self._name}: frame {number} is damaged: {frame.damage}.")
        return frame
