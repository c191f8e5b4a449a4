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
from v4l2yuv.decode.conversion import jobs
from v4l2yuv.decode.engine.program import Kind

from conversions import ROAD_NAMES, Case, any_geometry, any_size, pick
from drivers import run
from support import ROOT, cached_compiler

KERNELS = ROOT / "v4l2yuv/decode/engine/kernels"
FLAGS = [
    "-O1",
    "-g1",
    "-std=gnu11",
    "-ffp-contract=off",
]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Checks that are calls halve the time to compile, but are slow to emulate.
AS_CALLS = "--param=asan-instrumentation-with-call-threshold=0"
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
    """The library's jobs, for every format and kind of step, as the harness reads them."""
    found, kinds = [], set()

    def job(plan):
        def note(sources, targets, *_):
            fields = [len(plan), len(sources) + len(targets)]
            for index, view in enumerate(map(memoryview, (*sources, *targets))):
                rows = len(view) * (view.ndim > 1)
                fields += [view.nbytes // max(rows, 1), rows, index >= len(sources)]
            found.append(struct.pack("26q", *fields, *[0] * (26 - len(fields))) + plan)
            steps, size = struct.unpack_from("2q", plan)
            kinds.update(plan[16 + step * size] for step in range(steps))

        return note

    monkeypatch.setattr(engine, "job", job)
    jobs._job.cache_clear()
    with use_level("portable"):
        for name in ROAD_NAMES:
            case = Case(rng, name)
            frame = case.frame()
            frame.yuv()
            frame.rgb(
                pick(rng, ["rgb", "bgra"]), dtype=pick(rng, "BBHf"), chroma=pick(rng, ["nearest", "linear"])
            )
            frame.tensor(any_size(rng), dtype=pick(rng, "feB"), **any_geometry(rng))
            Frame.from_rgb(frame.layout, np.zeros((*case.size[::-1], 3), np.uint8))
            for other in ("YUV420", "YUYV", pick(rng, ROAD_NAMES)):
                frame.convert(other)
            Frame(Layout("UYVY", *case.size), bytes(12000)).convert(name)
            frame.convert(Layout(pick(rng, ROAD_NAMES), *any_size(rng)), **any_geometry(rng))
    jobs._job.cache_clear()
    assert kinds == set(Kind)
    return found


@pytest.mark.parametrize("target", TARGETS)
def test_every_level_matches_the_portable_c_and_no_plan_leaves_its_memory(target, records, tmp_path):
    compiler, emulator, levels = TARGETS[target]
    if missing := [tool for tool in (compiler, *emulator[:1]) if not shutil.which(tool)]:
        pytest.skip(f"needs {missing}")
    sources = [path for path in KERNELS.glob("*.c") if path.name != "module.c"] + [
        ROOT / "tests/decode/engine/harness.c"
    ]

    def build(path):
        checks = (
            [] if path.stem in {"avx2", "avx512"} - {*levels} else SANITIZERS + [AS_CALLS] * (not emulator)
        )
        files = ["-I", KERNELS, "-c", path, "-o", tmp_path / f"{path.stem}.o"]
        run(*cached_compiler(compiler), *FLAGS, *checks, *WARNINGS, *files, cwd=ROOT)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(build, sources))
    run(compiler, *SANITIZERS, *tmp_path.glob("*.o"), "-o", tmp_path / "harness")
    # LeakSanitizer needs ptrace, which qemu-user lacks.
    env = os.environ | {"ASAN_OPTIONS": f"detect_leaks={int(not emulator)}"}
    # Some kernels randomise addresses more widely than ASan allows for.
    report = run("setarch", "-R", *emulator, tmp_path / "harness", input=b"".join(records), env=env)
    *tested, done, refused, survived = report.decode().split()
    assert (tuple(tested), int(done)) == (levels, len(records))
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
