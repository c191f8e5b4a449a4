import pytest

from v4l2yuv.device.uapi import media


@pytest.fixture(autouse=True)
def _simulated_nodes_have_graphs(monkeypatch):
    real = media.open_media_of
    monkeypatch.setattr(media, "open_media_of", lambda n: n.board.media() if hasattr(n, "board") else real(n))
