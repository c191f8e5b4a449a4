"""Writes frames to a container: encoded as 8-bit 4:2:0, or copied as the camera coded them."""

from __future__ import annotations

import io
import itertools
import re
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import images, sinks
from v4l2yuv.files.containers import COLOUR_TAGS, RANGE_TAGS, ffmpeg_errors, require_pyav
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.formats.colorimetry import JFIF, Colorimetry, guess_matrix, is_yuv_video
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.rate import as_fraction
from v4l2yuv.log import log

if TYPE_CHECKING:
    import av


class _CopiedCodec(NamedTuple):
    """A codec that is stored without encoding. `keyframe` matches a frame at which a stream may start."""

    demuxer: str
    containers: str
    keyframe: bytes = b""


_COPIED = {
    "H264": _CopiedCodec("h264", "mp4 mkv mov avi ts flv", rb"\0\0\x01[\x25\x45\x65\x27\x47\x67]"),
    "HEVC": _CopiedCodec("hevc", "mp4 mkv mov ts", rb"\0\0\x01[\x20\x22\x24\x26\x28\x2a\x40]"),
    **dict.fromkeys(("MJPG", "JPEG"), _CopiedCodec("mjpeg", "mp4 mkv mov avi")),
}
# Encoders and their options, in the order of preference.
_H264 = {"libx264": {"preset": "veryfast", "crf": "18"}, "libopenh264": {"b": "8M"}, "mpeg4": {"b": "16M"}}
_VP9 = {"libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "crf": "24", "b": "0"}}
# FFmpeg's names, where they are not the suffix.
_MUXERS = {"mkv": "matroska", "ts": "mpegts"}
_KEYFRAME_SECONDS = 2
# A longer step between two timestamps is a change of clock, and not a pause.
_LONGEST_GAP_SECONDS = 86400


def can_copy(kind: str, fourcc: str) -> bool:
    """Whether that kind of container holds frames in that codec without encoding them again."""
    return fourcc in _COPIED and kind in _COPIED[fourcc].containers.split()


class ContainerSink(sinks.VideoSink):
    """Writes frames with their own timestamps, or with `retime` at an `fps` that is far from their own."""

    _container: av.container.OutputContainer
    _stream: av.VideoStream
    _is_open = False
    # The codec of the stream if it is copied, and the frames that came before its first keyframe.
    _copied_fourcc = ""
    _skipped = 0
    # The last frame's own timestamp, and its time in the file, in seconds and as a PTS.
    _last_timestamp: float | None = None
    _seconds = 0.0
    _pts: int | None = None

    def __init__(self, path: str, options: sinks.SinkOptions) -> None:
        require_pyav(path)
        super().__init__(path, options)
        self._kind = options.kind
        self._packets: list[av.Packet[av.VideoStream]] = []

    def _open(self) -> None:
        import av

        # A killed recording loses whatever the muxer still holds back.
        options = {"flush_packets": "1"}
        if self._kind in ("mkv", "webm"):
            options["cluster_time_limit"] = "500"
        if self._kind in ("mp4", "mov"):
            options["frag_duration"] = "500000"
            # In fragments, a file that is never finished plays too. A newer FFmpeg joins them at the end.
            joins = self.file.is_regular and av.library_versions["libavformat"] >= (61, 7)
            options["movflags"] = "frag_keyframe+" + ("hybrid_fragmented" if joins else "empty_moov")
        # With the protocol and the muxer named, FFmpeg takes no part of the path for a URL or a pattern.
        url = "pipe:1" if self.path == STDIO else f"file:{self.file.working_path}"
        self._container = av.open(url, "w", _MUXERS.get(self._kind, self._kind), container_options=options)
        self._is_open = True
        self._rate = Fraction(*as_fraction(self.fps or 30))
        # AVI has a fixed rate, and no timestamps.
        self._time_base = 1 / self._rate if self._kind == "avi" else Fraction(1, 90000)

    def _start_encoder(self, frame: Frame) -> None:
        import av

        format, (width, height) = frame.layout.format, frame.layout.visible.size
        if not traits(format).decodable:
            raise UsageError(f"A .{self._kind} file cannot hold {format}. Use a dump, such as .raw.")
        encoders = _VP9 if self._kind == "webm" else _H264
        name = next((name for name in encoders if name in av.codecs_available), None)
        if not name:
            raise UsageError(f"{self.path} needs a PyAV with one of the encoders {', '.join(encoders)}.")
        self._colorimetry = frame.colorimetry
        if not is_yuv_video(format) or frame.colorimetry.matrix not in COLOUR_TAGS:
            # So the colours are right also in a player that ignores the tags.
            self._colorimetry = Colorimetry(guess_matrix((width, height)))
        images.warn_of_changed_codes(self.path, format, np.dtype(np.uint8), is_lossy=True)
        if width % 2 or height % 2:
            log.warning(f"4:2:0 video has even sides, so {self.path} repeats the edge of {width}x{height}.")
        self._open()
        if name == "mpeg4" and self._kind != "avi":
            # MPEG-4 has 16 bits for its time base.
            self._time_base = Fraction(1, 60000)
        self._stream = cast(av.VideoStream, self._container.add_stream(name, self._rate, encoders[name]))
        codec = self._stream.codec_context
        self._stream.time_base = codec.time_base = self._time_base
        codec.width, codec.height = width + width % 2, height + height % 2
        codec.pix_fmt = "yuv420p"
        codec.gop_size = max(round(_KEYFRAME_SECONDS * self._rate), 1)
        # Without B-frames, timestamps need no reordering, whatever gaps they have.
        codec.max_b_frames = 0
        codec.colorspace, codec.color_primaries, codec.color_trc = COLOUR_TAGS[self._colorimetry.matrix]
        codec.color_range = RANGE_TAGS[self._colorimetry.range]
        if frame.pixel_aspect:
            codec.sample_aspect_ratio = Fraction(*frame.pixel_aspect)

    def _start_copy(self, fourcc: str, keyframe: bytes) -> None:
        """Open the file, if FFmpeg finds the stream's parameters in this keyframe."""
        import av

        with av.open(io.BytesIO(keyframe), "r", _COPIED[fourcc].demuxer) as probed:
            if probed.streams.video[0].codec_context.width:
                self._open()
                self._copied_fourcc = fourcc
                self._stream = self._container.add_stream_from_template(probed.streams.video[0])
                self._stream.time_base = self._time_base
                self._stream.codec_context.framerate = self._rate

    def _next_pts(self, frame: Frame) -> int:
        """Return the frame's presentation time. The first is 0, and each is later than the one before."""
        is_retimed = self.options.retime and not 0.7 < (self.measured_fps or self._rate) / self._rate < 1.4
        before, now = self._last_timestamp, None if is_retimed else frame.timestamp
        self._last_timestamp = now
        if self._pts is None:
            self._pts = 0
            return 0
        step = 0 if now is None or before is None else now - before
        self._seconds += step if 0 < step < _LONGEST_GAP_SECONDS else 1 / self._rate
        # Matroska and FLV count in milliseconds.
        least_step = max(round(0.001 / self._time_base), 1)
        self._pts = max(round(self._seconds / self._time_base), self._pts + least_step)
        return self._pts

    def _encode(self, frame: Frame) -> None:
        import av

        if not self._is_open:
            self._start_encoder(frame)
        picture = av.VideoFrame(self._stream.width, self._stream.height, "yuv420p")
        planar = frame.convert("YUV420", self._colorimetry)
        for plane, samples in zip(picture.planes, planar.yuv(), strict=True):
            rows = np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)[:, : plane.width]
            height, width = samples.shape
            rows[:height, :width] = samples
            rows[height:, :width] = samples[-1]
            rows[:, width:] = rows[:, width - 1 : width]
        picture.pts = self._next_pts(frame)
        picture.time_base = self._time_base
        # No bytecode runs between encoding and queueing, so Ctrl-C cannot lose a packet that others refer to.
        self._packets.extend(itertools.chain.from_iterable(map(self._stream.encode, [picture])))

    def _copy(self, frame: Frame) -> None:
        import av

        format = frame.layout.format
        data = frame.jpeg() if traits(format).compressed else bytes(frame.buffers[0])
        packet = cast("av.Packet[av.VideoStream]", av.Packet(data))
        packet.is_keyframe = bool(re.search(_COPIED[format.fourcc].keyframe, data))
        if packet.is_keyframe and not self._is_open:
            self._start_copy(format.fourcc, data)
        if not self._is_open:
            self._skipped += 1
            return
        packet.stream = self._stream
        packet.time_base = self._time_base
        packet.pts = packet.dts = self._next_pts(frame)
        self._packets.append(packet)

    def _mux(self) -> None:
        for packet in self._packets:
            packet.duration = max(round(1 / self._rate / self._time_base), 1)
        # As in _encode, no bytecode runs between taking a packet off the queue and writing it.
        queued = map(self._packets.pop, [0] * len(self._packets))
        list(map(self._container.mux, queued))

    def put(self, frame: Frame) -> None:
        format = frame.layout.format
        needs_encoding = traits(format).compressed and (self.options.reencode or frame.colorimetry != JFIF)
        copies = can_copy(self._kind, format.fourcc) and not needs_encoding
        if self._copied_fourcc and not (copies and format.fourcc == self._copied_fourcc):
            raise FileError(f"{self.path} holds {self._copied_fourcc}, and frame {self.count} is {format}.")
        with ffmpeg_errors(self.path, "could not be written"):
            if self._copied_fourcc or (copies and not self._is_open):
                self._copy(frame)
            else:
                self._encode(frame)
            if self._is_open:
                self._mux()

    def finish(self, success: bool) -> None:
        self.count -= self._skipped
        # FFmpeg writes the file, so this only tells FileSink whether there is anything to keep.
        self.file.size = int(self._pts is not None)
        try:
            if self._is_open:
                with ffmpeg_errors(self.path, "could not be finished"), self._container:
                    if self.file.size and not self._copied_fourcc:
                        self._packets += self._stream.encode(None)
                    self._mux()
        except BaseException:
            super().finish(False)
            raise
        super().finish(success)
        if self._skipped and not self._is_open:
            raise FileError(f"{self.path} has to start at a keyframe, and {self._skipped} frames had none.")
        if self._skipped:
            log.warning(f"{self.path} starts at the first keyframe, after {self._skipped} frames.")
