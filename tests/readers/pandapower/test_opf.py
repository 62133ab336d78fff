"""The extremes of P, against pandapower's optimal power flow."""

import contextlib
import copy
import itertools
import warnings

import numpy as np
import pandapower as pp
import pytest

import pyflex
from tests.pandapower_cases import assert_same_flow, feeder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def extreme_import(grid, sign):
    grid = copy.deepcopy(grid)
    pp.create_poly_cost(grid, 0, "ext_grid", 100.0 * sign)
    # Its solver often fails, and then another start or base power helps.
    for grid.sn_mva, start in itertools.product((10, 1, 100), ("pf", "flat")):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(pp.OPFNotConverged):
            pp.runopp(grid, numba=False, init=start, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
            return grid.res_ext_grid["p_mw"].sum()
    raise AssertionError("runopp does not converge")


def random_grid(seed):
    """A tree with one of each controllable element, large enough that its limits bind."""
    grid, random = feeder(), np.random.default_rng(seed)
    between = random.uniform
    for _ in range(4):
        bus = pp.create_bus(grid, 20, min_vm_pu=between(0.9, 0.96), max_vm_pu=between(1.04, 1.1))
        pp.create_line_from_parameters(
            grid, random.integers(1, bus), bus, between(1, 6), 0.3, 0.35, 200, between(0.1, 0.3),
            max_loading_percent=between(60, 110), df=between(0.8, 1),
            parallel=random.integers(1, 3),
        )  # fmt: skip
    grid.trafo["max_loading_percent"] = between(30, 70)
    pp.create_sgen(grid, 2, between(0, 1), between(0, 0.2), scaling=0.7, controllable=False)

    def place(lowest):
        return {
            "bus": random.integers(2, 8),
            "p_mw": 0.5,
            "scaling": between(0.5, 1),
            "controllable": True,
            "min_p_mw": between(lowest, 0.2),
            "max_p_mw": between(1, 7),
            "min_q_mvar": between(-1, 0),
            "max_q_mvar": between(0, 1),
        }

    pp.create_sgen(grid, **place(0))
    pp.create_load(grid, **place(0))
    pp.create_storage(grid, max_e_mwh=1, **place(-4))
    pp.create_gen(grid, min_vm_pu=between(0.96, 0.98), max_vm_pu=between(1.02, 1.04), **place(0))
    return grid


def assert_same_extremes(grid):
    net = pyflex.from_pandapower(grid)
    area = pyflex.area(net)
    least, most = area.p_range_mw
    assert least == pytest.approx(extreme_import(grid, 1), abs=1e-3)
    # The highest import has the highest losses, where runopp can stop at a local optimum.
    assert -1e-3 < most - extreme_import(grid, -1) < 0.005 * most
    for _, row in area.boundary.sort_values("p_mw").iloc[[0, -1]].iterrows():
        flow = pyflex.power_flow(net, row)
        assert_keeps_all_limits(assert_same_flow(flow, pyflex.to_pandapower(flow, grid)))
    return net, area


def assert_keeps_all_limits(grid):
    for table, quantity in [
        *itertools.product(("line", "trafo"), ["loading_percent"]),
        *itertools.product(("sgen", "gen", "load", "storage"), ("p_mw", "q_mvar")),
        *itertools.product(("bus", "gen"), ["vm_pu"]),
    ]:
        found = grid[f"res_{table}"][quantity]
        assert not (found > grid[table].get(f"max_{quantity}", np.inf) + 1e-4).any()
        assert not (found < grid[table].get(f"min_{quantity}", -np.inf) - 1e-4).any()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 30))]
)
def test_random_networks(seed):
    assert_same_extremes(random_grid(seed))


@pytest.mark.parametrize(
    ("cells", "bus_limit", "least"),
    [
        ({"min_q_mvar": -0.01, "max_q_mvar": 0.01, "max_vm_pu": 1.03}, 1.1, -1.884),
        ({"min_q_mvar": 0, "max_q_mvar": 0, "vm_pu": 0.98}, 1.03, -1.8638),
    ],
)
def test_a_generators_own_limits(cells, bus_limit, least):
    pp.create_gen(grid := feeder(), 3, 0, controllable=True, min_p_mw=0, max_p_mw=10, **cells)
    grid.bus["max_vm_pu"] = bus_limit
    net, area = assert_same_extremes(grid)
    assert net.units[0].q_mvar == (cells["min_q_mvar"], cells["max_q_mvar"])
    assert area.p_range_mw[0] == pytest.approx(least, abs=1e-3)


def test_an_impedance_is_limited_to_its_rating():
    grid, limits = feeder(), {"min_p_mw": 0, "max_p_mw": 9, "min_q_mvar": 0, "max_q_mvar": 0}
    end = pp.create_bus(grid, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_impedance(grid, 1, end, 0.01, 0.01, 2.0)
    pp.create_sgen(grid, end, 1, controllable=True, **limits)
    assert_same_extremes(grid)
