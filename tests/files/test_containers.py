"""Video containers, with FFmpeg and ffprobe at the other end."""

import json
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Error, Frame, Layout, Recording, frame_number, pattern, save

from drivers import ffmpeg, run
from support import COMMAND, HANG_TIMEOUT, command, command_here, jpeg_of, psnr

av = pytest.importorskip("av")
SIZE = (160, 120)
TIMES = [0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4]


def timed(frames):
    for frame, when in zip(frames, TIMES, strict=False):
        frame.sequence, frame.timestamp = round(10 * when), 500 + when
        yield frame


def charts(name="YUYV", colorimetry=None):
    return (Frame.from_rgb(Layout(name, *SIZE), pattern("chart", SIZE, n), colorimetry) for n in range(12))


def probe(path):
    ffmpeg("-version")
    found = json.loads(run("ffprobe", "-v", "error", "-of", "json", "-show_streams", "-show_packets", path))
    times = [float(packet.get("pts_time", packet["dts_time"])) for packet in found["packets"]]
    return found["streams"][0], np.array(times) - times[0]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "mov", "webm", "avi", "ts", "flv", "m4v"])
def test_a_container_holds_4_2_0_with_colour_tags_and_the_frames_timestamps(suffix, tmp_path):
    path = tmp_path / f"a: b.{suffix}"
    assert save(path, timed(charts("YUYV", Colorimetry("bt709")))) == 12
    stream, times = probe(f"file:{path}")
    assert (stream["pix_fmt"], stream["color_space"], stream["color_range"]) == ("yuv420p", "bt709", "tv")
    assert times == pytest.approx(TIMES, abs=0.002)
    clip = pickle.loads(pickle.dumps(Recording(path)))
    assert (len(clip), clip.fps, clip[0].colorimetry) == (12, 10, Colorimetry("bt709"))
    assert [frame_number(frame) for frame in clip] == list(range(12))
    assert [frame.timestamp for frame in clip] == pytest.approx(TIMES, abs=0.002)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "avi", "h264"])
def test_any_frame_of_ffmpeg_s_files_is_found_in_any_order(suffix, tmp_path, rng):
    source = ("-f", "lavfi", "-i", "testsrc=64x48:d=2", "-pix_fmt", "yuv420p", "-c:v", "libx264", "-g", 7)
    ffmpeg(*source, path := tmp_path / f"a.{suffix}")
    theirs = np.frombuffer(ffmpeg("-i", path, "-vsync", 0, "-f", "rawvideo", "-"), np.uint8).reshape(50, -1)
    clip = Recording(path)
    assert len(clip) == 50
    for number in [*rng.permutation(50)[:15], 49, 0, 1]:
        assert clip[number].buffers[0] == theirs[number].tobytes()


def test_a_camera_s_mjpeg_and_h264_are_stored_without_encoding(tmp_path):
    jpegs = [jpeg_of(pattern("chart", SIZE, n)) for n in range(12)]
    save(tmp_path / "a.mkv", timed(Frame(Layout("MJPEG", *SIZE), data) for data in jpegs))
    assert ffmpeg("-i", tmp_path / "a.mkv", "-c", "copy", "-f", "mjpeg", "-") == b"".join(jpegs)
    source = ("-f", "lavfi", "-i", "testsrc=160x120:d=0.48", "-pix_fmt", "yuv420p", "-bf", 0, "-g", 2)
    ffmpeg(*source, "-sc_threshold", 0, tmp_path / "a.h264")
    (tmp_path / "c.raw").write_bytes(b"x")
    (tmp_path / "c.raw.json").write_text(
        '{"version":1,"format":"H264","width":160,"height":120,"bytesperline":0,"stored":1}'
    )
    with av.open(tmp_path / "a.h264") as file:
        packets = [Frame(Recording(tmp_path / "c.raw").layout, bytes(p)) for p in file.demux() if p.size]
    assert save(tmp_path / "a.mp4", list(timed(packets))[1:]) == 10
    assert probe(tmp_path / "a.mp4")[1] == pytest.approx(np.array(TIMES[2:]) - 0.2, abs=0.002)
    for ours, theirs in zip(Recording(tmp_path / "a.mp4"), Recording(tmp_path / "a.h264")[2:], strict=True):
        assert ours.buffers == theirs.buffers
    save(tmp_path / "b.h264", packets)
    assert len(Recording(tmp_path / "b.h264")) == 12
    with pytest.raises(Error, match="cannot hold H264"):
        save(tmp_path / "a.webm", packets)


@pytest.mark.parametrize(
    ("name", "how"), [("a.mp4", signal.SIGINT), ("a.mkv", signal.SIGTERM), ("a.mp4", signal.SIGKILL)]
)
def test_a_recording_that_is_stopped_or_killed_plays(name, how, tmp_path):
    path = tmp_path / name
    with subprocess.Popen(
        [*COMMAND, "capture", "-d", "sim", "-s", "64x48", "--fps", "100", "-o", path]
    ) as ours:
        while ours.poll() is None and not (path.exists() and path.stat().st_size > 3000):
            time.sleep(0.02)
        ours.send_signal(how)
    assert ours.returncode == (-how if how == signal.SIGKILL else 0)
    assert ffmpeg("-i", path, "-f", "null", "-") == b""
    assert psnr(Recording(path)[-1], pattern("bars", (64, 48))) > 30


def test_the_commands_write_and_read_videos(tmp_path, lossless_sim):
    path = tmp_path / "a.mp4"
    status, _ = command_here("capture", "-d", "sim", "-s", "65x49", "--fps", 50, "-t", "200ms", "-o", path)
    assert status == 0
    found = json.loads(command_here("info", path, "--json")[1])
    assert [found[key] for key in ("codec", "frames", "width", "fps")] == ["h264", 10, 66, 50]
    assert found["duration"] == pytest.approx(0.2)
    assert "Sent 3 frames" in command_here("output", "-d", "sim", path, "--first", 7)[1]
    assert (
        command("convert", "-", "-", "--as", "raw", input=path.read_bytes()).stdout[:4950]
        == Recording(path)[0].buffers[0]
    )


@pytest.mark.parametrize("coding", [("-pix_fmt", "yuv420p"), ("-pix_fmt", "pal8", "-c", "png")])
def test_a_forked_worker_reads_on_in_a_video_that_its_parent_has_begun(coding, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc", "-frames", 3, *coding, tmp_path / "a.mkv")
    program = f"""if True:
        import os, signal, sys, v4l2yuv
        video = v4l2yuv.Recording(sys.argv[1])
        video[0]
        if not os.fork():
            signal.alarm({HANG_TIMEOUT})
            sys.stdout.buffer.write(video[1].rgb())
        else:
            os.wait()
    """
    assert (
        run(sys.executable, "-c", program, tmp_path / "a.mkv")
        == Recording(tmp_path / "a.mkv")[1].rgb().tobytes()
    )


def test_a_rate_far_from_the_frames_own_retimes_them_and_a_phone_s_rotation_is_applied(tmp_path):
    save(tmp_path / "a.mp4", timed(charts("RGB24")), fps=50)
    assert probe(tmp_path / "a.mp4")[1] == pytest.approx(np.arange(12) / 50)
    ffmpeg("-i", tmp_path / "a.mp4", "-c", "copy", "-metadata:s:v", "rotate=90", tmp_path / "b.mp4")
    upright = ffmpeg("-i", tmp_path / "b.mp4", "-frames", 1, "-f", "rawvideo", "-")
    assert Recording(tmp_path / "b.mp4")[0].buffers[0] == upright


def test_without_pyav_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    save(tmp_path / "a.mp4", charts())
    monkeypatch.setitem(sys.modules, "av", None)
    for work in (lambda: save(tmp_path / "b.mkv", charts()), lambda: Recording(tmp_path / "a.mp4")):
        with pytest.raises(Error, match="pip install av"):
            work()
    assert not (tmp_path / "b.mkv").exists()
