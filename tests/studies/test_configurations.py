"""Listing configurations, sweeping them, and leaving the switches to the solver."""

import itertools
from functools import cache

import numpy as np
import pytest
import scipy
import shapely

import pyflex
from pyflex import Configuration
from tests.cases import UK_OPEN, random_points, reference, ring, study, two_buses
from tests.oracles import Pandapower
from tests.routes import on_integer_solvers

UK_SWITCHES = [(28, 10), (1, 5), (8, 7)]
RING_SWITCHES = [(2, 3), (3, 5), (4, 5)]


def by_brute_force(net, switches, radial, budget, supply):
    buses, branches = net.buses, net.branches
    needed = (buses["p_load_mw"] != 0) | (supply == "buses")
    node = {bus: 0 if buses["reference"][bus] else bus + 1 for bus in buses.index}
    for states in itertools.product([False, True], repeat=len(switches)):
        closed = branches["closed"].copy()
        closed[switches] = states
        ends = [branches[side][closed].map(node) for side in ("from_bus", "to_bus")]
        graph = scipy.sparse.coo_array((np.ones(closed.sum()), ends), shape=(len(node) + 1,) * 2)
        parts, part = scipy.sparse.csgraph.connected_components(graph, directed=False)
        supplied = all(part[node[bus]] == part[0] for bus in buses.index[needed])
        forest = closed.sum() == len(node) + 1 - parts
        if supplied and (forest or not radial) and (closed != branches["closed"]).sum() <= budget:
            yield tuple(closed)


@pytest.mark.parametrize("seed", range(24))
def test_the_list_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    count, roots = int(rng.integers(4, 8)), int(rng.integers(1, 3))
    tree = [(int(rng.integers(k)), k) for k in range(roots, count)]
    ends = tree + [tuple(rng.choice(count, 2, replace=False)) for _ in range(3)]
    buses = {"reference": np.arange(count) < roots, "p_load_mw": rng.choice([0.0, 0.1], count)}
    start, end = np.transpose(ends)
    lines = {"from_bus": start, "to_bus": end, "r_pu": 0.1, "x_pu": 0.1}
    net = pyflex.Network(buses, lines | {"closed": np.arange(len(ends)) < len(tree)})
    switches = list(rng.permutation(net.branches.index)[: rng.integers(3, 8)])
    radial, budget = bool(seed % 2), [None, 2, 3][seed % 3]
    supply = ["buses", "loads"][seed // 12]
    found = pyflex.configurations(net, switches, radial, max_switch_changes=budget, supply=supply)
    expected = sorted(by_brute_force(net, switches, radial, budget or 99, supply))
    assert sorted(tuple(each.closed(net)) for each in found.values()) == expected
    assert next(iter(found)) == "base"


@pytest.mark.parametrize(
    ("name", "budget", "count"),
    [
        ("case33bw", None, 50_751),
        ("case33bw", 2, 60),
        ("case33bw", 4, 1194),
        ("case533mt_lo", 2, 478),
    ],
)
def test_known_counts_of_radial_configurations(name, budget, count):
    net = pyflex.read_network(name)
    assert len(pyflex.configurations(net, radial=True, max_switch_changes=budget)) == count


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("case33bw", {"radial": True, "limit": 1000}, "50,751 configurations.*fewer switches"),
        ("case118zh", {"radial": True}, r"about 4\.46e\+15 configurations.*max_switch_changes"),
        ("case118zh", {}, r"more than 4\.46e\+15.*radial=True"),
    ],
)
def test_too_many_are_refused_with_their_number(name, options, message):
    with pytest.raises(pyflex.ArgumentError, match=message):
        pyflex.configurations(pyflex.read_network(name), **options)


def test_a_sweep_refuses_too_many_before_any_work(monkeypatch):
    monkeypatch.setattr(
        "pyflex.studies.area.snapshots.trace_area", lambda *_: pytest.fail("work began")
    )
    many = dict.fromkeys(map(str, range(20_000)), Configuration())
    with pytest.raises(pyflex.ArgumentError, match=r"20,000 configurations.*fewer switches"):
        pyflex.sweep(ring(), configurations=many)
    with pytest.raises(pyflex.ArgumentError, match=r"in each of 100 configurations.*3e\+07 in all"):
        pyflex.sweep(
            ring(), points=np.zeros((300_000, 2)), configurations=dict(list(many.items())[:100])
        )


def test_a_fixed_loop_is_named():
    with pytest.warns(pyflex.PyflexWarning, match=r"the loop through .*12-23.* stays closed"):
        found = pyflex.configurations(study("uk_nop_closed"), UK_SWITCHES, radial=True)
    assert {each.open for each in found.values()} == {("28-10",), ("1-5",), ("8-7",)}


@cache
def uk_sweep():
    net = study("uk_nop_closed")
    return pyflex.sweep(net, 0.1, configurations=pyflex.configurations(net, UK_SWITCHES))


def test_the_papers_four_configurations():
    result = uk_sweep()
    assert list(result.areas) == ["base", "open 28-10", "open 8-7", "open 1-5"]
    assert result.secure_area.area_mva2 == pytest.approx(22.783, rel=2e-3)
    assert result.union_area.area_mva2 == pytest.approx(64.527, rel=2e-3)
    known = {row.values[0].study: row.values[0].area_mva2 for row in reference("areas")}
    for name, opened in UK_OPEN.items():
        area = result.areas[str(Configuration(opened))]
        assert area.area_mva2 == pytest.approx(known[name], rel=2e-3)
    cheapest = result.cheapest()
    assert cheapest["secure"].sum() * 0.1**2 == pytest.approx(22.783, rel=0.01)
    assert cheapest["feasible"].sum() * 0.1**2 == pytest.approx(64.527, rel=0.01)


@pytest.mark.slow
def test_rows_bring_their_switching():
    result = uk_sweep()
    rows = [
        result.cheapest().query("feasible"),
        result.secure_area.boundary,
        result.union_area.boundary,
    ]
    for _, row in itertools.chain(*(table.sample(4, random_state=0).iterrows() for table in rows)):
        Pandapower(result.configurations[row["configuration"]].apply(result.network)).confirm(row)
        flow = pyflex.power_flow(result.network, row)
        assert (flow.p_mw, flow.q_mvar) == pytest.approx((row["p_mw"], row["q_mvar"]), abs=1e-5)


def test_the_cheapest_configuration_counts_switch_operations():
    result = uk_sweep()
    costs = result.points.pivot(index=["p_mw", "q_mvar"], columns="configuration", values="cost")
    for price in (0.0, 3.0, 1e6):
        total = costs + price * (costs.columns != "base")
        cheapest = result.cheapest(price)
        np.testing.assert_allclose(cheapest["total_cost"], total.min(axis=1), rtol=1e-6)
    assert set(cheapest["configuration"][costs["base"].notna().to_numpy()]) == {"base"}
    assert set(cheapest.query("not feasible")["configuration"]) == {""}


def test_users_name_their_own_in_any_form():
    net = ring()
    given = {
        "as is": Configuration(),
        "mapping": {"open": [(3, 2)], "close": ["3-5"]},
        "network": net.switched([(2, 3)], [(5, 3)]),
        "dead/bus": Configuration([(1, 6), (6, 4)], [(3, 5), (1, 2)]),
    }
    result = pyflex.sweep(net, 0.1, configurations=given, switch_cost=2)
    assert result.configurations["mapping"] == result.configurations["network"]
    assert result.configurations["dead/bus"].operations == 3
    assert 6 not in result.areas["dead/bus"].network.buses.index
    assert result.select("mapping").points["cost"].equals(result.select("network").points["cost"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "empty"),
        ([(2, 3)], "must map names"),
        ({1: Configuration()}, "printable text"),
        ({"a": [(2, 3)]}, r"\['a'\]: give a pyflex.Configuration"),
        ({"a": {"opn": []}}, "Did you mean 'open'"),
        ({"a": {"open": [(2, 3)]}}, r"\['a'\]: This cuts off .* bus 3"),
        ({"a": {"open": [(2, 7)]}}, "No branch joins"),
        ({"a": {"failed": ["Z"]}}, "no unit 'Z'"),
        ({"a": ring(size=1)}, "in more than its switches"),
    ],
)
def test_faulty_configurations(given, message):
    with pytest.raises(pyflex.PyflexError, match=message):
        pyflex.sweep(ring(), configurations=given)


def test_an_infeasible_configuration_leaves_nothing_secure(tmp_path):
    net = ring(size=0.05, rating=0.8)
    given = {"base": {}, "long": {"open": [(1, 2)], "close": [(3, 5)]}}
    with pytest.warns(pyflex.PyflexWarning, match="empty in 'long'.*breaks its"):
        result = pyflex.sweep(net, 0.02, configurations=given)
    assert result.secure_area.polygon.is_empty
    assert not result.secure_area.contains(1.06, 0.36)
    assert result.union_area.area_mva2 == result.areas["base"].area_mva2 > 0
    assert set(result.select("long").points["status"]) == {"infeasible"}
    assert pyflex.load(result.save(tmp_path / "out.h5")) == result
    for figure in (result.plot(), result.plot_saving("base", "long"), result.secure_area.plot()):
        figure.canvas.draw()
    with pytest.raises(pyflex.InfeasibleError):
        pyflex.sweep(net, configurations={"long": given["long"]})


@pytest.mark.slow
def test_worker_processes_give_the_same_areas(monkeypatch):
    listed = pyflex.configurations(ring(), RING_SWITCHES)
    alone = pyflex.sweep(ring(), 0.1, configurations=listed, workers=1)
    monkeypatch.setattr("pyflex.runs.workers._WORTH_PROCESSES_S", 0.0)
    assert pyflex.sweep(ring(), 0.1, configurations=listed, workers=2) == alone


def test_free_switches_reach_the_union():
    listed = pyflex.configurations(ring(), RING_SWITCHES)
    each = shapely.union_all([pyflex.area(c.apply(ring())).polygon for c in listed.values()])
    area = pyflex.area(ring(), switches=RING_SWITCHES)
    assert area.polygon.symmetric_difference(each).area < 1e-3 * each.area
    assert area.area_mva2 > pyflex.area(ring()).area_mva2 + 1e-3
    for _, row in area.boundary.iloc[::9].iterrows():
        flow = pyflex.power_flow(ring(), row)
        assert flow.violations.empty
        assert flow.p_mw == pytest.approx(row["p_mw"], abs=1e-6)


@pytest.mark.slow
@on_integer_solvers
@pytest.mark.parametrize("radial", [False, True])
def test_the_mixed_integer_dispatch_agrees_with_enumeration(route, radial):
    net, options = ring(), {"switches": RING_SWITCHES, "radial": radial, "switch_cost": 0.02}
    listed = pyflex.configurations(net, RING_SWITCHES, radial)
    points = [(0.6, 0.1), (1.62, 0.75), (1.75, 0.1)]
    expected = pyflex.sweep(net, points=points, configurations=listed, switch_cost=0.02).cheapest()
    assert radial or expected["configuration"].nunique() > 1
    for (p, q), row in zip(points, expected.itertuples(), strict=True):
        for found in (pyflex.dispatch(net, p, q, **options, **how) for how in ({}, route)):
            assert found.feasible
            assert found.cost == pytest.approx(row.total_cost, rel=3e-4)
            assert pyflex.power_flow(net, found).p_mw == pytest.approx(p, abs=1e-5)
            assert found.network == found.configuration.apply(net)


@pytest.mark.slow
@on_integer_solvers
def test_the_mixed_integer_area_agrees_with_enumeration(route):
    options = {"switches": RING_SWITCHES, "method": "directions", "samples": 4}
    with pytest.warns(pyflex.PyflexWarning, match="gaps between the areas"):
        solved = pyflex.area(ring(), **options, **route)
    union = pyflex.area(ring(), switches=RING_SWITCHES)
    assert solved.polygon.bounds == pytest.approx(union.polygon.bounds, abs=5e-4)


def test_the_budget_of_operations_holds():
    point = random_points(pyflex.area(ring()), 1)[0]
    found = pyflex.dispatch(ring(), *point, switches=RING_SWITCHES, max_switch_changes=0)
    assert found.cost == pytest.approx(pyflex.dispatch(ring(), *point).cost)
    with pytest.raises(pyflex.ArgumentError, match="switches= names"):
        pyflex.area(two_buses(), radial=True)
