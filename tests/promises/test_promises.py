"""Programs written against a release keep working, and what they stored opens whole."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import v4l2yuv
from v4l2yuv import Colorimetry, Layout, Recording

from promises import release
from support import BARS, bar_colours

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def released(request, monkeypatch):
    monkeypatch.chdir(request.param)


def load(name):
    return pickle.loads(Path(f"{name}.pickle").read_bytes())


def takes_the_same_calls(old, new):
    """Positions, names and defaults stay, and what is new may be left out."""
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_every_released_name_is_there_and_takes_the_same_arguments():
    now = release.interface()["python"]
    for name, old in json.loads(Path("interface.json").read_text())["python"].items():
        new = now[name]
        assert name in release.RETURNED or name in v4l2yuv.__all__
        assert takes_the_same_calls(old.get("parameters", []), new.get("parameters", [])), name
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), name
        assert old.get("fields", []) == new.get("fields", [])[: len(old.get("fields", []))], name
        for member, parameters in old.get("members", {}).items():
            assert member in new["members"], (name, member)
            # An inherited member was noted without its parameters.
            inherited = parameters is None and new["members"][member] == [
                ["self", "POSITIONAL_OR_KEYWORD", None]
            ]
            assert inherited or takes_the_same_calls(parameters or [], new["members"][member] or []), (
                name,
                member,
            )


def test_every_released_command_takes_the_same_flags():
    now = release.interface()["commands"]
    for command, flags in json.loads(Path("interface.json").read_text())["commands"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags, command
        assert [flag for flag in now[command].keys() - flags if now[command][flag]["required"]] == []


def assert_is_frame(frame, number):
    """Y and chroma lie 2 bytes into rows of 8, and chroma follows 6 rows."""
    y, cb, cr = frame.yuv()
    assert (y == number + 2 + np.arange(4) + 8 * np.arange(4)[:, None]).all()
    assert (cb == number + np.array([[50, 52], [58, 60]])).all()
    assert (cr == cb + 1).all()
    assert (frame.colorimetry, frame.sequence) == (Colorimetry("bt709", "full"), number)
    assert (frame.timestamp, frame.field) == (number / 25, 1)


@pytest.mark.parametrize("pickled", [False, True])
def test_files_and_their_pickled_recordings_open_whole(pickled):
    dump, y4m, mjpeg, png, npy = load("recordings")[:5] if pickled else map(Recording, release.RECORDINGS)
    assert [len(each) for each in (dump, y4m, mjpeg, png, npy)] == [4, 3, 2, 1, 2]
    for number in range(3):
        assert_is_frame(dump[number], number)
        assert_is_frame(y4m[number], number)
        assert bytes(dump[number].buffers[0]) == bytes(range(number, number + 72))
    assert (dump.layout, dump.fps, y4m.fps, dump.remainder) == (release.PADDED, 25, 25, 0)
    assert (dump[3].layout, bytes(dump[3].buffers[0][:4])) == (Layout("YUYV", 4, 4), bytes([2, 50, 3, 51]))
    assert (mjpeg[1].rgb() == 255).all()
    assert (png[0].rgb()[0] == 255 * BARS).all()
    assert [frame.rgb()[0, 0].tolist() for frame in npy] == [[255, 0, 0], [0, 0, 255]]


def test_a_pickled_slice_of_a_recording_has_its_frames():
    part = load("recordings")[5]
    # The dump's last frame is its first again. Only the first release did not store sequence numbers.
    assert [frame.sequence for frame in part] == [1, 3 if Path.cwd().name == "339ceba" else 0]
    assert_is_frame(part[0], 1)


def test_pickled_frames_and_layouts_open_whole():
    *counted, captured, jpeg, coded = load("frames")
    for number, frame in enumerate(counted):
        assert_is_frame(frame, number)
        assert frame.wall_time == 1e9
    assert (captured.layout, len(captured.buffers)) == (Layout("NV12M", 8, 2), 2)
    assert bar_colours(captured.gray()[..., None])[[0, 7], 0].tolist() == [255, 0]
    assert jpeg.jpeg() * 2 == Path("clip.mjpeg").read_bytes()
    assert (str(coded.layout), bytes(coded.buffers[0])) == ("H264 4x2", b"efgh")
    assert load("layouts") == [release.PADDED, Layout("MM21", 20, 30), Layout("MJPEG", 8, 8), coded.layout]
    assert [v.rule for v in load("layouts")[1].violations()] == ["height-alignment"]


def test_a_report_has_all_that_it_had_and_a_pickled_one_gives_the_same_json(lossless_sim):
    old, new = json.loads(Path("report.json").read_text()), json.loads(release.checked().json())
    for report in (old, new):
        (case,) = report["cases"]
        case["measurements"] = sorted(case["measurements"].keys() & old["cases"][0]["measurements"])
    assert old == new
    assert load("report").json() == Path("report.json").read_text()
    assert "hardware-alignment" in load("report").html()


def test_pickled_errors_and_results_open_as_what_they_were():
    errors = load("errors")
    kinds = [v4l2yuv.LayoutError, v4l2yuv.NoSignalError, v4l2yuv.DeviceGoneError, *[ValueError] * 2, OSError]
    assert all(map(isinstance, errors, kinds))
    assert (str(errors[1]), errors[1].errno) == ("b", 67)
    stats, control, packet, plane, violation, visible, change, reading, *plain = load("others")
    assert (stats.delivered, control.maximum, packet, packet.keyframe) == (1, 127, b"abc", True)
    assert (plane.offset, violation.nearest, visible.left, reading.layout) == (48, 64, 2, release.PADDED)
    assert (change.device.driver, change.device.error) == ("uvcvideo", None)
    assert (plain[0].kind, plain[1].name, str(plain[2])) == ("source_change", "HDMI", "640x480p at 60 fps")


def test_pickles_open_in_a_program_that_has_not_imported_the_package():
    for path in Path().glob("*.pickle"):
        program = f"import pickle; assert pickle.load(open('{path}', 'rb')) is not None"
        assert subprocess.run([sys.executable, "-c", program]).returncode == 0
