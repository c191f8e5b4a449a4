"""Every failure of a command prints a message, and has the right exit status."""

import errno
import os
import subprocess

import pytest

from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from support import COMMAND, command_here

SIM = ("-d", "sim", "-s", "64x32", "-n", 9, "--fps", 500)
CAPTURE, OUTPUT = ("capture", *SIM, "-o", "a.y4m"), ("output", *SIM, "-p", "bars")
STREAMING = ["s_fmt", "s_parm", "reqbufs", "querybuf", "qbuf", "streamon", "dqbuf"]


@pytest.mark.parametrize(
    ("arguments", "call"),
    [
        *((arguments, call) for arguments in (CAPTURE, OUTPUT) for call in STREAMING),
        (("info", "-d", "sim"), "enum_fmt"),
        (("controls", "-d", "sim"), "querycap"),
        (("check", "-d", "sim"), "querycap"),
    ],
)
def test_epipe_from_a_driver_is_not_taken_for_a_closed_pipe(arguments, call, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(SimNode, call, lambda *_: fail(errno.EPIPE))
    status, printed = command_here(*arguments)
    assert (status, printed[:3]) == (1, "sim")
    assert ("ended its stream" if call == "dqbuf" else f"VIDIOC_{call.upper()} failed") in printed


def test_ctrl_c_before_the_work_is_done_says_so(monkeypatch, tmp_path):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(SimNode, "dqbuf", ctrl_c)
    assert command_here(*CAPTURE) == (130, "Interrupted before the work was done.\n")


def status_and_message(stdout, *arguments):
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], stdout=stdout, stderr=subprocess.PIPE, text=True, env=buffered
    )
    return done.returncode, done.stderr


def test_a_closed_pipe_is_a_failure_for_frames_but_not_for_text_and_hides_no_other_failure(tmp_path):
    command_here("capture", *SIM, "-o", tmp_path / "a.y4m")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as pipe:
        assert status_and_message(pipe, "convert", tmp_path / "a.y4m", "-") == (
            1,
            "Standard output: its reader left before the end.\n",
        )
        assert status_and_message(pipe, "layout", "-f", "YUYV", "-s", "848x480") == (0, "")
        assert status_and_message(pipe, "layout", "-f", "YUYV", "-s", "848x480", "--align", 64)[0] == 1


def test_a_full_disk_under_printed_text_is_a_failure():
    with open("/dev/full", "w") as full:
        assert status_and_message(full, "--version") == (1, "Standard output: No space left on device.\n")


@pytest.mark.parametrize("arguments", [("formats",), ("capture", *SIM, "-o", "-")])
def test_a_closed_standard_output_is_named(arguments):
    line = ["sh", "-c", '"$@" >&-', "sh", *COMMAND, *map(str, arguments)]
    result = subprocess.run(line, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Bad file descriptor" in result.stderr
    assert "Traceback" not in result.stderr
