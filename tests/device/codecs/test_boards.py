"""The codecs on simulations of boards' drivers. Streams and expected samples are FFmpeg's."""

import functools
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from codec_boards import (
    Amphion,
    Coda,
    KeepsSizeimage,
    MediaTek,
    MediaTekJpeg,
    Meson,
    MesonMpeg,
    Mfc,
    Venus,
    Wave5,
)

from v4l2yuv import Colorimetry, Decoder, DeviceError, Encoder, NegotiationError
from v4l2yuv.device.codecs.encoder import Packet
from v4l2yuv.files import ivf

from drivers import ffmpeg

SMALL, OTHER, HD = (320, 180), (352, 288), (1280, 720)
ENCODERS = {"h264": "libx264", "hevc": "libx265", "mpeg2": "mpeg2video", "vp9": "libvpx-vp9", "jpeg": "mjpeg"}
GREEN = "color=0x00bf00:s={}x{},format=rgb24"


@functools.cache
def packets(size, count=6, codec="h264", source="testsrc={}x{}", matrix=None, levels="tv", tagged=True):
    convert = f"scale=out_color_matrix={matrix or 'bt601'}:out_range={levels},format=yuv420p"
    name = {"bt601": "smpte170m", "bt2020": "bt2020nc"}.get(matrix, matrix)
    tags = ("-colorspace", name, "-color_range", levels) if matrix and tagged else ()
    with tempfile.TemporaryDirectory() as folder:
        ffmpeg(
            *("-f", "lavfi", "-i", source.format(*size), "-frames:v", count, "-vf", convert, *tags),
            *("-c:v", ENCODERS[codec], "-g", 1, "-strict", -1, "-f", "image2", f"{folder}/%02d.bin"),
        )
        return [Packet(path.read_bytes()) for path in sorted(Path(folder).iterdir())]


@functools.cache
def samples(size, count=6, codec="h264"):
    data = ffmpeg("-i", "-", "-f", "rawvideo", "-", input=b"".join(packets(size, count, codec)))
    length = size[0] * size[1] * 3 // 2
    assert len(data) == count * length
    return [data[start : start + length] for start in range(0, len(data), length)]


def planar(frames):
    return [b"".join(plane.tobytes() for plane in frame.yuv()) for frame in frames]


def decoded(node, data, codec="h264", **options):
    with Decoder(node, codec, timeout=0.02, **options) as decoder:
        return list(decoder.decode(data))


def centre(frame):
    return frame.rgb()[40, 40].tolist()


@pytest.fixture
def no_pyav(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("board", [Venus, Wave5, Mfc, MediaTek, Amphion, Meson, Coda])
def test_every_frame_of_a_bare_stream_arrives_in_buffers_made_once(board, count):
    assert planar(decoded(node := board(), b"".join(packets(SMALL)[:count]))) == samples(SMALL)[:count]
    assert node.allocations == 1


@pytest.mark.parametrize("board", [Venus, Wave5, Mfc, MediaTek, Meson])
def test_untagged_hd_is_bt709_and_sd_is_bt601(board):
    for size, matrix in ((HD, "bt709"), (OTHER, "bt601")):
        (frame,) = decoded(board(), packets(size, 1, source=GREEN, matrix=matrix, tagged=False))
        assert (frame.colorimetry, centre(frame)) == (Colorimetry(matrix), pytest.approx([0, 191, 0], abs=3))


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2", "vp9"])
def test_the_stream_s_own_matrix_is_followed_across_a_change(codec):
    stream = [*packets(SMALL, 1, codec, GREEN, "bt709"), *packets(OTHER, 1, codec, GREEN, "bt2020")]
    frames = decoded(Venus(), stream, codec)
    assert [frame.colorimetry.matrix for frame in frames] == ["bt709", "bt2020"]
    assert list(map(centre, frames)) == [pytest.approx([0, 191, 0], abs=3)] * 2


def test_the_caller_overrules_the_stream_and_the_stream_the_driver():
    def found(stream, **options):
        node = Amphion()
        node.read = {"colorspace": 10, "quantization": 2}
        return decoded(node, stream, **options)[0].colorimetry

    tagged = packets(SMALL, 1, source=GREEN, matrix="bt709", levels="pc")
    assert found(tagged, colorimetry=Colorimetry("smpte240m")) == Colorimetry("smpte240m")
    assert found(tagged) == Colorimetry("bt709", "full")
    assert found(packets(SMALL)) == Colorimetry("bt2020")


def test_a_header_may_come_apart_from_its_picture():
    (whole,) = packets(SMALL, 1, source=GREEN, matrix="bt709")
    stream = [Packet(whole[: whole.index(b"\0\0\1\x65")]), whole]
    assert decoded(Venus(), stream)[0].colorimetry == Colorimetry("bt709")


@pytest.mark.parametrize(
    ("codec", "expected"), [("h264", Colorimetry("bt709")), ("jpeg", Colorimetry(range="full"))]
)
def test_without_pyav_the_codec_and_the_size_decide(codec, expected, no_pyav):
    assert decoded(Venus(), packets(HD, 1, codec), codec)[0].colorimetry == expected


@pytest.mark.parametrize("size", [None, (1920, 1080)])
def test_the_encoder_asks_for_room_that_suits_the_picture(size):
    with Encoder(KeepsSizeimage(), "h264", size=size) as encoder:
        found = list(encoder.encode([np.full((1080, 1920, 3), (0, 191, 0), np.uint8)] * 2))
    # BT.709 gives this green a luma of 133, and BT.601 one of 112.
    assert found == [bytes([133]) * 1920 * 1080] * 2


def test_wave5_s_short_sizeimage_costs_no_frame():
    frames = decoded(Wave5(), packets((720, 480), 2))
    assert planar(frames) == samples((720, 480), 2)
    assert (frames[0].layout.planes[1].offset, frames[0].layout.sizeimage) == (353280, (529920,))


@pytest.mark.parametrize("format", [None, "NV21"])
def test_venus_shows_no_padding_after_s_fmt(format):
    (frame,) = decoded(Venus(), packets((1920, 1080), 1), format=format)
    assert (frame.layout.format.name, frame.layout.height) == (format or "NV12", 1088)
    assert planar([frame]) == samples((1920, 1080), 1)


@pytest.mark.parametrize("size", [None, SMALL])
def test_mfc_needs_no_event_and_takes_its_format_first(size):
    frames = decoded(Mfc(), b"".join(packets(SMALL)), format="NV21M", size=size)
    assert (frames[0].layout.format.name, planar(frames)) == ("NV21M", samples(SMALL))


@pytest.mark.parametrize("board", [Mfc, MediaTek])
def test_a_format_from_before_the_header_is_not_taken_for_one(board):
    with pytest.raises(DeviceError, match="found no H264 header in 50 bytes"):
        decoded(board(), [Packet(b"no picture")] * 5, size=SMALL)


@pytest.mark.parametrize("tail", [1, 6])
@pytest.mark.parametrize("board", [MediaTek, Meson, Amphion, Venus, Wave5, Coda])
def test_a_change_of_size_loses_no_frame_with_or_without_a_last_buffer(board, tail):
    frames = decoded(board(), packets(SMALL) + packets(OTHER)[:tail])
    assert planar(frames) == samples(SMALL) + samples(OTHER)[:tail]


@pytest.mark.parametrize("second", [SMALL, OTHER])
def test_mediatek_decodes_a_second_stream_with_no_event(second):
    with Decoder(MediaTek(), "h264", timeout=0.02) as decoder:
        for size in (SMALL, second):
            assert planar(decoder.decode(packets(size))) == samples(size)


@pytest.mark.parametrize("timeout", [None, 5])
def test_the_wait_for_a_last_buffer_ends_whatever_the_timeout(timeout):
    with Decoder(MediaTek(), "h264", timeout=timeout) as decoder:
        frames = list(decoder.decode(packets(SMALL) + packets(OTHER)))
    assert planar(frames) == samples(SMALL) + samples(OTHER)


def test_a_driver_that_halts_at_the_header_it_was_set_up_for_is_restarted():
    assert planar(decoded(MediaTekJpeg(), packets(OTHER, 6, "jpeg"), "jpeg")) == samples(OTHER, 6, "jpeg")


def test_meson_is_told_each_size_of_an_mpeg_stream():
    sizes = [OTHER, (176, 120)]
    stream = b"".join(packet for size in sizes for packet in packets(size, 3, "mpeg2"))
    expected = [picture for size in sizes for picture in samples(size, 3, "mpeg2")]
    assert planar(decoded(MesonMpeg(), stream, "mpeg2")) == expected


def test_coda_gets_the_size_of_a_stream_that_is_joined_late():
    stream = [Packet(b"\0\0\1\x41" + b"\x9a" * 99)] * 9 + packets(SMALL)
    assert planar(decoded(Coda(), stream)) == samples(SMALL)


def test_coda_s_header_still_says_what_is_visible():
    assert planar(decoded(node := Coda(), packets(SMALL), size=(320, 192))) == samples(SMALL)
    assert node.allocations == 1


@pytest.mark.parametrize(
    ("board", "codec", "size"), [(Coda, "h264", (64, 64)), (Coda, "h264", HD), (MesonMpeg, "mpeg2", OTHER)]
)
def test_without_pyav_the_error_asks_for_the_size_and_that_helps(board, codec, size, no_pyav):
    with pytest.raises(NegotiationError, match=r"must be told the picture's size.*PyAV.*`size`"):
        decoded(board(), packets(size, 2, codec), codec)
    assert planar(decoded(board(), packets(size, 2, codec), codec, size=size)) == samples(size, 2, codec)


def test_a_stream_with_no_header_gets_both_questions():
    with pytest.raises(NegotiationError, match=r"no H264 header gave it. Is it a bare stream.*`size`"):
        decoded(Coda(), [Packet(b"x" * 5000)])


@pytest.mark.parametrize("fps", [30000 / 1001, 29.97])
def test_an_ivf_file_holds_a_broadcast_rate_exactly(fps):
    (data,) = ivf.pieces([b"a"], "VP80", lambda: SMALL, fps)
    assert struct.unpack_from("<II", data, 16) == (30000, 1001)
