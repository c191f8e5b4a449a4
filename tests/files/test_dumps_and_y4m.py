"""Dumps with their sidecars, and Y4M: round trips, pipes, partial frames and malformed files."""

import json
import pickle
import resource
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Capture, Colorimetry, Error, Frame, Layout, Recording, frame_number, pattern, save
from v4l2yuv.formats.field import Field

from drivers import Reports, ffmpeg
from support import COMMAND, NAMES, ROOT, assert_same, command, jpeg_of, psnr, subsampling, vector

SIZE = (64, 48)


def charts(count, name="NV12", **options):
    return [Frame.from_rgb(Layout(name, *SIZE, **options), pattern("chart", SIZE, n)) for n in range(count)]


def numbers(frames):
    return list(map(frame_number, frames))


@pytest.fixture
def dump(tmp_path):
    save(tmp_path / "a.raw", charts(5), fps=25)
    return tmp_path / "a.raw"


@pytest.mark.parametrize("name", NAMES)
def test_a_dump_keeps_the_bytes_and_y4m_the_samples(name, tmp_path):
    arguments, _, buffers, samples = vector(name)
    frame = Frame(Layout(*arguments), buffers, Colorimetry("bt2020", "full"))
    assert save(tmp_path / "a.raw", [frame] * 2) == save(tmp_path / "a.y4m", [frame] * 2) == 2
    assert (tmp_path / "a.raw").read_bytes() == b"".join(buffers) * 2
    raw, y4m = Recording(tmp_path / "a.raw")[1], Recording(tmp_path / "a.y4m")[1]
    assert (raw.layout, raw.colorimetry, y4m.colorimetry) == (frame.layout, *[frame.colorimetry] * 2)
    assert_same(raw.yuv(), samples)
    # The lowest full-range chroma code of a 4- or 5-bit format lies beyond that of 8 bits.
    assert abs(y4m.rgb() - frame.rgb().astype(int)).max() <= (1 if frame.layout.format.bits >= 8 else 12)
    if subsampling(name) != (4, 4) and frame.layout.format.bits >= 8:
        assert_same(y4m.yuv(), samples)


def test_a_dump_of_format_version_1_opens():
    first, second, third = Recording(ROOT / "tests/files/stored/version1.raw")
    assert (first.layout, first.colorimetry) == (
        Layout("NV12", 2, 2, bytesperline=4),
        Colorimetry("bt709", "full"),
    )
    assert [plane.tobytes() for plane in second.yuv()] == [b"ABEF", b"I", b"J"]
    assert (second.timestamp, third.layout, third.buffers[0]) == (0.04, Layout("YUYV", 2, 1), b"wxyz")


def test_a_dump_keeps_the_driver_s_padding_so_that_it_can_be_read_with_other_rows(tmp_path):
    padded = charts(1, rows=64)[0].buffers
    with Capture(Reports("NV12", *SIZE, (64,), (6144,), padded)) as camera:
        save(tmp_path / "a.raw", (camera.read() for _ in range(2)))
    assert (tmp_path / "a.raw").read_bytes() == bytes(padded[0]) * 2
    command("convert", "a.raw", "a.npy", "--rows", 64, cwd=tmp_path)
    assert (np.load(tmp_path / "a.npy") == charts(1)[0].rgb()).all()


def test_an_unknown_fourcc_is_dumped_and_opens_again(tmp_path, rng):
    data = rng.bytes(999)
    with Capture(Reports("NQ12", 64, 48, (40,), (999,), [data])) as camera:
        save(tmp_path / "a.raw", [camera.read(), camera.read()])
    frame = Recording(tmp_path / "a.raw")[1]
    assert (frame.layout, frame.buffers[0]) == (camera.layout, data)


def test_mjpeg_frames_are_stored_as_they_came(tmp_path):
    jpegs = [jpeg_of(pattern("chart", SIZE, n), comment=b"\xff\xd9") for n in range(3)]
    frames = [Frame(Layout("MJPEG", *SIZE), data + bytes(5)) for data in jpegs]
    save(tmp_path / "a.raw", frames)
    save(tmp_path / "a.jpg", Recording(tmp_path / "a.raw")[2])
    assert (tmp_path / "a.jpg").read_bytes() == jpegs[2]
    (tmp_path / "b.mjpeg").write_bytes(b"".join(jpegs)[:-9])
    assert numbers(Recording(tmp_path / "b.mjpeg")) == [0, 1]


def test_a_recording_is_a_lazy_sequence_that_pickles_cheaply(dump):
    recording = Recording(dump)
    assert (len(recording), recording.fps, recording[-1].sequence, recording[2].timestamp) == (5, 25, 4, 0.08)
    assert numbers(recording[::-2][1:]) == [2, 0]
    with pytest.raises(IndexError, match="5 frames"):
        recording[5]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(list, recording[3:]).result()[0].buffers == recording[3].buffers
    with open(dump, "r+b") as file:
        file.truncate(4608 * 10**7)
    huge = Recording(dump)
    assert len(huge) == 10**7
    assert len(pickle.dumps(huge[5:])) < 1500
    dump.write_bytes(b"")
    with pytest.raises(Error, match="has been cut"):
        huge[3]


DEEP = ["gray10le", "gray16le", "yuv420p9le", "yuv420p10le", "yuv422p12le", "yuv444p14le", "yuv420p16le"]


@pytest.mark.parametrize("theirs", ["yuv420p", "yuv411p", "yuv422p", "yuv444p", "gray", *DEEP])
def test_y4m_agrees_with_ffmpeg_both_ways_through_pipes(theirs):
    source = ("-f", "lavfi", "-i", "testsrc=36x11:d=0.08", "-pix_fmt", theirs)
    raw, y4m = (
        ffmpeg(*source, "-f", "rawvideo", "-"),
        ffmpeg(*source, "-strict", "-1", "-f", "yuv4mpegpipe", "-"),
    )
    assert command("convert", "-", "-", "--as", "raw", input=y4m).stdout == raw
    ours = command("convert", "-", "-", "-f", theirs, "-s", "36x11", input=raw).stdout
    assert ffmpeg("-i", "-", "-f", "rawvideo", "-", input=ours) == raw


def test_a_live_capture_feeds_ffmpeg_and_ends_when_that_does():
    with subprocess.Popen(
        [*COMMAND, "capture", "-d", "sim", "-s", "64x48", "-o", "-"], stdout=subprocess.PIPE
    ) as ours:
        image = ffmpeg("-i", "-", "-frames", 1, "-f", "rawvideo", "-pix_fmt", "rgb24", "-", stdin=ours.stdout)
    assert psnr(np.frombuffer(image, np.uint8), pattern("bars", SIZE).ravel()) > 35
    assert ours.returncode == 0


def test_y4m_frame_headers_may_have_parameters(tmp_path):
    (tmp_path / "a.y4m").write_bytes(
        b"YUV4MPEG2 W2 H1 C444alpha It XYZ\nFRAME Ip\nabcdefghFRAME\nABCDEFGHFRA"
    )
    recording = Recording(tmp_path / "a.y4m")
    assert [[plane.tobytes() for plane in frame.yuv()] for frame in recording] == [
        [b"ab", b"cd", b"ef"],
        [b"AB", b"CD", b"EF"],
    ]
    assert (recording.remainder, recording[0].field) == (3, Field.INTERLACED_TB)


def test_convert_goes_between_formats_pictures_and_arrays(tmp_path):
    arguments, _, buffers, samples = vector("MT2110T")
    (tmp_path / "a.bin").write_bytes(b"".join(buffers))
    source = ("-f", "mt2t", "-s", "{}x{}".format(*arguments[1:]), "--matrix", "bt709")
    command("convert", "a.bin", "b.raw", *source, "--to", "NV15", "--to-stride", 400, cwd=tmp_path)
    (frame,) = Recording(tmp_path / "b.raw")
    assert_same(frame.yuv(), samples)
    assert (frame.layout.bytesperline, frame.colorimetry.matrix) == ((400,), "bt709")
    command("convert", "b.raw", "b.png", cwd=tmp_path)
    command("convert", "b.raw", "b.npy", "--dtype", "uint16", cwd=tmp_path)
    assert (Recording(tmp_path / "b.png")[0].rgb() == frame.rgb()).all()
    assert (Recording(tmp_path / "b.npy")[0].rgb(dtype=np.uint16) == frame.rgb(dtype=np.uint16)).all()


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a.png", "RGB"),
        ("a.png", "P"),
        ("a.png", "L"),
        ("a.png", "RGBA"),
        ("a.jpg", "RGB"),
        ("a.jpg", "L"),
        ("a.jpg", "CMYK"),
    ],
)
def test_a_picture_becomes_limited_range_yuv(name, mode, tmp_path):
    Image.new("RGB", (4, 2), "white").convert(mode).save(tmp_path / name)
    done = command("convert", "-", "-", "--to", "YUYV", input=(tmp_path / name).read_bytes())
    assert done.stdout == bytes([235, 128] * 8)


@pytest.mark.parametrize(
    ("stored", "hint"),
    [
        (Layout("NV12", 1920, 1080, rows=1088), "--rows 1088 (3 frames)"),
        (Layout("NV12", 1920, 1080, bytesperline=2048), "--stride 2048 (3 frames)"),
        (Layout("NV12", 1920, 1080, bytesperline=2048, rows=1088), "--stride 2048 --rows 1088"),
        (Layout("NV12", 1280, 720), "-s 1280x720 (3 frames)"),
    ],
)
def test_a_partial_last_frame_is_reported_with_what_would_explain_it(stored, hint, tmp_path, caplog):
    (tmp_path / "a").write_bytes(bytes(3 * stored.sizeimage[0]))
    assert Recording(tmp_path / "a", Layout("NV12", 1920, 1080)).remainder
    assert hint in caplog.text


def test_the_hint_names_the_tight_stride_when_a_wrong_one_was_given(tmp_path, caplog):
    (tmp_path / "a.raw").write_bytes(bytes(3 * 4608))
    Recording(tmp_path / "a.raw", Layout("NV12", *SIZE, bytesperline=80))
    assert "try --stride 64 (3 frames)" in caplog.text


def test_frames_that_are_rounded_up_to_pages_are_explained_and_read(tmp_path):
    (tmp_path / "a.raw").write_bytes(data := b"".join(bytes(f.buffers[0]).ljust(8192) for f in charts(2)))
    flags = ("b.y4m", "-f", "NV12", "-s", "64x48")
    assert "--frame-bytes 8192" in command("convert", "a.raw", *flags, cwd=tmp_path).stderr
    for name in ("a.raw", "-"):
        command("convert", name, *flags, "--frame-bytes", 8192, input=data, cwd=tmp_path)
        assert numbers(Recording(tmp_path / "b.y4m")) == [0, 1]
    with pytest.raises(Error, match="takes 4608 bytes"):
        Recording(tmp_path / "a.raw", Layout("NV12", *SIZE), frame_bytes=100)


def test_a_piped_array_that_falls_short_of_its_header_is_a_failure():
    arguments = ("convert", "-", "-", "-f", "NV12", "-s", "64x48", "--as", "npy", "-n")
    command(*arguments, 2, input=bytes(2 * 4608))
    assert "says 3 frames, but 2 came" in command(*arguments, 3, input=bytes(2 * 4608), status=1).stderr


def test_piped_mjpeg_is_converted_while_its_writer_goes_on(tmp_path):
    arguments = [*COMMAND, "convert", "-", tmp_path / "a.npy", "-n", "2"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE) as process:
        process.stdin.write(b"".join(jpeg_of(pattern("chart", SIZE, n)) for n in range(2)))
        process.stdin.flush()
        assert process.wait() == 0
    assert numbers(np.load(tmp_path / "a.npy")) == [0, 1]


def test_gstreamer_s_strides_are_suggested_when_no_frame_fits(tmp_path):
    (tmp_path / "a").write_bytes(bytes(324 * 240 + 2 * 164 * 120))
    assert (
        "--stride 324,164,164 (1 frame)"
        in command("convert", "a", "b.png", "-f", "I420", "-s", "322x240", cwd=tmp_path).stderr
    )
    assert (
        "less than one"
        in command("convert", "a", "b.png", "-f", "I420", "-s", "640x480", cwd=tmp_path, status=1).stderr
    )


@pytest.mark.parametrize("name", ["a.raw", "a.y4m", "a.npy"])
def test_a_killed_recording_leaves_whole_frames_readable(name, tmp_path):
    with subprocess.Popen(
        [*COMMAND, "capture", "-d", "sim", "--fps", "200", "-n", "0", "-o", name], cwd=tmp_path
    ) as process:
        while process.poll() is None and not (
            (tmp_path / name).exists() and (tmp_path / name).stat().st_size > 3e6
        ):
            time.sleep(0.01)
        process.kill()
    recording = Recording(tmp_path / name)
    assert len(recording) >= 3
    assert psnr(recording[-1], pattern("bars", (640, 480))) > 40


def test_a_full_disk_keeps_whole_frames_and_the_old_file(dump):
    before = dump.read_bytes()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))

    done = command(
        "capture", "-d", "sim", "-f", "YUYV", "-s", "64x48", "-n", 9, "-o", dump, preexec_fn=limit, status=1
    )
    assert "The first 3 frames are in" in done.stderr
    partial = Recording(dump.with_name("a.partial.raw"))
    assert (len(partial), partial.remainder, partial.layout.format.name) == (3, 0, "YUYV")
    assert (dump.read_bytes(), numbers(Recording(dump))) == (before, [0, 1, 2, 3, 4])


def test_output_starts_a_file_over_on_request(dump):
    arguments = ("output", "-d", "sim", dump, "--fps", 500, "-n", 12)
    assert "Sent 5 frames" in command(*arguments).stderr
    assert "Sent 12 frames" in command(*arguments, "--loop").stderr


def test_a_dump_can_be_converted_onto_itself(dump):
    command("convert", dump, dump, "--to", "UYVY")
    assert (numbers(Recording(dump)), Recording(dump).layout.format.name) == ([0, 1, 2, 3, 4], "UYVY")
    assert sorted(path.name for path in dump.parent.iterdir()) == ["a.raw", "a.raw.json"]


def test_a_change_of_size_is_followed_by_a_dump_and_refused_by_y4m(tmp_path):
    frames = [*charts(2), Frame.from_rgb(Layout("NV12", 32, 32), pattern("chart", (32, 32), 2))]
    save(tmp_path / "a.raw", frames)
    assert numbers(Recording(tmp_path / "a.raw")) == [0, 1, 2]
    with pytest.raises(Error, match="frame 2 is 32x32"):
        save(tmp_path / "a.y4m", frames)
    assert numbers(Recording(tmp_path / "a.y4m")) == [0, 1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_sidecar_saved_by_another_editor_opens(dump, encoding):
    sidecar = dump.with_name("a.raw.json")
    content = json.loads(sidecar.read_text()) | {"note": "caf\u00e9"}
    sidecar.write_bytes(
        json.dumps(content, indent=4, ensure_ascii=False).replace("\n", "\r\n").encode(encoding)
    )
    assert numbers(Recording(dump)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version is 2"),
        ({"width": 10**9}, "outside 1 to 65536"),
        ({"stored": [10**12]}, "2 GiB"),
        ({"stored": [5]}, "less than"),
        ({"format": "NV13"}, "Unknown format"),
        ({"matrix": 123}, "Unknown matrix"),
        ({"changes": [7]}, "cannot be used"),
        ({"fps": "fast"}, "fps"),
    ],
)
def test_an_invalid_sidecar_is_refused_unless_a_layout_overrules_it(dump, change, message):
    sidecar = dump.with_name("a.raw.json")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | change))
    with pytest.raises(Error, match=message):
        Recording(dump)
    assert len(Recording(dump, Layout("NV12", *SIZE))) == 5


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.y4m", b"YUV4MPEG2 W99999999 H2\nFRAME\n", "outside 1 to 65536"),
        ("a.y4m", b"YUV4MPEG2 W60000 H60000\nFRAME\n", "2 GiB"),
        ("a.y4m", b"YUV4MPEG2 W30000 H30000\nFRAME\nabc", "less than one"),
        ("a.y4m", b"YUV4MPEG2 W2 H2 Cxyz\n", "Cxyz is unknown"),
        ("a.y4m", b"YUV4MPEG2 " + b"x" * 9999, "far too long"),
        ("a.y4m", b"YUV4MPEG2 W2 H2\nFRAME\n123456789012345678", "does not start with FRAME"),
        ("a.png", b"\x89PNG\r\n\x1a\nabc", "not a picture"),
        ("a.npy", b"\x93NUMPY\x01\x00abc", "not a whole .npy"),
        ("a.jpg", b"\xff\xd8\xffabc", "JPEG's header"),
        ("a.raw", b"abc", "-f and -s"),
        ("a.raw", b"", "is empty"),
    ],
)
def test_a_bad_file_is_a_short_message_and_the_output_stays(name, data, message, tmp_path):
    (tmp_path / name).write_bytes(data)
    (tmp_path / "old.png").write_text("old")
    assert message in command("convert", name, "old.png", cwd=tmp_path, status=1).stderr
    assert (tmp_path / "old.png").read_text() == "old"
