"""An import loads only what it needs. The tests look at a fresh process's modules, and time nothing."""

import subprocess
import sys

import pytest

import v4l2yuv

from support import modules_after

# What only a conversion, a file or a device needs.
HEAVY = {"PIL", "av", "asyncio", "difflib", "pyudev", "simplejpeg", "tifffile", "typer"}
HEAVY |= {"v4l2yuv.decode.engine.compiler", "v4l2yuv.device.media", "v4l2yuv.files", "v4l2yuv.bringup"}


@pytest.mark.parametrize(
    ("statement", "unneeded"),
    [
        ("import v4l2yuv", {"numpy", "linuxpy", "logging"}),
        ("import v4l2yuv; dir(v4l2yuv); hasattr(v4l2yuv, 'nothing')", {"numpy", "linuxpy"}),
        ("from v4l2yuv import Layout; Layout('NV12', 8, 8)", {"numpy", "linuxpy"}),
        ("from v4l2yuv import Frame, Layout", {"linuxpy", "v4l2yuv.device"}),
        ("from v4l2yuv import devices", {"numpy", "v4l2yuv.decode"}),
        ("from v4l2yuv import Capture", {"v4l2yuv.device.codecs", "v4l2yuv.device.sim", "v4l2yuv.patterns"}),
    ],
)
def test_an_import_leaves_out_what_it_does_not_need(statement, unneeded):
    assert modules_after(statement) & (HEAVY | unneeded) == set()


@pytest.mark.parametrize(
    "path", ["decode.frame.Frame", "decode.engine.level", "formats.bayer", "formats.field.Field", "log.log"]
)
def test_a_submodule_is_an_attribute_after_a_plain_import(path):
    subprocess.run([sys.executable, "-c", f"import v4l2yuv; v4l2yuv.{path}"], check=True)


def test_every_public_name_is_in_dir_and_comes_with_a_star_import():
    program = "import v4l2yuv; print(*dir(v4l2yuv)); from v4l2yuv import *; print(*dir())"
    listed, imported = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    assert set(listed.split()) & set(imported.split()) >= set(v4l2yuv.__all__)
