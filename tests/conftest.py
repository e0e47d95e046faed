import pytest
from hypothesis import HealthCheck, settings

from csigm._native.cpu import AVAILABLE_PATHS

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    if "vector_path" in item.fixturenames:
        item.add_marker("kernels")


@pytest.fixture(params=["compiled", "reference"])
def backend(request):
    return request.param


@pytest.fixture(params=AVAILABLE_PATHS)
def vector_path(request, monkeypatch):
    """Runs the test on every vector path that the processor has."""
    monkeypatch.setenv("CSIGM_VECTOR_PATH", request.param)
    return request.param
