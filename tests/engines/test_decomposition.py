"""Coupled periods by decomposition, against the whole day in one program."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyflex
from pyflex import Storage, Unit
from pyflex.engines.contract import Batch, Settings, parameter, quantity, total
from pyflex.engines.engine import Engine
from pyflex.engines.sequential import benders
from pyflex.engines.sequential.model import SequentialModel
from pyflex.engines.tracker.kernels.layout import MANY_UNITS
from pyflex.studies.day.horizon import Horizon
from pyflex.studies.day.paths import Paths
from pyflex.system.interruption import listen_to
from tests.cases import day33, small_day, two_buses

# Toward less import of P, where losses cost and rival optima are close.
DIRECTIONS = np.exp(1j * np.array([2.0, np.pi, 3.9, 4.5]))


@pytest.fixture
def unaided(monkeypatch):
    monkeypatch.delattr(SequentialModel, "solve")


def reaches(net, **settings):
    """How far the day goes in each of the directions, in MWh."""
    paths = Paths(Horizon(net), Engine(Settings(integers="fixed", **settings)))
    reach = total(
        hours * parameter(kind) * quantity(kind, snapshot=t)
        for t, hours in enumerate(paths.horizon.hours)
        for kind in ("interface_p", "interface_q")
    )
    problem = paths.builder.problem(-reach, paths.engine.settings)
    values = {name: np.full(len(DIRECTIONS), one) for name, one in paths._modes(None).items()}
    values |= {"interface_p": DIRECTIONS.real, "interface_q": DIRECTIONS.imag}
    found = paths.engine.solve(problem, Batch(len(DIRECTIONS), values))
    assert found.solved.all()
    return -found.objective


def many_units(**capability):
    """A ramped unit whose P bears on its Q, among enough others for the step for many units."""
    small = [Unit(f"pv{bus}", bus, (0, 0.03), s_mva=0.04) for bus in range(3, 4 + MANY_UNITS)]
    ramped = Unit("gas", 33, (0, 1), p_set_mw=0.5, ramp_mw=0.2, **capability)
    net = pyflex.read_network("case33bw").with_limits(v_pu=(0.9, 1.005))
    return net.add(small, ramped, Storage("b", 18, 0.8, 1.0)).with_profiles([0.3, 1, 0.5])


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize(
    "capability", [{"s_mva": 1}, {"min_power_factor": 0.8}, {"q_per_p": -0.5}, None], ids=str
)
def test_a_day_reaches_as_far_as_on_ipopt(capability):
    net = day33(3) if capability is None else many_units(**capability)
    # A thousandth of each reach is 0.2 % of the area.
    assert reaches(net) == pytest.approx(reaches(net, engine="native"), rel=1e-3, abs=1e-3)


@pytest.mark.usefixtures("unaided")
def test_outputs_that_a_rating_forbids_are_cut_off():
    """The line carries 1 MW, so the store charges by what the load leaves."""
    net = two_buses(Unit("q", 2, (0, 0), (-0.1, 0.1)), z=1e-6j, load=1 + 0j, rating_mva=1.0)
    net = net.add(Storage("b", 2, 2, 10)).with_profiles([0.2, 0.9, 1.3])
    assert pyflex.day_ahead(net, vertices=8).daily.p_range_mw == pytest.approx((-2.6, 3), abs=2e-3)


def test_what_it_cannot_settle_is_solved_as_a_whole(monkeypatch):
    expected = reaches(small_day())
    monkeypatch.setattr(benders, "_ITERATIONS", 1)
    assert reaches(small_day()) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("study", [pyflex.day_ahead, pyflex.guaranteed_regions])
def test_a_stop_is_heeded_within_an_iteration(study, monkeypatch):
    stop, step, steps = threading.Event(), benders.Search.step, []

    def stopping(search, found):
        steps.append(search.iterations)
        stop.set()
        step(search, found)

    monkeypatch.setattr(benders.Search, "step", stopping)
    with ThreadPoolExecutor(1, initializer=listen_to, initargs=(stop,)) as pool:
        assert isinstance(pool.submit(study, small_day()).exception(), KeyboardInterrupt)
    assert set(steps) == {0}
