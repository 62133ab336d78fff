"""The JuMP engine at work. The conformance tests hold what it shares with the native one."""

import dataclasses
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyflex
from pyflex.engines.contract import (
    Batch,
    Constraint,
    Problem,
    Settings,
    Switching,
    parameter,
    quantity,
)
from pyflex.engines.contract.settings import FORMULATIONS
from pyflex.engines.jump import runtime
from pyflex.engines.jump.model import JumpModel
from pyflex.engines.native.ipopt import IpoptModel
from pyflex.studies.common.cases import target_batch
from tests.cases import box_units, reference, study, two_buses
from tests.random_networks import random_network
from tests.routes import solve

pytestmark = pytest.mark.julia

JUMP = Settings("jump")
P, Q = quantity("interface_p"), quantity("interface_q")
PATH = np.linspace(2.5, 5.4, 59) + 2j


def cheapest(formulation="acr"):
    rows = tuple(Constraint(x, parameter(n), parameter(n)) for x, n in ((P, "p"), (Q, "q")))
    return Problem((study("feeder33"),), quantity("cost"), rows, formulation=formulation)


def reconfiguration():
    """A tree search of hundreds of nodes."""
    net = study("feeder33")
    switching = Switching(tuple(net.branches.index), radial=True)
    return Problem((net,), quantity("losses"), formulation="distflow", switching=switching)


def feeder33(table):
    return [row.values[0] for row in reference(table) if row.values[0].study == "feeder33"]


def test_a_sweep_matches_the_references():
    costs, (expected,) = feeder33("costs"), feeder33("areas")
    points = [(row.p_mw, row.q_mvar) for row in costs]
    result = pyflex.sweep(study("feeder33"), points=points, engine="jump", workers=1)
    np.testing.assert_allclose(result.points["cost"], [row.cost for row in costs], rtol=5e-4)
    area = result.areas["base"]
    assert area.area_mva2 == pytest.approx(expected.area_mva2, rel=0.002)
    assert [*area.p_range_mw, *area.q_range_mvar] == pytest.approx(expected[3:], abs=0.002)


def test_worker_processes_give_the_same_sweep():
    net = two_buses(*box_units((2, 2), 0.5, (10, 20)))
    one, two = (pyflex.sweep(net, 0.12, engine="jump", workers=n) for n in (1, 2))
    assert one.points["feasible"].sum() > 250
    assert one == two


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_warm_starts_save_iterations(formulation):
    problem, batch = cheapest(formulation), target_batch(PATH)
    warm, cold = (JumpModel(problem, JUMP, "ipopt", warm=w).solve(batch) for w in (True, False))
    native = IpoptModel(problem, Settings()).solve(batch)
    assert warm.solved.all()
    for other in (cold, native):
        np.testing.assert_allclose(warm.objective, other.objective, atol=1e-3)
    assert warm.iterations[0] == cold.iterations[0]
    assert warm.iterations.sum() < 0.6 * cold.iterations.sum()


def test_given_starts_are_used_and_nothing_is_carried_over():
    model = JumpModel(cheapest(), JUMP, "ipopt", warm=False)
    cold = model.solve(target_batch(PATH))
    started = target_batch(PATH, starts=cold.controls)
    forward, backward = model.solve(started), model.solve(started.take(np.arange(59)[::-1]))
    assert forward.iterations.tolist() == backward.iterations[::-1].tolist()
    assert forward.iterations.sum() < cold.iterations.sum()


@pytest.mark.parametrize("seed", range(8))
def test_meshed_networks_agree_with_the_native_engine(seed):
    net = random_network(seed, meshed=True)
    net = net.add(pyflex.TapChanger("tap", net.branches["x_pu"].idxmax(), (-2, 2), 0.004))
    problem = Problem((net,), P + 0.3 * Q, integers="relaxed")
    found = solve(problem, {"engine": "jump"})
    assert found.exact[0]
    assert found.objective == pytest.approx(solve(problem).objective, rel=1e-6, abs=1e-6)

    flows = pyflex.power_flow(net).branches
    ratings = np.hypot(flows["p_from_mw"], flows["q_from_mvar"]).nlargest(3) / 2
    strict = net.with_limits(v_pu=(1.06, 1.07), rating_mva=ratings.to_dict())
    soft = dataclasses.replace(
        problem, snapshots=(strict,), objective=quantity("violation"), soft_limits=True
    )
    assert solve(soft, {"engine": "jump"}).objective == pytest.approx(solve(soft).objective, 1e-5)


def test_juniper_returns_its_best_point_at_the_time_limit():
    began = time.monotonic()
    found = solve(reconfiguration(), {"engine": "jump"}, time_limit_s=2.0)
    assert time.monotonic() - began < 60.0
    assert (found.solved[0], found.stopped[0], found.exact[0]) == (True, True, True)
    assert np.isnan(found.bound[0])


def test_an_interruption_ends_a_tree_search(monkeypatch):
    calls = iter(range(300))

    def poll():
        if next(calls, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr("pyflex.engines.jump.model.raise_if_stopped", poll)
    with pytest.raises(KeyboardInterrupt):
        JumpModel(reconfiguration(), JUMP, "juniper").solve(Batch(1, {}))


def test_julia_errors_arrive_as_pyflex_errors():
    with pytest.raises(pyflex.SolverError, match='unknown quantity "flux"') as caught:
        JumpModel(Problem((two_buses(),), quantity("flux")), JUMP, "ipopt")
    assert "Stacktrace" not in str(caught.value)
    assert "Stacktrace" in str(pickle.loads(pickle.dumps(caught.value.__cause__)))


def test_a_missing_gurobi_names_another_solver():
    if "gurobi" in runtime.available_solvers():
        pytest.skip("Gurobi.jl is installed")
    with pytest.raises(pyflex.EngineError, match=r"needs Gurobi\.jl.*solver='juniper'"):
        JumpModel(cheapest(), JUMP, "gurobi")


def test_other_threads_are_refused():
    with ThreadPoolExecutor(1) as pool, pytest.raises(pyflex.EngineError, match="main thread"):
        pool.submit(runtime.start).result()


def test_only_verbose_prints(capfd):
    for verbose in (False, True):
        JumpModel(cheapest(), Settings("jump", verbose=verbose), "ipopt").solve(
            target_batch(PATH[:1])
        )
        out, err = capfd.readouterr()
        assert ("Optimal Solution Found" in out, bool(out), err) == (verbose, verbose, "")
