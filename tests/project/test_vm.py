"""scripts/vm, as a user runs it."""

import os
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


def test_output_and_messages_that_go_to_one_place_keep_their_order(built):
    script = "for n in $(seq 50); do echo $n; echo $n >&2; done"
    command = [ROOT / "scripts/vm", "sh", "-c", script]
    done = subprocess.run(command, input=b"", stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=200)
    assert done.stdout.split()[-100:] == [b"%d" % (n // 2) for n in range(2, 102)]


@pytest.mark.guest
def test_an_unlinked_temporary_file_works_in_the_guest():
    with tempfile.TemporaryFile() as file:
        assert file.truncate(5) == 5


def test_a_guest_that_does_not_end_is_stopped(built):
    done = vm("--timeout", "2", "sleep", "100", input=b"")
    assert done.returncode == 124
    assert b"stopped the guest after 2 s" in done.stderr


def packages_of(release, image="-unsigned"):
    names = [f"image-{release}-amd64{image}", f"headers-{release}-amd64", f"headers-{release}-common"]
    return [f"linux-{name}" for name in (*names, f"kbuild-{release}", "source-6.12")]


def kernels(tmp_path, available):
    """What scripts/guest/kernels makes of an archive with these packages."""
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
