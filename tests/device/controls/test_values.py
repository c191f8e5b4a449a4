"""The validation of a control's value, with no device."""

import math

import pytest

from v4l2yuv import Error
from v4l2yuv.device.controls.values import checked_value
from v4l2yuv.device.uapi.controls import Control

LABELS = {
    1: "Manual Mode",
    2: "Shutter Priority Mode",
    3: "Shutter Lock",
    4: "50 Hz",
    5: "Auto",
    6: "Auto Slow",
}
MENU = Control("mode", 1, "menu", 1, 6, 1, 1, (), LABELS, (), 4)


@pytest.mark.parametrize(("words", "number"), [("manual", 1), ("Shutter priority", 2), ("auto", 5)])
def test_a_menu_takes_the_first_words_of_one_label(words, number):
    assert checked_value(MENU, words) == number


@pytest.mark.parametrize("words", ["shutter", "man", "mode", "50", ""])
def test_a_menu_refuses_words_that_begin_no_label_or_several(words):
    with pytest.raises(Error, match="has no choice"):
        checked_value(MENU, words)


@pytest.mark.parametrize("value", [10**400, math.inf, math.nan, 1.5, None, [1]])
def test_what_is_no_whole_number_in_range_is_refused(value):
    with pytest.raises(Error, match="gain takes 0 to 9, not"):
        checked_value(Control("gain", 1, "int", 0, 9, 1, 1, (), {}, (), 4), value)
