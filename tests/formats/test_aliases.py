import numpy as np
import pytest

from v4l2yuv import Frame, Layout, LayoutError, pattern, pixel_format

av = pytest.importorskip("av")

from support import psnr  # noqa: E402

UNREAD = (
    "pal8",
    "mono",
    "ya8",
    "ya16",
    "xyz",
    "f16",
    "f32",
    "msb",
    "_byte",
    "32be",
    "32le",
    "rgb96",
    "rgba128",
)
# FFmpeg names these, and cannot convert them.
UNSCALED = ("v30xbe", "x2bgr10be", "x2rgb10be", "xv30be", "y210be", "y212be", "y216be")
NAMES = sorted(name for name in av.video.format.names if av.VideoFormat(name).components)


@pytest.mark.parametrize("name", NAMES)
def test_each_of_ffmpeg_s_names_is_read_as_it_reads_it_or_refused_by_name(name, rng):
    if any(part in name for part in UNREAD) or name in ("rgb4", "bgr4"):
        with pytest.raises(LayoutError, match="not supported"):
            pixel_format(f"ffmpeg:{name}")
        return
    image = pattern("bars75", (384, 16)).copy()
    image[8:] = image[8:, ::-1] // 2
    layout = Layout(f"ffmpeg:{name}", 384, 16)
    data = b"".join(Frame.from_rgb(layout, image).buffers)
    decoder = av.CodecContext.create("rawvideo", "r")
    decoder.width, decoder.height, decoder.pix_fmt = 384, 16, name
    if name in UNSCALED:
        assert decoder.decode(av.Packet(data))[0].planes[0].buffer_size == len(data)
        return
    theirs = decoder.decode(av.Packet(data))[0].to_ndarray(format="rgb24")
    middles = np.s_[4::8, 24::48]
    assert psnr(theirs[middles], Frame(layout, data).rgb()[middles]) > (38 if layout.format.bits > 6 else 24)


@pytest.mark.parametrize(
    "names",
    [
        "YUV420 IYUV I420 yuv420p YU12",
        "YUV422P I422 Y42B",
        "YUV444M I444 gst:Y444",
        "YUV420P10 I010 I420_10LE yuv420p10le yuv420p10",
        "YVU422M YV16",
        "NV12 yuv420sp",
        "GREY Y800 GRAY8",
        "UYVY 2vuy HDYC",
        "P016 p016le P016_LE",
        "YUVA444P10BE A444_10BE",
        "GBRAP12 GBRA_12LE",
        "Y16_BE GRAY16_BE gray16be",
        "SRGGB8 bayer_rggb8",
    ],
)
def test_other_programs_names_mean_the_same_format(names):
    assert {pixel_format(name).name for name in names.split()} == {names.split()[0]}


def test_yuvj_is_full_range():
    assert pixel_format("yuvj420p") == pixel_format("YUV420")
    assert Frame(Layout("yuvj420p", 2, 2), bytes([16] * 4 + [128] * 2)).rgb().max() == 16
    assert Frame(Layout("NV12", 2, 2), bytes([235] * 4 + [128] * 2)).convert("yuvj420p").buffers[0][0] == 255
