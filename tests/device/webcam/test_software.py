"""The software webcam itself: what it sends is what another decoder takes for its bars."""

import io

import numpy as np
import pytest
from PIL import Image

from drivers import ffmpeg
from support import BARS, ROOT, bar_colours
from webcam import pictures
from webcam.switches import Switches


def test_ffmpeg_decodes_its_h264():
    stream = b"".join(pictures.h264(320, 180, number, Switches()) for number in range(3))
    decoded = ffmpeg(
        "-xerror", "-f", "h264", "-i", "-", "-f", "rawvideo", "-pix_fmt", "rgb24", "-", input=stream
    )
    for image in np.frombuffer(decoded, np.uint8).reshape(3, 180, 320, 3):
        assert abs(bar_colours(image) - 191 * BARS).max() <= 4


def test_libjpeg_decodes_its_oddest_jpeg():
    data = pictures.jpeg(320, 180, 0, Switches.parse("bare-jpeg,spare-byte,tall-jpeg"))
    image = np.asarray(Image.open(io.BytesIO(data)))
    assert (image.shape, b"\xff\xc4" in data) == ((192, 320, 3), False)
    assert abs(bar_colours(image) - 191 * BARS).max() <= 2


@pytest.mark.parametrize(
    ("text", "why"),
    [("slow", "no switch 'slow'"), ("iso=1", "no value"), ("lost-packets", "a number"), ("port=8", "0 to 7")],
)
def test_a_wrong_switch_is_named(text, why):
    with pytest.raises(ValueError, match=why):
        Switches.parse(text)


def test_the_manual_has_every_switch():
    page = (ROOT / "docs/testing.md").read_text()
    assert [name for name in vars(Switches()) if f"`{name.replace('_', '-')}" not in page] == []
