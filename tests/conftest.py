"""Shared fixtures, the hang guard, and the division of the tests between the host and the guest."""

import contextlib
import gc
import os
import re
import signal
import zlib
from pathlib import Path

import numpy as np
import pytest

from v4l2yuv.decode import engine
from v4l2yuv.device.sim.node import SimNode

from support import HANG_TIMEOUT, IN_GUEST

# It needs PyTorch and a download, so it runs only when it is named, as `scripts/test --models` does.
collect_ignore = ["project/test_models.py"]


def pytest_addoption(parser):
    parser.addoption(
        "--list-guest-tests",
        type=Path,
        metavar="FILE",
        help="write the names of the collected guest tests to FILE",
    )


def pytest_configure():
    # A shell starts a background job with SIGINT ignored. The commands that the tests interrupt inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def may_have_guest_tests(path):
    """Whether a test file mentions the guest, or takes the `device` fixture, which has guest parameters."""
    return re.search(r"guest|[(,]\s*device[,)]", path.read_text()) is not None


def pytest_ignore_collect(collection_path):
    """The guest does not import files that have nothing for it, since emulation makes that slow."""
    if IN_GUEST and collection_path.match("test_*.py") and not may_have_guest_tests(collection_path):
        return True
    return None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Tests marked `guest` run in the guest, and all others on the host. scripts/test runs both kinds."""
    guest_tests = [item for item in items if item.get_closest_marker("guest")]
    host_tests = [item for item in items if not item.get_closest_marker("guest")]
    for path in {item.path for item in guest_tests}:
        if not may_have_guest_tests(path):
            raise pytest.UsageError(f"{path} has guest tests, so it must contain the word 'guest'.")
    if listing := config.getoption("list_guest_tests"):
        # Parameters are left off, since some depend on the CPU.
        names = {item.nodeid.partition("[")[0] for item in guest_tests}
        listing.write_text("".join(f"{name}\n" for name in names))
    config.hook.pytest_deselected(items=host_tests if IN_GUEST else guest_tests)
    items[:] = guest_tests if IN_GUEST else host_tests


def pytest_collection_finish():
    # Later garbage collections, in forked commands too, need not walk the modules and the test items again.
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """Fails a test that hangs, and goes on to the next. The alarm repeats in case its clean-up hangs too."""
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"The test hung for {HANG_TIMEOUT} s."))
    signal.setitimer(signal.ITIMER_REAL, HANG_TIMEOUT, 60)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Turns a skipped test into a failure when CI is set."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def rng(request):
    """A random generator that is seeded by the test's name, so every run draws the same values."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture
def lossless_sim(monkeypatch):
    """Makes the simulated node wait for a buffer, so that it drops no frame on a busy machine."""
    monkeypatch.setattr(SimNode, "lose_frames", lambda self, now: None)


@pytest.fixture
def use_level(monkeypatch):
    """Gives a context manager within which new layouts use the named CPU level, such as "avx2"."""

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


@pytest.fixture
def without_kernels(monkeypatch, use_level):
    """Gives a context manager within which the package works as it does when installed without a compiler."""

    @contextlib.contextmanager
    def without():
        with monkeypatch.context() as patch, use_level("numpy"):
            patch.setattr(engine, "built_levels", tuple)
            yield

    return without


@pytest.fixture(params=["kernels", "pillow"])
def jpeg_decoder(request, without_kernels):
    """Runs the test once with each decoder of JPEG frames."""
    with without_kernels() if request.param == "pillow" else contextlib.nullcontext():
        yield


@pytest.fixture(params=["numpy", *engine.built_levels()])
def level(request, use_level):
    """Runs the test once with numpy, and once at each CPU level that this machine has."""
    with use_level(request.param) as name:
        assert engine.level() == name
        yield name
