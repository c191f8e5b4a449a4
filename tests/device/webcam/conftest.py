"""Fixtures that plug the software webcam into the guest."""

import contextlib

import pytest
from PIL import Image

from webcam import Webcam

# Or else each camera's process would import the JPEG writer anew.
Image.preinit()


@pytest.fixture
def plug():
    """Plugs a webcam in, with these switches, for the rest of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda switches="": stack.enter_context(Webcam(switches))


@pytest.fixture(scope="module")
def webcam():
    """One for a whole file, so it has whatever format the last test left."""
    with Webcam("port=7,serial=SHARED") as plugged:
        yield plugged
