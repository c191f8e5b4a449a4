"""A file of every kind, and a pickled Recording of it, gives the frames that its release gave."""

import json
import pickle
from pathlib import Path

import pytest

from v4l2yuv import Recording

from promises.recordings import summary

FOLDER = Path(__file__).parent / "2edc5a9" / "recordings"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def with_guessed_matrix(name):
    """That release read an untagged video above standard definition as BT.601, where BT.709 is meant."""
    return json.loads(json.dumps(EXPECTED[name]).replace("bt601", "bt709"))


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickled_recording_opens_whole_and_pickles_again(name):
    recording = pickle.loads(Path("all.pickle").read_bytes())[name]
    # The pickle of a Y4M file holds its colorimetry, and that of a video does not.
    expected = with_guessed_matrix(name) if name == "tall.mp4" else EXPECTED[name]
    assert summary(recording) == expected
    assert summary(pickle.loads(pickle.dumps(recording))) == expected


@pytest.mark.parametrize("name", [name for name in EXPECTED if "." in name])
def test_a_file_opens_as_it_did(name):
    assert summary(Recording(name)) == (with_guessed_matrix(name) if "tall" in name else EXPECTED[name])
