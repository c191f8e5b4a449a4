"""The C kernels by themselves, under sanitizers: on this CPU, and for NEON under qemu-user."""

import os
import platform
import shutil
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine

from drivers import run
from support import NAMES, ROOT

KERNELS = ROOT / "v4l2yuv/decode/engine/kernels"
FLAGS = [
    "-O1",
    "-g1",
    "-std=gnu11",
    "-ffp-contract=off",
    "-fsanitize=address,undefined",
    "-fno-sanitize-recover=all",
]
WARNINGS = ["-Wall", "-Wextra", "-Werror"]
TARGETS = {"native": ("gcc", [], engine.built_levels())}
if platform.machine() != "aarch64":
    TARGETS["neon"] = (
        "aarch64-linux-gnu-gcc",
        ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
        ("portable", "neon"),
    )


@pytest.fixture
def records(monkeypatch, rng, use_level):
    """The jobs that the library gives the kernels, for every format and task, as the harness reads them."""
    found = []

    def job(plan):
        def note(buffers, images, first, last):
            columns = [map(len, buffers), map(len, images), (image[0].nbytes for image in images)]
            sizes = [size for column in columns for size in [*column, 0, 0][:3]]
            found.append(struct.pack("11q", len(buffers), len(images), *sizes) + plan)

        return note

    monkeypatch.setattr(engine, "job", job)
    with use_level("portable"):
        for name in NAMES:
            width, height, left, top = rng.integers(70, 150), rng.integers(6, 12), *rng.integers(0, 4, 2)
            layout = Layout(name, width, height, visible=(left, top, width - left, height - top))
            frame = Frame(layout, bytes(sum(layout.sizeimage)))
            frame.yuv()
            frame.gray()
            frame.rgb("bgra", dtype=np.uint16, chroma="linear")
            frame.rgb(dtype=np.float32)
            frame.rgb(chroma="linear")
            Frame.from_rgb(layout, frame.rgb())
    return found


@pytest.mark.parametrize("target", TARGETS)
def test_every_level_matches_the_portable_c_and_no_plan_leaves_its_memory(target, records, tmp_path):
    compiler, emulator, levels = TARGETS[target]
    if missing := [tool for tool in (compiler, *emulator[:1]) if not shutil.which(tool)]:
        pytest.skip(f"needs {missing}")
    sources = [path for path in KERNELS.glob("*.c") if path.name != "module.c"] + [
        ROOT / "tests/decode/engine/harness.c"
    ]
    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(
                lambda path: run(compiler, *FLAGS, *WARNINGS, "-I", KERNELS, "-c", path, cwd=tmp_path),
                sources,
            )
        )
    run(compiler, *FLAGS, *tmp_path.glob("*.o"), "-o", tmp_path / "harness")
    # LeakSanitizer needs ptrace, which qemu-user lacks.
    env = os.environ | {"ASAN_OPTIONS": f"detect_leaks={int(not emulator)}"}
    # Some kernels randomise addresses more widely than ASan allows for.
    report = run("setarch", "-R", *emulator, tmp_path / "harness", input=b"".join(records), env=env)
    *tested, jobs, refused, survived = report.decode().split()
    assert (tuple(tested), int(jobs)) == (levels, len(records))
    assert min(int(refused), int(survived)) > 1000


@pytest.mark.parametrize("name", ["NV12", "YUV420M", "NV12MT", "MT2110T", "Y41P", "P010"])
def test_buffers_swapped_for_short_ones_behind_a_frame_s_back_are_refused(name, use_level):
    with use_level(engine.built_levels()[-1]):
        layout = Layout(name, 128, 64)
        frame = Frame(layout, bytes(sum(layout.sizeimage)))
        for buffers in ((*frame.buffers[:-1], frame.buffers[-1][:-1]), frame.buffers[:-1]):
            frame.buffers = buffers
            with pytest.raises(ValueError, match="refused"):
                frame.rgb()
