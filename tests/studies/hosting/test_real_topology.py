"""Transformers in parallel, couplers and meshes, in the studies that switch."""

import itertools
import re

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import pyflex
from pyflex import Unit
from pyflex.network.topology import on_loops
from tests.pandapower_cases import assert_within_limits, converted, simbench_grid, solved
from tests.random_networks import random_network
from tests.real_grids import grid_of
from tests.routes import on_integer_solvers

CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.35, "c_nf_per_km": 0, "max_i_ka": 0.3}
FEEDERS = ("a", "b", "c", "tie")


def station(ring_closed=False):
    """Two transformers, parallel through a coupler on each side, and a ring of four cables."""
    grid = pp.create_empty_network()
    pp.create_buses(grid, 7, [110, 110, 20, 20, 20, 20, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(grid, 0, vm_pu=1.02)
    for high, low in ((0, 2), (1, 3)):
        pp.create_transformer(grid, high, low, "25 MVA 110/20 kV", name=f"T{high + 1}")
        pp.create_switch(grid, high, high, "t")
    pp.create_switch(grid, 0, 1, "b", name="upper coupler")
    pp.create_switch(grid, 2, 3, "b", name="lower coupler")
    for name, ends, km in zip(FEEDERS, ((2, 4), (4, 5), (3, 6), (6, 5)), (6, 6, 2, 2), strict=True):
        line = pp.create_line_from_parameters(grid, *ends, km, name=name, **CABLE)
        pp.create_switch(grid, ends[0], line, "l", closed=ring_closed or name != "tie")
    pp.create_loads(grid, [4, 5, 6], 0.5, 0.1)
    return grid


def with_plant(grid, bus=5, **limits):
    net = converted(grid).with_limits(**limits)
    return net.add(Unit("plant", bus, (0, 50), min_power_factor=0.95))


def listed(net, **options):
    with pytest.warns(pyflex.PyflexWarning, match="stays? closed"):
        return set(pyflex.configurations(net, radial=True, **options))


@pytest.mark.parametrize("seed", range(10))
def test_the_branches_on_loops_are_those_that_are_no_bridges(seed):
    arrays = random_network(seed, meshed=True, most_buses=14).arrays
    node = np.where(arrays.bus.reference, -1, np.arange(len(arrays.bus.shunt)))
    closed = np.random.default_rng(seed).random(len(arrays.branch.closed)) < 0.9
    ends = node[np.array(arrays.branch[:2])].T.tolist()
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(itertools.compress(ends, closed)))))
    expected = [
        on and frozenset(pair) not in bridges for pair, on in zip(ends, closed, strict=True)
    ]
    assert on_loops(arrays, closed).tolist() == expected


def test_the_budget_goes_to_the_feeders():
    exchanges = {"base", *(f"open {name}, close tie" for name in "abc")}
    net = with_plant(station())
    assert listed(net) == exchanges
    # The same from tables that list no switches, and give the couplers a tiny impedance.
    branches = net.branches
    branches.loc[["upper coupler", "lower coupler"], "x_pu"] = 1e-8
    assert listed(pyflex.Network(net.buses, branches)) == exchanges


@pytest.mark.parametrize("ring_closed", [False, True])
def test_every_hosting_study_keeps_the_loops_and_says_so(ring_closed):
    net = with_plant(grid := station(ring_closed))
    results = (
        found := pyflex.hosting_capacity(net, 2),
        pyflex.reconfigure(net),
        pyflex.pareto_curve(net, 2, points=3),
        sites := pyflex.site_analysis(net, [5], min_power_factor=0.95),
    )
    words = (
        "2 loops stay closed" if ring_closed else "the loop through .*lower coupler.* stays closed"
    )
    assert all(re.search(words, result.proof) for result in results)
    assert found.closed == (() if ring_closed else ("tie",))
    assert sites.capacity_mw.loc[5, 4] == pytest.approx(found.total_mw, abs=1e-3)
    assert_within_limits(replayed := solved(pyflex.to_pandapower(found, grid)))
    assert replayed.res_trafo["loading_percent"].min() > 1


def test_a_loop_opens_on_request():
    net = with_plant(station(ring_closed=True))
    assert listed(net) == {"base"}
    assert listed(net, keep_loops=False) == {f"open {name}" for name in FEEDERS}
    assert listed(net, switches=FEEDERS) == listed(net, keep_loops=False)
    assert listed(net, switches=FEEDERS, keep_loops=True) == {"base"}
    # As the warning advises.
    both = pyflex.configurations(net, ["lower coupler", "tie"], True, max_switch_changes=2)
    assert set(both) == {"open tie lower coupler"}
    assert len(pyflex.reconfigure(net, keep_loops=False).opened) == 1


@pytest.mark.slow
@on_integer_solvers
def test_a_general_solver_keeps_the_loop_too(route):
    net = with_plant(station())
    listed = pyflex.hosting_capacity(net, 2)
    found = pyflex.hosting_capacity(net, 2, time_limit_s=20, **route)
    assert found.total_mw == pytest.approx(listed.total_mw, rel=1e-3)
    assert set(found.opened) <= set(FEEDERS)


def test_a_branch_without_a_switch_among_others():
    grid = station()
    grid.switch = grid.switch[(grid.switch["et"] != "l") | grid.switch["element"].isin([1, 3])]
    net = with_plant(grid)
    assert listed(net) == {"base", "open b, close tie"}
    fixed = pyflex.hosting_capacity(net, switches=[])
    assert pyflex.hosting_capacity(net).total_mw == pytest.approx(fixed.total_mw)


@pytest.mark.slow
def test_the_capacities_of_a_simbench_grid():
    grid = simbench_grid()
    grid.sgen["scaling"], grid.load["scaling"], grid.storage["scaling"] = 0.4, 0.3, 0.0
    net = with_plant(grid, 53)
    assert len(listed(net, max_switch_changes=2)) == 93
    for budget, expected in ((0, 4.4848), (2, 6.0228)):
        found = pyflex.hosting_capacity(net, budget)
        assert found.total_mw == pytest.approx(expected, abs=1e-4)
        assert_within_limits(replayed := solved(pyflex.to_pandapower(found, grid)))
        assert replayed.res_trafo["loading_percent"].min() > 1


@pytest.mark.slow
def test_the_capacities_of_oberrhein():
    net = with_plant(grid_of("oberrhein_load"), 3, v_pu=(0.9, 1.1))
    totals = [pyflex.hosting_capacity(net, budget).total_mw for budget in (0, 2)]
    assert totals == pytest.approx([13.2131, 13.9439], abs=1e-4)


@pytest.mark.slow
def test_a_power_flow_with_unequal_taps_in_a_mesh():
    grid = simbench_grid("1-HV-mixed--1-sw")
    net = converted(grid, flexible_taps=True)
    positions = dict(zip((tap.name for tap in net.stepped), (16, 16, -7, -7, 12, 12), strict=True))
    flow = pyflex.power_flow(net, positions)
    imported = solved(pyflex.to_pandapower(flow, grid)).res_ext_grid["p_mw"].sum()
    assert flow.p_mw == pytest.approx(imported, abs=1e-3)
