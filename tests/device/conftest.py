import pytest

import drivers


@pytest.fixture(params=["sim", "sim:single", drivers.guest(drivers.SINGLE), drivers.guest(drivers.MULTI)])
def device(request):
    """Colour bars on each planar API, simulated and real."""
    return request.param if request.param.startswith("sim") else drivers.show_bars(request.param)


@pytest.fixture
def fresh_vivid():
    """For a test that leaves vivid changed."""
    yield
    drivers.reload("vivid")
