"""Living beside HiGHS, SCIP and Gurobi: their threads, and what they answer."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
import scipy

import pyflex
from pyflex.engines.sequential.linear import LinearPrograms, Program, Refused
from pyflex.runs.workers import run_in_order
from pyflex.system.cores import own_cores
from tests.cases import two_buses

NET = two_buses(pyflex.Unit("u", 2, (-1, 1), (-1, 1), p_cost=1))


def day(periods):
    net = two_buses(pyflex.Unit("u", 2, (-1, 1), (-1, 1), p_cost=1, ramp_mw=0.5))
    return net.with_profiles(load=np.linspace(0.8, 1.0, periods))


def users_own_run(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0.0, 1.0)
    return highs.run()


def test_highs_before_and_after_a_users_own_run_with_other_threads():
    def session():
        assert users_own_run(2) == highspy.HighsStatus.kOk
        assert pyflex.schedule(day(128), np.full(128, 0.5)).status == "optimal"
        assert users_own_run(3) == highspy.HighsStatus.kOk
        highspy.Highs.resetGlobalScheduler(True)

    with ThreadPoolExecutor(1) as fresh:  # a thread in which HiGHS has not run yet
        fresh.submit(session).result()


def test_a_program_that_highs_refuses_is_not_answered_by_the_one_before():
    def at_least_one(factor):
        one, names = np.ones(1), np.zeros(1, dtype=int)
        matrix = scipy.sparse.csc_array([[factor]])
        return Program(one, 0 * one, 9 * one, matrix, one, np.inf * one, names, names)

    programs = LinearPrograms()
    assert programs.solve(at_least_one(4.0)).x == pytest.approx([0.25])
    with pytest.raises(Refused):
        programs.solve(at_least_one(np.inf))


@pytest.mark.skipif(sys.platform == "win32", reason="sends itself a signal")
def test_ctrl_c_ends_a_long_run_of_highs():
    size, one = 20_000, np.ones(20_000)
    random = np.random.default_rng(0)
    places = random.integers(size, size=(2, 8 * size))
    matrix = scipy.sparse.csc_array((random.random(8 * size), places), (size, size))
    names, programs = np.arange(size), LinearPrograms()
    program = Program(-random.random(size), 0 * one, one, matrix, -np.inf * one, one, names, names)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        programs.solve(program)
    assert programs._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal


def test_an_error_of_highs_is_told_and_ipopt_takes_over(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.warns(pyflex.PyflexWarning, match="HiGHS could not solve"):
        assert pyflex.schedule(day(2), [0.5, 0.5]).status == "optimal"


def test_an_option_that_highs_refuses(monkeypatch):
    monkeypatch.setattr("pyflex.engines.sequential.linear._OPTIONS", {"gone": 1})
    with pytest.raises(pyflex.EngineError, match=r"gone=1.*engine='native'"):
        pyflex.schedule(day(2), [0.5, 0.5])
    assert pyflex.schedule(day(2), [0.5, 0.5], engine="native").status == "optimal"


def test_peak_shaving_without_an_answer(monkeypatch):
    net = day(2).add(pyflex.Storage("b", 2, 0.1, 0.2))
    failure = scipy.optimize.OptimizeResult(success=False, message="Solve error.", x=None)
    monkeypatch.setattr(scipy.optimize, "milp", lambda *_, **__: failure)
    with pytest.raises(pyflex.SolverError, match=r"Solve error.*pattern="):
        pyflex.day_ahead(net, "fixed", vertices=4)
    assert pyflex.day_ahead(net, "fixed", vertices=4, pattern={"b": [0, 0]}).daily.area_mva2 > 0


def test_other_threads_run_while_scip_solves(monkeypatch):
    import pyscipopt

    solving, seen = threading.Event(), []

    def watched(name):
        def optimise(model):
            stage = pyscipopt.SCIP_STAGE.SOLVING
            other = threading.Thread(target=lambda: look(model, stage))
            solving.set()
            other.start()
            getattr(pyscipopt.scip.Model, name)(model)
            solving.clear()
            other.join()

        return optimise

    def look(model, stage):
        while solving.is_set() and not seen:
            seen.extend([True] * (model.getStage() == stage))

    methods = {name: watched(name) for name in ("optimize", "optimizeNogil")}
    monkeypatch.setattr(pyscipopt, "Model", type("Watched", (pyscipopt.Model,), methods))
    net = pyflex.read_network("case33bw").add(pyflex.Unit("u", 18, (-1, 1), (-1, 1), p_cost=1))
    pyflex.dispatch(net, 3.5, 2.0, formulation="distflow", solver="scip")
    assert seen


@pytest.fixture
def gurobi(monkeypatch):
    """The threads of each solve. A `status` given to the list is reported in place of OPTIMAL."""
    gurobipy = pytest.importorskip("gurobipy")
    threads = type("Threads", (list,), {"status": gurobipy.GRB.OPTIMAL})()

    class Watched(gurobipy.Model):
        def optimize(self):
            threads.append(self.Params.Threads)
            super().optimize()

        @property
        def Status(self):
            own = self.getAttr("Status")
            return threads.status if own == gurobipy.GRB.OPTIMAL else own

    monkeypatch.setattr(gurobipy, "Model", Watched)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    return threads


@pytest.mark.parametrize(
    ("workers", "tasks", "share"), [(1, 2, 1), (8, 2, 4), (8, 8, 1), (3, 1, 3), (99, 2, 4)]
)
def test_gurobi_takes_its_share_of_the_cores(gurobi, workers, tasks, share):
    turn = threading.Lock()

    def solve(p):
        with turn:
            return pyflex.dispatch(NET, p, 0.1, formulation="soc", solver="gurobi")

    list(run_in_order(solve, [0.5] * tasks, workers, "threads"))
    assert set(gurobi) == {share}
    solve(0.5)
    assert gurobi[-1] == 8


@pytest.mark.slow
def test_a_worker_process_knows_its_share(monkeypatch):
    monkeypatch.setattr("pyflex.system.cores.available_cores", lambda: 6)
    found = list(run_in_order(lambda _: (os.getpid(), own_cores()), [0, 1], 6, "processes"))
    assert [(pid == os.getpid(), cores) for pid, cores in found] == [(False, 3)] * 2


@pytest.mark.parametrize("formulation", ["distflow", "acr"])
def test_gurobis_suboptimal_is_not_optimal(gurobi, formulation):
    options = {"formulation": formulation, "solver": "gurobi"}
    assert pyflex.dispatch(NET, 0.5, 0.1, **options).status == "optimal"
    gurobi.status = sys.modules["gurobipy"].GRB.SUBOPTIMAL
    found = pyflex.dispatch(NET, 0.5, 0.1, **options)
    assert (found.status, found.feasible, found.gap) == ("feasible", True, np.inf)
    assert "could not prove" in found.proof
    assert pyflex.schedule(day(2), [0.5, 0.5], **options).status == "feasible"
    assert pyflex.hosting_capacity(NET, **options).status == "feasible"
