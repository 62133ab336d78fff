"""Hosting capacity and reconfiguration: Sou et al."""

import itertools
import math
import re

import networkx as nx
import numpy as np
import pytest

import pyflex
from pyflex import Unit
from pyflex.network.exchanges import Exchanges, members
from tests.cases import (
    generators,
    hosting33,
    hosting_large,
    quick_and_slow,
    ring,
    shared_file,
    study,
    three_buses,
    two_buses,
)
from tests.oracles import Pandapower
from tests.random_networks import random_network, switchable_network
from tests.routes import on_integer_solvers


def windy_ring():
    return ring(rating=1.0).with_units(generators([3], 5))


def assert_sound(found, budget):
    """Radial and connected by NetworkX, within the budget, and without violations."""
    net, graph = found.network, nx.MultiGraph()
    node = {bus: "grid" if fed else bus for bus, fed in net.buses["reference"].items()}
    graph.add_nodes_from(node.values())
    graph.add_edges_from(
        (node[a], node[b]) for a, b in net.branches.query("closed")[["from_bus", "to_bus"]].values
    )
    assert nx.is_tree(graph)
    assert (net.branches["closed"] != found.original.branches["closed"]).sum() <= budget
    assert net == found.original.switched(open=found.opened, close=found.closed)
    flow = pyflex.power_flow(found.original, found)
    assert flow.violations.empty
    assert flow.losses_mw == pytest.approx(found.losses_mw, rel=1e-4, abs=1e-8)
    assert flow.p_mw == pytest.approx(found.flow.p_mw, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("budget", "count", "expected"),
    [
        (0, 1, 10.4479),
        (2, 60, 11.3032),
        (4, 1194, 12.8848),
        (6, 9458, 13.2920),
        pytest.param(8, 32295, 13.3122, marks=pytest.mark.slow),
    ],
)
def test_the_reference_capacities(budget, count, expected):
    found = pyflex.hosting_capacity(hosting33(), budget)
    assert found.total_mw == pytest.approx(expected, abs=0.001)
    assert (found.configurations_solved, found.proof[:10]) == (count, "exhaustive")
    assert math.isnan(found.gap)
    assert_sound(found, budget)
    row = {f"{n}.{c}": found.units.loc[n, c] for n in found.units.index for c in ("p_mw", "q_mvar")}
    oracle = Pandapower(found.network)
    oracle.confirm(row | {"p_mw": found.flow.p_mw, "q_mvar": found.flow.q_mvar})
    assert oracle.grid.res_line["i_ka"].max() / 12.66 <= 0.34641 * (1 + 1e-5)


@pytest.mark.slowest
@pytest.mark.parametrize("budget", quick_and_slow([0], (2, 4)))
def test_the_reference_capacities_are_proven(budget):
    found = pyflex.hosting_capacity(hosting33(), budget, certify=True)
    assert found.proof.startswith("global")
    assert found.gap <= 1e-4
    assert found.bound == pytest.approx(found.total_mw * (1 + found.gap))


def test_the_least_losses():
    found = pyflex.reconfigure(pyflex.read_network("case33bw"))
    assert found.losses_mw == pytest.approx(0.139551, abs=1e-6)
    assert set(found.network.branches.query("not closed").index) == {
        "7-8",
        "9-10",
        "14-15",
        "32-33",
        "25-29",
    }
    assert found.configurations_solved == 50751
    pruned = pyflex.reconfigure(found.original, search="pruned")
    assert (pruned.opened, pruned.proof[:9], pruned.status) == (
        found.opened,
        "heuristic",
        "feasible",
    )


def test_the_relaxation_claims_too_much():
    assert pyflex.hosting_capacity(three_buses()).total_mw == pytest.approx(7.7518, abs=0.001)
    relaxed = pyflex.hosting_capacity(three_buses(), formulation="soc")
    assert relaxed.total_mw == pytest.approx(7.9991, abs=0.001)
    assert (relaxed.status, relaxed.proof[:11]) == ("inexact", "approximate")
    assert relaxed.flow.buses["v_pu"].max() == pytest.approx(1.0539, abs=1e-4)
    assert relaxed.flow.branches["loading_percent"].max() == pytest.approx(
        100 * 5.2253 / 5, abs=0.01
    )
    assert set(relaxed.violations["limit"]) == {"v_max", "current"}


@pytest.mark.parametrize("formulation", ["soc", "lindistflow"])
def test_approximations_switch_and_show_their_true_flow(formulation):
    found = pyflex.hosting_capacity(windy_ring(), 2, formulation=formulation)
    flow = pyflex.power_flow(found.network, found)
    assert flow.losses_mw == pytest.approx(found.losses_mw)
    assert len(flow.violations) == len(found.violations)
    assert found.total_mw != pytest.approx(
        pyflex.hosting_capacity(windy_ring(), 2).total_mw, abs=1e-3
    )


@on_integer_solvers
@pytest.mark.parametrize("objective", ["generation", "losses"])
def test_general_solvers_agree(route, objective):
    fast = pyflex.reconfigure(windy_ring(), objective, 2)
    found = pyflex.reconfigure(windy_ring(), objective, 2, **route)
    value = "total_mw" if objective == "generation" else "losses_mw"
    assert getattr(found, value) == pytest.approx(getattr(fast, value), rel=1e-3)
    assert found.proof.startswith("local" if route["solver"] == "juniper" else "global")
    assert math.isnan(found.gap) if route["solver"] == "juniper" else found.gap < 2e-3
    assert_sound(found, 2)


def test_a_proof_finds_what_the_fast_route_missed(monkeypatch):
    best = pyflex.hosting_capacity(windy_ring(), 2)
    assert best.opened
    monkeypatch.setattr(Exchanges, "within", lambda self, *_: [self.start])
    assert pyflex.hosting_capacity(windy_ring(), 2).total_mw < 0.99 * best.total_mw
    proven = pyflex.hosting_capacity(windy_ring(), 2, certify=True)
    assert proven.total_mw == pytest.approx(best.total_mw, rel=2e-4)
    assert proven.gap <= 1e-4


def test_a_time_limit_keeps_the_answer_and_gives_its_gap():
    found = pyflex.hosting_capacity(hosting33(), 4, certify=True, time_limit_s=0.3)
    assert (found.status, round(found.total_mw, 3)) == ("time_limit", 12.885)
    assert found.gap > 1e-4


@pytest.mark.parametrize("objective", ["generation", "losses"])
@pytest.mark.parametrize("seed", quick_and_slow(range(2), range(2, 8)))
def test_random_networks_against_ipopt_on_each_configuration(seed, objective):
    net, values, sign = switchable_network(seed), [], -1 if objective == "generation" else 1
    usual = 4 * net.buses["p_load_mw"].abs().sum()
    net = net.with_limits(rating_mva=dict(net.branches["rating_mva"].replace(0.0, usual)))
    key = "total_mw" if objective == "generation" else "losses_mw"
    for each in pyflex.configurations(net, radial=True, max_switch_changes=2).values():
        try:
            alone = pyflex.reconfigure(
                each.apply(net), objective, 0, solver="ipopt", formulation="acr"
            )
        except pyflex.InfeasibleError:
            continue
        values.append(sign * getattr(alone, key))
    found = pyflex.reconfigure(net, objective, 2)
    assert sign * getattr(found, key) <= min(values) + 1e-3 * abs(min(values))
    assert_sound(found, 2)


@pytest.mark.filterwarnings("ignore:.*voltage collapse")
@pytest.mark.parametrize("seed", range(10))
def test_without_ratings_no_answer_lies_past_voltage_collapse(seed):
    assert_sound(pyflex.hosting_capacity(switchable_network(seed), 2), 2)


def test_a_global_optimum_past_voltage_collapse_is_flagged():
    """At unity power factor, the voltage comes back down only beyond the nose of its curve."""
    net = two_buses(Unit("u", 2, (0, 100)), z=0.1 + 0.05j, v_pu=(0.9, 1.05))
    assert_sound(fast := pyflex.hosting_capacity(net), 0)
    with pytest.warns(pyflex.PyflexWarning, match="past voltage collapse"):
        far = pyflex.hosting_capacity(net, solver="scip")
    kept = pyflex.hosting_capacity(net, certify=True)
    assert (kept.total_mw, kept.status) == (fast.total_mw, "feasible")
    assert kept.bound == pytest.approx(far.total_mw, rel=1e-3)
    assert kept.bound > 10 * fast.total_mw


def test_generation_stops_just_short_of_collapse():
    """By hand: over a reactance X at unity power factor, P = sin 2δ / 2X, and cos² δ = 0.55."""
    net = two_buses(Unit("u", 2, (0, math.inf)), z=0.1j, v_pu=(0.72, 1.1))
    with pytest.warns(pyflex.PyflexWarning, match="voltage collapse, not a limit"):
        found = pyflex.hosting_capacity(net)
    assert found.total_mw == pytest.approx(10 * math.sqrt(0.55 * 0.45), rel=1e-5)
    assert_sound(found, 0)


@pytest.mark.parametrize("shift", [0, 30, 150])
def test_a_tie_between_substations_of_other_phase(shift):
    buses = {"bus": range(1, 5), "reference": [1, 0, 0, 0], "p_load_mw": [0, 0, 0, 0.5]}
    lines = {"from_bus": [1, 1, 2, 3], "to_bus": [2, 3, 4, 4], "r_pu": 1e-4, "x_pu": 1e-4}
    lines |= {"shift_deg": [0, shift, 0, 0], "closed": [1, 1, 1, 0], "rating_mva": [1, 3, 1, 3]}
    found = pyflex.hosting_capacity(pyflex.Network(buses, lines, units=generators([4], 9)), 2)
    assert (found.total_mw, found.status) == (pytest.approx(3.5, abs=0.01), "optimal")
    assert_sound(found, 2)


def test_a_spare_transformer_of_another_ratio():
    """The value is SCIP's, proven."""
    net = pyflex.read_network(shared_file("networks/A_BJ_35.m")).add(generators([14, 26], 1000))
    assert pyflex.hosting_capacity(net, 2).total_mw == pytest.approx(51.858, abs=0.002)


@pytest.mark.parametrize("seed", range(12))
def test_exchanges_list_the_same_trees_as_the_counting_method(seed):
    net = random_network(seed, meshed=True, most_buses=12) if seed % 2 else switchable_network(seed)
    exchanges, labels = Exchanges(net.arrays, np.arange(len(net.branches))), net.branches.index
    for budget in exchanges.budgets(None):
        expected = pyflex.configurations(
            net, switches=list(labels), radial=True, max_switch_changes=budget
        ).values()
        listed = exchanges.within(budget, 10**6)
        assert sorted(sorted(labels[members(k)]) for k in listed) == sorted(
            sorted(c.open + c.close) for c in expected
        )
    for k in listed[::5]:
        assert set(exchanges.neighbours(k)) == {
            other for other in listed if (k ^ other).bit_count() == 2
        }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*voltage collapse")
@pytest.mark.parametrize("search", ["auto", "pruned"])
def test_capacity_never_falls_with_the_budget(search):
    for net in (hosting33(), switchable_network(3)):
        totals = [pyflex.hosting_capacity(net, k, search=search).total_mw for k in range(6)]
        assert all(a <= b for a, b in itertools.pairwise(totals))
        assert totals[0::2] == totals[1::2]


def test_switches_can_be_locked():
    free = pyflex.hosting_capacity(hosting33(), 2)
    for locked in (free.opened, free.closed):
        found = pyflex.hosting_capacity(hosting33(), 2, locked=locked)
        assert not set(locked) & {*found.opened, *found.closed}
        assert 10.4479 < found.total_mw < free.total_mw
    named = pyflex.hosting_capacity(hosting33(), 4, switches=[(6, 26), (18, 33)])
    assert (named.total_mw, named.configurations_solved) == (pytest.approx(free.total_mw), 2)


def test_two_substations():
    """The generator's bus can go to either side. The stronger rating wins, plus the load."""
    buses = {"bus": ["a", "g", "b"], "reference": [1, 0, 1], "p_load_mw": [0, 0.5, 0]}
    lines = {
        "from_bus": ["a", "g"],
        "to_bus": ["g", "b"],
        "r_pu": 0,
        "x_pu": 0,
        "closed": [1, 0],
        "rating_mva": [1, 2],
    }
    net = pyflex.Network(buses, lines, units=[Unit("u", "g", (0, math.inf))]).with_interface("a")
    assert pyflex.hosting_capacity(net).total_mw == pytest.approx(1.5, abs=1e-4)
    found = pyflex.hosting_capacity(net, 2)
    assert (found.total_mw, found.flow.p_mw) == pytest.approx((2.5, 0), abs=1e-4)
    assert found.bottlenecks["name"].tolist() == ["g-b"]
    assert_sound(found, 2)


def test_a_meshed_start():
    meshed = windy_ring().switched(close=[(3, 5)])
    with pytest.raises(pyflex.ArgumentError, match=r"meshed.*max_switch_changes=1"):
        pyflex.hosting_capacity(meshed, keep_loops=False)
    found = pyflex.hosting_capacity(meshed, 1)
    assert found.total_mw == pytest.approx(pyflex.hosting_capacity(windy_ring(), 2).total_mw)
    assert_sound(found, 1)
    for options in ({}, {"switches": []}, {"max_switch_changes": 1, "keep_loops": True}):
        kept = pyflex.hosting_capacity(meshed, **options)
        assert kept.total_mw > found.total_mw
        assert re.search("the loop through .*3-5.* stays closed", kept.proof)


def test_parallel_branches_stay_closed():
    lines = {"from_bus": [1, 1], "to_bus": [2, 2], "r_pu": 1e-4, "x_pu": 0, "rating_mva": 1}
    net = pyflex.Network({"bus": [1, 2], "reference": [1, 0]}, lines, units=[Unit("u", 2, (0, 9))])
    for certify in (False, True):
        assert pyflex.hosting_capacity(net, 2, certify).total_mw == pytest.approx(2, abs=1e-3)


def test_an_infeasible_start_is_repaired_or_explained():
    net = pyflex.read_network("case33bw").with_limits(v_pu=(0.93, 1.05))
    with pytest.raises(pyflex.InfeasibleError, match=r"More operations may help.*bus 18.*v_min"):
        pyflex.reconfigure(net, max_switch_changes=0)
    for search in ("auto", "pruned"):
        found = pyflex.reconfigure(net, max_switch_changes=4, search=search)
        assert len(found.before.violations) > 0
        Pandapower(found.network).confirm({"p_mw": found.flow.p_mw, "q_mvar": found.flow.q_mvar})
    with pytest.raises(pyflex.InfeasibleError, match="global solver confirms"):
        pyflex.reconfigure(ring().with_units([]).with_limits((0.999, 1.05)), certify=True)


def test_only_the_named_units_count_and_storage_rests():
    net = two_buses(Unit("pv", 2, (0, 9)), Unit("sink", 2, (-1, 0)), z=1e-4 + 0j, rating_mva=1)
    found = pyflex.hosting_capacity(net.add(pyflex.Storage("b", 2, 1, 5)), units=["pv"])
    assert found.total_mw == pytest.approx(2, abs=1e-3)
    assert found.units["p_mw"]["b"] == 0


def test_losses_with_loads_that_follow_the_voltage():
    net = study("feeder33").with_load_model(1.1, 3)
    found = pyflex.reconfigure(net, max_switch_changes=2)
    alone = pyflex.reconfigure(found.network, max_switch_changes=0, solver="ipopt")
    assert found.losses_mw == pytest.approx(alone.losses_mw, rel=1e-4)
    assert_sound(found, 2)


@pytest.mark.slow
def test_the_pareto_curve_has_its_non_convex_part():
    curve = pyflex.pareto_curve(hosting33(), 4, 20).points
    assert curve["total_mw"].iloc[-1] == pytest.approx(12.8848, abs=0.001)
    assert curve["losses_mw"][0] == pytest.approx(
        pyflex.reconfigure(hosting33(), "losses", 4).losses_mw
    )
    assert (curve[["total_mw", "losses_mw"]].diff()[1:] > 0).all(axis=None)
    weights = np.linspace(0, 1, 20001)[:, None]
    supported = (
        weights * curve["losses_mw"].values - (1 - weights) * curve["total_mw"].values
    ).argmin(axis=1)
    assert set(supported) == set(curve.index[curve["convex"]]) != set(curve.index)
    for _, row in curve[::4].iterrows():
        flow = pyflex.power_flow(hosting33(), row)
        assert (len(flow.violations), flow.losses_mw) == (
            0,
            pytest.approx(row["losses_mw"], rel=1e-5),
        )


@pytest.mark.slowest
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyflex.PyflexWarning")
@pytest.mark.parametrize("name", ["case118zh", "case136ma"])
def test_large_networks(name):
    assert_sound(pyflex.hosting_capacity(hosting_large(name), 8), 8)


def test_results_are_stored_and_drawn(tmp_path):
    net = windy_ring()
    results = [
        pyflex.hosting_capacity(net, 2),
        pyflex.reconfigure(net.with_units([])),
        pyflex.pareto_curve(net, 2, 3),
    ]
    for k, result in enumerate(results):
        assert pyflex.load(result.save(tmp_path / f"{k}.h5")) == result
        assert result.title in repr(result)
        result.plot().canvas.draw()
    assert pyflex.hosting_capacity(net, 2, workers=1) == results[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_switch_changes": -1}, "whole number"),
        ({"units": ["g33"]}, "'g3'"),
        ({"gap": 5}, "share below 1"),
        ({"units": []}, "no generator"),
        ({"locked": [(1, 7)]}, "1.*7"),
        ({"serch": "auto"}, "'search'"),
        ({"certify": True, "solver": "ipopt"}, "scip"),
        ({"certify": True, "formulation": "soc"}, "exact"),
        ({"max_switch_changes": 2, "solver": "ipopt"}, "integer"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(pyflex.PyflexError, match=message):
        pyflex.hosting_capacity(windy_ring(), **options)
