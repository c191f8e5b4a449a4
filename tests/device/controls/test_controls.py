"""Controls by name, on the simulated node and on vivid, with v4l2-ctl as the reference."""

import json

import numpy as np
import pytest

from v4l2yuv import Capture, Error

from drivers import SINGLE, ctl, reload, show_bars
from support import BARS, bar_colours, command


def test_a_control_changes_the_picture(device):
    with Capture(device, format="NV12", size=(320, 180)) as camera:
        camera.controls["Horizontal Flip"] = "on"
        flipped, value = camera.fresh().rgb(), camera.controls["horizontal_flip"]
        camera.controls.update(horizontal_flip=False)
        assert ("brightness" in camera.controls, camera.controls.get("zoom")) == (True, None)
        with pytest.raises(KeyError, match="Did you mean brightness"):
            camera.controls["brigthness"]
    assert value is True
    assert abs(bar_colours(flipped)[::-1] - 255 * BARS).max() <= 3


def test_the_command_sets_and_shows():
    rows = json.loads(command("controls", "-d", "sim", "brightness=-5,test_pattern=smpte", "--json").stdout)
    assert [(row["name"], row["value"]) for row in rows] == [("brightness", -5), ("test_pattern", 2)]
    assert b"0=bars, 1=bars75" in command("controls", "-d", "sim").stdout
    assert (
        "takes -128 to 127, not 200"
        in command("controls", "-d", "sim", "-c", "brightness=200", status=1).stderr
    )


@pytest.fixture(scope="module")
def controls():
    with Capture(show_bars(SINGLE), size=(320, 180)) as camera:
        yield camera.controls
    reload("vivid")


@pytest.mark.guest
def test_every_control_has_v4l2_ctl_s_name_and_can_be_read(controls):
    theirs = [line.split()[0] for line in ctl(SINGLE, "-l").splitlines() if " 0x" in line]
    assert set(dict(controls)) >= set(theirs) > {"brightness", "button", "u16_8x16_matrix"}
    assert len(command("controls", "-d", SINGLE).stdout.splitlines()) == len(controls) + 1


@pytest.mark.guest
@pytest.mark.parametrize(
    ("name", "value", "expected", "theirs"),
    [
        ("integer_32_bits", -(1 << 31), None, "-2147483648"),
        ("integer_64_bits", (1 << 63) - 1, None, "9223372036854775807"),
        ("boolean", False, None, ": 0"),
        ("menu", "menu item 4", 4, "Menu Item 4"),
        ("integer_menu", "42", 8, "(42"),
        ("string", "abc", None, "abc"),
        ("bitmask", "0x80000010", 0x80000010, "2147483664"),
        ("area", "30x40", (30, 40), "30x40"),
        ("u32_1_element_array", 0x20, [0x20], "32"),
        ("u16_8x16_matrix", np.arange(128).reshape(8, 16) + 16, None, "143"),
        ("u32_dynamic_array", "11,12,13", [11, 12, 13], "13"),
        ("s64_5_element_array", [-9, -1, 0, 1, 9], None, "9"),
    ],
)
def test_each_kind_is_set_and_read(controls, name, value, expected, theirs):
    controls[name] = value
    assert np.array_equal(controls[name], value if expected is None else expected)
    # This v4l2-ctl cannot show 64-bit arrays.
    assert name.startswith("s64") or theirs in ctl(SINGLE, "-C", name).replace("-2147483632", "2147483664")


@pytest.mark.guest
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("contrast", 256, "takes 0 to 255, not 256"),
        ("contrast", 1.5, "not 1.5"),
        ("contrast", None, "not None"),
        ("boolean", 2, "0 to 1"),
        ("menu", 2, r"no choice 2. It takes 1 \(Menu Item 1\), 3"),
        ("string", "abcde", "2 to 4 bytes"),
        ("bitmask", 1, "bits 0x80402010"),
        ("u16_8x16_matrix", [16, 17], "one value or 128, not 2"),
        ("u32_dynamic_array", [11, 5], "10 to 90, not 5"),
        ("read_only_integer_32_bits", 1, "read-only"),
    ],
)
def test_a_bad_value_is_an_error_and_sets_nothing(controls, name, value, message):
    with pytest.raises(Error, match=message):
        controls.update({"hue": 7, name: value})
    assert controls["hue"] == 0
