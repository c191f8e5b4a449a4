"""Media graphs, comparisons and control errors that release 2edc5a9 pickled still open whole."""

import math
import pickle
from pathlib import Path

import pytest

from v4l2yuv import DeviceError, Error, Layout, MediaGraph, compare

import camera_boards


@pytest.fixture
def pickled():
    return pickle.loads((Path(__file__).parent / "2edc5a9" / "media.pickle").read_bytes())


def test_a_parsed_graph_keeps_its_links_routes_formats_and_timings(pickled):
    old, new = pickled["graph"], MediaGraph.parse(camera_boards.pi4_mainline().printout())
    assert old.paths() == [("tc358743 5-000f", "unicam", "unicam-image")]
    assert old.problems() == [
        '"tc358743 5-000f" receives 1280x720p60, but its timings are set to 640x480p59.',
        '"tc358743 5-000f":0 sends RGB888_1X24 640x480, but "unicam":0 expects UYVY8_1X16 640x480.',
    ]
    assert (str(old), repr(old), old.commands()) == (str(new), repr(new), new.commands())
    assert str(pickled["cropped"]) == '"isp"'


def test_a_live_graph_opens_its_device_again(pickled):
    assert repr(pickled["live"]) == "<MediaGraph of /dev/media77>"
    with pytest.raises(DeviceError, match="/dev/media77 does not exist"):
        pickled["live"].paths()


def test_a_comparison_keeps_its_errors_and_adds_up(pickled):
    """One sample of the second of two 4x2 frames was 9 in place of 0."""
    old = pickled["comparison"]
    assert (old.first_sample, old.picture.shape) == ((1, "Y", 1, 1, 0, 9), (2, 4, 3))
    assert old.psnr == (old + old).psnr == {"Y": pytest.approx(10 * math.log10(255**2 * 16 / 81))}
    assert (compare([], []) + old) == old


def test_a_reading_and_an_unknown_control_s_error_open_as_what_they_were(pickled):
    reading, error = pickled["reading"], pickled["error"]
    assert (reading.layout, reading.score, str(reading.alike[0])) == (Layout("NV12", 4, 2), 0.5, "NV21")
    assert isinstance(error, KeyError)
    assert isinstance(error, Error)
    assert "has no control 'x'" in str(error)
