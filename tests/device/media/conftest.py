import pytest

from v4l2yuv.device.uapi import media


@pytest.fixture(autouse=True)
def _simulated_nodes_have_graphs(monkeypatch):
    """A simulated board's video node is in no sysfs, so lead it to its media device directly."""
    real = media.open_media_of
    monkeypatch.setattr(media, "open_media_of", lambda n: n.board.media() if hasattr(n, "board") else real(n))
