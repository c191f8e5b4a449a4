"""No data is lost without a message, and no file's name or sidecar misstates what it holds."""

import io
import itertools
import re

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Capture, Colorimetry, Error, Frame, Layout, Recording, frame_number, pattern, save
from v4l2yuv.files import ivf, names
from v4l2yuv.files.pipes import PipeReader
from v4l2yuv.formats.field import Field

from drivers import ffmpeg
from support import BARS, bar_colours, command, command_here, jpeg_of

SIZE = (64, 48)
CHARTS = [Frame.from_rgb(Layout("NV12", *SIZE), pattern("chart", SIZE, n)) for n in range(5)]
DATA = b"".join(frame.buffers[0] for frame in CHARTS)
JPEGS = [jpeg_of(pattern("chart", SIZE, n)) for n in range(3)]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, data):
    with open(name, "wb") as file:
        file.write(data)
    return name


def numbers(frames):
    return list(map(frame_number, frames))


@pytest.mark.parametrize(
    "flags", ["-s 64x42", "-s 64x48 -n 2", "-s 64x48 --first 1", "-s 64x48 --offset 4608"]
)
def test_a_file_is_not_replaced_by_a_part_of_itself(flags, tmp_path):
    (tmp_path / "link").symlink_to(write("a", DATA))
    with pytest.raises(Error, match="both the input and the output"):
        command_here("convert", "a", "link", "-f", "NV12", "--to", "YUYV", *flags.split())
    assert (tmp_path / "a").read_bytes() == DATA


def test_a_file_is_not_replaced_through_a_redirection_or_in_a_layout_that_its_sidecar_contradicts(tmp_path):
    save("a.raw", CHARTS)
    with open("a.raw") as file:
        command("convert", "-", "a.raw", "-f", "NV12", "-s", "64x48", stdin=file, status=1)
    with pytest.raises(Error, match="its sidecar says"):
        command_here("convert", "a.raw", "a.raw", "-s", "32x24", "--to", "GREY")
    assert (tmp_path / "a.raw").read_bytes() == DATA


@pytest.mark.parametrize("text", ['{"exposure": 3}', "[1]", "notes", '{"version": "2.1", "camera": "x"}'])
def test_another_program_s_json_is_never_overwritten_by_a_sidecar(text, tmp_path):
    (tmp_path / "a_64x48.nv12.json").write_text(text)
    with pytest.raises(Error, match="would write over it"):
        save("a_64x48.nv12", CHARTS)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
    if text != "notes":
        assert len(Recording(write("a_64x48.nv12", DATA))) == 5


@pytest.mark.parametrize("name", ["a.raw", "a.y4m"])
def test_a_camera_s_own_rate_is_write(name, lossless_sim):
    with Capture("sim", size=SIZE, fps=120) as camera:
        save(name, itertools.islice(camera, 12))
    assert Recording(name).fps == 120


def test_a_dump_keeps_its_frames_numbers_and_times_and_y4m_says_that_it_cannot(caplog):
    frames = [frame.copy() for frame in CHARTS]
    for frame, number in zip(frames, (7, 8, 9, 13, 14), strict=True):
        frame.sequence, frame.timestamp, frame.wall_time = number, 90 + number / 10, 1e9 + number / 10
    save("a.raw", frames)
    command_here("convert", "a.raw", "b.raw", "--to", "YUYV")
    stamps = [[(f.sequence, f.timestamp, f.wall_time) for f in each] for each in (frames, Recording("b.raw"))]
    assert stamps[0] == stamps[1]
    assert "10 fps, 0.800 s, 3 dropped" in command_here("info", "b.raw")[1]
    save("a.y4m", frames)
    assert "lacks 3 dropped frames" in caplog.text


@pytest.mark.parametrize(
    ("name", "format"), [("a.nv12", "NV12"), ("a.I420", "YUV420"), ("a.yuv", "YUV420"), ("a.rgb", "RGB24")]
)
def test_frames_are_converted_to_the_format_that_the_suffix_names(name, format):
    save(name, pattern("bars", SIZE))
    assert Recording(name).layout == Layout(format, *SIZE)
    assert np.abs(bar_colours(Recording(name)[0].rgb()) - 255 * BARS).max() < 4


def test_a_suffix_that_cannot_hold_the_frames_is_refused(tmp_path):
    for name in ("a.heic", "a.json", "a.gif", "a.h264", "a.mjpeg", "a.ivf", "a.gray"):
        with pytest.raises(Error, match=re.escape(name)):
            save(name, Frame(Layout("Y16", 2, 2), bytes(8)))
    assert command_here("convert", write("a_64x48.nv12", DATA), "a.yuyv", "--to", "RGB24")[0] == 2
    assert len(list(tmp_path.iterdir())) == 1


def test_y4m_keeps_the_pixel_aspect_and_the_chroma_siting(tmp_path):
    header = b"YUV4MPEG2 W4 H2 F30000:1001 Ip A128:117 C420mpeg2"
    command_here("convert", write("a.y4m", header + b"\nFRAME\n" + bytes(12)), "b.y4m")
    assert (tmp_path / "b.y4m").read_bytes().startswith(header)
    command_here("convert", "b.y4m", "c.raw", "--resize", "8x2")
    assert Recording("c.raw")[0].pixel_aspect == (64, 117)


def test_the_flags_that_are_named_for_bt709_give_ffmpeg_the_right_colours(caplog):
    save("a.y4m", Frame.from_rgb(Layout("NV12", *SIZE), pattern("bars", SIZE), Colorimetry("bt709")))
    flags = re.search("`(.*?)` before its -i", caplog.text)[1].split()
    image = np.frombuffer(ffmpeg(*flags, "-i", "a.y4m", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), np.uint8)
    assert np.abs(bar_colours(image.reshape(48, 64, 3)) - 255 * BARS).max() < 5


@pytest.mark.parametrize(
    "name",
    [
        "cam_64x48.nv12",
        "CAM-w64-h48-NV12.bin",
        "64X48_nv12_30fps.yuv",
        "NV12_64_48",
        "2024_01_02_64x48_yuv420sp.raw",
    ],
)
def test_a_name_says_what_a_dump_holds(name, caplog):
    assert numbers(Recording(write(name, DATA))) == [0, 1, 2, 3, 4]
    assert "is taken for NV12 64x48 by its name" in caplog.text
    assert Recording(name).fps == (30 if "fps" in name else None)


def test_flags_a_sidecar_and_a_length_overrule_a_name():
    assert "NV21 64x48" in command_here("info", write("a_64x48.nv12", DATA), "-f", "NV21")[1]
    assert "NV12 32x48" in command_here("info", "a_64x48.nv12", "-s", "32x48")[1]
    save("a_8x8_yuyv.raw", CHARTS)
    assert Recording("a_8x8_yuyv.raw").layout == CHARTS[0].layout
    with pytest.raises(Error, match=r"name says NV12 64x46, but its 23040 bytes.*--rows 48"):
        Recording(write("b_64x46.nv12", DATA))


@pytest.mark.parametrize("name", ["a", "-"])
def test_a_first_frame_and_an_offset_are_taken_of_a_file_and_a_pipe(name):
    write("a", data := b"header" + DATA)
    command(
        "convert", name, "b.y4m", "-f", "NV12", "-s", "64,48", "--offset", "0x6", "--first", 3, input=data
    )
    assert numbers(Recording("b.y4m")) == [3, 4]
    assert numbers(Recording("a", CHARTS[0].layout, offset=6 + 4608)) == [1, 2, 3, 4]


def test_mjpeg_from_an_http_stream_opens_with_no_complaint(caplog):
    part = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\nX-Timestamp: 1.5\r\n\r\n%b\r\n"
    data = b"HTTP/1.0 200 OK\r\n\r\n" + b"".join(part % (len(each), each) for each in JPEGS) + b"--frame--"
    assert (
        numbers(Recording(write("saved", data)))
        == numbers(PipeReader(io.BytesIO(data), "").frames(None))
        == [0, 1, 2]
    )
    assert not caplog.text
    assert numbers(Recording(write("late.mjpeg", b"".join(JPEGS)[700:]))) == [1, 2]
    assert "belong to no JPEG" in caplog.text


def test_no_escape_code_of_a_name_reaches_the_terminal():
    done = command("info", write("\x1b[2J_64x48.nv12", DATA))
    assert "\\x1b[2J" in done.stderr
    assert "\x1b" not in done.stderr + done.stdout.decode()


def damaged(rng, data):
    """Replace, insert or delete a few bytes, most often in the header."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at, count = int(rng.integers(min(len(data), rng.choice([90, 9999])) + 1)), int(rng.integers(1, 6))
        replacements = [rng.bytes(count), b"9" * 3 * count, b"\xff" * count, b"", b"-"]
        data[at : at + rng.integers(count + 1)] = replacements[rng.integers(5)]
    return bytes(data)


@pytest.mark.parametrize("name", ["a.y4m", "a.mjpeg", "a.raw.json", "a.pgm", "a.npy", "a.png", "a.ivf"])
def test_a_damaged_file_gives_frames_or_an_error_of_ours(name, rng, tmp_path):
    frame = Frame(Layout("Y10" if name == "a.pgm" else "NV12", 4, 2), bytes(16))
    frame.sequence, frame.timestamp, frame.pixel_aspect = 5, 1.5, (4, 3)
    path, outcomes = name.removesuffix(".json"), set()
    if name in ("a.mjpeg", "a.ivf"):
        write(
            name, b"".join(JPEGS if name == "a.mjpeg" else ivf.pieces([b"abc"] * 3, "VP80", lambda: SIZE, 30))
        )
    else:
        save(path, frame if name in ("a.pgm", "a.png") else [frame] * 3)
    whole = (tmp_path / name).read_bytes()
    for _ in range(250):
        write(name, data := damaged(rng, whole))
        readers = [lambda: Recording(path), lambda data=data: PipeReader(io.BytesIO(data), "").frames(None)]
        for read in [lambda data=data: ivf.packets(io.BytesIO(data), "")] if name == "a.ivf" else readers:
            try:
                outcomes.add(bool([f if isinstance(f, bytes) else f.copy() for f in read()]))
            except Error:
                outcomes.add("refused")
    assert outcomes >= {True, "refused"}


def test_a_random_name_gives_only_valid_sizes(rng):
    text = "640 480 x X w h _ - . nv12 420 p 10bit fps 99999999 \u0663 yuv pgaa v210 rggb stride 0 \udcff"
    words = text.split()
    found = [names.hints("".join(rng.choice(words, rng.integers(1, 12)))) for _ in range(3000)]
    assert all(0 < side <= 65536 for hints in found for size in hints.sizes for side in size)
    assert any(hints.sizes and hints.formats for hints in found)
    assert names.hints("640x480_nv12_" * 99) == names.Hints()


def test_a_video_and_a_picture_with_alpha_are_not_converted_onto_themselves():
    save("a.mkv", CHARTS)
    Image.new("RGBA", SIZE, (1, 2, 3, 4)).save("a.png")
    for name, why in (("a.mkv", "with loss"), ("a.png", "alpha")):
        with pytest.raises(Error, match=why):
            command_here("convert", name, name)


def test_a_video_s_field_order_is_kept_and_hdr_gets_a_warning(caplog):
    for top, field in (("1", Field.INTERLACED_TB), ("0", Field.INTERLACED_BT)):
        source = f"-f lavfi -i testsrc2=size=160x120 -frames 2 -flags +ildct -top {top} -color_trc smpte2084"
        ffmpeg(*source.split(), "-pix_fmt", "yuv420p", f"{top}.mkv")
        ffmpeg("-i", f"{top}.mkv", f"{top}.y4m")
        assert Recording(f"{top}.mkv")[1].field == field
        assert (Recording(f"{top}.mkv")[1].rgb() == Recording(f"{top}.y4m")[1].rgb()).all()
    assert "HDR (PQ)" in caplog.text


@pytest.mark.parametrize(("name", "between"), [("SBGGR10P", "b.npy"), ("SGRBG8", "b.pgm"), ("Y12", "b.npy")])
def test_a_sensor_s_codes_come_back_from_an_array_or_a_pgm(name, between, rng):
    frame = Frame.from_raw(Layout(name, *SIZE), rng.integers(0, 256, SIZE[::-1]))
    save("a.raw", frame)
    save(between, frame)
    command_here("convert", between, "c.raw", "-f", name)
    assert Recording("c.raw")[0].buffers == frame.buffers
    assert command_here("compare", "a.raw", between, *["-f", name] * (between == "b.npy"))[0] == 0
    if name[0] == "S":
        command_here("convert", between, "d.png", "-f", name, "--develop")
        assert (Recording("d.png")[0].rgb() == frame.develop()).all()


def test_saving_a_dump_under_a_misleading_name_warns(caplog):
    save("a_64x48_nv12.raw", CHARTS)
    assert caplog.text == ""
    save("a_640x480_yuyv.raw", CHARTS)
    assert "would pass for YUYV 640x480" in caplog.text
