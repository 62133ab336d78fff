"""What only a fresh interpreter can show."""

import subprocess
import sys

import pytest

import pyflex
from tests.cases import ROOT, study


def python(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_heavy_libraries_wait_until_they_are_needed():
    code = "import sys, pyflex as f; f.power_flow(f.read_network('case33bw')); print(*sys.modules)"
    assert not {"casadi", "numba", "h5py", "matplotlib", "typer"} & set(python(code).split())


def test_compilation_is_cached():
    pyflex.area(study("feeder33"))
    code = """
import pyflex
from tests.random_networks import random_network
from pyflex.engines.tracker.kernels.run import track
for seed in range(3):
    pyflex.sweep(random_network(seed), points=[(0, 0), (0.01, 0)])
print(len(track.stats.cache_hits), len(track.stats.cache_misses))
"""
    assert python(code).split() == ["1", "0"]


@pytest.mark.slowest
@pytest.mark.slow
def test_fresh_and_cached_code_agree_exactly(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = (
        "import pyflex, tests.cases as c; print(pyflex.area(c.study('feeder33')).polygon.wkb_hex)"
    )
    assert python(code) == python(code)
