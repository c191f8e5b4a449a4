"""The simulated node on other builds of Python."""

import os

import pytest

from v4l2yuv import Capture
from v4l2yuv.device.uapi import node

from support import BARS, bar_colours


@pytest.mark.parametrize("in_the_c_library", [True, False])
def test_it_runs_on_a_python_without_memfd_create(monkeypatch, in_the_c_library):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    if not in_the_c_library:
        monkeypatch.setattr(node.libc, "memfd_create", lambda *_: -1, raising=False)
    with Capture("sim") as camera:
        assert abs(bar_colours(camera.read().rgb()) - 255 * BARS).max() <= 2
