import contextlib
import os
import zlib

import numpy as np
import pytest

from v4l2yuv.decode import engine
from v4l2yuv.device.sim.node import SimNode

from support import IN_GUEST, ROOT

# Their thousands of tests are slow to collect in the guest.
HOST_ONLY = ("decode", "formats", "patterns", "files", "promises")
collect_ignore = HOST_ONLY if IN_GUEST else ()


def pytest_collection_modifyitems(config, items):
    """Tests marked `guest` run in the guest, and only they do. scripts/test runs both kinds."""
    marked = {item for item in items if item.get_closest_marker("guest")}
    assert not [item for item in marked if item.path.relative_to(ROOT).parts[1] in HOST_ONLY]
    config.hook.pytest_deselected(items=[item for item in items if (item in marked) != IN_GUEST])
    items[:] = [item for item in items if (item in marked) == IN_GUEST]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def rng(request):
    """Seeded by the test's name."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture
def lossless_sim(monkeypatch):
    """The simulated node waits for a buffer, so that a busy machine loses no frame."""
    monkeypatch.setattr(SimNode, "lose_frames", lambda self, now: None)


@pytest.fixture
def use_level(monkeypatch):
    """A context in which new layouts use the named kernels."""

    @contextlib.contextmanager
    def using(name):
        with monkeypatch.context() as patch:
            patch.setenv(engine.VARIABLE, name)
            engine.level.cache_clear()
            engine.has_kernels.cache_clear()
            try:
                yield name
            finally:
                engine.level.cache_clear()
                engine.has_kernels.cache_clear()

    return using


@pytest.fixture(params=["numpy", *engine.built_levels()])
def level(request, use_level):
    with use_level(request.param) as name:
        assert engine.level() == name
        yield name
