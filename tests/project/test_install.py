"""Tests the package as users get it: built, installed elsewhere, and run outside the checkout."""

import io
import os
import re
import shlex
import shutil
import sys
import sysconfig
import zipfile
from importlib import metadata

import pytest
from browser import fetched, viewer
from packaging.requirements import Requirement
from PIL import Image

from v4l2yuv.decode import engine

from drivers import run
from support import ROOT, cached_compiler

PHOTO = ROOT / "tests/bringup/diagnose/rocket.jpg"
PROGRAM = """
import sys, v4l2yuv
print(v4l2yuv.__file__.startswith(sys.argv[1]))
with v4l2yuv.Capture("sim") as camera:
    print(camera.read().rgb()[0, 0], camera.read().rgb()[0, -1])
"""


@pytest.fixture
def source(tmp_path):
    """A copy of the files that a build needs, with nothing built yet."""
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "v4l2yuv", tmp_path / "source/v4l2yuv", ignore=ignored)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


def environment(**variables):
    """Returns the environment for a build. pip compiles no bytecode, since little of it would be imported."""
    return os.environ | {"PIP_COMPILE": "0"} | variables


def install(what, site, **variables):
    """Installs the package, without its dependencies, into the folder `site`."""
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-cache-dir"]
    run(*pip, "--target", site, what, env=environment(**variables))


def use(site):
    """Runs PROGRAM, the command line and the viewer from `site`. Returns what PROGRAM and --version print."""
    env = os.environ | {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}"}
    # -S hides the checkout's editable install.
    python = [sys.executable, "-S"]
    program = [*python, site / "bin/v4l2yuv"]
    text = run("sh", "-c", '"$@" 2>&1', "sh", *python, "-c", PROGRAM, site, env=env, cwd=site.parent).decode()
    assert "True\n" in text
    assert "[255 255 255] [0 0 0]" in text
    run(*program, "convert", PHOTO, "dump", "--to", "YUYV", env=env, cwd=site.parent)
    (site.parent / "dump.json").unlink()
    with viewer("dump", command=program, env=env, cwd=site.parent) as (_, url):
        parts = re.findall(r'(?:src|href)="(\w+\.\w+)\?', fetched(url).decode())
        assert len([fetched(url.replace("/?", f"/{part}?")) for part in parts]) == 5
        assert Image.open(io.BytesIO(fetched(url.replace("/?", "/picture?"), b"{}"))).size == (320, 214)
    return text + run(*program, "--version", env=env, cwd=site.parent).decode()


def test_a_wheel_built_from_the_sdist_has_the_kernels_and_the_types(source, tmp_path):
    compiler, *flags = shlex.split(sysconfig.get_config_var("CC"))
    env = environment(CC=shlex.join([*cached_compiler(compiler), *flags]))
    run(sys.executable, "-m", "build", source, "--outdir", tmp_path, env=env)
    (wheel,) = tmp_path.glob("*-cp310-abi3-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "v4l2yuv/py.typed" in archive.namelist()
    install(wheel, tmp_path / "site")
    assert f"kernels: {engine.level()}\n" in use(tmp_path / "site")


def test_from_a_git_url_without_a_compiler_it_runs_on_numpy_and_says_so_once(source, tmp_path):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m", "all", cwd=source)
    install(f"git+file://{source}", tmp_path / "site", CC="/no/compiler")
    text = use(tmp_path / "site")
    assert text.count("RuntimeWarning: v4l2yuv was installed without its C kernels") == 1
    assert "kernels: numpy (installed without" in text


@pytest.mark.parametrize(
    ("change", "wanted"),
    [({}, True), ({"python_version": "3.15"}, False), ({"platform_machine": "armv7l"}, False)],
)
def test_simplejpeg_is_required_only_where_it_has_a_wheel(change, wanted):
    (needed,) = (Requirement(text) for text in metadata.requires("v4l2yuv") if text.startswith("simplejpeg"))
    usual = {"python_version": "3.14", "platform_machine": "x86_64", "implementation_name": "cpython"}
    assert needed.marker.evaluate(usual | change) == wanted
