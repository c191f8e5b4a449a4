"""JPEGs as cameras send them: untidy ones give their pixels, and damaged ones never pass for whole."""

import io
import re

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Capture, Frame, Layout, LayoutError, Recording, pattern
from v4l2yuv.decode.jpeg.damage import damage

from drivers import Reports, ffmpeg, with_plane
from support import ROOT, command

SIZE = (320, 240)
PHOTO = Image.open(io.BytesIO((ROOT / "tests/bringup/diagnose/rocket.jpg").read_bytes())).resize(SIZE)


def encoded(image=PHOTO, **options):
    image.save(file := io.BytesIO(), "jpeg", **{"quality": 95, "subsampling": 1} | options)
    return file.getvalue()


def decoded(data):
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB")).astype(int)


def in_scan(data, change):
    at = data.index(b"\xff\xda")
    return data[:at] + change(data[at:])


def lose(data, count=3060):
    return data[: len(data) // 3] + data[len(data) // 3 + count :]


CLEAN, RESTARTING = encoded(), encoded(restart_marker_rows=1)
BARE = RESTARTING[: RESTARTING.index(b"\xff\xc4")] + RESTARTING[RESTARTING.index(b"\xff\xdd") :]
UNTIDY = {
    "zeros before restarts, and no tables": in_scan(
        BARE, lambda scan: re.sub(rb"(?=\xff[\xd0-\xd7])", bytes(3), scan)
    )[:-2]
    + b"\xff\xff\xff\xff\xd9"
    + bytes(500),
    "a spare byte in the header": CLEAN.replace(b"\xff\xdb", b"\0\xff\xdb", 1),
    "fill before a segment": CLEAN.replace(b"\xff\xc0", b"\xff\xff\xff\xc0", 1),
    "padding before the end": CLEAN[:-2] + bytes(3000) + b"\xff\xd9",
    "a last restart marker": RESTARTING[:-2] + b"\xff\xd5\xff\xd9",
    "a thumbnail": encoded(comment=encoded(PHOTO.resize((8, 8)))),
    "own tables": encoded(optimize=True),
    "progressive": encoded(progressive=True),
}
DAMAGED = {
    "lost packets": lose(CLEAN),
    "between restarts": lose(RESTARTING),
    "a few bytes between restarts": lose(RESTARTING, 200),
    "eight whole intervals": in_scan(
        RESTARTING, lambda s: re.sub(rb"(?s)\xff\xd1.*?(?=\xff\xd1)", b"", s, count=1)
    ),
    "cut short": CLEAN[:-3000],
    "packets twice": CLEAN[:9000] + CLEAN[6000:],
}


def camera_of(jpegs, size=SIZE, **options):
    class Webcam(Reports):
        made = 0

        def process(self, buffer, memory):
            buffer, data = super().process(buffer, memory), jpegs[self.made % len(jpegs)]
            self.made += 1
            memory[0][: len(data)] = data
            return with_plane(buffer, bytesused=len(data))

    return Capture(Webcam("MJPG", *size, (0,), (200_000,), [b"0"], colorspace=8), **options)


@pytest.mark.parametrize("name", UNTIDY)
def test_an_untidy_jpeg_gives_the_clean_one_s_pixels_and_no_message(name, jpeg_decoder, caplog, capfd):
    with camera_of([UNTIDY[name]]) as camera:
        frames = [camera.read(), Frame(Layout("MJPEG", *SIZE), UNTIDY[name])]
    for frame in frames * 2:
        assert abs(frame.rgb() - decoded(CLEAN)).max() <= 1
        assert (decoded(frame.jpeg()) == decoded(CLEAN)).all()
    assert (camera.stats.damaged, caplog.text, capfd.readouterr().err) == (0, "", "")


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_jpeg_gives_no_pixels_until_its_owner_knows(name):
    frame = Frame(Layout("MJPEG", *SIZE), DAMAGED[name])
    for convert in (
        frame.rgb,
        frame.gray,
        frame.yuv,
        lambda: frame.convert("NV12"),
        lambda: frame.tensor((8, 8)),
    ):
        with pytest.raises(LayoutError, match="corrupt JPEG"):
            convert()
    frame.damage = "known"
    assert abs(frame.rgb()[:8] - decoded(CLEAN)[:8]).max() <= 1


@pytest.mark.parametrize("name", DAMAGED)
def test_a_camera_s_damaged_jpeg_is_counted_and_costs_no_other(name, lossless_sim):
    with camera_of([DAMAGED[name], CLEAN]) as camera:
        assert [camera.read().jpeg() for _ in range(3)] == [CLEAN] * 3
    assert camera.stats.damaged == 3
    with camera_of([DAMAGED[name], CLEAN], keep_damaged=True) as camera:
        assert [bool(camera.read().damage) for _ in range(2)] == [True, False]


def test_without_the_kernels_libjpeg_finds_lost_packets(without_kernels):
    with without_kernels():
        assert not damage(CLEAN)
        assert not damage(UNTIDY["zeros before restarts, and no tables"])
        with pytest.raises(LayoutError, match="has lost data"):
            Frame(Layout("MJPEG", *SIZE), DAMAGED["lost packets"]).rgb()


def test_whole_jpegs_of_any_shape_pass_and_none_passes_with_a_packet_lost(rng):
    noise = Image.fromarray(pattern("noise", SIZE))
    for _ in range(150):
        image = [PHOTO, noise, PHOTO.convert("L")][rng.integers(3)].crop((0, 0, *rng.integers(1, 240, 2)))
        options = {"quality": int(rng.choice([5, 50, 90, 100])), "subsampling": int(rng.integers(3))}
        options |= {
            "optimize": image.width * image.height < 9999,
            "restart_marker_blocks": int(rng.integers(3)),
        }
        data = encoded(image, **options)
        assert not damage(data)
        if len(data) > 3000:
            at = rng.integers(len(data) - 1002)
            assert damage(data[:at] + data[at + 1000 :])


@pytest.mark.parametrize("pixels", ["yuvj420p", "yuvj422p", "yuvj444p"])
def test_ffmpeg_s_jpegs_pass(pixels):
    assert not damage(
        ffmpeg("-f", "lavfi", "-i", "testsrc2=330x250", "-frames", 1, "-pix_fmt", pixels, "-f", "mjpeg", "-")
    )


def test_garbled_jpegs_give_pixels_or_a_clear_error(rng):
    small, outcomes = encoded(PHOTO.resize((32, 24)), restart_marker_blocks=2), set()
    for _ in range(1500):
        data = np.frombuffer(small, np.uint8).copy()
        data[rng.integers(len(data), size=3)] = rng.choice([0, 1, 0xFF, 0xD8, 0xDA, rng.integers(256)], 3)
        damage(data.tobytes())
        try:
            outcomes.add(Frame(Layout("MJPEG", 32, 24), data).rgb().shape)
        except LayoutError:
            outcomes.add("refused")
    assert outcomes == {(24, 32, 3), "refused"}


def test_a_taller_jpeg_gives_the_agreed_picture_and_is_mentioned_once(jpeg_decoder, caplog):
    data = encoded(PHOTO.crop((0, 0, 320, 192)))
    with camera_of([data], (320, 180)) as camera:
        for frame in (camera.read(), camera.read()):
            assert abs(frame.rgb() - decoded(data)[:180]).max() <= 1
            assert frame.gray().shape == frame.yuv()[0].shape == (180, 320)
    assert caplog.text.count("320x192") == 1


def test_a_camera_that_sends_another_size_altogether_gives_that_size(caplog):
    with camera_of([CLEAN], (640, 480)) as camera:
        assert [camera.read().rgb().shape for _ in range(2)] == [(240, 320, 3)] * 2
    assert caplog.text.count("but sends MJPEG 320x240") == 1


@pytest.mark.parametrize(
    "bad", [DAMAGED["lost packets"], CLEAN[:5000], CLEAN[:300], CLEAN[:90], CLEAN[3000:]], ids=len
)
def test_a_damaged_jpeg_in_a_file_or_pipe_is_mentioned_and_costs_no_other(bad, tmp_path, caplog):
    path = tmp_path / "clip.mjpeg"
    path.write_bytes(
        CLEAN
        + bad
        + UNTIDY["a spare byte in the header"]
        + UNTIDY["zeros before restarts, and no tables"]
        + CLEAN[:-2]
    )
    whole = [frame for frame in Recording(path) if not frame.damage]
    assert [abs(frame.rgb() - decoded(CLEAN)).max() <= 1 for frame in whole] == [True] * 4
    assert re.search("frame 1 is damaged|ahead of frame 1", caplog.text)
    said = command("convert", "-", tmp_path / "a.npy", input=path.read_bytes() + b"\xff\xd9").stderr
    assert re.search("frame 1 is damaged|ahead of frame 1", said)
    assert len(np.load(tmp_path / "a.npy")) == 4


def test_a_damaged_picture_is_converted_only_on_request(tmp_path):
    (tmp_path / "a.jpg").write_bytes(DAMAGED["lost packets"])
    assert "--keep-damaged" in command("convert", "a.jpg", "a.png", cwd=tmp_path, status=1).stderr
    assert not (tmp_path / "a.png").exists()
    assert "lost data" in command("convert", "a.jpg", "a.png", "--keep-damaged", cwd=tmp_path).stderr


def test_a_file_may_change_its_size(tmp_path):
    (tmp_path / "a.mjpeg").write_bytes(CLEAN + encoded(PHOTO.resize((320, 250))) + CLEAN)
    assert [len(frame.rgb()) for frame in Recording(tmp_path / "a.mjpeg")] == [240, 250, 240]
