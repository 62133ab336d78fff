"""Starting Julia, and failing to. Each case has a process of its own, and none may download."""

import os
import re
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

import pytest

from pyflex.engines.jump import runtime
from tests.cases import ROOT

PRELUDE = """
import sys
import pyflex
from pyflex.engines.jump import runtime
net = pyflex.read_network("case33bw").add(pyflex.Unit("u", 18, (-1, 1), (-1, 1), p_cost=1))
def cost(engine):
    return pyflex.dispatch(net, 3.5, 2.2, engine=engine).cost
"""
REFUSED = """
try:
    cost("jump")
except pyflex.EngineError as error:
    print(error)
assert runtime.probe() is not None and runtime.available_solvers() == []
"""
# conda-forge's Julia 1.10.4 says this whenever SparseArrays loads.
CHOLMOD = re.compile(r"┌ Warning: CHOLMOD version incompatibility\n(│.*\n)*└.*\n")


def launch(code, *, inherit=True, **variables):
    kept = {k: v for k, v in os.environ.items() if inherit or not k.startswith("PYTHON_JULIA")}
    kept["OMP_NUM_THREADS"] = "1"  # or a MUMPS with OpenMP varies in its last digits
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code],
        env=kept | {"PYTHON_JULIAPKG_OFFLINE": "yes"} | variables,
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out, CHOLMOD.sub("", err)


@pytest.fixture
def own_project(tmp_path, monkeypatch):
    """A Julia project of the user's own, as far as one can tell without starting Julia."""
    monkeypatch.setattr("importlib.util.find_spec", lambda name: name)
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", sys.executable)
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))

    def install(*names):
        (tmp_path / "Manifest.toml").write_text("".join(f"[[deps.{name}]]\n" for name in names))

    return install


def test_only_the_jump_engine_starts_julia():
    code = "cost('native'); runtime.probe(); runtime.available_solvers()\n"
    assert finish(launch(code + "print('juliacall' in sys.modules)"))[0] == "False\n"


def test_without_juliacall_the_error_says_how_to_get_it():
    out, _ = finish(launch("sys.modules['juliacall'] = None" + REFUSED))
    assert 'pip install "pyflex-grid[julia]"' in out


@pytest.mark.skipif(find_spec("juliacall") is None, reason="juliacall is not installed")
def test_offline_without_julia_the_error_says_how_to_get_it(tmp_path):
    places = {"PATH": str(tmp_path), "PYTHON_JULIAPKG_PROJECT": str(tmp_path)}
    out, err = finish(launch(REFUSED, inherit=False, **places))
    assert out.startswith("Julia could not be set up: could not find Julia")
    assert "juliapkg.resolve" in out
    assert "setting up Julia" in err


def test_solvers_are_read_from_the_manifest(own_project):
    own_project("PythonCall", "Ipopt", "PrecompileTools")
    assert "lacks JuMP, Juniper. Add them" in runtime.probe()
    assert runtime.available_solvers() == []
    own_project("PythonCall", "Ipopt", "PrecompileTools", "JuMP", "Juniper", "Gurobi")
    assert runtime.probe() is None
    assert runtime.available_solvers() == ["ipopt", "juniper", "gurobi"]


def test_a_wrong_executable_is_named(own_project, monkeypatch):
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", "no-such-julia")
    assert "Set PYTHON_JULIACALL_EXE" in runtime.probe()


def test_a_damaged_manifest_is_named(own_project):
    own_project("not toml")
    assert "cannot be read" in runtime.probe()


@pytest.mark.julia
@pytest.mark.parametrize("engines", [("jump", "native", "auto"), ("auto", "native", "jump")])
def test_julia_is_silent_and_coexists_with_numba_casadi_and_h5py(engines, tmp_path):
    code = f"""
costs = []
for engine in {engines} * 2:
    pyflex.dispatch(net, 3.5, 2.2, engine=engine).save({str(tmp_path)!r} + f"/{{len(costs)}}.h5")
    costs.append(pyflex.load({str(tmp_path)!r} + f"/{{len(costs)}}.h5").cost)
assert max(costs) - min(costs) < 1e-6, costs
assert {{"juliacall", "numba", "casadi", "h5py"}} <= set(sys.modules)
"""
    assert finish(launch(code)) == ("", "")


@pytest.mark.julia
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_sweep_and_julia_lives_on():
    process = launch("""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
before = cost("jump")
print(flush=True)
try:
    pyflex.sweep(net, points=[(3.5, 2 + k * 1e-5) for k in range(50_000)], engine="jump", workers=1)
except KeyboardInterrupt:
    print(cost("jump") == before)
""")
    process.stdout.readline()
    time.sleep(3.0)
    process.send_signal(signal.SIGINT)
    sent = time.monotonic()
    assert finish(process) == ("True\n", "")
    assert time.monotonic() - sent < 30.0
