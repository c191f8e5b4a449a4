"""Frames into a container: encoded as 4:2:0, or as the camera coded them."""

import contextlib
import io
import itertools
import re
from fractions import Fraction
from typing import Any

import numpy as np

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import images
from v4l2yuv.files.containers import RANGES, TAGS, explained, pyav
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.sinks import VideoSink
from v4l2yuv.files.suffixes import CONTAINERS
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.rate import as_fraction
from v4l2yuv.log import log

_H264 = {"libx264": {"preset": "veryfast", "crf": "18"}, "libopenh264": {"b": "8M"}, "mpeg4": {"b": "16M"}}
_VP9 = {"libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "crf": "24", "b": "0"}}
# By fourcc: FFmpeg's name, the containers that take it, and how a frame shows that a stream may start there.
_AS_IT_IS = {
    "H264": ("h264", "mp4 mkv mov avi ts flv", rb"\0\0\x01[\x25\x45\x65\x27\x47\x67]"),
    "HEVC": ("hevc", "mp4 mkv mov ts", rb"\0\0\x01[\x20\x22\x24\x26\x28\x2a\x40]"),
    **dict.fromkeys(("MJPG", "JPEG"), ("mjpeg", "mp4 mkv mov avi", b"")),
}
_TICKS = 90000
_KEYFRAME_SECONDS = 2
# A step of the clock that is longer than this is no pause, but another clock.
_LONGEST_GAP = 86400


def takes_as_it_is(kind: str, fourcc: str) -> bool:
    return fourcc in _AS_IT_IS and kind in _AS_IT_IS[fourcc][1].split()


class ContainerSink(VideoSink):
    """Frames keep the times that they have. A `fps` that is far from their own plays them at that instead."""

    _stream: Any = None
    _is_retimed = False

    def __init__(self, path: str, count: int | None, fps: float | None, kind: str) -> None:
        self._av, self._kind = pyav(path), kind
        self._file: Any = None
        self._last: tuple[float | None, float, int] | None = None
        self._passed_over = 0
        self._packets: list[Any] = []
        super().__init__(path, count, fps)

    def wants_a_measure(self) -> bool:
        return self.retimes or not self.fps

    def begin(self, measured: float | None) -> None:
        self._is_retimed = bool(
            self.retimes and self.fps and measured and not 0.7 < measured / self.fps < 1.4
        )
        self.fps = self.fps or measured or 30

    def _open(self) -> None:
        options = {"flush_packets": "1"}
        # A killed recording loses what its container still holds back.
        options |= {"cluster_time_limit": "500"} if self._kind in ("mkv", "webm") else {}
        if self._kind in ("mp4", "mov"):
            options["frag_duration"] = "500000"
            # In fragments, a file that is never finished plays too. A newer FFmpeg joins them at the end.
            joins = self.target.is_file and self._av.library_versions["libavformat"] >= (61, 7)
            options["movflags"] = "frag_keyframe+" + ("hybrid_fragmented" if joins else "empty_moov")
        name = "pipe:1" if self.path == STDIO else f"file:{self.target.written}"
        self._file = self._av.open(name, "w", CONTAINERS[self._kind], container_options=options)
        self._rate = Fraction(*as_fraction(self.fps or 30))
        # AVI has no times but those of its rate.
        self._tick = 1 / self._rate if self._kind == "avi" else Fraction(1, _TICKS)

    def _start_encoder(self, frame: Frame) -> None:
        format, (width, height) = frame.layout.format, frame.layout.visible.size
        if not traits(format).decodable:
            raise UsageError(f"A .{self._kind} file cannot hold {format}. Use a dump, such as .raw.")
        choices = _VP9 if self._kind == "webm" else _H264
        if not (name := next((name for name in choices if name in self._av.codecs_available), None)):
            raise UsageError(
                f"This PyAV has none of the encoders {', '.join(choices)}, and {self.path} needs one."
            )
        is_video = traits(format).has_luma and traits(format).colour and not traits(format).compressed
        # Players that ignore the tags guess by the height.
        usual = Colorimetry("bt709" if height >= 720 else "bt601")
        self._colorimetry = frame.colorimetry if is_video and frame.colorimetry.matrix in TAGS else usual
        images.mention_change(self.path, format, np.dtype(np.uint8), is_lossy=True)
        if width % 2 or height % 2:
            log.warning(
                "4:2:0 video has even sides, so %s repeats the edge of %dx%d.", self.path, width, height
            )
        self._open()
        stream = self._file.add_stream(name, self._rate, options=choices[name])
        stream.width, stream.height, stream.pix_fmt = width + width % 2, height + height % 2, "yuv420p"
        codec = stream.codec_context
        # Without B-frames, times need no reordering, whatever gaps they have.
        codec.gop_size, codec.max_b_frames = max(round(_KEYFRAME_SECONDS * self._rate), 1), 0
        codec.colorspace, codec.color_primaries, codec.color_trc = TAGS[self._colorimetry.matrix]
        codec.color_range = RANGES[self._colorimetry.range]
        # MPEG-4 counts to no more.
        self._tick = Fraction(1, 60000) if name == "mpeg4" and self._kind != "avi" else self._tick
        stream.time_base = codec.time_base = self._tick
        if frame.pixel_aspect:
            codec.sample_aspect_ratio = Fraction(*frame.pixel_aspect)
        self._stream, self._fourcc = stream, ""

    def _start_copy(self, frame: Frame, data: bytes) -> None:
        self._fourcc = frame.layout.format.fourcc
        with self._av.open(io.BytesIO(data), "r", _AS_IT_IS[self._fourcc][0]) as first:
            if not first.streams.video[0].codec_context.width:
                self._passed_over += 1
                return
            self._open()
            self._stream = self._file.add_stream_from_template(first.streams.video[0])
        self._stream.time_base, self._stream.codec_context.framerate = self._tick, self._rate

    def _time(self, frame: Frame) -> int:
        """In ticks, from the first frame on. Each is later than the last."""
        now, seconds, ticks = None if self._is_retimed else frame.timestamp, 0.0, 0
        if self._last:
            before, seconds, ticks = self._last
            step = now - before if now is not None and before is not None else 0
            seconds += step if 0 < step < _LONGEST_GAP else 1 / self._rate
            # Matroska and FLV count in milliseconds.
            ticks = max(round(seconds / self._tick), ticks + max(round(0.001 / self._tick), 1))
        self._last = now, seconds, ticks
        return ticks

    def _encode(self, frame: Frame) -> None:
        picture = self._av.VideoFrame(self._stream.width, self._stream.height, "yuv420p")
        for plane, samples in zip(
            picture.planes, frame.convert("YUV420", self._colorimetry).yuv(), strict=True
        ):
            rows = np.ndarray((plane.height, plane.width), np.uint8, plane, 0, (plane.line_size, 1))
            height, width = samples.shape
            rows[:height, :width] = samples
            rows[height:, :width] = samples[-1]
            rows[:, width:] = rows[:, width - 1 : width]
        picture.pts, picture.time_base = self._time(frame), self._tick
        # In one step, so that Ctrl-C cannot cost a packet that later ones depend on.
        self._packets.extend(itertools.chain.from_iterable(map(self._stream.encode, [picture])))
        self._drain()

    def _drain(self) -> None:
        for packet in self._packets:
            packet.duration = max(round(1 / self._rate / self._tick), 1)
        list(map(self._file.mux, map(self._packets.pop, [0] * len(self._packets))))

    def _copy(self, frame: Frame) -> None:
        format = frame.layout.format
        data = frame.jpeg() if traits(format).compressed else bytes(frame.buffers[0])
        is_key = bool(re.search(_AS_IT_IS[format.fourcc][2], data))
        if not self._stream and is_key:
            self._start_copy(frame, data)
        elif not self._stream:
            self._passed_over += 1
        if self._stream:
            packet = self._av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = self._stream, self._tick, is_key
            packet.pts = packet.dts = self._time(frame)
            self._packets.append(packet)
            self._drain()

    def put(self, frame: Frame) -> None:
        self.require_same_size(frame)
        format = frame.layout.format
        is_copied = takes_as_it_is(self._kind, format.fourcc)
        if traits(format).compressed:
            is_copied &= not self.reencodes and str(frame.colorimetry) == "bt601 full"
        with explained(self.path, "could not be written"):
            if self._stream and self._fourcc and not (is_copied and format.fourcc == self._fourcc):
                raise FileError(f"{self.path} holds {self._fourcc}, and frame {self.count} is {format}.")
            if is_copied and not (self._stream and not self._fourcc):
                self._copy(frame)
                return
            if not self._stream:
                self._start_encoder(frame)
            self._encode(frame)

    def finish(self, success: bool) -> None:
        is_whole = False
        try:
            with explained(self.path, "could not be finished"), self._file or contextlib.nullcontext():
                if self._stream:
                    self._packets += [] if self._fourcc else self._stream.encode(None)
                    self._drain()
            is_whole = True
        finally:
            self.count -= self._passed_over
            self.target.size = bool(self._last)
            super().finish(success and is_whole)
        if self._passed_over and not self._stream:
            raise FileError(
                f"None of the {self._passed_over} frames for {self.path} is a keyframe, where it could start."
            )
        if self._passed_over:
            log.warning("%s starts at the first keyframe, after %d frames.", self.path, self._passed_over)
