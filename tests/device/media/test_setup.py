"""Pipeline set-up on simulations of real boards. The expected results are those that their users report."""

import errno
import logging
import math
import select

import pytest

from v4l2yuv import Capture, DeviceBusyError, DeviceError, MediaGraph, NegotiationError, check
from v4l2yuv.device.sim.controls import fail

import camera_boards as boards
from board_entities import EXPOSURE

RKISP1 = ["ov4689 1-0036:0", "rkisp1_csi:0", "rkisp1_csi:1", "rkisp1_isp:0"]
RESIZER = ["rkisp1_isp:2", "rkisp1_resizer_mainpath:0", "rkisp1_resizer_mainpath:1"]
CAMSS = [f"msm_{name}:{pad}" for name in ("csiphy2", "csid0", "vfe0_rdi0") for pad in (0, 1)]
CFE = ["tc358743 4-000f:0", "csi2:0", "csi2:4"]
TO_CHANNEL = {("csi2", 4, "rp1-cfe-csi2_ch0", 0): 1}
TO_RDI = {("msm_csiphy2", 1, "msm_csid0", 0): 1, ("msm_csid0", 1, "msm_vfe0_rdi0", 0): 1}
TO_MAIN = {("ov4689 1-0036", 0, "rkisp1_csi", 0): 1, ("rkisp1_isp", 2, "rkisp1_resizer_selfpath", 0): 0}
# The board, node, fourcc and size; the links that change; the pads of each code.
CASES = [
    (boards.pi4, "unicam-image", "pGAA", (1296, 972), {}, {"SGBRG10_1X10": ["ov5647 10-0036:0"]}),
    (boards.pi4, "unicam-image", "GB10", (1296, 972), {}, {"SGBRG10_1X10": ["ov5647 10-0036:0"]}),
    (
        boards.pi4_mainline,
        "unicam-image",
        "RGB3",
        (1280, 720),
        {},
        {"RGB888_1X24": ["tc358743 5-000f:0", "unicam:0", "unicam:1"]},
    ),
    (boards.pi5, "rp1-cfe-csi2_ch0", "RGB3", (1920, 1080), TO_CHANNEL, {"RGB888_1X24": CFE}),
    (boards.pi5, "rp1-cfe-csi2_ch0", "UYVY", (1920, 1080), TO_CHANNEL, {"UYVY8_1X16": CFE}),
    (boards.camss, "msm_vfe0_video0", "pGAA", (4096, 3072), TO_RDI, {"SGBRG10_1X10": CAMSS}),
    (
        boards.rkisp1,
        "rkisp1_mainpath",
        "YUYV",
        (2688, 1520),
        TO_MAIN,
        {"SBGGR10_1X10": RKISP1, "YUYV8_2X8": RESIZER},
    ),
    (boards.rkisp1, "rkisp1_mainpath", "BG10", (2688, 1520), TO_MAIN, {"SBGGR10_1X10": RKISP1 + RESIZER}),
]


@pytest.mark.parametrize(("make", "node", "fourcc", "size", "links", "pads"), CASES)
def test_each_board_gets_its_links_and_pad_formats(make, node, fourcc, size, links, pads):
    board = make()
    before, graph, printed = board.state(), MediaGraph(board.node(node)), MediaGraph.parse(board.printout())
    assert graph.paths()[0][-1] == node
    assert printed.paths() == graph.paths()
    planned, dry_run = (each.commands(format=fourcc, size=size) for each in (graph, printed))
    assert [line.replace("platform:x", "/dev/media7") for line in dry_run] == planned
    assert board.state() == before
    with Capture(board.node(node), format=fourcc, size=size) as camera:
        layout = camera.read().layout
    assert (layout.format.fourcc, layout.width, layout.height) == (fourcc, *size)
    assert board.links == before[0] | links
    for code, ends in pads.items():
        for name, pad in (end.rsplit(":", 1) for end in ends):
            assert board.entities[name].state[int(pad)] == (code, *size)
            assert any(f'"{name}":{pad} [fmt:{code}/{size[0]}x{size[1]} ' in line for line in planned)
    assert graph.problems() == MediaGraph.parse(board.printout()).problems() == graph.commands() == []


@pytest.mark.parametrize(("make", "node"), list(dict.fromkeys(case[:2] for case in CASES)))
def test_with_no_request_each_board_streams_and_is_then_left_alone(make, node, caplog):
    board = make()
    Capture(board.node(node)).close()
    state = board.state()
    caplog.clear()
    with Capture(board.node(node)) as camera:
        camera.read()
    assert board.state() == state
    assert "Set up" not in caplog.text


def test_an_isp_scales_and_subsamples_and_says_that_it_wants_parameters(caplog):
    board = boards.rkisp1()
    with (
        caplog.at_level(logging.INFO),
        Capture(board.node("rkisp1_mainpath"), format="NV12", size=(1280, 720)),
    ):
        state = board.entities["rkisp1_resizer_mainpath"].state
    assert state == {
        0: ("YUYV8_2X8", 2688, 1520),
        1: ("YUYV8_1_5X8", 1280, 720),
        ("crop", 0): (0, 0, 2688, 1520),
    }
    for words in ("libcamera", "rkisp1_params", 'Set up "ov4689 1-0036" ->', "fmt:YUYV8_1_5X8/1280x720"):
        assert words in caplog.text


def test_a_sensor_gives_the_smallest_mode_that_covers_a_size_and_the_rate_by_blanking(caplog):
    board = boards.pi4()
    with Capture(board.node("unicam-image"), size=(1000, 750), fps=20) as camera:
        assert (camera.layout.width, camera.layout.height) == (1296, 972)
        assert camera.controls["vertical_blanking"] == round(87_500_000 / 1896 / 20) - 972
        assert camera.fps == pytest.approx(20, abs=0.01)
        camera.controls["exposure"] = 77
    assert board.entities["ov5647 10-0036"].controls[EXPOSURE][3] == 77
    assert "1296x972 instead of 1000x750" in caplog.text
    with Capture(board.node("unicam-image"), fps=500) as camera:
        assert camera.controls["vertical_blanking"] == 24
    assert "46.335 fps instead of 500" in caplog.text


def test_a_bridge_gets_its_timings():
    board = boards.pi5()
    problems = " ".join(MediaGraph(board.node("rp1-cfe-csi2_ch0")).problems())
    assert "receives 1920x1080p at 24 fps, but its timings are set to 640x480p" in problems
    with Capture(board.node("rp1-cfe-csi2_ch0")) as camera:
        assert (camera.timings[:3], camera.fps) == ((1920, 1080, 24), 24)


def test_a_bridge_with_no_signal_says_so():
    board = boards.pi4_mainline()
    board.entities["tc358743 5-000f"].signal = None
    with (
        Capture(board.node("unicam-image"), timeout=0.1) as camera,
        pytest.raises(DeviceError, match="no signal"),
    ):
        camera.read()


@pytest.mark.parametrize(("make", "node", "fourcc", "size"), [case[:4] for case in CASES])
def test_what_was_changed_is_put_back_if_the_stream_does_not_start(make, node, fourcc, size):
    board = make()
    board.entities[node].broken, before = True, board.state()
    with pytest.raises(DeviceError, match="STREAMON"):
        Capture(board.node(node), format=fourcc, size=size, fps=10)
    assert board.state() == before


def test_a_format_that_the_sensor_cannot_give_is_refused_with_what_it_gives():
    board = boards.camss()
    before = board.state()
    with pytest.raises(NegotiationError, match=r"cannot give UYVY.*sends SGBRG10_1X10.*SGBRG10P"):
        Capture(board.node("msm_vfe0_video0"), format="UYVY")
    assert board.state() == before


def test_a_pipeline_that_streams_is_never_disturbed():
    board = boards.rkisp1()
    with Capture(board.node("rkisp1_mainpath")) as camera:
        before = board.state()
        for node in ("rkisp1_selfpath", "rkisp1_mainpath"):
            with pytest.raises(DeviceBusyError, match=r"rkisp1_mainpath.* is streaming"):
                Capture(board.node(node), size=(640, 480))
        assert board.state() == before
        camera.read()


def test_routes_lead_a_chosen_sensor_to_a_node_and_keep_other_streams_apart():
    board = boards.crossbar()
    with Capture(board.node("capture0")), Capture(board.node("capture1"), size=(1296, 972)):
        assert board.entities["ov5647 2-0036"].state[0][1] == 1296
    with Capture(board.node("capture0")), pytest.raises(DeviceBusyError):
        Capture(board.node("capture1"), sensor="1-00")
    with Capture(board.node("capture0"), sensor="2-00") as camera:
        assert camera.layout.width == 1296
    assert board.entities["crossbar"].state["routes"] == [(1, 0, 2, 0, 1)]
    for name, message in (("ov5647", "several sensors"), ("imx", 'no sensor.*"ov5647 1-0036"')):
        with pytest.raises(NegotiationError, match=message):
            Capture(board.node("capture0"), sensor=name)


def test_a_board_whose_sensor_has_not_bound_says_so():
    board = boards.camss(bound=False)
    with pytest.raises(DeviceError, match="No sensor or bridge"):
        Capture(board.node("msm_vfe0_video0"))
    graph = MediaGraph.parse(board.printout())
    assert graph.paths()[0] == ("msm_csiphy0", "msm_csid0", "msm_vfe0_rdi0", "msm_vfe0_video0")
    assert "No sensor or bridge" in graph.problems()[0]


def test_a_sensor_cannot_be_chosen_without_a_graph():
    with pytest.raises(NegotiationError, match="no media graph"):
        Capture("sim", sensor="imx219")


def test_check_reports_the_graph_s_problems_and_leaves_it_as_it_was():
    board = boards.pi5()
    before, problems = board.state(), MediaGraph(board.node("rp1-cfe-csi2_ch0")).problems()
    report = check(board.node("rp1-cfe-csi2_ch0"), frames=3, sizes=[(1920, 1080)])
    assert [f.evidence for f in report.cases[0].findings if f.id == "pipeline"] == problems
    assert [(case.format, case.measurements["frames"]) for case in report.cases] == [
        ("RGB24", 3),
        ("UYVY", 3),
    ]
    assert board.state() == before


def test_a_configure_that_does_not_start_puts_the_graph_back_and_streams_on():
    board = boards.pi4()
    with Capture(node := board.node("unicam-image"), format="pGAA", size=(1296, 972)) as camera:
        before, streamon = board.state(), node.streamon
        node.streamon = lambda type: streamon(type) if node.format.width == 1296 else fail(errno.EPIPE)
        with pytest.raises(DeviceError, match="STREAMON"):
            camera.configure(size=(640, 480))
        assert (camera.read().layout.width, board.state()) == (1296, before)


def test_an_event_of_a_bridge_makes_the_camera_s_descriptor_readable(monkeypatch):
    monkeypatch.setattr("board_graph._SubNode.do_subscribe_event", lambda *_: None, raising=False)
    node = boards.pi5().node("rp1-cfe-csi2_ch0")
    node.interval = (1000, 1)
    with Capture(node) as camera:
        assert select.select([camera], [], [], 0)[0] == []
        camera._stream.source_node.sys_ready_at = lambda events: 0 if events & select.POLLPRI else math.inf
        assert camera.events() == []
        assert select.select([camera], [], [])[0] == [camera]
