"""scripts/vm, as a user runs it."""

import subprocess
import tempfile

import pytest

from support import ROOT


@pytest.fixture(scope="module")
def built():
    if subprocess.run([ROOT / "scripts/guest/build"], capture_output=True).returncode:
        pytest.skip("the guest cannot be built here")


def vm(*arguments, **options):
    return subprocess.run([ROOT / "scripts/vm", *arguments], capture_output=True, timeout=200, **options)


def test_a_command_has_the_drivers_the_folder_the_streams_and_its_status(built, tmp_path):
    script = 'cat >kept; cat /sys/class/video4linux/video0/name; echo "$1" >&2; exit 7'
    done = vm("sh", "-c", script, "sh", "it's $HOME", input=b"\0\xff\n", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (7, b"vivid-000-vid-cap\n", b"it's $HOME\n")
    assert (tmp_path / "kept").read_bytes() == b"\0\xff\n"


@pytest.mark.guest
def test_an_unlinked_temporary_file_works_in_the_guest():
    with tempfile.TemporaryFile() as file:
        assert file.truncate(5) == 5


def test_a_guest_that_does_not_end_is_stopped(built):
    done = vm("--timeout", "2", "sleep", "100", input=b"")
    assert done.returncode == 124
    assert b"stopped the guest after 2 s" in done.stderr
