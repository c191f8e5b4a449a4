"""A command loads no other command, and behaves as it does in the application that has them all."""

import errno

import pytest
from typer.testing import CliRunner

from v4l2yuv import cli
from v4l2yuv.device.discovery import inventory
from v4l2yuv.errors import DeviceError

from support import command, modules_after

NAMES = [entry.name for entry in cli.app.registered_commands]
# It has no devices, so that the machine's own are not opened.
NO_DEVICES = "from v4l2yuv.device.discovery import inventory; inventory.paths = list"


def modules_of(*arguments):
    run = f"sys.argv[1:] = {arguments}\nwith contextlib.suppress(SystemExit): cli.main()"
    return modules_after(f"import contextlib, sys; from v4l2yuv import cli; {NO_DEVICES}\n{run}")


@pytest.mark.parametrize(
    "line",
    ["list", "list --all --json", "info -d ./missing", "formats", "layout -f NV12 -s 8x8", "--version"],
)
def test_a_command_that_needs_no_pixels_loads_neither_numpy_nor_another_command(line):
    arguments = line.split()
    loaded = modules_of(*arguments)
    assert {name for name in NAMES if f"v4l2yuv.cli.{name}" in loaded} == {arguments[0]} - {"--version"}
    assert loaded & {"numpy", "PIL", "rich", "v4l2yuv.decode.frame", "v4l2yuv.files"} == set()


def test_a_bare_list_loads_nothing_to_convert_pixels_or_to_check_flags():
    assert modules_of("list") & {"v4l2yuv.decode", "pydantic"} == set()


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name} --help" for name in NAMES),
        *("", "--help", "--help list", "--version --help", "lsit", "--json list", "list --jsno", "list x"),
        *("list", "-- list", "layout"),
    ],
)
def test_help_and_errors_are_those_of_the_whole_application(line, monkeypatch):
    monkeypatch.setattr(inventory, "paths", list)
    monkeypatch.setenv("COLUMNS", "80")
    whole = CliRunner().invoke(cli.app, line.split(), prog_name="v4l2yuv", terminal_width=78)
    done = command(*line.split(), status=whole.exit_code)
    assert done.stdout.decode() + done.stderr == whole.output


@pytest.mark.parametrize("arguments", [["list"], ["list", "--all"]])
@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted before the work was done.\n"),
        (DeviceError("The driver failed.", errno.EIO), 1, "The driver failed.\n"),
        (DeviceError("The driver stalled.", errno.EPIPE), 1, "The driver stalled.\n"),
    ],
)
def test_list_fails_alike_with_and_without_flags(arguments, error, status, message, monkeypatch):
    def fail():
        raise error

    monkeypatch.setattr(inventory, "paths", fail)
    assert command(*arguments, status=status).stderr == message
