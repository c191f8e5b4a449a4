"""Each finding, provoked on the simulated node. test_check_vivid.py has the real drivers."""

import dataclasses
import errno
import itertools
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
from linuxpy.video import raw
from PIL import Image

from v4l2yuv import Capture, Colorimetry, Error, Frame, Layout, check, pattern
from v4l2yuv.bringup.check import findings, loop
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from drivers import Edits, Reports, run, with_plane
from hdmi import SD, VGA, Synopsys
from support import ROOT, command, jpeg_of

SIZE = (128, 100)
pytestmark = pytest.mark.usefixtures("lossless_sim")


def ids(node, **options):
    report = check(node, **{"formats": ["NV12"], "sizes": [SIZE], "frames": 6, "timeout": 0.3} | options)
    found = [finding for finding in report.findings if finding.severity != "info"]
    assert report.ok == all(finding.severity == "warning" for finding in found)
    return {finding.id: finding.evidence for finding in found}


def drawn(name="NV12", what="chart", colorimetry=None, **geometry):
    return b"".join(Frame.from_rgb(Layout(name, *SIZE, **geometry), pattern(what, SIZE), colorimetry).buffers)


def showing(data, fourcc="NV12", stride=128):
    return Reports(fourcc, *SIZE, (stride,), (len(data),), [data])


@pytest.mark.parametrize("device", ["sim", "sim:single"])
def test_a_healthy_device_passes_in_every_format(device):
    node = SimNode(multiplanar=device == "sim")
    node.interval = (1, 200)
    report = check(node, sizes=[(128, 128)], frames=3, expect="bars")
    assert (report.ok, report.findings, len(report.cases)) == (True, [], len(node.formats))
    assert {value for case in report.cases for value in case.measurements["psnr"].values()} == {None}


@pytest.mark.parametrize(
    ("report", "options", "expected", "evidence"),
    [
        (("NV12", 128, 100, (64,), (19200,)), {}, "layout-impossible", "least legal stride is 128"),
        (("NV12", 128, 100, (128, 128), (12800, 6400)), {}, "plane-count", "1 memory planes, not 2"),
        (("NV12", 128, 100, (128,), (19000,)), {}, "sizeimage-short", "need [19200]"),
        (("YUV3", 624, 480, (1872,), (921600,)), {}, "sizeimage-surplus", "stride of 1920"),
        (("NV12", 127, 100, (128,), (19200,)), {}, "width-alignment", "127"),
        (("NV12", 128, 99, (128,), (19200,)), {}, "height-alignment", "99"),
        (("YU12", 128, 100, (129,), (19400,)), {}, "stride-alignment", "130"),
        (("YUYV", 848, 480, (1696,), (814080,)), {"align": 64}, "hardware-alignment", "1728"),
        (("NV12", 128, 100, (128,), (19200,)), {}, "blank", "Y 0, Cb 0, Cr 0"),
    ],
)
def test_a_wrong_report_is_named(report, options, expected, evidence):
    assert evidence in ids(Reports(*report), formats=None, **options)[expected]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda b: b._replace(flags=raw.BufferFlag.ERROR), "error-flag"),
        (lambda b: with_plane(b, bytesused=100), "bytesused"),
        (lambda b: with_plane(b, bytesused=1 << 20), "bytesused"),
        (lambda b: with_plane(b, data_offset=1 << 20), "data-offset"),
        (lambda b: b._replace(timestamp=0), "timestamps"),
        (lambda b: b._replace(timestamp=b.timestamp * 2), "rate"),
    ],
)
def test_a_wrong_buffer_is_named(edit, expected):
    assert list(ids(Edits(lambda buffer, _: edit(buffer)), frames=8)) == [expected]


def test_a_stream_that_fails_or_stays_silent_is_named_and_the_run_goes_on():
    class Faulty(SimNode):
        def adjust(self, asked):
            return super().adjust(
                dataclasses.replace(asked, code=0) if asked.format.name == "NV16" else asked
            )

        def streamon(self, argument):
            return fail(errno.EIO) if self.format.format.name == "NV21" else super().streamon(argument)

        def dqbuf(self, struct):
            return fail(errno.EAGAIN) if self.format.format.name == "YUYV" else super().dqbuf(struct)

    node = Faulty()
    before = node.format
    report = check(node, formats=["NV21", "NV16", "YUYV", "UYVY"], sizes=[SIZE], frames=2, timeout=0.2)
    assert [[f.id for f in case.findings] for case in report.cases] == [
        ["stream-failed"],
        ["format-refused"],
        ["no-frames"],
        [],
    ]
    assert node.format == before


def test_a_frame_that_came_while_the_check_was_held_up_is_in_time():
    class HeldUp(SimNode):
        def sys_ready_at(self, events):
            time.sleep(0.1)
            return 0

    assert ids(HeldUp(), frames=2, timeout=0.05) == {}


def test_settings_that_cannot_be_put_back_are_reported():
    class OneWay(SimNode):
        def s_fmt(self, struct):
            return fail(errno.EIO) if struct.fmt.pix_mp.width == 640 else super().s_fmt(struct)

    assert list(ids(OneWay(), frames=2)) == ["not-restored"]


def test_a_still_picture_is_a_fault_only_if_it_looks_like_a_camera_s():
    assert list(ids(showing(drawn(what="noise")))) == ["frozen"]
    assert ids(showing(drawn(what="smpte"))) == {}


def test_chroma_that_is_never_written_is_found():
    node = showing(drawn())
    node.process = lambda buffer, memory: (
        memory[0].__setitem__(slice(12800), node.data[0][:12800]),
        with_plane(buffer, bytesused=19200),
    )[1]
    assert "50 of Cb's 50 rows" in ids(node)["partly-written"]


def test_a_fault_in_only_some_frames_is_found():
    class Halting(SimNode):
        def process(self, buffer, memory):
            before, buffer = bytes(memory[0]), super().process(buffer, memory)
            if buffer.sequence == 2:
                memory[0][1280:] = before[1280:]
            return buffer

    def blanked(buffer, memory):
        memory[0][:] = bytes(len(memory[0])) if buffer.sequence == 2 else bytes(memory[0])
        return buffer

    assert "In frame 2, 90 of Y's 100 rows" in ids(Halting())["partly-written"]
    assert list(ids(Edits(blanked), expect="bars")) == ["mismatch"]


def test_a_flagged_first_frame_does_not_hide_a_frozen_picture():
    def stuck(buffer, memory):
        memory[0][:] = noise if buffer.sequence else bytes(len(noise))
        return buffer._replace(flags=0 if buffer.sequence else raw.BufferFlag.ERROR)

    noise = drawn(what="noise")
    assert list(ids(Edits(stuck))) == ["frozen"]


def test_what_was_not_judged_or_not_granted_is_said():
    assert list(ids(Reports("ZZ99", *SIZE, (256,), (25600,)), formats=None, expect="bars")) == ["not-judged"]
    report = check(showing(drawn()), sizes=[(64, 48), (32, 32)], frames=2)
    assert [finding.id for finding in report.findings] == ["size-adjusted"] * 2


def test_an_empty_plane_is_found_in_a_format_that_we_cannot_decode():
    node = Reports("ZZ99", *SIZE, (128, 128), (12800, 6400), [bytes(12800), b""])
    assert "a plane was empty" in ids(node, formats=None)["bytesused"]


@pytest.mark.parametrize(("spoilt", "expected"), [({0}, set()), ({0, 2}, {"bytesused"})])
def test_a_partial_first_jpeg_is_no_fault_and_hides_no_later_one(spoilt, expected):
    class Partial(Reports):
        def process(self, buffer, memory):
            buffer = super().process(buffer, memory)
            return with_plane(buffer, bytesused=900) if next(numbers) in spoilt else buffer

    numbers, data = itertools.count(), jpeg_of(pattern("bars", SIZE))
    assert set(ids(Partial("MJPG", *SIZE, (0,), (len(data),), [data]), formats=None)) == expected


def test_jpegs_that_are_cut_short_are_found():
    data = jpeg_of(pattern("chart", SIZE))[:-200]
    assert "cut short" in ids(Reports("MJPG", *SIZE, (0,), (len(data),), [data]), formats=None)["bytesused"]


@pytest.mark.parametrize(
    ("top", "bottom", "expected"),
    [
        (lambda n: n, None, []),
        (lambda n: 3 * n, None, ["lost-frames"]),
        (lambda n: n // 2, None, ["repeated-frames"]),
        (lambda n: 3, None, ["frozen"]),
        (lambda n: n, lambda n: n + (n == 4), ["torn-frames"]),
    ],
)
def test_what_a_loop_does_to_the_frames_is_named(top, bottom, expected):
    def returned(buffer, memory):
        upper, lower = (pattern("chart", SIZE, f(buffer.sequence) % 16) for f in (top, bottom or top))
        memory[0][:] = Frame.from_rgb(Layout("NV12", *SIZE), np.vstack([upper[:50], lower[50:]])).buffers[0]
        return buffer

    node = Edits(returned)
    node.interval = (1, 30)
    assert list(ids(node, source="sim", frames=16, timeout=5)) == expected


def flipped(rows, columns):
    return bytes(Frame.from_rgb(Layout("NV12", *SIZE), pattern("chart", SIZE)[::rows, ::columns]).buffers[0])


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        (showing(drawn()), {}),
        (showing(drawn("NV21")), {"chroma-swapped": "Cb and Cr"}),
        (showing(drawn(colorimetry=Colorimetry(range="full"))), {"wrong-range": "gives full"}),
        (showing(drawn(colorimetry=Colorimetry("bt709"))), {"wrong-matrix": "gives bt709"}),
        (
            showing(drawn("NV21", colorimetry=Colorimetry("bt2020", "full"))),
            {"chroma-swapped": "", "wrong-range": "", "wrong-matrix": "bt2020"},
        ),
        (showing(drawn(bytesperline=144)), {"wrong-stride": "144 bytes apart", "sizeimage-surplus": ""}),
        (showing(drawn(bytesperline=256)), {"wrong-stride": "256 bytes apart"}),
        (showing(drawn(rows=112)), {"chroma-misplaced": "after 112 rows"}),
        (showing(drawn("YUV420", rows=128), "YU12"), {"chroma-misplaced": "after 128 rows"}),
        (
            showing((np.frombuffer(drawn("P010"), "<u2") >> 6).tobytes(), "P010", 256),
            {"bits-misaligned": "at the bottom"},
        ),
        (showing(flipped(-1, 1)), {"flipped": "upside down"}),
        (showing(flipped(1, -1)), {"flipped": "left to right"}),
        (showing(drawn(what="smpte")), {"mismatch": "%"}),
    ],
)
def test_the_cause_of_a_wrong_picture_is_named(node, expected):
    found = ids(node, formats=None, expect="chart")
    assert set(found) == set(expected)
    assert all(expected[id] in evidence for id, evidence in found.items())


def test_lost_repeated_and_torn_frames_are_counted_and_latency_measured():
    def received(*numbers):
        frames = []
        for sequence, (top, bottom) in enumerate(numbers):
            image = np.vstack([pattern("chart", SIZE, top)[:50], pattern("chart", SIZE, bottom)[50:]])
            frames.append(Frame.from_rgb(Layout("NV12", *SIZE), image))
            frames[-1].sequence, frames[-1].timestamp = sequence, 100.05 + top
        return frames

    frames, sent = (
        received((14, 14), (15, 15), (15, 15), (15, 15), (3, 3), (4, 5)),
        {n: [84 + n, 100 + n, 116 + n] for n in range(16)},
    )
    counts = {}
    found = list(loop.check_numbers(frames, sent, 1, counts))
    assert counts == {"lost": 3, "repeated": 2, "torn": 1, "latency_ms": 50}
    assert [(f.id, f.severity) for f in found] == [
        ("torn-frames", "error"),
        ("lost-frames", "warning"),
        ("repeated-frames", "warning"),
    ]
    assert list(loop.check_numbers(received((0, 0), (2, 2), (4, 4)), sent, 2, {})) == []
    # On a busy machine a frame may be back well before its write returns.
    assert list(loop.check_numbers(received((0, 0)), {0: [100.5]}, 1, counts)) == []
    assert counts["latency_ms"] == 0


def test_a_check_mutes_the_log_for_its_own_cases_and_for_no_other_thread(caplog):
    class Watched(SimNode):
        def streamon(self, argument):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(Capture, "sim", size=(1, 1)).result().close()
            super().streamon(argument)

    def progress(done, total):
        Capture("sim", size=(1, 3)).close()

    check(Watched(), formats=["YUYV"], sizes=[(1, 2)], frames=1, progress=progress)
    assert [message.split()[-1] for message in caplog.messages] == ["1x1.", "1x3."]


def test_a_check_streams_as_a_capture_does_and_puts_the_timings_back():
    node = Synopsys(SD)
    report = check(node, frames=2)
    assert ([(case.width, case.measurements["frames"]) for case in report.cases], node.timings) == (
        [(720, 2)],
        VGA,
    )


def test_every_kind_of_finding_is_provoked_by_a_test_and_is_in_the_manual():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    manual = (ROOT / "docs/bringup.md").read_text()
    assert [id for id in findings.KINDS if f'"{id}"' not in tests or f"`{id}`" not in manual] == []


@pytest.mark.parametrize(
    "options",
    [
        {"expect": "noise"},
        {"expect": "x"},
        {"frames": 0},
        {"formats": ["GREY"]},
        {"sizes": [(0, 1)]},
        {"align": 0},
    ],
)
def test_a_wrong_argument_is_refused(options):
    with pytest.raises(Error):
        check("sim", **options)


def test_the_command_writes_every_form_and_fails_with_the_check(tmp_path):
    arguments = ("check", "-d", "sim", "-f", "NV12,YUYV", "-s", "80x48", "-n", 2)
    assert b"2 checked, 0 failed" in command(*arguments).stdout
    done = command(
        *arguments, "--align", 32, "--json", "--junit", "a.xml", "--html", "a.html", status=1, cwd=tmp_path
    )
    found = json.loads(done.stdout)
    assert (found["version"], [case["ok"] for case in found["cases"]]) == (1, [False, True])
    assert set(found["cases"][0]["findings"][0]) == {"id", "severity", "evidence", "advice"}
    suite = ElementTree.parse(tmp_path / "a.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.find("testcase/failure").get("type")) == (
        "2",
        "1",
        "hardware-alignment",
    )
    assert (tmp_path / "a.html").read_text().count("data:image/png") == 2


def test_a_device_s_text_stays_text_everywhere_and_the_page_shows_in_a_browser(tmp_path):
    class Odd(Reports):
        def querycap(self, found):
            super().querycap(found)
            found.card, found.driver = b'<img src=x id="in">&\x1b[2J\xff', b"</title>]]>"

    report = check(Odd("NV12", *SIZE, (128,), (19200,), [drawn("NV21")]), expect="chart")
    assert "\x1b" not in str(report)
    assert '<img src=x id="in">&' in ElementTree.fromstring(report.junit()).find("testsuite").get("name")
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs chromium")
    (tmp_path / "a.html").write_text(report.html())
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync"""
    start = [
        browser,
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = run(
        *start,
        "--dump-dom",
        f"--screenshot={tmp_path}/a.png",
        "--window-size=1000,700",
        f"file://{tmp_path}/a.html",
    ).decode()
    assert (dom.count("<img "), dom.count("<rect "), "chroma-swapped" in dom) == (2, 9, True)
    assert '<h1>sim (&lt;img src=x id="in"&gt;&amp;' in dom
    with Image.open(tmp_path / "a.png") as shot:
        pixels = np.asarray(shot.convert("RGB")).astype(int)
    # The plot's bars, and the chart's white cells next to black ones in the thumbnail.
    assert (pixels == (0x4A, 0x7F, 0xB5)).all(2).sum() > 5000
    assert (pixels.max(2) < 10).sum() > 1500
