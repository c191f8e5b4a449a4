import contextlib
import os
import zlib

import numpy as np
import pytest

from v4l2yuv.decode import engine


def pytest_collection_modifyitems(config, items):
    """Tests marked `guest` run in the guest, and only they do. scripts/test runs both kinds."""
    in_guest = bool(os.environ.get("V4L2YUV_GUEST"))
    elsewhere = [item for item in items if bool(item.get_closest_marker("guest")) != in_guest]
    config.hook.pytest_deselected(items=elsewhere)
    items[:] = [item for item in items if bool(item.get_closest_marker("guest")) == in_guest]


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
