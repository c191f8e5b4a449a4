"""Layouts and formats that are equal, and yet differ, never get each other's cached conversion."""

import pickle

import numpy as np
import pytest

from v4l2yuv import Frame, Layout, pixel_format


def white():
    return Frame.from_rgb(Layout("NV12", 16, 16), np.full((16, 16, 3), 255, np.uint8))


@pytest.mark.parametrize("names", [("yuv420p", "yuvj420p"), ("yuvj420p", "yuv420p")])
@pytest.mark.parametrize("target", [lambda name: Layout(name, 16, 16), pixel_format, str])
@pytest.mark.parametrize("copy", [lambda value: value, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_range_in_a_format_s_name_holds_whichever_was_converted_to_first(names, target, copy):
    frame = white()
    for name in names:
        result = frame.convert(copy(target(name)))
        assert (result.colorimetry.range, result.yuv()[0][0, 0]) == (
            ("full", 255) if "j" in name else ("limited", 235)
        )


def test_convert_gives_a_frame_of_the_very_layout_that_it_was_given():
    """Rounded up to tiles, 14 and 16 stated rows are the same bytes. Only one breaks the height rule."""
    frame, odd, even = (
        white().crop(0, 0, 16, 14),
        Layout("NV12_16L16", 16, 14),
        Layout("NV12_16L16", 16, 14, rows=16),
    )
    assert odd == even
    assert [bool(frame.convert(layout).layout.violations()) for layout in (odd, even)] == [True, False]
