"""Which kernels a conversion gets, what its plan says of itself, and its run-time parameters."""

import logging
import platform
import re
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.decode.conversion import programs
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.engine.calls import table_of
from v4l2yuv.decode.engine.compiler import compile_pipeline
from v4l2yuv.decode.engine.plan import Program
from v4l2yuv.decode.pipeline.build import build_pipeline
from v4l2yuv.decode.pipeline.description import describe_layout
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.decode.pipeline.steps import LookUp, Parameter, Table, WeightedSum, Weights
from v4l2yuv.decode.reference import interpreter

from conversions import one_step, step_examples
from drivers import run
from support import ROOT


def blank(name, width=1920, height=1080):
    layout = Layout(name, width, height)
    return Frame(layout, bytes(sum(layout.sizeimage)))


@pytest.fixture
def plans(monkeypatch):
    """The plan of each program that is run."""
    found, call = [], Program.__call__
    monkeypatch.setattr(Program, "__call__", lambda self, *rest: found.append(self.plan) or call(self, *rest))
    return found


HEADLINE_JOBS = {
    "NV12 to RGB": (lambda: blank("NV12").rgb(), "load load yuv42x_to_rgb"),
    "YUYV to BGR": (lambda: blank("YUYV").rgb("bgr"), "load yuv42x_to_rgb"),
    "P010 to RGB": (lambda: blank("P010").rgb(), "load load gather_to_rgb"),
    "MM21 to NV12": (lambda: blank("MM21").convert("NV12"), "detile detile"),
    "YUYV to NV12": (lambda: blank("YUYV").convert("NV12"), "load unpack_yuyv"),
    "YUV420 to YUYV": (lambda: blank("YUV420").convert("YUYV"), "load load load pack_yuyv"),
    "RGB24 to NV12": (lambda: blank("RGB24").convert("NV12"), "load rgb_to_yuv42x"),
    "RGB24 to P010": (lambda: blank("RGB24").convert("P010"), "load rgb_to_deep_yuv"),
    "BGR24 to Y41P": (lambda: blank("BGR24").convert("Y41P"), "load rgb_to_yuv41x bit_shuffle"),
    "YUV444M to NV12": (lambda: blank("YUV444M").convert("NV12"), "load load load halve_chroma"),
    "Bayer to RGB": (lambda: blank("SRGGB8").rgb(), "load demosaic"),
    "NV12 to a tensor": (
        lambda: blank("NV12").tensor((640, 640)),
        "load deinterleave load filter_horizontal tensor",
    ),
    "NV12 to a normalised tensor": (
        lambda: blank("NV12").tensor((640, 640), mean=(0.4, 0.5, 0.6)),
        "load deinterleave load filter_horizontal tensor",
    ),
    "RGB24 to a normalised tensor": (
        lambda: blank("RGB24").tensor((500, 500), fit="stretch", mean=(0.4, 0.5, 0.6)),
        "load filter_vertical filter_horizontal tensor",
    ),
    "YUYV to a quantised tensor with its channels last": (
        lambda: blank("YUYV").tensor((300, 300), axes="hwc", dtype=np.int8, mean=0.5, std=1 / 255),
        "load filter_vertical filter_horizontal filter_horizontal tensor",
    ),
}


@pytest.mark.parametrize("job", HEADLINE_JOBS)
def test_a_headline_job_gets_its_kernels(job, plans, use_level):
    convert, kernels = HEADLINE_JOBS[job]
    with use_level("avx2"):
        convert()
    assert [plan.kernels for plan in plans] == [kernels.split()]


def test_the_plan_in_the_architecture_page_is_the_one_that_runs(plans, use_level):
    with use_level("avx2"):
        blank("NV12", 1280, 720).tensor((416, 416))
    assert str(plans[0]) in (ROOT / "docs/architecture.md").read_text()


def test_a_new_plan_is_logged_with_its_level(caplog):
    programs._own_program.cache_clear()
    with caplog.at_level(logging.DEBUG, "v4l2yuv"):
        blank("YUYV", 64, 48).rgb()
    assert caplog.messages[0].splitlines() == [
        f"YUYV 64x48 to uint8 RGB 64x48 runs on the {engine.level()} kernels:",
        "#0 load(memory 0) -> 48 rows of 128 bytes",
        "#1 yuv42x_to_rgb(#0, channels=3, arrangement=PACKED_YUYV, swapped=True, <matrix>) "
        "-> 48 rows of 192 bytes in memory 1",
    ]


def test_a_conversion_that_is_too_large_for_the_kernels_says_that_it_runs_in_numpy(caplog, rng):
    programs._own_program.cache_clear()
    codes = rng.integers(0, 1024, (8, 100), np.uint16)
    turned = Frame.from_raw(Layout("IPU3_Y10", 100, 8), codes).convert("IPU3_Y10", rotate=90)
    assert re.fullmatch(
        "IPU3_Y10 100x8 to IPU3_Y10 8x100 runs in numpy, .* far slower, as .*", caplog.messages[0]
    )
    assert np.array_equal(turned.raw(), np.rot90(codes, -1))


def test_another_matrix_mean_or_pad_needs_no_new_plan(plans):
    frame = blank("NV12", 320, 200)
    for matrix, mean, std in (("bt601", 0, 1), ("bt709", (0.1, 0.1, 0.3), 2), ("bt2020", 0.5, (1, 2, 3))):
        frame.colorimetry = Colorimetry(matrix)
        frame.tensor((64, 64), mean=mean, std=std, pad=len(plans))
    assert len(plans) == 3
    assert len(set(plans)) == 1


def test_a_name_that_several_parameters_have_cannot_be_bound():
    """Luma and chroma change their range with different gains."""
    layout = Layout("NV12", 64, 48)
    source, target = (describe_layout(layout, Colorimetry(range=each), None) for each in ("limited", "full"))
    program = compile_pipeline(build_pipeline(source, target, Geometry()), engine.level())
    with pytest.raises(LookupError, match="exactly one"):
        program.bind({"gains": Weights((1.0,), 0, 0, 255)})


def test_a_number_reaches_a_kernel_as_an_int64_or_a_double():
    encoded = [table_of(Parameter("threshold", value)).encode(value) for value in (-3, 0.5)]
    assert encoded == [struct.pack("q", -3), struct.pack("d", 0.5)]


def test_a_look_up_table_and_gains_are_replaced_in_a_compiled_program(rng):
    codes, ramp = rng.integers(0, 256, (4, 50, 3), np.uint8), np.arange(256)
    pipeline, sources, targets = one_step(LookUp(Parameter("curve", Table(ramp, np.uint16))), codes, np.uint8)
    identity = compile_pipeline(pipeline, engine.level())
    identity.bind({"curve": Table(255 - ramp, np.uint16)})(sources, targets)
    assert np.array_equal(targets[0], 255 - codes)
    identity(sources, targets)
    assert np.array_equal(targets[0], codes)
    with pytest.raises(ValueError, match=r"look_up fails: .*size == table_size"):
        identity.bind({"curve": Table(ramp[:255], np.uint16)})(sources, targets)
    with pytest.raises(LookupError, match="'gain' must name exactly one"):
        identity.bind({"gain": 1})

    step = WeightedSum(Parameter("gain", Weights((1.0,), 0, 0, 65535)))
    pipeline, sources, targets = one_step(step, codes, np.uint16)
    compile_pipeline(pipeline, engine.level()).bind({"gain": Weights((3.0,), 7, 0, 600)})(sources, targets)
    assert np.array_equal(targets[0], np.minimum(3 * codes.astype(int) + 7, 600))


@pytest.mark.parametrize("level", engine.built_levels())
def test_each_example_of_a_step_gives_the_bytes_of_its_reference(level, rng):
    for pipeline, sources, (expected,) in step_examples(rng):
        result = np.zeros_like(expected)
        interpreter.run(pipeline, sources, (expected,))
        compile_pipeline(pipeline, level)(sources, (result,))
        assert expected.any()
        assert np.array_equal(result, expected)


def test_python_cannot_set_a_field_that_c_does_not_declare():
    assert bytes(abi.struct("window", end=2, width=3)) == np.array([0, 2, 3], np.int64).tobytes()
    with pytest.raises(AttributeError, match="height"):
        abi.struct("window", height=1)


def test_threads_work_after_the_main_thread_has_ended():
    script = """
import threading, v4l2yuv
frame = v4l2yuv.Frame(v4l2yuv.Layout("GREY", 64, 64), bytes([9]) * 4096)
def work():
    threading.main_thread().join()
    print(frame.rgb(threads=2).min())
threading.Thread(target=work).start()
"""
    assert run(sys.executable, "-c", script).split() == [b"9"]


def features_of(level):
    source = (ROOT / f"v4l2yuv/decode/engine/kernels/{level}.c").read_text()
    return re.search(r'target\("(.*?)"\)', source)[1].split(",")


@pytest.mark.parametrize("missing", ["", *features_of("avx2")])
def test_a_cpu_that_lacks_any_feature_of_a_level_does_not_get_it(missing):
    if platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"):
        pytest.skip("needs x86-64 and qemu-user")
    # Without its package, the module loads no numpy, which is slow to emulate.
    script = "import sys; sys.path.append(sys.argv[1]); import native; print(*native.levels())"
    cpu = f"max,-{missing}" if missing else "max"
    levels = run(
        "qemu-x86_64",
        "-cpu",
        cpu,
        Path(sys.executable).resolve(),
        "-IS",
        "-c",
        script,
        Path(native.__file__).parent,
    ).split()
    assert (b"avx2" in levels) == (not missing)


def test_every_feature_of_avx512_is_checked():
    """QEMU cannot emulate AVX-512, so the source is read instead."""
    checked = re.findall(
        r'cpu_supports\("(\w+)"\)', (ROOT / "v4l2yuv/decode/engine/kernels/registry.c").read_text()
    )
    assert set(features_of("avx512")) <= set(checked)


def test_threads_work_in_a_forked_child_and_from_several_callers_at_once():
    script = """
import concurrent.futures, os, numpy, v4l2yuv
frame = v4l2yuv.Frame(v4l2yuv.Layout("NV12", 640, 480), os.urandom(460800))
expected = frame.rgb()
def is_right(threads):
    return numpy.array_equal(frame.rgb(threads=threads), expected)
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    assert all(pool.map(is_right, [2, 3, 5, 100] * 50))
if not os.fork():
    os._exit(not is_right(3))
print(os.wait()[1])
"""
    assert run(sys.executable, "-c", script).split() == [b"0"]
