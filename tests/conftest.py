import os
import sys

import pytest
from hypothesis import settings

from pyflex.engines.jump import runtime

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _headless_figures(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def route(request):
    """The keywords that choose an engine and a solver."""
    engine, solver = request.param
    if engine == "jump" and solver not in runtime.available_solvers():
        pytest.skip(f"Julia has no {solver} here")
    return {"engine": engine, "solver": solver}


def pytest_runtest_setup(item):
    if item.get_closest_marker("julia") and (reason := runtime.probe()):
        if os.environ.get("PYFLEX_REQUIRE_JULIA") == "1":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
