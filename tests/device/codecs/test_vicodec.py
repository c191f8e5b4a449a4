"""The codecs on vicodec, on both planar APIs."""

import pytest

from v4l2yuv import (
    Colorimetry,
    Decoder,
    DeviceError,
    Encoder,
    Frame,
    Layout,
    NegotiationError,
    Recording,
    frame_number,
    pattern,
)

from drivers import DECODER, ENCODER, SINGLE, STATELESS, ctl, reload
from support import command, psnr

pytestmark = pytest.mark.guest
# vicodec takes nothing below 640x360, and pads 4:2:0 to 16.
ODD, OTHER = (650, 362), (640, 368)
SLOW = {"timeout": 60}


def charts(size, numbers, colorimetry=None):
    return [Frame.from_rgb(Layout("NV12", *size), pattern("chart", size, n), colorimetry) for n in numbers]


@pytest.fixture(scope="module", params=[0, 1], ids=["single", "multi"])
def stream(request):
    """Frames, and their packets. The size changes after five."""
    reload("vicodec", f"multiplanar={request.param}")
    frames = charts(ODD, range(5), Colorimetry("bt709")) + charts(OTHER, range(5, 8))
    with Encoder(ENCODER, "fwht", format="NV12", **SLOW) as encoder:
        assert encoder._m2m.output.multiplanar == request.param
        return frames, list(encoder.encode(frames))


def decoded(data, **options):
    with Decoder(DECODER, "fwht", **options, **SLOW) as decoder:
        return list(decoder.decode(data))


def test_every_frame_comes_out_across_a_change_of_size(stream):
    frames, packets = stream
    assert len(packets) == 8
    found = decoded(packets, format="NV12")
    assert [(frame_number(f), f.sequence, f.layout.visible.size) for f in found] == [
        (n, n, ODD if n < 5 else OTHER) for n in range(8)
    ]
    assert (found[0].layout.width, found[0].layout.height) == (656, 368)
    assert (found[0].colorimetry.matrix, found[-1].colorimetry.matrix) == ("bt709", "bt601")
    assert [frame.timestamp for frame in found] == pytest.approx([n / 30 for n in range(8)], abs=1e-6)
    assert min(psnr(a.yuv()[i], b.yuv()[i]) for a, b in zip(frames, found, strict=True) for i in (0, 2)) > 30


@pytest.mark.parametrize("chunk", [7, 20000, 1 << 30])
def test_bytes_may_come_in_any_chunks(stream, chunk):
    data = b"".join(stream[1])
    assert list(map(frame_number, decoded(data[i : i + chunk] for i in range(0, len(data), chunk)))) == list(
        range(8)
    )


def test_a_truncated_or_corrupt_stream_ends(stream, rng):
    packets = stream[1][:4]
    with Decoder("vicodec", "FWHT", **SLOW) as decoder:
        for cut in (10, 50, len(packets[3]) - 1):
            assert list(map(frame_number, decoder.decode([*packets[:3], packets[3][:cut]]))) == [0, 1, 2]
        spoilt = packets[1][:200] + rng.bytes(len(packets[1]) - 200)
        found = list(decoder.decode([packets[0], spoilt, rng.bytes(999), *packets]))
        assert list(map(frame_number, found[-4:])) == [0, 1, 2, 3]
        with pytest.raises(DeviceError, match="no FWHT header in 5000 bytes"):
            list(decoder.decode(rng.bytes(5000)))
        assert list(decoder.decode([])) == []
        abandoned = decoder.decode(packets)
        assert frame_number(next(abandoned)) == 0
        assert list(map(frame_number, decoder.decode(packets[:1]))) == [0]
        with pytest.raises(DeviceError, match="another stream"):
            next(abandoned)


def test_v4l2_ctl_decodes_our_stream_and_we_decode_its_stream(stream, tmp_path):
    frames, packets = stream
    coded, raw = tmp_path / "coded", tmp_path / "raw"
    streaming = ("--stream-mmap", "--stream-out-mmap")
    coded.write_bytes(b"".join(packets[5:]))
    ctl(DECODER, "-x", "width=640,height=368", *streaming, f"--stream-from={coded}", f"--stream-to={raw}")
    theirs = Recording(raw, decoded(packets[5:6])[0].layout)
    assert list(map(frame_number, theirs)) == [5, 6, 7]
    assert psnr(theirs[2].yuv()[1], frames[7].yuv()[1]) > 30

    raw.write_bytes(b"".join(frame.buffers[0] for frame in frames[5:]))
    ctl(
        ENCODER,
        "-x",
        "width=640,height=368,pixelformat=NV12",
        "--set-selection-output",
        "target=crop,width=640,height=368",
        *streaming,
        f"--stream-from={raw}",
        f"--stream-to={coded}",
    )
    with open(coded, "rb") as file:
        ours = decoded(file)
    assert list(map(frame_number, ours)) == [5, 6, 7]
    assert psnr(ours[2].yuv()[1], frames[7].yuv()[1]) > 30


@pytest.mark.parametrize("memory", ["userptr", "dmabuf"])
def test_a_decoder_feeds_an_encoder_in_other_memory(stream, memory):
    with (
        Decoder(None, "fwht", format="NV12", memory=memory, **SLOW) as decoder,
        Encoder(None, "fwht", format="NV12", size=OTHER, memory=memory, **SLOW) as encoder,
    ):
        encoder.controls["video_gop_size"] = 1
        packets = list(encoder.encode(decoder.decode(stream[1][5:])))
    assert encoder.stats.copied == (0 if memory == "dmabuf" else 3)
    assert list(map(frame_number, decoded(packets[1:]))) == [6, 7]


def test_the_commands_encode_and_decode(stream, tmp_path):
    command(
        "encode",
        "-p",
        "chart",
        "-f",
        "YUYV",
        "-s",
        "642x360",
        "-n",
        2,
        "--timeout",
        60,
        "-o",
        tmp_path / "a.fwht",
    )
    data = (tmp_path / "a.fwht").read_bytes() + b"".join(stream[1][5:7])
    command("decode", "-", "-c", "fwht", "--timeout", 60, "-o", tmp_path / "a.raw", input=data)
    found = [(frame_number(frame), frame.layout.visible.width) for frame in Recording(tmp_path / "a.raw")]
    assert found == [(0, 642), (1, 642), (5, 640), (6, 640)]
    command("encode", tmp_path / "a.raw", "--timeout", 60, "-o", tmp_path / "b.fwht")
    assert list(map(frame_number, decoded((tmp_path / "b.fwht").read_bytes()))) == [0, 1, 5, 6]


@pytest.mark.parametrize(
    ("kind", "device", "codec", "error", "message"),
    [
        (Decoder, STATELESS, "fwht", NegotiationError, r"is a stateless decoder \(SFWH\)"),
        (Decoder, DECODER, "h264", NegotiationError, "does not decode H264. It decodes FWHT"),
        (Encoder, DECODER, "fwht", NegotiationError, "does not encode FWHT. It decodes FWHT"),
        (Encoder, SINGLE, "fwht", DeviceError, "is no codec"),
    ],
)
def test_the_wrong_device_is_refused_by_name(kind, device, codec, error, message):
    with pytest.raises(error, match=message):
        kind(device, codec)
