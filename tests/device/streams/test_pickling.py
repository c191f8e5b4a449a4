"""A stream cannot be pickled."""

import pickle

import pytest

from v4l2yuv import Capture, Output


@pytest.mark.parametrize("kind", [Capture, Output])
def test_a_stream_cannot_be_sent_and_says_what_can(kind):
    with kind("sim", size=(64, 48)) as stream, pytest.raises(TypeError, match="Send its frames"):
        pickle.dumps(stream)
