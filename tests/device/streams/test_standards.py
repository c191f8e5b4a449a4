"""Analogue standards: on vivid's S-Video input, and on USB grabbers simulated from their drivers' source."""

import errno
import json

import pytest
from linuxpy.video import raw

from v4l2yuv import Capture, NegotiationError, SourceChangedError
from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.table import pixel_format

from drivers import S_VIDEO, SINGLE, ctl, reload
from support import BARS, bar_colours, command, command_here

# From videodev2.h.
PAL, PAL_I, PAL_M, NTSC_M, NTSC, SECAM = 0xFF, 0x10, 0x100, 0x1000, 0xB000, 0xFF0000
LINES_525, LINES_625 = 0xF900, 0xFF06FF


class Stk1160(SimNode):
    """`hears` is its decoder chip's answer. An SAA7113 only counts lines; an SAA7115 knows colour too."""

    def __init__(self, hears, norm=NTSC_M):
        self.hears, self.norm = hears, norm
        super().__init__(multiplanar=False)
        self.formats, self.interval = [pixel_format("UYVY")], (1, 500)

    def adjust(self, asked):
        rows = 480 if self.norm & LINES_525 else 576
        rows //= 2 if 0 < asked.height <= rows // 2 else 1
        code = pixel_format("UYVY").code
        return DriverFormat(code, 720, rows, (1440,), (1440 * rows,), raw.Field.INTERLACED, 1)

    def g_std(self, norm):
        norm.value = self.norm

    def querystd(self, norm):
        norm.value = self.hears

    def s_std(self, norm):
        if norm.value != self.norm:
            self.norm = fail(errno.EBUSY) if self._count else norm.value
            self.format = self.adjust(DriverFormat(0, 0, 0))

    def g_parm(self, struct):
        struct.parm.capture.timeperframe = raw.v4l2_fract(
            *(1001, 30000) if self.norm & LINES_525 else (1, 25)
        )

    s_parm = enum_framesizes = None


class Usbtv(Stk1160):
    """A grabber that cannot detect the standard."""

    querystd = None


def header(path):
    return path.read_bytes().partition(b"\n")[0].decode()


@pytest.mark.parametrize(
    ("was", "hears", "norm", "name", "rows"),
    [
        (NTSC_M, LINES_625, PAL, "PAL", 576),
        (NTSC_M, 0x6FF, PAL, "PAL", 576),
        (PAL, SECAM, SECAM, "SECAM", 576),
        (PAL, LINES_525, NTSC, "NTSC", 480),
        (NTSC_M, 0x900, PAL_M, "PAL-M", 480),
    ],
)
@pytest.mark.parametrize("standard", [None, "auto"])
def test_the_source_s_standard_is_followed(standard, was, hears, norm, name, rows, caplog):
    with Capture(node := Stk1160(hears, was), standard=standard) as camera:
        assert (node.norm, camera.standard, camera.read().rgb().shape) == (norm, name, (rows, 720, 3))
    assert [m.endswith(f"now set to {name}.") for m in caplog.messages] == ([] if standard else [True])


def test_the_standard_is_set_before_the_size():
    with Capture(Stk1160(LINES_625), size=(720, 288)) as camera:
        assert (camera.layout.height, camera.fps) == (288, 25)


@pytest.mark.parametrize(
    ("norm", "hears"), [(SECAM, LINES_625), (PAL_I, 0x7), (NTSC_M, 0), (PAL, LINES_525 | LINES_625)]
)
def test_a_standard_that_may_be_right_is_left_alone(norm, hears, caplog):
    with Capture(node := Stk1160(hears, norm)):
        assert (node.norm, caplog.text) == (norm, "")


def test_a_decoder_chip_that_does_not_answer_costs_no_picture():
    node = Stk1160(0)
    node.querystd = lambda _: fail(errno.ETIMEDOUT)
    with Capture(node) as camera:
        assert camera.read().layout.height == 480


@pytest.mark.parametrize(("name", "norm"), [("pal", PAL), ("V4L2_STD_PAL_I", PAL_I), ("Secam", SECAM)])
def test_a_named_standard_is_set_and_a_mismatch_is_named(name, norm, caplog):
    with Capture(node := Usbtv(0), standard=name) as camera:
        assert (node.norm, camera.layout.height, caplog.text) == (norm, 576, "")
    with Capture(node := Stk1160(NTSC), standard=name):
        assert node.norm == norm
    assert "as asked, but its source sends NTSC" in caplog.text


def test_auto_says_so_if_nothing_is_detected(caplog):
    Capture("sim", standard="auto").close()
    assert caplog.text == ""
    Capture(Usbtv(0), standard="auto").close()
    assert "detects no standard, and stays at NTSC" in caplog.text


def test_a_standard_that_cannot_be_had_is_refused_with_the_reason(tmp_path):
    with pytest.raises(ValueError, match="Unknown standard 'PAM'; choose one of auto, PAL"):
        Capture("sim", standard="PAM")
    with pytest.raises(NegotiationError, match="has no analogue standards"):
        Capture("sim", standard="PAL")
    status, printed = command_here("capture", "-d", "sim", "--standard", "PAM", "-o", tmp_path / "a.png")
    assert (status, "--standard" in printed) == (2, True)


def test_a_grabber_that_is_plugged_in_again_gets_its_standard_back(monkeypatch):
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Node", lambda path: Usbtv(0, NTSC_M))
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Identity.path", lambda self: "sim")
    with Capture(node := Usbtv(0, PAL), reconnect=True) as camera:
        node.dqbuf = lambda _: fail(errno.ENODEV)
        assert (camera.read().layout.height, camera.standard, node.closed) == (576, "PAL", True)


@pytest.mark.parametrize(
    ("standard", "words"), [("NTSC", "H480 F30000:1001 Ib"), ("PAL", "H576 F25:1 It"), ("SECAM", "F25:1 It")]
)
def test_the_field_order_follows_the_standard(standard, words, monkeypatch, tmp_path):
    monkeypatch.setattr(lookup, "open_node", lambda *_: Usbtv(0))
    for name in ("a.y4m", "a.raw"):
        assert command_here("capture", "--standard", standard, "-o", tmp_path / name)[0] == 0
    assert command_here("convert", tmp_path / "a.raw", tmp_path / "b.y4m")[0] == 0
    assert words in header(tmp_path / "a.y4m")
    assert words in header(tmp_path / "b.y4m")


@pytest.fixture
def pal_source():
    """vivid is set to NTSC, and its source sends PAL."""
    ctl(SINGLE, "-i", S_VIDEO, "-s", "ntsc")
    ctl(SINGLE, "-c", "test_pattern=1,osd_text_mode=2,standard_signal_mode=4,standard=4")
    yield SINGLE
    reload("vivid")


@pytest.mark.guest
def test_the_commands_name_the_mismatch_and_choose_or_detect(pal_source, tmp_path):
    assert b"standard NTSC; the source sends PAL" in command("info", "-d", pal_source).stdout
    found = json.loads(command("info", "-d", pal_source, "--json").stdout)
    assert (found["standard"], found["detected_standard"]) == ("NTSC", "PAL")
    capture = ("capture", "-d", pal_source, "-o", tmp_path / "a.y4m")
    assert "as asked, but its source sends PAL" in command(*capture, "--standard", "ntsc").stderr
    assert "W720 H480 F30000:1001 Ib" in header(tmp_path / "a.y4m")
    assert "was set to NTSC, but its source sends PAL" in command(*capture).stderr
    assert "W720 H576 F25:1 It" in header(tmp_path / "a.y4m")
    assert "PAL-B" in ctl(pal_source, "--get-standard")


@pytest.mark.guest
def test_a_change_of_standard_is_announced_and_followed(pal_source):
    with Capture(pal_source, standard="auto") as camera:
        image = camera.read().rgb()
        assert (camera.standard, image.shape) == ("PAL", (576, 720, 3))
        assert abs(bar_colours(image) - 255 * BARS).max() <= 3
        camera.controls["standard"] = "NTSC-M"
        with pytest.raises(SourceChangedError, match="changed to NTSC"):
            camera.read()
        frame = camera.read()
        assert (camera.standard, frame.layout.height, frame.field) == ("NTSC", 480, raw.Field.INTERLACED_BT)
    with pytest.raises(NegotiationError, match="no analogue standards on this input"):
        Capture(pal_source, input="HDMI", standard="PAL")
