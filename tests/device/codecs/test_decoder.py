"""What vicodec cannot show: a decoder that wants one H.264 frame a buffer, and other ways to end."""

import errno
import math
import select
import sys

import pytest
from linuxpy.video import raw

from v4l2yuv import Decoder, Encoder, Error, FrameTimeoutError, Recording
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.files import ivf
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.model import fourcc_code

from drivers import ffmpeg, with_plane
from support import command_here

LAST, ERROR = raw.BufferFlag.LAST, raw.BufferFlag.ERROR


class Side(SimNode):
    """One queue of the decoder below, which moves its buffers."""

    def catch_up(self):
        pass


class Coded(Side):
    """The queue of coded buffers."""

    fourcc = "H264"

    def adjust(self, asked):
        return DriverFormat(asked.code, 0, 0, (0,), (1 << 16,))

    def enum_fmt(self, entry):
        entry.pixelformat = fourcc_code(self.fourcc if entry.index == 0 else fail(errno.EINVAL))
        entry.flags = raw.ImageFormatFlag.COMPRESSED | raw.ImageFormatFlag.DYN_RESOLUTION


class Hardware(SimNode):
    """Makes a frame of each buffer, a buffer late. b"size" changes the size and b"bad" is undecodable."""

    def __init__(self, last_is_flagged=True):
        self.coded, self.frames = Coded(output=True), Side()
        self.fed, self.held, self.polls = [], [], 0
        self.events, self.ending, self.ended, self.last_is_flagged = 0, False, False, last_is_flagged
        self.frames.format = self.frames.adjust(DriverFormat(fourcc_code("NV12"), 1440, 1088))
        super().__init__()

    def querycap(self, found):
        found.capabilities = raw.Capability.VIDEO_M2M_MPLANE | raw.Capability.STREAMING

    def sys_ioctl(self, name, argument):
        if name in ("QUERYCAP", "SUBSCRIBE_EVENT", "DQEVENT", "DECODER_CMD", "G_SELECTION", "G_CTRL"):
            return getattr(self, name.lower())(argument)
        kind = argument.value if name.startswith("STREAM") else argument.type
        side = self.coded if kind == self.coded.type else self.frames
        self.work()
        if side is self.frames and name == "STREAMOFF":
            self.ending = self.ended = False
        if side is self.frames and name == "DQBUF" and self.ended and not side.done:
            fail(errno.EPIPE)
        if name == "QUERYBUF":
            self.mapping = side
        return side.sys_ioctl(name, argument)

    def sys_map(self, offset, length):
        return self.mapping.sys_map(offset, length)

    def sys_ready_at(self, events):
        self.polls += 1
        return 0 if self.ended and events & select.POLLIN else math.inf

    def subscribe_event(self, subscription):
        pass

    def dqevent(self, event):
        event.type = raw.EventType.SOURCE_CHANGE if self.events else fail(errno.ENOENT)
        self.events -= 1

    def g_ctrl(self, control):
        control.value = 3

    def g_selection(self, selection):
        selection.r.width, selection.r.height = self.frames.format.width, min(self.frames.format.height, 1080)

    def decoder_cmd(self, command):
        self.ending = True

    def emit(self, size, flags=0):
        buffer = with_plane(self.frames.waiting.popleft(), bytesused=size)
        self.frames.done.append(buffer._replace(flags=flags))

    def work(self):
        while self.coded.waiting and len(self.held) < 2:
            self.coded.done.append(buffer := self.coded.waiting.popleft())
            self.events += not self.fed
            self.fed.append(bytes(self.coded.memory[buffer.slot][0][: buffer.planes[0].bytesused]))
            self.held.append(self.fed[-1])
        if self.ended or not (self.frames.streaming and self.frames.waiting):
            return
        data = self.held.pop(0) if len(self.held) > (not self.ending) else None
        if data == b"size":
            self.frames.format = self.frames.adjust(DriverFormat(fourcc_code("NV12"), 640, 480))
            self.events += 1
        if data == b"size" or (data is None and self.ending):
            self.ended = True
            if self.last_is_flagged:
                self.emit(0, LAST)
        elif data:
            self.emit(*(0, ERROR) if data == b"bad" else self.frames.format.sizeimage)


class Packet(bytes):
    """Bytes that a timestamp marks as one whole frame."""

    timestamp = 0.0


@pytest.fixture(scope="module")
def h264(tmp_path_factory):
    """A stream, and its frames as FFmpeg's muxer cuts them."""
    folder = tmp_path_factory.mktemp("h264")
    source = ("-f", "lavfi", "-i", "testsrc=64x64:d=0.4", "-c:v", "libx264", "-x264-params", "slices=2")
    ffmpeg(*source, "-f", "image2", folder / "%02d.h264")
    frames = [path.read_bytes() for path in sorted(folder.iterdir())]
    return b"".join(frames), frames


@pytest.mark.parametrize("chunk", [1, 500, 1 << 20])
def test_h264_is_cut_into_one_frame_a_buffer(h264, chunk):
    data, frames = h264
    with Decoder(node := Hardware(), "H.264") as decoder:
        found = [f.layout for f in decoder.decode(data[i : i + chunk] for i in range(0, len(data), chunk))]
    assert (node.fed, len(found)) == (frames, 10)
    assert (found[0].height, found[0].visible, found[0].sizeimage) == (1088, (0, 0, 1440, 1080), (2350080,))


def test_without_pyav_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with Decoder(Hardware(), "h264") as decoder, pytest.raises(Error, match="needs PyAV"):
        list(decoder.decode(b"\0\0\1"))


@pytest.mark.parametrize("last_is_flagged", [True, False])
@pytest.mark.parametrize("tail", [0, 1, 9])
def test_no_frame_is_lost_and_nothing_spins(last_is_flagged, tail):
    script = [b"a", b"bad", b"a", b"size", *[b"a"] * tail]
    with Decoder(node := Hardware(last_is_flagged), "h264", timeout=2) as decoder:
        frames = list(decoder.decode(map(Packet, script)))
    assert [frame.layout.width for frame in frames] == [1440] * 2 + [640] * tail
    assert decoder.stats.damaged == 1
    assert node.polls < 10


def test_a_decoder_that_never_ends_its_drain_gives_a_timeout():
    class Deaf(Hardware):
        def decoder_cmd(self, command):
            pass

    with (
        Decoder(node := Deaf(), "h264", timeout=0.1) as decoder,
        pytest.raises(FrameTimeoutError, match="after 1 frames"),
    ):
        list(decoder.decode([Packet(b"a"), Packet(b"a")]))
    assert node.polls < 5


class HardwareEncoder(Hardware):
    """Makes ten bytes of each frame, and calls the first a keyframe."""

    def __init__(self, can_stop):
        super().__init__()
        self.coded, self.frames = Side(output=True), Coded()
        self.frames.picture = list
        self.can_stop, self.stops = can_stop, 0

    def sys_ioctl(self, name, argument):
        if name.endswith("SELECTION") or (name == "ENCODER_CMD" and not self.can_stop):
            fail(errno.ENOTTY)
        if name != "ENCODER_CMD":
            return super().sys_ioctl(name, argument)
        self.ending, self.stops = True, self.stops + 1
        return None

    def work(self):
        if self.ended or not (self.frames.streaming and self.frames.waiting):
            return
        if self.coded.waiting:
            self.coded.done.append(self.coded.waiting.popleft())
            self.emit(10, 0 if self.fed else raw.BufferFlag.KEYFRAME)
            self.fed.append(b"")
        elif self.ending:
            self.ended = True
            self.emit(0, LAST)


@pytest.mark.parametrize("can_stop", [True, False])
def test_raw_bytes_make_one_stream_with_or_without_a_stop_command(can_stop):
    with Encoder(node := HardwareEncoder(can_stop), "h264") as encoder:
        packets = list(encoder.encode([bytes(460800)] * 5))
    assert ([packet.keyframe for packet in packets], node.stops) == ([True] + [False] * 4, can_stop)


def test_ivf_files_agree_with_ffmpeg_both_ways(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc=64x48:d=0.2", "-c:v", "libvpx", tmp_path / "a.ivf")
    with open(tmp_path / "a.ivf", "rb") as file:
        packets = list(ivf.packets(file, "a.ivf"))
    ours = b"".join(ivf.pieces(packets, "VP80", lambda: (64, 48), 25))
    assert len(packets) == 5
    assert ffmpeg("-i", "-", "-f", "rawvideo", "-", input=ours) == ffmpeg(
        "-i", tmp_path / "a.ivf", "-f", "rawvideo", "-"
    )


def test_the_commands_keep_vp8_frames_apart_in_an_ivf_file(tmp_path, monkeypatch):
    monkeypatch.setattr(Coded, "fourcc", "VP80")
    nodes = [HardwareEncoder(can_stop=True), decoder := Hardware()]
    monkeypatch.setattr(lookup, "open_node", lambda *_: nodes.pop(0))
    path = tmp_path / "a.ivf"
    assert command_here("encode", "-p", "bars", "-s", "64x48", "-n", 3, "-c", "vp8", "-o", path)[0] == 0
    assert path.read_bytes()[8:16] == b"VP80\x40\0\x30\0"
    assert command_here("decode", path, "-c", "vp8", "-o", tmp_path / "a.raw")[0] == 0
    assert (list(map(len, decoder.fed)), len(Recording(tmp_path / "a.raw"))) == ([10] * 3, 3)
