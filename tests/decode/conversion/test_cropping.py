"""A crop runs on the whole frame's plan, and gives the bytes that numpy gives for that area."""

# ruff: noqa: B023
import numpy as np
import pytest

from v4l2yuv import Frame, Layout
from v4l2yuv.decode import engine
from v4l2yuv.decode.engine import compiler
from v4l2yuv.decode.engine.plan import Program

from conversions import FORMAT_NAMES, Case, any_box, any_geometry, any_size, pick


def noise(rng, name, width, height):
    layout = Layout(name, width, height)
    return Frame(layout, rng.bytes(sum(layout.sizeimage)))


@pytest.mark.parametrize("name", FORMAT_NAMES)
def test_any_box_of_a_wide_frame_gives_the_reference_s_bytes(name, use_level, rng):
    """The frame is wide enough for the window of columns to leave out whole vectors and tiles."""
    case = Case(rng, name, (int(rng.integers(300, 700)), int(rng.integers(2, 40))))
    box, how, size = any_box(rng, case.size), any_geometry(rng), any_size(rng)
    other, chroma = pick(rng, FORMAT_NAMES), pick(rng, ["nearest", "nearest", "linear"])
    for convert in (
        lambda crop: crop.rgb(chroma=chroma, threads=2),
        lambda crop: np.hstack([plane.ravel() for plane in crop.yuv()]),
        lambda crop: crop.tensor(size, **how),
        lambda crop: crop.rgb(size=size, chroma=chroma, dtype=np.uint16, **how),
        lambda crop: crop.convert(Layout(other, *size), **how),
        lambda crop: crop.convert(other, rotate=how["rotate"], mirror=how["mirror"]),
    ):
        case.agrees(
            use_level,
            lambda frame: convert(frame.crop(*box)),
            box,
            how,
            size,
            other,
            chroma,
            levels=[pick(rng, engine.built_levels())],
        )


@pytest.mark.parametrize("filter", ["area", "linear"])
@pytest.mark.parametrize("name", ["NV12", "YUV410", "P010"])
def test_the_filters_made_in_c_give_the_pixels_of_those_made_in_numpy(name, filter, rng):
    """A layout with that visible area is no crop, and gets a plan and filters of its own."""
    frame = noise(rng, name, 200, 120)
    for _ in range(12):
        box, target = any_box(rng, (200, 120)), Layout(pick(rng, ["YUV444M", name]), *any_size(rng))
        how = any_geometry(rng) | {"filter": filter}
        own = Frame(Layout(name, 200, 120, visible=box), frame.buffers)
        assert frame.crop(*box).convert(target, **how).buffers == own.convert(target, **how).buffers, (
            box,
            how,
        )


MOVING_JOBS = {
    "tensor": lambda crop: crop.tensor((64, 64)),
    "cover": lambda crop: crop.tensor((64, 64), fit="cover", rotate=90, mirror=True),
    "rgb": lambda crop: crop.rgb(),
    "small": lambda crop: crop.rgb(size=(48, 32)),
    "yuv": lambda crop: crop.yuv(),
    "convert": lambda crop: crop.convert(Layout("NV12", 64, 48), fit="stretch"),
}


@pytest.mark.parametrize("job", MOVING_JOBS)
@pytest.mark.parametrize("name", ["NV12", "YUYV", "MT2110T", "SRGGB10P"])
def test_hundreds_of_boxes_need_only_a_few_plans(name, job, rng):
    if (name, job) == ("SRGGB10P", "yuv"):
        job = "rgb"
    frame = noise(rng, name, 640, 480)
    compiler._compile.cache_clear()
    for _ in range(200):
        MOVING_JOBS[job](frame.crop(*any_box(rng, (640, 480))))
    assert compiler._compile.cache_info().misses <= 12


def test_a_box_that_stays_put_gets_a_plan_of_its_own_with_the_same_bytes(monkeypatch, rng):
    plans, call = [], Program.__call__
    monkeypatch.setattr(Program, "__call__", lambda self, *rest: plans.append(self.plan) or call(self, *rest))
    frame = noise(rng, "YUYV", 320, 40)
    images = [frame.crop(100, 4, 64, 30).rgb() for _ in range(40)]
    assert (plans[0].kernels[-1], plans[-1].kernels[-1]) == ("crop", "yuv42x_to_rgb")
    assert all(np.array_equal(image, frame.rgb()[4:34, 100:164]) for image in images)
