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
def test_a_menu_takes_no_guess(words):
    with pytest.raises(Error, match="has no choice"):
        checked_value(MENU, words)
