import gc
import os
import sys

import pytest
from hypothesis import settings

from pyflex.cli import main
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


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in a fresh folder, and returns its exit code or error message."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pyflex", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    return run


def pytest_collection_finish():
    """Or the garbage collector would search all of the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    if item.get_closest_marker("julia") and (reason := runtime.probe()):
        if os.environ.get("PYFLEX_REQUIRE_JULIA") == "1":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
