"""The C kernels by themselves, under sanitizers: on this CPU, and for NEON under qemu-user."""

import ctypes
import os
import platform
import shutil
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.engine.compiler import compile_pipeline

from conversions import (
    FORMAT_NAMES,
    Case,
    any_box,
    any_geometry,
    any_jpeg_frame,
    any_overhanging_box,
    any_size,
    pick,
    step_examples,
)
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
WARNINGS = ["-Wall", "-Wextra", "-Wno-unused-parameter", "-Werror"]
PLAN, BOXES, JPEG = range(3)
TARGETS = {"native": ("gcc", [], engine.built_levels())}
if platform.machine() != "aarch64":
    TARGETS["neon"] = (
        "aarch64-linux-gnu-gcc",
        ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
        ("portable", "neon"),
    )


@pytest.fixture
def records(monkeypatch, rng, use_level):
    """Plans for every format and every kernel, boxes and JPEGs, as the harness reads them."""
    found, kernels = [], set()
    run_boxes, decode_scan = native.run_boxes, native.decode_scan

    def record(kind, tables, sources, targets):
        fields = [kind, len(tables), len(sources) + len(targets)]
        for index, view in enumerate(map(memoryview, (*sources, *targets))):
            rows = len(view) * (view.ndim > 1)
            fields += [view.nbytes // max(rows, 1), rows, index >= len(sources)]
        header = struct.pack("27q", *fields, *[0] * (27 - len(fields)))
        found.append(header + b"".join(struct.pack("q", len(table)) + table for table in tables))

    def record_plan(level, tables, sources, targets, threads):
        record(PLAN, tables, sources, targets)
        call = abi.struct_type("call")
        calls = (call * (len(tables[0]) // ctypes.sizeof(call))).from_buffer_copy(tables[0])
        kernels.update(each.kernel.decode() for each in calls)

    def record_boxes(level, fitting, plans, boxes, sources, target, planes, rows, threads):
        if not (missing := run_boxes(level, fitting, plans, boxes, sources, target, planes, rows, threads)):
            counts = struct.pack("18q", planes, rows, *map(len, plans))
            record(BOXES, (fitting, boxes, counts, *sum(plans, ())), sources, [target.reshape(-1)])
        return missing

    def record_jpeg(level, header, data, planes, threads):
        record(JPEG, (header, bytes(data).ljust(8, b"\0")), (), planes)
        return decode_scan(level, header, data, planes, threads)

    monkeypatch.setattr(native, "run", record_plan)
    monkeypatch.setattr(native, "run_boxes", record_boxes)
    monkeypatch.setattr(native, "decode_scan", record_jpeg)
    with use_level("portable"):
        for name in FORMAT_NAMES:
            case = Case(rng, name)
            frame = case.frame()
            frame.yuv()
            frame.rgb(
                pick(rng, ["rgb", "bgra"]), dtype=pick(rng, "BBHf"), chroma=pick(rng, ["nearest", "linear"])
            )
            frame.tensor(
                any_size(rng), dtype=pick(rng, "feBb"), axes=pick(rng, ["chw", "hwc"]), **any_geometry(rng)
            )
            Frame.from_rgb(frame.layout, np.zeros((*case.size[::-1], 3), np.uint8))
            for other in ("YUV420", "YUYV", pick(rng, FORMAT_NAMES)):
                frame.convert(other)
            Frame(Layout("UYVY", *case.size), bytes(12000)).convert(name)
            frame.convert(Layout(pick(rng, FORMAT_NAMES), *any_size(rng)), **any_geometry(rng))
            frame.crop(*any_box(rng, case.size)).rgb(size=pick(rng, [None, any_size(rng)]), fit="contain")
        for name in FORMAT_NAMES[::5]:
            case = Case(rng, name)
            case.frame().tensors(
                [any_overhanging_box(rng, case.size) for _ in range(3)], any_size(rng), **any_geometry(rng)
            )
        for name in ("NV12", "YUV410", "YUV411P", "P010", "Y210", "YUV48_12"):
            Frame.from_rgb(Layout(name, 140, 8), np.zeros((8, 140, pick(rng, [3, 4])), np.uint8))
        Frame(Layout("YUV444M", 140, 8), bytes(3360)).convert("NV12")
        for _ in range(20):
            frame = any_jpeg_frame(rng)
            frame.tensors([any_box(rng, frame.layout.visible.size)], any_size(rng))
    for pipeline, sources, targets in step_examples(rng):
        compile_pipeline(pipeline, "portable")(sources, targets)
    assert kernels == set(abi.kernel_names())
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
