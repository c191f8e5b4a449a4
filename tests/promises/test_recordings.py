"""A file of every kind, and a pickled Recording of it, gives the frames that its release gave."""

import json
import pickle
from pathlib import Path

import pytest

from v4l2yuv import Recording

from promises.recordings import summary

FOLDER = Path(__file__).parent / "2edc5a9" / "recordings"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickled_recording_opens_whole_and_pickles_again(name):
    recording = pickle.loads(Path("all.pickle").read_bytes())[name]
    assert summary(recording) == EXPECTED[name]
    assert summary(pickle.loads(pickle.dumps(recording))) == EXPECTED[name]


@pytest.mark.parametrize("name", [name for name in EXPECTED if "." in name])
def test_a_file_opens_as_it_did(name):
    assert summary(Recording(name)) == EXPECTED[name]
