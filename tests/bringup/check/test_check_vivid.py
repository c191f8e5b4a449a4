"""check on real drivers: healthy, with faults injected, and through loops that carry wrong data."""

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Frame, Layout, Output, check, pattern

from drivers import (
    EXCLUSIVE,
    HDMI,
    LOOP_SIZE,
    MULTI,
    MULTI_ONLY,
    SINGLE,
    WEBCAM,
    connect,
    ctl,
    reload,
    repeating,
    show_bars,
)

pytestmark = pytest.mark.guest
ONE = {"formats": ["NV12"], "sizes": [(320, 180)], "timeout": 30}


@pytest.fixture(scope="module", autouse=True)
def afresh():
    reload("vivid")
    yield
    reload("vivid")


def faults(report):
    """An emulated CPU does drop frames, so in the guest timing proves nothing."""
    timing = ("dropped", "rate", "lost-frames", "repeated-frames")
    return [f.id for f in report.findings if f.severity != "info" and f.id not in timing]


@pytest.mark.parametrize(
    ("device", "input", "formats"), [(SINGLE, WEBCAM, None), (MULTI, HDMI, [*MULTI_ONLY, "NV12", "YUYV"])]
)
def test_healthy_vivid_passes_and_is_left_as_it_was(device, input, formats):
    ctl(device, "-i", input)
    state = ["-V", "-P"] if input == WEBCAM else ["-V", "--get-selection", "target=crop"]
    before = ctl(device, *state)
    report = check(device, formats=formats, sizes=[(324, 188)], frames=3, timeout=30)
    assert (report.ok, faults(report)) == (True, []), report
    assert len(report.cases) >= (len(formats) if formats else 70)
    assert ctl(device, *state) == before
    # The webcam has no such size, and its next one starts at a crawl.
    assert min(np.median(case.measurements["intervals_ms"]) for case in report.cases) < 50


def test_the_default_sizes_include_an_awkward_and_a_large_one():
    report = check(show_bars(SINGLE), formats=["NV12"], frames=3, timeout=30)
    assert [(case.width, case.height) for case in report.cases] == [(324, 188), (640, 480), (1920, 1080)]
    assert faults(report) == [], report


@pytest.mark.parametrize(
    ("control", "undo", "expect", "expected"),
    [
        ("test_pattern=1", "", "bars", []),
        ("test_pattern=0", "", "bars75", []),
        ("horizontal_flip=1", "horizontal_flip=0", "bars", ["flipped"]),
        ("test_pattern=5", "", None, ["blank"]),
        ("fill_percentage_of_frame=50", "fill_percentage_of_frame=100", None, ["partly-written"]),
        ("inject_vidioc_streamon_error=1", "", None, ["stream-failed"]),
        ("dv_timings_signal_mode=1", "dv_timings_signal_mode=0", None, ["no-signal"]),
    ],
)
def test_vivid_s_controls_provoke_findings(control, undo, expect, expected):
    ctl(show_bars(MULTI), "-c", control)
    report = check(MULTI, **ONE, expect=expect, frames=4)
    if undo:
        ctl(MULTI, "-c", undo)
    assert faults(report) == expected, report


def test_vivid_s_text_and_its_grey_are_no_false_alarm():
    ctl(show_bars(SINGLE), "-c", "osd_text_mode=0")
    formats = ["YUYV", "NV12", "YUV565", "GREY", "RGB24"]
    report = check(SINGLE, formats=formats, sizes=[(324, 188)], expect="bars", frames=3, timeout=30)
    assert (faults(report), "overlay" in str(report)) == ([], True), report
    ctl(SINGLE, "-c", "horizontal_flip=1")
    report = check(SINGLE, **ONE, expect="bars", frames=3)
    ctl(SINGLE, "-c", "horizontal_flip=0")
    assert faults(report) == ["flipped"], report
    output, capture = connect("single")
    ctl(capture, "-c", "osd_text_mode=0")
    report = check(capture, source=output, formats=["YUYV"], frames=4, timeout=30)
    assert faults(report) == [], report


def test_dropped_frames_are_reported():
    ctl(show_bars(SINGLE), "-c", "percentage_of_dropped_buffers=60")
    report = check(SINGLE, **ONE, frames=16)
    ctl(SINGLE, "-c", "percentage_of_dropped_buffers=0")
    assert "dropped" in [finding.id for finding in report.findings]


@pytest.mark.parametrize("link", ["single", "multi", "loopback"])
def test_the_chart_comes_back_exact_through_a_loop(link):
    output, capture = (EXCLUSIVE, EXCLUSIVE) if link == "loopback" else connect(link)
    report = check(
        capture, source=output, formats=["YUYV", "NV12M" if link == "multi" else "NV12"], frames=6, timeout=30
    )
    assert faults(report) == [], report
    for case in report.cases:
        assert set(case.measurements["psnr"].values()) == {None}, report
        assert 0 <= case.measurements["latency_ms"] < 30000


@pytest.mark.parametrize(
    ("layout", "colorimetry", "expected"),
    [
        (Layout("NV21", *LOOP_SIZE), None, "chroma-swapped"),
        (Layout("NV12", *LOOP_SIZE), Colorimetry(range="full"), "wrong-range"),
        (Layout("NV12", *LOOP_SIZE), Colorimetry("bt709"), "wrong-matrix"),
        (Layout("NV12", *LOOP_SIZE, bytesperline=704), None, "wrong-stride"),
        (Layout("NV12", *LOOP_SIZE, rows=512), None, "chroma-misplaced"),
    ],
)
def test_a_loop_fed_with_wrong_data_is_explained(layout, colorimetry, expected):
    data = bytes(Frame.from_rgb(layout, pattern("chart", LOOP_SIZE), colorimetry).buffers[0])
    # As much as a driver's buffer would take of it.
    data = data[: LOOP_SIZE[0] * LOOP_SIZE[1] * 3 // 2]
    with Output(EXCLUSIVE, format="NV12", size=LOOP_SIZE, fps=10) as out, repeating(lambda: out.write(data)):
        report = check(EXCLUSIVE, expect="chart", frames=3, timeout=30)
    assert faults(report) == [expected], report
