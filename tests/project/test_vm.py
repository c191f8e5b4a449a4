"""Tests scripts/vm as a user runs it, and the choice of the guest's kernel."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from support import ROOT


@pytest.fixture(scope="module")
def built():
    """Builds the guest, or skips the test."""
    if subprocess.run([ROOT / "scripts/guest/build"], capture_output=True).returncode:
        pytest.skip("the guest cannot be built here")


@pytest.fixture
def folder():
    """A folder outside /tmp, which the guest always shares."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as path:
        yield Path(path)


def vm(*arguments, input=b"", stderr=subprocess.PIPE, cwd=None):
    command = [ROOT / "scripts/vm", *arguments]
    return subprocess.run(command, input=input, stdout=subprocess.PIPE, stderr=stderr, cwd=cwd)


def test_a_command_has_the_drivers_the_folder_the_streams_and_its_status(built, folder):
    script = 'cat >kept; cat /sys/class/video4linux/video0/name; echo "$1" >&2; exit 7'
    done = vm("sh", "-c", script, "sh", "it's $HOME", input=b"\0\xff\n", cwd=folder)
    assert (done.returncode, done.stdout, done.stderr) == (7, b"vivid-000-vid-cap\n", b"it's $HOME\n")
    assert (folder / "kept").read_bytes() == b"\0\xff\n"


def test_joined_streams_keep_their_order_and_a_snapshot_writes_only_to_tmp(built, folder):
    """Both are tried in one guest, since booting it takes most of the time."""
    script = 'touch lost "$1/kept" && for n in $(seq 50); do echo $n; echo $n >&2; done'
    with tempfile.TemporaryDirectory(dir="/tmp") as shared:
        done = vm("--snapshot", "sh", "-c", script, "sh", shared, stderr=subprocess.STDOUT, cwd=folder)
        assert (os.listdir(folder), os.listdir(shared)) == ([], ["kept"])
    assert done.stdout.split()[-100:] == [b"%d" % (n // 2) for n in range(2, 102)]


@pytest.mark.guest
def test_the_guest_s_cpu_has_what_the_vector_kernels_need():
    needed = {"x86_64": {"avx2", "fma", "f16c"}, "aarch64": {"asimd"}}[os.uname().machine]
    assert needed <= set(Path("/proc/cpuinfo").read_text().split())


@pytest.mark.guest
def test_an_unlinked_temporary_file_works_in_the_guest():
    with tempfile.TemporaryFile() as file:
        assert file.truncate(5) == 5


def test_a_guest_that_does_not_end_is_stopped(built):
    done = vm("--timeout", "2", "sleep", "100")
    assert done.returncode == 124
    assert b"stopped the guest after 2 s" in done.stderr


def packages_of(release, image="-unsigned"):
    """Returns the Debian packages that the guest needs of a kernel release."""
    names = [f"image-{release}-amd64{image}", f"headers-{release}-amd64", f"headers-{release}-common"]
    return [f"linux-{name}" for name in (*names, f"kbuild-{release}", "source-6.12")]


def kernels(tmp_path, available):
    """Runs scripts/guest/kernels with a fake apt-cache that lists the packages in `available`."""
    entries = "".join(f"Package: {name}\n\n" for name in available)
    (tmp_path / "apt-cache").write_text(f"#!/bin/sh\ncat <<END\n{entries}END\n")
    (tmp_path / "apt-cache").chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    return subprocess.run(
        [ROOT / "scripts/guest/kernels", "6.12", "amd64"], capture_output=True, text=True, env=env
    )


def test_the_guest_gets_the_newest_kernel_that_has_all_its_packages(tmp_path):
    whole = [packages_of("6.12.122+deb12"), packages_of("6.12.99+deb12", image="")]
    partial = ["linux-image-6.12-amd64", "linux-image-6.12.121+deb12-amd64", *packages_of("6.12.123")[1:]]
    found = kernels(tmp_path, [*whole[1], *partial, *whole[0], "linux-headers-6.12.124-rt-amd64"])
    assert [line.split() for line in found.stdout.splitlines()] == [
        ["6.12.122+deb12-amd64", *whole[0]],
        ["6.12.99+deb12-amd64", *whole[1]],
    ]


@pytest.mark.parametrize("missing", packages_of("6.12.122+deb12"))
def test_without_a_whole_kernel_the_missing_package_is_named(tmp_path, missing):
    found = kernels(tmp_path, set(packages_of("6.12.122+deb12")) - {missing})
    assert (found.returncode, found.stdout) == (1, "")
    assert found.stderr.endswith(f"6.12.122+deb12 lacks {missing}\n")
